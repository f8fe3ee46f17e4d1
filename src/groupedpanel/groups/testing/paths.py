"""Inference on group-time effects: bands, and the test that the groups share one path.

Combinations of the effects become the parameters of a fit of their own, which the usual tests then
serve. Their covariance is the jackknife over entities, so errors may persist in any way.

Notes
-----
A group's *path* is its time effects over all the periods. The test is this library's own:
docs/methods/study.md has it, under "Paths".
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats
from groupedpanel.errors import PanelError, warn
from groupedpanel.groups.covariance.jackknife import jackknife_covariance
from groupedpanel.groups.covariance.layouts.by_rows import RowWeights
from groupedpanel.groups.covariance.options import CovarianceOptions
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.testing.kinds import is_ordinary
from groupedpanel.groups.testing.ordinary import run_tests
from groupedpanel.groups.testing.split.carry_over import carry_over
from groupedpanel.inference.hypotheses import Hypothesis
from groupedpanel.inference.wald import TestResult

# The covariance of q contrasts needs several times q entities in the smallest group.
_ENTITIES_PER_CONTRAST = 3
# The jackknife takes memory in the square of the number of contrasts.
_MOST_CONTRASTS = 30


def refusal_of_paths(fit: Fit) -> str | None:
    """Why this fit's paths have no inference, and what to do."""
    if not fit.observed.sample.design.group_time_effects:
        return "This fit has no paths. Add GroupTimeEffects to the formula."
    if fit.parameters.is_interacted or fit.uncorrected is not None:
        return "Paths have no inference beside dropped terms or bias_correction. Fit without them."
    # The bias bound leans on a model of the errors, whose persistence a search for paths hides.
    if fit.partition.data_driven and fit.n_groups > 1:
        return (
            "Paths that were found on the same periods have no honest test or bands. Fit again "
            "with inference='split', or pass labels of your own as groups=."
        )
    if not is_ordinary(fit, fit.inference) and fit.n_groups > 1:
        return "Paths have no bias-aware test or bands. Fit again with inference='split'."
    return None


def test_of_paths(fit: Fit) -> tuple[str, TestResult]:
    """Test that all groups share their path, in the periods that they all have.

    Where the periods are too many for the entities, the paths are compared in their slowest
    cosines, which hold most of a lasting difference.
    """
    _check(fit)
    if fit.n_groups == 1:
        raise PanelError("This fit has one group, so there are no paths to compare.")
    shared = np.flatnonzero(fit.parameters.periods_seen.all(axis=0))
    # Cosine 0 is the level, which entity effects absorb.
    slowest = int(fit.observed.sample.design.entity_effects)
    n_available = len(shared) - slowest
    if n_available <= 0:
        raise PanelError(
            "The groups share too few periods to compare their paths. Use fewer groups."
        )
    by_entities = fit.parameters.sizes.min() // _ENTITIES_PER_CONTRAST
    by_memory = _MOST_CONTRASTS // (fit.n_groups - 1)
    count = int(np.clip(min(by_entities, by_memory), 1, n_available))

    basis = np.zeros((count, fit.observed.sample.n_periods))
    places = (np.arange(len(shared)) + 0.5) / len(shared)
    basis[:, shared] = np.cos(np.pi * np.outer(np.arange(slowest, slowest + count), places))
    differences = np.eye(fit.n_groups)[1:] - np.eye(fit.n_groups)[0]
    weights = np.einsum("dg,bt->dbgt", differences, basis).reshape(-1, fit.n_groups, basis.shape[1])
    null = Hypothesis("", np.eye(len(weights)), np.zeros(len(weights)))
    label = "all groups share their path"
    if count < n_available:
        label += f" (its {count} slowest cosines)" if count > 1 else " (its slowest cosine)"
    return label, run_tests(_fit_of(fit, weights), [null], TestOptions())[0]


def path_bands(fit: Fit, level: float, time_effects: Floats) -> pd.DataFrame:
    """A row for each group and period of the `time_effects` (T, G), with a pointwise interval."""
    _check(fit)
    seen = fit.parameters.periods_seen
    groups, periods = np.nonzero(seen)
    margins = np.full((len(groups), 3), np.nan)
    for first in range(0, len(groups), _MOST_CONTRASTS):
        cells = slice(first, first + _MOST_CONTRASTS)
        places = np.arange(len(groups[cells]))
        weights = np.zeros((len(places), *seen.shape))
        if fit.observed.sample.design.entity_effects:  # Each path is measured from its own mean.
            own = seen[groups[cells]]
            weights[places, groups[cells]] = -1.0 * own / own.sum(axis=1, keepdims=True)
        weights[places, groups[cells], periods[cells]] += 1.0
        part = _fit_of(fit, weights)
        standard_errors = np.sqrt(np.diag(part.covariance.matrix))
        testable = np.flatnonzero(standard_errors > 0)
        nulls = [Hypothesis("", np.eye(len(places))[[place]], np.zeros(1)) for place in testable]
        for place, test in zip(testable, run_tests(part, nulls, TestOptions(), level), strict=True):
            value = part.parameters.values[place]
            margins[first + place] = standard_errors[place], test.low - value, test.high - value
    estimates = time_effects[periods, groups]
    return pd.DataFrame(
        {
            "group": fit.group_names[groups],
            "time": fit.observed.sample.axes.periods[periods],
            "estimate": estimates,
            "std_error": margins[:, 0],
            "conf_low": estimates + margins[:, 1],
            "conf_high": estimates + margins[:, 2],
        }
    )


def _check(fit: Fit) -> None:
    """Refuse a fit whose paths have no inference, and warn where it may over-reject."""
    if refusal := refusal_of_paths(fit):
        raise PanelError(refusal)
    if fit.inference == "split" and fit.n_groups > 1 and carry_over(fit).drifts:
        warn(
            "The entities keep trends of their own, within the groups too. The groups' paths then "
            "differ because the search sorts those trends, so tests may over-reject. Take diff() "
            "of both sides and keep EntityEffects, which compares paths net of each entity's trend."
        )
    if fit.covariance.options.clusters is not None:
        warn(
            "Inference on paths takes the entities as independent, and ignores clusters=. To allow "
            "for those, average the data within each cluster first."
        )


def _fit_of(fit: Fit, weights: Floats) -> Fit:
    """The fit whose parameters are sums of the group-time effects with `weights` (q, G, T)."""
    regression = fit.regression
    moments = regression.moments
    terms = regression.terms
    original = fit.parameters
    count = len(weights)
    right = np.zeros((fit.n_groups, moments.n_coefficients, count))
    right[:, moments.period_at] = weights.transpose(1, 2, 0)
    influence = moments.solve(fit.labels, right)
    on_mean = np.zeros(count)
    on_slopes = np.zeros((fit.n_groups, len(terms.slopes), count))
    if terms.constant is not None:  # A reported constant is no part of the paths.
        anchor = np.flatnonzero(original.columns == terms.anchor)[0]
        totals = weights.sum(axis=(1, 2)) / terms.constant[terms.anchor]
        influence -= original.influence[:, :, anchor, None] * totals
        on_slopes -= original.on_slopes[:, :, anchor, None] * totals
        on_mean -= original.on_mean[anchor] * totals
    parameters = replace(
        original,
        names=("",) * count,
        columns=np.zeros(count, np.int64),
        groups=np.zeros(count, np.int64),
        values=np.tensordot(original.centres + regression.pooled, right, 2),
        influence=influence,
        on_slopes=on_slopes,
        on_mean=on_mean,
    )
    covariance = jackknife_covariance(parameters, CovarianceOptions("jackknife"), None)
    estimates = replace(fit.estimates, bias=_carried_bias(fit, parameters))
    return replace(fit, parameters=parameters, covariance=covariance, estimates=estimates)


def _carried_bias(fit: Fit, parameters: Parameters) -> Floats | None:
    """(q,) The bias of a split if there are no groups. The tests allow for any share of it."""
    if fit.inference != "split" or fit.n_groups == 1:
        return None
    weights = RowWeights.of(parameters)
    sums = carry_over(fit).sums
    bias = np.einsum("gqt,gt->q", weights.time_effects, sums.by_period)
    bias += np.einsum("gqk,gk->q", weights.slopes, sums.with_regressors)
    return np.asarray(bias + weights.on_mean * sums.total)
