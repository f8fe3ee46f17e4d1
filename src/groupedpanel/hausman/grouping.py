"""The first step: sort entities, or periods, into groups by their means of some variables.

Notes
-----
The formulas are in docs/methods/hausman.md, under "Groups". The rule for the number of groups is
that of Bonhomme, Lamadon and Manresa. The moments' weights and the use of Ward's tree are this
library's own.

References
----------
Bonhomme, Lamadon and Manresa (2022); Pigini, Pionati and Valentini, section 3.1; Ward (1963).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.cluster.discretise import lloyd, noisy_means, polish
from groupedpanel.core.cluster.ward import cut_trees, grow_trees
from groupedpanel.runtime import interruptible

# Points are rounded to this grid. Discrete data are full of tied distances, and without it the
# rounding error from a change of units would break those ties differently.
_GRID = 2.0**-26
# Means whose variance is below this share of their square and their noise differ by rounding alone.
_CONSTANT = 1e-20
# A smaller share of signal in the variance of the means is the rounding error of an exact zero.
_NO_SIGNAL = 1e-9
# Random starts try each number of groups up to twice this, and then steps of one part in this many.
# Steps of one throughout would take cubic time.
_STEP_DIVISOR = 50
# So few points are clustered before Ctrl-C is missed.
_QUICK_POINTS = 500


def _weighted_means(values: Floats, codes: Ints, weights: Floats) -> tuple[Floats, Floats]:
    """Like `noisy_means`, for rows whose (n,) `weights` have mean one.

    In the sampling variance the squares are weighted, and ``Σw² / (Σw)²`` over an entity's rows
    takes the place of one over their number.
    """
    totals = np.bincount(codes, weights)
    shares = weights / totals[codes]
    means = np.array([np.bincount(codes, shares * row) for row in values], dtype=float)
    means = means.reshape(-1, len(totals))
    pooled = (values - means[:, codes]) ** 2 @ weights / len(weights)
    return means, pooled * np.sum(shares**2) / len(totals)


def _means(
    values: Floats, codes: Ints, counts: Ints, weights: Floats | None
) -> tuple[Floats, Floats]:
    if weights is None:
        return noisy_means(values, codes, counts)
    return _weighted_means(values, codes, weights)


@dataclass(frozen=True, eq=False)
class Margin:
    """The entities or the periods, with the moments that no draw changes.

    Attributes
    ----------
    codes : (n,) each row's entity or period
    counts : (N,) rows in each
    means, noise : (P, N) and (P,) each fixed variable's means, and their mean sampling variance
    weights : (n,) with mean one, or None
    with_outcome : whether the outcome's means are a moment too
    """

    codes: Ints
    counts: Ints
    means: Floats
    noise: Floats
    weights: Floats | None
    with_outcome: bool

    @classmethod
    def of(
        cls,
        codes: Ints,
        variables: Floats,
        weights: Floats | None = None,
        with_outcome: bool = True,
    ) -> Margin:
        """Summarise (P, n) `variables` by `codes`."""
        counts = np.bincount(codes).astype(np.int64)
        return cls(codes, counts, *_means(variables, codes, counts, weights), weights, with_outcome)

    def points(self, outcomes: Floats) -> tuple[Floats, Floats]:
        """Return the (B, M, N) scaled moments h for (B, n) outcomes, and their (B,) noise V.

        Each mean is standardised, then scaled by the share of its variance that is signal. If no
        variable has any signal, the means are only standardised.
        """
        first = int(self.with_outcome)
        means = np.empty((len(outcomes), first + len(self.means), len(self.counts)))
        noise = np.empty(means.shape[:2])
        if self.with_outcome:
            means[:, 0], noise[:, 0] = _means(outcomes, self.codes, self.counts, self.weights)
        means[:, first:] = self.means
        noise[:, first:] = self.noise
        level = means.mean(axis=2, keepdims=True)
        means -= level
        between = np.mean(means**2, axis=2)
        varies = between > _CONSTANT * (level[..., 0] ** 2 + noise)
        between[~varies] = np.inf
        signal = np.where(varies, np.maximum(1 - noise / between, 0), 0)
        signal[signal < _NO_SIGNAL] = 0
        signal[~signal.any(axis=1)] = 1
        weights = signal / np.sqrt(between)
        points = np.rint(means * (weights[..., None] / _GRID)) * _GRID
        return points, np.sum(weights**2 * noise, axis=1)


def _grow(points: Floats) -> tuple[Ints, Floats]:
    return interruptible(grow_trees, points.shape[2] > _QUICK_POINTS)(points)


def _cut(points: Floats, tree: tuple[Ints, Floats], n_groups: int) -> tuple[Ints, Floats]:
    parents, heights = tree
    roots = np.argsort(-heights, axis=1, kind="stable")[:, :n_groups]
    labels = cut_trees(parents, np.ascontiguousarray(roots))
    return labels, interruptible(polish, points.shape[2] > _QUICK_POINTS)(points, labels, n_groups)


def _from_random_start(
    points: Floats, n_groups: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    positions = np.tile(np.arange(points.shape[2], dtype=np.int64), (len(points), 1))
    starts = rng.permuted(positions, axis=1)
    return interruptible(lloyd, points.shape[2] > _QUICK_POINTS)(points, starts, n_groups)


def cluster(points: Floats, n_groups: int, clustering: str, rng: np.random.Generator) -> Ints:
    """Sort each of the (B, P, N) point sets into `n_groups` groups: (B, N) labels."""
    if n_groups == 1:
        return np.zeros(points.shape[::2], np.int64)
    if clustering == "ward":
        return _cut(points, _grow(points), n_groups)[0]
    return _from_random_start(points, n_groups, rng)[0]


def _fewest_by_ward(points: Floats, target: float) -> Ints:
    tree = _grow(points)
    n_points = points.shape[2]
    # Polishing only lowers the tree's own loss, so the tree bounds the search from above.
    merges = np.searchsorted(np.cumsum(np.sort(tree[1][0])), target * n_points, side="right")
    too_few = 0
    enough = max(n_points - int(merges), 1)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if _cut(points, tree, middle)[1][0] <= target:
            enough = middle
        else:
            too_few = middle
    return _cut(points, tree, enough)[0][0]


def _fewest_at_random(points: Floats, target: float, rng: np.random.Generator) -> Ints:
    n_groups = 1
    n_points = points.shape[2]
    while n_groups < n_points and _from_random_start(points, n_groups, rng)[1][0] > target:
        n_groups = min(n_groups + max(1, n_groups // _STEP_DIVISOR), n_points)
    return _from_random_start(points, n_groups, rng)[0][0]


def _exactly(points: Floats, n_groups: int, clustering: str, rng: np.random.Generator) -> Ints:
    """Return (N,) labels of `n_groups` groups, for one set of as many distinct points or more."""
    if n_groups == points.shape[2]:
        return np.arange(n_groups, dtype=np.int64)
    labels: Ints = cluster(points, n_groups, clustering, rng)[0]
    # Lloyd's steps can empty a group. It then takes the point that lies farthest from its centre.
    for empty in np.setdiff1d(np.arange(n_groups), labels):
        sizes = np.bincount(labels)[labels]
        centres = np.array([np.bincount(labels, moment)[labels] for moment in points[0]]) / sizes
        labels[np.argmax(np.sum((points[0] - centres) ** 2, axis=0))] = empty
    return labels


def count_distinct(margin: Margin, outcome: Floats) -> int:
    """Count the entities, or periods, that their moments tell apart."""
    points, _ = margin.points(outcome[None])
    return len(np.unique(points[0].T, axis=0))


def choose_groups(
    margin: Margin,
    outcome: Floats,
    gamma: float,
    n_groups: int | None,
    clustering: str,
    rng: np.random.Generator,
) -> Ints:
    """Return (N,) labels for `n_groups` groups, or else the fewest with a loss within ``γ V``.

    The loss is the mean squared distance from the moments to their group's centre. Groups are
    numbered from the lowest mean outcome to the highest.
    """
    points, noise = margin.points(outcome[None])
    target = gamma * float(noise[0])
    if n_groups is not None:
        labels = _exactly(points, n_groups, clustering, rng)
    elif clustering == "ward":
        labels = _fewest_by_ward(points, target)
    else:
        labels = _fewest_at_random(points, target, rng)
    _, first, labels = np.unique(labels, return_index=True, return_inverse=True)
    by_row = labels[margin.codes]
    levels = np.bincount(by_row, outcome) / np.bincount(by_row)
    order = np.lexsort((first, np.rint(levels / _GRID)))
    return np.argsort(order).astype(np.int64)[labels]
