"""Plots for the Hausman tests and the two-way grouped fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats
from groupedpanel.plotting.style import (
    EMPHASIS,
    FIGURE_WIDTH,
    NEUTRAL,
    finish,
    get_axes,
    group_colour,
    group_style,
    literal,
    stride,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A longer name of a term would take over a third of the figure, so it is wrapped.
_LONGEST_LINE = 40
# This many dates fit along an axis.
_MOST_TICKS = 6
# The normal critical value of a 95% interval.
_CRITICAL_VALUE = 1.96


def plot_draws(
    draws: Floats, statistic: float, critical: float, alpha: float, title: str, ax: Axes | None
) -> Axes:
    """Draw a histogram of the `draws` that are not NaN, with the statistic and critical value."""
    ax = get_axes(ax)
    draws = draws[~np.isnan(draws)]
    # Draws that differ only by rounding would leave the bins no width.
    ax.hist(
        draws.round(6), bins=30, color=group_colour(4), label=f"{len(draws)} draws under the null"
    )
    # The top quarter is kept clear for the legend.
    ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
    if np.isfinite(critical):
        label = literal(f"{100 * alpha:g}% critical value, {critical:.4g}")
        ax.axvline(critical, ymax=0.76, color=NEUTRAL, linestyle="--", label=label)
    ax.axvline(
        statistic, ymax=0.76, color=EMPHASIS, linewidth=2, label=f"Observed, {statistic:.4g}"
    )
    ax.set(xlabel="Hausman statistic", ylabel="Draws", title=literal(title))
    ax.legend(loc="upper right", frameon=False)
    return ax


def plot_cells(effects: Floats, ax: Axes | None) -> Axes:
    """Draw the (K, L) `effects` as a heat map in which cells without an effect are blank."""
    ax = get_axes(ax)
    image = ax.imshow(
        effects, cmap="viridis", origin="lower", aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(
        image, ax=ax, label="Effect (blank: none)" if np.isnan(effects).any() else "Effect"
    )
    ax.locator_params(integer=True, min_n_ticks=1)
    ax.set(
        xlabel="Time group, by rising mean outcome",
        ylabel="Entity group, by rising mean outcome",
        title=literal("Effects of the {} × {} cells".format(*effects.shape)),
    )
    return ax


def plot_pairs(
    names: Sequence[str], fits: Mapping[str, tuple[Floats, Floats]], title: str, ax: Axes | None
) -> Axes:
    """Draw two fits' (P,) estimates with 95% intervals from their (P,) standard errors."""
    ax = get_axes(ax, (FIGURE_WIDTH, max(2.8, 1.4 + 0.45 * len(names))))
    places = np.arange(len(names))
    ax.axvline(0, color=NEUTRAL, linewidth=0.8)
    for number, (label, (estimates, std_errors)) in enumerate(fits.items()):
        heights = places + number / 4 - 1 / 8  # One fit lies just above the other.
        margins = _CRITICAL_VALUE * std_errors
        ax.errorbar(estimates, heights, xerr=margins, ls="", label=label, **group_style(number))
    ax.set_yticks(places, [literal(name, width=_LONGEST_LINE) for name in names])
    ax.set(ylim=(len(names) - 0.5, -1.0), xlabel=literal("Slope, with 95% interval"))
    ax.set_title(literal(title))
    ax.legend(loc="upper right", ncols=2, framealpha=0.9, edgecolor="none")
    return finish(ax)


def plot_factor(
    factor: pd.Series, reach: Floats, alpha: float, title: str, ax: Axes | None
) -> Axes:
    """Draw the `factor` by period, over a band of the (T,) `reach` to each side of its mean."""
    ax = get_axes(ax)
    places = np.arange(len(factor))
    mean = factor.mean()
    label = literal(f"{100 * (1 - alpha):g}% band for a constant factor")
    ax.fill_between(places, mean - reach, mean + reach, color=NEUTRAL, alpha=0.25, label=label)
    ax.plot(places, factor.to_numpy(), ".-", color=group_colour(0), label="Estimated factor")
    ticks = places[:: stride(len(places), _MOST_TICKS)]
    ax.set_xticks(ticks, [literal(name) for name in factor.index[ticks].astype(str)])
    ax.set(xlabel="Period", ylabel="Factor", title=literal(title))
    ax.legend(framealpha=0.9, edgecolor="none")
    return finish(ax)
