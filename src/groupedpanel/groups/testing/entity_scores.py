"""Each entity's loss under every group, and the noise in the differences between those losses."""

from functools import partial
from typing import Protocol

import numpy as np

from groupedpanel.arrays import Bools, Floats
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.groups.covariance.layouts.by_rows import BlockDiagonal, RowWeights
from groupedpanel.groups.design.moments.normal_equations import solve_groups
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.groups.errors.entities import EntityErrors


class EntityScores(Protocol):
    """Each entity's scores ``R_i' e_i``, its `information` (N,), and its `losses` (N, G).

    The losses are those at the `centres` (G, D).
    """

    centres: Floats
    information: Floats
    losses: Floats

    def cross(self, left: Floats, right: Floats) -> Floats:
        """The covariances (N, G, G) of the scores' products with two sets of vectors (G, D)."""

    def gram(self, vectors: Floats) -> Floats:
        """The inner products (N, G, G) of the fitted values that vectors (G, D) give."""


def entity_scores(parameters: Parameters, errors: EntityErrors) -> EntityScores:
    """The scores of a fit, whichever coefficients differ between its groups."""
    if parameters.regression.sample.design.group_time_effects:
        return _GroupTimeScores(parameters, errors)
    return _SlopeScores(parameters, errors)


class _SlopeScores:
    """Where groups differ in a few coefficients, each entity needs only their small matrices."""

    def __init__(self, parameters: Parameters, errors: EntityErrors) -> None:
        regression = parameters.regression
        self.factors, targets, self.covariances = errors.scores
        self.at = regression.slope_at[: regression.terms.n_grouped]
        self.information = errors.scores.information
        self.centres = parameters.centres
        fitted = self.factors @ parameters.centres[:, self.at].T
        self.losses = ((targets[:, :, None] - fitted) ** 2).sum(axis=1)

    def cross(self, left: Floats, right: Floats) -> Floats:
        products = np.einsum("gk,hl->klgh", left[:, self.at], right[:, self.at])
        covariances = self.covariances.reshape(len(self.losses), -1)
        flat = covariances @ products.reshape(len(self.at) ** 2, -1)
        return flat.reshape(-1, len(left), len(right))

    def gram(self, vectors: Floats) -> Floats:
        fitted = self.factors @ vectors[:, self.at].T
        return fitted.transpose(0, 2, 1) @ fitted


class _GroupTimeScores:
    """Under group-time effects the groups differ in every period, so each product is a pass."""

    def __init__(self, parameters: Parameters, errors: EntityErrors) -> None:
        assert isinstance(errors.of_moments, BlockDiagonal)
        self.of_moments = errors.of_moments
        self.regression = regression = parameters.regression
        # Each whitened slope has a total information of one, so each period is given as much.
        weights = regression.entity_fits.weights
        periods = regression.sample.n_periods * weights / weights.sum()
        self.information = errors.scores.information + periods
        self.centres = self._completed(parameters)
        task = partial(_losses, self._fitted(self.centres + regression.pooled))
        (self.losses,), _ = regression.sample.reduce(task, packed=True)

    def _completed(self, parameters: Parameters) -> Floats:
        """Where a group has no row, its effect is the one that best fits the other entities."""
        regression = self.regression
        centres = parameters.centres.copy()
        for centre, seen in zip(centres, parameters.periods_seen, strict=True):
            if seen.all():
                continue
            task = partial(_dummy_equations, self._fitted(centre[None] + regression.pooled), ~seen)
            _, (gram, right) = regression.sample.reduce(task)
            effects = centre[regression.moments.period_at]
            solution = solve_groups(gram[None], right[None], len(gram), np.diag(gram)[None])
            effects[~seen] += solution[0, :, 0]
        return centres

    def _fitted(self, vectors: Floats) -> RowWeights:
        return RowWeights.of_coefficients(self.regression, vectors[None])

    def cross(self, left: Floats, right: Floats) -> Floats:
        return self.of_moments.within_entities(self._fitted(left), self._fitted(right))

    def gram(self, vectors: Floats) -> Floats:
        task = partial(_inner_products, self._fitted(vectors))
        (products,), _ = self.regression.sample.reduce(task, packed=True)
        return np.asarray(products)


def _losses(fitted: RowWeights, block: Block) -> Reduction:
    residuals = block.outcomes - fitted.for_everyone(block)
    return (np.einsum("ngt,ngt->ng", residuals, residuals),), ()


def _inner_products(fitted: RowWeights, block: Block) -> Reduction:
    values = fitted.for_everyone(block)
    return (values @ values.transpose(0, 2, 1),), ()


def _dummy_equations(fitted: RowWeights, periods: Bools, block: Block) -> Reduction:
    """The normal equations of the residuals on the dummies of some `periods` (T,)."""
    residuals = (block.outcomes - fitted.for_everyone(block))[:, 0]
    right = np.sum(block.root_weights * residuals, axis=0)[periods, None]
    weights = block.root_weights**2
    gram = np.diag(weights[:, periods].sum(axis=0))
    if block.swept:
        links = weights[:, periods] / np.sqrt(weights.sum(axis=1, keepdims=True))
        gram -= links.T @ links
    return (), (gram, right)
