"""A forecast comparison in tables and plain words."""

from __future__ import annotations

from typing import Any

import pandas as pd

from groupedpanel.forecasts.by_group import describe_groups
from groupedpanel.forecasts.procedure import Comparison
from groupedpanel.report import Summary

_LEVEL = 0.05
_NULLS = {
    "overall": "equally good on average",
    "homogeneity": "one differential in all groups",
    "clustered": "equally good in every group",
    "joint": "as clustered, in one test",
    "split_sample": "as clustered, on later periods",
    "naive": "as clustered, ignoring the search",
    "known": "equally good in every group",
}


def summarise(comparison: Comparison, tests: pd.DataFrame) -> Summary:
    """Describe a comparison from its `tests`, without running any more of them."""
    shown = tests[["test", "statistic", "df", "pvalue"]].copy()
    shown.insert(1, "null hypothesis", tests["test"].map(_NULLS))
    groups = describe_groups(comparison)
    groups.columns = ["group", "entities", "mean differential", "lower loss"]
    notes = [_verdict(comparison), _reading(comparison), *comparison.notes]
    fit = comparison.fit
    if fit is not None and fit.n_groups == 1:
        notes.append("With one group there is no pair to test, so clustered equals overall.")
    if fit is not None and fit.criterion.name == "cv" and len(fit.selection) > 1:
        notes.append("The tests do not allow for the choice of the number of groups by cv.")
    if not tests["exact"].all():
        rough = ", ".join(tests["test"][~tests["exact"]])
        notes.append(f"Ties or the work budget left these p-values as upper bounds: {rough}.")
    title = "Comparison of forecasts by " + ("given groups" if fit is None else "latent groups")
    return Summary(title, _facts(comparison), [shown, groups], notes)


def _facts(comparison: Comparison) -> dict[str, Any]:
    contest, fit, covariance = comparison.contest, comparison.fit, comparison.means.covariance
    sample = comparison.means.parameters.model.sample
    facts = {"Forecasts": " against ".join(contest.forecasts), "Loss": contest.loss}
    if contest.conditions:
        facts["Conditioning"] = ", ".join(contest.conditions)
    facts["Data"] = (
        f"{sample.n_entities:,} entities, {sample.n_periods:,} periods, {sample.n_rows:,} rows"
    )
    facts["Groups"] = str(len(comparison.names))
    if fit is not None and len(fit.selection) > 1:
        facts["Groups"] += f", chosen by {fit.criterion.name}"
    facts["Covariance"] = "Newey-West" if covariance.kind == "kernel" else covariance.kind
    if covariance.n_cosines is not None:
        facts["Covariance"] += f" ({covariance.n_cosines} cosines)"
    return facts


def _verdict(comparison: Comparison) -> str:
    contest, outcomes = comparison.contest, comparison.outcomes
    name = "known" if comparison.fit is None else "clustered"
    sentences = []
    if not outcomes[name].obstacle:
        verb = "is rejected" if outcomes[name].pvalue <= _LEVEL else "is not rejected"
        sentences.append(
            f"Equal predictive ability in every group {verb} at {_LEVEL:.0%} ({name}, "
            f"p = {outcomes[name].pvalue:.3g})."
        )
    if outcomes["overall"].pvalue > _LEVEL:
        sentences.append("Over all entities, neither forecast is significantly better.")
    elif contest.conditions and not outcomes["overall"].obstacle:
        sentences.append(
            "Over all entities, one forecast is better on average or at predictable times."
        )
    elif not outcomes["overall"].obstacle:
        better = contest.forecasts[int(comparison.means.parameters.model.pooled[0] > 0)]
        sentences.append(f"Over all entities, the better forecast is {better}.")
    return " ".join(sentences)


def _reading(comparison: Comparison) -> str:
    first, second = comparison.contest.forecasts
    text = (
        f"A differential is the loss of {first} minus that of {second}. by_group() says in which "
        "groups it is significant."
    )
    if comparison.fit is None:
        return text + " The tests hold only if the groups were fixed without seeing these losses."
    return text + " Never report naive: it takes the groups that the search found as known."
