"""The plot of a forecast comparison."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats, Ints
from groupedpanel.plotting.style import (
    EMPHASIS,
    FIGURE_WIDTH,
    GOLDEN_RATIO,
    NEUTRAL,
    finish,
    get_axes,
    group_style,
    literal,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A group shows at most this many entities, at evenly spaced ranks that include its extremes.
# More would only paint over these.
_MOST_POINTS = 1500
# The axis is logarithmic if the farthest entity is this many times as far out as the typical one,
# which on a linear axis could hardly be told from zero.
_WIDEST_LINEAR = 30
# The characters that fit above half of the axes.
_HALF_TITLE_WIDTH = 34


def plot_differentials(
    own: Floats,
    labels: Ints,
    table: pd.DataFrame,
    forecasts: tuple[str, str],
    interval: str,
    ax: Axes | None,
) -> Axes:
    """Draw the entities' mean differentials `own` (N,) in a row for each group of `table`."""
    ax = get_axes(ax, (FIGURE_WIDTH, min(2.0 + 0.7 * len(table), 12.0)))
    low, high = _set_scale(ax, own)
    ax.axvline(0, color=NEUTRAL, linewidth=0.8)
    for group, row in enumerate(table.itertuples()):
        points = np.sort(own[labels == group])
        ranks = np.linspace(0, len(points) - 1, min(len(points), _MOST_POINTS)).astype(int)
        points = points[ranks]
        jitter = (0.5 + GOLDEN_RATIO * np.arange(len(points))) % 1 - 0.5
        heights = group - 0.12 + 0.36 * jitter
        size = 20 if len(own) < 500 else 5
        ax.scatter(points, heights, size, alpha=0.75, lw=0, **group_style(group))
        height = group + 0.22  # The group's interval lies just under its entities.
        ends = np.clip([row.conf_low, row.conf_high], low, high)
        ax.plot(ends, [height, height], color=EMPHASIS, linewidth=1.5)
        for end, cut, arrow in zip(ends, ends == [low, high], "<>", strict=True):
            ax.plot(end, height, arrow if cut else "|", color=EMPHASIS, clip_on=False)
        label = literal(f"Group mean, with {interval}") if group == 0 else None
        ax.plot(row.mean_differential, height, "o-", color=EMPHASIS, markersize=5, label=label)

    names = [f"{row.group} (n = {row.n_entities:,})" for row in table.itertuples()]
    ax.set_yticks(range(len(table)), [literal(name) for name in names])
    ax.set(
        xlim=(low, high),
        ylim=(len(table) - 0.4, -1.0),
        xlabel="Mean loss differential of each entity",
        ylabel="Group",
    )
    first, second = forecasts
    left_title = literal(f"← {first} is better", width=_HALF_TITLE_WIDTH)
    right_title = literal(f"{second} is better →", width=_HALF_TITLE_WIDTH)
    ax.set_title(left_title, loc="left", fontsize="medium")
    ax.set_title(right_title, loc="right", fontsize="medium")
    ax.legend(loc="upper right", framealpha=0.9, edgecolor="none")
    return finish(ax)


def _set_scale(ax: Axes, own: Floats) -> Floats:
    """Choose a linear or a symmetric logarithmic axis, and return limits that include zero."""
    sizes = np.abs(own[own != 0])
    if len(sizes) and sizes.max() > _WIDEST_LINEAR * np.median(sizes):
        ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(np.median(sizes))))
        ax.xaxis.get_major_locator().set_params(numticks=9)  # type: ignore[call-arg]
    scale = ax.xaxis.get_transform()
    ends = scale.transform(np.array([min(own.min(), 0.0), max(own.max(), 0.0)]))
    margin = 0.08 * (np.ptp(ends) or 1.0)
    return scale.inverted().transform(ends + np.array([-margin, margin]))
