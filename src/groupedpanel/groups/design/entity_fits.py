"""Each entity's own regression, from which every estimator builds its moments.

Notes
-----
With Q_i an orthonormal basis of entity i's regressors, its sum of squared residuals at any slopes β
splits as ``‖y_i − X_i β‖² = ‖Q_i y_i − Q_i X_i β‖² + ‖y_i − Q_i'Q_i y_i‖²``. The last term, the
*remainder*, is the same in every group. So the search needs only the K × K *factor* ``Q_i X_i`` and
the K *targets* ``Q_i y_i``. The sweep of entity effects and the roots of the weights come first.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core.regression import orthonormalise
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.data.memory import check_memory
from groupedpanel.data.rank import triangular_factor
from groupedpanel.data.time_equations import TimeEquations

# Within an entity, a column adds nothing if no more than this share of its raw length is its own.
_NEGLIGIBLE = 1e-10
# Cross products are accurate enough if time effects leave this share of every combination.
_WELL_CONDITIONED = 1e-4
# The T × T edges between periods are held about eight times over while the chunks add them up.
_BYTES_PER_EDGE = 64.0
# A block of this many cells outweighs the cost of adding its edges to the total.
_CELLS_FOR_EDGES = 2**20
# An entry below this share of its column's raw length is rounding. It lies well under
# `_NEGLIGIBLE`, so that no pivot which was kept is set to zero.
_ROUNDING = 1e-3 * _NEGLIGIBLE
# A pooled regressor is collinear if this share of its length is its own. The normal equations
# square that share, which then is near rounding.
_COLLINEAR = 1e-7
# Keys are sorted by this many digits, so that rounding does not decide their order.
_DIGITS_OF_KEYS = 9


class PeriodSums(NamedTuple):
    """What time effects need of the whole sample.

    Attributes
    ----------
    sums : (K + 1, T) the time dummies' products with the regressors and the outcome
    levelled : whether the sweep of entity effects links the periods: see `TimeEquations`
    """

    equations: TimeEquations
    sums: Floats
    levelled: bool


@dataclass(frozen=True, eq=False)
class EntityFits:
    """Each entity's own regression, on an orthonormal basis Q of its K regressors.

    Under GMM the regressors are first projected on the entity's instruments.

    Attributes
    ----------
    factors : (N, K, K) upper triangular ``Q X'``, with a row of zeros for each lack of rank
    targets : (N, K, P) ``Q y'``
    sums : (N, K + P) weighted sums of the regressors and outcomes, before any sweep
    weights, counts : (N,) total weight, and number of rows
    signatures : (N, K + P) each series' product with `irregular_series`, to tell entities apart
    remainder : (P, P) the cross products of the residuals, over all entities
    periods : None without time effects
    """

    factors: Floats
    targets: Floats
    sums: Floats
    weights: Floats
    counts: Ints
    signatures: Floats
    remainder: Floats
    periods: PeriodSums | None = None

    @property
    def ranks(self) -> Ints:
        """(N,) The rank of each entity's regressors."""
        return (np.einsum("nkk->nk", self.factors) > 0).sum(axis=1)

    @property
    def time_effects(self) -> Floats | None:
        """(1, K, T) The regressors' own time effects, or None in a model without any."""
        if self.periods is None:
            return None
        return self.periods.equations.solve(self.periods.sums[:-1].T).T[None]

    @property
    def varies(self) -> Bools:
        """(N, K) Whether each regressor informs each entity's fit."""
        return np.asarray(self.factors.any(axis=1))

    @cached_property
    def pooled_factor(self) -> Floats:
        """(K, K) The triangular factor of all the entities' regressors together."""
        return triangular_factor(self.factors.reshape(-1, self.factors.shape[2]))

    @property
    def collinear(self) -> Bools:
        """(K,) The regressors that are constant, or collinear with earlier ones, in the pool."""
        factor = self.pooled_factor
        return np.asarray(np.abs(np.diag(factor)) <= _COLLINEAR * np.linalg.norm(factor, axis=0))


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledFits(EntityFits):
    """The same sums without the entities' own regressions, whose cost is K² for each.

    `factors` and `targets` are empty, and so `remainder` is the outcome's whole sum of squares.

    Attributes
    ----------
    scores, varying : (N, K) each entity's ``X'y``, and whether each regressor varies in it
    factor : (K, K) the triangular factor of all the entities' regressors together
    """

    scores: Floats
    varying: Bools
    factor: Floats

    @property
    def varies(self) -> Bools:
        return self.varying

    @cached_property
    def pooled_factor(self) -> Floats:
        return self.factor


def irregular_series(length: int) -> Floats:
    """A fixed series that follows no trend or season. A longer one begins with a shorter."""
    return np.sin(np.arange(1.0, length + 1) ** 2)


def order_by_data(keys: Floats) -> Ints:
    """Sort entities by keys (N, k), the last first, whatever the units and the rounding."""
    sizes = np.abs(keys)
    relative = sizes / np.maximum(sizes.max(axis=0), 1e-300)
    return np.lexsort(relative.round(_DIGITS_OF_KEYS).T)


def lengths(series: Floats) -> Floats:
    """The Euclidean lengths (n, K) of series (n, K, T)."""
    return np.sqrt(np.einsum("nkt,nkt->nk", series, series))


def basis_of(columns: Floats, raw_lengths: Floats) -> Floats:
    """Orthonormalise columns (n, K, T), leaving zeros in place of those that add nothing."""
    basis = np.array(columns, order="C")
    orthonormalise(basis, _NEGLIGIBLE * raw_lengths)
    return basis


def regressor_lengths(block: Block) -> Floats:
    """(n, K) The regressors' lengths before the sweep, to which its rounding is relative."""
    means = block.means[:, : block.regressors.shape[1]]
    removed = np.abs(means) * lengths(block.root_weights[:, None])
    return lengths(block.regressors) + removed


def own_basis(block: Block) -> Floats:
    """Q, (n, K, T): an orthonormal basis of the regressors, projected on any instruments."""
    regressors = block.regressors
    if block.instruments.shape[1]:
        instruments = basis_of(block.instruments, lengths(block.instruments))
        regressors = regressors @ instruments.transpose(0, 2, 1) @ instruments
    return basis_of(regressors, regressor_lengths(block))


def regress_entities(sample: Sample) -> EntityFits:
    """Make the one pass over the rows that the search needs."""
    by_entity, (remainder,), periods = _reduce_with_periods(sample, _regress_block)
    factors, targets, sums, weights, counts, signatures = by_entity
    return EntityFits(factors, targets, sums, weights, counts, signatures, remainder, periods)


def pool_entities(sample: Sample) -> PooledFits:
    """Like `regress_entities`, for a sample in memory on which no search will run."""
    size = len(sample.columns)
    by_entity, (remainder, parts), periods = _reduce_with_periods(sample, _pool_block)
    scores, varying, sums, weights, counts, signatures = by_entity
    factor = triangular_factor(np.vstack([*parts, np.zeros((size, size))]))
    nothing = np.empty((len(counts), 0, 0))
    targets = np.empty((len(counts), 0, 1))
    return PooledFits(
        nothing, targets, sums, weights, counts, signatures, remainder, periods,
        scores=scores, varying=varying, factor=factor,
    )  # fmt: skip


def _reduce_with_periods(
    sample: Sample, function: Callable[[Block], Reduction]
) -> tuple[Sequence[Any], Sequence[Any], PeriodSums | None]:
    if not sample.design.has_time_effects:
        return *sample.reduce(function, packed=True), None
    task = partial(_beside_periods, function, sample.n_periods)
    by_entity, (*totals, sums, n_uneven) = sample.reduce(task, packed=True)
    levelled = bool(sample.design.entity_effects and n_uneven)
    everyone = np.zeros(sample.n_entities, np.int64)
    (equations,) = time_equations(sample, everyone, sums[:1], levelled)
    return by_entity, totals, PeriodSums(equations, sums[1:], levelled)


def two_way_factor(sample: Sample, entity_fits: EntityFits) -> Floats:
    """A small matrix with the cross products of the regressors after all the effects."""
    assert entity_fits.periods is not None
    equations = entity_fits.periods.equations
    sums = entity_fits.periods.sums
    size = len(sample.columns)
    stacked = entity_fits.pooled_factor
    gram = stacked.T @ stacked
    time_effects = equations.solve(sums[:size].T)
    reduced = gram - sums[:size] @ time_effects
    norms = np.sqrt(np.diag(gram))
    if norms.all() and np.linalg.eigvalsh(reduced / np.outer(norms, norms))[0] > _WELL_CONDITIONED:
        return np.asarray(np.linalg.cholesky(reduced).T)
    (factors,), _ = sample.reduce(_factors_after, time_effects.T[None], packed=True)
    return triangular_factor(factors.reshape(-1, size))


def _factors_after(block: Block, time_effects: Floats) -> Reduction:
    columns = (block.regressors - block.time_effects(time_effects)).transpose(0, 2, 1)
    factors = np.asarray(np.linalg.qr(columns, mode="r"))
    return (np.pad(factors, ((0, 0), (0, columns.shape[2] - factors.shape[1]), (0, 0))),), ()


def sums_edges(sample: Sample) -> bool:
    """Whether chunks add up a T × T matrix, because it is smaller than the rows it stands for."""
    return bool(sample.chunks) and sample.n_periods <= sample.n_entities


def time_equations(
    sample: Sample, labels: Ints, totals: Floats, levelled: bool
) -> list[TimeEquations]:
    """The equations of each group's time effects, given its weight by period, `totals` (G, T)."""
    if not levelled:
        return [TimeEquations.diagonal(own) for own in totals]
    n_groups, n_periods = totals.shape
    if sums_edges(sample):
        needed = _BYTES_PER_EDGE * n_groups * n_periods**2
        check_memory(needed, "Time effects with gaps", "Use fewer periods.")
        _, (edges,) = sample.reduce(partial(_edges, n_groups), labels, cells=_CELLS_FOR_EDGES)
        return list(map(TimeEquations.of_edges, totals, edges))
    design = sample.loaded().design
    rows = design.rows
    equations = []
    for group, own in enumerate(totals):
        members = labels == group
        if not members.any():
            equations.append(TimeEquations.diagonal(own))
            continue
        kept = slice(None) if members.all() else members[rows.entity]
        weights = design.row_weights[kept]
        equations.append(
            TimeEquations.of_rows(rows.entity[kept], rows.time[kept], weights, n_periods)
        )
    return equations


def edges_by_group(block: Block, labels: Ints, n_groups: int) -> Floats:
    """(G, T, T) Each group's sum of ``w w' / Σw``, where w holds an entity's weights by period."""
    n_periods = block.root_weights.shape[1]
    is_even = _is_even(block, n_periods)
    edges = np.empty((n_groups, n_periods, n_periods))
    for group in range(n_groups):
        members = labels == group
        weights = block.root_weights[members & ~is_even] ** 2
        links = weights / np.sqrt(weights.sum(axis=1, keepdims=True))
        # An entity with one weight in all the periods adds the same to every edge.
        of_even = np.sum(block.root_weights[members & is_even, 0] ** 2) / n_periods
        edges[group] = links.T @ links + of_even
    return edges


def _edges(n_groups: int, block: Block, labels: Ints) -> Reduction:
    return (), (edges_by_group(block, labels, n_groups),)


def _is_even(block: Block, n_periods: int) -> Bools:
    """(n,) Whether each entity has one and the same weight in all the periods."""
    root_weights = block.root_weights
    return np.asarray(
        (root_weights == root_weights[:, :1]).all(axis=1) & (root_weights.shape[1] == n_periods)
    )


def _beside_periods(
    function: Callable[[Block], Reduction], n_periods: int, block: Block
) -> Reduction:
    by_entity, totals = function(block)
    root_weights = block.root_weights[:, None]
    series = root_weights * np.concatenate([root_weights, block.regressors, block.outcomes], axis=1)
    sums = block.sum_by_period(series, np.zeros(len(series), np.int64), 1, n_periods)[0]
    return by_entity, (*totals, sums, np.count_nonzero(~_is_even(block, n_periods)))


def _regress_block(block: Block) -> Reduction:
    basis = own_basis(block)
    factors = np.triu(basis @ block.regressors.transpose(0, 2, 1))
    # What rounding leaves of a column that does not vary within the entity is not information.
    factors[np.abs(factors) <= _ROUNDING * regressor_lengths(block)[:, None]] = 0.0
    targets = basis @ block.outcomes.transpose(0, 2, 1)
    residuals = block.outcomes - targets.transpose(0, 2, 1) @ basis
    remainder = np.tensordot(residuals, residuals, ((0, 2), (0, 2)))
    return (factors, targets, *_entity_sums(block)), (remainder,)


def _pool_block(block: Block) -> Reduction:
    scores = np.einsum("nkt,nt->nk", block.regressors, block.outcomes[:, 0])
    varying = lengths(block.regressors) > _ROUNDING * regressor_lengths(block)
    factor = triangular_factor(block.regressors.transpose(0, 2, 1)[block.observed])
    squares = np.sum(block.outcomes**2).reshape(1, 1)
    return (scores, varying, *_entity_sums(block)), (squares, [factor])


def _entity_sums(block: Block) -> tuple[Floats, Floats, Ints, Floats]:
    """The `sums`, `weights`, `counts` and `signatures` of `EntityFits`."""
    weights = np.einsum("nt,nt->n", block.root_weights, block.root_weights)
    if block.swept:
        sums = block.means * weights[:, None]
    else:
        parts = [
            series @ block.root_weights[:, :, None] for series in (block.regressors, block.outcomes)
        ]
        sums = np.concatenate(parts, axis=1)[:, :, 0]
    counts = np.count_nonzero(block.root_weights, axis=1)
    probe = irregular_series(block.periods.max() + 1)[block.periods, None]
    signatures = np.concatenate([block.regressors @ probe, block.outcomes @ probe], axis=1)
    return sums, weights, counts, signatures[:, :, 0]
