"""Selective tests on a fit: from a hypothesis to a line, and from the line to a p-value."""

import threading
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.errors import PanelError, warn
from groupedpanel.groups.covariance.choice import NO_COVARIANCE
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.testing.line import Line
from groupedpanel.inference.hypotheses import Hypothesis
from groupedpanel.inference.truncation import intervals
from groupedpanel.inference.truncation.bounds import TruncationBounds
from groupedpanel.inference.truncation.null_distribution import NullDistribution
from groupedpanel.inference.wald import TestResult, solve_covariance, wald_statistic
from groupedpanel.runtime import spread_stoppable

# A budget of one, in the core's units of work: roughly fifteen seconds of one core.
_UNIT_OF_BUDGET = 1.2e10
# Below this many entities times starts, threads cost more than they save.
_WORTH_THREADS = 5_000
# The work of a test outside the core: a fixed part, and a part for each entity, group and moment.
_WORK_TO_INVERT, _WORK_TO_SET_UP = 1.2e7, 300


class Perturbation(NamedTuple):
    """The moments ``r_i + t * direction[i]`` give the statistic ``statistic + side * t``."""

    statistic: float
    side: int
    direction: Floats
    distribution: NullDistribution


def run_tests(
    fit: Fit, hypotheses: Sequence[Hypothesis], options: TestOptions, level: float | None = None
) -> list[TestResult]:
    """Test each hypothesis, and with a `level` invert the test too. They share the budget."""
    _check_testable(fit, options)
    allowance = options.budget * _UNIT_OF_BUDGET / max(len(hypotheses), 1)
    searches = fit.partition.history.searches.values() if fit.partition.history else ()
    size = fit.model.sample.n_entities * sum(len(found.initial_centres) for found in searches)
    results = spread_stoppable(
        partial(_run_test, fit, options, allowance, level),
        hypotheses,
        n_jobs=fit.n_jobs if size >= _WORTH_THREADS else 1,
        progress=fit.progress,
        label="Selective tests",
    )
    _warn_of_inexact(results, options)
    return results


def run_if_quick(
    fit: Fit, requests: Sequence[tuple[Hypothesis, float | None]], budget: float
) -> list[TestResult] | None:
    """Run tests, each with its level, in turn. Give up as soon as they overrun their `budget`."""
    options, n_groups = TestOptions(), sum(fit.partition.selection) or fit.n_groups
    size = fit.model.sample.n_entities * fit.model.moments.n_coefficients * n_groups
    overhead = len(requests) * (_WORK_TO_INVERT + _WORK_TO_SET_UP * size)
    remaining, results = budget * _UNIT_OF_BUDGET - overhead, []
    for hypothesis, level in requests:
        if remaining <= 0:
            return None
        perturbation = perturb(fit, hypothesis, options)
        line = _line(fit, perturbation, remaining, threading.Event())
        result = _test_on_line(fit, options, level, hypothesis, perturbation, line)
        if not (result.exact or result.tied):
            return None
        remaining -= 0 if line is None else line.work
        results.append(result)
    _check_testable(fit, options)
    _warn_of_inexact(results, options)
    return results


def _warn_of_inexact(results: Sequence[TestResult], options: TestOptions) -> None:
    if tied := sum(result.tied for result in results):
        warn(
            f"In {tied} of {len(results)} test(s) an exact tie decided the groups, as with "
            "coarsely rounded data. Such a test has no information, and its p-value is given as 1. "
            "Use inference='bias-aware', more precise data, or another number of groups."
        )
    if rough := sum(not (result.exact or result.tied) for result in results):
        warn(
            f"The work budget ran out in {rough} of {len(results)} test(s). Their p-values are "
            f"upper bounds, and so valid but cautious. Raise budget (now {options.budget:g}) or "
            "lower n_init for exact ones, or use inference='bias-aware', which needs no budget."
        )


def whole_set(fit: Fit, hypothesis: Hypothesis, options: TestOptions) -> Floats:
    """The whole truncation set, on the scale of the statistic's root."""
    if fit.estimator.jackknifed:
        reason = fit.estimator.why_not("conditional", supplied=False)
        raise PanelError(f"A truncation set belongs to conditional inference, and {reason}.")
    _check_testable(fit, options)
    perturbation = perturb(fit, hypothesis, options)
    statistic, side, _, distribution = perturbation
    allowance, horizon = options.budget * _UNIT_OF_BUDGET, distribution.horizon(statistic)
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
    found = intervals.clip(bounds.inside, *reach)
    found = np.where(np.abs(found) >= horizon, np.copysign(np.inf, found), found)
    return statistic + side * found[::side, ::side]


def perturb(fit: Fit, hypothesis: Hypothesis, options: TestOptions) -> Perturbation:
    """Compute the statistic, and the direction in which the data move to change it alone."""
    model, parameters, covariance = fit.model, fit.parameters, fit.covariance
    matrix, df = hypothesis.matrix, len(hypothesis.matrix)
    covariance.check_restrictions(df)
    n_cosines = covariance.n_cosines if options.small_sample else None
    difference = matrix @ parameters.values - hypothesis.value
    variance, weights = matrix @ covariance.matrix @ matrix.T, parameters.weights(matrix)
    statistic = float(np.sqrt(wald_statistic(variance, difference)))
    if options.statistic == "norm":
        return _perturb_norm(fit, difference, variance, weights, n_cosines)

    # One restriction has the same line for every null value, which is what intervals need.
    side = -1 if df == 1 and difference[0] < 0 else 1
    along_first = variance[0] / np.sqrt(variance[0, 0])
    step = difference / statistic if df > 1 and statistic > 0 else along_first
    by_default = covariance.kind in ("envelope", "ewc", "unit-ar1") and not (
        covariance.kind == "ewc" and model.sample.design.group_time_effects
    )
    if options.direction == "estimated" or (options.direction == "auto" and by_default):
        assert covariance.of_moments is not None
        crossed = covariance.of_moments.apply(weights)
    else:
        crossed = _spherical(fit, weights)
    total = np.tensordot(weights, crossed, ((0, 1), (0, 1)))
    moved = crossed[:, : model.moments.targets.shape[1]] @ solve_covariance(total, step)[:, None]
    direction = model.moments.level(moved)[:, :, 0]
    return Perturbation(statistic, side, direction, NullDistribution(df, n_cosines))


def _spherical(fit: Fit, weights: Floats) -> Floats:
    """The covariance of the moments with the contrast, if the errors were white noise."""
    if not fit.model.rule.own_estimates:
        return weights
    factors, crossed = fit.model.regressions.factors, weights.copy()
    half = np.linalg.solve(factors.transpose(0, 2, 1), weights[:, : factors.shape[1]])
    crossed[:, : factors.shape[1]] = np.linalg.solve(factors, half)
    return crossed


def _perturb_norm(
    fit: Fit, difference: Floats, variance: Floats, weights: Floats, n_cosines: int | None
) -> Perturbation:
    """Wan et al.'s test: the length of the entities' own estimates, projected on the contrast."""
    from groupedpanel.inference.truncation.weighted_chi import WeightedChi

    model, size = fit.model, fit.model.moments.targets.shape[1]
    if model.moments.timed or (model.regressions.ranks < model.regressions.factors.shape[1]).any():
        raise PanelError(
            "statistic='norm' needs every entity's own coefficients, which time effects or a lack "
            "of variation rule out here. Use statistic='wald'."
        )
    # The moments are these matrices times the own estimates.
    factors = np.ones((1, 1, 1)) if model.rule.own_estimates else model.regressions.factors
    factors = factors * np.eye(size) if factors.shape[1] < size else factors
    spanning = factors.transpose(0, 2, 1) @ weights[:, :size]
    gram = np.tensordot(spanning, spanning, ((0, 1), (0, 1)))
    coordinates = solve_covariance(gram, difference)
    statistic = float(np.sqrt(difference @ coordinates))
    direction = factors @ spanning @ (coordinates / max(statistic, 1e-300))
    root = np.linalg.cholesky(gram)
    eigenvalues = np.linalg.eigvalsh(np.linalg.solve(root, np.linalg.solve(root, variance).T))
    law = WeightedChi(np.maximum(eigenvalues, 1e-16 * eigenvalues[-1]))
    return Perturbation(statistic, 1, direction, NullDistribution(len(difference), n_cosines, law))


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
    hypothesis: Hypothesis,
    stop: threading.Event,
) -> TestResult:
    perturbation = perturb(fit, hypothesis, options)
    line = _line(fit, perturbation, allowance, stop)
    return _test_on_line(fit, options, level, hypothesis, perturbation, line)


def _test_on_line(
    fit: Fit,
    options: TestOptions,
    level: float | None,
    hypothesis: Hypothesis,
    perturbation: Perturbation,
    line: Line | None,
) -> TestResult:
    statistic, side, _, distribution = perturbation
    bounds = _bound_set(line, perturbation, options)
    pvalue, exact = bounds.test(distribution, statistic, side)
    naive = distribution.naive_pvalue(statistic)
    result = TestResult(statistic**2, distribution.df, pvalue, naive, exact)
    if bounds.ends_at_data(side, distribution.unit):
        # The p-value would be 0 or not according to how the tie was broken.
        return result._replace(pvalue=1.0, exact=False, low=-np.inf, high=np.inf, tied=True)
    if level is None:
        return result
    row = hypothesis.matrix[0]
    estimate, error = row @ fit.parameters.values, np.sqrt(row @ fit.covariance.matrix @ row)
    down, low_exact = bounds.limit(distribution, 1 - level, 1)
    up, high_exact = bounds.limit(distribution, 1 - level, -1)
    exact = exact and low_exact and high_exact
    return result._replace(exact=exact, low=estimate - down * error, high=estimate + up * error)


def _check_testable(fit: Fit, options: TestOptions) -> None:
    if fit.covariance.of_moments is None:
        raise PanelError(NO_COVARIANCE)
    if fit.covariance.caveat and fit.n_groups > 1:
        warn(fit.covariance.caveat)
