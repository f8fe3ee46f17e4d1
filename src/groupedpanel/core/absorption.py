"""Least squares on any number of sets of effects, at a cost that follows the rows.

Notes
-----
docs/methods/model.md has the equations, ``A'MA c = A'M v``. M sweeps out each entity's own effects
exactly, by an orthonormal basis, and A holds the sparse columns of the other effects. Conjugate
gradients, with the diagonal of A'A as preconditioner, start from zero. They so reach the shortest
solution in that metric, and redundant levels need no care.

Only the three loops over the rows are compiled. A kernel that called them would compile them again.

References
----------
Correia (2017), for conjugate gradients on absorbed effects.
"""

from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.jit import compile_compactly, lean_kernel

# Below this share of the squared length of what is projected, a gradient is rounding error.
_ROUNDING = 1e-26
# So is this share of the squared length before the sweep, which may leave nothing else.
_NOISE = 1e-30
# Badly conditioned effects may stall above that. At this share the fit still has eight digits.
_GOOD_ENOUGH = 1e-16
# Within an entity, a column adds nothing if no more than this share of its length is its own.
_NEGLIGIBLE = 1e-10


class SparseEffects(NamedTuple):
    """The effects of n rows, sorted by entity, each row times the root of its weight.

    Attributes
    ----------
    offsets : (N + 1,) entity i has the rows ``offsets[i]:offsets[i + 1]``
    basis : (r, n) orthonormal within each entity
    levels, entries : (m, n) the column of A, as uint32, and the value of each of a row's m entries.
        If those values are all the same, `entries` may be (1, n).
    preconditioner : (L,) one over each column's squared length, or zero
    """

    offsets: Ints
    basis: Floats
    levels: Ints
    entries: Floats
    preconditioner: Floats


@lean_kernel
def _sweep(basis: Floats, offsets: Ints, values: Floats) -> None:
    """Replace v by ``M v``."""
    compile_compactly()
    for entity in range(len(offsets) - 1):
        rows = range(np.uintp(offsets[entity]), np.uintp(offsets[entity + 1]))
        for vector in range(len(basis)):
            overlap = 0.0
            for row in rows:
                overlap += basis[vector, row] * values[row]
            for row in rows:
                values[row] -= overlap * basis[vector, row]


@lean_kernel
def _expand(levels: Ints, entries: Floats, coefficients: Floats, fitted: Floats) -> None:
    """Fill `fitted` with ``A c``."""
    compile_compactly()
    for effect in range(len(levels)):
        own = entries[effect if len(entries) > 1 else 0]
        for row in range(len(fitted)):
            earlier = fitted[row] if effect else 0.0
            fitted[row] = earlier + own[row] * coefficients[levels[effect, row]]


@lean_kernel
def _step_and_sum(
    levels: Ints, entries: Floats, step: float, fitted: Floats, values: Floats, sums: Floats
) -> None:
    """Take `step` times `fitted` from v, and then add ``A'v`` to `sums`."""
    compile_compactly()
    for row in range(len(values) if step else 0):
        values[row] -= step * fitted[row]
    for effect in range(len(levels)):
        own = entries[effect if len(entries) > 1 else 0]
        for row in range(len(values)):
            sums[levels[effect, row]] += own[row] * values[row]


def orthonormalise_by_entity(basis: Floats, offsets: Ints) -> None:
    """Gram-Schmidt on columns (r, n) within each entity. One that adds nothing becomes zero."""
    for vector, values in enumerate(basis):
        squares = raw_squares = np.add.reduceat(values * values, offsets[:-1])
        if vector:
            for _ in range(2):  # The second pass restores orthogonality.
                _sweep(basis[:vector], offsets, values)
            squares = np.add.reduceat(values * values, offsets[:-1])
        is_new = squares > _NEGLIGIBLE**2 * raw_squares
        values *= np.repeat(np.where(is_new, squares, np.inf) ** -0.5, np.diff(offsets))


def absorb(
    effects: SparseEffects, values: Floats, coefficients: Floats, tolerance: float, n_steps: int
) -> bool:
    """Replace `values` (n,) by their residuals, and add the solution c to `coefficients` (L,).

    Returns whether the gradient shrank by the factor `tolerance`, or to rounding, in `n_steps`.
    """
    offsets, basis, levels, entries, preconditioner = effects
    noise = _NOISE * float(values @ values)
    _sweep(basis, offsets, values)
    if not len(coefficients):
        return True
    # What rounding left of a large mean lies outside the range of A'M.
    _sweep(basis, offsets, values)
    squares = float(values @ values)
    goal = max(_ROUNDING * squares, noise)
    direction = np.zeros(len(coefficients))
    fitted = np.empty(len(values))
    step = 0.0
    previous_size = np.inf
    for iteration in range(n_steps):
        gradient = np.zeros(len(coefficients))
        _step_and_sum(levels, entries, step, fitted, values, gradient)
        scaled = gradient * preconditioner
        size = float(gradient @ scaled)
        if iteration == 0:
            goal = max(goal, tolerance**2 * size)
        if not size > goal:
            return True
        direction = scaled + size / previous_size * direction
        _expand(levels, entries, direction, fitted)
        _sweep(basis, offsets, fitted)
        curvature = float(fitted @ fitted)
        if not curvature > 0:
            return True
        step = size / curvature
        coefficients += step * direction
        previous_size = size
    values -= step * fitted
    return previous_size < _GOOD_ENOUGH * squares
