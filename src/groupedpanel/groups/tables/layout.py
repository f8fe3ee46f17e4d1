"""`table`: the rows, the rounding and the notes of a paper's table."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from groupedpanel.checks import check_choice, check_count, read_level
from groupedpanel.data.source import as_names
from groupedpanel.errors import PanelError, suggest
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.tables.description import describe_models, read_statistics
from groupedpanel.groups.tables.entries import TableEntry, read_entry
from groupedpanel.groups.tables.numbers import PARTS, coefficient_texts, read_stars
from groupedpanel.report.labels import group_headings, label_terms, read_rename, unlike
from groupedpanel.report.markup import one_line
from groupedpanel.report.paper import PaperTable, TableRow

_MEANINGS = {
    "conditional": "Conditional inference conditions on the search having found these groups.",
    "bias-aware": (
        "Bias-aware inference allows for the most that the choice of the groups can have biased "
        "the estimates."
    ),
    "split": (
        "Split-sample inference finds the groups on the early periods, and estimates on the late "
        "ones."
    ),
    "known": "Known groups are taken to have been fixed before the data were seen.",
}


def table(
    fits: Any,
    *,
    show: str | Sequence[str] = "intervals",
    level: float = 0.95,
    alpha: float | None = None,
    inference: str | None = None,
    stars: bool | Sequence[float] = False,
    terms: Any = None,
    statistics: str | Sequence[str] | None = None,
    rename: Mapping[Any, str] | None = None,
    digits: int = 3,
    notes: str | Sequence[str] = (),
    budget: float = 1.0,
) -> PaperTable:
    """Set results side by side as a journal prints them, with a column for each group.

    Parameters
    ----------
    fits : a result, a list of results, or a dict of them by heading
        Results of ``fit``, ``kmeans`` or ``GroupedPanelOLS``, or of linearmodels' panel models.
    show : {"intervals", "std_errors", "pvalues"}, or a list of them
        What stands under each estimate. Readers divide an estimate by its standard error, so
        where that would overstate the evidence, the interval is printed with it.
    level, alpha : float
        The confidence level, or one minus it.
    inference : str, optional
        The kind of inference for every result that can give it. The others keep their own.
    stars : bool or list of float
        The p-values below which an estimate gets one more star; True means 0.1, 0.05 and 0.01.
        They are those of `tidy`, never naive.
    terms : name or list of names, optional
        The terms to show, in order; by default all.
    statistics : list of str, optional
        The rows below the coefficients, in order, from ``"entities"``, ``"nobs"``, ``"rsquared"``,
        ``"rsquared_inclusive"``, ``"loglik"``, ``"effects"``, ``"factors"``, ``"instruments"``,
        ``"offset"``, ``"weights"``, ``"outcome"``, ``"estimator"``, ``"n_groups"``,
        ``"covariance"``, ``"clusters"``, ``"inference"`` and ``"homogeneity"``, or by their printed
        labels. By default all that apply to some model, but for ``"rsquared_inclusive"``.
    rename : dict, optional
        What to print for a term, an outcome or a group's label, in place of its name or of the
        data's variable label. Terms of different models that get one label share a row.
    digits : int
        The decimals. A small coefficient gets more, so that two of its digits show.
    notes : str or list of str
        Sentences to add to the notes.
    budget : float
        As in `tidy`, for each result.

    Returns
    -------
    PaperTable
        With ``as_text``, ``as_latex``, ``as_html``, ``as_markdown``, ``as_csv`` and ``to_frame``.

    Examples
    --------
    >>> import groupedpanel
    >>> data = groupedpanel.simulate.wan(60, 20, delta=2)
    >>> formula = "y ~ x1 + x2 + EntityEffects"
    >>> fits = {"Pooled": data.grouped.fit(formula, 1), "Grouped": data.grouped.fit(formula, 2)}
    >>> paper = groupedpanel.table(fits, inference="bias-aware", digits=2)
    >>> latex = paper.as_latex(caption="Slopes by group", label="tab:slopes")
    >>> paper.to_frame().xs("estimate", level=1)
    model Pooled Grouped
    group        Group 0 Group 1
    x1      0.99    0.98    0.98
    x2      1.52    0.92    2.72
    """
    results = _by_title(fits)
    level = read_level(level, alpha)
    parts = {check_choice("show", part, PARTS) for part in as_names(show)}
    if not parts:
        raise PanelError(f"show is empty. Name one or more of {', '.join(map(repr, PARTS))}.")
    digits = check_count("digits", digits, 0)
    names = read_rename(rename)
    star_limits = read_stars(stars)
    statistic_rows = read_statistics(statistics)
    options = TestOptions(budget=budget, inference=inference)
    entries = [read_entry(result, level, options, statistic_rows) for result in results.values()]
    # A variable that has a label in one model's data has it in all.
    labels = {name: text for entry in entries[::-1] for name, text in entry.labels.items()}
    entries = [replace(entry, labels=labels | entry.labels) for entry in entries]
    kinds = {entry.inference for entry in entries} - {None}
    if inference is not None and kinds and inference not in kinds:
        raise PanelError(f"No result here can give inference={inference!r}. Fit again with it.")

    chosen = _choose_terms(entries, terms)
    estimates = [
        row
        for label, own in _terms_by_label(entries, chosen, names).items()
        for row in _rows_of_term(entries, own, label, parts, star_limits, digits)
    ]
    description = describe_models(entries, statistic_rows, chosen, names, digits)
    if not (estimates or description):
        raise PanelError("The table would have no row. Name some terms or statistics.")
    columns = [_headings(entry, names) for entry in entries]
    explanation = _notes(entries, parts, level, star_limits, [row.label for row in description])
    explanation += map(one_line, as_names(notes))
    sections = [estimates, description]
    return PaperTable([one_line(title) for title in results], columns, sections, explanation)


def _by_title(fits: Any) -> Mapping[Any, Any]:
    """The results by their headings. Several without any are numbered, as in a journal."""
    if not isinstance(fits, Mapping):
        several = isinstance(fits, Iterable) and not isinstance(fits, str)
        results = list(fits) if several and not hasattr(fits, "shape") else [fits]
        fits = {f"({number})": result for number, result in enumerate(results, start=1)}
        if len(results) == 1:
            fits = {"": results[0]}
    if not fits:
        raise PanelError("fits is empty. Give at least one result.")
    return fits


def _headings(entry: TableEntry, names: Mapping[Any, str]) -> list[str]:
    """The groups' headings, and last that of what they share, if the model has such a column."""
    headings = group_headings([group for group in entry.groups if group is not None], names)
    if entry.groups[-1] is None:
        headings.append(unlike("All", headings, "Common") if headings else "")
    return headings


def _terms_by_label(
    entries: Sequence[TableEntry], terms: Sequence[str], names: Mapping[Any, str]
) -> dict[str, dict[int, str]]:
    """For each row's label, the term that each model shows there, by the model's place.

    Terms of different models that are printed alike share a row.
    """
    printed = []
    for entry in entries:
        own = set(entry.coefficients["term"])
        printed.append(label_terms([term for term in terms if term in own], entry.labels, names))
    rows: dict[str, dict[int, str]] = {}
    for term in terms:
        for place, labels in enumerate(printed):
            if term in labels:
                rows.setdefault(labels[term], {})[place] = term
    return rows


def _choose_terms(entries: Sequence[TableEntry], terms: Any) -> list[str]:
    known = list(dict.fromkeys(term for entry in entries for term in entry.coefficients["term"]))
    if terms is None:
        return known
    chosen = list(dict.fromkeys(as_names(terms)))
    for term in chosen:
        if term not in known:
            raise PanelError(
                f"No result has the term {term!r}.{suggest(term, known)} The terms are: "
                f"{', '.join(known)}."
            )
    return chosen


def _parts_of(entry: TableEntry, parts: set[str]) -> set[str]:
    """A standard error never stands alone where the tests do not follow from it."""
    return {*parts, "intervals"} if parts == {"std_errors"} and not entry.ordinary else parts


def _rows_of_term(
    entries: Sequence[TableEntry],
    terms: Mapping[int, str],
    label: str,
    parts: set[str],
    stars: Sequence[float],
    digits: int,
) -> list[TableRow]:
    """The row of a term's estimates, and a row for each of the `parts` that stands under them."""
    lines = {part: [[""] * len(entry.groups) for entry in entries] for part in ("estimate", *PARTS)}
    for place, term in terms.items():
        entry = entries[place]
        for row in entry.coefficients[entry.coefficients["term"] == term].itertuples():
            texts = coefficient_texts(row, stars, digits)
            for part in ("estimate", *_parts_of(entry, parts)):
                lines[part][place][row.column] = texts[part]
    return [
        TableRow(one_line(label), cells, part.removesuffix("s"), numeric=True)
        for part, cells in lines.items()
        if any(map(any, cells))
    ]


def _notes(
    entries: Sequence[TableEntry],
    parts: set[str],
    level: float,
    stars: Sequence[float],
    rows: Collection[str],
) -> list[str]:
    """The sentences that a reader needs for what this table shows, and no others."""
    shown = set().union(*(_parts_of(entry, parts) for entry in entries))
    adjusted = [entry for entry in entries if not entry.ordinary]
    notes = []
    if "std_errors" in shown:
        notes.append("Standard errors in parentheses.")
    if "intervals" in shown:
        notes.append(f"{100 * level:g}% confidence intervals in brackets.")
    kinds = {entry.inference for entry in entries}
    notes += [meaning for kind, meaning in _MEANINGS.items() if kind in kinds]
    if any(entry.inference not in ("conditional", "bias-aware") for entry in adjusted):
        notes.append("Inference for a nonlinear model allows for its bias in a short panel.")
    if adjusted and "std_errors" in shown:
        notes.append(
            "The standard errors do not allow for that, so an estimate over its standard error is "
            "no test."
        )
    notes += dict.fromkeys(
        text for entry in entries for row, text in entry.explanations.items() if row in rows
    )
    if any(entry.homogeneity for entry in entries):
        notes.append("The homogeneity test is of equal coefficients in all groups.")
    if "intervals" in shown and not all(entry.coefficients["exact"].all() for entry in entries):
        notes.append("† The exact interval lies within this one.")
    if stars:
        marks = [f"{'*' * count} p < {limit:g}" for count, limit in enumerate(stars, start=1)]
        notes.append(", ".join(marks) + (", by that inference." if adjusted else "."))
    return notes
