"""`Cut`: where each entity's periods divide into early ones, a gap, and late ones."""

from dataclasses import dataclass

import numpy as np

from groupedpanel.arrays import Bools, Ints
from groupedpanel.data import Design, Rows


@dataclass(frozen=True)
class Cut:
    """Where the periods are cut.

    Attributes
    ----------
    share, gap : the early share of an entity's rows, and the panel's periods skipped after them
    fewest : the rows that an entity needs in each part, to be in either
    """

    share: float
    gap: int
    fewest: int

    def parts(self, observed: Bools, periods: Ints) -> tuple[Bools, Bools]:
        """The early and the late cells among those `observed` (n, T) in the `periods` (n, T)."""
        periods = np.broadcast_to(periods, observed.shape)[observed]
        early = np.zeros_like(observed)
        late = np.zeros_like(observed)
        early[observed], late[observed] = self._divide(observed.sum(axis=1), periods)
        return early, late

    def select(self, part: int, design: Design) -> Bools:
        """(n,) The rows of the early part, 0, or of the late one, 1."""
        rows = design.rows
        return self._divide(np.diff(rows.offsets), rows.period_positions[rows.time])[part]

    def _divide(self, counts: Ints, periods: Ints) -> tuple[Bools, Bools]:
        """The early and the late rows, given each entity's `counts` and the rows' `periods`."""
        if not len(periods):
            return np.zeros(0, bool), np.zeros(0, bool)
        early, n_early = _first_rows(counts, self.share)
        ends = np.cumsum(counts)
        starts = ends - counts
        last_early_period = periods[(starts + n_early - 1).clip(min=0)]
        late = periods > np.repeat(last_early_period + self.gap, counts)
        late_so_far = np.append(0, np.cumsum(late))
        n_late = late_so_far[ends] - late_so_far[starts]
        enough = np.repeat(np.minimum(n_early, n_late) >= self.fewest, counts)
        return early & enough, late & enough


def count_early(counts: Ints | int, share: float) -> Ints:
    """How many of an entity's rows are early: ``⌊share · T⌋``."""
    # Otherwise 0.29 of 100 rows would round down to 28.
    return np.asarray(np.floor(share * counts + 1e-9), np.int64)


def early_rows(rows: Rows, share: float) -> tuple[Bools, Ints]:
    """(n,) The rows in the first `share` of their entity's, and (N,) how many each entity has."""
    return _first_rows(np.diff(rows.offsets), share)


def _first_rows(counts: Ints, share: float) -> tuple[Bools, Ints]:
    """As `early_rows`, for entities that have `counts` (N,) rows each, one after the other."""
    n_early = count_early(counts, share)
    starts = np.cumsum(counts) - counts
    return np.arange(counts.sum()) < np.repeat(starts + n_early, counts), n_early
