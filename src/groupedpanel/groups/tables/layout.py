"""`table`: the rows, the rounding and the notes of a paper's table."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from groupedpanel.checks import check_choice, check_count, read_level
from groupedpanel.data.source import as_names
from groupedpanel.errors import PanelError, suggest
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.tables.entries import ALL, TableEntry, read_entry
from groupedpanel.report.markup import one_line
from groupedpanel.report.paper import PaperTable, TableRow

_PARTS = ("std_errors", "intervals", "pvalues")
_FACTS = ("Outcome", "Estimator", "Number of groups", "Covariance", "Inference")
_STARS = (0.1, 0.05, 0.01)
# Beyond these a number is written with a power of ten.
_MOST_DECIMALS, _LARGEST = 6, 1e7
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
    stars: bool = False,
    terms: Any = None,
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
    stars : bool
        Whether to mark p-values below 0.1, 0.05 and 0.01. They are those of `tidy`, never naive.
    terms : name or list of names, optional
        The terms to show, in order; by default all.
    rename : dict, optional
        What to print for a term, an outcome or a group's label.
    digits : int
        The decimals. A small coefficient gets more, so that two of its digits show.
    notes : str or list of str
        Sentences to add to the notes.
    budget : float
        As in `tidy`, for each result.

    Returns
    -------
    PaperTable
        With ``as_text``, ``as_latex``, ``as_html``, ``as_markdown`` and ``to_frame``.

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
    results, level = _by_title(fits), read_level(level, alpha)
    parts = {check_choice("show", part, _PARTS) for part in as_names(show)}
    if not parts:
        raise PanelError(f"show is empty. Name one or more of {', '.join(map(repr, _PARTS))}.")
    if not isinstance(rename, Mapping | None):
        raise PanelError("rename must be a dict from names to what should be printed for them.")
    digits, names = check_count("digits", digits, 0), dict(rename or {})
    options = TestOptions(budget=budget, inference=inference)
    entries = [read_entry(result, level, options) for result in results.values()]
    kinds = {entry.inference for entry in entries} - {None}
    if inference is not None and kinds and inference not in kinds:
        raise PanelError(f"No result here can give inference={inference!r}. Fit again with it.")

    def name(key: Any) -> str:
        return one_line(names.get(key, key))

    estimates = [
        row
        for term in _choose_terms(entries, terms)
        for row in _rows_of_term(entries, term, name(term), parts, stars, digits)
    ]
    columns = [[_heading(entry, group, names) for group in entry.groups] for entry in entries]
    sections = [estimates, _description(entries, name, digits)]
    explanation = [*_notes(entries, parts, level, stars), *map(one_line, as_names(notes))]
    return PaperTable([one_line(title) for title in results], columns, sections, explanation)


def _by_title(fits: Any) -> Mapping[Any, Any]:
    if not isinstance(fits, Mapping):
        several = isinstance(fits, Iterable) and not isinstance(fits, str)
        results = list(fits) if several and not hasattr(fits, "shape") else [fits]
        fits = {f"({number})": result for number, result in enumerate(results, start=1)}
        if len(results) == 1:
            fits = {"": results[0]}
    if not fits:
        raise PanelError("fits is empty. Give at least one result.")
    return fits


def _heading(entry: TableEntry, group: Any, names: Mapping[Any, str]) -> str:
    if group is None:
        return ALL if len(entry.groups) > 1 else ""
    numbered = isinstance(group, int | np.integer) and not isinstance(group, bool)
    return one_line(names.get(group, f"Group {group}" if numbered else group))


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
    entries: Sequence[TableEntry], term: str, label: str, parts: set[str], stars: bool, digits: int
) -> list[TableRow]:
    lines = {part: [[""] * len(e.groups) for e in entries] for part in ("estimate", *_PARTS)}
    for place, entry in enumerate(entries):
        for row in entry.coefficients[entry.coefficients["term"] == term].itertuples():
            texts = _texts(row, stars, digits)
            for part in ("estimate", *_parts_of(entry, parts)):
                lines[part][place][row.column] = texts[part]
    return [
        TableRow(label, cells, part.removesuffix("s"), numeric=True)
        for part, cells in lines.items()
        if any(map(any, cells))
    ]


def _texts(row: Any, stars: bool, digits: int) -> dict[str, str]:
    """One coefficient's cells, with the same decimals. What is unknown stays blank."""
    size, decimals = np.fmax(abs(row.estimate), row.std_error), digits
    if 0 < size < 1:
        decimals = max(digits, 1 - int(np.floor(np.log10(size))))
    texts = dict.fromkeys(_PARTS, "")
    texts["estimate"] = _number(row.estimate, decimals)
    if stars:
        texts["estimate"] += "*" * sum(row.pvalue < limit for limit in _STARS)
    if row.std_error > 0:
        needed = -int(np.floor(np.log10(row.std_error)))  # It must not print as zero.
        texts["std_errors"] = f"({_number(row.std_error, max(decimals, needed))})"
    if not np.isnan(row.pvalue):
        low, high = (_number(end, decimals) for end in (row.conf_low, row.conf_high))
        texts["intervals"] = f"[{low}, {high}]" + ("" if row.exact else "†")
        pvalue = _pvalue(row.pvalue, row.exact, digits)
        texts["pvalues"] = f"p {pvalue}" if pvalue.startswith("<") else f"p = {pvalue}"
    return texts


def _number(value: float, decimals: int) -> str:
    if value and (abs(value) >= _LARGEST or decimals > _MOST_DECIMALS):
        return f"{value:.2e}"
    return f"{value:.{0 if abs(value) >= 1e4 else decimals}f}"


def _pvalue(value: float, exact: bool, digits: int) -> str:
    digits = max(digits, 3)
    if value < 10.0**-digits:
        return f"< {10.0**-digits:.{digits}f}"
    return f"{'' if exact else '<= '}{value:.{digits}f}"


def _description(
    entries: Sequence[TableEntry], name: Callable[[Any], str], digits: int
) -> list[TableRow]:
    sizes = [[f"{size:,}" for size in entry.sizes] for entry in entries]
    rows = [
        TableRow("Entities", sizes, numeric=True),
        TableRow("Observations", [[f"{entry.n_rows:,}"] for entry in entries], numeric=True),
    ]
    for label in dict.fromkeys(label for entry in entries for label in entry.effects):
        present = [entry.effects.get(label, False) for entry in entries]
        if any(present):
            rows.append(TableRow(label, [["yes" if has else "no"] for has in present]))
    for label in _FACTS:
        texts = [entry.facts.get(label, "") for entry in entries]
        if any(texts):
            shown = map(name if label == "Outcome" else one_line, texts)
            rows.append(TableRow(label, [[text] for text in shown]))
    tests = [entry.homogeneity for entry in entries]
    if any(tests):
        pvalues = [[_pvalue(test.pvalue, test.exact, digits) if test else ""] for test in tests]
        rows.append(TableRow("Homogeneity p-value", pvalues, numeric=True))
    return rows


def _notes(entries: Sequence[TableEntry], parts: set[str], level: float, stars: bool) -> list[str]:
    shown = set().union(*(_parts_of(entry, parts) for entry in entries))
    adjusted, notes = [entry for entry in entries if not entry.ordinary], []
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
    notes += dict.fromkeys(text for entry in entries for text in entry.explanations)
    if any(entry.homogeneity for entry in entries):
        notes.append("The homogeneity test is of equal coefficients in all groups.")
    if "intervals" in shown and not all(entry.coefficients["exact"].all() for entry in entries):
        notes.append("† The exact interval lies within this one.")
    if stars:
        marks = [f"{'*' * count} p < {limit:g}" for count, limit in enumerate(_STARS, start=1)]
        notes.append(", ".join(marks) + (", by that inference." if adjusted else "."))
    return notes
