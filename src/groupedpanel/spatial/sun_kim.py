"""Sun and Kim's series estimator of the variance, the comparator "SK" of Cao et al. (2022).

The entities' scores are projected on the slowest waves over a lattice. Each projection has about
the estimate's variance, so their mean square estimates it, with a t distribution.

Notes
-----
Let s hold the n rows' scores, and let entity i lie at the point (a, b) of an A × B lattice. The
waves are the cosine and sine of ``2π (j a / A + k b / B)``, for j and k from 0 to
``K = ⌈√(0.4 N^(2/3))⌉`` and not both zero. They are centred and made orthonormal over the rows,
which gives m columns φ. Then ``se² = (n / m) Σ (φ's)²``, with m degrees of freedom.

Cao et al. give K. The rest is this library's own reading, made without Sun and Kim's text: each
coordinate is replaced by its rank among the distinct values, waves that are redundant at these
places are dropped, and all rows of an entity share its waves.

References
----------
Sun and Kim (2015); Cao, Hansen, Kozbur and Villacorta (2022), section 4.1.
"""

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.spatial.regression import SpatialRegression
from groupedpanel.spatial.tuning.rules import StudentRule

# The rule for the highest frequency reaches this at 16,000 entities. Fewer waves are the safe side.
_MOST_FREQUENCY = 16
# A wave that is this close to a combination of the others adds nothing.
_REDUNDANT = 1e-10
# This bounds the memory of the waves.
_ENTITIES_AT_ONCE = 20_000


def sun_kim_rule(regression: SpatialRegression, points: Floats) -> StudentRule | None:
    """The test for entities at (N, 2) `points`, or None if the waves make the variance zero."""
    entity = regression.design.rows.entity
    highest = min(int(np.ceil(np.sqrt(0.4 * len(points) ** (2 / 3)))), _MOST_FREQUENCY)
    ranks = np.column_stack([np.unique(axis, return_inverse=True)[1] for axis in points.T])
    angles = 2 * np.pi * ranks / (1 + ranks.max(axis=0))
    # A wave and its conjugate span a cosine and a sine. With the constant they span centred ones.
    quadrant = np.indices((highest + 1, highest + 1)).reshape(2, -1)
    east, north = np.hstack([quadrant, -quadrant[:, 1:]])
    products = _fourier(np.bincount(entity), angles, 2 * highest)
    gram = products[east[:, None] - east, north[:, None] - north]
    sums = _fourier(np.bincount(entity, regression.scores), angles, highest)[east, north]

    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    kept = eigenvalues > _REDUNDANT * eigenvalues[-1]
    squares = np.abs(eigenvectors[:, kept].conj().T @ sums) ** 2 / eigenvalues[kept]
    # The scores add up to zero, so the constant holds none of their variance.
    df = int(kept.sum()) - 1
    std_error = np.sqrt(len(entity) * squares.sum() / df)
    if regression.cancelled(std_error):
        return None
    return StudentRule(np.array([regression.estimate]), np.array([std_error]), df)


def _fourier(values: np.ndarray, angles: Floats, highest: int) -> np.ndarray:
    """``Σ values * exp(i (j, k) · angles)`` at ``[j, k]``, for j and k of either sign."""
    frequencies = np.r_[0 : highest + 1, -highest:0]
    sums = np.zeros((len(frequencies),) * 2, complex)
    for start in range(0, len(values), _ENTITIES_AT_ONCE):
        block = slice(start, start + _ENTITIES_AT_ONCE)
        east, north = np.exp(1j * angles[block].T[:, :, None] * frequencies)
        sums += (east.T * values[block]) @ north
    return sums
