"""Axes, colours and text that all plots share."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from groupedpanel.errors import PanelError
from groupedpanel.report.labels import label_term
from groupedpanel.report.markup import fits_plain_latex, one_line, to_latex, wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, then five of Paul Tol's muted colours: both are made for colour-blind
# readers.
_PALETTE = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#000000"),
    *("#882255", "#999933", "#332288", "#44AA99", "#AA4499"),
)
_MARKERS = "os^DvPX"

NEUTRAL = "#777777"
EMPHASIS = "#222222"
# A figure's usual width in inches, which is about that of the text on a page.
FIGURE_WIDTH = 7.0
# The characters that fit along the horizontal axis of a figure of the usual size.
X_LABEL_WIDTH = 64
# The same for its vertical axis.
Y_LABEL_WIDTH = 48
# The multiples of this number, modulo one, scatter points evenly without any random draw.
GOLDEN_RATIO = (5**0.5 - 1) / 2
# Puts a legend to the right of the axes.
BESIDE: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}


def group_colour(label: int) -> str:
    """The colour of a group or cluster, the same in every plot."""
    return _PALETTE[label % len(_PALETTE)]


def group_marker(label: int) -> str:
    """The marker of a group or cluster, so that colour is never the only cue."""
    return _MARKERS[label % len(_MARKERS)]


def group_style(label: int) -> dict[str, Any]:
    """The colour and the marker of a group or cluster, as keywords for matplotlib."""
    return {"color": group_colour(label), "marker": group_marker(label)}


def stride(count: int, most: int) -> int:
    """The smallest step that takes at most `most` of `count` things, such as ticks."""
    return math.ceil(count / most)


def get_axes(ax: Axes | None, size: tuple[float, float] = (FIGURE_WIDTH, 4.4)) -> Axes:
    """Return `ax`, or the axes of a new figure."""
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise PanelError("Plots need matplotlib: pip install matplotlib.") from error
    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise PanelError(
            f"ax must be one matplotlib Axes, not a {type(ax).__name__}. Take it from "
            "figure, ax = pyplot.subplots(), or pick one of several as axes[0]."
        )
    from matplotlib import pyplot

    ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(name: object, labels: Mapping[str, str] | None = None, width: int = 0) -> str:
    """Text that matplotlib draws as it is written, also under ``text.usetex``.

    Every text with a user's words or a sign such as % goes through here once, as a whole. With
    the data's variable `labels`, `name` is a variable or a term, and is drawn by its label. With
    a `width`, longer lines are broken: a label of Stata's may have 80 characters.
    """
    lines = [one_line(line) for line in label_term(name, labels or {}).splitlines()]
    if width:
        lines = [part for line in lines for part in wrap(line, width)]
    settings = getattr(sys.modules.get("matplotlib"), "rcParams", None)
    if settings is not None and settings["text.usetex"]:
        typeset = "\n".join(map(to_latex, lines))
        if fits_plain_latex(typeset):
            return typeset
    text = "\n".join(lines)
    return text.replace("$", r"\$") if settings is None or settings["text.parse_math"] else text


def finish(ax: Axes) -> Axes:
    """Leave to matplotlib's own fonts the texts that LaTeX would stop at, and return `ax`."""
    from matplotlib import rcParams
    from matplotlib.text import Text

    if rcParams["text.usetex"]:
        for text in ax.findobj(Text):
            if not fits_plain_latex(text.get_text().replace("−", "-")):
                text.set_usetex(False)
    return ax


def add_legend(ax: Axes, handles: Sequence[Any], names: Sequence[object], **options: Any) -> None:
    """Add a legend of users' `names`. matplotlib would drop those that start with an underscore."""
    legend = ax.legend(handles, ["name"] * len(handles), **options)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set_text(literal(name))
