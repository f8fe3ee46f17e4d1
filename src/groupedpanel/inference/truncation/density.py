"""The density of a statistic's truncated null distribution, where there is something to see."""

from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.inference.truncation.intervals import clip
from groupedpanel.inference.truncation.null_distribution import NullDistribution, log_total

# The share of the mass that may lie outside the window, on each side: too little to see in a plot.
_UNSEEN = 0.003
# The edges across the window, and again across the bulk of the mass: about one for each pixel.
_CELLS = 500


class Density(NamedTuple):
    """Mean densities (n,) between `edges` (n + 1,), with the truncation and without."""

    edges: Floats
    truncated: Floats
    untruncated: Floats


def truncated_density(distribution: NullDistribution, statistic: float, allowed: Floats) -> Density:
    """The null density within the set `allowed` (m, 2), around its mass and the `statistic`.

    Its area from the statistic on is the selective p-value.
    """
    from scipy.optimize import brentq

    horizon = distribution.horizon(statistic)
    offsets = clip(allowed - statistic, -statistic, horizon)
    scales, log_weights = distribution.mixture(statistic)

    def masses(cells: Floats, within: Floats) -> Floats:
        logs = distribution.log_masses(statistic, np.concatenate([cells, within]), scales)
        shares = logs[:, : len(cells)] - log_total(logs[:, len(cells) :])[:, None]
        return np.exp(log_weights[:, None] + shares).sum(axis=0)

    def excess(offset: float, share: float) -> float:
        return float(masses(clip(offsets, -statistic, offset), offsets).sum() - share)

    bulk = [
        brentq(excess, offsets[0, 0], offsets[-1, 1], (share,), xtol=1e-14, maxiter=500)
        for share in (_UNSEEN, 1 - _UNSEEN)
    ]
    # The window holds the bulk and the statistic, and a tenth more on each side.
    low = min(bulk[0], 0.0)
    high = max(bulk[1], 0.0)
    margin = (high - low) / 10
    low = max(low - margin, -statistic)
    high += margin
    edges = np.concatenate(
        [
            np.linspace(low, high, _CELLS),
            np.linspace(bulk[0], bulk[1], _CELLS),
            clip(offsets, low, high).ravel(),
            [0.0],
        ]
    )
    edges = np.unique(statistic + edges)
    cells = np.column_stack([edges[:-1], edges[1:]]) - statistic
    inside = np.searchsorted(offsets.ravel(), cells.mean(axis=1)) % 2 == 1
    truncated = np.zeros(len(cells))
    truncated[inside] = masses(cells[inside], offsets)
    untruncated = masses(cells, np.array([[-statistic, horizon]]))
    return Density(edges, truncated / np.diff(edges), untruncated / np.diff(edges))
