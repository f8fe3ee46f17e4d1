"""The groups' normal equations: summing them, and solving them by the core's elimination."""

from __future__ import annotations

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.search.algebra import eliminate
from groupedpanel.runtime import interruptible

# An elimination of this many operations takes about a second, so Ctrl-C must be able to end it.
_SLOW_WORK = 1e9


def sum_by_group(values: Floats, labels: Ints, n_groups: int | None = None) -> Floats:
    """Add up the rows of values (N, k) within each group."""
    return (labels == np.arange(n_groups or labels.max() + 1)[:, None]) @ values


def identifies(grams: Floats) -> bool:
    """Whether each of the cross products (G, K, K) has full rank, as the core judges it."""
    system = np.concatenate([grams, np.zeros_like(grams[:1])])
    scales = np.einsum("gkk->gk", system).copy()
    nothing = np.empty((0, *grams.shape[:2]))
    return bool(eliminate(system, scales, grams.shape[1], nothing, False))


def solve_groups(grams: Floats, right: Floats, n_grouped: int, scales: Floats) -> Floats:
    """Solve G groups' equations (G, K, K) and (G, K, q), which share all but `n_grouped` unknowns.

    An unknown is set to zero if the earlier ones leave next to nothing of its `scales` (G, K).
    """
    n_groups, size, n_sides = right.shape
    system = np.zeros((n_groups + 1, size, size + n_sides))
    system[:-1, :, :size] = grams
    system[:-1, :, size:] = right
    solutions = np.empty((n_sides, n_groups, size))
    judged = np.zeros((n_groups + 1, size))
    judged[:-1] = scales
    solve = interruptible(eliminate, system.size * size > _SLOW_WORK)
    solve(system, judged, n_grouped, solutions, False)
    return solutions.transpose(1, 2, 0)
