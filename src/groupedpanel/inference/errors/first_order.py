"""AR(1) errors with one correlation for the panel and a variance for each entity.

The correlation maximises the restricted likelihood of `restricted_deviances`.
"""

import numpy as np
from numpy.polynomial import chebyshev

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.inference.errors.process import (
    LARGEST_RHO,
    ErrorProcess,
    beyond_basis,
    from_upper_triangles,
    steps_since_last_row,
)
from groupedpanel.inference.errors.regressions import EntityRegressions, restricted_deviances

# The deviance is a sum over entities, and smooth in atanh ρ. Its values at these nodes can
# therefore be added up over blocks of entities in one pass, and interpolated afterwards.
_NODES = chebyshev.chebpts1(48)
CORRELATIONS = np.tanh(_NODES * np.arctanh(LARGEST_RHO))
# A deviance that varies by less than this over all the nodes varies by rounding alone.
_FLAT_DEVIANCE = 1e-6


def regress(
    basis: Floats, residuals: Floats, observed: Bools, steps: Ints, correlations: Floats
) -> tuple[Floats, Floats]:
    """Regress each entity's residuals (n, P, T) on its orthonormal `basis` (n, K, T) by GLS.

    Returns the deviance at each correlation, and the cross products (n, P, P) at the last.
    """
    no_trend = np.zeros_like(residuals[:, :1])
    columns = np.concatenate([basis, no_trend, beyond_basis(basis, residuals)], axis=1)
    steps_since_last = steps_since_last_row(observed, steps)
    regressions = EntityRegressions(columns, residuals.shape[1], steps_since_last)
    residual_df = observed.sum(axis=1) - basis.any(axis=2).sum(axis=1)
    deviance = np.empty(len(correlations))
    for index, correlation in enumerate(correlations):
        scatter, log_determinants = regressions.regress([ErrorProcess(float(correlation))])
        by_entity = restricted_deviances(scatter[0], log_determinants[0], residual_df)
        # An entity's first residual degree of freedom goes to its variance.
        deviance[index] = by_entity[residual_df > 1].sum()
    return deviance, from_upper_triangles(scatter[0])


def best_correlation(deviance: Floats) -> float:
    """The REML estimate, from the deviance at `CORRELATIONS`. It is 0 if the deviance is flat."""
    if np.ptp(deviance) < _FLAT_DEVIANCE:
        return 0.0
    polynomial = chebyshev.chebfit(_NODES, deviance - deviance.min(), len(_NODES) - 1)
    turning_points = chebyshev.chebroots(chebyshev.chebder(polynomial))
    candidates = np.append(np.clip(turning_points.real, -1, 1), [-1, 1])
    best = candidates[np.argmin(chebyshev.chebval(candidates, polynomial))]
    return float(np.tanh(best * np.arctanh(LARGEST_RHO)))
