"""A sparse square root of a spatial correlation matrix (Vecchia's approximation).

Each entity is regressed on a few earlier neighbours: ``u[i] = Σ slopes[i, j] u[neighbours[i, j]]
+ std_devs[i] ε[i]``, with independent standard normal ε.

References
----------
Vecchia (1988).
"""

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.jit import kernel, lean_kernel

# A neighbour with less variance beyond the earlier ones repeats them, but for rounding.
_SMALLEST_VARIANCE = 1e-10


@kernel
def regress_on_neighbours(blocks: Floats, counts: Ints, slopes: Floats, std_devs: Floats) -> None:
    """Fill `slopes` (n, m) and `std_devs` (n,) from the correlations within each neighbourhood.

    `blocks` is (n, m + 1, m + 1): `counts` neighbours come first and the entity itself last. A
    neighbour that would leave no positive variance is skipped, so any dissimilarity will do.
    """
    width = slopes.shape[1]
    root = np.empty((width, width))
    loadings = np.empty(width)
    used = np.empty(width, np.int64)
    for entity in range(len(counts)):
        block = blocks[entity]
        variance = 1.0
        rank = 0
        for neighbour in range(counts[entity]):
            pivot = 1.0
            covariance = block[width, neighbour]
            for column in range(rank):
                entry = block[neighbour, used[column]]
                for inner in range(column):
                    entry -= root[rank, inner] * root[column, inner]
                entry /= root[column, column]
                root[rank, column] = entry
                pivot -= entry * entry
                covariance -= entry * loadings[column]
            if pivot > _SMALLEST_VARIANCE and covariance * covariance < pivot * variance:
                root[rank, rank] = np.sqrt(pivot)
                loadings[rank] = covariance / root[rank, rank]
                variance -= covariance * covariance / pivot
                used[rank] = neighbour
                rank += 1
        for neighbour in range(width):
            slopes[entity, neighbour] = 0.0
        for column in range(rank - 1, -1, -1):
            slope = loadings[column] / root[column, column]
            slopes[entity, used[column]] = slope
            for inner in range(column):
                loadings[inner] -= slope * root[column, inner]
        std_devs[entity] = np.sqrt(max(variance, 0.0))


@lean_kernel
def load_on_shocks(
    weights: Floats, neighbours: Ints, slopes: Floats, std_devs: Floats, start: int, stop: int
) -> None:
    """Turn (N, F) weights on the field u into the equivalent weights on the shocks ε, in place.

    This does the entities from `start` to `stop`. All later ones must have been done.
    """
    for entity in range(stop - 1, start - 1, -1):
        own = weights[entity]
        for place in range(neighbours.shape[1]):
            slope = slopes[entity, place]
            if slope != 0.0:
                theirs = weights[neighbours[entity, place]]
                for column in range(len(own)):
                    theirs[column] += slope * own[column]
        for column in range(len(own)):
            own[column] *= std_devs[entity]
