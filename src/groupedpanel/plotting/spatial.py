"""Plots of inference with learned clusters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from groupedpanel.plotting.maps import draw_map
from groupedpanel.plotting.style import (
    BESIDE,
    EMPHASIS,
    FIGURE_WIDTH,
    NEUTRAL,
    X_LABEL_WIDTH,
    finish,
    get_axes,
    group_style,
    literal,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each method has the colour and the marker of this group, in every plot.
_SLOTS = {"im": 0, "crs": 1, "cce": 2}
_UNTUNED = {"entity": "by entity, untuned", "sk": "Sun-Kim, untuned"}


def draw_clusters(
    labels: Any,
    coords: Any,
    method: str,
    names: Any,
    ax: Axes | None,
    variable_labels: Mapping[str, str],
) -> Axes:
    """Map the clusters that `method` chose, or the user's regions if they have `names`."""
    noun = "Cluster" if names is None else "Region"
    ax = draw_map(labels, coords, ax, noun=noun, keys=names, variable_labels=variable_labels)
    what = f"clusters chosen for {method.upper()}" if names is None else "regions"
    ax.set_title(f"The {int(labels.max()) + 1} {what}")
    return ax


def draw_tradeoff(table: pd.DataFrame, alpha: float, ax: Axes | None) -> Axes:
    """Draw the power after tuning, and the size that tuning corrects, by number of clusters."""
    ax = get_axes(ax)
    for method, rows in table.groupby("method", sort=False):
        counts = rows["n_clusters"]
        name = method.upper()
        style = group_style(_SLOTS[method])
        ax.plot(counts, rows["power"], label=f"{name} power", **style)
        style.update(ls=":", mfc="white")
        ax.plot(counts, rows["untuned_size"], label=f"{name} size, untuned", **style)
    chosen = table[table["chosen"]]
    ring: dict[str, Any] = {"ls": "", "marker": "o", "ms": 14, "mfc": "none", "color": EMPHASIS}
    ax.plot(chosen["n_clusters"], chosen["power"], label="chosen", **ring)
    if len(over := table[table["size"] > alpha]):
        cross: dict[str, Any] = ring | {"marker": "x", "ms": 10}
        ax.plot(over["n_clusters"], over["power"], label="misses the level", **cross)
    ax.axhline(alpha, color=NEUTRAL, linewidth=1, zorder=0, label=f"level {alpha:g}")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(xlabel="Number of clusters", ylabel="Simulated rejection rate", title="Size and power")
    ax.legend(**BESIDE)
    return ax


def draw_intervals(rows: pd.DataFrame, value: float, alpha: float, ax: Axes | None) -> Axes:
    """Draw the estimate and the interval of each tidy row. Arrows mark an interval without ends."""
    ax = get_axes(ax, (FIGURE_WIDTH, 1.4 + 0.5 * len(rows)))
    points = np.append(rows[["estimate", "conf_low", "conf_high"]].to_numpy(), value)
    points = points[np.isfinite(points)]
    margin = 0.08 * (np.ptp(points) or 1.0)
    left = points.min() - margin
    right = points.max() + margin
    names = []
    for height, row in enumerate(rows.itertuples()):
        slot = _SLOTS.get(row.method)
        style = {"color": NEUTRAL, "marker": "o"} if slot is None else group_style(slot)
        colour = style["color"]
        ax.hlines(height, max(row.conf_low, left), min(row.conf_high, right), colour, linewidth=2)
        ax.plot(row.estimate, height, markersize=8, **style)
        if np.isinf(row.conf_low):
            ax.plot(left, height, "<", right, height, ">", color=colour, clip_on=False)
        clustered = f"{row.method.upper()}, {row.n_clusters:.0f} clusters"
        names.append(_UNTUNED.get(row.method, clustered))
    ax.axvline(value, color=EMPHASIS, linewidth=1, linestyle="--", zorder=0)
    ax.set_yticks(range(len(rows)), names)
    ax.set(xlim=(left, right), ylim=(len(rows) - 0.5, -0.5))
    ax.set_xlabel(literal(f"Coefficient of {rows['term'].iloc[0]}", width=X_LABEL_WIDTH))
    ax.set_title(literal(f"{100 * (1 - alpha):g}% confidence intervals"))
    return finish(ax)
