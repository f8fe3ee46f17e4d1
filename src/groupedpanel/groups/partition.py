"""`Partition`: each entity's label, and how the labels were chosen."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from groupedpanel.arrays import Ints


class SearchHistory(NamedTuple):
    """What conditional inference needs to repeat a search on other data.

    `searches` has every candidate's `Search`, or under cross-validation only the chosen one's, and
    `criterion` is the `Criterion` that chose. Only the conditional tests look inside them.
    """

    searches: Mapping[int, Any]
    criterion: Any


class PenaltyPath(NamedTuple):
    """The penalty that gave the groups, and a row for each that was tried."""

    chosen: float
    table: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Partition:
    """The groups of a fit. ``Partition(labels)`` is one that was fixed in advance.

    Attributes
    ----------
    labels : (N,) from 0 to G - 1, with no group empty
    data_driven : whether the labels were chosen on the rows that estimate the coefficients
    supplied : whether the caller gave the labels, so that nothing is known of how they were chosen
    names : (G,) the caller's own labels, or None
    criterion, selection : the criterion's name, and its value for each candidate number of
        groups; NaN where a candidate gave no partition
    history : None unless the labels come from the search from many starts
    penalties : None unless they come from a penalty
    nearest_centre : whether each entity is in the group that fits it best
    facts, notes : what the summary should say of how the labels were chosen
    warnings : what the user should be warned of
    """

    labels: Ints
    data_driven: bool = False
    supplied: bool = False
    names: pd.Index | None = None
    criterion: str | None = None
    selection: Mapping[int, float] = field(default_factory=dict)
    history: SearchHistory | None = None
    penalties: PenaltyPath | None = None
    nearest_centre: bool = False
    facts: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def of_one_group(cls, n_entities: int) -> "Partition":
        """All the entities together."""
        return cls(np.zeros(n_entities, np.int64))

    @property
    def n_groups(self) -> int:
        """The number of groups, G."""
        return int(self.labels.max()) + 1

    @property
    def group_names(self) -> pd.Index:
        """(G,) The caller's own labels, or else the numbers from 0."""
        return pd.RangeIndex(self.n_groups) if self.names is None else self.names.copy()

    @property
    def description(self) -> str:
        """The number of groups in words, with the criterion if it had a choice."""
        if len(self.selection) > 1:
            return f"{self.n_groups}, chosen by the {self.criterion} criterion"
        return str(self.n_groups)
