"""Selective p-values and intervals, exploring only as much of the truncation set as matters.

Positions are offsets t from the observed data along a line. What is unexplored counts as in or
out to give an upper and a lower bound on the p-value, and exploring stops when the two agree.

Notes
-----
The p-value is ``A / (A + B)``, where A and B are the null masses of the set above and below the
observed statistic. It is largest if all that is unknown above is in the set and all below is out,
and least the other way round. Exploring by these bounds is this library's own. A p-value below
the smallest float, 1e-308, is reported as 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.inference.truncation import intervals
from groupedpanel.inference.truncation.null_distribution import (
    NullDistribution,
    log_share,
    log_total,
)

# Given (low, high), returns the part of the set in there and how far it got within its budget.
Explorer = Callable[[float, float], tuple[Floats, float]]

# The relative difference at which the two bounds agree: the four digits that a table prints.
_TOLERANCE = 1e-4
# A round skips cells that together move the p-value by less than this, safely within the tolerance.
_NEGLIGIBLE_INFLUENCE = _TOLERANCE / 3
# The cells widen by this factor each round, so that a long stretch outside the set is soon crossed.
_CELL_GROWTH = 3
# The first round stops where the log density is this much above that at the statistic. If the set
# gets that far, the p-value is below the smallest float, e^-708, and the rest does not matter.
_DECISIVE_LOG_DENSITY = 800
_LOG_SMALLEST = float(np.log(np.finfo(float).tiny))
# A set that ends within this many units of the statistic ends there, but for rounding.
_TIE_WIDTH = 1e-8
# An interval whose end is more standard errors away than this is unbounded.
_FARTHEST = 1e7
# Where an interval's end lies at the edge of a distant part of the set, each round creeps toward it
# by a little. After this many rounds, exploring all the way there settles it at once.
_MOST_CREEPING_ROUNDS = 3


class BoundedPValue(NamedTuple):
    """A p-value. If it is not `exact` it is an upper bound, and so still valid."""

    pvalue: float
    exact: bool


class TruncationBounds:
    """What is known of one truncation set.

    Parameters
    ----------
    bound : a finite set that contains it
    explore : finds the set within a window; None if `bound` is the set itself
    """

    def __init__(self, bound: Floats, explore: Explorer | None) -> None:
        self._explore = explore
        self.inside = intervals.EMPTY if explore else bound
        self.unknown = bound if explore else intervals.EMPTY
        self.exhausted = False

    def cover(self, windows: Floats) -> None:
        """Explore what is unknown in `windows`, unless the budget runs out."""
        for low, high in intervals.intersect(self.unknown, windows):
            if self.exhausted or self._explore is None:
                return
            found, reached = self._explore(low, high)
            self.inside = intervals.union(np.concatenate([self.inside, found]))
            if reached > low:
                self.unknown = intervals.subtract(self.unknown, np.array([[low, reached]]))
            self.exhausted = reached < high

    def ends_at_data(self, side: int, unit: float) -> bool:
        """Whether the set stops right at the observed statistic, as only an exact tie makes it."""
        possible = np.concatenate([self.inside, self.unknown])
        beyond = side * _TIE_WIDTH * unit
        return not ((possible[:, 0] <= beyond) & (beyond <= possible[:, 1])).any()

    def test(
        self, distribution: NullDistribution, statistic: float, side: int = 1
    ) -> BoundedPValue:
        """The p-value when the statistic at t is ``statistic + side * t``."""
        scales, log_weights = distribution.mixture(statistic)
        unit = distribution.unit
        # Over about this width, the density near the statistic changes by a factor of e.
        width = unit * unit / (unit + statistic)
        decisive = np.sqrt(max(statistic**2 - 2 * _DECISIVE_LOG_DENSITY * unit**2, 0.0))
        depth = statistic - decisive
        while True:
            known = self._halves(self.inside, statistic, side)
            cells = intervals.chop(self._halves(self.unknown, statistic, side), width)
            pieces = np.concatenate([known, cells])
            masses = distribution.log_masses(statistic, pieces, scales)
            is_known = np.arange(len(pieces)) < len(known)
            is_above = pieces[:, 0] >= 0
            least_above = log_total(masses[:, is_known & is_above])
            least_below = log_total(masses[:, is_known & ~is_above])
            most_above = log_total(masses[:, is_above])
            most_below = log_total(masses[:, ~is_above])

            upper = float(log_total(log_weights + log_share(most_above, least_below)))
            lower = float(log_total(log_weights + log_share(least_above, most_below)))
            settled = upper < _LOG_SMALLEST or upper - lower <= _TOLERANCE or not len(cells)
            if settled or self.exhausted:
                return BoundedPValue(min(float(np.exp(upper)), 1.0), settled)

            if depth < statistic and (near := intervals.clip(cells, -depth, depth)).size:
                windows = near
            else:
                of_cells = masses[:, ~is_known]
                influence = _influence(of_cells, cells, log_weights, most_above, most_below)
                order = np.argsort(influence)
                negligible = np.cumsum(influence[order]) < _NEGLIGIBLE_INFLUENCE
                negligible[-1] = False
                windows = cells[order[~negligible]]
                width = _CELL_GROWTH * width
            self.cover(_orient(intervals.union(windows), side))
            depth = statistic

    def limit(self, distribution: NullDistribution, alpha: float, side: int) -> tuple[float, bool]:
        """How many standard errors lie between the estimate and one end of its interval.

        `side` is 1 for the lower end and -1 for the upper. Also returns whether it is exact;
        otherwise it is too far out, and so still valid.
        """
        distance = self._invert(distribution, alpha, side, conservative=False)
        self.test(distribution, min(distance, _FARTHEST), side)
        rounds = 0
        while True:
            distance = self._invert(distribution, alpha, side, conservative=True, guess=distance)
            before = self.unknown
            exact = self.test(distribution, min(distance, _FARTHEST), side).exact
            if self.unknown is before:
                return distance, exact
            rounds += 1
            if rounds >= _MOST_CREEPING_ROUNDS:
                self.cover(_orient(np.array([[-min(distance, _FARTHEST), 0.0]]), side))

    def _invert(
        self,
        distribution: NullDistribution,
        alpha: float,
        side: int,
        *,
        conservative: bool,
        guess: float = 2.0,
    ) -> float:
        """The statistic at which the p-value is `alpha`. It falls as the statistic grows.

        All that is unknown counts as in the set or, if `conservative`, only what lies above.
        """
        from scipy.optimize import brentq

        unknown = _orient(self.unknown, side)
        if conservative:
            unknown = intervals.clip(unknown, 0.0, np.inf)
        offsets = np.concatenate([_orient(self.inside, side), unknown])

        def excess(log_distance: float) -> float:
            log_pvalue = distribution.log_pvalue(np.exp(log_distance), offsets)
            return max(log_pvalue, -1e3) - np.log(alpha)  # The root finder needs a finite value.

        # Bracket the root by steps that double, in the log of the distance.
        here = float(np.log(np.clip(guess, 1e-3, _FARTHEST)))
        step = 0.5 if excess(here) > 0 else -0.5
        while (excess(here + step) > 0) == (step > 0):
            here += step
            step *= 2
            if not -np.log(_FARTHEST) < here < np.log(_FARTHEST):
                return np.inf if step > 0 else 0.0
        distance = float(np.exp(brentq(excess, here, here + step, xtol=1e-8)))
        return distance if distance < _FARTHEST else np.inf

    @staticmethod
    def _halves(offsets: Floats, statistic: float, side: int) -> Floats:
        """The part of a set where the statistic is not negative, cut at the observed one."""
        offsets = _orient(offsets, side)
        return np.concatenate(
            [intervals.clip(offsets, -statistic, 0.0), intervals.clip(offsets, 0.0, np.inf)]
        )


def _orient(offsets: Floats, side: int) -> Floats:
    """The set as it is, or with a negative `side` its mirror image."""
    return offsets if side > 0 else -offsets[::-1, ::-1]


def _influence(
    masses: Floats, cells: Floats, log_weights: Floats, above: Floats, below: Floats
) -> Floats:
    """The share of the p-value that hangs on each cell, if all that is unknown is in the set."""
    total = np.logaddexp(above, below)
    other_half = np.where(cells[:, 0] >= 0, below[:, None], above[:, None])
    # The derivative of A / (A + B) in one half's mass is the other's, over (A + B)².
    logs = log_total(((log_weights - 2 * total)[:, None] + other_half + masses).T)
    log_pvalue = log_total(log_weights + above - total)
    return np.exp(logs - log_pvalue) if np.isfinite(log_pvalue) else np.ones(len(cells))
