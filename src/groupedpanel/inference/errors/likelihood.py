"""Fitting one `ErrorProcess` to all entities, each with a variance of its own."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.inference.errors.process import ErrorProcess, beyond_basis
from groupedpanel.inference.errors.regressions import EntityRegressions, restricted_deviances

# Where an entity's mean is removed anyway, a unit root does no harm and may be approached closely.
_STRONGEST, _STRONGEST_BESIDE_LEVEL, _STRONGEST_SECOND = 0.99, 0.999, 0.95
_LARGEST_LOG_TREND, _LARGEST_LOG_EFFECT = 8.0, 4.0
# A trend or a cause of unequal variances joins the model if its score is this many standard errors.
# A trend also joins once the errors' serial correlation is beyond `_PERSISTENT`.
_SIGNIFICANT, _PERSISTENT = 2.0, 0.3
_FEWEST_CELLS_TO_SORT = 10_000


class ResidualSeries(NamedTuple):
    """n entities' own regressions, with each one's rows closed up.

    Attributes
    ----------
    columns : (n, K + 1 + P, T) a basis of the regressors, the trend's shape, and P residuals
    gaps : (n, T) as `gaps_between` gives them
    causes : (n, C, T) what the variance may move with, as `error_scales` reads them
    residual_df : (n,)
    """

    columns: Floats
    gaps: Ints
    causes: Floats
    residual_df: Ints
    n_outcomes: int

    def beyond_regressors(self) -> Self:
        """The same with what each entity's regressors leave, which later sums keep accurately."""
        first = self.columns.shape[1] - self.n_outcomes
        rest = beyond_basis(self.columns[:, : first - 1], self.columns[:, first:])
        return self._replace(columns=np.concatenate([self.columns[:, :first], rest], axis=1))


def error_scales(causes: Floats, effects: Floats) -> Floats:
    """(n, T) The errors' standard deviations, relative within each entity.

    The first of the `causes` (n, C, T) is the root of the weights, and its effect a power: 0 if the
    weights are precisions, and 1 if they say nothing of the variance. The others are squared
    regressors, in which the variance is linear.
    """
    scales = np.sqrt(1 + np.einsum("c,nct->nt", np.expm1(effects[1:]), causes[:, 1:]))
    if effects[0]:
        scales *= np.where(causes[:, 0] > 0, causes[:, 0], 1.0) ** effects[0]
    return np.asarray(scales)


def scaled_down(columns: Floats, n_outcomes: int, scales: Floats) -> Floats:
    """Divide all the columns but the trend's shape, which belongs to the scaled errors."""
    result = columns / scales[:, None]
    result[:, -n_outcomes - 1] = columns[:, -n_outcomes - 1]
    return result


@dataclass(frozen=True)
class _Likelihood:
    """The restricted likelihood. A point holds the process's three parameters, then the effects."""

    series: ResidualSeries

    @staticmethod
    def process(point: Floats) -> ErrorProcess:
        first, second = np.tanh(point[:2]).tolist()
        # Measured against the shocks, the trend's variance hardly moves with the persistence.
        return ErrorProcess(first, second, float(np.expm1(point[2])) * (1 - first**2) / 10)

    @cached_property
    def _parts(self) -> list[ResidualSeries]:
        """The entities that inform the fit, in classes of length, so that padding costs little."""
        columns, gaps, causes, residual_df, n_outcomes = self.series
        counts, parts = (gaps >= 0).sum(axis=1), []
        classes = np.zeros(len(counts))
        if gaps.size >= _FEWEST_CELLS_TO_SORT:
            classes = np.ceil(2 * np.log2(counts / counts.max()))
        for label in np.unique(classes[residual_df > 1]):
            members = (classes == label) & (residual_df > 1)
            width = counts[members].max()
            cut = [array[members][..., :width].copy() for array in (columns, gaps, causes)]
            parts.append(ResidualSeries(cut[0], cut[1], cut[2], residual_df[members], n_outcomes))
        return parts

    @cached_property
    def _regressions(self) -> list[EntityRegressions]:
        return [EntityRegressions(part.columns, part.n_outcomes, part.gaps) for part in self._parts]

    def deviances(self, points: Floats) -> Floats:
        """(m, n) Those of the entities that inform the fit, at each of m points."""
        varying = points[:, 3:].any(axis=1)
        processes = [self.process(point) for point in points[~varying]]
        by_part = []
        for part, regressions in zip(self._parts, self._regressions, strict=True):
            deviances = np.empty((len(points), len(part.columns)))
            if processes:
                fits = regressions.regress(processes)
                deviances[~varying] = restricted_deviances(*fits, part.residual_df)
            for index in np.flatnonzero(varying):
                deviances[index] = self._under_unequal_variances(part, points[index])
            by_part.append(deviances)
        return np.concatenate(by_part, axis=1)

    def _under_unequal_variances(self, series: ResidualSeries, point: Floats) -> Floats:
        columns, gaps, causes, residual_df, n_outcomes = series
        scales = error_scales(causes, point[3:])
        columns = scaled_down(columns, n_outcomes, scales)
        jacobian = 2 * np.log(scales, where=gaps >= 0, out=np.zeros_like(scales)).sum(axis=1)
        scatter, logs = self.process(point).regress(columns, n_outcomes, gaps)
        return restricted_deviances(scatter, logs + jacobian, residual_df)

    def scores(self, point: Floats) -> Floats:
        """How many standard errors the gain is from raising each parameter after the first two."""
        raised = point + 0.01 * np.eye(len(point))[2:]
        deviances = self.deviances(np.vstack([point, raised]))
        gains = (deviances[0] - deviances[1:]).round(9)
        scores = gains.sum(axis=1) / np.maximum(np.linalg.norm(gains, axis=1), 1e-300)
        return np.append(np.zeros(2), scores)

    def maximise(self, point: Floats, bounds: Floats) -> Floats:
        """Move the parameters whose `bounds` (·, 2) leave them room."""
        from scipy.optimize import minimize

        free, size = np.flatnonzero(bounds[:, 1] > bounds[:, 0]), self.series.residual_df.sum()
        point = point.clip(*bounds.T)

        def objective(values: Floats) -> tuple[float, Floats]:
            trials = np.tile(point, (len(free) + 1, 1))
            trials[:, free] = values + 1e-4 * np.eye(len(free) + 1, len(free), -1)
            totals = self.deviances(trials).sum(axis=1) / size
            return totals[0], (totals[1:] - totals[0]) / 1e-4

        limits = {"ftol": 0.01 / size, "gtol": 0.05 / size, "maxiter": 50, "maxls": 6}
        found = minimize(
            objective, point[free], jac=True, method="L-BFGS-B", bounds=bounds[free], options=limits
        )
        # Rounding makes the answer the same however the data were scaled or chunked.
        point[free] = found.x.round(3)
        return point


def fit_errors(series: ResidualSeries, *, level_removed: bool) -> tuple[ErrorProcess, Floats]:
    """The process and the effects (C,) on the variance, by restricted maximum likelihood."""
    series = series.beyond_regressors()
    residuals = series.columns[:, -series.n_outcomes :]
    residuals /= np.linalg.norm(residuals, axis=2, keepdims=True).clip(min=1e-150)
    likelihood, n_causes = _Likelihood(series), series.causes.shape[1]
    point, bounds = np.zeros(3 + n_causes), np.zeros((3 + n_causes, 2))
    point[0] = np.arctanh(0.5)  # It stays there if the entities are too short to say.
    if not (series.residual_df > 1).any():
        return likelihood.process(point), point[3:]
    bounds[0] = np.arctanh([-_STRONGEST, _STRONGEST_BESIDE_LEVEL if level_removed else _STRONGEST])
    bounds[1] = np.arctanh([-_STRONGEST_SECOND, _STRONGEST_SECOND])
    point = likelihood.maximise(point, bounds)

    # The rest joins only on evidence. Beside a regressor that is close to a trend, the trend's
    # variance is hard to pin down, and by chance alone it would swamp that of white noise.
    highest = np.array([_LARGEST_LOG_TREND, 1.0, *[_LARGEST_LOG_EFFECT] * (n_causes - 1)])
    wanted = likelihood.scores(point)[2:] > _SIGNIFICANT
    wanted[0] = level_removed and (wanted[0] or np.tanh(point[0]) > _PERSISTENT)
    if wanted.any():
        bounds[2:, 1] = np.where(wanted, highest, 0.0)
        # A unit root can stand in for a trend, so the second climb starts well away from that.
        start = np.append([min(point[0], np.arctanh(0.8)), point[1], 1.0], point[3:])
        rival = likelihood.maximise(start, bounds)
        point = min(point, rival, key=lambda found: likelihood.deviances(found[None]).sum())
    return likelihood.process(point), point[3:]


def process_of_differences(first_lag: float, second_lag: float) -> ErrorProcess:
    """The process whose first differences have these two autocorrelations.

    Where no stationary AR(2) has such differences, the differences are an AR(2) themselves.
    """
    first_lag = float(np.clip(first_lag, -_STRONGEST, _STRONGEST))
    second = (second_lag - first_lag * (2 * first_lag + 1)) / (1 + first_lag)
    second = float(np.clip(second, -_STRONGEST_SECOND, _STRONGEST_SECOND))
    first = (2 * first_lag + 1 + second) / (1 - second)
    if first < _STRONGEST:
        return ErrorProcess(max(first, -_STRONGEST), second, differenced=True)
    second = (second_lag - first_lag**2) / (1 - first_lag**2)
    return ErrorProcess(first_lag, float(np.clip(second, -_STRONGEST_SECOND, _STRONGEST_SECOND)))
