"""Plots of inference with learned clusters."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from groupedpanel.plotting.maps import draw_map
from groupedpanel.plotting.style import EMPHASIS, NEUTRAL, get_axes, group_colour, group_marker

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SLOTS = {"im": 0, "crs": 1, "cce": 2}


def draw_clusters(labels: Any, coords: Any, method: str, ax: Axes | None) -> Axes:
    """Map the clusters that `method` chose."""
    ax = draw_map(labels, coords, ax, noun="Cluster")
    ax.set_title(f"The {int(labels.max()) + 1} clusters chosen for {method.upper()}")
    return ax


def draw_tradeoff(table: pd.DataFrame, alpha: float, ax: Axes | None) -> Axes:
    """Draw the power after tuning, and the size that tuning corrects, by number of clusters."""
    ax = get_axes(ax)
    from matplotlib.ticker import MaxNLocator

    for method, rows in table.groupby("method", sort=False):
        style: dict[str, Any] = {
            "color": group_colour(_SLOTS[method]),
            "marker": group_marker(_SLOTS[method]),
        }
        counts, name = rows["n_clusters"], method.upper()
        ax.plot(counts, rows["power"], label=f"{name} power", **style)
        ax.plot(
            counts,
            rows["untuned_size"],
            ls=":",
            mfc="white",
            label=f"{name} size, untuned",
            **style,
        )
    chosen = table[table["chosen"]]
    ring: dict[str, Any] = {"ls": "", "marker": "o", "ms": 14, "mfc": "none", "color": EMPHASIS}
    ax.plot(chosen["n_clusters"], chosen["power"], label="chosen", **ring)
    if len(over := table[table["size"] > alpha]):
        cross: dict[str, Any] = ring | {"marker": "x", "ms": 10}
        ax.plot(over["n_clusters"], over["power"], label="misses the level", **cross)
    ax.axhline(alpha, color=NEUTRAL, linewidth=1, zorder=0, label=f"level {alpha:g}")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set(xlabel="Number of clusters", ylabel="Simulated rejection rate", title="Size and power")
    ax.legend(loc="center left", bbox_to_anchor=(1.0, 0.5), frameon=False)
    return ax


def draw_intervals(rows: pd.DataFrame, value: float, alpha: float, ax: Axes | None) -> Axes:
    """Draw the estimate and the interval of each tidy row. Arrows mark an interval without ends."""
    ax = get_axes(ax, (7.0, 1.4 + 0.5 * len(rows)))
    points = np.append(rows[["estimate", "conf_low", "conf_high"]].to_numpy(), value)
    points = points[np.isfinite(points)]
    margin = 0.08 * (np.ptp(points) or 1.0)
    left, right = points.min() - margin, points.max() + margin
    names = []
    for height, row in enumerate(rows.itertuples()):
        slot = _SLOTS.get(row.method)
        colour = NEUTRAL if slot is None else group_colour(slot)
        ax.hlines(height, max(row.conf_low, left), min(row.conf_high, right), colour, linewidth=2)
        ax.plot(row.estimate, height, marker=group_marker(slot or 0), color=colour, markersize=8)
        if np.isinf(row.conf_low):
            ax.plot(left, height, "<", right, height, ">", color=colour, clip_on=False)
        learned = f"{row.method.upper()}, {row.n_clusters} clusters"
        names.append("by entity, untuned" if slot is None else learned)
    ax.axvline(value, color=EMPHASIS, linewidth=1, linestyle="--", zorder=0)
    ax.set_yticks(range(len(rows)), names)
    ax.set(xlim=(left, right), ylim=(len(rows) - 0.5, -0.5))
    ax.set_xlabel(f"Coefficient of {rows['term'].iloc[0]}", parse_math=False)
    ax.set_title(f"{100 * (1 - alpha):g}% confidence intervals")
    return ax
