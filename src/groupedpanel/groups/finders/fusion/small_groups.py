"""The rule that dissolves the small groups which the fused lasso leaves.

The rule is that of R's PAGFL, but for the order in which entities move, which is this library's
own. docs/methods/penalties.md states it.
"""

from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.groups.design.moments.normal_equations import sum_by_group
from groupedpanel.groups.finders.own_slopes import OwnSlopes

# A group is small below this share of the entities, as in PAGFL by default.
_SMALL_SHARE = 0.05
# An eigenvalue below this share of the whole panel's sum of squares is rounding.
_RANK_TOLERANCE = 1e-12


class _GroupSums(NamedTuple):
    """The groups' Gram matrices ``X'X`` (..., G, K, K) and scores ``X'y`` (..., G, K)."""

    grams: Floats
    scores: Floats

    def explained(self) -> Floats:
        """The sum of squares that each group's least-squares fit explains."""
        slopes = np.linalg.solve(self.grams, self.scores[..., None])[..., 0]
        return np.einsum("...k,...k->...", self.scores, slopes)

    def gains(self, grams: Floats, scores: Floats) -> Floats:
        """How much more each group would explain with an entity's `grams` and `scores` added."""
        return _GroupSums(self.grams + grams, self.scores + scores).explained() - self.explained()


def place_small_groups(own: OwnSlopes, linked: Ints) -> tuple[Ints, int]:
    """Move each entity of a small group to the large one whose refitted SSR it raises least.

    A group whose slopes are not identified counts as small. Returns how many were moved, too.
    """
    n_entities, size = own.slopes.shape
    grams = sum_by_group(own.grams.reshape(n_entities, -1), linked).reshape(-1, size, size)
    scales = np.sqrt(np.einsum("nkk->k", own.grams))
    ranks = np.linalg.matrix_rank(grams / np.outer(scales, scales), _RANK_TOLERANCE, hermitian=True)
    large = (np.bincount(linked) >= int(_SMALL_SHARE * n_entities)) & (ranks == size)
    if large.all() or not large.any():
        return linked, 0
    if large.sum() == 1:
        return np.zeros_like(linked), int(np.sum(~large[linked]))

    own_scores = own.scores
    sums = _GroupSums(grams[large], sum_by_group(own_scores, linked)[large])
    labels = np.cumsum(large)[linked] - 1
    moved = _order_of_placing(own, linked, large, sums)
    for entity in moved:
        group = np.argmax(sums.gains(own.grams[entity], own_scores[entity]))
        labels[entity] = group
        sums.grams[group] += own.grams[entity]
        sums.scores[group] += own_scores[entity]
    return labels, len(moved)


def _order_of_placing(own: OwnSlopes, linked: Ints, large: Bools, sums: _GroupSums) -> Ints:
    """The entities of small groups, from the widest margin between their two best groups down.

    Each placement moves a group's slopes, so the order matters. PAGFL goes by the entities' names.
    """
    moved = np.flatnonzero(~large[linked])
    gains = sums.gains(own.grams[moved, None], own.scores[moved, None])
    second, best = np.sort(gains, axis=1)[:, -2:].T
    return moved[np.argsort(second - best, kind="stable")]
