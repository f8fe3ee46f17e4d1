"""Plots of latent groups: their entities, their paths, their number, and a selective test."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.plotting.style import (
    BESIDE,
    EMPHASIS,
    GOLDEN_RATIO,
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

# The name of the path of the entities without a label.
NO_GROUP = "none"

_CRITERIA = {"bic": "BIC", "ssp": "Su-Shi-Phillips criterion", "cv": "Cross-validated loss"}
# An entity is left out if it lies this many interdecile ranges beyond the deciles. For normal
# estimates that is nine standard deviations from their mean, so only wild ones go.
_FARTHEST = 3
# More markers than this would hide a line.
_MOST_MARKERS = 25
# The ticks that fit along an axis, if they are dates or names, and if they are small numbers.
_MOST_NAMED_TICKS = 5
_MOST_NUMBERED_TICKS = 20
# A density below this share of the tallest cannot be told from the axis.
_FAINTEST = 1 / 50


def draw_entities(
    own: pd.DataFrame, labels: Ints, centres: pd.DataFrame, noun: str, ax: Axes | None
) -> Axes:
    """Scatter the entities' `own` values of two terms, or of one term in a strip for each group.

    Rows of NaN, and values so far out that they would flatten the rest, are counted in the title.
    """
    ax = get_axes(ax)
    points = own.to_numpy()
    group_points = centres[own.columns].to_numpy()
    known = ~np.isnan(points).any(axis=1)
    shown = _within_reach(points, known, group_points)
    if own.shape[1] == 1:
        jitter = 0.6 * (np.arange(len(own)) * GOLDEN_RATIO % 1 - 0.5)
        points = np.column_stack([points, labels + jitter])
        group_points = np.column_stack([group_points, np.arange(len(centres))])
        ax.set(ylabel="Group", ylim=(len(centres) - 0.5, -0.5))
        ax.set_yticks(range(len(centres)), map(literal, centres.index))
    else:
        ax.set_ylabel(literal(own.columns[1], width=Y_LABEL_WIDTH))
    area = float(np.clip(6000 / len(own), 3, 30))  # Many entities get smaller markers.
    handles = []
    for group, (group_x, group_y) in enumerate(group_points):
        style = group_style(group)
        x, y = points[shown & (labels == group)].T
        ax.scatter(x, y, s=area, alpha=0.7, linewidths=0, gid="entities", **style)
        handles.append(ax.scatter(group_x, group_y, s=130, edgecolors=EMPHASIS, zorder=3, **style))
    omitted = {"not identified": (~known).sum(), "beyond the axes": (known & ~shown).sum()}
    notes = ", ".join(f"{count:,} {why}" for why, count in omitted.items() if count)
    title = f"Entities' own {noun}, and their groups'"
    if notes:
        title += f"\nNot shown: {notes}"
    ax.set(xlabel=literal(own.columns[0], width=X_LABEL_WIDTH), title=title)
    names = [f"{name} ({(labels == group).sum():,})" for group, name in enumerate(centres.index)]
    add_legend(ax, handles, names, title="Group (size)", markerscale=0.7, **BESIDE)
    return ax


def _within_reach(points: Floats, known: Bools, group_points: Floats) -> Bools:
    """Whether each entity is near enough to the others and to the groups to be drawn."""
    lower, upper = np.quantile(np.vstack([points[known], group_points]), [0.1, 0.9], axis=0)
    reach = np.where(upper > lower, _FARTHEST * (upper - lower), np.inf)
    lower = np.minimum(lower, group_points.min(axis=0))
    upper = np.maximum(upper, group_points.max(axis=0))
    return np.asarray(((points >= lower - reach) & (points <= upper + reach)).all(axis=1))


def draw_paths(
    series: pd.DataFrame,
    label: str,
    ax: Axes | None,
    n_groups: int,
    *,
    labels: Mapping[str, str] | None = None,
    bands: Floats | None = None,
) -> Axes:
    """Draw a line for each column of periods by groups. One beyond `n_groups` is of no group.

    `labels` are those of the data's variables, among which is time. `bands` (2, T, G) are the
    lower and upper ends of intervals.
    """
    ax = get_axes(ax)
    periods = series.index
    if isinstance(periods, pd.PeriodIndex):
        periods = periods.to_timestamp()
    on_scale = periods.dtype.kind in "iufM"
    places = periods if on_scale else np.arange(len(periods))
    handles = []
    for group, values in enumerate(series.to_numpy().T):
        style = group_style(group) if group < n_groups else {"color": NEUTRAL, "linestyle": "--"}
        name = literal(series.columns[group])
        handles += ax.plot(places, values, ms=4.5, markevery=_marked(values), label=name, **style)
        if bands is not None:
            low, high = bands[:, :, group]
            ax.fill_between(places, low, high, color=group_colour(group), alpha=0.18, linewidth=0)
    if not on_scale:
        ticks = places[:: stride(len(places), _MOST_NAMED_TICKS)]
        names = [str(period).removesuffix(" 00:00:00") for period in periods[ticks]]
        ax.set_xticks(ticks, [literal(name) for name in names])
    elif periods.dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    elif (periods % 1 == 0).all():
        ax.locator_params(axis="x", integer=True)
    ax.set_xlabel(literal(periods.name or "Period", labels, X_LABEL_WIDTH))
    ax.set_ylabel(literal(label, width=Y_LABEL_WIDTH))
    add_legend(ax, handles, list(series.columns), title="Group", **BESIDE)
    return ax


def _marked(values: Floats) -> list[bool]:
    """A long line gets a few markers, and one wherever both neighbours are missing."""
    missing = np.isnan(np.pad(values, 1, constant_values=np.nan))
    isolated = missing[:-2] & missing[2:]
    regular = np.arange(len(values)) % stride(len(values), _MOST_MARKERS) == 0
    return [bool(marked) for marked in regular | isolated]


def draw_selection(criterion: pd.Series, chosen: int, ax: Axes | None) -> Axes:
    """Draw the criterion by number of groups, with a ring around the one `chosen`."""
    ax = get_axes(ax)
    ax.plot(criterion.index, criterion.to_numpy(), "o-", color=NEUTRAL)
    ring: dict[str, Any] = {"ms": 14, "mfc": "none", "mew": 1.5, "color": EMPHASIS}
    ax.plot(chosen, criterion[chosen], "o", label=f"chosen: {chosen}", **ring)
    if len(failed := criterion.index[criterion.isna()]):
        floor = ax.get_xaxis_transform()  # Heights are then shares of the axes.
        heights = np.full(len(failed), 0.04)
        ax.plot(failed, heights, "x", color=EMPHASIS, transform=floor, label="no such groups found")
    name = _CRITERIA.get(str(criterion.name), f"{criterion.name} criterion".capitalize())
    ax.set(xlabel="Number of groups", ylabel=f"{name} (lower is better)")
    ax.set_xticks(criterion.index[:: stride(len(criterion), _MOST_NUMBERED_TICKS)])
    ax.margins(y=0.08)
    ax.legend(frameon=False)
    return ax


def draw_test(
    edges: Floats,
    truncated: Floats,
    untruncated: Floats,
    *,
    truncation_set: Floats,
    statistic: float,
    pvalues: tuple[float, float],
    hypothesis: str,
    ax: Axes | None,
) -> Axes:
    """Draw the null densities (n,) between `edges`, and shade the tail beyond the `statistic`.

    `truncation_set` (m, 2) has the ends of its intervals. `pvalues` are the selective and the naive
    one.
    """
    ax = get_axes(ax)
    selective_pvalue, naive_pvalue = map(_probability, pvalues)
    colour = group_colour(0)
    tail = np.where(edges[:-1] >= statistic, truncated, 0.0)
    ax.stairs(truncated, edges, color=colour, linewidth=1.5, label="Null, given the groups")
    label = f"Selective p = {selective_pvalue}"
    ax.stairs(tail, edges, fill=True, color=colour, alpha=0.35, label=label)
    visible = untruncated.max() > _FAINTEST * truncated.max()
    label = f"Naive null{'' if visible else ', off the scale'}: p = {naive_pvalue}"
    curve: Any = ((edges[:-1] + edges[1:]) / 2, untruncated) if visible else ([], [])
    ax.plot(*curve, "--", color=NEUTRAL, label=label)
    top = max(truncated.max(), untruncated.max())
    ax.plot([statistic] * 2, [0, 1.05 * top], color=EMPHASIS, label=f"Observed, {statistic:.5g}")
    pieces = np.clip(truncation_set, edges[0], edges[-1])
    pieces = pieces[pieces[:, 0] < pieces[:, 1]]
    ax.plot(
        np.pad(pieces, ((0, 0), (0, 1)), constant_values=np.nan).ravel(),
        np.full(3 * len(pieces), -0.04 * top),
        color=group_colour(1),
        linewidth=4,
        solid_capstyle="butt",
        marker="|",  # a piece may be narrower than a pixel
        markersize=4,
        label="Values that give these groups",
    )
    ax.set(xlim=edges[[0, -1]], ylim=(-0.08 * top, 1.45 * top), ylabel="Density")
    ax.set_xlabel("Square root of the Wald statistic")
    ax.set_title(literal(textwrap.fill(textwrap.shorten(f"Null: {hypothesis}", 130), 70)))
    ax.locator_params(axis="x", nbins=6)
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.legend(loc="upper center", ncols=2, frameon=False, fontsize="small")
    return ax


def _probability(value: float) -> str:
    return f"{value:.3g}" if value > 0 else "0 (below 1e-308)"
