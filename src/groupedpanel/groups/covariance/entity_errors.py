"""Each entity's own noise, from a model of the errors that the search cannot shrink.

The model is fitted to what is left after every entity gets its own coefficients on the terms that
differ by group. The default covariance, the default criterion and bias-aware inference rest on it.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.sample import Reduction
from groupedpanel.groups.covariance.by_rows import BlockDiagonal
from groupedpanel.groups.covariance.own_scores import OwnScores
from groupedpanel.groups.covariance.scores import reduce_residuals
from groupedpanel.groups.covariance.within import has_level, own_columns
from groupedpanel.groups.model.model import Model
from groupedpanel.groups.model.parameters import Parameters
from groupedpanel.groups.model.regressions import lengths, own_basis
from groupedpanel.inference.errors.likelihood import (
    ResidualSeries,
    error_scales,
    fit_errors,
    process_of_differences,
    scaled_down,
)
from groupedpanel.inference.errors.process import (
    ErrorProcess,
    beyond_basis,
    gaps_between,
    trend_line,
)
from groupedpanel.inference.errors.swap import swap_ratio
from groupedpanel.inference.moment_covariance import Independent, MomentCovariance

# The few parameters that all entities share are settled by this many rows.
_ROWS_TO_FIT, _FEWEST_ENTITIES_TO_FIT = 30_000, 12
# The variance may move with this many regressors, those of the groups first.
_MOST_CAUSES = 6
# The chance that the entities' spread is so small by luck that it lowers a correct variance.
_UNLUCKY = 0.05


@dataclass(frozen=True, eq=False)
class EntityErrors:
    """The errors of independent entities.

    Attributes
    ----------
    of_moments : the covariance of the moments
    scores : those of the coefficients that differ by group
    dispersion : their spread around the pooled fit, over what the noise alone would give
    residual_df : (N,) the periods that each variance rests on; with none it is the pooled one
    own_slopes : whether the variances come from the entities' own fits, and not their groups'
    trend_share : the adjusted R² of a trend on an entity's regressors that differ by group
    """

    process: ErrorProcess
    of_moments: MomentCovariance
    scores: OwnScores
    dispersion: float
    residual_df: Ints
    own_slopes: bool
    trend_share: float


@dataclass(frozen=True, eq=False)
class _Layout:
    """How a block's rows enter the model: its calendar `steps` and trend `line`, both (T,)."""

    steps: Ints
    line: Floats
    n_slopes: int
    with_level: bool

    def series(self, block: Block, residuals: Floats) -> ResidualSeries:
        observed, basis = block.observed, own_columns(self.n_slopes, self.with_level, block)
        line = np.where(observed, self.line[block.periods], 0.0)[:, None]
        columns = np.concatenate([basis, line, residuals], axis=1)
        residual_df = observed.sum(axis=1) - (lengths(basis) > 0).sum(axis=1)
        gaps = gaps_between(observed, self.steps[block.periods])
        return ResidualSeries(columns, gaps, _causes(block), residual_df, residuals.shape[1])


def _causes(block: Block) -> Floats:
    """(n, C, T) What the variance may move with, as `error_scales` reads it."""
    counts, roots = block.observed.sum(axis=1), block.root_weights[:, None]
    squares = (block.regressors[:, :_MOST_CAUSES] / np.where(roots > 0, roots, 1.0)) ** 2
    means = squares.sum(axis=2, keepdims=True) / counts[:, None, None]
    return np.concatenate([roots, squares / np.where(means > 0, means, 1.0)], axis=1)


def estimate_errors(parameters: Parameters, sigma: float | None = None) -> EntityErrors | None:
    """Fit the model, or take the errors as independent with the standard deviation `sigma`.

    Returns None if no entity has a period to spare for its variance.
    """
    model = parameters.model
    own, level = model.regressions, has_level(model)
    one_period = own.counts.max() <= 1 and (model.rule.of_means or len(parameters.centres) > 1)
    if one_period and sigma is None:
        return None
    # An endogenous regressor would explain part of the error, so GMM keeps its residuals.
    n_slopes = 0 if model.rule.instrumented else model.terms.n_grouped
    ranks = (np.einsum("nkk->nk", own.factors)[:, :n_slopes] > 0).sum(axis=1)
    own_slopes = bool((own.counts > ranks + level).any())
    steps = regular_steps(model.sample.axes.steps)
    line = trend_line(steps)
    layout = _Layout(steps, line, n_slopes if own_slopes else 0, level)

    differenced = model.sample.design.differenced
    process = ErrorProcess(0.0, differenced=differenced)
    effects: Floats = np.zeros(0)
    shortfall = 1.0
    if sigma is None:
        # If every term is refitted for each entity, the partition leaves no trace in the residuals.
        refitted = layout.n_slopes == model.moments.n_coefficients
        shared = refitted and not model.sample.design.lagged_outcome
        key = b"" if shared else parameters.labels.tobytes()
        if key not in model.error_processes:
            model.error_processes[key] = _fit_process(parameters, layout)
        process, effects, shortfall = model.error_processes[key]
    task = partial(_entity_parts, layout, process, effects, model.terms.n_grouped)
    (scatter, residual_df, shapes, gaps, trend_shares), _ = reduce_residuals(
        parameters, task, packed=True
    )
    kept = _left_by_time_effects(parameters)
    residual_df = np.where(kept > 0, residual_df, 0)
    if sigma is not None:  # A difference of two errors has twice their variance.
        variances = (2 if differenced else 1) * sigma**2 * np.eye(scatter.shape[1])[None]
    elif residual_df.any():
        counts = (residual_df * kept)[:, None, None]
        pooled = scatter.sum(axis=0) / counts.sum()
        variances = np.where(counts > 0, scatter / np.where(counts > 0, counts, 1.0), pooled)
        variances *= shortfall
    else:
        return None
    scores = OwnScores.of(parameters, gaps, variances * shapes)
    dispersion = scores.dispersion()
    if sigma is None and not model.sample.design.group_time_effects:
        cap = _cap(dispersion, scores.effective_entities)
        variances, dispersion = cap * variances, dispersion / cap
        scores = scores._replace(covariances=cap * scores.covariances)
    of_moments: MomentCovariance = Independent(variances * shapes)
    if model.moments.timed:
        multiply = partial(_multiply, layout, process, effects)
        of_moments = BlockDiagonal(parameters, multiply, (variances,))
    trend_share = _adjusted_share(trend_shares, ranks, residual_df)
    return EntityErrors(
        process, of_moments, scores, dispersion, residual_df, own_slopes, trend_share
    )


def _cap(dispersion: float, n_entities: float) -> float:
    """The factor, at most one, that brings the noise down to what the entities' spread allows.

    That spread is noise plus any real differences, so the noise cannot be larger. Near a unit
    root the model can give ten times as much.
    """
    df = n_entities - 1
    if df < 1 or not dispersion > 0:
        return 1.0
    return min(1.0, dispersion * n_entities / float(special.chdtri(df, 1 - _UNLUCKY)))


def _adjusted_share(shares: Floats, ranks: Ints, residual_df: Ints) -> float:
    usable = (ranks > 0) & (residual_df > 0)
    if not usable.any():
        return 0.0
    return float(1 - np.mean((1 - shares[usable]) * (1 + ranks[usable] / residual_df[usable])))


def regular_steps(steps: Ints) -> Ints:
    """Count an uneven calendar in its usual gap, so that persistence is not per day of a year."""
    gaps = np.diff(steps)
    usual = np.quantile(gaps, 0.25) if len(gaps) else 1.0
    return np.append(0, np.cumsum(np.maximum(np.rint(gaps / usual), 1))).astype(np.int64)


def _left_by_time_effects(parameters: Parameters) -> Floats:
    """(N,) The share of an entity's error variance that fitting the time effects leaves."""
    model, labels = parameters.model, parameters.labels
    if not model.moments.timed:
        return np.ones(len(labels))
    if not model.sample.design.group_time_effects:
        labels = np.zeros_like(labels)
    return 1 - 1 / np.bincount(labels)[labels]


def _fit_process(parameters: Parameters, layout: _Layout) -> tuple[ErrorProcess, Floats, float]:
    """The process, the effects on the variance, and the factor by which they fall short."""
    if parameters.model.sample.design.lagged_outcome:
        # An entity's own coefficient on its past would trade off against the errors' persistence.
        layout = replace(layout, n_slopes=0)
    series = _gather(parameters, layout)
    if not parameters.model.sample.design.differenced:
        process, effects = fit_errors(series, level_removed=layout.with_level)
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


def _gather(parameters: Parameters, layout: _Layout) -> ResidualSeries:
    """Collect evenly spaced entities' series."""
    model: Model = parameters.model
    counts = model.regressions.counts
    wanted = max(_FEWEST_ENTITIES_TO_FIT, int(_ROWS_TO_FIT / counts.mean()))
    chosen = np.unique(np.linspace(0, len(counts) - 1, min(wanted, len(counts))).astype(int))
    slots = np.full(len(counts), -1)
    slots[chosen] = np.arange(len(chosen))
    task = partial(_close_up, layout, int(counts[chosen].max()))
    options = {"packed": True, "only": slots >= 0}
    _, (parts,) = reduce_residuals(parameters, task, slots, loaded=False, **options)
    places, *arrays = (np.concatenate(part) for part in zip(*parts, strict=True))
    columns, gaps, causes, residual_df = (array[np.argsort(places)] for array in arrays)
    return ResidualSeries(columns, gaps - 1, causes, residual_df, len(model.remainder))


def _close_up(
    layout: _Layout, width: int, block: Block, residuals: Floats, _: None, slots: Ints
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


def _entity_parts(
    layout: _Layout,
    process: ErrorProcess,
    effects: Floats,
    n_grouped: int,
    block: Block,
    residuals: Floats,
    loadings: Floats | None,
) -> Reduction:
    columns, gaps, causes, residual_df, n_outcomes = layout.series(
        block, residuals
    ).beyond_regressors()
    line = layout.line[block.periods]
    trend_shares = _trend_shares(columns[:, : layout.n_slopes + 1], block.root_weights * line)
    trend_shares[~_has_continuous(block, layout.n_slopes)] = 0.0
    scales = np.where(block.observed, 1.0, 0.0)
    if effects.any():
        relative = error_scales(causes, effects)
        columns, scales = scaled_down(columns, n_outcomes, relative), scales * relative
    gls = ErrorProcess(0.0) if process.differenced else process
    upper = np.triu(gls.regress(columns, n_outcomes, gaps)[0])
    scatter = upper + np.triu(upper, 1).transpose(0, 2, 1)

    rows = own_basis(block)[:, :n_grouped] if loadings is None else loadings
    scaled = rows * scales[:, None]
    shapes = process.correlate(scaled, gaps, line) @ scaled.transpose(0, 2, 1)
    moments = (rows @ residuals.transpose(0, 2, 1)).reshape(len(rows), -1)
    return (scatter, residual_df, shapes, moments, trend_shares), ()


def _multiply(
    layout: _Layout,
    process: ErrorProcess,
    effects: Floats,
    block: Block,
    residuals: Floats,
    weights: Floats,
    variances: Floats,
) -> Floats:
    """Multiply weights (n, q, T) on the rows by the covariance of the errors."""
    deviations = np.where(block.observed[:, None], np.sqrt(variances), 0.0)
    if effects.any():
        deviations = deviations * error_scales(_causes(block), effects)[:, None]
    gaps = gaps_between(block.observed, layout.steps[block.periods])
    return deviations * process.correlate(deviations * weights, gaps, layout.line[block.periods])


def _has_continuous(block: Block, n_slopes: int) -> Bools:
    """(n,) Whether a regressor takes over two values. A treatment's dummies are no trend."""
    roots = np.where(block.observed, block.root_weights, np.nan)
    values = block.regressors[:, :n_slopes] / roots[:, None]
    low, high = (pick.reduce(values, axis=2, keepdims=True) for pick in (np.fmin, np.fmax))
    return ((values - low) * (high - values) > 1e-9 * (high - low) ** 2).any(axis=(1, 2))


def _trend_shares(basis: Floats, line: Floats) -> Floats:
    """The R² (n,) of each entity's `line` (n, T) on the slopes of its `basis`, beyond the level."""
    trend = beyond_basis(basis[:, :1], line[:, None])
    explained = ((basis[:, 1:] @ trend.transpose(0, 2, 1)) ** 2).sum(axis=(1, 2))
    return explained / np.maximum(lengths(trend)[:, 0] ** 2, 1e-300)
