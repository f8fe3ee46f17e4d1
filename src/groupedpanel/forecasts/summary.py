"""A forecast comparison in tables and plain words."""

from typing import Any

import pandas as pd

from groupedpanel.forecasts.procedure import Comparison
from groupedpanel.report import Summary

# The conventional level, for the verdict in words alone.
_LEVEL = 0.05
NULLS = {
    "overall": "equally good on average",
    "homogeneity": "one differential in all groups",
    "clustered": "equally good in every group",
    "joint": "as clustered, in one test",
    "split_sample": "as clustered, on later periods",
    "naive": "as clustered, ignoring the search",
    "known": "equally good in every group",
}
_HEADINGS = {
    "group": "group",
    "n_entities": "entities",
    "mean_differential": "mean differential",
    "better": "lower loss",
    "pvalue": "pvalue",
}


def summarise(comparison: Comparison, tests: pd.DataFrame, groups: pd.DataFrame) -> Summary:
    """Describe a comparison from its `tests`, and its `groups` with or without their p-values."""
    shown = tests[["test", "hypothesis", "statistic", "df", "pvalue"]]
    shown = shown.rename(columns={"hypothesis": "null hypothesis"})
    notes = [*_on_joint(comparison), _reading(comparison), *_on_the_search(comparison)]
    notes += comparison.notes
    if not tests["exact"].all():
        rough = ", ".join(tests["test"][~tests["exact"]])
        notes.append(f"Ties or the work budget left these p-values as upper bounds: {rough}.")
    title = "Comparison of forecasts by " + (
        "latent groups" if comparison.searched else "given groups"
    )
    by_group = groups.filter(list(_HEADINGS)).rename(columns=_HEADINGS)
    return Summary(
        title, _facts(comparison), [shown, by_group], notes, lead=[_verdict(comparison, groups)]
    )


def _facts(comparison: Comparison) -> dict[str, Any]:
    specification = comparison.specification
    fit = comparison.fit
    facts = {"Forecasts": " against ".join(specification.forecasts), "Loss": specification.loss}
    if specification.scaled:
        facts["Loss"] += ", scaled by entity"
    if specification.horizon > 1:
        facts["Horizon"] = str(specification.horizon)
    if specification.conditions:
        facts["Conditioning"] = ", ".join(specification.conditions)
    facts["Data"] = comparison.whole.regression.sample.description
    facts["Groups"] = fit.partition.description
    facts["Inference"] = fit.inference
    if fit.inference == "split":
        facts |= fit.partition.facts
    facts["Covariance"] = fit.covariance.description.replace("kernel", "Newey-West")
    return facts


def _verdict(comparison: Comparison, groups: pd.DataFrame) -> str:
    name = "clustered" if comparison.searched else "known"
    main = comparison.outcomes[name]
    sentences = []
    if not main.refusal:
        verb = "is rejected" if main.pvalue <= _LEVEL else "is not rejected"
        sentences.append(
            f"Equal predictive ability in every group {verb} at {_LEVEL:.0%} ({name}, "
            f"p = {main.pvalue:.3g})."
        )
    sentences += _on_all_entities(comparison)
    sentences += _on_the_groups(comparison, groups, rejected=main.pvalue <= _LEVEL)
    return " ".join(sentences)


def _on_joint(comparison: Comparison) -> list[str]:
    """Why two tests of one null hypothesis may differ, if they do."""
    clustered, joint = (comparison.outcomes.get(name) for name in ("clustered", "joint"))
    if clustered is None or joint is None or clustered.refusal or joint.refusal:
        return []
    if (clustered.pvalue <= _LEVEL) == (joint.pvalue <= _LEVEL):
        return ["joint asks what clustered does in another way, and here agrees with it."]
    if clustered.pvalue <= _LEVEL:
        cause = (
            "clustered merges the tests of the overall mean and of each pair of groups, so one "
            "clear part is enough for it. joint divides that evidence among all the groups' means"
        )
    else:
        cause = (
            "joint adds up the evidence of all the groups' means. clustered merges the tests of "
            "the overall mean and of each pair of groups, and pays for there being several"
        )
    return [
        f"joint and clustered test the same null hypothesis, and disagree: {cause}. Report "
        "clustered, since choosing the smaller p-value would over-reject."
    ]


def _on_all_entities(comparison: Comparison) -> list[str]:
    specification = comparison.specification
    overall = comparison.outcomes["overall"]
    if overall.refusal:
        return []
    if overall.pvalue > _LEVEL:
        return ["Over all entities, neither forecast is significantly better."]
    if specification.conditions:
        return ["Over all entities, one forecast is better on average or at predictable times."]
    better = specification.forecasts[int(comparison.whole.regression.pooled[0] > 0)]
    return [f"Over all entities, the better forecast is {better}."]


def _on_the_groups(comparison: Comparison, groups: pd.DataFrame, *, rejected: bool) -> list[str]:
    """Say what the groups add to the overall test, in agreement with ``by_group()``."""
    sentences = []
    homogeneity = comparison.outcomes.get("homogeneity")
    if len(groups) > 1 and homogeneity and not homogeneity.refusal:
        if homogeneity.pvalue <= _LEVEL:
            opening = "The" if rejected else "By the homogeneity test alone, the"
            sentences.append(f"{opening} groups differ from each other.")
        elif rejected:
            sentences.append(
                "The rejection rests on that average: the groups do not differ significantly."
            )
    if "pvalue" not in groups:
        return [*sentences, "Each group's own test is in by_group(); it may find none significant."]
    significant = groups[groups["pvalue"] <= _LEVEL]
    wins = [
        f"{better} is better in group{'s' if len(rows) > 1 else ''} "
        + ", ".join(map(str, rows["group"]))
        for better, rows in significant.groupby("better", sort=False)
    ]
    if wins:
        qualifier = "" if rejected else ", but that does not allow for there being several tests"
        sentences.append(f"Taken one by one, {' and '.join(wins)}{qualifier}.")
    elif rejected:
        sentences.append(
            "No single group's mean is significant, so the data do not show where the difference "
            "lies."
        )
    return sentences


def _reading(comparison: Comparison) -> str:
    first, second = comparison.specification.forecasts
    text = f"A differential is the loss of {first} minus that of {second}."
    if comparison.fit.inference == "known":
        return text + " The tests hold only if the groups were fixed without seeing these losses."
    if not comparison.searched:
        return text + " The tests allow for the groups having been chosen on these losses."
    if comparison.fit.inference == "split":
        return text + " All but overall use the late periods alone, so naive equals joint."
    return text + " Never report naive: it takes the groups that the search found as known."


def _on_the_search(comparison: Comparison) -> list[str]:
    partition = comparison.fit.partition
    notes = []
    if comparison.searched and partition.n_groups == 1 and comparison.n_tried == 1:
        notes.append("With one group there is no pair to test, so clustered equals overall.")
    if comparison.n_tried > 1:
        notes.append(
            f"The p-values allow for {comparison.n_tried} numbers of groups by Bonferroni's rule. "
            "The groups shown are those that differ most significantly."
        )
    if len(partition.selection) > 1 and partition.n_groups == max(partition.selection):
        notes.append(
            "The criterion chose the largest candidate. The tests hold for any number of groups, "
            "but fewer may give them more power."
        )
    return [*notes, *partition.notes] if comparison.fit.inference != "split" else notes
