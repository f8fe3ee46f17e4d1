"""Groups with interactive effects, by alternating least squares on the rows that are there.

Of the R factors, the first `n_fixed` are held as they are: a column of ones gives entity effects.
docs/methods/nonlinear-and-factors.md has the model and the three steps of a cycle.
"""

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.alternation.steps import (
    Iterate,
    Observations,
    newton_step,
    solve_normal_equations,
)
from groupedpanel.core.jit import compile_compactly, lean_kernel


@lean_kernel
def _fit_loadings(
    data: Observations,
    labels: Ints,
    slopes: Floats,
    factors: Floats,
    systems: Floats,
    residuals: Floats,
    squares: Floats,
) -> None:
    """Regress each entity's ``y − x'β`` on its group's factors, and keep what is left.

    `systems` (N, R, R + 1 or more) gets the loadings in column R, and in any further ones those of
    the regressors. It and the entities' sums of `squares` must come as zeros.
    """
    compile_compactly()
    _, size, width = systems.shape
    for entity in range(len(labels)):
        group = labels[entity]
        if group < 0:
            continue
        system = systems[entity]
        rows = range(np.uintp(data.offsets[entity]), np.uintp(data.offsets[entity + 1]))
        for row in rows:
            period = np.uintp(data.time[row])
            residual = data.outcome[row]
            for slope in range(slopes.shape[1]):
                residual -= data.regressors[row, slope] * slopes[group, slope]
            residuals[row] = residual
            for factor in range(size):
                weighted = data.weights[row] * factors[group, period, factor]
                for other in range(size):
                    system[factor, other] += weighted * factors[group, period, other]
                system[factor, size] += weighted * residual
                for slope in range(width - size - 1):
                    system[factor, size + 1 + slope] += weighted * data.regressors[row, slope]
        solve_normal_equations(system)
        for row in rows:
            residual = residuals[row]
            for factor in range(size):
                residual -= factors[group, np.uintp(data.time[row]), factor] * system[factor, size]
            residuals[row] = residual
            squares[entity] += data.weights[row] * residual * residual


@lean_kernel
def _add_slope_equations(
    data: Observations,
    labels: Ints,
    factors: Floats,
    systems: Floats,
    residuals: Floats,
    swept: Floats,
    sums: Floats,
) -> None:
    """Add up each group's ``[ẍ'ẍ | ẍ'e]``, with ẍ the regressors less their fit on the factors."""
    compile_compactly()
    size = factors.shape[2]
    n_slopes = len(swept)
    for entity in range(len(labels)):
        group = labels[entity]
        if group < 0:
            continue
        for row in range(np.uintp(data.offsets[entity]), np.uintp(data.offsets[entity + 1])):
            period = np.uintp(data.time[row])
            for slope in range(n_slopes):
                value = data.regressors[row, slope]
                for factor in range(size):
                    loading = systems[entity, factor, size + 1 + slope]
                    value -= factors[group, period, factor] * loading
                swept[slope] = value
                weighted = data.weights[row] * value
                sums[group, slope, n_slopes] += weighted * residuals[row]
                for other in range(slope + 1):
                    sums[group, slope, other] += weighted * swept[other]
                    sums[group, other, slope] = sums[group, slope, other]


@lean_kernel
def _solve_factor_steps(data: Observations, state: Iterate, systems: Floats) -> None:
    """Regress each group's residuals in each period on the free loadings.

    `systems` (G·T, r, r + 1) must come as zeros, and gets the change of the factors in column r.
    """
    compile_compactly()
    _, n_periods, size = state.factors.shape
    n_free = systems.shape[1]
    for entity in range(len(state.labels)):
        group = state.labels[entity]
        if group < 0:
            continue
        free = state.own[entity, size - n_free :]
        for row in range(np.uintp(data.offsets[entity]), np.uintp(data.offsets[entity + 1])):
            period = data.time[row]
            residual = data.outcome[row]
            for slope in range(state.slopes.shape[1]):
                residual -= data.regressors[row, slope] * state.slopes[group, slope]
            for factor in range(size):
                residual -= state.factors[group, period, factor] * state.own[entity, factor]
            cell = group * n_periods + period
            for factor in range(n_free):
                weighted = data.weights[row] * free[factor]
                systems[cell, factor, n_free] += weighted * residual
                for other in range(n_free):
                    systems[cell, factor, other] += weighted * free[other]
    for cell in range(len(systems)):
        solve_normal_equations(systems[cell])


def _assign(data: Observations, state: Iterate, residuals: Floats) -> int:
    """Give each entity its best group, and count those that moved."""
    n_entities, size = state.own.shape
    squares = np.zeros((len(state.slopes), n_entities))
    for group, own_squares in enumerate(squares):
        everyone = np.full(n_entities, group, np.int64)
        systems = np.zeros((n_entities, size, size + 1))
        _fit_loadings(data, everyone, state.slopes, state.factors, systems, residuals, own_squares)
    best = np.fmin(squares, np.inf).argmin(axis=0)  # NaN never wins.
    n_moves = np.count_nonzero(best != state.labels)
    state.labels[:] = best
    return int(n_moves)


def _update_slopes(data: Observations, state: Iterate, residuals: Floats) -> float:
    """Fit the slopes and the loadings together, given the factors. Returns the sum of squares."""
    labels, slopes, loadings, factors = state
    n_groups, n_slopes = slopes.shape
    n_entities, size = loadings.shape
    systems = np.zeros((n_entities, size, size + 1 + n_slopes))
    squares = np.zeros(n_entities)
    _fit_loadings(data, labels, slopes, factors, systems, residuals, squares)
    sums = np.zeros((n_groups, n_slopes, n_slopes + 1))
    _add_slope_equations(data, labels, factors, systems, residuals, np.empty(n_slopes), sums)
    step, gain = newton_step(sums, data.n_grouped)
    slopes += step
    shifts = np.einsum("nrk,nk->nr", systems[:, :, size + 1 :], step[labels])
    np.subtract(systems[:, :, size], shifts, out=loadings, where=labels[:, None] >= 0)
    return float(squares.sum() - gain)


def _update_factors(data: Observations, state: Iterate, n_fixed: int) -> None:
    """Fit the free factors, given the slopes and the loadings."""
    free = state.factors[:, :, n_fixed:]
    n_groups, n_periods, n_free = free.shape
    systems = np.zeros((n_groups * n_periods, n_free, n_free + 1))
    _solve_factor_steps(data, state, systems)
    free += systems[:, :, n_free].reshape(free.shape)


def minimise_squares(
    n_fixed: int, data: Observations, state: Iterate, relabel: bool, n_steps: int, tolerance: float
) -> tuple[float, bool]:
    """Cycle through labels, slopes and factors. Returns the loss, and whether it has settled."""
    residuals = np.empty(len(data.outcome))
    loss = np.inf
    for _ in range(n_steps):
        n_moves = _assign(data, state, residuals) if relabel else 0
        previous = loss
        loss = _update_slopes(data, state, residuals)
        if not n_moves and previous - loss <= tolerance * loss:
            return loss, True
        _update_factors(data, state, n_fixed)
    return loss, False
