"""Wald tests that take the groups as given.

Notes
-----
The statistic and its F distribution are in docs/methods/forecasts.md, under "Variances".

References
----------
Akgün, Pirotte, Urga and Yang (2025), equations 6 and 20.
"""

import numpy as np

from groupedpanel.errors import PanelError
from groupedpanel.groups import Fit
from groupedpanel.inference.hypotheses import Hypothesis
from groupedpanel.inference.wald import TestResult, wald_pvalue, wald_statistic


def zero_means(fit: Fit, position: int | None = None) -> Hypothesis:
    """The hypothesis that the mean at `position` is zero, or by default all of them."""
    matrix = np.eye(len(fit.parameters.values))
    matrix = matrix if position is None else matrix[[position]]
    return Hypothesis("", matrix, np.zeros(len(matrix)))


def wald_test(fit: Fit, hypothesis: Hypothesis | None = None) -> TestResult:
    """The Wald test, by default that every mean is zero. With cosines it is Hotelling's."""
    matrix = (hypothesis or zero_means(fit)).matrix
    df = len(matrix)
    n_cosines = fit.covariance.n_cosines
    if n_cosines is not None and df > n_cosines:
        return TestResult(
            df=df,
            refusal=f"{df} restrictions need as many cosines, and there are {n_cosines}. Use "
            "fewer groups or conditioning variables, more periods, or a larger bandwidth",
        )
    try:
        variance = matrix @ fit.covariance.matrix @ matrix.T
        statistic = wald_statistic(variance, matrix @ fit.parameters.values)
    except PanelError:
        return TestResult(
            df=df,
            refusal="the covariance is singular, as when a group's differential never varies, "
            "a conditioning variable is constant, or the periods are too few",
        )
    pvalue = wald_pvalue(statistic, df, n_cosines)
    return TestResult(statistic, df, pvalue, pvalue)
