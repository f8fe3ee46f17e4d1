"""Some entities' rows and the groups' centres, in the coordinates of the search."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data.lazy.blocks import Block, sweep
from groupedpanel.groups.design.moments.timed import TimedMoments


class Centres(NamedTuple):
    """The least-squares fit of a partition, as deviations from the pooled fit.

    Attributes
    ----------
    slopes, effects : (G, K) and (G, T) each group's whitened slopes and its time effects
    weights : (G, T) the total weight of each group's rows in each period
    identified : whether the groups' regressors identify all the slopes
    """

    slopes: Floats
    effects: Floats
    weights: Floats
    identified: bool = True

    @classmethod
    def stacked(cls, sets: Sequence[Centres]) -> Centres:
        """Those of S starts, in arrays with a further first axis."""
        return cls(
            np.array([one.slopes for one in sets]),
            np.array([one.effects for one in sets]),
            np.array([one.weights for one in sets]),
        )


class SearchRows(NamedTuple):
    """The rows of n entities, which are zero in the periods that an entity lacks.

    Attributes
    ----------
    root_weights : (n, T) the roots of the weights
    series : (n, K + 1, T) the whitened regressors, and then the residuals of the pooled fit
    swept : whether there are entity effects
    """

    root_weights: Floats
    series: Floats
    swept: bool

    def take(self, entities: Ints | Bools) -> SearchRows:
        """The rows of some of these entities."""
        return SearchRows(self.root_weights[entities], self.series[entities], self.swept)

    def residuals(self, slopes: Floats, effects: Floats) -> Floats:
        """(n, G, T) Under each group's `slopes` (G, K) and time `effects` (G, T)."""
        residuals = self.series[:, -1:] - self.root_weights[:, None] * effects
        if slopes.size:
            residuals -= slopes @ self.series[:, :-1]
        return sweep(residuals, self.root_weights) if self.swept else residuals


class Coordinates(NamedTuple):
    """The `unwhiten` and `origin` of `TimedMoments`, which are small enough to send to a chunk."""

    unwhiten: Floats
    origin: tuple[Floats, Floats]

    @classmethod
    def of(cls, moments: TimedMoments) -> Coordinates:
        """Those of centred moments."""
        return cls(moments.unwhiten, moments.origin)

    def rows(self, block: Block) -> SearchRows:
        """The rows of a block that has a column for every period."""
        parts = self.unwhiten.T @ block.regressors, block.residuals(*self.origin)
        return SearchRows(block.root_weights, np.concatenate(parts, axis=1), block.swept)
