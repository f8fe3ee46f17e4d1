"""Sweeping out entity and time effects, exactly."""

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.rows import Rows
from groupedpanel.data.time_equations import TimeEquations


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
    n_entities = len(rows.kept_entities)
    n_periods = len(rows.kept_periods)
    if rows.balanced and weights is None:
        cube = table.reshape(n_entities, n_periods, -1)
        if entity:
            cube = cube - np.einsum("itk->ik", cube)[:, None] / n_periods
        if time:
            cube = np.subtract(cube, cube.mean(axis=0), out=cube if entity else None)
        return cube.reshape(values.shape)

    weights = np.ones(len(table)) if weights is None else weights
    if not entity:
        return _Effect(rows.time, n_periods, weights).sweep(table).reshape(values.shape)
    entities = _Effect(rows.entity, n_entities, weights)
    swept = entities.sweep(table)
    if time:
        equations = TimeEquations.of_rows(rows.entity, rows.time, weights, n_periods)
        effects = equations.solve(_Effect(rows.time, n_periods, weights).sums @ swept)
        swept -= effects.take(rows.time, axis=0)
        swept = entities.sweep(swept)
    return swept.reshape(values.shape)


def is_nested_in(finer: Ints, coarser: Ints) -> bool:
    """Whether every level of the codes `finer` (n,) lies within one level of `coarser`."""
    example = np.empty(finer.max(initial=0) + 1, coarser.dtype)
    example[finer] = coarser
    return bool((example[finer] == coarser).all())


class _Effect:
    """One set of dummies: `sums` is the sparse (size, n) matrix that adds up weighted rows."""

    def __init__(self, codes: Ints, size: int, weights: Floats) -> None:
        from scipy import sparse

        self.codes = codes
        self.totals = np.bincount(codes, weights, size)
        starts = np.arange(len(codes) + 1)
        self.sums = sparse.csc_array((weights, codes, starts), shape=(size, len(codes)))

    def sweep(self, table: Floats) -> Floats:
        means = ((self.sums @ table) / self.totals[:, None]).take(self.codes, axis=0)
        return np.subtract(table, means, out=means)
