"""A study's findings in sentences that can go into a paper."""

from typing import Any

import numpy as np

from groupedpanel.errors import PanelError, collecting_warnings
from groupedpanel.groups.analysis.estimates import estimate_table
from groupedpanel.groups.analysis.levels import categorical_terms, readable_labels, varying_column
from groupedpanel.groups.analysis.power import (
    ALPHA,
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
from groupedpanel.groups.testing.membership import refusal_of_membership
from groupedpanel.report.labels import group_headings, label_term

# The intervals of a study go with its test.
LEVEL = 1 - ALPHA
HEADLINES = {
    "groups": "There are groups: their {} differ.",
    "spread": "The {} differ between entities, but this panel cannot separate any groups.",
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
# A pooled coefficient that is this many times smaller than a gap is about zero, and no yardstick.
_LARGEST_RATIO = 100
# Journals give a smaller p-value only as a bound.
_SMALLEST_PVALUE = 0.001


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
    subject = _what_may_differ(fit)
    return (
        f"{text} {subject[0].upper()}{subject[1:]} may differ between {kind}. Tests and "
        f"{LEVEL:.0%} intervals {_INFERENCE[fit.inference]}."
    )


def _what_may_differ(fit: Fit) -> str:
    categorical = categorical_terms(fit)
    terms = [
        f"the levels of {_label(fit, categorical[term].variable)}"
        if term in categorical and ":" not in term
        else _label(fit, term)
        for term in varying_terms(fit)
    ]
    parts = []
    if terms:
        noun = "coefficients" if fit.observed.terms.n_grouped > 1 else "coefficient"
        parts.append(f"the {noun} of {_and(terms)}")
    if fit.given.sample.design.group_time_effects:
        parts.append("the time effects")
    return " and ".join(parts)


def evidence(findings: Findings) -> str:
    """The criterion and the test, and then the estimates that the verdict calls for."""
    tested = findings.tested
    sentences = _criterion(findings.chosen) + _test(findings)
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
        sentences.append(
            "The entities' own estimates overlap too much to tell distinct groups from smooth "
            "variation, so these groups are only a summary of how they differ."
        )
    return " ".join(sentences)


def _criterion(chosen: Fit) -> list[str]:
    if chosen.partition.supplied:
        return []
    counts = counts_tried(chosen)
    consecutive = len(counts) > 2 and counts[-1] - counts[0] == len(counts) - 1
    among = f"{counts[0]} to {counts[-1]}" if consecutive else _and(list(map(str, counts)))
    return [f"Among {among} groups, an information criterion chooses {chosen.n_groups}."]


def _test(findings: Findings) -> list[str]:
    chosen = findings.chosen
    tested = findings.tested
    is_tiny = findings.pvalue < _SMALLEST_PVALUE
    pvalue = f"p < {_SMALLEST_PVALUE}" if is_tiny else f"p = {findings.pvalue:.3f}"
    verb = "are not rejected" if findings.verdict == "none" else "are rejected"
    sentences = [
        f"Equal {findings.compared} in {tested.n_groups} groups {verb} at {ALPHA:.0%} ({pvalue})."
    ]
    if findings.verdict == "none" and chosen.n_groups > 1 and not chosen.partition.supplied:
        sentences.append("The search alone could have made these groups.")
    if findings.pvalue == 1 and tested.inference == "bias-aware":
        sentences.append("That is, a search of pure noise could give as large a difference.")
    return sentences


def what_to_report(findings: Findings) -> list[str]:
    """The note for a table that shows groups of which there is no evidence, or no note."""
    if findings.verdict != "none":
        return []
    return [
        "The pooled estimates are the ones to report. The groups are shown only for comparison, "
        "since there is no evidence that they differ."
    ]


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
    term = table.attrs["term"]
    gap = detectable_gap(table)
    setting = (
        "In simulations on this panel, with two groups whose coefficients of "
        f"{_label(fit, term)} differ,"
    )
    if gap is None:
        last = table.iloc[-1]
        return (
            f"{setting} even a gap of {_rounded(last['gap'])} is found only "
            f"{last['rejects']:.0%} of the time. This panel cannot tell whether there are groups."
        ), messages
    pooled = frames.coefficients(findings.pooled).iloc[0].get(term, 0.0)
    return (
        f"{setting} the test has {ENOUGH_POWER:.0%} power against a gap of {_rounded(gap)}"
        f"{_beside_pooled(gap, pooled)}. Smaller gaps could well have been missed. If slopes do "
        "differ, the simulation counts that as noise, and understates the power."
    ), messages


def _beside_pooled(gap: float, pooled: float) -> str:
    """A clause that measures a gap by the `pooled` coefficient, unless that is about zero."""
    if not gap < _LARGEST_RATIO * abs(pooled):
        return ""
    ratio = _rounded(gap / abs(pooled))
    multiple = "about" if float(ratio) == 1 else f"{ratio} times"
    return f", which is {multiple} the size of the pooled coefficient"


def varying_terms(fit: Fit) -> list[str]:
    """The formula's terms that differ by group."""
    design = fit.observed.sample.design
    terms = design.terms or design.names
    return list(dict.fromkeys(terms[column] for column in np.sort(fit.observed.terms.grouped)))


def leading_term(findings: Findings) -> str:
    """The coefficient to describe: with a verdict, the one whose groups lie furthest apart.

    The distance is that from the lowest group to the highest, in naive standard errors.
    """
    fit = findings.tested
    names = fit.observed.sample.design.names
    first = names[varying_column(fit, None)]
    if findings.verdict == "none":
        return first
    estimates = fit.parameters.values
    std_errors = frames.std_errors(fit).to_numpy()
    distances = {}
    for column in np.sort(fit.observed.terms.grouped):
        places = np.flatnonzero(fit.parameters.columns == column)
        if len(places) > 1:
            lowest, highest = places[np.argsort(estimates[places])[[0, -1]]]
            gap = estimates[highest] - estimates[lowest]
            distances[names[column]] = gap / np.hypot(std_errors[lowest], std_errors[highest])
    return max(distances, key=lambda name: np.nan_to_num(distances[name]), default=first)


def _estimates(findings: Findings) -> list[str]:
    """The pooled estimate of the leading term, and with a verdict those of the groups."""
    fit = findings.tested
    term = leading_term(findings)
    pooled = coefficient_table(findings.pooled, TestOptions(), LEVEL)
    sentences = [
        f"With one group, the coefficient of {_label(fit, term)} is {_with_interval(row)}."
        for row in pooled[pooled["term"] == term].itertuples()
    ]
    if findings.verdict == "none":
        return sentences
    table = coefficient_table(fit, TestOptions(), LEVEL).assign(
        name=fit.parameters.names, place=fit.parameters.groups
    )
    rows = list(table[table["term"] == term].sort_values("estimate").itertuples())
    if len(rows) > 1:
        sentences += [_by_group(fit, rows), _gap(fit, rows)]
    if fit.observed.terms.n_grouped > 1:
        sentences.append("Of the coefficients, this one differs most clearly.")
    return sentences


def _by_group(fit: Fit, rows: list[Any]) -> str:
    """`rows` are one term's estimates, from the lowest to the highest."""
    headings = group_headings(fit.group_names, {})
    sizes = fit.parameters.sizes
    parts = [
        f"{_with_interval(row)} in {headings[row.place]} ({_entities(sizes[row.place])})"
        for row in rows
    ]
    if len(rows) > _MOST_GROUPS_IN_WORDS:
        return f"By group it runs from {parts[0]} to {parts[-1]}."
    return f"By group it is {_and(parts)}."


def _gap(fit: Fit, rows: list[Any]) -> str:
    """The difference between the last of the `rows` and the first."""
    difference = f"`{rows[-1].name}` - `{rows[0].name}`"
    (gap,) = estimate_table(fit, difference, TestOptions(), LEVEL).itertuples()
    between = "" if len(rows) == 2 else " between the highest and the lowest"
    return f"The gap{between} is {_with_interval(gap)}."


def _sureness(fit: Fit) -> list[str]:
    """How many entities have only one plausible group, if the fit can say."""
    if fit.partition.supplied or refusal_of_membership(fit):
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
