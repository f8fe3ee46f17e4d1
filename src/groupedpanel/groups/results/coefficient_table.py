"""The numbers to report: a fit's coefficients with their tests, and the homogeneity test."""

from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from groupedpanel.arrays import Ints
from groupedpanel.data.read.labels import listed
from groupedpanel.errors import PanelError, warn
from groupedpanel.groups.covariance.covariance import NO_COVARIANCE
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.results import frames
from groupedpanel.groups.testing.hypotheses import homogeneity
from groupedpanel.groups.testing.kinds import is_ordinary, kind_of, run_tests, warn_of_distortion
from groupedpanel.inference.hypotheses import Hypothesis
from groupedpanel.inference.wald import TestResult

# A conditional interval says little once it is an order of magnitude wider than the naive one.
TOO_WIDE = 10
TEST_COLUMNS = ["hypothesis", "statistic", "df", "pvalue", "naive_pvalue", "exact"]


def coefficient_table(
    fit: Fit, options: TestOptions, level: float, selective: bool = True
) -> pd.DataFrame:
    """The frame of `tidy`."""
    table = naive_table(fit, level)
    kind = kind_of(fit, options)
    if fit.covariance.of_moments is None:
        warn(NO_COVARIANCE)
        return table
    if not selective:
        return table
    testable, nulls = coefficient_nulls(fit)
    if is_ordinary(fit, kind) and options.small_sample:
        warn_of_distortion(fit, nulls)
        return table
    table = with_tests(fit, table, testable, run_tests(fit, nulls, options, level))
    if kind == "conditional":
        warn_of_wide_intervals(fit, table, level)
    return table


def homogeneity_test(fit: Fit, options: TestOptions) -> TestResult | None:
    """Test that the groups share all coefficients. Where that cannot be done, warn of why."""
    if not (nulls := homogeneity_nulls(fit)):
        return None
    try:
        return run_tests(fit, nulls, options)[0]
    except PanelError as error:
        warn(f"Homogeneity was not tested. {error}")
        return None


def wide_intervals(fit: Fit, table: pd.DataFrame, level: float) -> pd.Series:
    """Whether each row of `tidy` has an interval that is infinite or far wider than the naive."""
    naive = frames.naive_intervals(fit, level)
    naive_widths = (naive["upper"] - naive["lower"]).to_numpy()
    return table["conf_high"] - table["conf_low"] > TOO_WIDE * naive_widths


def homogeneity_nulls(fit: Fit) -> list[Hypothesis]:
    """The one joint hypothesis, or none if no coefficient differs by group or has a variance."""
    if fit.covariance.of_moments is not None:
        with suppress(PanelError):
            return homogeneity(fit, None, by_term=False)
    return []


def coefficient_nulls(fit: Fit) -> tuple[Ints, list[Hypothesis]]:
    """The parameters that can be tested, and for each the hypothesis that it is zero.

    A coefficient that is fitted exactly has no distribution, and so no test.
    """
    std_errors = frames.std_errors(fit).to_numpy()
    testable = np.flatnonzero(std_errors > 0)
    identity = np.eye(len(std_errors))
    return testable, [Hypothesis("", identity[[index]], np.zeros(1)) for index in testable]


def naive_table(fit: Fit, level: float) -> pd.DataFrame:
    """The frame of `tidy`, with p-values and intervals that take the groups as known."""
    parameters = fit.parameters
    pvalues = frames.naive_pvalues(fit).to_numpy()
    intervals = frames.naive_intervals(fit, level)
    return pd.DataFrame(
        {
            "group": frames.name_groups(fit, parameters.groups),
            "term": [fit.observed.sample.design.names[column] for column in parameters.columns],
            "estimate": parameters.values,
            "std_error": frames.std_errors(fit).to_numpy(),
            "pvalue": pvalues,
            "naive_pvalue": pvalues,
            "conf_low": intervals["lower"].to_numpy(),
            "conf_high": intervals["upper"].to_numpy(),
            "statistic": frames.tstats(fit).to_numpy(),
            "exact": True,
        }
    )


def with_tests(
    fit: Fit, table: pd.DataFrame, tested: Ints, tests: Sequence[TestResult]
) -> pd.DataFrame:
    """Put the `tests` in the rows `tested` of a naive table. Other rows get no p-value."""
    pvalues, low, high = np.full((3, len(table)), np.nan)
    exact = np.ones(len(table), bool)
    for row, test in zip(tested, tests, strict=True):
        pvalues[row] = test.pvalue
        low[row] = test.low
        high[row] = test.high
        exact[row] = test.exact
    if len(tested) < len(table):
        untested = ", ".join(np.delete(fit.parameters.names, tested))
        warn(f"{untested} cannot be tested: the estimated variance is zero. Try fewer groups.")
    return table.assign(pvalue=pvalues, conf_low=low, conf_high=high, exact=exact)


def warn_of_wide_intervals(fit: Fit, table: pd.DataFrame, level: float) -> None:
    """Warn of the wide intervals of `tidy`. One that is not exact has had a warning of its own."""
    wide = (wide_intervals(fit, table, level) & table["exact"]).to_numpy()
    warn_of_wide(np.array(fit.parameters.names, object)[wide])


def warn_of_wide(names: Collection[str]) -> None:
    """Warn of the conditional intervals of these `names`, if there are any."""
    if len(names):
        warn(
            f"Conditional intervals are infinite or over {TOO_WIDE} times the naive width for "
            f"{listed(list(names), 4)}, because a slight change in the data would have changed the "
            "groups. They are valid but say little. inference='bias-aware' gives finite ones, and "
            "usually far shorter."
        )


def test_row(label: str, test: TestResult) -> tuple[str, float, int | None, float, float, bool]:
    """One test in the order of `TEST_COLUMNS`."""
    return label, test.statistic, test.df, test.pvalue, test.naive_pvalue, test.exact


def test_table(
    fit: Fit, hypotheses: list[Hypothesis], options: TestOptions, level: float | None = None
) -> pd.DataFrame:
    """The frame of `test`. With a `level`, each hypothesis is one restriction, and is estimated."""
    tests = run_tests(fit, hypotheses, options, level)
    rows = [test_row(null.label, test) for null, test in zip(hypotheses, tests, strict=True)]
    table = pd.DataFrame(rows, columns=TEST_COLUMNS)
    if level is None:
        return table
    contrasts = np.vstack([null.matrix for null in hypotheses])
    variances = np.sum(contrasts @ fit.covariance.matrix * contrasts, axis=1)
    return table.assign(
        estimate=contrasts @ fit.parameters.values,
        std_error=np.sqrt(variances),
        conf_low=[test.low for test in tests],
        conf_high=[test.high for test in tests],
    )
