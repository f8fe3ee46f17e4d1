"""Blocks of entities laid out on a dense grid of periods, so that NumPy needs no entity loop."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data.design import Design

# Cells in a block: few enough that its temporaries stay in the cache.
BLOCK_CELLS = 2**15


class Block(NamedTuple):
    """n entities' data, swept of entity effects, times the roots of the weights, 0 where missing.

    Attributes
    ----------
    regressors, outcomes, instruments : (n, K, T), (n, P, T) and (n, L, T); the instruments
        include the exogenous regressors
    root_weights : (n, T) roots of the weights
    means : (n, K + P) what the sweep took from the regressors and the outcomes
    periods : (n, T) the period of each column. A packed block has closed up each entity's gaps,
        and so has fewer columns than there are periods.
    swept : whether there are entity effects
    """

    regressors: Floats
    outcomes: Floats
    instruments: Floats
    root_weights: Floats
    means: Floats
    periods: Ints
    swept: bool

    @property
    def observed(self) -> Bools:
        """(n, T)."""
        return self.root_weights > 0

    def at_rows(self, series: Floats) -> Floats:
        """Read series (n or 1, q, all periods) at the block's own columns."""
        if series.shape[2] == self.periods.shape[1]:
            return series
        return np.take_along_axis(series, self.periods[:, None], axis=2)

    def sum_by_period(self, series: Floats, labels: Ints, n_groups: int, n_periods: int) -> Floats:
        """Add up series (n, q, T) within each group and period, to (G, q, all periods)."""
        if series.shape[2] == n_periods:
            return np.tensordot((labels == np.arange(n_groups)[:, None]).astype(float), series, 1)
        cells = (labels[:, None] * n_periods + self.periods).ravel()
        sums = np.empty((n_groups, series.shape[1], n_periods))
        for index in range(series.shape[1]):
            flat = np.bincount(cells, series[:, index].ravel(), n_groups * n_periods)
            sums[:, index] = flat.reshape(n_groups, n_periods)
        return sums

    def time_effects(self, effects: Floats) -> Floats:
        """Effects (n or 1, q, all periods) as they enter the block's rows, (n, q, T)."""
        weighted = self.root_weights[:, None] * self.at_rows(effects)
        return sweep(weighted, self.root_weights) if self.swept else weighted

    def less_time_effects(self, effects: Floats | None) -> "Block":
        """The block whose regressors have lost their own time effects (1, K, all periods)."""
        if effects is None:
            return self
        return self._replace(regressors=self.regressors - self.time_effects(effects))

    def residuals(self, slopes: Floats, effects: Floats | None = None) -> Floats:
        """The residuals (n, P, T) at `slopes` (n, P, K) and time `effects` (n or 1, periods)."""
        residuals = self.outcomes - slopes @ self.regressors
        if effects is None:
            return residuals
        residuals -= self.root_weights[:, None] * self.at_rows(effects[:, None])
        return sweep(residuals, self.root_weights) if self.swept else residuals


def sweep(series: Floats, root_weights: Floats) -> Floats:
    """Remove each entity's mean from weighted series (n, q, T)."""
    means = series @ root_weights[:, :, None] / (root_weights**2).sum(axis=1)[:, None, None]
    return series - means * root_weights[:, None]


def make_blocks(
    design: Design,
    columns: Ints,
    periods: Ints,
    n_periods: int,
    weight_scale: float,
    *,
    packed: bool = False,
    cells: int = BLOCK_CELLS,
    instrumented: bool = True,
) -> Iterator[tuple[slice, Block]]:
    """Cut a design into blocks, with the regressors `columns`.

    `periods` gives the place of each of the design's periods among the `n_periods` of a block.
    If `packed`, a block that would be mostly empty is closed up, so that its cost follows its rows.
    """
    rows = design.rows
    counts = np.diff(rows.offsets)
    widest = counts.max(initial=1)
    packed = packed and 2 * len(rows) <= len(counts) * n_periods
    n_entities = len(counts)
    size = max(1, cells // (widest if packed else n_periods))
    outcomes = design.outcome.reshape(len(rows), -1) if len(rows) else design.outcome
    series = [*(design.regressors[:, column] for column in columns), *outcomes.T]
    n_main = len(series)
    if instrumented:
        series += list(design.instruments.T)
    exogenous = list(np.flatnonzero(~design.endogenous[columns])) if len(series) > n_main else []
    complete = rows.balanced and len(periods) == n_periods

    for first in range(0, n_entities, size):
        count = min(size, n_entities - first)
        span = slice(rows.offsets[first], rows.offsets[first + count])
        weights = 1.0 if design.weights is None else design.weights[span] / weight_scale
        width = counts[first : first + count].max() if packed else n_periods
        values = np.zeros((count, len(series), width))
        root_weights = np.zeros((count, width))
        places = np.broadcast_to(np.arange(width), (count, width))
        if complete:
            root_weights.ravel()[:] = np.sqrt(weights)
            for index, column in enumerate(series):
                values[:, index] = column[span].reshape(count, n_periods)
        else:
            entity = rows.entity[span] - first
            time = periods[rows.time[span]]
            if width < n_periods:
                places = np.zeros((count, width), np.int64)
                ranks = np.arange(span.start, span.stop) - rows.offsets[rows.entity[span]]
                places[entity, ranks] = time
                time = ranks
            root_weights[entity, time] = np.sqrt(weights)
            for index, column in enumerate(series):
                values[entity, index, time] = column[span]

        means = np.zeros((count, len(series), 1))
        if design.entity_effects:
            squares = root_weights**2
            means = values @ (squares / squares.sum(axis=1, keepdims=True))[:, :, None]
            values -= means
        if not complete or design.weights is not None:
            values *= root_weights[:, None]
        block = Block(
            regressors=values[:, : len(columns)],
            outcomes=values[:, len(columns) : n_main],
            instruments=values[:, [*exogenous, *range(n_main, len(series))]],
            root_weights=root_weights,
            means=means[:, :n_main, 0],
            periods=places,
            swept=design.entity_effects,
        )
        yield slice(first, first + count), block
