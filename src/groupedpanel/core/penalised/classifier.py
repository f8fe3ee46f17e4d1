"""One step of the classifier-lasso: a centre, with its own copy of the entities' slopes.

Notes
-----
Given the centre α the entities separate. Entity i minimises ``(β − b)'H(β − b) + 2h‖β − α‖``, where
b is its own estimate, ``H = X'X/T``, and the threshold h is half the penalty times the entity's
distances from the other centres. Write ``H = V diag(e) V'`` and ``u = diag(e) V'(b − α)``. If
``‖u‖ ≤ h`` then β = α. Otherwise ``r = ‖β − α‖`` is the root of

    Σ_j u_j² / (e_j r + h)² = 1.

The sum of the entities' minima is a smooth convex function of α, which Newton's method minimises.
The program of Su, Shi and Phillips (2016) uses a cone solver; this way is the library's own.

The kernels allocate nothing and do without `min`, `max` and powers, which saves time in compiling.
"""

import math
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.core.jit import inner_kernel, lean_kernel

# Both Newton iterations usually take under ten steps.
_MOST_STEPS = 100
# A centre has settled when a step would lower the loss by less than this share, near its rounding.
_SETTLED = 1e-13
# Newton's method doubles its digits, so after a relative step this small r is exact to rounding.
_ROOT_SETTLED = 1e-7
# A damping of zero is Newton's step, and one is Weiszfeld's, which never raises the loss. It starts
# near Newton's, and rises faster after a failure than it falls after a success.
_FIRST_DAMPING = 1e-2
_LEAST_DAMPING = 1e-8
_DAMPING_RISE = 30
_DAMPING_FALL = 10
# A pivot below this share of its diagonal entry is rounding.
_LEAST_PIVOT = 1e-14


class OwnLosses(NamedTuple):
    """Each entity's loss ``(β − b)'H(β − b)``, in the eigenvectors of H.

    Attributes
    ----------
    slopes : (N, K) the own estimates b
    eigenvalues : (N, K) none negative
    eigenvectors : (N, K, K) one to a row
    """

    slopes: Floats
    eigenvalues: Floats
    eigenvectors: Floats


def update_centres(own: OwnLosses, penalty: float, centres: Floats, distances: Floats) -> float:
    """Update `centres` (G, K) in turn, and return the sum of their minima per entity.

    `distances` (G, N) holds how far each copy of an entity's slopes is from its centre.
    """
    n_groups, n_entities = distances.shape
    size = centres.shape[1]
    vectors = np.empty((6, size))
    matrices = np.empty((3, size, size))
    total = 0.0
    for group in range(n_groups):
        # The centre's own factor in the product is the unknown, so its place can hold the constant.
        distances[group] = penalty / 2
        thresholds = np.multiply.reduce(distances)
        total += _minimise(own, thresholds, centres[group], distances[group], vectors, matrices)
    return total / n_entities


@lean_kernel
def _minimise(
    own: OwnLosses,
    thresholds: Floats,
    centre: Floats,
    distances: Floats,
    vectors: Floats,
    matrices: Floats,
) -> float:
    """Move `centre` to its minimum by damped Newton steps, and return that minimum.

    `vectors` (6, K) and `matrices` (3, K, K) are room to work in.
    """
    descent = vectors[0]
    step = vectors[1]
    accepted = vectors[2]
    system = matrices[2]
    size = len(centre)
    damping = _FIRST_DAMPING
    lowest = math.inf
    n_steps = 0
    while True:
        loss = _profile(own, thresholds, centre, distances, vectors, matrices)
        if n_steps == _MOST_STEPS:
            return loss
        n_steps += 1
        failed = loss > lowest * (1 + _SETTLED)
        if failed:
            damping = _DAMPING_RISE * damping if _DAMPING_RISE * damping < 1.0 else 1.0
            lowest = math.inf
        else:
            if lowest < math.inf:
                damping /= _DAMPING_FALL
                damping = damping if damping > _LEAST_DAMPING else _LEAST_DAMPING
            lowest = loss
            for row in range(size):
                accepted[row] = centre[row]
                step[row] = descent[row]
                for column in range(row + 1):
                    excess = (1 - damping) * matrices[1, row, column]
                    system[row, column] = matrices[0, row, column] - excess
            if _solve(system, step) <= _SETTLED * loss:
                return loss
        for k in range(size):
            centre[k] = accepted[k] if failed or n_steps == _MOST_STEPS else accepted[k] + step[k]


@inner_kernel
def _profile(
    own: OwnLosses,
    thresholds: Floats,
    centre: Floats,
    distances: Floats,
    vectors: Floats,
    matrices: Floats,
) -> float:
    """The loss at a centre, with each entity at its best slopes, whose `distances` it records.

    It also leaves half of the negative gradient in ``vectors[0]``, and the lower triangle of half
    of the Hessian as ``matrices[0] - matrices[1]``, of which the first bounds the curvature.
    """
    descent = vectors[0]
    offsets = vectors[3]  # V'(b − α)
    radial = vectors[4]
    size = len(centre)
    loss = 0.0
    for row in range(size):
        descent[row] = 0.0
        for column in range(size):
            matrices[0, row, column] = matrices[1, row, column] = 0.0

    for entity in range(len(thresholds)):
        values = own.eigenvalues[entity]
        basis = own.eigenvectors[entity]
        threshold = thresholds[entity]
        for j in range(size):
            offsets[j] = radial[j] = 0.0
            for k in range(size):
                offsets[j] += basis[j, k] * (own.slopes[entity, k] - centre[k])
        distance = distances[entity] = _distance(values, offsets, threshold)
        if threshold == 0.0:
            continue
        loss += 2 * threshold * distance
        stiffness = 0.0
        for j in range(size):
            # The share of the offset that the penalty removes: all of it if β = α.
            shrinkage = threshold / (values[j] * distance + threshold)
            curvature = shrinkage * values[j]
            deviation = (1 - shrinkage) * offsets[j]
            loss += curvature * shrinkage * offsets[j] * offsets[j]
            stiffness += (1 - shrinkage) * deviation * deviation
            for row in range(size):
                descent[row] += curvature * offsets[j] * basis[j, row]
                radial[row] += (1 - shrinkage) * deviation * basis[j, row]
                for column in range(row + 1):
                    matrices[0, row, column] += curvature * basis[j, row] * basis[j, column]
        if stiffness > 0.0:
            scale = threshold / (distance * stiffness)
            for row in range(size):
                for column in range(row + 1):
                    matrices[1, row, column] += scale * radial[row] * radial[column]
    return loss


@inner_kernel
def _distance(values: Floats, offsets: Floats, threshold: float) -> float:
    """The root r of the module's equation, or zero if the entity sits on the centre."""
    u_squared = offset_squared = largest = 0.0
    for j in range(len(values)):
        u = values[j] * offsets[j]
        u_squared += u * u
        offset_squared += offsets[j] * offsets[j]
        largest = values[j] if values[j] > largest else largest
    if threshold == 0.0:
        return math.sqrt(offset_squared)
    if math.sqrt(u_squared) <= threshold:
        return 0.0
    # The sum's inverse root is concave and nearly linear, so Newton's method rises to the root.
    distance = (math.sqrt(u_squared) - threshold) / largest
    for _ in range(_MOST_STEPS):
        total = slope = 0.0
        for j in range(len(values)):
            inverse = 1 / (values[j] * distance + threshold)
            ratio = values[j] * offsets[j] * inverse
            total += ratio * ratio
            slope += ratio * ratio * values[j] * inverse
        step = (math.sqrt(total) - 1) * total / slope
        distance += step if step > 0.0 else 0.0
        if step <= _ROOT_SETTLED * distance:
            break
    return distance


@inner_kernel
def _solve(lower: Floats, right: Floats) -> float:
    """Solve ``Ax = right`` in place by Cholesky, from A's `lower` triangle, and return ``x'Ax``.

    What a semidefinite matrix does not determine is left at zero.
    """
    size = len(right)
    square = 0.0
    for row in range(size):
        floor = _LEAST_PIVOT * abs(lower[row, row])
        for column in range(row + 1):
            for k in range(column):
                lower[row, column] -= lower[row, k] * lower[column, k]
            if column < row:
                lower[row, column] /= lower[column, column]
                right[row] -= lower[row, column] * right[column]
        lower[row, row] = math.sqrt(lower[row, row]) if lower[row, row] > floor else math.inf
        right[row] /= lower[row, row]
        square += right[row] * right[row]
    for row in range(size - 1, -1, -1):
        for k in range(row + 1, size):
            right[row] -= lower[k, row] * right[k]
        right[row] /= lower[row, row]
    return square
