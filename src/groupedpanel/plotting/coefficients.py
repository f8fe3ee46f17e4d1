"""Groups' coefficients with selective and naive intervals, each term on a scale of its own."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from groupedpanel.plotting.style import (
    EMPHASIS,
    FIGURE_WIDTH,
    NEUTRAL,
    get_axes,
    group_colour,
    group_marker,
    literal,
)
from groupedpanel.report.labels import unlike
from groupedpanel.report.markup import display_width

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAIVE: dict[str, Any] = {"linewidth": 8, "alpha": 0.35, "solid_capstyle": "butt"}
_SELECTIVE: dict[str, Any] = {"linewidth": 1.5, "solid_capstyle": "butt"}
# A selective interval may widen the axis by this many times the span of the naive ones. More would
# shrink those to dots.
_REACH = 1.5
# The characters that fit under a panel, with one, two and three in a row. More do not fit a page.
_LABEL_WIDTHS = (80, 42, 36)
# In inches, at matplotlib's default font size: a line of text, and a character of a tick's label.
_LINE_HEIGHT = 0.17
_CHARACTER_WIDTH = 0.09
# In inches: what one group's intervals take of a panel, and the narrowest legible panel.
_GROUP_HEIGHT = 0.36
_PANEL_WIDTH = 3.0
# The margin beside the intervals, as a share of their span.
_MARGIN = 0.06
# The margin that leaves room for the arrow and the number of an interval that runs off the axis.
_MARGIN_FOR_ARROWS = 0.25


def draw_coefficients(
    tables: Mapping[str, pd.DataFrame],
    level: float,
    adjusted: bool,
    selective: bool,
    ax: Axes | None,
    *,
    kind: str = "selective",
    names: pd.Index | None = None,
) -> Axes:
    """Draw one term on `ax` itself, or several on a panel each, which are its ``child_axes``.

    Parameters
    ----------
    tables : by the label of each axis, rows of ``group, estimate, conf_low, conf_high, naive_low,
        naive_high``
    adjusted : whether the two intervals differ; if not, neither is called naive
    selective : whether to draw the ``conf`` interval as well as the naive one
    kind : what the legend calls the ``conf`` interval
    names : what to call group 0, 1, ..., if not by its number
    """
    n_rows = math.ceil(len(tables) / len(_LABEL_WIDTHS))
    n_columns = math.ceil(len(tables) / n_rows)
    counts = [len(table) for table in tables.values()]
    labels = [literal(label, width=_LABEL_WIDTHS[n_columns - 1]) for label in tables]
    wrapped_height = _LINE_HEIGHT * max(label.count("\n") for label in labels)
    heights = [
        1.0 + wrapped_height + _GROUP_HEIGHT * max(counts[first : first + n_columns])
        for first in range(0, len(counts), n_columns)
    ]
    ax = get_axes(ax, (max(FIGURE_WIDTH, _PANEL_WIDTH * n_columns), 0.4 + sum(heights)))

    panels = [ax]
    if len(tables) > 1:
        longest_name = 0 if names is None else max(display_width(str(name)) for name in names)
        room_beside = max(0.5, 0.2 + _CHARACTER_WIDTH * longest_name)
        room_below = 0.6 + 1.4 * wrapped_height
        panels = _split(ax, heights, n_columns, len(tables), room_beside, room_below)
    for panel, label, table in zip(panels, labels, tables.values(), strict=True):
        _draw_term(panel, table, selective, names)
        panel.set_xlabel(label)
    for panel in panels[::n_columns]:
        panel.set_ylabel("Group")
    styles = {f"{kind} interval": _SELECTIVE} if selective else {}
    styles["naive interval" if adjusted else "interval"] = _NAIVE
    _add_legend(ax, styles, level)
    return ax


def _add_legend(ax: Axes, styles: Mapping[str, Mapping[str, Any]], level: float) -> None:
    from matplotlib.lines import Line2D

    handles = [
        Line2D([], [], color=EMPHASIS, label=literal(f"{100 * level:g}% {name}"), **style)
        for name, style in styles.items()
    ]
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
    ax.legend(handles=handles, ncols=2, frameon=False, **place)


def _split(
    ax: Axes,
    heights: list[float],
    n_columns: int,
    n_panels: int,
    room_beside: float,
    room_below: float,
) -> list[Axes]:
    """Fill `ax` with rows of panels, with so many inches beside and below each for its labels."""
    ax.set_axis_off()
    box = ax.get_window_extent()
    # From here on, lengths are shares of `ax`. In small axes the panels keep about half of it.
    rows = np.array(heights) / sum(heights)
    beside = min(room_beside * ax.figure.dpi / box.width, 0.5 / n_columns)
    below = min(room_below * ax.figure.dpi / box.height, 0.6 * rows.min())
    # The outer panels have their labels outside `ax`.
    width = (1 + beside) / n_columns
    rows = (1 + below) * rows
    panels = []
    for place in range(n_panels):
        row, column = divmod(place, n_columns)
        bounds = (column * width, rows[row + 1 :].sum(), width - beside, rows[row] - below)
        panel = ax.inset_axes(bounds)
        panel.spines[["top", "right"]].set_visible(False)
        panels.append(panel)
    return panels


def _limits(table: pd.DataFrame, selective: bool) -> tuple[float, float]:
    """Cover the estimates and naive intervals, and the selective ends and zero if they are near."""
    always_shown = table[["estimate", "naive_low", "naive_high"]].to_numpy()
    low = np.nanmin(always_shown)
    high = np.nanmax(always_shown)
    span = (high - low) or abs(high) or 1.0
    ends = table[["conf_low", "conf_high"]].to_numpy().ravel() if selective else np.empty(0)
    near = ends[(ends > low - _REACH * span) & (ends < high + _REACH * span)]
    if low - span / 2 < 0 < high + span / 2:
        near = np.append(near, 0.0)
    low = near.min(initial=low)
    high = near.max(initial=high)
    runs_off = (ends < low).any() or (ends > high).any()
    margin = max(high - low, span) * (_MARGIN_FOR_ARROWS if runs_off else _MARGIN)
    return low - margin, high + margin


def _draw_term(ax: Axes, table: pd.DataFrame, selective: bool, names: pd.Index | None) -> None:
    """Draw a line for each group: a broad naive interval, a thin selective one, and a marker."""
    left, right = _limits(table, selective)
    ax.axvline(0, color=NEUTRAL, linewidth=0.8, linestyle=":")
    ticks = []
    shared = unlike("all", [] if names is None else names, "common")
    for place, row in enumerate(table.itertuples()):
        common = pd.isna(row.group)
        colour = EMPHASIS if common else group_colour(row.group)
        ticks.append(
            shared if common else literal(row.group if names is None else names[row.group])
        )
        ax.plot([row.naive_low, row.naive_high], [place] * 2, color=colour, gid="naive", **_NAIVE)
        if selective and not np.isnan(row.conf_low):
            ends = np.clip([row.conf_low, row.conf_high], left, right)
            ax.plot(ends, [place] * 2, color=colour, gid="selective", **_SELECTIVE)
            for end, shown, arrow in zip((row.conf_low, row.conf_high), ends, "<>", strict=True):
                _draw_end(ax, end, shown, place, arrow, colour)
        marker = "o" if common else group_marker(row.group)
        ax.plot(row.estimate, place, marker, color=colour, mec=EMPHASIS, mew=0.6, gid="estimate")
    ax.set(xlim=(left, right), ylim=(len(table) - 0.5, -0.7))
    ax.set_yticks(range(len(table)), ticks)
    ax.locator_params(axis="x", nbins=5)
    ax.ticklabel_format(axis="x", scilimits=(-3, 4), useOffset=False)


def _draw_end(ax: Axes, end: float, shown: float, place: int, arrow: str, colour: str) -> None:
    """Cap an interval. One that runs off the axis gets an arrow, and its true end in words."""
    if end == shown:
        ax.plot(end, place, "|", color=colour, markersize=9, markeredgewidth=1.5)
        return
    ax.plot(shown, place, arrow, color=colour, markersize=6, clip_on=False)
    text = f"{end:,.0f}" if 999 < abs(end) < 1e6 else f"{end:.3g}"
    text = text.replace("inf", "∞").replace("-", "−")
    inward, align = (5, "left") if arrow == "<" else (-5, "right")
    ax.annotate(
        literal(text), (shown, place), (inward, 5), textcoords="offset points", ha=align, size=8
    )
