"""AR(1) errors with one correlation for the panel and a variance for each entity."""

import numpy as np
from numpy.polynomial import chebyshev

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.inference.errors.process import ErrorProcess, beyond_basis, gaps_between
from groupedpanel.inference.errors.regressions import EntityRegressions, restricted_deviances

STRONGEST = 0.99

# The deviance is a sum over entities, and smooth in atanh ρ. Its values at these nodes can
# therefore be added up over blocks of entities in one pass, and interpolated afterwards.
_NODES = chebyshev.chebpts1(48)
CORRELATIONS = np.tanh(_NODES * np.arctanh(STRONGEST))


def regress(
    basis: Floats, residuals: Floats, observed: Bools, steps: Ints, correlations: Floats
) -> tuple[Floats, Floats]:
    """Regress each entity's residuals (n, P, T) on its orthonormal `basis` (n, K, T) by GLS.

    Returns the deviance at each correlation, and the cross products (n, P, P) at the last.
    """
    no_trend = np.zeros_like(residuals[:, :1])
    columns = np.concatenate([basis, no_trend, beyond_basis(basis, residuals)], axis=1)
    regressions = EntityRegressions(columns, residuals.shape[1], gaps_between(observed, steps))
    residual_df = observed.sum(axis=1) - basis.any(axis=2).sum(axis=1)
    deviance = np.empty(len(correlations))
    for index, correlation in enumerate(correlations):
        scatter, log_determinants = regressions.regress([ErrorProcess(float(correlation))])
        by_entity = restricted_deviances(scatter[0], log_determinants[0], residual_df)
        deviance[index] = by_entity[residual_df > 1].sum()
    upper = np.triu(scatter[0])
    return deviance, upper + np.triu(upper, 1).transpose(0, 2, 1)


def best_correlation(deviance: Floats) -> float:
    """The REML estimate, from the deviance at `CORRELATIONS`. It is 0 if the data are silent."""
    if np.ptp(deviance) < 1e-6:
        return 0.0
    series = chebyshev.chebfit(_NODES, deviance - deviance.min(), len(_NODES) - 1)
    roots = chebyshev.chebroots(chebyshev.chebder(series))
    candidates = np.append(np.clip(roots.real, -1, 1), [-1, 1])
    best = candidates[np.argmin(chebyshev.chebval(candidates, series))]
    return float(np.tanh(best * np.arctanh(STRONGEST)))
