"""Each group's mean loss differential, and which forecast it favours."""

import numpy as np
import pandas as pd

from groupedpanel.forecasts.procedure import Comparison
from groupedpanel.forecasts.wald import wald_test, zero_means
from groupedpanel.groups import run_tests
from groupedpanel.inference.wald import t_margin

# The means are found as offsets from the pooled one, so a true zero can be this share of it.
_ROUNDING = 1e-13


def describe_groups(comparison: Comparison) -> pd.DataFrame:
    """The columns that need no test. The differential is the first series, so its means lead."""
    parameters = comparison.fit.parameters
    differentials = parameters.values[: len(comparison.names)]
    first, second = comparison.specification.forecasts
    tied = np.abs(differentials) <= _ROUNDING * abs(parameters.regression.pooled[0])
    return pd.DataFrame(
        {
            "group": comparison.names,
            "n_entities": np.bincount(parameters.labels),
            "mean_differential": np.where(tied, 0.0, differentials),
            "better": np.where(tied, "neither", np.where(differentials < 0, first, second)),
        }
    )


def infer_by_group(comparison: Comparison, level: float | None) -> pd.DataFrame:
    """Test that each mean is zero, and with a `level` add intervals, allowing for a search."""
    fit = comparison.fit
    table = describe_groups(comparison)
    n_tried = comparison.n_tried
    if level is not None and n_tried > 1:
        # Under Bonferroni's rule these groups were picked from several sets.
        level = 1 - (1 - level) / n_tried
    nulls = [zero_means(fit, group) for group in range(len(table))]
    naive = np.array([wald_test(fit, null).pvalue for null in nulls])
    std_errors = np.sqrt(np.diag(fit.covariance.matrix)[: len(table)].clip(min=0))
    margins = std_errors * (
        t_margin(level, fit.covariance.n_cosines or np.inf) if level else np.nan
    )
    margins[np.isnan(naive)] = np.nan
    centres = table["mean_differential"].to_numpy()
    pvalues = naive.copy()
    low = centres - margins
    high = centres + margins
    if fit.inference not in ("known", "split"):
        testable = np.flatnonzero(~np.isnan(naive))
        results = run_tests(fit, [nulls[g] for g in testable], comparison.options, level)
        for group, result in zip(testable, results, strict=True):
            pvalues[group] = result.pvalue
            low[group] = result.low
            high[group] = result.high
    pvalues = np.minimum(n_tried * pvalues, 1.0)
    return table.assign(
        std_error=std_errors, pvalue=pvalues, naive_pvalue=naive, conf_low=low, conf_high=high
    )
