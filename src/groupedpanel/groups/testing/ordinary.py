"""The Wald and t tests, for groups that were not chosen on the rows that are tested.

Notes
-----
For ``d = Rθ̂ − r`` with the covariance V, the statistic is ``d'V⁻¹d``. Where the model has a
first-order bias b, the tests allow for any share of it from none to all, which is this library's
own device. The p-value is then that of::

    min (d − s b)'V⁻¹(d − s b)  over 0 ≤ s ≤ 1,

and the interval is the union of those around the estimate less each share.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from groupedpanel.arrays import Floats
from groupedpanel.errors import PanelError
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.options import TestOptions
from groupedpanel.inference.hypotheses import Hypothesis
from groupedpanel.inference.wald import (
    TestResult,
    solve_covariance,
    t_margin,
    wald_pvalue,
    wald_statistic,
)


def run_tests(
    fit: Fit, hypotheses: Sequence[Hypothesis], options: TestOptions, level: float | None = None
) -> list[TestResult]:
    """Test each hypothesis, and with a `level` give the interval of its one restriction too."""
    if options.statistic == "norm":
        raise PanelError("statistic='norm' is a test of conditional inference. Use 'wald'.")
    return [_run_test(fit, hypothesis, options.small_sample, level) for hypothesis in hypotheses]


def _run_test(
    fit: Fit, hypothesis: Hypothesis, small_sample: bool, level: float | None
) -> TestResult:
    covariance = fit.covariance
    matrix = hypothesis.matrix
    df = len(matrix)
    covariance.check_restrictions(df)
    estimates = matrix @ fit.parameters.values
    variance = matrix @ covariance.matrix @ matrix.T
    difference = estimates - hypothesis.value
    bias = matrix @ fit.bias
    covariance_df = covariance.degrees_of_freedom(matrix) if small_sample else np.inf
    wald = wald_statistic(variance, difference)
    least_wald = wald_statistic(variance, _nearest_to_null(variance, difference, bias))
    pvalue = _pvalue(fit, least_wald, df, covariance_df)
    naive = _pvalue(fit, wald, df, covariance_df)
    result = TestResult(wald, df, pvalue, naive)
    if level is None:
        return result
    margin = t_margin(level, covariance_df) * np.sqrt(variance[0, 0])
    low, high = sorted([estimates[0], estimates[0] - bias[0]])
    return result._replace(low=low - margin, high=high + margin)


def _nearest_to_null(variance: Floats, difference: Floats, bias: Floats) -> Floats:
    """The `difference` less the share of the `bias` that gives the least Wald statistic."""
    if not bias.any():
        return difference
    direction = solve_covariance(variance, bias)
    share = np.clip(difference @ direction / (bias @ direction), 0, 1)
    return difference - share * bias


def _pvalue(fit: Fit, wald: float, df: int, covariance_df: float) -> float:
    """Chi-square; Hotelling's F for a covariance of few terms; or the F test of a regression."""
    if covariance_df == np.inf:
        return wald_pvalue(wald, df)
    if fit.covariance.n_cosines or fit.covariance.df_of is not None:
        return wald_pvalue(wald, df, covariance_df)
    return float(special.fdtrc(df, covariance_df, wald / df))


def tail_probability(fit: Fit, wald: float, matrix: Floats, small_sample: bool) -> float:
    """The p-value of a Wald statistic of `matrix` (q, p), by the law of the fit's covariance."""
    covariance_df = fit.covariance.degrees_of_freedom(matrix) if small_sample else np.inf
    return _pvalue(fit, wald, len(matrix), covariance_df)
