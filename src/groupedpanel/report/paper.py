"""`PaperTable`: models side by side, in each format that a paper may need.

The table libraries that write all four formats cannot span a heading over several columns, which
every grouped model needs.
"""

import html
import re
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from groupedpanel.errors import PanelError
from groupedpanel.report import markup

# The spaces between two columns of text. With fewer, an interval's own space would look like one.
_GUTTER = 3
# The notes of a narrow table are wrapped at this width, and not at the table's.
_NARROWEST_NOTES = 60
_RULE = "1px solid currentColor"


class TableRow(NamedTuple):
    """One printed line.

    Attributes
    ----------
    label, part : what it shows, and for a coefficient which of its numbers
    entries : for each model a text for each of its columns, or a single one that spans them
    numeric : whether the entries are numbers, whose signs may be typeset
    """

    label: str
    entries: Sequence[Sequence[str]]
    part: str = ""
    numeric: bool = False

    @property
    def stub(self) -> str:
        """The label as printed: the lines beneath an estimate do not repeat it."""
        return self.label if self.part in ("", "estimate") else ""


class _Cell(NamedTuple):
    """A text that covers `span` columns, from the column `first` on."""

    text: str
    first: int
    span: int


class PaperTable:
    """Results side by side, as `groupedpanel.table` returns them.

    It prints as text, and shows as HTML in a notebook.
    """

    def __init__(
        self,
        titles: Sequence[str],
        columns: Sequence[Sequence[str]],
        sections: Sequence[Sequence[TableRow]],
        notes: Sequence[str],
    ) -> None:
        self.notes = tuple(notes)
        self._titles = titles
        self._columns = columns
        self._spans = [len(names) for names in columns]
        self._head = [TableRow("", [[title] for title in titles])] if any(titles) else []
        if any(map(any, columns)):
            self._head.append(TableRow("", columns))
        self._sections = [section for section in sections if section]

    def to_frame(self) -> pd.DataFrame:
        """Return the cells as text, with a column for each model and group.

        An entry that spans a model's columns is repeated. For numbers, use each result's `tidy`.
        """
        rows = [row for section in self._sections for row in section]
        models = zip(self._titles, self._columns, strict=True)
        columns = [(title, name) for title, names in models for name in names]
        return pd.DataFrame(
            [self._repeated(row) for row in rows],
            pd.MultiIndex.from_tuples([(row.label, row.part) for row in rows]),
            pd.MultiIndex.from_tuples(columns, names=["model", "group"]),
        )

    def as_text(self) -> str:
        """Return the table as plain text."""
        rows = [*self._head, *(row for section in self._sections for row in section)]
        stub_width = max(markup.display_width(row.stub) for row in rows)
        widths = _column_widths([cell for row in rows for cell in self._cells(row)])

        def room(cell: _Cell) -> int:
            return sum(widths[cell.first : cell.first + cell.span]) + _GUTTER * (cell.span - 1)

        def line(row: TableRow) -> str:
            stub = markup.pad(row.stub, stub_width)
            centred = [markup.pad(cell.text, room(cell), "centre") for cell in self._cells(row)]
            return (" " * _GUTTER).join([stub, *centred]).rstrip()

        total = stub_width + sum(widths) + _GUTTER * len(widths)
        lines = ["=" * total, *map(line, self._head)]
        if len(self._head) == 2:
            rules = [["-" * room(cell)] for cell in self._cells(self._head[0])]
            lines.insert(2, line(TableRow("", rules)))
        for section in self._sections:
            lines += ["-" * total] if len(lines) > 1 else []
            lines += map(line, section)
        notes = markup.wrap(" ".join(self.notes), max(total, _NARROWEST_NOTES))
        return "\n".join([*lines, "=" * total, *notes])

    def as_markdown(self) -> str:
        """Return the table as Markdown, which repeats an entry that spans several columns."""
        head = zip(*map(self._repeated, self._head), strict=True)
        headings = [": ".join(filter(None, parts)) for parts in head] or [""] * sum(self._spans)
        rows = [[row.stub, *self._repeated(row)] for part in self._sections for row in part]
        lines = [
            "| " + " | ".join(map(markup.to_markdown, row)) + " |"
            for row in [["", *headings], *rows]
        ]
        lines.insert(1, "| :-- |" + " :-: |" * len(headings))
        return "\n".join([*lines, "", markup.to_markdown(" ".join(self.notes))])

    def as_csv(self) -> str:
        """Return the table as comma-separated text, with the notes in its last row.

        A cell that a spreadsheet would run as a formula, or read as another number, starts with an
        apostrophe. For numbers to calculate with, use each result's `tidy`.
        """
        rows = [*self._head, *(row for section in self._sections for row in section)]
        notes = [" ".join(self.notes), *[""] * sum(self._spans)]
        return markup.to_csv([*([row.stub, *self._repeated(row)] for row in rows), notes])

    def as_html(self) -> str:
        """Return the table as HTML, which a word processor can open or take by pasting."""

        def line(row: TableRow, tag: str, style: str = "", cell_style: str = "") -> str:
            cells = [f'<{tag} style="text-align:left">{html.escape(row.stub)}</{tag}>']
            for cell in self._cells(row):
                text = html.escape(_typeset(cell.text) if row.numeric else cell.text)
                look = f"text-align:center;padding:0.1em 0.7em;white-space:nowrap;{cell_style}"
                cells.append(f'<{tag} colspan="{cell.span}" style="{look}">{text}</{tag}>')
            return f'<tr style="{style}">{"".join(cells)}</tr>'

        rules = "border-top:2px solid;border-bottom:2px solid;border-collapse:collapse"
        lines = [markup.HTML_WITHOUT_MATH, f'<table style="{rules}">', "<thead>"]
        for row in self._head:
            underline = "" if row is self._head[-1] else f"border-bottom:{_RULE}"
            lines.append(line(row, "th", cell_style=underline))
        lines.append("</thead>")
        for first, *others in self._sections:
            lines += ["<tbody>", line(first, "td", f"border-top:{_RULE}")]
            lines += [*(line(row, "td") for row in others), "</tbody>"]
        notes = html.escape(" ".join(self.notes))
        lines += ["</table>", f'<p style="font-size:smaller;max-width:60em">{notes}</p>', "</div>"]
        # Character references show correctly whatever encoding the reader assumes.
        return "\n".join(lines).encode("ascii", "xmlcharrefreplace").decode()

    def as_latex(
        self, caption: str | None = None, label: str | None = None, *, bare: bool = False
    ) -> str:
        """Return the table as LaTeX, for a document that loads ``booktabs`` and ``graphicx``.

        A table that is wider than the text is shrunk to fit.

        Parameters
        ----------
        caption, label : str, optional
            These are LaTeX, and are written as given. All other text is escaped.
        bare : bool
            Return the ``tabular`` alone, for a float of your own. The notes are in `notes`.
        """
        if bare and (caption or label):
            raise PanelError("A bare tabular has no caption or label. Leave out bare=True.")
        if bare:
            return markup.check_latex(self._tabular())
        lines = [r"\begin{table}[htbp]", r"\centering"]
        if caption:
            lines.append(rf"\caption{{{caption}}}")
        if label:
            lines.append(rf"\label{{{label}}}")
        lines += [
            r"\smallskip",
            r"\sbox0{%",
            self._tabular() + "}",
            r"\ifdim\wd0>\linewidth\resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi",
            r"\par\smallskip",
            r"\parbox{\linewidth}{\footnotesize " + markup.to_latex(" ".join(self.notes)) + "}",
            r"\end{table}",
        ]
        return markup.check_latex("\n".join(lines))

    __str__ = __repr__ = as_text
    _repr_html_ = as_html

    def _tabular(self) -> str:
        def line(row: TableRow) -> str:
            texts = [markup.to_latex(row.stub)]
            for cell in self._cells(row):
                text = _latex_number(cell.text) if row.numeric else markup.to_latex(cell.text)
                spanning = rf"\multicolumn{{{cell.span}}}{{c}}{{{text}}}"
                texts.append(spanning if cell.span > 1 else text)
            return " & ".join(texts) + r" \\"

        lines = [rf"\begin{{tabular}}{{l{'c' * sum(self._spans)}}}", r"\toprule"]
        lines += map(line, self._head)
        if len(self._head) == 2:
            titles = self._cells(self._head[0])
            # LaTeX counts columns from 1, and its first holds the rows' labels.
            ends = [(cell.first + 2, cell.first + cell.span + 1) for cell in titles]
            lines.insert(3, "".join(rf"\cmidrule(lr){{{first}-{last}}}" for first, last in ends))
        for section in self._sections:
            lines += [r"\midrule"] if len(lines) > 2 else []
            lines += map(line, section)
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])

    def _cells(self, row: TableRow) -> list[_Cell]:
        cells = []
        first = 0
        for texts, n_columns in zip(row.entries, self._spans, strict=True):
            span = n_columns // len(texts)
            cells += [_Cell(text, first + place, span) for place, text in enumerate(texts)]
            first += n_columns
        return cells

    def _repeated(self, row: TableRow) -> list[str]:
        return [cell.text for cell in self._cells(row) for _ in range(cell.span)]


def _column_widths(cells: Sequence[_Cell]) -> list[int]:
    """Fit the single cells, and then widen the columns evenly for those that span several."""
    widths = [0] * max(cell.first + cell.span for cell in cells)
    for text, first, span in sorted(cells, key=lambda cell: cell.span):
        room = sum(widths[first : first + span]) + _GUTTER * (span - 1)
        for step in range(markup.display_width(text) - room):
            widths[first + step % span] += 1
    return widths


def _typeset(number: str) -> str:
    return number.replace("-", "−").replace("inf", "∞").replace("<=", "≤")


def _latex_number(number: str) -> str:
    """Set numbers as mathematics, with powers of ten, and with stars and daggers raised."""
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", number)
    text = re.sub(r"[*†]+", r"{}^{\g<0>}", text)
    for plain, command in {"inf": r"\infty", "<=": r"\leq", "†": r"\dagger", ", ": r",\ "}.items():
        text = text.replace(plain, command)
    text = re.sub(r",(?=\d)", "{,}", text)
    return f"${text}$" if text else ""
