"""A fit as a printable summary."""

from dataclasses import replace
from typing import Any

import pandas as pd

from groupedpanel.errors import collecting_warnings
from groupedpanel.groups.analysis.refit import pooled
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.fit_warnings import warnings_of
from groupedpanel.groups.results import frames
from groupedpanel.groups.results.printed_tests import PRINTED_LEVEL, PrintedTests
from groupedpanel.groups.testing.kinds import is_ordinary
from groupedpanel.report import Summary, pvalue_in_words

_MEANINGS = {
    "conditional": "are conditional on the search having found these groups",
    "bias-aware": "allow for the most that the choice of the groups can have biased the estimates",
}
_ALLOWS_FOR_BIAS = "allow for the bias that this estimator has in a short panel"
GLS_NOTE = (
    "GLS leans on the regressors' short-run changes. If its pooled estimates are far from those "
    "without it, effects build up over time or a regressor is not strictly exogenous, and the two "
    "answer different questions."
)


def summarise(fit: Fit, tests: PrintedTests) -> Summary:
    """Describe a fit, with the numbers to report."""
    ordinary = is_ordinary(fit, fit.inference)
    return Summary(
        f"Latent groups by {fit.estimator.title}",
        _facts(fit, tests, ordinary),
        _tables(fit, tests, ordinary),
        _notes(fit, tests, ordinary),
    )


def _facts(fit: Fit, tests: PrintedTests, ordinary: bool) -> dict[str, Any]:
    sample = fit.observed.sample
    facts: dict[str, Any] = {
        "Model": sample.design.formula or sample.design.outcome_name,
        "Data": sample.description,
        "Groups": fit.partition.description,
    }
    if fit.n_groups > 1:
        facts["Group sizes"] = _sizes(fit)
    if unlabelled := int((~fit.parameters.labelled).sum()):
        facts["Without a group"] = f"{unlabelled:,} entities that cannot tell the groups apart"
    facts |= fit.partition.facts
    facts["Objective"] = frames.objective(fit)
    if fit.estimator.half_panel_corrected:
        facts["Bias correction"] = "half-panel jackknife"
    if fit.whitening is not None:
        facts["GLS"] = f"errors whitened {fit.whitening}"
    facts["Covariance"] = fit.covariance.description
    if fit.n_groups > 1 or not ordinary:
        facts["Inference"] = inference_fact(fit)
    if (test := tests.homogeneity) is not None:
        naive = "" if ordinary else f"; naive {pvalue_in_words(test.naive_pvalue)}"
        facts["Homogeneity test"] = (
            f"{pvalue_in_words(test.pvalue)} (Wald {test.statistic:.4g}, {test.df} df{naive})"
        )
    return facts


def inference_fact(fit: Fit) -> str:
    """What a summary calls the fit's kind of inference."""
    return "groups taken as known" if fit.inference == "known" else fit.inference


def _tables(fit: Fit, tests: PrintedTests, ordinary: bool) -> list[pd.DataFrame]:
    tables = [_coefficients(fit, tests, ordinary)]
    if fit.whitening is not None:
        tables.append(pooled_with_and_without_gls(fit))
    if (first_stage := frames.first_stage(fit)) is not None and len(first_stage):
        tables.append(first_stage.rename(columns={"term": "first stage of"}))
    if len(fit.partition.selection) > 1:
        heading = f"{fit.partition.criterion} criterion"
        tables.append(frames.selection(fit).rename(heading).reset_index())
    return tables


def _notes(fit: Fit, tests: PrintedTests, ordinary: bool) -> list[str]:
    pvalues = tests.coefficients["pvalue"]
    notes = []
    if not ordinary and pvalues.notna().any():
        notes.append(
            f"Report pvalue and the {PRINTED_LEVEL:.0%} interval from lower to upper, which "
            f"{_MEANINGS.get(fit.inference, _ALLOWS_FOR_BIAS)}. The naive p-value, like the "
            "estimate over its standard error, usually overstates the evidence."
        )
    if fit.inference == "bias-aware" and pvalues.eq(1).any():
        notes.append("A p-value of 1 says that the search alone could explain the whole estimate.")
    if fit.whitening is not None:
        notes.append(GLS_NOTE)
    notes += [*tests.notes, *warnings_of(fit), *fit.partition.notes]
    if fit.observed.sample.design.differenced:
        notes.append(
            "Entity effects were removed by first differences; the residuals are of those."
        )
    return list(dict.fromkeys(notes))


def pooled_with_and_without_gls(fit: Fit) -> pd.DataFrame:
    """The estimates of one group, so that a reader sees what whitening changes."""
    columns: dict[str, pd.Series] = {}
    for gls, name in ((False, "without GLS"), (True, "GLS")):
        if (key := ("pooled", gls)) not in fit.remembered:
            with collecting_warnings():
                fit.remembered[key] = replace(pooled(fit.given), gls=gls).fit()
        one_group = fit.remembered[key]
        columns[name] = frames.by_parameter(one_group, one_group.parameters.values, name)
        columns[f"std_error {name}"] = frames.std_errors(one_group)
    return pd.DataFrame(columns).rename_axis("pooled estimate").reset_index()


def _sizes(fit: Fit) -> str:
    sizes = pd.Series(fit.parameters.sizes, fit.group_names)
    if fit.partition.names is None:
        return ", ".join(f"{size:,}" for size in sizes)
    return ", ".join(f"{name} ({size:,})" for name, size in sizes.items())


def _coefficients(fit: Fit, tests: PrintedTests, ordinary: bool) -> pd.DataFrame:
    headings = {"estimate": "estimate", "std_error": "std_error"}
    if ordinary:
        headings["statistic"] = "tstat"
    headings |= {"pvalue": "pvalue", "conf_low": "lower", "conf_high": "upper"}
    if not ordinary:
        headings["naive_pvalue"] = "naive pvalue"
    table = tests.coefficients[list(headings)].rename(columns=headings)
    table.insert(0, "parameter", list(fit.parameters.names))
    if tests.bias_aware is not None:
        table["bias-aware lower"] = tests.bias_aware["conf_low"]
        table["bias-aware upper"] = tests.bias_aware["conf_high"]
    return table
