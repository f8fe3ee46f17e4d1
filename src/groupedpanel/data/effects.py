"""Sweeping out entity and time effects, exactly."""

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.memory import check_memory
from groupedpanel.data.rows import Rows


def demean(
    values: Floats, rows: Rows, *, entity: bool, time: bool, weights: Floats | None = None
) -> Floats:
    """Return the residuals of (n, k) or (n,) `values` on entity dummies, time dummies or both.

    With `weights` the regression is weighted; the residuals are not multiplied by anything. The
    result is always a new array.
    """
    if not (entity or time) or not values.size:
        return np.array(values, dtype=np.float64)
    table = np.asarray(values, dtype=np.float64).reshape(len(values), -1)
    n_entities, n_periods = len(rows.kept_entities), len(rows.kept_periods)
    if rows.balanced and weights is None:
        cube = table.reshape(n_entities, n_periods, -1)
        if entity:
            cube = cube - np.einsum("itk->ik", cube)[:, None] / n_periods
        if time:
            cube = np.subtract(cube, cube.mean(axis=0), out=cube if entity else None)
        return cube.reshape(values.shape)

    weights = np.ones(len(table)) if weights is None else weights
    chosen = [(rows.entity, n_entities)] * entity + [(rows.time, n_periods)] * time
    large, *small = sorted((_Effect(*one, weights) for one in chosen), key=lambda e: -e.size)
    swept = large.sweep(table)
    if small:
        effects = _solve(large, small[0], small[0].sums @ swept, weights)
        swept -= effects.take(small[0].codes, axis=0)
        swept = large.sweep(swept)
    return swept.reshape(values.shape)


class _Effect:
    """One set of dummies: `sums` is the sparse (size, n) matrix that adds up weighted rows."""

    def __init__(self, codes: Ints, size: int, weights: Floats) -> None:
        from scipy import sparse

        self.codes, self.size = codes, size
        self.totals = np.bincount(codes, weights, size)
        starts = np.arange(len(codes) + 1)
        self.sums = sparse.csc_array((weights, codes, starts), shape=(size, len(codes)))

    def sweep(self, table: Floats) -> Floats:
        means = ((self.sums @ table) / self.totals[:, None]).take(self.codes, axis=0)
        return np.subtract(table, means, out=means)


def _solve(large: _Effect, small: _Effect, right: Floats, weights: Floats) -> Floats:
    """Solve the normal equations of the smaller effect, with the larger one partialled out."""
    from scipy import linalg, sparse
    from scipy.sparse.csgraph import connected_components

    check_memory(
        32.0 * small.size**2,
        f"Removing two-way effects from {large.size:,} by {small.size:,} unbalanced rows",
        "Use one effect, or fewer periods.",
    )
    scaled = weights / np.sqrt(large.totals)[large.codes]
    if large.size * small.size <= 8 * len(weights):
        links = np.zeros((large.size, small.size))
        links[large.codes, small.codes] = scaled
        shared = links.T @ links
    else:
        edges = sparse.csr_array((scaled, (large.codes, small.codes)), (large.size, small.size))
        shared = (edges.T @ edges).toarray()
    np.fill_diagonal(shared, 0.0)
    system = np.diag(shared.sum(axis=1)) - shared
    # Each connected part of the panel leaves one level free: its first effect is set to zero.
    parts = connected_components(sparse.csr_array(shared > 0), directed=False)[1]
    free = np.ones(small.size, dtype=bool)
    free[np.unique(parts, return_index=True)[1]] = False
    effects = np.zeros_like(right)
    if free.any():
        effects[free] = linalg.lu_solve(linalg.lu_factor(system[np.ix_(free, free)]), right[free])
    return effects
