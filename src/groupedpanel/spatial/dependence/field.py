"""The covariance of weighted sums of the errors, at a cost in proportion to the number of rows.

Notes
-----
The errors are an autoregression in time, and in space a regression of each entity on near
neighbours that precede it in a random order. With coordinates, no N × N matrix is then needed.
This approximation is the library's own addition to the procedure.

References
----------
Vecchia (1988).
"""

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.spatial_field import load_on_shocks, regress_on_neighbours
from groupedpanel.data.rows import Rows
from groupedpanel.runtime import track
from groupedpanel.spatial.dependence.fit import Dependence
from groupedpanel.spatial.dependence.likelihood import LARGEST_EXPONENT
from groupedpanel.spatial.geometry import Space, in_blocks

# More neighbours come closer to the exact covariance, at a cost that grows with their cube.
NEIGHBOURS = 30
# Work is done in pieces of these sizes, which bound its memory and let Ctrl-C be heard.
_ENTITIES_AT_ONCE = 256
_CELLS_AT_ONCE = 2_000_000


class Field:
    """A square root of the fitted covariance: autoregressive in time and sparse in space.

    The first axis of `slopes`, `std_devs` and `persistence` runs over the equations, and entities
    stand in a random order.

    Attributes
    ----------
    place, time : (n,) each row's entity in that order, and its period
    neighbours : (N, m) earlier entities
    slopes : (1 + E, N, m) on the neighbours
    std_devs : (1 + E, N) the standard deviation that the neighbours leave
    persistence : (1 + E, T) the correlation with the period before
    """

    def __init__(
        self, dependence: Dependence, rows: Rows, space: Space, order: Ints, progress: bool | None
    ) -> None:
        """Regress each entity in `order` on its nearest earlier neighbours, for every equation."""
        self.dependence = dependence
        self.place = np.argsort(order)[rows.entity]
        self.time = rows.time
        self.neighbours, counts = _earlier_neighbours(space, order)
        self.slopes = np.empty((len(dependence.decays), *self.neighbours.shape))
        self.std_devs = np.empty(self.slopes.shape[:2])
        starts = range(0, len(order), _ENTITIES_AT_ONCE)
        for start in track(starts, len(starts), "Dependence", progress):
            block = slice(start, start + _ENTITIES_AT_ONCE)
            distances = space.within(np.column_stack([order[self.neighbours[block]], order[block]]))
            for equation, decay in enumerate(dependence.decays):
                exponent = decay.space * distances + decay.nugget
                blocks = np.exp(-np.minimum(exponent, LARGEST_EXPONENT))
                slopes = self.slopes[equation, block]
                std_devs = self.std_devs[equation, block]
                regress_on_neighbours(blocks, counts[block], slopes, std_devs)
        rates = [decay.time for decay in dependence.decays]
        self.persistence = np.exp(-np.outer(rates, np.r_[np.inf, np.diff(rows.steps)]))

    def covariance(self, weights: Floats) -> Floats:
        """The covariance of ``weights.T @ errors`` for (n, F) weights, equation after equation."""
        equations, periods = self.persistence.shape
        size = len(self.neighbours)
        width = weights.shape[1]
        gram = np.zeros((equations * width,) * 2)
        # A shock also moves all later periods, so weights accumulate backwards in time.
        carried = np.zeros((equations, size, width))
        stride = max(1, _CELLS_AT_ONCE // carried.size)
        by_time = np.argsort(self.time, kind="stable")
        offsets = np.concatenate([[0], np.bincount(self.time).cumsum()])
        for stop in range(periods, 0, -stride):
            start = max(stop - stride, 0)
            rows = by_time[offsets[start] : offsets[stop]]
            loadings = np.zeros((equations, size, stop - start, width))
            loadings[:, self.place[rows], self.time[rows] - start] = weights[rows]
            for period in range(stop - 1, start - 1, -1):
                persistence = self.persistence[:, period, None, None]
                carried += loadings[:, :, period - start]
                loadings[:, :, period - start] = carried * np.sqrt(1 - persistence**2)
                carried *= persistence
            gram += self._gram(loadings)
        scales = np.sqrt([decay.variance for decay in self.dependence.decays])
        between = self.dependence.correlation * np.outer(scales, scales)
        return gram * np.kron(between, np.ones((width, width)))

    def _gram(self, loadings: Floats) -> Floats:
        """The cross-products of (1 + E, N, t, F) `loadings`, once they are put on the shocks."""
        equations, size, _, width = loadings.shape
        gram = np.zeros((equations * width,) * 2)
        stride = max(1, _CELLS_AT_ONCE // loadings[:, 0].size)
        for stop in range(size, 0, -stride):
            start = max(stop - stride, 0)
            for own, slopes, std_devs in zip(loadings, self.slopes, self.std_devs, strict=True):
                load_on_shocks(
                    own.reshape(size, -1), self.neighbours, slopes, std_devs, start, stop
                )
            stacked = np.moveaxis(loadings[:, start:stop], 0, 2).reshape(-1, equations * width)
            gram += stacked.T @ stacked
        return gram


def _earlier_neighbours(space: Space, order: Ints) -> tuple[Ints, Ints]:
    """(N, m) places in `order` of near entities that come earlier, and how many each entity has."""
    neighbours = np.zeros((len(order), NEIGHBOURS), np.int64)
    counts = np.zeros(len(order), np.int64)
    start = 0
    stop = min(len(order), 2 * NEIGHBOURS)
    while start < len(order):
        near = space.nearest(order[start:stop], order[:stop], min(stop, 2 * NEIGHBOURS))
        for block in in_blocks(np.arange(start, stop)):
            found = near[block - start]
            later = found >= block[:, None]
            first = np.argsort(later, axis=1, kind="stable")[:, :NEIGHBOURS]
            neighbours[block, : first.shape[1]] = np.take_along_axis(found, first, axis=1)
            counts[block] = np.minimum((~later).sum(axis=1), NEIGHBOURS)
        start = stop
        stop = min(len(order), stop + stop // 2)
    return neighbours, counts
