"""The steps of a study: the candidates, the pooled fit, and the test."""

from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

from groupedpanel.checks import check_count
from groupedpanel.data.formula.parse import parse_formula
from groupedpanel.errors import PanelError, WarningCause, cause_of, collecting_warnings, warn
from groupedpanel.groups.analysis.refit import candidate, counts_tried, pooled
from groupedpanel.groups.estimator import UnavailableInferenceError
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.fit_warnings import warnings_of
from groupedpanel.groups.methods import choose_estimator
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.results import GroupedResults
from groupedpanel.groups.study.findings import Findings
from groupedpanel.groups.study.results import Study
from groupedpanel.groups.testing.hypotheses import homogeneity
from groupedpanel.groups.testing.kinds import run_tests
from groupedpanel.groups.testing.paths import test_of_paths

# The default of ``n_groups`` in the accessor's `study`.
USUAL_COUNTS = range(1, 6)
# No search takes this many candidates, so an endless iterable need not be read any further.
_MOST_COUNTS_READ = 1000


def run_study(
    fit: Callable[..., GroupedResults], formula: str, n_groups: Any, options: Mapping[str, Any]
) -> Study:
    """`fit` is the accessor's method of that name, which takes the `options`."""
    with collecting_warnings() as messages:
        chosen = _choose(fit, formula, n_groups, options)._fit
        tested = chosen if chosen.n_groups > 1 else candidate(chosen, _fewest_to_compare(chosen))
        messages += warnings_of(tested)
        pvalue = _pvalue(tested)
    with collecting_warnings():  # The same rows and terms have given them.
        one_group = pooled(chosen.given).fit()
    if isinstance(n_groups, Integral):  # The caller asked for no choice beyond this number.
        messages = [text for text in messages if cause_of(text) != WarningCause.LARGEST_CANDIDATE]
    warnings = tuple(dict.fromkeys(messages))
    for message in warnings:
        warn(message)
    return Study(Findings(chosen, tested, one_group, pvalue, warnings))


def _choose(
    fit: Callable[..., GroupedResults], formula: str, n_groups: Any, options: Mapping[str, Any]
) -> GroupedResults:
    """The fit among the candidates, with bias-aware inference where the model allows it."""
    is_usual = isinstance(n_groups, range) and n_groups == USUAL_COUNTS
    if options.get("groups") is not None:
        return fit(formula, None if is_usual else n_groups, **options)
    estimator = choose_estimator(
        options.get("method", "pcr"), options.get("family", "gaussian"), options.get("factors", 0)
    )
    if "n_groups" in estimator.finder.takes_options:
        n_groups = _beside_one(n_groups)
    elif is_usual:
        n_groups = None
    if options.get("inference") is not None:
        return fit(formula, n_groups, **options)
    # Group-time effects that a search found can be tested only on a split.
    kind = "split" if "GroupTimeEffects" in parse_formula(formula).effects else "bias-aware"
    try:
        return fit(formula, n_groups, **{**options, "inference": kind})
    except UnavailableInferenceError:
        return fit(formula, n_groups, **options)


def _beside_one(n_groups: Any) -> Any:
    """The criterion must be free to choose one group, and the test needs more."""
    if (
        isinstance(n_groups, range)
        and n_groups.start == 1
        and n_groups.stop > 2
        and n_groups.step == 1
    ):
        return n_groups
    several = isinstance(n_groups, Iterable) and not isinstance(n_groups, str)
    given = islice(n_groups, _MOST_COUNTS_READ) if several else [n_groups]
    counts = {check_count("n_groups", count) for count in given}
    if max(counts, default=1) == 1:
        raise PanelError(
            "A study compares one group with several, so n_groups needs a number above 1. Leave it "
            "out, or use fit(formula, 1)."
        )
    return sorted({1, *counts})


def _fewest_to_compare(fit: Fit) -> int:
    """The smallest number of groups above one that the search found."""
    several = [count for count in counts_tried(fit) if count > 1]
    if not several:
        cause = (
            "groups= has one label"
            if fit.partition.supplied
            else "the search found no second group"
        )
        raise PanelError(f"There is nothing to compare, since {cause}. Use fit(formula, 1).")
    return several[0]


def _pvalue(fit: Fit) -> float:
    """With both slopes and time effects to compare, Bonferroni's rule joins the two tests."""
    has_group_time_effects = fit.observed.sample.design.group_time_effects
    tests = []
    if fit.observed.terms.n_grouped or not has_group_time_effects:
        tests += run_tests(fit, homogeneity(fit, None, by_term=False), TestOptions())
    if has_group_time_effects:
        tests.append(test_of_paths(fit)[1])
    smallest = min(test.pvalue for test in tests)
    return float(np.minimum(len(tests) * smallest, 1.0))
