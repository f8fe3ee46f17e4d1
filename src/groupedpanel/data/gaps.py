"""The rows whose lag falls in a gap, and the warning when they are many."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from groupedpanel.arrays import Ints
from groupedpanel.data.rows import Rows
from groupedpanel.errors import warn

# Marks in place of an earlier row: it would lie beyond the entity's ends, or between two rows.
OUTSIDE, IN_GAP = -1, -2

# The share of the rows that gaps may cost without a warning. One row to an entity is ordinary, even
# where a short panel makes it a large share.
_FEW = 1 / 3
# More than one row to an entity suggests that entities skip periods by design.
_REPEATED = 0.10
# Gaps that all entities share suggest a misread calendar, so very little is tolerated.
_SHARED = 0.02


@dataclass(frozen=True)
class Gaps:
    """How many rows were `lost` in gaps, and how many were `kept`, of how many `entities`.

    `step` is that of the calendar if there are periods that no entity has, and otherwise empty.
    """

    lost: int = 0
    kept: int = 0
    entities: int = 0
    step: str = ""

    @classmethod
    def of(cls, lost: int, kept: Rows) -> Gaps:
        """Record that `lost` rows fell in gaps, beside those that were `kept`."""
        calendar = kept.source.calendar
        step = calendar.step if (np.diff(calendar.steps) > 1).any() else ""
        return cls(lost, len(kept), len(kept.kept_entities), step)

    def __add__(self, other: Gaps) -> Gaps:
        entities = self.entities + other.entities
        return Gaps(
            self.lost + other.lost, self.kept + other.kept, entities, self.step or other.step
        )

    def warn(self) -> None:
        """Tell the caller if the gaps cost many rows."""
        tolerated = _SHARED if self.step else _REPEATED
        if self.lost <= self.entities:
            tolerated = _FEW
        if self.lost <= tolerated * (self.lost + self.kept):
            return
        cause = "Entities skip periods. To bridge the gaps instead, number each entity's rows"
        if self.step:
            cause = (
                f"A step of the calendar is {self.step}, and the data skips some steps. If each "
                "period should follow the one before, number the periods"
            )
        warn(
            f"Dropped {self.lost:,} of {self.lost + self.kept:,} rows, whose lag or difference "
            f"falls in a gap. {cause} 1, 2, 3, ... and use that as time."
        )


def earlier_rows(rows: Rows, steps: int) -> Ints:
    """(n,) As `Rows.previous`, with `OUTSIDE` or `IN_GAP` where there is no earlier row."""
    earlier = rows.previous(steps)
    absent = np.flatnonzero(earlier < 0)
    entity = rows.entity[absent]
    wanted = rows.steps[rows.time[absent]] - steps
    first = rows.steps[rows.time[rows.offsets[entity]]]
    last = rows.steps[rows.time[rows.offsets[entity + 1] - 1]]
    earlier[absent] = np.where((first < wanted) & (wanted < last), IN_GAP, OUTSIDE)
    return earlier
