"""Selective tests on a fit: from a hypothesis to a line, and from the line to a p-value.

Notes
-----
Given that the search returned the observed partition, the statistic has its usual null
distribution, truncated to the values at which the search would do so. docs/methods/groups.md has
the formulas, under "The test". `perturb` finds the line of data sets, `Line` finds the truncation
set on it, and `TruncationBounds` turns that into a p-value.

The papers condition on every step of the search, as ``conditioning="path"`` does. Conditioning on
the result alone, over all starts and candidates, is this library's own extension.

References
----------
Akgün and Okui (2025), Theorems 1 and 2; Wan, Sun and Xu (2025), Theorem 3.1; Chen and Witten
(2023), for k-means.
"""

import threading
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.errors import PanelError, warn
from groupedpanel.groups.covariance.covariance import NO_COVARIANCE
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.testing.line import Line
from groupedpanel.groups.testing.perturbation import Perturbation, perturb
from groupedpanel.inference.hypotheses import Hypothesis
from groupedpanel.inference.truncation import intervals
from groupedpanel.inference.truncation.bounds import TruncationBounds
from groupedpanel.inference.wald import TestResult
from groupedpanel.runtime import stoppable_map

# A budget of one, in the core's units of work: roughly fifteen seconds of one core.
_UNIT_OF_BUDGET = 1.2e10
# Below this many entities times starts, threads cost more than they save.
_WORTH_THREADS = 5_000


class _Explored(NamedTuple):
    """What a fit remembers of one hypothesis, so that no part of its set is worked out twice.

    Attributes
    ----------
    inside, unknown : the parts of the line that are in the set, and those not yet explored
    results : the test, by the level of its interval; the level None has no interval
    allowance : the work that the test was allowed
    """

    inside: Floats
    unknown: Floats
    results: dict[float | None, TestResult]
    allowance: float


def _key(kind: str, null: Hypothesis, options: TestOptions) -> tuple[object, ...]:
    matrix = np.asarray(null.matrix, float)
    value = np.asarray(null.value, float) + 0.0  # Adding zero turns -0.0 into 0.0.
    return kind, matrix.tobytes(), value.tobytes(), replace(options, inference=None)


def run_tests(
    fit: Fit, hypotheses: Sequence[Hypothesis], options: TestOptions, level: float | None = None
) -> list[TestResult]:
    """Test each hypothesis, and with a `level` invert the test too. They share the budget."""
    _check_testable(fit, options)
    allowance = options.budget * _UNIT_OF_BUDGET / max(len(hypotheses), 1)
    searches = fit.partition.history.searches.values() if fit.partition.history else ()
    n_starts = sum(len(search.initial_centres) for search in searches)
    worth_threads = fit.regression.sample.n_entities * n_starts >= _WORTH_THREADS
    keys = [_key("test", null, options) for null in hypotheses]
    tasks = [(null, fit.remembered.get(key)) for null, key in zip(hypotheses, keys, strict=True)]
    explored = stoppable_map(
        partial(_run_test, fit, options, allowance, level),
        tasks,
        n_jobs=fit.n_jobs if worth_threads else 1,
        progress=fit.progress,
        label="Selective tests",
    )
    fit.remembered.update(zip(keys, explored, strict=True))
    results = [one.results[level] for one in explored]
    _warn_of_inexact(results, options)
    return results


def _warn_of_inexact(results: Sequence[TestResult], options: TestOptions) -> None:
    if tied := sum(result.tied for result in results):
        warn(
            f"In {tied} of {len(results)} test(s) an exact tie decided the groups, as with "
            "coarsely rounded data. Such a test has no information, and its p-value is given as 1. "
            "Use inference='bias-aware', more precise data, or another number of groups."
        )
    if inexact := sum(not (result.exact or result.tied) for result in results):
        warn(
            f"The work budget ran out in {inexact} of {len(results)} test(s). Their p-values are "
            f"upper bounds, and so valid but cautious. Raise budget (now {options.budget:g}) or "
            "lower n_init for exact ones, or use inference='bias-aware', which needs no budget."
        )


def whole_set(fit: Fit, hypothesis: Hypothesis, options: TestOptions) -> Floats:
    """The whole truncation set, on the scale of the statistic's root."""
    if fit.estimator.half_panel_corrected:
        reason = fit.estimator.why_not("conditional", supplied=False)
        raise PanelError(f"A truncation set belongs to conditional inference, and {reason}.")
    _check_testable(fit, options)
    key = _key("set", hypothesis, options)
    if key not in fit.remembered:
        fit.remembered[key] = _explore_whole_set(fit, hypothesis, options)
    return np.array(fit.remembered[key])


def _explore_whole_set(fit: Fit, hypothesis: Hypothesis, options: TestOptions) -> Floats:
    perturbation = perturb(fit, hypothesis, options)
    statistic, side, _, distribution = perturbation
    allowance = options.budget * _UNIT_OF_BUDGET
    horizon = distribution.horizon(statistic)
    line = _line(fit, perturbation, allowance, threading.Event())
    bounds = _bound_set(line, perturbation, options)
    reach = np.sort([-side * statistic, side * horizon])
    bounds.cover(reach[None])
    if bounds.exhausted:
        raise PanelError(
            f"The work budget ran out before the whole set was known. Raise budget (now "
            f"{options.budget:g}). The tests need only a part of the set, and cost less; with "
            "inference='bias-aware' they need none of it."
        )
    offsets = intervals.clip(bounds.inside, *reach)
    offsets = np.where(np.abs(offsets) >= horizon, np.copysign(np.inf, offsets), offsets)
    return statistic + side * offsets[::side, ::side]


def _line(
    fit: Fit, perturbation: Perturbation, allowance: float, stop: threading.Event
) -> Line | None:
    """The line of data sets, or None if nothing on it could change the groups."""
    if not fit.partition.data_driven or not perturbation.direction.any():
        return None
    return Line(fit, perturbation.direction, allowance, stop)


def _bound_set(
    line: Line | None, perturbation: Perturbation, options: TestOptions
) -> TruncationBounds:
    """What is known of the truncation set before any exploring."""
    horizon = perturbation.distribution.horizon(perturbation.statistic)
    everything = np.array([[-horizon, horizon]])
    if line is None:
        return TruncationBounds(everything, None)
    if options.conditioning == "path":
        return TruncationBounds(line.path(horizon), None)
    return TruncationBounds(intervals.intersect(line.fixed_points(), everything), line.explore)


def _run_test(
    fit: Fit,
    options: TestOptions,
    allowance: float,
    level: float | None,
    task: tuple[Hypothesis, _Explored | None],
    stop: threading.Event,
) -> _Explored:
    """Test one hypothesis, going on from what is known of its set."""
    hypothesis, known = task
    if known is not None and known.allowance != allowance:
        # A result that a budget cut short is not the one that another budget gives.
        complete = all(result.exact for result in known.results.values())
        known = known if complete else None
    if known is not None and level in known.results:
        return known
    perturbation = perturb(fit, hypothesis, options)
    line = _line(fit, perturbation, allowance, stop)
    bounds = _bound_set(line, perturbation, options)
    results = {}
    if known is not None:
        bounds.inside = known.inside
        bounds.unknown = known.unknown
        results = dict(known.results)
    if None not in results:
        results[None] = _test(perturbation, bounds)
    if level is not None:
        results[level] = _with_interval(results[None], fit, hypothesis, level, perturbation, bounds)
    return _Explored(bounds.inside, bounds.unknown, results, allowance)


def _test(perturbation: Perturbation, bounds: TruncationBounds) -> TestResult:
    """The selective p-value, beside the naive one."""
    statistic, side, _, distribution = perturbation
    pvalue, exact = bounds.test(distribution, statistic, side)
    naive = distribution.naive_pvalue(statistic)
    result = TestResult(statistic**2, distribution.df, pvalue, naive, exact)
    if bounds.ends_at_data(side, distribution.unit):
        # The p-value would be 0 or not according to how the tie was broken.
        return result._replace(pvalue=1.0, exact=False, low=-np.inf, high=np.inf, tied=True)
    return result


def _with_interval(
    test: TestResult,
    fit: Fit,
    hypothesis: Hypothesis,
    level: float,
    perturbation: Perturbation,
    bounds: TruncationBounds,
) -> TestResult:
    """Invert the test of one restriction."""
    if test.tied:
        return test
    row = hypothesis.matrix[0]
    estimate = row @ fit.parameters.values
    standard_error = np.sqrt(row @ fit.covariance.matrix @ row)
    down, low_exact = bounds.limit(perturbation.distribution, 1 - level, 1)
    up, high_exact = bounds.limit(perturbation.distribution, 1 - level, -1)
    exact = test.exact and low_exact and high_exact
    low = estimate - down * standard_error
    high = estimate + up * standard_error
    return test._replace(exact=exact, low=low, high=high)


def _check_testable(fit: Fit, options: TestOptions) -> None:
    if fit.covariance.of_moments is None:
        raise PanelError(NO_COVARIANCE)
    if fit.covariance.selective_warning and fit.n_groups > 1:
        warn(fit.covariance.selective_warning)
