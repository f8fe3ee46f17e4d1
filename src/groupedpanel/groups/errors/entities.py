"""Each entity's own noise, from a model of the errors that the search cannot shrink.

The model is fitted to what is left after every entity gets its own coefficients on the terms that
differ by group. The default covariance, the default criterion and bias-aware inference rest on it.

Notes
-----
The model is this library's own, and was developed on the placebo's panels (docs/validation.md).
docs/methods/groups.md describes it, under "Covariances". Entity i's variance is::

    σ̂_i² = c · R · e_i'Ω_i⁻¹e_i / (df_i (1 − h_i)),

where e_i are the residuals of its own GLS regression, df_i their degrees of freedom, Ω_i comes from
`fit_error_model`, and h_i is its leverage on the effects that entities share. R ≥ 1 is the variance
inflation of `swap_ratio`, and c ≤ 1 is `_cap`.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.groups.covariance.layouts import layout_of
from groupedpanel.groups.covariance.layouts.scores import reduce_residuals
from groupedpanel.groups.design.entity_fits import basis_of, regressor_lengths
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.errors.own_columns import has_level
from groupedpanel.groups.errors.own_scores import OwnScores
from groupedpanel.groups.errors.series import (
    ErrorModel,
    SeriesLayout,
    fit_error_model,
    regular_steps,
)
from groupedpanel.groups.errors.trends import adjusted_share, has_continuous, own_trend_shares
from groupedpanel.inference.errors.likelihood import error_scales, scaled_down
from groupedpanel.inference.errors.process import (
    ErrorProcess,
    from_upper_triangles,
    steps_since_last_row,
    trend_line,
)
from groupedpanel.inference.moment_covariance import MomentCovariance

# The chance that the cap lowers a variance that was correct. It is the conventional level.
_CAP_LEVEL = 0.05
# With fewer residual degrees of freedom, an entity's variance is a single squared residual.
_FEWEST_RESIDUAL_DF = 2
# Tests are trusted with up to this share of such entities. The limit was set on the placebo.
_LARGEST_SHORT_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class EntityErrors:
    """The errors of independent entities.

    Attributes
    ----------
    process : the serial correlation and the trend that the entities' errors have in common
    of_moments : the covariance of the moments
    scores : those of the coefficients that differ by group
    dispersion : the scores' variance around the pooled fit, over what the noise alone would give
    residual_df : (N,) the degrees of freedom of each variance; with none it is the pooled one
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


def estimate_errors(
    parameters: Parameters, sigma: float | None = None, *, before_search: bool = False
) -> EntityErrors | None:
    """Fit the model, or take the errors as independent with the standard deviation `sigma`.

    Returns None if no entity has a residual degree of freedom for its variance. `before_search`
    says that this fit of one group stands for groups that are yet to be found.
    """
    regression = parameters.regression
    design = regression.sample.design
    entity_fits = regression.entity_fits
    n_groups = len(parameters.centres)
    one_period = entity_fits.counts.max() <= 1 and (regression.rule.of_means or n_groups > 1)
    if one_period and sigma is None:
        return None

    # Each entity's own regression. An endogenous regressor would explain part of the error, so GMM
    # keeps the residuals of the group.
    with_level = has_level(regression)
    n_slopes = 0 if regression.rule.instrumented else regression.terms.n_grouped
    ranks = (np.einsum("nkk->nk", entity_fits.factors)[:, :n_slopes] > 0).sum(axis=1)
    own_slopes = bool((entity_fits.counts > ranks + with_level).any())
    steps = regular_steps(regression.sample.axes.steps)
    one_group = n_groups == 1 and not before_search
    time_effects, all_centred = _absorbed_time_effects(regression, one_group)
    layout = SeriesLayout(
        steps=steps,
        line=trend_line(steps),
        n_slopes=n_slopes if own_slopes else 0,
        with_level=with_level,
        n_named=len(regression.terms.slopes) - regression.terms.n_unnamed,
        time_effects=time_effects,
    )

    # What the entities' errors have in common.
    model = ErrorModel(ErrorProcess(0.0, differenced=design.differenced), np.zeros(0))
    if sigma is None:
        key = (parameters.labels.tobytes(), all_centred)
        if key not in regression.remembered:
            regression.remembered[key] = fit_error_model(parameters, layout)
        model = regression.remembered[key]

    # Each entity's variance.
    task = partial(_entity_parts, layout, model, regression.terms.n_grouped)
    parts, _ = reduce_residuals(parameters, task, packed=True)
    scatter, residual_df, shapes, residual_moments, trend_shares, centred_factors = parts
    share_left = _left_by_time_effects(parameters) * regression.variance_left
    residual_df = np.where(share_left > 0, residual_df, 0)
    variances: Floats
    if sigma is not None:  # A difference of two errors has twice their variance.
        variances = (2 if design.differenced else 1) * sigma**2 * np.eye(scatter.shape[1])[None]
    elif residual_df.any():
        variances = entity_variances(scatter, residual_df * share_left) * model.variance_inflation
    else:
        return None

    scores = OwnScores.of(
        parameters, residual_moments, variances * shapes, centred_factors if all_centred else None
    )
    dispersion = scores.dispersion()
    if sigma is None and not design.group_time_effects:
        cap = _cap(dispersion, scores.effective_entities)
        variances = cap * variances
        scores = scores._replace(covariances=cap * scores.covariances)
        dispersion = dispersion / cap

    multiply = partial(_multiply, layout, model)
    return EntityErrors(
        process=model.process,
        of_moments=layout_of(parameters).modelled(variances, shapes, multiply),
        scores=scores,
        dispersion=dispersion,
        residual_df=residual_df,
        own_slopes=own_slopes,
        trend_share=adjusted_share(trend_shares, ranks, residual_df),
    )


def entity_variances(scatter: Floats, residual_df: Floats | Ints) -> Floats:
    """The residual cross products (N, P, P) over their degrees of freedom (N,).

    An entity that has none gets the pooled variance.
    """
    df = residual_df[:, None, None]
    pooled = scatter.sum(axis=0) / df.sum()
    return np.where(df > 0, scatter / np.where(df > 0, df, 1.0), pooled)


def lacks_residual_df(residual_df: Ints) -> bool:
    """Whether too many of the entities (N,) have too few degrees of freedom for their variance."""
    return bool(np.mean(residual_df < _FEWEST_RESIDUAL_DF) > _LARGEST_SHORT_SHARE)


def _absorbed_time_effects(regression: Regression, one_group: bool) -> tuple[Floats | None, bool]:
    """(1, K, T) The part of the regressors that cannot matter, and whether every one has such.

    Time effects absorb a constant that is added to a regressor in each period, unless they are
    common and its slope is not.
    """
    time_effects = regression.entity_fits.time_effects
    if time_effects is None:
        return None, False
    if one_group or regression.sample.design.group_time_effects:
        return time_effects, True
    time_effects[:, : regression.terms.n_grouped] = 0.0
    return (time_effects if time_effects.any() else None), False


def _cap(dispersion: float, n_entities: float) -> float:
    """The factor, at most one, that brings the noise down to what the `dispersion` allows.

    Notes
    -----
    The entities' scores vary by noise plus any real differences, so the noise cannot be larger
    than their variance. Near a unit root the model can give ten times as much. With n effective
    entities, n times the dispersion is at least a multiple of ``χ²(n − 1)``, and the factor is the
    upper confidence limit of that multiple.
    """
    df = n_entities - 1
    if df < 1 or not dispersion > 0:
        return 1.0
    lower_quantile = float(special.chdtri(df, 1 - _CAP_LEVEL))
    return min(1.0, dispersion * n_entities / lower_quantile)


def _left_by_time_effects(parameters: Parameters) -> Floats:
    """(N,) The share of an entity's error variance that fitting the time effects leaves."""
    design = parameters.regression.sample.design
    labels = parameters.labels
    if not design.has_time_effects:
        return np.ones(len(labels))
    if not design.group_time_effects:
        labels = np.zeros_like(labels)
    return 1 - 1 / np.bincount(labels)[labels]


def _entity_parts(
    layout: SeriesLayout,
    model: ErrorModel,
    n_grouped: int,
    block: Block,
    residuals: Floats,
    to_moments: Floats | None,
) -> Reduction:
    """What `estimate_errors` needs of each entity of a block.

    Returns
    -------
    scatter, residual_df : the cross products of its own GLS residuals, and their degrees of freedom
    shapes : the covariance of its moments, were its variance one
    residual_moments : its moments of the fit's residuals
    trend_shares : the R² of a trend on its regressors
    factors : the triangular factor of its regressors, where time effects rule out `to_moments`
    """
    series = layout.series(block, residuals).beyond_regressors()
    columns = series.columns
    line = layout.line[block.periods]
    trend_shares = own_trend_shares(columns[:, : layout.n_slopes + 1], block.root_weights * line)
    trend_shares[~has_continuous(block, layout.n_slopes)] = 0.0

    scales = np.where(block.observed, 1.0, 0.0)
    if model.variance_coefficients.any():
        relative = error_scales(series.variance_regressors, model.variance_coefficients)
        columns = scaled_down(columns, series.n_outcomes, relative)
        scales = scales * relative
    # The Kalman filter does not cover differences, so their variance comes from least squares.
    gls = ErrorProcess(0.0) if model.process.differenced else model.process
    upper, _ = gls.regress(columns, series.n_outcomes, series.steps_since_last)
    scatter = from_upper_triangles(upper)

    factors = np.empty(len(columns))
    if to_moments is None:
        grouped = block.less_time_effects(layout.time_effects).regressors[:, :n_grouped]
        to_moments = basis_of(grouped, regressor_lengths(block)[:, :n_grouped])
        factors = np.triu(to_moments @ grouped.transpose(0, 2, 1))
    scaled = to_moments * scales[:, None]
    correlated = model.process.correlate(scaled, series.steps_since_last, line)
    shapes = correlated @ scaled.transpose(0, 2, 1)
    residual_moments = (to_moments @ residuals.transpose(0, 2, 1)).reshape(len(to_moments), -1)
    return (scatter, series.residual_df, shapes, residual_moments, trend_shares, factors), ()


def _multiply(
    layout: SeriesLayout,
    model: ErrorModel,
    block: Block,
    residuals: Floats,
    weights: Floats,
    variances: Floats,
) -> Floats:
    """Multiply weights (n, q, T) on the rows by the covariance of the errors."""
    deviations = np.where(block.observed[:, None], np.sqrt(variances), 0.0)
    if model.variance_coefficients.any():
        scales = error_scales(layout.variance_regressors(block), model.variance_coefficients)
        deviations = deviations * scales[:, None]
    steps_since_last = steps_since_last_row(block.observed, layout.steps[block.periods])
    line = layout.line[block.periods]
    return deviations * model.process.correlate(deviations * weights, steps_since_last, line)
