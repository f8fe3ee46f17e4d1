"""The first-order method: for problems too large for Newton's, and to check a merged cell.

Notes
-----
This is the primal-dual iteration of Chambolle and Pock (2011), with the diagonal steps of Pock and
Chambolle (2011). In the terms of `FusionProblem`, with a step σ_ij for each pair and an inertia
``d_i ∝ Σ_j σ_ij`` for each unit, it repeats

    m_ij ← the projection of m_ij + σ_ij (β̄_i − β̄_j) on the ball of radius c_ij,
    β_i' ← (G_i + d_i I)⁻¹ (s_i − Σ_j m_ij + d_i β_i),
    β̄_i ← 2β_i' − β_i.

The choice of σ is this library's own. It affects the speed, and not the solution.

References
----------
Chambolle, A. and Pock, T. (2011). A first-order primal-dual algorithm for convex problems with
applications to imaging.

Pock, T. and Chambolle, A. (2011). Diagonal preconditioning for first order primal-dual algorithms
in convex optimization.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.core.penalised.fusion import update_multipliers
from groupedpanel.groups.finders.fusion.problem import (
    FusionProblem,
    FusionSolution,
    least_curvatures,
    row_ranges,
)

# A pair's step is in proportion to its bound, up to a ceiling that this many of a unit's pairs
# reach on average. Without it, two units that nearly coincide would hold each other still. Forces
# must cross the whole of a cell that is being checked, for which flatter steps are quicker.
_NEIGHBOURS = 3
_NEIGHBOURS_IN_A_CELL = 12
# So many bounds are enough to find that ceiling.
_SAMPLE = 20_000
# The *pace* is the median unit's sum of steps over its curvature. In trials with two and five
# slopes, the best was 3 to 30 times the root of the penalty's curvature over the data's, and
# within this range. In a cell, one pace served with one to five slopes.
_PACE = 18.0
_PACES = (1.0, 40.0)
_PACE_IN_A_CELL = 3.0
# A unit's inertia over the sum of its steps. Two is the textbook value. Less is quicker, and a
# fixed point is a solution whatever the value; below 1.5 the iteration may not settle.
_INERTIA = 1.6
# A check of convergence costs about as much as an iteration on a small problem.
_CHECK_EVERY = 10
# A cell that is not shown to be optimal in this many checks is split, which is always safe.
_MOST_CHECKS = 30
# A direction of descent only guides a split, so this relative accuracy is enough for it.
_ROUGHLY = 1e-3


class _Steps(NamedTuple):
    """The pairs' steps ``min(c_ij, ceiling)``, before scaling, and each unit's sum of them."""

    ceiling: float
    sums: Floats


class _Iterate(NamedTuple):
    """The slopes (M, K), the multipliers (K, pairs), and the residuals of stationarity (M, K)."""

    slopes: Floats
    multipliers: Floats
    residuals: Floats


def solve_by_primal_dual(
    problem: FusionProblem, start: Floats, tolerance: float, most_iterations: int
) -> FusionSolution:
    """Iterate from the slopes `start`, until they are within about `tolerance` of the solution."""
    allowed = tolerance * least_curvatures(problem.grams)[:, None]
    steps = _steps(problem.bounds, len(start), _NEIGHBOURS)
    # A pair's term in the penalty has a curvature of about its bound over its length.
    length = np.sqrt(start.var(axis=0).sum()) + tolerance
    pace = np.clip(_PACE / np.sqrt(length * _unit_pace(problem, steps)), *_PACES)
    iterates = _iterate(problem, start, steps, pace)
    for reached in islice(iterates, max(most_iterations // _CHECK_EVERY, 1)):
        converged = bool((np.abs(reached.residuals) <= allowed).all())
        if converged:
            break
    subgradients = np.divide(reached.multipliers, problem.bounds, out=reached.multipliers)
    return FusionSolution(reached.slopes, subgradients, converged)


def direction_of_descent(forces: Floats, bounds: Floats, allowed: Floats) -> Floats | None:
    """How the entities of a cell would move apart, or None if their pairs can hold them together.

    Parameters
    ----------
    forces : (n, K) the negative gradient of all but the cell's own pairs, which sums to zero
    bounds : those of the cell's own pairs
    allowed : (n,) how much of each entity's force may be left unbalanced

    Notes
    -----
    The cell is optimal if multipliers within the bounds balance the forces. That holds if and only
    if zero solves the `FusionProblem` whose scores are the forces, for any positive definite G.
    So G is chosen for speed, and the conditioning of the data plays no part.
    """
    n_entities, size = forces.shape
    steps = _steps(bounds, n_entities, _NEIGHBOURS_IN_A_CELL)
    problem = FusionProblem(steps.sums[:, None, None] * np.eye(size), forces, bounds)
    iterates = _iterate(problem, np.zeros_like(forces), steps, _PACE_IN_A_CELL)
    for reached in islice(iterates, _MOST_CHECKS):
        unbalanced = steps.sums[:, None] * reached.slopes - reached.residuals
        if (np.abs(unbalanced) <= allowed[:, None]).all():
            return None
        if np.abs(reached.residuals).max() < _ROUGHLY * np.abs(unbalanced).max():
            break
    return reached.slopes


def _steps(bounds: Floats, n_units: int, n_neighbours: int) -> _Steps:
    sample = bounds[:: len(bounds) // _SAMPLE + 1]
    rank = int(len(sample) * max(0.5, 1 - n_neighbours / n_units))
    ceiling = float(np.partition(sample, rank)[rank])
    sums = np.zeros(n_units)
    first = 0
    for unit in range(n_units - 1):
        steps = np.minimum(bounds[first : first + n_units - unit - 1], ceiling)
        sums[unit] += steps.sum()
        sums[unit + 1 :] += steps
        first += len(steps)
    return _Steps(ceiling, sums)


def _unit_pace(problem: FusionProblem, steps: _Steps) -> float:
    """The factor on the steps that gives a pace of one."""
    curvatures = np.einsum("nkk->n", problem.grams) / problem.grams.shape[1]
    return float(np.median(curvatures / steps.sums))


def _iterate(
    problem: FusionProblem, start: Floats, steps: _Steps, pace: float
) -> Iterator[_Iterate]:
    """Iterate without end, and report at every check. Units are the last axis in here."""
    n_units, size = start.shape
    scale = pace * _unit_pace(problem, steps)
    inertia = _INERTIA * scale * steps.sums
    inverses = np.linalg.inv(problem.grams + inertia[:, None, None] * np.eye(size))
    inverses = inverses.transpose(1, 2, 0).copy()
    scores = problem.scores.T.copy()
    slopes = start.T.copy()
    change = np.zeros_like(slopes)
    multipliers = np.zeros((size, len(problem.bounds)))
    room = np.empty(n_units)
    while True:
        for _ in range(_CHECK_EVERY):
            ahead = scale * (slopes + change)
            pulls = np.zeros((size, n_units))
            for rows in row_ranges(n_units, size):
                update_multipliers(
                    ahead, problem.bounds, steps.ceiling, multipliers, pulls, room, *rows
                )
            updated = np.einsum("jkn,kn->jn", inverses, scores - pulls + inertia * slopes)
            change = updated - slopes
            slopes = updated
        yield _Iterate(slopes.T, multipliers, -(inertia * change).T)
