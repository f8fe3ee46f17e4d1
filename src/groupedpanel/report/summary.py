"""`Summary`, and the base of the results that print through one."""

from __future__ import annotations

import html
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from groupedpanel.report import markup
from groupedpanel.report.markup import HTML_WITHOUT_MATH, check_latex, one_line, to_latex
from groupedpanel.saving import Saveable

if TYPE_CHECKING:
    from statsmodels.iolib.table import SimpleTable

# Prose is wrapped to fit a terminal or a notebook's cell.
_WIDTH = 88
_BETWEEN_COLUMNS = "  "
# A longer fact would run off a page, so LaTeX continues it on the next row.
_LONGEST_LATEX_FACT = 64
# A p-value is zero only where it underflowed, near 1e-308. This bound leaves room for an
# adjustment that has multiplied it since.
_UNDERFLOW = "< 1e-300"
_PVALUE_HEADING = re.compile(r"p-?value$", re.IGNORECASE)


def format_value(value: Any) -> str:
    """Write one cell: four significant digits or more, and a blank for a missing value."""
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, float | np.floating):
        value = float(value)
        if np.isnan(value):
            return ""
        if value == 0 or 0.01 <= abs(value) < 1e5:
            return f"{value:.4f}" if abs(value) < 100 else f"{value:.2f}"
        return f"{value:.4g}"
    return one_line(value)


def pvalue_in_words(pvalue: float) -> str:
    """Such as ``p = 0.0220``, or a bound where the p-value underflowed."""
    return f"p {_UNDERFLOW}" if pvalue == 0 else f"p = {format_value(pvalue)}"


def _format_frame(frame: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """The headings and the rows of a table, as text."""
    headings = [one_line(name) for name in frame.columns]
    rows = [
        [_format_cell(value, heading) for value, heading in zip(row, headings, strict=True)]
        for row in frame.itertuples(index=False)
    ]
    return headings, rows


def _format_cell(value: Any, heading: str) -> str:
    if isinstance(value, float) and value == 0 and _PVALUE_HEADING.search(heading):
        return _UNDERFLOW
    return format_value(value)


class Summary:
    """A printable account of a result: a title, facts, tables and notes in plain words.

    A verdict may stand before the facts, as its `lead`.

    Like the summaries of statsmodels and linearmodels it has `tables`, `as_text`, `as_html`,
    `as_latex` and `as_csv`.
    """

    def __init__(
        self,
        title: str,
        facts: Mapping[str, Any],
        frames: Sequence[pd.DataFrame],
        notes: Sequence[str] = (),
        *,
        lead: Sequence[str] = (),
    ) -> None:
        self.lead = tuple(map(one_line, lead))
        self.title = one_line(title)
        self.notes = tuple(map(one_line, notes))
        self._facts = [[f"{one_line(name)}:", format_value(value)] for name, value in facts.items()]
        self._frames = [_format_frame(frame) for frame in frames if len(frame)]

    @property
    def tables(self) -> list[SimpleTable]:
        """The facts and then each table, as statsmodels tables."""
        from statsmodels.iolib.table import SimpleTable

        plain = {"table_dec_above": "", "table_dec_below": "", "colsep": _BETWEEN_COLUMNS}
        ruled = {"table_dec_above": "=", "table_dec_below": "-", "colsep": _BETWEEN_COLUMNS}
        return [SimpleTable(self._facts, txt_fmt={**plain, "data_aligns": "l"})] + [
            SimpleTable(rows, headers, txt_fmt=ruled) for headers, rows in self._frames
        ]

    def as_text(self) -> str:
        """Return the summary as plain text."""
        blocks = [[self.title], *(markup.wrap(paragraph, _WIDTH) for paragraph in self.lead)]
        blocks.append(_in_columns(self._facts, ["left"] * len(self._facts)))
        for headers, rows in self._frames:
            head, *body = _in_columns([headers, *rows], ["centre", *["right"] * len(rows)])
            width = markup.display_width(head)
            blocks.append(["=" * width, head, "-" * width, *body, "-" * width])
        blocks += [markup.wrap(note, _WIDTH) for note in self.notes]
        return "\n\n".join("\n".join(line.rstrip() for line in block) for block in blocks)

    def as_csv(self) -> str:
        """Return the facts and the tables as comma-separated text.

        A name that a spreadsheet would run as a formula starts with an apostrophe.
        """
        blocks = [self._facts, *([headers, *rows] for headers, rows in self._frames)]
        return "\n".join(map(markup.to_csv, blocks))

    def as_html(self) -> str:
        """Return the summary as HTML, with every name escaped."""
        tables = [pd.DataFrame(self._facts).to_html(index=False, header=False, border=0)]
        tables += [
            pd.DataFrame(rows, columns=headers).to_html(index=False, border=0)
            for headers, rows in self._frames
        ]
        # A notebook styles the cells, and a plain page would run them together.
        tables[0] = tables[0].replace("<td>", '<td style="text-align:left;padding:0 0.5em">')
        right = 'style="text-align:right;padding:0 0.5em"'
        tables = [re.sub("<(td|th)>", rf"<\1 {right}>", table) for table in tables]
        notes = [f"<p>{html.escape(note)}</p>" for note in self.notes]
        head = f"{HTML_WITHOUT_MATH}<h4>{html.escape(self.title)}</h4>"
        lead = [f"<p>{html.escape(paragraph)}</p>" for paragraph in self.lead]
        return "\n".join([head, *lead, *tables, *notes, "</div>"])

    def as_latex(self) -> str:
        """Return the summary as LaTeX, for a document that loads ``booktabs``."""

        def line(cells: Sequence[str]) -> str:
            return " & ".join(to_latex(cell) for cell in cells) + r" \\"

        lines = [r"\begin{center}", rf"\textbf{{{to_latex(self.title)}}}", ""]
        if self.lead:
            lead = [to_latex(paragraph) + "\n" for paragraph in self.lead]
            lines += [r"\end{center}", *lead, r"\begin{center}"]
        lines.append(r"\begin{tabular}{ll}")
        for name, value in self._facts:
            first, *rest = markup.wrap(value, _LONGEST_LATEX_FACT) or [""]
            lines += [line([name, first]), *(line(["", more]) for more in rest)]
        lines.append(r"\end{tabular}")
        for headers, rows in self._frames:
            lines += ["", rf"\begin{{tabular}}{{l{'r' * (len(headers) - 1)}}}", r"\toprule"]
            lines += [line(headers), r"\midrule", *map(line, rows), r"\bottomrule\end{tabular}"]
        lines += [r"\end{center}", *(to_latex(note) + "\n" for note in self.notes)]
        return check_latex("\n".join(lines))

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


def _in_columns(rows: Sequence[Sequence[str]], aligns: Sequence[str]) -> list[str]:
    """A line for each row, with the cells padded to their column's width."""
    widths = [max(map(markup.display_width, column)) for column in zip(*rows, strict=True)]
    return [
        _BETWEEN_COLUMNS.join(
            markup.pad(cell, width, align) for cell, width in zip(row, widths, strict=True)
        )
        for row, align in zip(rows, aligns, strict=True)
    ]


class Immutable:
    """Refuses changes to a result."""

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A result is immutable: {name!r} cannot be set.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"A result is immutable: {name!r} cannot be deleted.")


class Printable(Saveable):
    """The base of every result: its terminal and notebook views come from its `summary`."""

    @property
    def summary(self) -> Summary:
        """The result in tables and plain words. It exports to text, HTML and LaTeX."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary.as_text()

    def _repr_html_(self) -> str:
        return self.summary.as_html()
