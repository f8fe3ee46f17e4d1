"""Newton's method for the fused lasso, which takes about ten steps however uneven the data are.

Notes
-----
Each length in the penalty is smoothed to ``ℓ = (‖β_i − β_j‖² + ε²)^½``, with ε far below the
tolerance. Newton's method on the slopes alone then crawls. Following Chan, Golub and Mulet (1999),
the pair's subgradient u is an unknown too, with the equation ``ℓu = β_i − β_j``. With u eliminated
and ``v = (β_i − β_j)/ℓ``, a pair adds the curvature

    (c/ℓ) (I − (uv' + vu')/2),

which is positive definite as long as u is kept within the unit ball. A step solves one dense system
in MK unknowns. Arrays over pairs are square here, of shape (K, M, M) or (M, M).

This version takes full steps and projects u on the ball, with no line search. So convergence is
checked and not assumed.

References
----------
Chan, T. F., Golub, G. H. and Mulet, P. (1999). A nonlinear primal-dual method for total
variation-based image restoration.
"""

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import squareform

from groupedpanel.arrays import Floats
from groupedpanel.groups.finders.fusion.problem import (
    FusionProblem,
    FusionSolution,
    least_curvatures,
)

# ε over the tolerance. Fused slopes end about ε apart.
_SMOOTHING = 1e-2
# ε is raised where a pair's curvature would pass this multiple of its units' own, which the
# rounding of the Hessian's diagonal would then wipe out.
_STIFFEST = 1e12
# The Hessian's diagonal is raised by this share, some fifty roundings, to keep it definite.
_RIDGE = 1e-14
# A subgradient that passes the unit ball by more than this shows a pair that is still coming apart.
_OVERSHOOT = 1e-6


def solve_by_newton(
    problem: FusionProblem, start: Floats, tolerance: float, most_steps: int
) -> FusionSolution:
    """Step from the slopes `start`, until none changes by as much as `tolerance`."""
    n_units, size = start.shape
    bounds = squareform(problem.bounds)
    curvatures = least_curvatures(problem.grams)
    least_smoothing = bounds / (_STIFFEST * np.add.outer(curvatures, curvatures))
    smoothing = np.maximum(_SMOOTHING * tolerance, least_smoothing) ** 2
    slopes = start.T.copy()
    subgradients = np.zeros((size, n_units, n_units))
    converged = False
    for _ in range(most_steps):
        differences = _differences(slopes)
        lengths = np.sqrt(_dot(differences, differences) + smoothing)
        directions = differences / lengths
        gradient = np.einsum("njk,kn->jn", problem.grams, slopes) - problem.scores.T
        gradient += np.einsum("ij,kij->ki", bounds, directions)
        hessian = _hessian(problem.grams, bounds / lengths, subgradients, directions)
        _, step, failed = lapack.dposv(hessian.T, -gradient.ravel(), lower=True, overwrite_a=True)
        if failed:
            break
        step = step.reshape(size, n_units)
        slopes += step

        changes = _differences(step)
        radial = subgradients * _dot(directions, changes) + directions * _dot(subgradients, changes)
        subgradients = directions + (changes - radial / 2) / lengths
        norms = np.sqrt(_dot(subgradients, subgradients))
        subgradients /= np.maximum(norms, 1.0)
        if np.abs(step).max() < tolerance and norms.max() < 1 + _OVERSHOOT:
            # Where ε was raised, it may hold apart a pair whose subgradient says that it is fused.
            slack = np.sqrt(_dot(differences, differences)) * (1 - norms - _OVERSHOOT)
            converged = bool(slack.max() < tolerance)
            break
    upper = np.triu(np.ones((n_units, n_units), bool), 1)
    return FusionSolution(slopes.T, np.ascontiguousarray(subgradients[:, upper]), converged)


def _hessian(grams: Floats, stiffness: Floats, subgradients: Floats, directions: Floats) -> Floats:
    """The matrix of a step, with all the units' first slopes first. `stiffness` is c/ℓ."""
    n_units, size, _ = grams.shape
    hessian = np.empty((size, n_units, size, n_units))
    for row in range(size):
        for column in range(row + 1):
            radial = subgradients[row] * directions[column] + subgradients[column] * directions[row]
            block = stiffness * (radial / 2 - (row == column))
            np.fill_diagonal(block, grams[:, row, column] - block.sum(axis=1))
            hessian[row, :, column] = hessian[column, :, row] = block
    matrix = hessian.reshape(size * n_units, -1)
    np.fill_diagonal(matrix, matrix.diagonal() * (1 + _RIDGE))
    return matrix


def _differences(slopes: Floats) -> Floats:
    return slopes[:, :, None] - slopes[:, None, :]


def _dot(first: Floats, second: Floats) -> Floats:
    return np.einsum("kij,kij->ij", first, second)
