"""The estimators: each turns an entity's outcomes into its moments, ``r_i = Q_i y_i``."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.regression import orthonormalise
from groupedpanel.groups.grid import Grid
from groupedpanel.groups.sample import Reduction, Sample

METHODS = ("pcr", "tsk", "gmm")

# Within an entity, a column adds nothing if no more than this share of its raw length is its own.
_NEGLIGIBLE = 1e-10


class Regressions(NamedTuple):
    """Each entity's own regression, on an orthonormal basis Q of its K regressors.

    Under GMM the regressors are first projected on the entity's instruments.

    Attributes
    ----------
    factors : (N, K, K) upper triangular ``Q X'``, with a row of zeros for each lack of rank
    targets : (N, K, P) ``Q y'``
    sums : (N, K + P) weighted sums of the regressors and outcomes, before any sweep
    weights, counts : (N,) total weight, and number of rows
    remainder : (P, P) the cross products of the residuals, over all entities
    """

    factors: Floats
    targets: Floats
    sums: Floats
    weights: Floats
    counts: Ints
    remainder: Floats

    @property
    def ranks(self) -> Ints:
        """(N,)."""
        return (np.einsum("nkk->nk", self.factors) > 0).sum(axis=1)


def lengths(series: Floats) -> Floats:
    """The Euclidean lengths (n, K) of series (n, K, T)."""
    return np.sqrt(np.einsum("nkt,nkt->nk", series, series))


def basis_of(columns: Floats, raw_lengths: Floats) -> Floats:
    """Orthonormalise columns (n, K, T), leaving zeros in place of those that add nothing."""
    basis = np.array(columns, order="C")
    orthonormalise(basis, _NEGLIGIBLE * raw_lengths)
    return basis


def regressor_lengths(grid: Grid) -> Floats:
    """(n, K) before the sweep, whose rounding errors are relative to these."""
    removed = np.abs(grid.means[:, : grid.regressors.shape[1]]) * lengths(grid.roots[:, None])
    return lengths(grid.regressors) + removed


def own_basis(grid: Grid) -> Floats:
    """Q, (n, K, T): the loadings of least squares, of two-stage least squares and of k-means."""
    regressors = grid.regressors
    if grid.instruments.shape[1]:
        instruments = basis_of(grid.instruments, lengths(grid.instruments))
        regressors = regressors @ instruments.transpose(0, 2, 1) @ instruments
    return basis_of(regressors, regressor_lengths(grid))


def loadings(method: str, grid: Grid) -> Floats:
    """The loadings (n, K, T) of an estimator. Those of ``tsk`` give the entity's coefficients."""
    basis = own_basis(grid)
    if method == "tsk":
        return np.linalg.solve(np.triu(basis @ grid.regressors.transpose(0, 2, 1)), basis)
    return basis


def regress_entities(sample: Sample) -> Regressions:
    """Make the one pass over the rows that the search needs."""
    by_entity, totals = sample.reduce(_regress_block)
    return Regressions(*by_entity, *totals)


def _regress_block(grid: Grid) -> Reduction:
    basis = own_basis(grid)
    factors = np.triu(basis @ grid.regressors.transpose(0, 2, 1))
    # What rounding leaves of a column that does not vary within the entity is not information.
    factors *= np.abs(factors) > 1e-3 * _NEGLIGIBLE * regressor_lengths(grid)[:, None]
    targets = basis @ grid.outcomes.transpose(0, 2, 1)
    rest = grid.outcomes - targets.transpose(0, 2, 1) @ basis
    weights = np.einsum("nt,nt->n", grid.roots, grid.roots)
    if grid.swept:
        sums = grid.means * weights[:, None]
    else:
        parts = [series @ grid.roots[:, :, None] for series in (grid.regressors, grid.outcomes)]
        sums = np.concatenate(parts, axis=1)[:, :, 0]
    counts = np.count_nonzero(grid.roots, axis=1)
    return (factors, targets, sums, weights, counts), (np.tensordot(rest, rest, ((0, 2), (0, 2))),)
