"""Fitting one `ErrorProcess` to all entities, each with a variance of its own.

Notes
-----
Entity i's error is ``σ_i s_it u_it``, where u is the process and s is `error_scales`. The shared
parameters maximise the sum of the entities' restricted likelihoods, with each σ_i profiled out. The
rules by which the trend and the variance regressors join are this library's own, and were developed
on the placebo's panels (docs/validation.md).

References
----------
Patterson and Thompson (1971), for restricted maximum likelihood (REML).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.inference.errors.process import LARGEST_RHO, ErrorProcess, beyond_basis
from groupedpanel.inference.errors.regressions import EntityRegressions, restricted_deviances

# Where an entity's mean is removed anyway, a unit root does no harm and may be approached closely.
_LARGEST_RHO_WITHOUT_LEVEL = 0.999
# This keeps the AR(2) stationary, and its shocks' variance well above zero.
_LARGEST_PHI2 = 0.95
# The optimiser's coordinate for the trend is log(1 + this × its variance over that of the shocks).
# It only sets the scale on which the optimiser steps.
_TREND_SCALE = 10
# A loose limit on that coordinate: the slope may have 300 times the variance of a shock.
_LARGEST_LOG_TREND = 8.0
# A loose limit too: where a squared regressor is at its mean, the variance may be 55 times that
# where it is zero.
_LARGEST_LOG_COEFFICIENT = 4.0
# A trend or a variance regressor joins the model if its score statistic exceeds this, which is a
# one-sided test at about 2.5%.
_CRITICAL_SCORE = 2.0
# Beyond this ρ the trend joins without a test, since persistent errors can hide it from the test.
# The value was set on the placebo.
_RHO_THAT_ADMITS_TREND = 0.3
# The middle of the positive correlations. ρ stays here if the entities are too short to say.
_STARTING_RHO = 0.5
# A unit root can stand in for a trend, so the fit with a trend starts from no higher a ρ than this.
_LARGEST_RESTARTING_RHO = 0.8

# The steps of the finite differences, in the score test and in the optimiser's gradient.
_SCORE_STEP = 0.01
_GRADIENT_STEP = 1e-4
# The optimiser stops at about this change and this slope in the total deviance. A standard error in
# a parameter changes the deviance by one.
_DEVIANCE_TOLERANCE = 0.01
_GRADIENT_TOLERANCE = 0.05
# Limits on the optimiser's time. Each evaluation is a pass over the entities.
_MOST_ITERATIONS = 50
_MOST_LINE_SEARCH_STEPS = 6
# Rounding the optimum makes it the same however the data were scaled or chunked.
_DECIMALS_KEPT = 3
# With fewer cells than this, sorting the entities by length costs more than their padding does.
_FEWEST_CELLS_TO_SORT = 10_000

# The optimiser's coordinates: atanh ρ, atanh φ₂, the trend, and the variance coefficients.
_RHO, _PHI2, _TREND, _FIRST_COEFFICIENT = range(4)


class ResidualSeries(NamedTuple):
    """n entities' own regressions, with each one's rows closed up.

    Attributes
    ----------
    columns : (n, K + 1 + P, T) a basis of the regressors, the trend's shape, and P residuals
    steps_since_last : (n, T) as `steps_since_last_row` gives them
    variance_regressors : (n, C, T) what the variance may move with, as `error_scales` reads them
    residual_df : (n,) each entity's rows, less the rank of its regressors
    n_outcomes : P
    """

    columns: Floats
    steps_since_last: Ints
    variance_regressors: Floats
    residual_df: Ints
    n_outcomes: int

    def beyond_regressors(self) -> Self:
        """The same with what each entity's regressors leave, which later sums keep accurately."""
        first = self.columns.shape[1] - self.n_outcomes
        residuals = beyond_basis(self.columns[:, : first - 1], self.columns[:, first:])
        return self._replace(columns=np.concatenate([self.columns[:, :first], residuals], axis=1))

    def take(self, entities: Ints, width: int | None = None) -> Self:
        """A copy of some `entities`' series, cut to their first `width` columns."""
        return self._replace(
            columns=np.ascontiguousarray(self.columns[entities, :, :width]),
            steps_since_last=np.ascontiguousarray(self.steps_since_last[entities, :width]),
            variance_regressors=np.ascontiguousarray(self.variance_regressors[entities, :, :width]),
            residual_df=self.residual_df[entities],
        )


def error_scales(variance_regressors: Floats, variance_coefficients: Floats) -> Floats:
    """(n, T) The errors' standard deviations s, relative within each entity.

    Notes
    -----
    With the `variance_regressors` z (n, C, T) and their coefficients γ (C,)::

        s = z₀^γ₀ √(1 + Σ_{c>0} (exp(γ_c) − 1) z_c).

    z₀ is the root of the weights, so γ₀ is 0 if the weights are precisions, and 1 if they say
    nothing of the variance. The others are squared regressors, in which the variance is linear.
    """
    slopes = np.expm1(variance_coefficients[1:])
    scales = np.sqrt(1 + np.einsum("c,nct->nt", slopes, variance_regressors[:, 1:]))
    if power := variance_coefficients[0]:
        root_weights = variance_regressors[:, 0]
        scales *= np.where(root_weights > 0, root_weights, 1.0) ** power
    return np.asarray(scales)


def scaled_down(columns: Floats, n_outcomes: int, scales: Floats) -> Floats:
    """Divide all the columns but the trend's shape, which belongs to the scaled errors."""
    result = columns / scales[:, None]
    result[:, -n_outcomes - 1] = columns[:, -n_outcomes - 1]
    return result


def _process_at(point: Floats) -> ErrorProcess:
    """The process at a point in the optimiser's coordinates."""
    rho, phi2 = np.tanh(point[:_TREND]).tolist()
    # Measured against the shocks, the trend's variance hardly moves with the persistence.
    trend = float(np.expm1(point[_TREND])) * (1 - rho**2) / _TREND_SCALE
    return ErrorProcess(rho, phi2, trend)


def _heteroskedastic_deviances(series: ResidualSeries, point: Floats) -> Floats:
    """(n,) The entities' deviances at a point whose variance coefficients are not all zero."""
    scales = error_scales(series.variance_regressors, point[_FIRST_COEFFICIENT:])
    observed = series.steps_since_last >= 0
    log_jacobian = 2 * np.log(scales, where=observed, out=np.zeros_like(scales)).sum(axis=1)
    columns = scaled_down(series.columns, series.n_outcomes, scales)
    process = _process_at(point)
    scatter, log_determinants = process.regress(columns, series.n_outcomes, series.steps_since_last)
    return restricted_deviances(scatter, log_determinants + log_jacobian, series.residual_df)


@dataclass(frozen=True)
class _Likelihood:
    """The restricted likelihood, as a function of points in the optimiser's coordinates."""

    series: ResidualSeries

    @cached_property
    def _parts(self) -> list[ResidualSeries]:
        """The entities that inform the fit, in classes of length, so that padding costs little."""
        series = self.series
        counts = (series.steps_since_last >= 0).sum(axis=1)
        # An entity's first residual degree of freedom goes to its variance.
        informative = series.residual_df > 1
        classes = np.zeros(len(counts))
        if series.steps_since_last.size >= _FEWEST_CELLS_TO_SORT:
            classes = np.ceil(2 * np.log2(counts / counts.max()))  # lengths within a factor of √2
        parts = []
        for label in np.unique(classes[informative]):
            members = np.flatnonzero((classes == label) & informative)
            parts.append(series.take(members, counts[members].max()))
        return parts

    @cached_property
    def _regressions(self) -> list[EntityRegressions]:
        return [
            EntityRegressions(part.columns, part.n_outcomes, part.steps_since_last)
            for part in self._parts
        ]

    def deviances(self, points: Floats) -> Floats:
        """(m, n) The deviances of the entities that inform the fit, at each of m points."""
        heteroskedastic = points[:, _FIRST_COEFFICIENT:].any(axis=1)
        processes = [_process_at(point) for point in points[~heteroskedastic]]
        by_part = []
        for part, regressions in zip(self._parts, self._regressions, strict=True):
            deviances = np.empty((len(points), len(part.columns)))
            if processes:
                fits = regressions.regress(processes)
                deviances[~heteroskedastic] = restricted_deviances(*fits, part.residual_df)
            for index in np.flatnonzero(heteroskedastic):
                deviances[index] = _heteroskedastic_deviances(part, points[index])
            by_part.append(deviances)
        return np.concatenate(by_part, axis=1)

    def score_statistics(self, point: Floats) -> Floats:
        """The score tests of the trend and of each variance coefficient, against larger values.

        Each is ``Σ s_i / √(Σ s_i²)`` in the entities' scores, and so needs no normal errors.
        """
        raised = point + _SCORE_STEP * np.eye(len(point))[_TREND:]
        deviances = self.deviances(np.vstack([point, raised]))
        scores = (deviances[0] - deviances[1:]).round(9)  # Rounding errors are no evidence.
        return np.asarray(scores.sum(axis=1) / np.maximum(np.linalg.norm(scores, axis=1), 1e-300))

    def maximise(self, point: Floats, bounds: Floats) -> Floats:
        """Move the coordinates whose `bounds` (·, 2) leave them room."""
        from scipy.optimize import minimize

        free = np.flatnonzero(bounds[:, 1] > bounds[:, 0])
        total_df = self.series.residual_df.sum()
        point = point.clip(*bounds.T)

        def mean_deviance_and_gradient(values: Floats) -> tuple[float, Floats]:
            trials = np.tile(point, (len(free) + 1, 1))
            trials[:, free] = values + _GRADIENT_STEP * np.eye(len(free) + 1, len(free), -1)
            means = self.deviances(trials).sum(axis=1) / total_df
            return means[0], (means[1:] - means[0]) / _GRADIENT_STEP

        optimum = minimize(
            mean_deviance_and_gradient,
            point[free],
            jac=True,
            method="L-BFGS-B",
            bounds=bounds[free],
            options={
                "ftol": _DEVIANCE_TOLERANCE / total_df,
                "gtol": _GRADIENT_TOLERANCE / total_df,
                "maxiter": _MOST_ITERATIONS,
                "maxls": _MOST_LINE_SEARCH_STEPS,
            },
        )
        point[free] = optimum.x.round(_DECIMALS_KEPT)
        return point


def fit_errors(series: ResidualSeries, *, level_removed: bool) -> tuple[ErrorProcess, Floats]:
    """The process and the variance coefficients (C,), by restricted maximum likelihood."""
    series = series.beyond_regressors()
    residuals = series.columns[:, -series.n_outcomes :]
    residuals /= np.linalg.norm(residuals, axis=2, keepdims=True).clip(min=1e-150)
    likelihood = _Likelihood(series)
    n_coefficients = series.variance_regressors.shape[1]
    point = np.zeros(_FIRST_COEFFICIENT + n_coefficients)
    point[_RHO] = np.arctanh(_STARTING_RHO)
    if not (series.residual_df > 1).any():
        return _process_at(point), point[_FIRST_COEFFICIENT:]

    # The AR(2) is fitted alone first.
    largest_rho = _LARGEST_RHO_WITHOUT_LEVEL if level_removed else LARGEST_RHO
    bounds = np.zeros((len(point), 2))
    bounds[_RHO] = np.arctanh([-LARGEST_RHO, largest_rho])
    bounds[_PHI2] = np.arctanh([-_LARGEST_PHI2, _LARGEST_PHI2])
    point = likelihood.maximise(point, bounds)

    # The rest joins only on evidence. Beside a regressor that is close to a trend, the trend's
    # variance is hard to pin down, and by chance alone it would swamp that of white noise.
    joins = likelihood.score_statistics(point) > _CRITICAL_SCORE
    persistent = np.tanh(point[_RHO]) > _RHO_THAT_ADMITS_TREND
    joins[0] = level_removed and (joins[0] or persistent)
    if joins.any():
        # The power of the weights is at most one.
        limits = [_LARGEST_LOG_TREND, 1.0, *[_LARGEST_LOG_COEFFICIENT] * (n_coefficients - 1)]
        bounds[_TREND:, 1] = np.where(joins, limits, 0.0)
        start = point.copy()
        start[_RHO] = min(point[_RHO], np.arctanh(_LARGEST_RESTARTING_RHO))
        start[_TREND] = 1.0
        extended = likelihood.maximise(start, bounds)
        point = min(point, extended, key=lambda optimum: likelihood.deviances(optimum[None]).sum())
    return _process_at(point), point[_FIRST_COEFFICIENT:]


def process_of_differences(first_lag: float, second_lag: float) -> ErrorProcess:
    """The process whose first differences have the autocorrelations r₁ and r₂.

    Notes
    -----
    The differences of an AR(2) have ``r₁ = (ρ(1 − φ₂) − φ₂ − 1) / 2`` and
    ``r₂ = r₁(2r₁ + 1) + φ₂(1 + r₁)``, which are solved for ρ and φ₂. Where no stationary AR(2) has
    such differences, the differences are an AR(2) themselves, by the Yule-Walker equations.
    """
    first_lag = float(np.clip(first_lag, -LARGEST_RHO, LARGEST_RHO))
    phi2 = (second_lag - first_lag * (2 * first_lag + 1)) / (1 + first_lag)
    phi2 = float(np.clip(phi2, -_LARGEST_PHI2, _LARGEST_PHI2))
    rho = (2 * first_lag + 1 + phi2) / (1 - phi2)
    if rho < LARGEST_RHO:
        return ErrorProcess(max(rho, -LARGEST_RHO), phi2, differenced=True)
    phi2 = (second_lag - first_lag**2) / (1 - first_lag**2)
    return ErrorProcess(first_lag, float(np.clip(phi2, -_LARGEST_PHI2, _LARGEST_PHI2)))
