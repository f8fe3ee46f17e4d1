"""The variance that shocks shared by the entities add, which no jackknife over entities sees.

Notes
-----
The test and the allowance are this library's own. docs/methods/split.md has their formulas, under
"Shocks that entities share", and only the simulations of docs/validation/split.md support them.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data import Design
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.groups.covariance.layouts import layout_of
from groupedpanel.groups.design.absorber import Absorber
from groupedpanel.groups.design.entity_fits import regress_entities
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.inference.cosines import CosineBasis, default_cosines
from groupedpanel.inference.moment_covariance import MomentCovariance

# Shared shocks are allowed for once independent entities are rejected at this level. It is
# liberal, since missing such shocks costs size, while allowing for them in error costs only power.
_LEVEL = 0.1
# With this many degrees of freedom Student's t is close to the normal, and more would cost time.
_MOST_COSINES = 30
# Closing up the gaps costs a pass for each pair of columns, which pays only for a few.
_MOST_COLUMNS_TO_PACK = 10


@dataclass(frozen=True, eq=False)
class SharedShocks:
    """`scale` times the cosine covariance, which gives `matrix` with `df` degrees of freedom."""

    cosines: MomentCovariance
    matrix: Floats
    scale: float
    df: float

    def apply(self, weights: Floats) -> Floats:
        return self.scale * self.cosines.apply(weights)


def find_shared_shocks(parameters: Parameters) -> SharedShocks | None:
    """The part of the cosine covariance that independent entities do not explain, if it is clear.

    The entities' contributions to a parameter are summed in each cosine. If they are independent,
    the squares of those sums are about the sums of their squares.
    """
    is_dummy = _period_dummies(parameters)
    n_periods = parameters.regression.sample.n_periods
    n_coefficients = int(np.sum(~is_dummy))
    n_cosines = min(default_cosines(n_periods, n_coefficients), n_periods - 1, _MOST_COSINES)
    if not n_cosines or not n_coefficients:
        return None
    basis = CosineBasis(n_periods, n_cosines)
    cosines, sums, squares = layout_of(parameters).cosine_sums(basis)
    counted = (parameters.on_mean == 0) & (squares > 0) & ~is_dummy
    ratios = np.sum(sums[counted] ** 2, axis=1) / squares[counted]
    df = len(ratios) * n_cosines
    if not df or special.chdtrc(df, df * np.mean(ratios)) > _LEVEL:
        return None
    residual_df = _residual_df(parameters, is_dummy)
    scale = (1 - 1 / max(ratios)) * ((n_periods - 1) / residual_df) ** 2
    return SharedShocks(cosines, scale * sums @ sums.T, scale, min(n_cosines, residual_df))


@dataclass(frozen=True, eq=False)
class _PeriodValues:
    """Some columns' `values` (T, p), NaN in a period without a row. Those of chunks add up.

    `are_shared` (p,) says whether all the entities have those values.
    """

    values: Floats
    are_shared: Bools

    def __add__(self, other: "_PeriodValues") -> "_PeriodValues":
        differ = (np.abs(self.values - other.values) > 0).any(axis=0)
        are_shared = self.are_shared & other.are_shared & ~differ
        return _PeriodValues(np.fmax(self.values, other.values), are_shared)


def _period_values(columns: Ints, periods: Ints, design: Design) -> Reduction:
    values = design.regressors[:, columns]
    time = np.searchsorted(periods, design.rows.period_positions)[design.rows.time]
    by_period = np.full((len(periods), len(columns)), np.nan)
    by_period[time] = values
    return (), (_PeriodValues(by_period, (by_period[time] == values).all(axis=0)),)


def _period_dummies(parameters: Parameters) -> Bools:
    """(p,) The coefficients that are time effects, written as a dummy for each period.

    They take up a shock to everyone's outcome, as absorbed time effects do. Counted as regressors,
    they would seem to leave no period in which to see any other shock.
    """
    observed = parameters.observed
    columns = parameters.columns
    sample = observed.sample
    nothing = np.zeros(len(columns), bool)
    if observed.rule.of_means or len(columns) < sample.n_periods - 1:
        return nothing
    task = partial(_period_values, columns, sample.axes.kept_periods)
    _, (found,) = sample.reduce_designs(task)
    by_period = found.values
    is_dummy = found.are_shared
    is_dummy &= (parameters.groups < 0) | (len(parameters.centres) == 1)
    spanned = np.column_stack([np.ones(len(by_period)), by_period[:, is_dummy]])
    return is_dummy if np.linalg.matrix_rank(spanned) == len(by_period) else nothing


def _residual_df(parameters: Parameters, is_dummy: Bools) -> float:
    """How many periods' worth of a shared shock the fit leaves in the residuals.

    Regressors that move together across entities give a few periods much leverage, and fit part of
    the shock. The variance is scaled up for that, as HC3 scales a regression's.
    """
    regression = parameters.regression
    sample = regression.sample
    terms = regression.terms
    dummies = np.flatnonzero(is_dummy) if parameters.is_interacted else parameters.columns[is_dummy]
    used = np.arange(terms.n_grouped or len(terms.slopes) - terms.n_unnamed)
    used = used[~np.isin(terms.slopes[used], dummies)]
    columns = slice(None) if regression.rule.of_means else used
    time_effects = regression.entity_fits.time_effects
    if time_effects is None and is_dummy.any():
        time_effects = _time_effects_of(sample, used)
    task = partial(_by_period, columns, time_effects, sample.n_periods)
    _, (grams, sums, totals) = sample.reduce(task, packed=len(used) <= _MOST_COLUMNS_TO_PACK)
    if sample.design.absorbs_periods or is_dummy.any():
        grams = grams - sums[:, :, None] * sums[:, None] / totals[:, None, None]
    scale = np.sqrt(np.maximum(np.einsum("tkk->k", grams), 1e-300))
    grams = grams / np.outer(scale, scale)
    # With G_t a period's cross products of the k regressors, h is Σ_t tr(((Σ G)⁻¹ G_t)²) / k.
    leverages = np.linalg.pinv(grams.sum(axis=0), hermitian=True) @ grams
    leverage = np.einsum("tjk,tkj->", leverages, leverages) / len(scale)
    residual_df = sample.n_periods * (1 - leverage) - sample.design.entity_effects
    return float(max(residual_df, 1.0))


def _time_effects_of(sample: Sample, used: Ints) -> Floats:
    """(1, K, T) The time effects of the regressors `used`, in a model that has period dummies."""
    two_way = replace(sample.design, time_effects=True)
    if sample.chunks:
        return np.asarray(regress_entities(replace(sample, design=two_way)).time_effects)
    absorber = Absorber.of(two_way, others=False)
    centres = np.zeros((1, len(sample.columns), sample.n_periods))
    for place in used:
        (centres[0, place],) = absorber.coefficients(
            sample.design.regressors[:, sample.columns[place]]
        )
    return centres


def _by_period(
    used: Ints | slice, time_effects: Floats | None, n_periods: int, block: Block
) -> Reduction:
    """Each period's cross products (T, k, k) and sums (T, k) of the regressors, and its weight."""
    regressors = block.less_time_effects(time_effects).regressors[:, used]
    series = np.concatenate([regressors, block.root_weights[:, None]], axis=1)
    n_entities, size, width = series.shape
    if width == n_periods:
        products = series.transpose(2, 1, 0) @ series.transpose(2, 0, 1)
    else:
        pairs = (series[:, :, None] * series[:, None]).reshape(n_entities, -1, width)
        sums = block.sum_by_period(pairs, np.zeros(n_entities, np.int64), 1, n_periods)[0]
        products = sums.T.reshape(n_periods, size, size)
    return (), (products[:, :-1, :-1], products[:, :-1, -1], products[:, -1, -1])
