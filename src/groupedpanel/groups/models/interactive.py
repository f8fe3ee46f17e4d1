"""The algebra of interactive effects ``F_g λ_i`` in a panel with gaps.

A `state` holds factors (G, T, R) and loadings (N, R). With `level` one, the first factor is a
column of ones, and its loadings are the entity effects.
"""

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.alternation.steps import Iterate
from groupedpanel.data import Rows
from groupedpanel.groups.design.absorber import Absorber
from groupedpanel.groups.design.entity_fits import irregular_series

# A group's rows are held as a sparse matrix if they fill less than this share of its grid.
_SPARSE = 0.25
# The components are only a start for the iteration, so they need no more digits than this.
_START_TOLERANCE = 1e-8


def leading_factors(residuals: Floats, rows: Rows, labels: Ints, n_factors: int) -> Floats:
    """(G, T, r) Each group's first principal components of residuals (n,), with mean square one."""
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import svds

    n_periods = len(rows.kept_periods)
    table = csr_array(
        (residuals, np.array(rows.time), np.array(rows.offsets)), (len(labels), n_periods)
    )
    components = []
    for group in range(labels.max() + 1):
        own = table[np.flatnonzero(labels == group)]
        if (
            own.nnz < _SPARSE * np.prod(own.shape)
            and min(own.shape) > n_factors + 1
            and own.data.any()
        ):
            start = irregular_series(min(own.shape))
            components.append(svds(own, n_factors, v0=start, tol=_START_TOLERANCE)[2][::-1].T)
        else:
            components.append(np.linalg.svd(own.toarray(), full_matrices=False)[2][:n_factors].T)
    return np.array(components) * np.sqrt(n_periods)


def with_interactions(absorber: Absorber, rows: Rows, state: Iterate, level: int) -> Absorber:
    """Add to the effects every small change of loadings, ``F δλ_i``, and of factors, ``δF λ_i``.

    Regressors that are projected off these give Bai's (2009) linearisation.
    """
    groups = state.labels[rows.entity]
    absorber = absorber.with_own(state.factors[groups, rows.time, level:])
    cells = groups * len(rows.kept_periods) + rows.time
    return absorber.with_slopes(cells, state.own[rows.entity, level:])


def count_interactions(rows: Rows, labels: Ints, n_factors: int, level: int) -> int:
    """How many free parameters the factors and loadings have, besides any entity effects."""
    cells = labels[rows.entity] * len(rows.kept_periods) + rows.time
    n_values = np.minimum(np.bincount(cells), n_factors).sum()
    n_loadings = np.minimum(np.diff(rows.offsets) - level, n_factors).sum()
    # A group's factors can be rotated, and shifted against the entity effects.
    n_redundant = (labels.max() + 1) * n_factors * (n_factors + level)
    return int(n_values + n_loadings - n_redundant)


def normalise(state: Iterate, rows: Rows, level: int) -> tuple[Floats, Floats]:
    """The free factors (G, T, r) and loadings (N, r) in the usual form, with the same product.

    In each group ``F'F / T`` is the identity, ``Λ'Λ`` is diagonal and falling, and each factor's
    largest loading is positive. Under entity effects the factors have mean zero. A factor is NaN
    in a period in which its group has no row.
    """
    factors = state.factors[:, :, level:].copy()
    loadings = state.own[:, level:].copy()
    seen = np.zeros(factors.shape[:2], bool)
    seen[state.labels[rows.entity], rows.time] = True
    factors[~seen] = np.nan
    for group, periods in enumerate(seen):
        members = state.labels == group
        series = factors[group, periods]
        if level:
            series = series - series.mean(axis=0)
        basis, triangle = np.linalg.qr(series)
        left, values, right = np.linalg.svd(loadings[members] @ triangle.T, full_matrices=False)
        signs = np.sign(left[np.abs(left).argmax(axis=0), np.arange(len(values))])
        scale = np.sqrt(len(series))
        factors[group, periods] = basis @ right.T * signs * scale
        loadings[members] = left * values * signs / scale
    return factors, loadings
