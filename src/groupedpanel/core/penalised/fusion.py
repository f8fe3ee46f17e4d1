"""The fused lasso's loops over pairs. `groups/finders/fusion` has the problem and its solvers.

An array over the pairs i < j holds the upper triangle row by row, as scipy's `pdist` does. Each
kernel takes the rows from `start` to `stop`, so that a call is short enough for Ctrl-C to be heard.
"""

import math

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.jit import lean_kernel


@lean_kernel
def sum_between_cells(
    own: Floats,
    cells: Ints,
    n_cells: int,
    floor: float,
    weights: Floats,
    subgradients: Floats,
    pulls: Floats,
    start: int,
    stop: int,
) -> None:
    """Add up the adaptive weights ``w_ij = 1 / (‖b_i − b_j‖² + floor)`` of pairs in two cells.

    Parameters
    ----------
    own : (N, K) the entities' own slopes b, sorted by cell
    cells : (N,) each entity's cell, in rising order
    weights : for each pair of cells, gains the w_ij of its entities; empty if that is not wanted
    subgradients : (K, pairs of cells) the u of each pair; with no rows if `pulls` is not wanted
    pulls : (N, K) entity i gains ``w_ij u``, and entity j loses it
    """
    n_entities, size = own.shape
    for i in range(start, stop):
        cell = cells[i]
        offset = cell * (2 * n_cells - cell - 1) // 2 - cell - 1
        for j in range(i + 1, n_entities):
            if cells[j] == cell:
                continue
            square = floor
            for k in range(size):
                difference = own[i, k] - own[j, k]
                square += difference * difference
            weight = 1 / square
            pair = offset + cells[j]
            if len(weights):
                weights[pair] += weight
            for k in range(len(subgradients)):
                pull = weight * subgradients[k, pair]
                pulls[i, k] += pull
                pulls[j, k] -= pull


@lean_kernel
def update_multipliers(
    slopes: Floats,
    bounds: Floats,
    ceiling: float,
    multipliers: Floats,
    pulls: Floats,
    room: Floats,
    start: int,
    stop: int,
) -> None:
    """Add ``min(bound, ceiling) (β_i − β_j)`` to each pair's multiplier, and project on its ball.

    Entities are the last axis, so that the inner loops vectorise.

    Parameters
    ----------
    slopes : (K, N) β, times the scale of the steps
    bounds : for each pair, the greatest length of its multiplier
    multipliers : (K, pairs)
    pulls : (K, N) entity i gains the new multiplier, and entity j loses it
    room : (N,) to work in
    """
    size, n_entities = slopes.shape
    for i in range(start, stop):
        count = n_entities - i - 1
        first = i * (2 * n_entities - i - 1) // 2
        bound = bounds[first:]
        for j in range(count):
            room[j] = 0.0
        for k in range(size):
            row = multipliers[k, first:]
            later = slopes[k, i + 1 :]
            slope = slopes[k, i]
            for j in range(count):
                step = bound[j] if bound[j] < ceiling else ceiling
                moved = row[j] + step * (slope - later[j])
                row[j] = moved
                room[j] += moved * moved
        for j in range(count):
            length = math.sqrt(room[j])
            room[j] = bound[j] / length if length > bound[j] else 1.0
        for k in range(size):
            row = multipliers[k, first:]
            later = pulls[k, i + 1 :]
            for j in range(count):
                row[j] *= room[j]
                later[j] -= row[j]
            # Four running sums, since each addition to a single one would wait for the last.
            sum0 = sum1 = sum2 = sum3 = 0.0
            for quad in range(count // 4):
                sum0 += row[4 * quad]
                sum1 += row[4 * quad + 1]
                sum2 += row[4 * quad + 2]
                sum3 += row[4 * quad + 3]
            for j in range(count - count % 4, count):
                sum0 += row[j]
            pulls[k, i] += sum0 + sum1 + sum2 + sum3
