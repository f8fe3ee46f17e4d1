"""Estimates along an axis: an event study, the numbers of groups, and a power curve."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats
from groupedpanel.plotting.style import (
    BESIDE,
    EMPHASIS,
    NEUTRAL,
    X_LABEL_WIDTH,
    Y_LABEL_WIDTH,
    add_legend,
    get_axes,
    group_colour,
    group_style,
    literal,
    stride,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A level this many usual steps from its neighbour is a code, such as -1000 for "never treated".
_FAR = 5
# An interval may widen the axis by this many times the span of the estimates. More would flatten
# their line.
_REACH = 3.0
# This many short numbers fit along an axis.
_MOST_TICKS = 16


def draw_event(
    levels: pd.Index,
    lines: Mapping[int, Floats],
    ax: Axes | None,
    *,
    names: pd.Index | None,
    xlabel: str,
    ylabel: str,
    title: str,
) -> Axes:
    """Draw each group's estimates and interval ends (levels, 3). Group -1 is what all share.

    A base level has the estimate zero and no interval, and gets a hollow marker.
    """
    ax = get_axes(ax)
    is_used = ~np.isnan([line[:, 0] for line in lines.values()]).all(axis=0)
    levels = levels[is_used]
    lines = {group: line[is_used] for group, line in lines.items()}
    places, step = _place_levels(ax, levels)
    span = _span(np.vstack(list(lines.values())))
    shifts = step * _side_by_side(len(lines), most_apart=0.15, room=0.6)
    hollow: dict[str, Any] = {"ms": 7, "mfc": "white", "color": EMPHASIS, "zorder": 4}
    handles = []
    for shift, (group, line) in zip(shifts, lines.items(), strict=True):
        estimates, low, high = line.T
        style = group_style(group) if group >= 0 else {"color": EMPHASIS, "marker": "o"}
        is_base = (estimates == 0) & np.isnan(low)
        shifted = np.where(is_base, places, places + shift)
        known = ~np.isnan(estimates)
        handles += ax.plot(shifted[known], estimates[known], ms=5, lw=1, gid="estimate", **style)
        ax.plot(shifted[is_base], estimates[is_base], "o", gid="base", **hollow)
        _draw_intervals(ax, shifted, low, high, style["color"], span)
    ax.axhline(0, color=NEUTRAL, linewidth=0.8)
    if levels.dtype.kind in "iuf" and (levels < 0).any() and 0 in levels:
        onset = places[levels.get_loc(0)] - step / 2
        ax.axvline(onset, color=NEUTRAL, linewidth=0.8, linestyle="--")
    ax.set_xlabel(literal(xlabel, width=X_LABEL_WIDTH))
    ax.set_ylabel(literal(ylabel, width=Y_LABEL_WIDTH))
    ax.set_title(literal(title), size="medium")
    if names is not None and min(lines) >= 0:
        add_legend(ax, handles, [names[group] for group in lines], title="Group", **BESIDE)
    return ax


def _side_by_side(count: int, most_apart: float, room: float) -> Floats:
    """Shifts around zero that keep `count` intervals at one place apart, within the `room`."""
    return min(most_apart, room / count) * (np.arange(count) - (count - 1) / 2)


def _place_levels(ax: Axes, levels: pd.Index) -> tuple[Floats, float]:
    """Numbers stand on their own scale, and other levels side by side. Returns the step too."""
    if levels.dtype.kind in "iuf" and len(levels) > 1:
        steps = np.diff(levels.to_numpy(float))
        if steps.min() > 0 and steps.max() <= _FAR * np.median(steps):
            ax.set_xticks(levels[:: stride(len(levels), _MOST_TICKS)])
            return levels.to_numpy(float), float(steps.min())
    places = np.arange(len(levels), dtype=float)
    texts = [f"{one:g}" if isinstance(one, float) else str(one) for one in levels]
    every = stride(sum(len(text) + 2 for text in texts), X_LABEL_WIDTH)
    ax.set_xticks(places[::every], [literal(text) for text in texts[::every]])
    return places, 1.0


def _span(values: Floats) -> tuple[float, float]:
    """How far intervals may be drawn, given rows of an estimate and its interval's ends."""
    low = float(np.nanmin(values[:, 0]))
    high = float(np.nanmax(values[:, 0]))
    widths = values[:, 2] - values[:, 1]
    widths = widths[np.isfinite(widths)]
    usual_width = float(np.median(widths)) if len(widths) else 0.0
    reach = max(_REACH * (high - low), 2 * usual_width) or 1.0
    return low - reach, high + reach


def _draw_intervals(
    ax: Axes, places: Floats, low: Floats, high: Floats, colour: str, span: tuple[float, float]
) -> None:
    """Whiskers with caps. One that runs beyond the `span` ends in an arrow."""
    ax.vlines(
        places, low.clip(*span), high.clip(*span), color=colour, linewidth=1.2, gid="interval"
    )
    for ends, arrow in ((low, "v"), (high, "^")):
        inside = (ends >= span[0]) & (ends <= span[1])
        ax.plot(places[inside], ends[inside], "_", color=colour, ms=5)
        ax.plot(places[~inside], ends[~inside].clip(*span), arrow, color=colour, ms=4)


def draw_candidates(
    table: pd.DataFrame, chosen: int, label: str, title: str, ax: Axes | None
) -> Axes:
    """Draw rows of ``n_groups, estimate, conf_low, conf_high`` and the group's ``share``."""
    ax = get_axes(ax)
    span = _span(table[["estimate", "conf_low", "conf_high"]].to_numpy())
    counts = table["n_groups"].unique()
    for count in counts:
        rows = table[table["n_groups"] == count].sort_values("estimate")
        places = count + _side_by_side(len(rows), most_apart=0.12, room=0.7)
        colour = EMPHASIS if count == chosen else NEUTRAL
        low, high = rows[["conf_low", "conf_high"]].to_numpy().T
        _draw_intervals(ax, places, low, high, colour, span)
        areas = 10 + 110 * rows["share"]
        ax.scatter(places, rows["estimate"], s=areas, color=colour, zorder=3, gid="estimate")
    ax.axvspan(chosen - 0.45, chosen + 0.45, color=NEUTRAL, alpha=0.12, linewidth=0)
    ax.set_xticks(
        counts, [f"{count}\nchosen" if count == chosen else str(count) for count in counts]
    )
    ax.set(
        xlabel="Number of groups", ylabel=literal(f"Coefficient of {label}", width=Y_LABEL_WIDTH)
    )
    ax.set_title(literal(f"{title}; larger dots are larger groups"), size="medium")
    return ax


def draw_power(
    table: pd.DataFrame, label: str, marks: tuple[float, float], ax: Axes | None
) -> Axes:
    """Draw the frame of `power`, with dotted lines at the test's level and at enough power."""
    ax = get_axes(ax)
    curves: dict[str, tuple[str, dict[str, Any]]] = {
        "rejects": ("The test rejects", {"color": EMPHASIS, "marker": "o"}),
        "chooses_groups": ("The criterion finds groups", {"color": group_colour(2), "marker": "s"}),
        "labels_right": ("Labels right", {"color": NEUTRAL, "marker": "^", "linestyle": "--"}),
    }
    # The caller's own groups have no criterion, and no label to get wrong.
    shown = ["rejects"] if table["chooses_groups"].isna().any() else list(curves)
    for column in shown:
        name, style = curves[column]
        ax.plot(table["gap"], table[column], label=name, ms=5, gid=column, **style)
    for mark in marks:
        ax.axhline(mark, color=NEUTRAL, linewidth=0.8, linestyle=":")
    ax.set(ylim=(-0.03, 1.03), ylabel="Share of simulated panels")
    ax.set_xlabel(literal(f"Planted gap in the coefficient of {label}", width=X_LABEL_WIDTH))
    ax.set_title("Power on this panel; understated if slopes truly differ", size="medium")
    ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 0.08))
    return ax
