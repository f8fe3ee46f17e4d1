"""The steps of a likelihood's fit for rows that stay in their Dask chunks.

Each gives what `models.likelihood` does in memory, from sums over the chunks.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core.alternation.steps import Observations
from groupedpanel.core.glm.likelihoods import POISSON
from groupedpanel.core.glm.stopping import FLAT
from groupedpanel.data import Design
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.groups.design.identification import unidentified_slopes
from groupedpanel.groups.design.interacted import Interacted
from groupedpanel.groups.design.parameters import Parameters, estimate
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.design.shared_part import time_effects_under_own_slopes
from groupedpanel.groups.models.base import Estimates
from groupedpanel.groups.models.glm.formulas import (
    log_likelihoods,
    outcome_of_bias,
    working_residuals,
)
from groupedpanel.groups.models.glm.newton_in_passes import (
    IndexAtMaximum,
    estimable_slopes,
    maximise_in_passes,
    not_perfect,
)
from groupedpanel.groups.models.glm.pieces import LinearIndex, Pieces, index_of_rows, row_weights

_POOLED = "pooled index"
_LATEST = "latest index"


def passes_save_memory(sample: Sample) -> bool:
    """Whether the T × T sums of time effects, and each entity's K × K, are less than the rows."""
    design = sample.design
    if design.time_effects and sample.n_periods > sample.n_entities:
        return False
    return len(design.names) < sample.n_periods - 1


def offset_range(sample: Sample) -> tuple[float, float]:
    """The least and the greatest offset, in memory or in chunks."""
    _, (extremes,) = sample.reduce_designs(_extreme_offsets)
    return min(extremes), max(extremes)


def _extreme_offsets(design: Design) -> Reduction:
    assert design.offset is not None
    return (), ([design.offset.min(), design.offset.max()],)


def pooled_maximum(family: int, observed: Regression) -> IndexAtMaximum:
    """That of one group, which several steps of a fit need."""
    if _POOLED not in observed.remembered:
        everyone = np.zeros(observed.sample.n_entities, np.int64)
        observed.remembered[_POOLED] = maximise_in_passes(family, observed, everyone)
    pooled: IndexAtMaximum = observed.remembered[_POOLED]
    return pooled


def maximum_of(
    family: int, observed: Regression, labels: Ints, least_gain: float = FLAT
) -> IndexAtMaximum:
    """That of given labels. To save passes, it sets out from the latest sound one."""
    if not labels.any():
        return pooled_maximum(family, observed)
    known = observed.remembered.get(_LATEST) or observed.remembered.get(_POOLED)
    start = None if known is None else known.index
    maximum = maximise_in_passes(family, observed, labels, start, least_gain)
    if maximum.converged and not maximum.any_perfect:
        observed.remembered[_LATEST] = maximum
    return maximum


def is_complete(family: int, interacted: Interacted) -> bool:
    """Whether every group can estimate every term. If not, it refuses, unless some may go."""
    partition = interacted.partition
    if partition.n_groups == 1 or not len(interacted.columns):
        return True
    observed = interacted.observed
    # Without time effects, the entities' own regressions settle it without a pass.
    has_moments = not observed.sample.design.time_effects
    if has_moments and not unidentified_slopes(observed, partition.labels).any():
        return True
    kept = estimable_slopes(family, interacted)
    if not kept.all():
        interacted.check_may_drop(kept)
    return bool(kept.all())


def infinite_slopes(family: int, interacted: Interacted, maximum: IndexAtMaximum) -> Bools:
    """(q,) The slopes that only the rows which are predicted perfectly could identify."""
    if not maximum.any_perfect or not len(interacted.columns):
        return np.zeros(len(interacted.columns), bool)
    return ~estimable_slopes(family, interacted, maximum)


def without_perfect_rows(family: int, observed: Regression) -> Sample:
    """The sample of the rows that the fit of one group does not predict perfectly."""
    pooled = pooled_maximum(family, observed)
    select = Pieces.of(observed).by_row(partial(not_perfect, family, pooled.unit), pooled.index)
    every_column = np.arange(observed.sample.design.regressors.shape[1])
    return replace(observed.sample, columns=every_column).keep_rows(select)


def held_fixed(family: int, observed: Regression, index: LinearIndex) -> LinearIndex:
    """The effects of an `index`, with the slopes of one group, from which a search measures."""
    pooled = pooled_maximum(family, observed).index
    return replace(index, labels=pooled.labels, slopes=pooled.slopes)


def first_shared_parts(family: int, observed: Regression) -> list[LinearIndex]:
    """That of one group after a Newton step toward each entity's own slopes, and before it."""
    pooled = pooled_maximum(family, observed).index
    working = Pieces.of(observed).working_sample(partial(_residuals, family), pooled)
    change = time_effects_under_own_slopes(working, observed.terms.n_grouped)
    return [replace(pooled, time_effects=pooled.time_effects + change), pooled]


def estimates_at(family: int, observed: Regression, index: LinearIndex) -> Estimates:
    """The working regression at a maximum, the likelihood there, and any bias."""
    pieces = Pieces.of(observed)
    design = observed.sample.design
    has_bias = family != POISSON and (design.entity_effects or design.time_effects)
    by_period = has_bias and design.time_effects
    _, (likelihood, sums) = pieces.reduce(partial(_summarise, family, by_period), index)

    def regress(function: Callable[..., tuple[Floats, Floats]]) -> Parameters:
        working = observed.on_rows(pieces.working_sample(function, index))
        return replace(estimate(working, index.labels), observed=observed)

    bias = None
    if has_bias:
        variances = sums[1] / sums[0] ** 2 if by_period else np.zeros(sums.shape[1])
        bias = regress(partial(_outcome_of_bias, family, variances)).values
    return Estimates(
        regress(partial(_working_outcome, family)),
        objective=-float(observed.sample.weight_scale * likelihood),
        index=pieces.by_row(index_of_rows, index),
        bias=bias,
    )


def _residuals(family: int, data: Observations, index: LinearIndex) -> tuple[Floats, Floats]:
    """The working residuals and weights."""
    residuals, information = working_residuals(family, data.outcome, index.at(data))
    return residuals, row_weights(data) * information


def _working_outcome(family: int, data: Observations, index: LinearIndex) -> tuple[Floats, Floats]:
    """The working outcome and weights."""
    values = index.at(data)
    residuals, information = working_residuals(family, data.outcome, values)
    known = data.known if len(data.known) else 0.0
    return values - known + residuals, row_weights(data) * information


def _summarise(family: int, by_period: bool, data: Observations, index: LinearIndex) -> Reduction:
    """The log-likelihood, and if asked each period's ``Σ w ω`` and ``Σ w² ω``, (2, T)."""
    weights = row_weights(data)
    sums = np.zeros((2, len(index.time_effects)))
    if by_period:
        working_weights = _residuals(family, data, index)[1]
        sums[0] = np.bincount(data.time, working_weights, sums.shape[1])
        sums[1] = np.bincount(data.time, weights * working_weights, sums.shape[1])
    return (), (weights @ log_likelihoods(family, data.outcome, index.at(data)), sums)


def _outcome_of_bias(
    family: int, period_variances: Floats, data: Observations, index: LinearIndex
) -> tuple[Floats, Floats]:
    """`outcome_of_bias`, and the working weights. The time effects have `period_variances` (T,)."""
    weights = _residuals(family, data, index)[1]
    variance = period_variances[data.time]
    if data.has_effects:
        totals = np.add.reduceat(weights, data.offsets[:-1])
        squares = np.add.reduceat(row_weights(data) * weights, data.offsets[:-1])
        variance += np.repeat(squares / totals**2, np.diff(data.offsets))
    return outcome_of_bias(family, index.at(data), variance), weights
