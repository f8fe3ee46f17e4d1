"""The jackknife over entities under time effects, without a T × T matrix for each entity.

An entity's leverage H_i is that of the time effects, ``M diag(h) M`` with M its sweep and h its
share of each period's weight, plus a matrix ``U U'`` of low rank for the slopes. Woodbury's formula
then inverts ``I − H_i``. Where the sweep links the periods, the first part is exact only to first
order in h, so a short panel puts the time effects into U instead.

Notes
-----
moment_jackknife.py gives the covariance and its source. This way to compute it is the library's
own.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core.search.algebra import RANK
from groupedpanel.data.lazy.blocks import Block, sweep
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.data.memory import check_memory
from groupedpanel.groups.covariance.layouts.by_rows import (
    BlockDiagonal,
    RowWeights,
    reduce_weighted,
)
from groupedpanel.groups.covariance.layouts.protocol import JackknifeParts
from groupedpanel.groups.covariance.layouts.small_leverage import left_out_by_series
from groupedpanel.groups.design.moments.normal_equations import sum_by_group
from groupedpanel.groups.design.moments.timed import TimedMoments
from groupedpanel.groups.design.parameters import Parameters

# An entity alone decides a direction in which its leverage is this close to one.
ALONE = 1e-5
# Up to this many periods the time effects go into U, at a cost of T³ for each entity.
_MOST_PERIODS_IN_FULL = 40
# The directions that an entity decides have about length one, and a shorter one is rounding.
_SHORTEST_DIRECTION = 1e-6
# The entities' cross products are held three times over while the blocks' results are joined.
_BYTES_PER_PRODUCT = 24.0
# With chunks they are kept only if they come to no more than this share of one variable.
_MOST_PRODUCTS_PER_PERIOD = 1 / 8


class _Leverage(NamedTuple):
    """`columns` gives U, and `inverse_totals` (G or 1, T) turns an entity's weights into h."""

    columns: RowWeights
    inverse_totals: Floats

    @classmethod
    def of(cls, parameters: Parameters) -> _Leverage:
        moments = parameters.regression.moments
        assert isinstance(moments, TimedMoments)
        equations = moments.equations(parameters.labels)[0]
        n_periods = moments.sample.n_periods
        norms = np.sqrt(np.diag(equations.gram).clip(min=1e-300))
        values, vectors = np.linalg.eigh(equations.reduced / norms / norms[:, None])
        root = vectors[:, values > RANK] / np.sqrt(values[values > RANK]) / norms[:, None]
        slopes = moments.unwhiten @ root[equations.places]
        time_effects = -equations.time_effects @ root
        totals = np.array([one.totals for one in equations.equations])
        if moments.periods.levelled and n_periods <= _MOST_PERIODS_IN_FULL:
            roots = [one.whiten(np.eye(n_periods)) for one in equations.equations]
            width = max(root.shape[1] for root in roots)
            padded = [np.pad(root, ((0, 0), (0, width - root.shape[1]))) for root in roots]
            time_effects = np.concatenate([time_effects, padded], axis=2)
            slopes = np.pad(slopes, ((0, 0), (0, 0), (0, width)))
            totals = np.zeros_like(totals)
        columns = RowWeights(
            slopes.transpose(0, 2, 1), time_effects.transpose(0, 2, 1), np.zeros(0)
        )
        return cls(columns, np.divide(1, totals, out=np.zeros_like(totals), where=totals > 0))

    def leave_out(
        self, block: Block, residuals: Floats, labels: Ints
    ) -> tuple[Floats, Bools, Floats]:
        """``(I − H_i)⁻¹ e_i``; who alone decides a slope; and those directions, orthonormal."""
        if not self.inverse_totals.any():  # U holds the time effects too.
            by_series = left_out_by_series(self.columns, block, residuals, labels)
            if by_series is not None:
                return by_series, np.zeros(len(labels), bool), by_series[:0]
        inverse = self.inverse_totals[labels if len(self.inverse_totals) > 1 else [0]]
        variance_left = 1 - block.root_weights[:, None] ** 2 * block.at_rows(inverse[:, None])
        inflation = np.where(variance_left > ALONE, 1 / np.sqrt(variance_left.clip(min=ALONE)), 0.0)

        def inflate(series: Floats) -> Floats:
            inflated = inflation * series
            return sweep(inflated, block.root_weights) if block.swept else inflated

        columns = inflate(self.columns.on(block, labels))
        residuals = inflate(residuals)
        grams = columns @ columns.transpose(0, 2, 1)
        identity = np.eye(columns.shape[1])
        # The trace bounds the eigenvalues, so only a few entities need theirs.
        high = np.einsum("nqq->n", grams) > 1 - ALONE
        values, vectors = np.linalg.eigh(grams[high])
        decided = values > 1 - ALONE
        right = columns @ residuals.transpose(0, 2, 1)
        right[~high] = np.linalg.solve(identity - grams[~high], right[~high])
        factors = np.where(decided, -1.0, 1 / np.where(decided, 1.0, 1 - values))
        right[high] = vectors @ (factors[:, :, None] * (vectors.transpose(0, 2, 1) @ right[high]))
        left_out = inflate(residuals + right.transpose(0, 2, 1) @ columns)

        lone = np.zeros(len(labels), bool)
        lone[high] = decided.any(axis=1)
        if not lone.any():
            return left_out, lone, columns[:0]
        directions = np.zeros_like(columns)
        lone_vectors = np.where(decided[:, None], vectors, 0.0)
        directions[high] = lone_vectors.transpose(0, 2, 1) @ columns[high]
        _, sizes, basis = np.linalg.svd(inflate(directions)[lone], full_matrices=False)
        basis = np.where(sizes[:, :, None] > _SHORTEST_DIRECTION, basis, 0.0)
        left_out[lone] -= left_out[lone] @ basis.transpose(0, 2, 1) @ basis
        return left_out, lone, basis


@dataclass(frozen=True, eq=False)
class RowJackknife:
    """The `JackknifeParts` of the p parameters.

    `grams` (N, p, p) are the cross products of each entity's weights. Where they would rival
    chunked data in size, they are only the diagonals (N, p), and a pass gives any other part.
    """

    of_moments: BlockDiagonal
    grams: Floats
    changes: Floats
    within: Floats
    lone: list[tuple[Floats, float]]

    @classmethod
    def of(cls, parameters: Parameters, residual_df: Floats) -> RowJackknife:
        """`residual_df` (N,) are the degrees of freedom of an entity's own residuals."""
        labels = parameters.labels
        size = len(parameters.values)
        sample = parameters.regression.sample
        in_full = not sample.chunks or size**2 <= _MOST_PRODUCTS_PER_PERIOD * sample.n_periods
        work = f"The jackknife of {size:,} parameters over {len(labels):,} entities"
        needed = _BYTES_PER_PRODUCT * len(labels) * size * (size if in_full else 2)
        check_memory(needed, work, "Use fewer terms or groups.")
        leverage = _Leverage.of(parameters)
        task = partial(_summarise, leverage, len(parameters.centres), in_full)
        (grams, changes), (within, lone) = reduce_weighted(parameters, task, labels, residual_df)
        if (absorbed := parameters.regression.leverage) is not None:
            changes = changes / (1 - absorbed[:, None])
        of_moments = BlockDiagonal(parameters, partial(_multiply, leverage), (labels, residual_df))
        return cls(of_moments, grams, changes, within, lone)

    @property
    def matrix(self) -> Floats:
        """(p, p) The parameters' covariance."""
        return self.changes.T @ self.changes + sum(part for part, _ in self.lone)

    def apply(self, weights: Floats) -> Floats:
        return self.of_moments.apply(weights)

    def parts(self, matrix: Floats) -> JackknifeParts:
        """The `JackknifeParts` of the combinations `matrix` (q, p)."""
        lone: list[tuple[Floats, float]] = [
            (matrix @ part @ matrix.T, df) for part, df in self.lone
        ]
        return JackknifeParts(
            self._squares(matrix), self.changes @ matrix.T, matrix @ self.within @ matrix.T, lone
        )

    def _squares(self, matrix: Floats) -> Floats:
        """(N, q) Each entity's squared weights in the combinations `matrix` (q, p)."""
        if self.grams.ndim == 3:
            products = (matrix[:, :, None] * matrix[:, None]).reshape(len(matrix), -1)
            return np.asarray(self.grams.reshape(len(self.grams), -1) @ products.T).clip(min=0)
        if (np.count_nonzero(matrix, axis=1) <= 1).all():
            return self.grams @ (matrix**2).T
        (squares,), _ = reduce_weighted(self.of_moments.parameters, partial(_squares_of, matrix))
        return np.asarray(squares)


def _squares_of(matrix: Floats, block: Block, residuals: Floats, weights: Floats) -> Reduction:
    combined = matrix @ weights
    return (np.einsum("nqt,nqt->nq", combined, combined),), ()


def _lone_product(
    block: Block,
    residuals: Floats,
    weights: Floats,
    residual_df: Floats,
    lone: Bools,
    basis: Floats,
) -> Floats:
    """Multiply the lone entities' weights by their squared residuals, within their `basis`."""
    factors = block.observed[lone].sum(axis=1) / residual_df[lone]
    variances = factors[:, None, None] * residuals[lone] ** 2
    projected = weights[lone] @ basis.transpose(0, 2, 1) @ basis
    return np.asarray((variances * projected) @ basis.transpose(0, 2, 1) @ basis)


def _multiply(
    leverage: _Leverage,
    block: Block,
    residuals: Floats,
    weights: Floats,
    labels: Ints,
    residual_df: Floats,
) -> Floats:
    left_out, lone, basis = leverage.leave_out(block, residuals, labels)
    product = (weights @ left_out.transpose(0, 2, 1)) * left_out
    product[lone] += _lone_product(block, residuals, weights, residual_df, lone, basis)
    return product


def _summarise(
    leverage: _Leverage,
    n_groups: int,
    in_full: bool,
    block: Block,
    residuals: Floats,
    weights: Floats,
    labels: Ints,
    residual_df: Floats,
) -> Reduction:
    left_out, lone, basis = leverage.leave_out(block, residuals, labels)
    transposed = weights.transpose(0, 2, 1)
    size = weights.shape[1]
    within = (residuals**2 * weights) @ transposed
    within[lone] = 0.0
    by_group = sum_by_group(within.reshape(len(labels), -1), labels, n_groups)
    parts = _lone_product(block, residuals, weights, residual_df, lone, basis) @ transposed[lone]
    totals = (
        by_group.reshape(n_groups, size, size),
        list(zip(parts, residual_df[lone], strict=True)),
    )
    grams = weights @ transposed if in_full else np.einsum("npt,npt->np", weights, weights)
    return (grams, (left_out @ transposed)[:, 0]), totals
