"""The bias of GMM whose first stage is fitted entity by entity.

Each entity's L instruments fit about L/T of its errors by chance. That does not average out over
entities, while the standard errors shrink with N.
"""

from __future__ import annotations

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.groups.grid import Grid
from groupedpanel.groups.moments import sum_by_group
from groupedpanel.groups.parameters import Parameters
from groupedpanel.groups.sample import Reduction
from groupedpanel.groups.scores import reduce_residuals


def instrument_bias(parameters: Parameters) -> Floats:
    """A first-order estimate (p,) of each parameter's bias; zero without endogenous regressors."""
    model = parameters.model
    if not model.sample.design.endogenous.any():
        return np.zeros(len(parameters.values))
    (scores,), _ = reduce_residuals(parameters, _chance_scores, loaded=False)
    totals = sum_by_group(scores, parameters.labels) @ model.unwhiten
    return np.tensordot(totals, parameters.influence, 2)


def _chance_scores(grid: Grid, residuals: Floats, _: Floats | None) -> Reduction:
    share = np.minimum(grid.instruments.shape[1] / grid.observed.sum(axis=1), 1.0)
    return (share[:, None] * (grid.regressors * residuals).sum(axis=2),), ()
