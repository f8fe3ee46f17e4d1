"""Bias-aware tests and intervals: the ordinary ones, moved by the most that the labels can bias.

Notes
-----
The method is this library's own. docs/methods/bias-aware.md has the interval and the test, and
docs/methods/study.md the rule after whitening.

References
----------
Berk et al. (2013), for guarding against every selection; Armstrong and Kolesár (2018), for widening
an interval by a bound on the bias.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.errors import PanelError
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.testing import ordinary
from groupedpanel.groups.testing.hypotheses import homogeneity
from groupedpanel.groups.testing.search_bias import SearchBias
from groupedpanel.inference.hypotheses import Hypothesis
from groupedpanel.inference.wald import TestResult, solve_covariance


def run_tests(
    fit: Fit, hypotheses: Sequence[Hypothesis], options: TestOptions, level: float | None = None
) -> list[TestResult]:
    """Test each hypothesis, and with a `level` give the interval of its one restriction too."""
    naive = ordinary.run_tests(fit, hypotheses, options, level)
    if fit.n_groups == 1:
        return naive
    allow_for = partial(_allow_for_bias, fit, small_sample=options.small_sample)
    usual_bias = SearchBias(fit.uncorrected or fit, fit.errors)
    usual = list(map(partial(allow_for, usual_bias), hypotheses, naive))
    if fit.whitening is None or fit.partition.supplied:
        return usual

    # Whitening leaves errors with heavier tails. Outliers then make groups that seem to lie apart,
    # with few entities near the boundary. So that count serves only once the bound under which
    # every entity can move has rejected equal coefficients.
    widest_bias = SearchBias(fit.uncorrected or fit, fit.errors, everyone_moves=True)
    homogeneity_pvalue = _homogeneity_pvalue(fit, widest_bias, options)
    groups_shown = level is not None and homogeneity_pvalue <= 1 - level
    widest = map(partial(allow_for, widest_bias), hypotheses, naive)
    results = []
    for narrow, wide in zip(usual, widest, strict=True):
        pvalue = min(wide.pvalue, max(narrow.pvalue, homogeneity_pvalue))
        results.append((narrow if groups_shown else wide)._replace(pvalue=pvalue))
    return results


def _homogeneity_pvalue(fit: Fit, bias: SearchBias, options: TestOptions) -> float:
    """The p-value that all groups share their coefficients, or one if that cannot be tested."""
    try:
        (null,) = homogeneity(fit, None, by_term=False)
        (naive,) = ordinary.run_tests(fit, [null], options)
        return _allow_for_bias(fit, bias, null, naive, options.small_sample).pvalue
    except PanelError:
        return 1.0


def _bounds(fit: Fit, bias: SearchBias, contrast: Floats) -> tuple[float, float]:
    """The bounds b₋ and b₊ on the bias of a `contrast` (p,).

    The half-panel jackknife magnifies each entity's noise, and so what a relabelling can make of
    it. The bounds then grow as the standard error does.
    """
    down, up = bias.bounds(contrast)
    if fit.uncorrected is None:
        return down, up
    uncorrected = contrast @ fit.uncorrected.covariance.matrix @ contrast
    corrected = contrast @ fit.covariance.matrix @ contrast
    growth = float(np.sqrt(corrected / uncorrected)) if corrected > uncorrected > 0 else 1.0
    return growth * down, growth * up


def _allow_for_bias(
    fit: Fit, bias: SearchBias, hypothesis: Hypothesis, naive: TestResult, small_sample: bool
) -> TestResult:
    """Take the largest bias, in standard errors, from the root of the `naive` Wald statistic."""
    matrix = hypothesis.matrix
    root_wald = np.sqrt(naive.statistic)
    difference = matrix @ fit.parameters.values - hypothesis.value
    variance = matrix @ fit.covariance.matrix @ matrix.T
    if len(matrix) == 1:
        down, up = _bounds(fit, bias, matrix[0])
        largest_bias = (up if difference[0] > 0 else down) / np.sqrt(variance[0, 0])
        naive = naive._replace(low=naive.low - up, high=naive.high + down)
    elif root_wald > 0:
        # The root of the Wald statistic is this one combination, whose standard error is one.
        combination = solve_covariance(variance, difference) / root_wald
        _, largest_bias = _bounds(fit, bias, combination @ matrix)
    else:
        return naive
    least_wald = max(root_wald - largest_bias, 0.0) ** 2
    return naive._replace(pvalue=ordinary.tail_probability(fit, least_wald, matrix, small_sample))
