"""The entities' residual series, and the one process that is fitted to them all."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.groups.covariance.layouts.scores import reduce_residuals
from groupedpanel.groups.design.entity_fits import irregular_series, lengths, order_by_data
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.groups.errors.own_columns import own_columns
from groupedpanel.inference.errors.likelihood import (
    ResidualSeries,
    fit_errors,
    process_of_differences,
)
from groupedpanel.inference.errors.process import ErrorProcess, steps_since_last_row
from groupedpanel.inference.errors.swap import swap_ratio

# The few parameters that all entities share are fitted to about this many rows. They give a
# correlation to about 1/√30,000, or 0.006, and more would only cost time.
_ROWS_TO_FIT = 30_000
# In a very long panel those rows would be one or two entities', which may be unlike the rest.
_FEWEST_ENTITIES_TO_FIT = 12
# The variance may move with this many regressors, those of the groups first. Each costs a score
# test, and so time and a chance of joining in error.
_MOST_VARIANCE_REGRESSORS = 6
# The usual step of a calendar is this quantile of its steps. It is low, since missing periods only
# lengthen steps, but not the least, which one odd date could decide.
_USUAL_STEP_QUANTILE = 0.25


class ErrorModel(NamedTuple):
    """What all entities' errors have in common.

    Attributes
    ----------
    process : their serial correlation and their trend
    variance_coefficients : (C,) how their variance moves, as `error_scales` reads it
    variance_inflation : the factor, at least one, by which `swap_ratio` raises every variance
    """

    process: ErrorProcess
    variance_coefficients: Floats
    variance_inflation: float = 1.0


@dataclass(frozen=True, eq=False)
class SeriesLayout:
    """How a block's rows enter the model.

    Attributes
    ----------
    steps, line : (T,) each period's place on the calendar, and the shape of the trend
    n_slopes, with_level : each entity is fitted on so many leading regressors, and on a constant
    n_named : how many of the regressors are the user's, which come first
    time_effects : (1, K, T) to take out of the regressors first
    """

    steps: Ints
    line: Floats
    n_slopes: int
    with_level: bool
    n_named: int
    time_effects: Floats | None = None

    def variance_regressors(self, block: Block) -> Floats:
        """(n, C, T) The roots of the weights, and squared regressors of mean one in each entity."""
        block = block.less_time_effects(self.time_effects)
        root_weights = block.root_weights[:, None]
        regressors = block.regressors[:, : min(self.n_named, _MOST_VARIANCE_REGRESSORS)]
        squares = (regressors / np.where(root_weights > 0, root_weights, 1.0)) ** 2
        counts = block.observed.sum(axis=1)
        means = squares.sum(axis=2, keepdims=True) / counts[:, None, None]
        return np.concatenate([root_weights, squares / np.where(means > 0, means, 1.0)], axis=1)

    def series(self, block: Block, residuals: Floats) -> ResidualSeries:
        """The own regressions of a block's entities, for the fit's `residuals` (n, P, T)."""
        observed = block.observed
        centred = block.less_time_effects(self.time_effects)
        basis = own_columns(self.n_slopes, self.with_level, centred)
        line = np.where(observed, self.line[block.periods], 0.0)[:, None]
        return ResidualSeries(
            columns=np.concatenate([basis, line, residuals], axis=1),
            steps_since_last=steps_since_last_row(observed, self.steps[block.periods]),
            variance_regressors=self.variance_regressors(block),
            residual_df=observed.sum(axis=1) - (lengths(basis) > 0).sum(axis=1),
            n_outcomes=residuals.shape[1],
        )


def regular_steps(steps: Ints) -> Ints:
    """Count an uneven calendar in its usual step, so that persistence is not per day of a year."""
    distances = np.diff(steps)
    usual = np.quantile(distances, _USUAL_STEP_QUANTILE) if len(distances) else 1.0
    in_usual_steps = np.maximum(np.rint(distances / usual), 1)
    return np.append(0, np.cumsum(in_usual_steps)).astype(np.int64)


def fit_error_model(parameters: Parameters, layout: SeriesLayout) -> ErrorModel:
    """Fit it by REML, and check it by swapping residuals. Differences are matched by moments."""
    regression = parameters.regression
    sample = regression.sample
    if sample.design.lagged_outcome:
        # An entity's own coefficient on its past would trade off against the errors' persistence.
        layout = replace(layout, n_slopes=0)
    series = _gather(parameters, layout)
    if sample.design.differenced:
        return ErrorModel(process_of_differences(*_autocorrelations(series)), np.zeros(0))

    # If every term is refitted for each entity, the partition leaves no trace in the process, and
    # other fits of the same design can use it.
    refitted = layout.n_slopes == regression.moments.n_coefficients
    known = sample.design.remembered if refitted else {}
    key = ("process", sample.columns.tobytes(), layout.n_named, layout.with_level)
    if key not in known:
        known[key] = fit_errors(series, level_removed=layout.with_level)
    process, variance_coefficients = known[key]

    # Without its level, an entity's residuals hold a mean that may be real, as in k-means.
    can_swap = layout.with_level and layout.n_slopes > 0
    variance_inflation = max(swap_ratio(series, process), 1.0) if can_swap else 1.0
    return ErrorModel(process, variance_coefficients, variance_inflation)


def _autocorrelations(series: ResidualSeries) -> list[float]:
    """The residuals' correlations at lags one and two, with each entity weighted alike."""
    residuals = series.columns[:, -1]
    residuals = residuals / np.linalg.norm(residuals, axis=1, keepdims=True).clip(min=1e-150)
    adjacent = series.steps_since_last == 1
    has_lag = {1: adjacent[:, 1:], 2: adjacent[:, 1:-1] & adjacent[:, 2:]}
    correlations = []
    for lag, paired in has_lag.items():
        later = residuals[:, lag:][paired]
        earlier = residuals[:, :-lag][paired]
        square = (later @ later + earlier @ earlier) / 2
        correlations.append(later @ earlier / square if square else 0.0)
    return correlations


def _gather(parameters: Parameters, layout: SeriesLayout) -> ResidualSeries:
    """Collect some entities' series. Which, and in what order, follows from their data alone."""
    regression = parameters.regression
    counts = regression.entity_fits.counts
    n_wanted = max(_FEWEST_ENTITIES_TO_FIT, int(_ROWS_TO_FIT / counts.mean()))
    chosen = np.arange(len(counts))
    if n_wanted < len(counts):
        ranks = np.linspace(0, len(counts) - 1, n_wanted).astype(int)
        chosen = order_by_data(regression.entity_fits.signatures)[ranks]
    slots = np.full(len(counts), -1)
    slots[chosen] = np.arange(len(chosen))

    task = partial(_close_up, layout, int(counts[chosen].max()))
    _, (parts,) = reduce_residuals(
        parameters, task, slots, with_q=False, packed=True, only=slots >= 0
    )
    places, *arrays = (np.concatenate(part) for part in zip(*parts, strict=True))
    series = ResidualSeries._make([*arrays, len(regression.remainder)]).take(np.argsort(places))
    return series.take(_swapping_order(series))


def _swapping_order(series: ResidualSeries) -> Ints:
    """An order that is as good as random, since neighbours in it swap their residuals.

    It goes by the residuals' correlation with a fixed series, and then by size and by regressors.
    """
    probe = irregular_series(series.columns.shape[2])
    residuals = series.beyond_regressors().columns[:, -series.n_outcomes :]
    norms = lengths(residuals)
    correlations = np.abs(residuals @ probe / norms.clip(min=1e-150)).sum(axis=1)
    of_regressors = np.linalg.norm(series.columns[:, : -series.n_outcomes] @ probe, axis=1)
    return order_by_data(np.column_stack([of_regressors, norms, correlations]))


def _close_up(
    layout: SeriesLayout, width: int, block: Block, residuals: Floats, _: None, slots: Ints
) -> Reduction:
    """List the series of a block's entities, with their gaps closed up to `width` columns."""
    series = layout.series(block, residuals)
    order = np.argsort(~block.observed, axis=1, kind="stable")[:, None, :width]
    padding = (0, 0), (0, 0), (0, width - order.shape[2])

    def closed_up(array: Floats | Ints, filler: int = 0) -> Floats | Ints:
        return np.pad(np.take_along_axis(array, order, 2), padding, constant_values=filler)

    columns = closed_up(series.columns)
    steps_since_last = closed_up(series.steps_since_last[:, None], filler=-1)[:, 0]
    variance_regressors = closed_up(series.variance_regressors)
    return (), ([(slots, columns, steps_since_last, variance_regressors, series.residual_df)],)
