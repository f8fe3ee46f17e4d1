"""Covariances under time effects, taken block by block.

The moments are then the rows themselves. A pass makes each block's weights and residuals as it
goes, so nothing is kept for every entity and period, and chunked data stays in its chunks.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.lazy.blocks import BLOCK_CELLS, Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.groups.covariance.layouts.protocol import WeightedPass
from groupedpanel.groups.covariance.layouts.scores import collect_scores, reduce_residuals
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.groups.design.regression import Regression
from groupedpanel.inference.cosines import CosineBasis, Cosines
from groupedpanel.inference.moment_covariance import (
    AcrossEntities,
    Sandwich,
    WithinEntities,
)

# With fewer periods, a tiny product for each entity costs more than rearranging for a single one.
_FEW_PERIODS = 32
# With more parameters than this the blocks shrink, so that their weights take no more memory.
_WEIGHTS_PER_CELL = 4


class RowWeights(NamedTuple):
    """q combinations of the regressors and the time dummies, which depend on an entity's group.

    Attributes
    ----------
    slopes : (G, q, K) on the regressors
    time_effects : (G or 1, q, T) on the time dummies
    on_mean : (q,) on a constant that the entity effects leave alone
    """

    slopes: Floats
    time_effects: Floats
    on_mean: Floats

    @classmethod
    def of(cls, parameters: Parameters) -> RowWeights:
        """`Parameters.weights` of each parameter."""
        regression = parameters.regression
        weights = cls.of_coefficients(regression, parameters.influence.transpose(0, 2, 1))
        return weights._replace(on_mean=parameters.on_mean / regression.entity_fits.weights.sum())

    @classmethod
    def of_coefficients(cls, regression: Regression, coefficients: Floats) -> RowWeights:
        """The fitted values of q sets of `coefficients` (G, q, D), in the search's coordinates."""
        effects = coefficients[:, :, regression.moments.period_at]
        return cls(
            slopes=coefficients[:, :, regression.slope_at] @ regression.unwhiten.T,
            time_effects=effects if regression.sample.design.group_time_effects else effects[:1],
            on_mean=np.zeros(coefficients.shape[1]),
        )

    def for_everyone(self, block: Block) -> Floats:
        """(n, q, T) The first group's weights, on the rows of each of a block's entities."""
        return self.on(block, np.zeros(len(block.outcomes), np.int64))

    def on(self, block: Block, labels: Ints) -> Floats:
        """(n, q, T) The weights on the rows of a block, whose entities have the `labels`."""
        common = len(self.time_effects) == 1
        weights = block.time_effects(self.time_effects if common else self.time_effects[labels])
        weights += self.slopes[labels] @ block.regressors
        if self.on_mean.any():
            weights += self.on_mean[:, None] * block.root_weights[:, None]
        return weights


def reduce_weighted(
    parameters: Parameters, function: WeightedPass, *by_entity: Any, packed: bool = True
) -> Reduction:
    """Apply `function` to every block, with the weights of all the parameters."""
    task = partial(_weigh, RowWeights.of(parameters), function)
    cells = _WEIGHTS_PER_CELL * BLOCK_CELLS // max(len(parameters.values), _WEIGHTS_PER_CELL)
    return reduce_residuals(
        parameters, task, parameters.labels, *by_entity, packed=packed, cells=cells
    )


def _weigh(
    weights: RowWeights,
    function: WeightedPass,
    block: Block,
    residuals: Floats,
    _: None,
    labels: Ints,
    *by_entity: Any,
) -> Any:
    return function(block, residuals, weights.on(block, labels), *by_entity)


def cross_products(left: Floats, right: Floats) -> Floats:
    """(q, r) The products of series (n, q, T) and (n, r, T), summed over entities and periods."""
    if left.shape[2] < _FEW_PERIODS:
        return np.tensordot(left, right, ((0, 2), (0, 2)))
    return np.asarray((left @ right.transpose(0, 2, 1)).sum(axis=0))


class DirectCovariance(ABC):
    """A `MomentCovariance` that has its own way to the parameters' covariance, `matrix`."""

    @property
    @abstractmethod
    def matrix(self) -> Floats:
        """(p, p) The parameters' covariance."""

    @abstractmethod
    def apply(self, weights: Floats) -> Floats:
        """Multiply the weights (N, M, q) by the covariance of the moments."""


@dataclass(frozen=True, eq=False)
class BlockDiagonal(DirectCovariance):
    """Independent entities: `multiply` gives their covariances times their weights."""

    parameters: Parameters
    multiply: WeightedPass
    by_entity: tuple[Any, ...] = ()

    @property
    def matrix(self) -> Floats:
        if not len(self.parameters.values):  # Effects alone need no pass.
            return np.empty((0, 0))
        task = partial(_sandwich, self.multiply)
        matrix = reduce_weighted(self.parameters, task, *self.by_entity)[1][0]
        return np.asarray(matrix + matrix.T) / 2

    def apply(self, weights: Floats) -> Floats:
        task = partial(_multiplied, self.multiply)
        return np.asarray(reduce_residuals(self.parameters, task, weights, *self.by_entity)[0][0])

    def within_entities(self, left: RowWeights, right: RowWeights) -> Floats:
        """(N, q, r) Each entity's covariances of two sets of sums, weighted `for_everyone`."""
        task = partial(_within_entities, self.multiply, left, right)
        (covariances,), _ = reduce_residuals(self.parameters, task, *self.by_entity, packed=True)
        return np.asarray(covariances)


def _within_entities(
    multiply: WeightedPass,
    left: RowWeights,
    right: RowWeights,
    block: Block,
    residuals: Floats,
    _: None,
    *by_entity: Any,
) -> Reduction:
    product = multiply(block, residuals, right.for_everyone(block), *by_entity)
    return (left.for_everyone(block) @ product.transpose(0, 2, 1),), ()


def _sandwich(
    multiply: WeightedPass, block: Block, residuals: Floats, weights: Floats, *by_entity: Any
) -> Reduction:
    return (), (cross_products(weights, multiply(block, residuals, weights, *by_entity)),)


def _multiplied(
    multiply: WeightedPass, block: Block, residuals: Floats, _: None, weights: Floats, *rest: Any
) -> Reduction:
    return (multiply(block, residuals, weights.transpose(0, 2, 1), *rest).transpose(0, 2, 1),), ()


def white_noise(variance: float, block: Block, residuals: Floats, weights: Floats) -> Floats:
    """Multiply by one variance."""
    return variance * weights


def squared_residuals(scale: float, block: Block, residuals: Floats, weights: Floats) -> Floats:
    """Multiply by each row's squared residual."""
    return scale * residuals**2 * weights


def entity_clusters(scale: float, block: Block, residuals: Floats, weights: Floats) -> Floats:
    """Multiply by the outer product of each entity's residuals."""
    return scale * (weights @ residuals.transpose(0, 2, 1)) * residuals


def own_lags(lags: Floats, block: Block, residuals: Floats, weights: Floats) -> Floats:
    """Multiply by the products of each entity's residuals, with a weight for each of the `lags`."""
    meat = WithinEntities(lags[: weights.shape[2]], block.observed)
    return residuals * meat.apply((residuals * weights).transpose(0, 2, 1)).transpose(0, 2, 1)


@dataclass(frozen=True, eq=False)
class RowKernel(DirectCovariance):
    """Driscoll and Kraay's covariance, whose `meat` weighs the lags of the sums by period."""

    parameters: Parameters
    meat: AcrossEntities

    @property
    def matrix(self) -> Floats:
        task = partial(_period_sums, self.parameters.regression.sample.n_periods)
        sums = reduce_weighted(self.parameters, task)[1][0].transpose(0, 2, 1)
        matrix = sums[0].T @ self.meat.apply(sums)[0]
        return np.asarray(matrix + matrix.T) / 2

    def apply(self, weights: Floats) -> Floats:
        return Sandwich(collect_scores(self.parameters), self.meat).apply(weights)


def _period_sums(n_periods: int, block: Block, residuals: Floats, weights: Floats) -> Reduction:
    together = np.zeros(len(weights), np.int64)
    return (), (block.sum_by_period(residuals * weights, together, 1, n_periods),)


@dataclass(frozen=True, eq=False)
class RowCosines(DirectCovariance):
    """The equal-weighted cosine covariance."""

    parameters: Parameters
    basis: CosineBasis

    @cached_property
    def matrix(self) -> Floats:  # type: ignore[override]
        task = partial(_cosine_sums, self.basis)
        sums = reduce_weighted(self.parameters, task, packed=False)[1][0]
        return np.asarray(sums @ sums.T)

    @cached_property
    def _with_all_rows(self) -> Sandwich:
        root_weights = self.parameters.regression.moments.diagonal
        assert root_weights is not None
        return Sandwich(collect_scores(self.parameters), Cosines(self.basis, root_weights > 0))

    def apply(self, weights: Floats) -> Floats:
        return self._with_all_rows.apply(weights)


def _cosine_sums(basis: CosineBasis, block: Block, residuals: Floats, weights: Floats) -> Reduction:
    weights *= residuals
    return (), (Cosines(basis, block.observed).total(weights),)
