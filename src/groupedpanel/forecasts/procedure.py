"""Comparing two forecasts: which tests are run, and how their p-values are merged.

Notes
-----
docs/methods/forecasts.md defines each test. ``joint``, and the bias-aware and split forms of the
others, are this library's own.

Under Bonferroni's rule each test is run for every candidate number of groups, and its smallest
p-value is multiplied by their number. ``overall`` does not depend on the groups, and is left as it
is. The paper does not say which groups to report: these are the ones with the smallest p-value of
``homogeneity``. The tests of the comparison's `fit` make no such allowance.

The tests hold for whatever groups the search returns. So, unlike `kmeans`, a comparison does not
warn when the criterion takes the largest candidate or a single start finds the groups.

References
----------
Akgün, Pirotte, Urga and Yang (2025), equations 19, 20 and 22, and section 4.3 for Bonferroni's
rule; Vovk and Wang (2020) for the merging of p-values.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from groupedpanel.data.lazy.sample import Sample
from groupedpanel.errors import PanelError, warn
from groupedpanel.forecasts.differentials import Specification
from groupedpanel.forecasts.options import ComparisonOptions
from groupedpanel.forecasts.screening import leave_out, screen
from groupedpanel.forecasts.splitting import SplitError, fit_split
from groupedpanel.forecasts.wald import wald_test, zero_means
from groupedpanel.forecasts.warnings import isolated_outliers, too_few_periods
from groupedpanel.groups import (
    KMEANS,
    Fit,
    InferenceOptions,
    Partition,
    TestOptions,
    fit_labels,
    fit_partition,
    fit_sample,
    pairwise,
    read_groups,
    run_tests,
)
from groupedpanel.inference.hypotheses import Hypothesis
from groupedpanel.inference.merging import merge_pvalues
from groupedpanel.inference.wald import TestResult


@dataclass(frozen=True, eq=False)
class Comparison:
    """A finished comparison, in arrays.

    Attributes
    ----------
    fit : the groups' means of the series, series by series
    whole : the same for all entities as one group, over all periods
    names : (G,) the groups' labels: the caller's, or else their numbers
    outcomes : the tests, in the order in which they are shown
    n_tried : how many numbers of groups Bonferroni's rule allows for
    """

    specification: Specification
    fit: Fit
    whole: Fit
    names: pd.Index
    options: TestOptions
    outcomes: Mapping[str, TestResult]
    notes: tuple[str, ...]
    n_tried: int = 1

    @property
    def searched(self) -> bool:
        """Whether the groups were found by a search, and not given."""
        return not self.fit.partition.supplied


class _Tested(NamedTuple):
    """The groups of one search, their tests, and how many of their pairs could not be tested."""

    fit: Fit
    whole: Fit
    outcomes: dict[str, TestResult]
    n_refused: int


def compare_in_found_groups(
    sample: Sample, specification: Specification, options: ComparisonOptions
) -> Comparison:
    """Search for groups, and run the tests that allow for that, and those that do not."""
    sample, notes = screen(sample, needs_variance=options.covariance.sigma is None)
    search = options.search
    searches = [search]
    if options.bonferroni:
        searches = [replace(search, candidates=(count,)) for count in search.candidates]
    tests = replace(options.tests, budget=options.tests.budget / len(searches))
    tried = [
        _find_and_test(sample, specification, replace(options, search=one, tests=tests))
        for one in searches
    ]
    fit, whole, outcomes, n_refused = min(tried, key=_strength)
    if len(tried) > 1:
        merged = {name: _merge([one.outcomes[name] for one in tried], -np.inf) for name in outcomes}
        outcomes = merged | {"overall": outcomes["overall"]}

    if n_refused:
        notes.append(
            f"{n_refused} pair(s) of groups cannot be tested, and count as a p-value of 1."
        )
    notes += _report_refusals(outcomes)
    notes += too_few_periods(whole if fit.inference != "split" else fit, specification.horizon)
    notes += [] if specification.scaled else isolated_outliers(fit)
    names = pd.RangeIndex(fit.n_groups)
    return Comparison(
        specification, fit, whole, names, options.tests, outcomes, tuple(notes), len(tried)
    )


def _find_and_test(
    sample: Sample, specification: Specification, options: ComparisonOptions
) -> _Tested:
    fit, whole = _find_groups(sample, specification, options)
    overall = wald_test(whole)
    nulls = list(pairwise(fit, None).values()) if fit.n_groups > 1 else []
    joint, *pairs = selective_tests(fit, [zero_means(fit), *nulls], options.tests)
    outcomes = {
        "overall": overall,
        "homogeneity": _merge(pairs, options.order),
        "clustered": _merge([overall, *pairs], options.order),
        "joint": joint,
    }
    if options.split is not None:
        try:
            late = fit if fit.inference == "split" else fit_split(sample, specification, options)
            outcomes["split_sample"] = wald_test(late)
        except SplitError as error:
            outcomes["split_sample"] = TestResult(refusal=str(error))
    outcomes["naive"] = wald_test(fit)
    n_refused = sum(pair.refusal is not None for pair in pairs)
    return _Tested(fit, whole, outcomes, n_refused if n_refused < len(pairs) else 0)


def _find_groups(
    sample: Sample, specification: Specification, options: ComparisonOptions
) -> tuple[Fit, Fit]:
    """The fit of the groups, and that of all entities together."""
    search = options.search
    covariance = options.covariance
    kind = options.tests.inference
    if kind != "split":
        fit = fit_sample(sample, KMEANS, search, covariance, inference=InferenceOptions(kind))
        return fit, _as_one_group(fit)
    try:
        fit = fit_split(sample, specification, options, required=True)
    except SplitError as error:
        raise PanelError(
            f"inference='split' cannot be used: {error}, or use inference='conditional'."
        ) from error
    return fit, fit_labels(sample, KMEANS, np.zeros(sample.n_entities, np.int64), covariance)


def _strength(tested: _Tested) -> float:
    """The smaller, the stronger the evidence. Pairs decide it, since overall is the same in all."""
    return float(np.nan_to_num(tested.outcomes["homogeneity"].pvalue, nan=np.inf))


def compare_in_given_groups(
    groups: Any, sample: Sample, specification: Specification, options: ComparisonOptions
) -> Comparison:
    """Run the tests for the caller's own groups."""
    covariance = options.covariance
    tests = options.tests
    codes, names = read_groups(sample, groups)
    unlabelled = codes[sample.axes.kept_entities] < 0
    sample = leave_out(sample, unlabelled, "groups gives them no label")
    sample, notes = screen(sample, needs_variance=covariance.sigma is None)
    present, labels = np.unique(codes[sample.axes.kept_entities], return_inverse=True)
    fit = fit_labels(sample, KMEANS, labels, covariance)
    whole = _as_one_group(fit)
    fit = replace(fit, inference=tests.inference or "known")
    (known,) = selective_tests(fit, [zero_means(fit)], tests)
    outcomes = {"overall": wald_test(whole), "known": known}
    notes += _report_refusals(outcomes)
    notes += too_few_periods(whole, specification.horizon)
    return Comparison(specification, fit, whole, names[present], tests, outcomes, tuple(notes))


def selective_tests(
    fit: Fit, hypotheses: Sequence[Hypothesis], options: TestOptions
) -> list[TestResult]:
    """Test each hypothesis that the covariance allows, within one budget."""
    outcomes = [wald_test(fit, hypothesis) for hypothesis in hypotheses]
    if fit.inference in ("known", "split"):
        return outcomes
    testable = [index for index, outcome in enumerate(outcomes) if outcome.refusal is None]
    results = run_tests(fit, [hypotheses[index] for index in testable], options)
    for index, result in zip(testable, results, strict=True):
        outcomes[index] = outcomes[index]._replace(pvalue=result.pvalue, exact=result.exact)
    return outcomes


def _as_one_group(fit: Fit) -> Fit:
    if fit.n_groups == 1:
        return fit
    everyone = Partition(np.zeros_like(fit.labels))
    return fit_partition(fit.regression, KMEANS, everyone, fit.covariance.options)


def _merge(parts: Sequence[TestResult], order: float) -> TestResult:
    """Merge p-values. A part that cannot be tested is no evidence, and neither is no part."""
    if not parts:
        return TestResult(pvalue=1.0)
    if all(part.refusal for part in parts):
        return TestResult(refusal=parts[0].refusal)
    pvalues = [1.0 if part.refusal else part.pvalue for part in parts]
    exact = all(part.exact for part in parts)
    return TestResult(pvalue=merge_pvalues(pvalues, order), exact=exact)


def _report_refusals(outcomes: Mapping[str, TestResult]) -> list[str]:
    """Refuse a comparison without any p-value, and warn once of those that are missing."""
    refused: dict[str, list[str]] = {}
    for name, outcome in outcomes.items():
        if outcome.refusal:
            refused.setdefault(outcome.refusal, []).append(name)
    if all(np.isnan(found.pvalue) or name == "homogeneity" for name, found in outcomes.items()):
        raise PanelError(f"No test can be made: {next(iter(refused))}.")
    notes = [f"No p-value for {' or '.join(names)}: {why}." for why, names in refused.items()]
    if notes:
        warn(" ".join(notes))
    return notes
