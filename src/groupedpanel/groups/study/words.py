"""A study's findings in sentences that can go into a paper."""

from typing import Any

import numpy as np

from groupedpanel.errors import PanelError, collecting_warnings
from groupedpanel.groups.analysis.estimates import estimate_table
from groupedpanel.groups.analysis.levels import categorical_terms, readable_labels, varying_column
from groupedpanel.groups.analysis.power import (
    ENOUGH_POWER,
    detectable_gap,
    power_table,
    refusal_of_power,
)
from groupedpanel.groups.analysis.refit import counts_tried
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.results import frames
from groupedpanel.groups.results.coefficient_table import coefficient_table
from groupedpanel.groups.results.summary import pooled_with_and_without_gls
from groupedpanel.groups.study.findings import Findings
from groupedpanel.groups.tables.entries import estimator_in_words
from groupedpanel.groups.testing.membership import obstacle_to_membership
from groupedpanel.report.labels import group_headings, label_term

LEVEL = 0.95
HEADLINES = {
    "groups": "There are groups: their {} differ.",
    "spread": "The {} differ between entities, but overlap: there are no distinct groups.",
    "none": "There is no evidence that the {} differ between groups.",
}
_INFERENCE = {
    "bias-aware": "allow for the largest bias that the choice of the groups can cause",
    "conditional": "are conditional on the search having found these groups",
    "split": "use only the late periods, and the search only the early ones",
    "known": "take the groups as fixed in advance",
}
# Beyond this many groups, a sentence gives only the lowest and the highest.
_MOST_GROUPS_IN_WORDS = 3


def number(value: float) -> str:
    """Three significant digits, without a power of ten where one is not needed."""
    if 1e-5 <= abs(value) < 1e9:
        return f"{value:,.{max(0, 2 - int(np.floor(np.log10(abs(value)))))}f}"
    return f"{value:.3g}"


def headline(findings: Findings) -> str:
    """The verdict in one sentence."""
    return HEADLINES[findings.verdict].format(findings.compared)


def method(findings: Findings) -> str:
    """What was estimated, on what, and how the inference allows for the groups."""
    fit = findings.tested
    sample = fit.given.sample
    likelihood = "" if fit.model.linear else " likelihood"
    text = (
        f"We estimate {sample.design.formula} by {estimator_in_words(fit)}{likelihood}, on "
        f"{sample.n_entities:,} entities and {sample.n_periods:,} periods ({sample.n_rows:,} rows)."
    )
    kind = "groups that were given" if fit.partition.supplied else "latent groups of entities"
    categorical = categorical_terms(fit)
    varying = [
        f"the levels of {_label(fit, categorical[term].variable)}"
        if term in categorical and ":" not in term
        else _label(fit, term)
        for term in varying_terms(fit)
    ]
    parts = [
        f"the coefficient{'s' * (fit.observed.terms.n_grouped > 1)} of {_and(varying)}"
    ] * bool(varying)
    parts += ["the time effects"] * sample.design.group_time_effects
    subject = " and ".join(parts)
    return (
        f"{text} {subject[0].upper()}{subject[1:]} may differ between {kind}. Tests and "
        f"{LEVEL:.0%} intervals {_INFERENCE[fit.inference]}."
    )


def evidence(findings: Findings) -> str:
    """The criterion and the test, and then the estimates that the verdict calls for."""
    chosen, tested, sentences = findings.chosen, findings.tested, []
    if not chosen.partition.supplied:
        counts = counts_tried(chosen)
        consecutive = len(counts) > 2 and counts[-1] - counts[0] == len(counts) - 1
        among = f"{counts[0]} to {counts[-1]}" if consecutive else _and(list(map(str, counts)))
        sentences.append(
            f"Among {among} groups, an information criterion chooses {chosen.n_groups}."
        )
    pvalue = "p < 0.001" if findings.pvalue < 0.001 else f"p = {findings.pvalue:.3f}"
    verb = "are not rejected" if findings.verdict == "none" else "are rejected"
    sentences.append(
        f"Equal {findings.compared} in {tested.n_groups} groups {verb} at 5% ({pvalue})."
    )
    if findings.verdict == "none" and chosen.n_groups > 1 and not chosen.partition.supplied:
        sentences.append("The search alone could have made these groups.")
    if findings.pvalue == 1 and tested.inference == "bias-aware":
        sentences.append("That is, a search of pure noise could give as large a difference.")
    with collecting_warnings():  # The study has given them.
        if tested.observed.terms.n_grouped:
            sentences += _estimates(findings)
        if findings.verdict != "none":
            sentences += _sureness(tested)
    if tested.whitening is not None and tested.observed.terms.n_grouped:
        plain = pooled_with_and_without_gls(tested).set_index("pooled estimate")["without GLS"]
        if (term := leading_term(findings)) in plain:
            sentences.append(f"Without GLS, one group gives {number(plain[term])}.")
    if findings.verdict == "spread":
        sentences.append("The groups are best read as the lower and upper parts of one spread.")
    return " ".join(sentences)


def what_could_be_seen(findings: Findings) -> tuple[str, list[str]]:
    """The gap that the test would probably have found, and any warnings of the simulation."""
    fit = findings.tested
    if refusal_of_power(fit):
        return "The bands of the groups' paths show how large a difference could be hidden.", []
    with collecting_warnings() as messages:
        try:
            table = power_table(fit)
        except PanelError as error:
            return "", [f"The power could not be simulated. {error}"]
    term, gap = table.attrs["term"], detectable_gap(table)
    design = (
        "In simulations on this panel, with two groups whose coefficients of "
        f"{_label(fit, term)} differ,"
    )
    if gap is None:
        last = table.iloc[-1]
        return (
            f"{design} even a gap of {_rounded(last['gap'])} is found only "
            f"{last['rejects']:.0%} of the time. This panel cannot tell whether there are groups."
        ), messages
    text = f"{design} the test has {ENOUGH_POWER:.0%} power against a gap of {_rounded(gap)}"
    pooled = frames.coefficients(findings.pooled).iloc[0].get(term, 0.0)
    if pooled and gap < 100 * abs(pooled):
        text += f", which is {_rounded(gap / abs(pooled))} times the size of the pooled coefficient"
    return (
        f"{text}. Smaller gaps could well have been missed. If slopes do differ, the simulation "
        "counts that as noise, and understates the power."
    ), messages


def varying_terms(fit: Fit) -> list[str]:
    """The formula's terms that differ by group."""
    design = fit.observed.sample.design
    return list(
        dict.fromkeys(
            (design.terms or design.names)[j] for j in np.sort(fit.observed.terms.grouped)
        )
    )


def leading_term(findings: Findings) -> str:
    """The coefficient to describe: with a verdict, the one whose groups lie furthest apart."""
    fit = findings.tested
    names, parameters = fit.observed.sample.design.names, fit.parameters
    if findings.verdict == "none":
        return names[varying_column(fit, None)]
    errors, distances = frames.std_errors(fit).to_numpy(), {}
    for column in np.sort(fit.observed.terms.grouped):
        own = np.flatnonzero(parameters.columns == column)
        if len(own) > 1:
            ends = own[np.argsort(parameters.values[own])[[0, -1]]]
            distances[names[column]] = np.ptp(parameters.values[ends]) / np.hypot(*errors[ends])
    return max(
        distances,
        key=lambda name: np.nan_to_num(distances[name]),
        default=names[varying_column(fit, None)],
    )


def _estimates(findings: Findings) -> list[str]:
    fit, term = findings.tested, leading_term(findings)
    label, sentences = _label(fit, term), []
    pooled = coefficient_table(findings.pooled, TestOptions(), LEVEL)
    for row in pooled[pooled["term"] == term].itertuples():
        sentences.append(f"With one group, the coefficient of {label} is {_with_interval(row)}.")
    if findings.verdict == "none":
        return sentences
    table = coefficient_table(fit, TestOptions(), LEVEL).assign(
        name=fit.parameters.names, place=fit.parameters.groups
    )
    rows = list(table[table["term"] == term].sort_values("estimate").itertuples())
    headings, sizes = group_headings(fit.group_names, {}), fit.parameters.sizes
    shown = rows if len(rows) <= _MOST_GROUPS_IN_WORDS else [rows[0], rows[-1]]
    parts = [
        f"{_with_interval(row)} in {headings[row.place]} ({_entities(sizes[row.place])})"
        for row in shown
    ]
    opening = (
        "By group it is " + ", ".join(parts[:-1]) + " and "
        if shown is rows
        else f"By group it runs from {parts[0]} to "
    )
    sentences.append(f"{opening}{parts[-1]}." if len(parts) > 1 else "")
    if len(rows) > 1:
        gap = estimate_table(fit, f"`{rows[-1].name}` - `{rows[0].name}`", TestOptions(), LEVEL)
        between = "" if len(rows) == 2 else " between the highest and the lowest"
        sentences.append(f"The gap{between} is {_with_interval(next(gap.itertuples()))}.")
    if fit.observed.terms.n_grouped > 1:
        sentences.append("Of the coefficients, this one differs most clearly.")
    return [sentence for sentence in sentences if sentence]


def _sureness(fit: Fit) -> list[str]:
    if fit.partition.supplied or obstacle_to_membership(fit):
        return []
    sets = frames.membership(fit, LEVEL, joint=False, alpha=None).dropna(subset="group")
    sure = int((sets["plausible"].map(len) == 1).sum())
    return [
        f"For {sure:,} of {len(sets):,} entities, the {LEVEL:.0%} confidence set for membership "
        "holds only one group."
    ]


def _rounded(value: float) -> str:
    """Two significant digits, for what a simulation gives only roughly."""
    return np.format_float_positional(value, 2, unique=False, fractional=False, trim="-")


def _with_interval(row: Any) -> str:
    return f"{number(row.estimate)} [{number(row.conf_low)}, {number(row.conf_high)}]"


def _entities(count: int) -> str:
    return "1 entity" if count == 1 else f"{count:,} entities"


def _label(fit: Fit, term: str) -> str:
    return label_term(term, readable_labels(fit))


def _and(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
