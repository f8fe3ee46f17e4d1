"""The working model of the errors' dependence over space and time. It only tunes the tests.

Notes
-----
The model is in docs/methods/learned-clusters.md. Each first stage gets its own fit, which unlike
the paper's conditions on the instruments as well as on the controls. The nugget, for entities that
share a place, is this library's own. A dissimilarity that is not Euclidean may give a valid
covariance only for short ranges, and the fit then stays among those.

References
----------
Cao, Hansen, Kozbur and Villacorta (2022), appendix A.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.design import Design
from groupedpanel.errors import warn
from groupedpanel.spatial.dependence.likelihood import evaluate, remove_effects
from groupedpanel.spatial.dependence.sample import Subsample, draw_sample
from groupedpanel.spatial.geometry import Space
from groupedpanel.spatial.regression import SpatialRegression, span

# A first stage whose residuals are below this share of the regressor has no error to model.
_EXACT = 1e-8
# A start that gives no valid covariance has its log rates raised by this, which doubles the rates.
_START_STEP = 0.7
# The tolerances lie far below the sampling error of the rates.
_OPTIMISER = {"gtol": 1e-6, "ftol": 1e-11, "maxiter": 60}
# At the highest rate, nearest neighbours have the correlation exp(-30), which is none.
_INDEPENDENT = 30.0
# At the lowest, the correlation falls by about this share over the whole map, or all the periods.
_LEAST_SPACE_DECAY = 0.1
_LEAST_TIME_DECAY = 0.001
# The lowest nugget keeps the matrix invertible, and the first lies well inside the bounds.
_LEAST_NUGGET = 1e-4
_FIRST_NUGGET = 0.5


class Decay(NamedTuple):
    """The covariance of one equation's errors, at distance d and h periods apart.

    It is ``variance * exp(-space * d - time * h)``, and ``exp(-nugget)`` times that between
    different entities.
    """

    variance: float
    space: float
    time: float = np.inf
    nugget: float = 0.0


@dataclass(frozen=True, eq=False)
class Dependence:
    """The errors of the outcome's equation and then of the E first stages.

    Attributes
    ----------
    decays : (1 + E,)
    correlation : (1 + E, 1 + E) between the equations' whitened errors, ρ in the paper
    instrumented : (E,) the column of `SpatialRegression.regressors` that each first stage explains
    """

    decays: tuple[Decay, ...]
    correlation: Floats
    instrumented: Ints

    def table(self, design: Design, term: int) -> pd.DataFrame:
        """The parameters as ranges and shares, with a row for each equation."""
        columns = [term, *(j for j in np.flatnonzero(design.endogenous) if j != term)]
        names = [design.outcome_name, *(design.names[columns[j]] for j in self.instrumented)]
        variance, space, time, nugget = np.array(self.decays).T
        timed = len(design.rows.periods) > 1 + design.entity_effects
        table = pd.DataFrame({"equation": names, "std_dev": variance**0.5})
        table["space_range"] = 1 / space
        table["time_range"] = 1 / time if timed else np.nan
        return table.assign(nugget=1 - np.exp(-nugget), correlation=self.correlation[0])


def fit_dependence(regression: SpatialRegression, space: Space, order: Ints) -> Dependence:
    """Fit each equation by REML, and then the correlation between their whitened residuals."""
    sample = draw_sample(regression.design, space, order)
    first_stage = regression.regressors - regression.fitted_regressors
    shares = np.linalg.norm(first_stage, axis=0) / np.linalg.norm(regression.regressors, axis=0)
    instrumented = np.flatnonzero(shares > _EXACT)
    exogenous = np.hstack([regression.controls, regression.instruments])
    # The outcome's equation conditions on the regressors that need no instrument.
    given = regression.regressors[:, shares <= _EXACT]
    given = np.hstack([regression.controls, given / np.linalg.norm(given, axis=0)])
    fits = [_fit_equation(sample, regression.residuals, given)]
    fits += [_fit_equation(sample, first_stage[:, column], exogenous) for column in instrumented]
    shocks = np.array([shock for _, shock in fits])
    correlation = shocks @ shocks.T
    np.fill_diagonal(correlation, 1.0)
    return Dependence(tuple(decay for decay, _ in fits), correlation, instrumented)


def _fit_equation(sample: Subsample, residuals: Floats, regressors: Floats) -> tuple[Decay, Floats]:
    """The fitted covariance, and the whitened residuals with unit length."""
    from scipy.optimize import minimize

    length = np.linalg.norm(residuals)
    stacked = np.column_stack([regressors[sample.rows.ravel()], residuals[sample.rows.ravel()]])
    stacked[:, -1] /= length
    demeaned = remove_effects(sample.factors, stacked.T.reshape(-1, *sample.rows.shape))
    demeaned = demeaned.reshape(len(demeaned), -1)
    basis = span(demeaned[:-1].T)
    left = demeaned[-1] - basis @ (basis.T @ demeaned[-1])
    columns = np.vstack([basis.T, left]).reshape(-1, *sample.rows.shape)

    limits = _limits(sample)
    names = list(limits)
    lowest, start, highest = np.log(np.array(list(limits.values())).T)

    def rates(logs: Floats) -> dict[str, float]:
        return dict(zip(names, np.exp(logs).tolist(), strict=True))

    def loss(logs: Floats, invalid_loss: float) -> tuple[float, Floats]:
        try:
            evaluation = evaluate(sample.factors, columns, rates(logs))
        except np.linalg.LinAlgError:  # not every dissimilarity gives a covariance at every rate
            return invalid_loss, np.zeros(len(names))
        return evaluation.loss, np.array([evaluation.gradient[name] for name in names])

    informative = bool(np.linalg.norm(left) > _EXACT)
    while informative and (initial := loss(start, np.inf)[0]) == np.inf:
        informative = bool((start < highest).any())
        start = np.minimum(start + _START_STEP, highest)
    if not informative:
        warn(
            "The residuals say too little to fit their dependence, so the thresholds are tuned "
            "as if the errors were independent."
        )
        return Decay(length**2 / len(residuals), 1.0, nugget=np.inf), np.zeros(len(left))
    bounds = list(zip(lowest, highest, strict=True))
    invalid_loss = (initial + 1.0,)
    best = minimize(
        loss, start, invalid_loss, "L-BFGS-B", jac=True, bounds=bounds, options=_OPTIMISER
    ).x
    final = evaluate(sample.factors, columns, rates(best))
    decay = Decay(final.variance * length**2, **rates(best))
    return decay, final.shocks / np.linalg.norm(final.shocks)


def _limits(sample: Subsample) -> dict[str, tuple[float, float, float]]:
    """The lowest, first and highest value to try for each rate."""
    distances = sample.distances if sample.distances.any() else np.ones((1, 1))
    spacing = np.median(np.where(distances > 0, distances, distances.max()).min(axis=1))
    typical = np.sqrt(spacing * distances.mean())
    limits = {"space": (_LEAST_SPACE_DECAY / distances.max(), 1 / typical, _INDEPENDENT / spacing)}
    for factor in sample.factors:
        if "time" in factor.distances:
            lags = factor.distances["time"]
            step = lags[lags > 0].min()
            limits["time"] = (_LEAST_TIME_DECAY / lags.max(), 1 / step, _INDEPENDENT / step)
        if "nugget" in factor.distances:
            limits["nugget"] = (_LEAST_NUGGET, _FIRST_NUGGET, _INDEPENDENT)
    return limits
