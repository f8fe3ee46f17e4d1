"""The `ScoreLayout` of a fit whose moments are its rows. Each covariance is a pass over them."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.groups.covariance.layouts import by_rows
from groupedpanel.groups.covariance.layouts.by_rows import (
    BlockDiagonal,
    DirectCovariance,
    RowCosines,
    RowKernel,
    reduce_weighted,
)
from groupedpanel.groups.covariance.layouts.protocol import LeftOut, WeightedPass
from groupedpanel.groups.covariance.layouts.row_jackknife import RowJackknife
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.inference.cosines import CosineBasis, Cosines
from groupedpanel.inference.moment_covariance import AcrossEntities, MomentCovariance, Spherical


@dataclass(frozen=True)
class OnRows:
    """A `ScoreLayout` that passes over the rows. The protocol describes the methods."""

    parameters: Parameters

    def matrix(self, of_moments: MomentCovariance) -> Floats:
        if isinstance(of_moments, Spherical):
            of_moments = BlockDiagonal(
                self.parameters, partial(by_rows.white_noise, of_moments.variance)
            )
        if isinstance(of_moments, DirectCovariance):
            return of_moments.matrix
        return self.parameters.covariance(of_moments)

    def heteroskedastic(self, scale: float) -> MomentCovariance:
        return BlockDiagonal(self.parameters, partial(by_rows.squared_residuals, scale))

    def by_entity(self, scale: float) -> MomentCovariance:
        return BlockDiagonal(self.parameters, partial(by_rows.entity_clusters, scale))

    def kernel(self, lags: Floats) -> MomentCovariance:
        return RowKernel(self.parameters, AcrossEntities(lags))

    def autocorrelated(self, lags: Floats) -> MomentCovariance:
        return BlockDiagonal(self.parameters, partial(by_rows.own_lags, lags))

    def cosines(self, basis: CosineBasis) -> MomentCovariance:
        return RowCosines(self.parameters, basis)

    def cosine_sums(self, basis: CosineBasis) -> tuple[MomentCovariance, Floats, Floats]:
        sums, squares = reduce_weighted(
            self.parameters, partial(_contributions, basis), packed=basis.has_table
        )[1]
        return self.cosines(basis), sums, squares

    def entity_sums(self) -> tuple[MomentCovariance, Floats, Floats]:
        scores = squares = np.empty((len(self.parameters.labels), 0))
        if len(self.parameters.values):  # Effects alone need no pass.
            (scores, squares), _ = reduce_weighted(self.parameters, _entity_sums)
        return self.by_entity(1.0), scores, squares

    def modelled(
        self, variances: Floats, shapes: Floats, multiply: WeightedPass
    ) -> MomentCovariance:
        return BlockDiagonal(self.parameters, multiply, (variances,))

    def left_out(self, residual_df: Floats) -> LeftOut:
        return RowJackknife.of(self.parameters, residual_df)


def _entity_sums(block: Block, residuals: Floats, weights: Floats) -> Reduction:
    scores = (weights @ residuals.transpose(0, 2, 1))[:, :, 0]
    return (scores, np.einsum("npt,npt->np", weights, weights)), ()


def _contributions(
    basis: CosineBasis, block: Block, residuals: Floats, weights: Floats
) -> Reduction:
    transforms = Cosines(basis, block.observed, block.periods).transform(residuals * weights)
    return (), (transforms.sum(axis=0), np.einsum("npb,npb->p", transforms, transforms))
