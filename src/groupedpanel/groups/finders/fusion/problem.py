"""The convex problem that both solvers take, and the loops over its pairs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats

# A call of a kernel visits at most about this many numbers, which takes a few hundredths of a
# second, so that Ctrl-C is heard.
_WORK_PER_CALL = 10_000_000
# In a direction that a unit hardly identifies, its curvature counts as this share of the
# average unit's. Otherwise no residual would be small enough for it.
_LEAST_CURVATURE = 1e-4


class FusionProblem(NamedTuple):
    """To minimise ``Σ_i (½ β_i'G_i β_i − s_i'β_i) + Σ_{i<j} c_ij ‖β_i − β_j‖`` over M units.

    A unit is an entity, or a cell of entities that are held to the same slopes.

    Attributes
    ----------
    grams : (M, K, K) G, which may be singular
    scores : (M, K) s
    bounds : c, for the pairs i < j in the order of scipy's `pdist`

    Notes
    -----
    The slopes are optimal if and only if each pair has a multiplier m_ij = −m_ji such that

    1. ``G_i β_i − s_i + Σ_j m_ij = 0`` for each unit (stationarity),
    2. ``‖m_ij‖ ≤ c_ij``, and
    3. ``m_ij = c_ij (β_i − β_j) / ‖β_i − β_j‖`` wherever the two slopes differ.

    ``m_ij / c_ij`` is the pair's subgradient, and ``Σ_j m_ij`` the pull on unit i.
    """

    grams: Floats
    scores: Floats
    bounds: Floats


class FusionSolution(NamedTuple):
    """What a solver reached.

    Attributes
    ----------
    slopes : (M, K) β
    subgradients : (K, pairs) each pair's multiplier over its bound
    converged : whether the conditions of optimality hold to the tolerance
    """

    slopes: Floats
    subgradients: Floats
    converged: bool


def least_curvatures(grams: Floats) -> Floats:
    """About each unit's least eigenvalue, which turns an unbalanced force into an error in slopes.

    ``1 / tr(G⁻¹)`` is within a factor K of it, and keeps its digits where the units of the
    regressors differ so much that a computed eigenvalue would not.
    """
    inverses = np.linalg.inv(grams + _LEAST_CURVATURE * grams.mean(axis=0))
    return 1 / np.einsum("nkk->n", inverses)


def row_ranges(n_units: int, size: int) -> Iterator[tuple[int, int]]:
    """Cut the rows of the triangle of pairs into the stretches that a kernel takes at once."""
    n_rows = _WORK_PER_CALL // (n_units * size) + 1
    for start in range(0, n_units, n_rows):
        yield start, min(start + n_rows, n_units)
