"""The rows in use, and the way back from them to the caller's labels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Bools, Ints
from groupedpanel.data.read.alignment import align
from groupedpanel.data.read.labels import drop_unused, pair_index
from groupedpanel.data.source import Source


@dataclass(frozen=True, eq=False, repr=False)
class PanelAxes:
    """The N entities and T periods in use. It holds nothing per row.

    Attributes
    ----------
    source : the input, safe from the caller's later changes
    kept_entities : (N,) positions among the input's entities
    kept_periods : (T,) positions among the input's periods
    """

    source: Source
    kept_entities: Ints
    kept_periods: Ints

    @cached_property
    def entities(self) -> pd.Index:
        """(N,) Labels, in an order that does not depend on the order of the input."""
        return self.source.entities.take(self.kept_entities)

    @cached_property
    def periods(self) -> pd.Index:
        """(T,) Labels, in order of time."""
        return self.source.calendar.periods.take(self.kept_periods)

    @cached_property
    def steps(self) -> Ints:
        """(T,) Each period's place on the regular calendar; a jump above one is a gap."""
        return self.source.calendar.steps[self.kept_periods]

    @property
    def entity_positions(self) -> Ints:
        """(N,) Each entity's position in the whole panel, also when these rows are a chunk."""
        whole = self.source.chunk_positions
        return self.kept_entities if whole is None else whole[self.kept_entities]

    @property
    def period_positions(self) -> Ints:
        """(T,) Each period's position in the whole panel."""
        return self.kept_periods

    @property
    def on_grid(self) -> bool:
        """Whether the input was an xarray object."""
        return self.source.on_grid

    @property
    def variable_labels(self) -> dict[str, str]:
        """What tables and plots call the input's variables, where it says so."""
        return dict(self.source.variable_labels)

    def by_entity(self, values: Any, name: str) -> Any:
        """Label (N,) values: a Series over all input entities, or a map on the input's grid.

        Entities that are not in use get a missing value, so integers become ``Int64`` in a
        Series and floats on a grid.
        """
        return self.source.by_entity(self._over_input(values, name))

    def join(self, values: Any, name: str) -> Any:
        """Return a copy of the input with (N,) values joined on under `name`."""
        return self.source.join(self._over_input(values, name))

    def _over_input(self, values: Any, name: str) -> pd.Series:
        series = pd.Series(np.array(values), index=self.kept_entities, name=name)
        total = len(self.source.entities)
        if len(series) < total and series.dtype.kind in "iub" and not self.on_grid:
            series = series.astype("boolean" if series.dtype.kind == "b" else "Int64")
        elif series.dtype.kind in "iu":
            series = series.astype(np.int64)
        elif len(series) < total and series.dtype.kind == "b":
            series = series.astype(np.float64)
        return series.reindex(pd.RangeIndex(total))


@dataclass(frozen=True, eq=False, repr=False)
class Rows(PanelAxes):
    """The n rows in use, sorted by entity and then by time. Every entity and period has a row.

    Attributes
    ----------
    entity, time : (n,) positions in `entities` and `periods`
    selection : (n,) as `positions`, or None if these are all the input's rows in its own order
    """

    entity: Ints
    time: Ints
    selection: Ints | None

    @classmethod
    def of(cls, source: Source) -> Rows:
        """Return all the rows of `source`."""
        entities = np.arange(len(source.entities))
        periods = np.arange(len(source.calendar.periods))
        return cls(source, entities, periods, *source.codes())

    def __len__(self) -> int:
        return len(self.entity)

    @cached_property
    def offsets(self) -> Ints:
        """(N + 1,) Entity i has the rows ``offsets[i]:offsets[i + 1]``."""
        return np.searchsorted(self.entity, np.arange(len(self.kept_entities) + 1))

    @property
    def balanced(self) -> bool:
        """Whether every entity has every period."""
        return len(self.entity) == len(self.kept_entities) * len(self.kept_periods)

    @property
    def index(self) -> pd.MultiIndex:
        """The (entity, time) labels of the rows, on two levels."""
        return pair_index(self.entities, self.periods, self.entity, self.time)

    @property
    def positions(self) -> Ints:
        """(n,) Each row's position in the input. A grid counts as sorted by entity and time."""
        return np.arange(len(self)) if self.selection is None else self.selection

    @property
    def input_order(self) -> Ints:
        """(n,) The order that puts the rows back as they stood in the input."""
        return np.argsort(self.positions, kind="stable")

    def take(self, row_mask: Bools) -> Rows:
        """Keep the rows where `row_mask` is true, and renumber the entities and periods."""
        kept = np.flatnonzero(row_mask)
        if len(kept) == len(self):
            return self
        entity, entities = drop_unused(self.entity[kept], len(self.kept_entities))
        time, periods = drop_unused(self.time[kept], len(self.kept_periods))
        return Rows(
            self.source,
            self.kept_entities[entities],
            self.kept_periods[periods],
            entity,
            time,
            kept if self.selection is None else self.selection[kept],
        )

    def previous(self, k: int = 1) -> Ints:
        """(n,) The row of the same entity `k` calendar steps earlier, or -1 if there is none."""
        if not len(self):
            return np.empty(0, np.int64)
        wanted = self.steps - k
        period = np.searchsorted(self.steps, wanted).clip(max=len(wanted) - 1)
        exists = (self.steps[period] == wanted)[self.time]
        first = self.entity * len(wanted)
        row = first + period[self.time]
        if not self.balanced:
            keys = first + self.time
            target = row
            row = np.searchsorted(keys, target).clip(max=len(keys) - 1)
            exists &= keys[row] == target
        return np.where(exists, row, -1)

    def pick(self, values: Any) -> Any:
        """Reduce an array over the input's rows to the rows in use. It may return a view."""
        return values if self.selection is None else values[self.selection]

    def align(self, values: Any, name: str = "values") -> np.ndarray:
        """Bring the caller's values, of any dtype, to the rows in use: (n,) or (n, k).

        `values` is a column's name, or an object given by row, by entity or by period. Labelled
        objects are matched by label, and a label that they lack gives a missing value. `name` is
        what errors call them.
        """
        return np.array(self.pick(np.asarray(align(self.source, values, name))))
