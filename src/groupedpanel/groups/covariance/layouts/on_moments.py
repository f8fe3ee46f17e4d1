"""The `ScoreLayout` of a fit in which each entity has a moment for each coefficient."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.groups.covariance.layouts.moment_jackknife import MomentJackknife
from groupedpanel.groups.covariance.layouts.protocol import LeftOut, WeightedPass
from groupedpanel.groups.covariance.layouts.scores import (
    collect_scores,
    cosine_scores,
    score_products,
)
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.inference.cosines import CosineBasis
from groupedpanel.inference.moment_covariance import (
    AcrossEntities,
    Independent,
    MomentCovariance,
    Sandwich,
    Spherical,
    WithinEntities,
)

# A few megabytes, so that many parameters take few passes and many entities little memory.
_CELLS_AT_ONCE = 2**18


@dataclass(frozen=True)
class OnMoments:
    """A `ScoreLayout` that holds each entity's moments. The protocol describes the methods."""

    parameters: Parameters

    def _weights(self, width: int) -> Iterator[tuple[slice, Floats]]:
        """The weights (N, M, q) of a few parameters at a time, whose work takes `width` each."""
        size = len(self.parameters.values)
        n_entities = len(self.parameters.labels)
        identity = np.eye(size)
        step = max(1, _CELLS_AT_ONCE // max(n_entities * width, 1))
        for first in range(0, size, step):
            some = slice(first, first + step)
            yield some, self.parameters.weights(identity[some])

    def matrix(self, of_moments: MomentCovariance) -> Floats:
        return self.parameters.covariance(of_moments)

    def heteroskedastic(self, scale: float) -> MomentCovariance:
        return Independent(scale * score_products(self.parameters))

    def by_entity(self, scale: float) -> MomentCovariance:
        return Sandwich(
            collect_scores(self.parameters, _sum_over_time, packed=True), Spherical(scale)
        )

    def kernel(self, lags: Floats) -> MomentCovariance:
        return Sandwich(collect_scores(self.parameters), AcrossEntities(lags))

    def autocorrelated(self, lags: Floats) -> MomentCovariance:
        observed = self.parameters.regression.sample.reduce(_observed)[0][0]
        return Sandwich(collect_scores(self.parameters), WithinEntities(lags, observed))

    def cosines(self, basis: CosineBasis) -> Sandwich:
        return Sandwich(cosine_scores(self.parameters, basis), AcrossEntities())

    def cosine_sums(self, basis: CosineBasis) -> tuple[MomentCovariance, Floats, Floats]:
        cosines = self.cosines(basis)
        size = len(self.parameters.values)
        sums = np.empty((size, cosines.scores.shape[1]))
        squares = np.empty(size)
        for some, weights in self._weights(cosines.scores.shape[1]):
            contributions = cosines.scores @ weights
            sums[some] = contributions.sum(axis=0).T
            squares[some] = np.sum(contributions**2, axis=(0, 1))
        return cosines, sums, squares

    def entity_sums(self) -> tuple[MomentCovariance, Floats, Floats]:
        parameters = self.parameters
        residuals = parameters.regression.moment_residuals(parameters.labels)
        size = len(parameters.values)
        if parameters.regression.terms.constant is not None:
            residuals = np.pad(residuals, ((0, 0), (0, 1)))
        scores, squares = np.empty((2, size, len(residuals)))
        for some, weights in self._weights(residuals.shape[1]):
            scores[some] = np.einsum("nmq,nm->qn", weights, residuals)
            squares[some] = np.einsum("nmq,nmq->qn", weights, weights)
        return Sandwich(residuals[:, None], Spherical()), scores.T, squares.T

    def modelled(
        self, variances: Floats, shapes: Floats, multiply: WeightedPass
    ) -> MomentCovariance:
        return Independent(variances * shapes)

    def left_out(self, residual_df: Floats) -> LeftOut:
        return MomentJackknife.of(self.parameters, residual_df)


def _sum_over_time(block: Block, scores: Floats) -> Floats:
    return scores.sum(axis=2)[:, None]


def _observed(block: Block) -> Reduction:
    return (block.observed,), ()
