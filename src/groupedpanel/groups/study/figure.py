"""A study's one figure, and the page that holds it."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from groupedpanel.errors import PanelError, collecting_warnings
from groupedpanel.groups.analysis.levels import categorical_terms
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.results.plots.kinds import can_draw, draw
from groupedpanel.groups.study.findings import Findings
from groupedpanel.groups.study.words import headline, leading_term
from groupedpanel.plotting.style import literal
from groupedpanel.report.markup import one_line
from groupedpanel.report.paper import PaperTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Two rows of two panels stay legible at the width of a page.
_MOST_PANELS = 4
# The figure's width, the height of a row of panels, and that of the headline, in inches.
_WIDTH = 12.0
_ROW_HEIGHT = 3.8
_HEADLINE_HEIGHT = 0.4
# The characters of a refusal that fit across one panel.
_REFUSAL_WIDTH = 60
# This is sharp at the page's width, and keeps the file small enough to mail.
_DPI = 130
_STYLE = (
    "body{font:16px/1.5 Georgia,serif;color:#222;background:#fff;max-width:60em;margin:2em auto;"
    "padding:0 1em;overflow-wrap:anywhere}h1{font-size:1.5em;line-height:1.25}"
    "h2{font-size:1.1em;margin-top:2em}img{max-width:100%;height:auto}"
    ".wide{overflow-x:auto;overflow-wrap:normal}"
)
# The page may load nothing, whatever a name in it says.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class _Subplot(NamedTuple):
    """One panel of the figure: the plot `kind` of a `fit`, with its `options`."""

    fit: Fit
    kind: str
    options: Mapping[str, Any]


def draw_study(findings: Findings, figure: Figure, rename: Any = None) -> Figure:
    """Fill a figure with those of the four panels that the model has."""
    panels = [panel for panel in _panels(findings) if can_draw(panel.fit, panel.kind)]
    panels = panels[:_MOST_PANELS]
    n_rows = 2 if len(panels) > 2 else 1
    figure.set_size_inches(_WIDTH, _HEADLINE_HEIGHT + n_rows * _ROW_HEIGHT)
    for place, (fit, kind, options) in enumerate(panels, start=1):
        ax = figure.add_subplot(n_rows, min(len(panels), 2), place)
        ax.spines[["top", "right"]].set_visible(False)
        if kind != "selection":  # That plot names no variable or group.
            options = {**options, "rename": rename}
        with collecting_warnings():  # The study has given them, or its summary does.
            try:
                draw(fit, kind, ax, options)
            except PanelError as error:
                ax.set_axis_off()
                ax.text(0.5, 0.5, literal(error, width=_REFUSAL_WIDTH), ha="center", va="center")
        ax.title.set_fontsize("medium")
    figure.suptitle(literal(headline(findings)))
    return figure


def _panels(findings: Findings) -> Iterator[_Subplot]:
    """The panels that might be drawn, in the order of their use to a reader."""
    fit = findings.tested
    if fit.observed.sample.design.group_time_effects:
        yield _Subplot(fit, "paths", {})
    if not fit.observed.terms.n_grouped:
        yield _Subplot(fit, "membership", {})
        yield _Subplot(findings.chosen, "selection", {})
        return
    term = leading_term(findings)
    if event := _event_term(fit, term):
        yield _Subplot(fit, "event", {"term": event})
        yield _Subplot(findings.pooled, "event", {"term": event})
    else:
        yield _Subplot(fit, "entities", {"terms": term})
        yield _Subplot(fit, "coefficients", {"terms": term})
    yield _Subplot(findings.chosen, "candidates", {"term": term})
    yield _Subplot(fit, "power", {})


def _event_term(fit: Fit, regressor: str) -> str | None:
    """The categorical term of which `regressor` is a dummy, if it has more than two levels."""
    column = fit.observed.sample.design.names.index(regressor)
    for name, levels in categorical_terms(fit).items():
        if column in levels.columns and len(levels.levels) > 2:
            return name
    return None


def page(
    findings: Findings, sections: Mapping[str, Sequence[str]], table: PaperTable, rename: Any = None
) -> str:
    """An HTML document that needs no other file. `sections` are paragraphs by their heading."""
    title = html.escape(headline(findings))
    parts = (
        f"<h2>{heading}</h2>\n"
        + "\n".join(f"<p>{html.escape(one_line(text))}</p>" for text in texts)
        for heading, texts in sections.items()
        if texts
    )
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
        *parts,
        f'<h2>Table</h2>\n<div class="wide">{table.as_html()}</div>',
        f"<h2>Figure</h2>\n{_image(findings, rename)}",
        "</body>\n</html>\n",
    ]
    return "\n".join(lines)


def _image(findings: Findings, rename: Any) -> str:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        return "<p>The figure needs matplotlib: pip install matplotlib.</p>"
    stream = io.BytesIO()
    figure = draw_study(findings, Figure(layout="constrained"), rename)
    figure.savefig(stream, format="png", dpi=_DPI)
    source = base64.b64encode(stream.getvalue()).decode()
    return f'<img alt="The estimates of the study, by group" src="data:image/png;base64,{source}">'
