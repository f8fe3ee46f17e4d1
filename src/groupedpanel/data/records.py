"""What `Panel` hands to the methods: clean arrays, and the way back to the caller's labels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Rows:
    """The n rows in use, sorted by entity and then by time. Every entity and period has a row.

    Attributes
    ----------
    entity, time : (n,) positions in `entities` and `periods`
    entities : (N,) labels, in an order that does not depend on the order of the input
    periods : (T,) labels, in order of time
    steps : (T,) each period's place on the regular calendar; a jump above one is a gap
    """

    entity: Ints
    time: Ints
    entities: pd.Index
    periods: pd.Index
    steps: Ints

    @cached_property
    def offsets(self) -> Ints:
        """(N + 1,) Entity i has the rows ``offsets[i]:offsets[i + 1]``."""
        return np.searchsorted(self.entity, np.arange(len(self.entities) + 1))

    @property
    def balanced(self) -> bool:
        """Whether every entity has every period."""
        return len(self.entity) == len(self.entities) * len(self.periods)

    @property
    def index(self) -> pd.MultiIndex:
        """The (entity, time) labels of the rows, on two levels."""
        raise NotImplementedError

    def by_entity(self, values: Any, name: str) -> Any:
        """Label (N,) values: a Series over all input entities, or a map on the input's grid."""
        raise NotImplementedError

    def join(self, values: Any, name: str) -> Any:
        """Return a copy of the input with (N,) values joined on under `name`."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Design:
    """A formula evaluated on the complete rows. All values are finite; no effect is swept out.

    Attributes
    ----------
    outcome : (n,)
    regressors : (n, K) exogenous and endogenous, named by `names`
    endogenous : (K,) which regressors stand left of the tilde in ``[x ~ z]``
    instruments : (n, L) the excluded instruments; L is 0 without brackets
    weights : (n,) positive with mean one, or None
    lagged_outcome : whether an exogenous regressor is a lag of the outcome
    """

    rows: Rows
    formula: str
    outcome: Floats
    outcome_name: str
    regressors: Floats
    names: tuple[str, ...]
    endogenous: Bools
    instruments: Floats
    instrument_names: tuple[str, ...]
    weights: Floats | None
    entity_effects: bool
    time_effects: bool
    group_time_effects: bool
    lagged_outcome: bool


@dataclass(frozen=True, eq=False)
class Columns:
    """Numeric columns on their complete rows: `values` is (n, P) and finite."""

    rows: Rows
    values: Floats
    names: tuple[str, ...]
