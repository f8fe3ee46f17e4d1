"""The truncation set: where on a line of data sets the procedure returns the observed partition.

Notes
-----
Every comparison that the search makes is a quadratic inequality in the position t on the line. A
start's outcome therefore holds up to the first root, and the walk goes from root to root. The walk
is this library's own. Five things keep it quick.

1. The observed partition must be a fixed point. One pass finds where it is, and bounds the set.
2. Only the stretches that matter to the p-value are explored: see `TruncationBounds`.
3. Iterations are remembered by partition. After a root, a start resumes at the iteration that
   broke, and stops computing when it meets a partition that any start has seen.
4. While the centres stay close, only the entities near a boundary are examined again.
5. Where one start beats the observed partition, the others are not followed. Other numbers of
   groups are followed only where it wins at its own.
"""

from functools import cached_property
from itertools import compress
from threading import Event

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.search.problem import TIE
from groupedpanel.core.search.workspace import PIECE, Records
from groupedpanel.errors import PanelError
from groupedpanel.groups.finders.walker import Walker
from groupedpanel.groups.fit import Fit
from groupedpanel.inference.truncation import intervals

# The share of the allowance that the chosen number of groups may take, if it has rivals. It gets
# most, since they are followed only where it wins. This decides only how far a budget reaches.
_OWN_SHARE = 0.7


class Line:
    """The data sets ``r_i + t * direction[i]``. The observed one is at t = 0.

    `allowance` is the work that all exploring may take.
    """

    def __init__(self, fit: Fit, direction: Floats, allowance: float, stop: Event) -> None:
        if fit.partition.history is None:
            raise PanelError(f"method={fit.estimator.name!r} has no search to condition on.")
        self.searches, self.criterion = fit.partition.history
        self.moments = fit.regression.moments
        self.chosen = fit.n_groups
        self.allowance = allowance
        # The search is centred on the pooled fit, so the line must be too.
        self.direction = self.moments.residuals(np.zeros(len(direction), np.int64), direction)[0]
        packed = self.moments.packed(self.direction)
        self.walkers = {
            n_groups: Walker(packed, found.initial_centres, stop)
            for n_groups, found in self.searches.items()
        }
        self._scatters: dict[int, dict[int, Floats]] = {n_groups: {} for n_groups in self.searches}

    @cached_property
    def _centres(self) -> Floats:
        """The observed partition's centres at t = 0, and their change for each unit of t."""
        labels = self.searches[self.chosen].labels
        sides = self.moments.targets, self.direction
        return np.array([self.moments.packed_centres(labels, side) for side in sides])

    @cached_property
    def _bar(self) -> Records:
        """The observed partition's name, and the quadratic loss that a rival must beat."""
        bar = np.zeros(1, PIECE)
        bar["name"] = self.searches[self.chosen].name
        bar["loss"] = self.walkers[self.chosen].labels(self._centres)[1]
        return bar

    @property
    def work(self) -> int:
        """The work that exploring has taken so far."""
        return sum(walker.work for walker in self.walkers.values())

    @property
    def _remaining(self) -> float:
        return self.allowance - self.work

    def fixed_points(self) -> Floats:
        """Where an iteration leaves the observed partition alone. It can win nowhere else."""
        walker = self.walkers[self.chosen]
        labels = self.searches[self.chosen].labels
        result = self._unchanged(labels, walker.comparisons(self._centres, moves=False)[1])
        if walker.group_time is not None:
            stable = self._unchanged(labels, walker.comparisons(self._centres, moves=True)[1])
            result = intervals.intersect(result, stable)
        return result

    def path(self, horizon: float) -> Floats:
        """Where each candidate's winning start makes the same decisions, and `chosen` wins."""
        result = np.array([[-horizon, horizon]])
        scatters = {}
        for n_groups, walker in self.walkers.items():
            previous = np.empty(0, np.int64)
            for centres in walker.trajectory(self.searches[n_groups].start, 0.0):
                labels, losses = walker.comparisons(centres, moves=False)
                result = intervals.intersect(result, self._unchanged(labels, losses))
                if walker.group_time is not None and np.array_equal(labels, previous):
                    labels, losses = walker.comparisons(centres, moves=True)
                    result = intervals.intersect(result, self._unchanged(labels, losses))
                previous = labels
            if self.criterion.needs_labels:
                scatters[n_groups] = self.criterion.scatter_of_labels(labels, self.direction)
            else:
                scatters[n_groups] = self.criterion.scatter_of_loss(walker.labels(centres)[1])
        if len(scatters) == 1 or not len(result):
            return result
        everywhere = {count: np.array([value] * len(result)) for count, value in scatters.items()}
        return self.criterion.where_chosen(self.chosen, everywhere, result)

    def explore(self, low: float, high: float) -> tuple[Floats, float]:
        """Where the whole procedure returns the observed partition, and how far that is known."""
        share = self._remaining * (1.0 if len(self.walkers) == 1 else _OWN_SHARE)
        pieces = self.walkers[self.chosen].pieces(low, high, bar=self._bar, allowance=share)
        edges = np.append(low, pieces["end"])
        spans = np.column_stack([edges[:-1], edges[1:]])
        inside = intervals.union(spans[pieces["name"] == self._bar["name"]])
        if len(self.walkers) == 1:
            return inside, edges[-1]
        # Other numbers of groups matter only where the observed partition wins at its own.
        found = [intervals.EMPTY]
        for first, last in inside:
            part, reached = self._explore_rivals(first, last)
            found.append(part)
            if reached < last:
                return intervals.union(np.concatenate(found)), reached
        return intervals.union(np.concatenate(found)), edges[-1]

    def _explore_rivals(self, low: float, high: float) -> tuple[Floats, float]:
        """Where the criterion prefers the chosen number of groups, and how far that is known."""
        winners = {}
        for index, (n_groups, walker) in enumerate(self.walkers.items()):
            if n_groups != self.chosen:
                share = self._remaining / (len(self.walkers) - index)
                winners[n_groups] = walker.pieces(low, high, allowance=share)
                high = np.append(low, winners[n_groups]["end"])[-1]
                if high == low:
                    return intervals.EMPTY, low
        ends = np.concatenate([pieces["end"] for pieces in winners.values()])
        edges = np.unique(np.clip(np.append(ends, low), low, high))
        spans = np.column_stack([edges[:-1], edges[1:]])
        leaders = {
            n_groups: self._bar.repeat(len(spans))
            if n_groups == self.chosen
            else winners[n_groups][np.searchsorted(winners[n_groups]["end"], edges[1:])]
            for n_groups in self.walkers
        }
        # A candidate drops out of the comparison where all of its starts are discarded.
        running = np.column_stack([pieces["name"] > 0 for pieces in leaders.values()])
        found = []
        for contenders in np.unique(running, axis=0):
            here = (running == contenders).all(axis=1)
            scatters = {
                n_groups: self._scatters_of(n_groups, leaders[n_groups][here])
                for n_groups in compress(leaders, contenders)
            }
            found.append(self.criterion.where_chosen(self.chosen, scatters, spans[here]))
        return np.concatenate(found), high

    def _scatters_of(self, n_groups: int, pieces: Records) -> Floats:
        """What the criterion compares, as a quadratic in t, for the winner of each piece."""
        if not self.criterion.needs_labels:
            return self.criterion.scatter_of_loss(pieces["loss"])
        walker = self.walkers[n_groups]
        known = self._scatters[n_groups]
        for piece in pieces:
            if piece["name"] not in known:
                labels = self.searches[n_groups].labels
                if piece["name"] != self.searches[n_groups].name:
                    centres = walker.trajectory(piece["start"], piece["inside"])[-1]
                    labels = walker.labels(centres, piece["inside"])[0]
                known[piece["name"]] = self.criterion.scatter_of_labels(labels, self.direction)
        return np.array([known[name] for name in pieces["name"]])

    def _unchanged(self, labels: Ints, losses: Floats) -> Floats:
        """Where each entity's label keeps the lowest of its quadratics (3, G, N)."""
        n_groups = losses.shape[1]
        own = losses[:, labels, np.arange(len(labels))]
        # The factor covers the handicaps that break ties, which depend on the groups' numbers.
        excess = losses - own[:, None] * (1 - 2 * TIE * n_groups)
        rivals = (np.arange(n_groups)[:, None] != labels) & self.moments.labelled
        a, b, c = excess[:, rivals]
        return intervals.where_nonnegative(np.maximum(a, 0.0), b, c)
