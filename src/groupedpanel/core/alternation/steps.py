"""What the alternating searches share: their data, their state, and the step of the slopes."""

from functools import cache
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.jit import compile_apart, compile_compactly, lean_kernel

# A column is passed over if no more than this share of its square is its own.
_NEGLIGIBLE = 1e-11


class Observations(NamedTuple):
    """n rows, sorted by entity.

    Attributes
    ----------
    outcome, time : (n,)
    weights : (n,); for likelihoods, empty if all are one
    regressors : (n, K) whitened, with the `n_grouped` that differ by group first
    known : (n,) a part of the linear index that is held fixed, or empty; for likelihoods
    has_effects : whether each entity has an effect; for likelihoods
    offsets : (N + 1,) entity i has the rows ``offsets[i]:offsets[i + 1]``
    """

    outcome: Floats
    regressors: Floats
    weights: Floats
    known: Floats
    time: Ints
    offsets: Ints
    n_grouped: int
    has_effects: bool


class Iterate(NamedTuple):
    """Where a search stands. Its steps change it in place.

    Attributes
    ----------
    labels : (N,) with -1 for an entity that takes no part yet
    slopes : (G, K)
    own : each entity's effect in every group, (N, G), or its loadings, (N, R)
    factors : (G, T, R), and empty for a model without them
    """

    labels: Ints
    slopes: Floats
    own: Floats
    factors: Floats


@lean_kernel
def solve_normal_equations(system: Floats) -> None:
    """Turn ``[A | B]``, with A square, into ``[· | A⁻B]``. What A leaves free is zero."""
    compile_apart()
    compile_compactly()
    size, width = system.shape
    largest = 0.0
    for row in range(size):
        if system[row, row] > largest:
            largest = system[row, row]
    for pivot in range(size):
        own = system[pivot, pivot]
        scale = 1.0 / own if own > _NEGLIGIBLE * largest else 0.0
        for column in range(pivot + 1, width):
            solved = system[pivot, column] * scale
            for row in range(size):
                system[row, column] -= system[row, pivot] * solved
            system[pivot, column] = solved


@cache
def slope_places(n_groups: int, n_slopes: int, n_grouped: int) -> Ints:
    """(G, K) Where each group's slopes stand among the free ones. The common ones come last."""
    slopes = np.arange(n_slopes)
    blocks = np.where(slopes < n_grouped, np.arange(n_groups)[:, None], n_groups - 1)
    return np.asarray(slopes + n_grouped * blocks)


@cache
def _cells(n_groups: int, n_slopes: int, n_grouped: int) -> tuple[Ints, int]:
    """The cell of the joint system to which each of the groups' sums goes, and its size."""
    size = n_groups * n_grouped + n_slopes - n_grouped
    rows = slope_places(n_groups, n_slopes, n_grouped)
    columns = np.column_stack([rows, np.full(n_groups, size)])
    return (rows[:, :, None] * (size + 1) + columns[:, None]).ravel(), size


def joint_system(sums: Floats, n_grouped: int) -> Floats:
    """``[information | score]`` of all the free slopes, from that of each group, (G, K, K + 1)."""
    cells, size = _cells(len(sums), sums.shape[1], n_grouped)
    system = np.bincount(cells, sums.ravel(), size * (size + 1))
    return system.astype(float, copy=False).reshape(size, size + 1)


def newton_step(sums: Floats, n_grouped: int) -> tuple[Floats, float]:
    """The step (G, K) from each group's ``[information | score]``, and the score times the step.

    The common slopes take the same step in every group.
    """
    system = joint_system(sums, n_grouped)
    solve_normal_equations(system)
    step = system[:, -1][slope_places(len(sums), sums.shape[1], n_grouped)]
    return step, float(np.vdot(step, sums[:, :, -1]))
