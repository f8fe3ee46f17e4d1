"""The entities' residual series, and the one process that is fitted to them all."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.groups.covariance.layouts.scores import reduce_residuals
from groupedpanel.groups.design.entity_fits import irregular_series, lengths, order_by_data
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.errors.own_columns import own_columns
from groupedpanel.inference.errors.likelihood import (
    ResidualSeries,
    fit_errors,
    process_of_differences,
)
from groupedpanel.inference.errors.process import (
    ErrorProcess,
    gaps_between,
)
from groupedpanel.inference.errors.swap import swap_ratio

# The few parameters that all entities share are settled by this many rows.
_ROWS_TO_FIT, _FEWEST_ENTITIES_TO_FIT = 30_000, 12
# The variance may move with this many regressors, those of the groups first.
_MOST_CAUSES = 6


@dataclass(frozen=True, eq=False)
class SeriesLayout:
    """How a block's rows enter the model: its calendar `steps` and trend `line`, both (T,).

    Each entity is fitted on the first `n_slopes` regressors. The first `n_named` are the user's.
    `centres` (1, K, T) are time effects to take out of the regressors first.
    """

    steps: Ints
    line: Floats
    n_slopes: int
    with_level: bool
    n_named: int
    centres: Floats | None = None

    def variance_causes(self, block: Block) -> Floats:
        """(n, C, T) What the variance may move with, as `error_scales` reads it."""
        block = block.less_time_effects(self.centres)
        counts, root_weights = block.observed.sum(axis=1), block.root_weights[:, None]
        squares = (
            block.regressors[:, : min(self.n_named, _MOST_CAUSES)]
            / np.where(root_weights > 0, root_weights, 1.0)
        ) ** 2
        means = squares.sum(axis=2, keepdims=True) / counts[:, None, None]
        return np.concatenate([root_weights, squares / np.where(means > 0, means, 1.0)], axis=1)

    def series(self, block: Block, residuals: Floats) -> ResidualSeries:
        observed = block.observed
        basis = own_columns(self.n_slopes, self.with_level, block.less_time_effects(self.centres))
        line = np.where(observed, self.line[block.periods], 0.0)[:, None]
        columns = np.concatenate([basis, line, residuals], axis=1)
        residual_df = observed.sum(axis=1) - (lengths(basis) > 0).sum(axis=1)
        gaps = gaps_between(observed, self.steps[block.periods])
        return ResidualSeries(
            columns, gaps, self.variance_causes(block), residual_df, residuals.shape[1]
        )


def regular_steps(steps: Ints) -> Ints:
    """Count an uneven calendar in its usual gap, so that persistence is not per day of a year."""
    gaps = np.diff(steps)
    usual = np.quantile(gaps, 0.25) if len(gaps) else 1.0
    return np.append(0, np.cumsum(np.maximum(np.rint(gaps / usual), 1))).astype(np.int64)


def fit_process(parameters: Parameters, layout: SeriesLayout) -> tuple[ErrorProcess, Floats, float]:
    """The process, the effects on the variance, and the factor by which they fall short."""
    regression = parameters.regression
    if regression.sample.design.lagged_outcome:
        # An entity's own coefficient on its past would trade off against the errors' persistence.
        layout = replace(layout, n_slopes=0)
    series = _gather(parameters, layout)
    if not regression.sample.design.differenced:
        # If every term is refitted for each entity, the partition leaves no trace in the process.
        refitted = layout.n_slopes == regression.moments.n_coefficients
        sample = regression.sample
        known = sample.design.remembered if refitted else {}
        key = ("process", sample.columns.tobytes(), layout.n_named, layout.with_level)
        if key not in known:
            known[key] = fit_errors(series, level_removed=layout.with_level)
        process, effects = known[key]
        # Without its level, an entity's residuals hold a mean that may be real, as in k-means.
        can_swap = layout.with_level and layout.n_slopes > 0
        return process, effects, max(swap_ratio(series, process), 1.0) if can_swap else 1.0
    adjacent, residuals = series.gaps == 1, series.columns[:, -1]
    residuals = residuals / np.linalg.norm(residuals, axis=1, keepdims=True).clip(min=1e-150)
    pairs = adjacent[:, 1:], adjacent[:, 1:-1] & adjacent[:, 2:]
    correlations = []
    for lag, paired in enumerate(pairs, start=1):
        later, earlier = residuals[:, lag:][paired], residuals[:, :-lag][paired]
        square = (later @ later + earlier @ earlier) / 2
        correlations.append(later @ earlier / square if square else 0.0)
    return process_of_differences(*correlations), np.zeros(0), 1.0


def _gather(parameters: Parameters, layout: SeriesLayout) -> ResidualSeries:
    """Collect some entities' series. Which, and in what order, follows from their data alone."""
    regression: Regression = parameters.regression
    counts = regression.entity_fits.counts
    wanted = max(_FEWEST_ENTITIES_TO_FIT, int(_ROWS_TO_FIT / counts.mean()))
    chosen = np.arange(len(counts))
    if wanted < len(counts):
        ranks = np.linspace(0, len(counts) - 1, wanted).astype(int)
        chosen = order_by_data(regression.entity_fits.signatures)[ranks]
    slots = np.full(len(counts), -1)
    slots[chosen] = np.arange(len(chosen))
    task = partial(_close_up, layout, int(counts[chosen].max()))
    options = {"packed": True, "only": slots >= 0}
    _, (parts,) = reduce_residuals(parameters, task, slots, loaded=False, **options)
    places, *arrays = (np.concatenate(part) for part in zip(*parts, strict=True))
    columns, gaps, causes, residual_df = (array[np.argsort(places)] for array in arrays)
    series = ResidualSeries(columns, gaps - 1, causes, residual_df, len(regression.remainder))
    order = _swapping_order(series)
    return ResidualSeries._make([*(array[order] for array in series[:4]), series.n_outcomes])


def _swapping_order(series: ResidualSeries) -> Ints:
    """An order that is as good as random, since neighbours in it swap their residuals.

    It goes by the residuals' correlation with a fixed series, and then by size and by regressors.
    """
    probe = irregular_series(series.columns.shape[2])
    rest = series.beyond_regressors().columns[:, -series.n_outcomes :]
    sizes = lengths(rest)
    correlations = np.abs(rest @ probe / sizes.clip(min=1e-150)).sum(axis=1)
    of_regressors = np.linalg.norm(series.columns[:, : -series.n_outcomes] @ probe, axis=1)
    return order_by_data(np.column_stack([of_regressors, sizes, correlations]))


def _close_up(
    layout: SeriesLayout, width: int, block: Block, residuals: Floats, _: None, slots: Ints
) -> Reduction:
    """List the series of a block's entities, with their gaps closed up to `width` columns."""
    series = layout.series(block, residuals)
    order = np.argsort(~block.observed, axis=1, kind="stable")[:, None, :width]
    padding = (0, 0), (0, 0), (0, width - order.shape[2])
    columns, gaps, causes = (
        np.pad(np.take_along_axis(array, order, 2), padding)
        for array in (series.columns, series.gaps[:, None] + 1, series.causes)
    )
    return (), ([(slots, columns, gaps[:, 0], causes, series.residual_df)],)
