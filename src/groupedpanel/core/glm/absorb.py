"""Weighted projections on one or two sets of effects, without dummies.

A set of effects is an (n,) array of codes. With one set, the second has no levels and its codes
are not read.
"""

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core.jit import compile_apart, compile_compactly, kernel, lean_kernel

# Below this share of the squared length of what is projected, a gradient is rounding error.
_ROUNDING = 1e-24
# A total weight below this has underflowed, and counts as none.
_NO_WEIGHT = 1e-200
# In exact arithmetic there is a step for each level at most. Rounding takes a few times as many.
_STEPS_PER_LEVEL = 10
_FEWEST_STEPS = 50
# `project` works in this many vectors, each as long as the larger set has levels.
N_WORK_VECTORS = 6


@lean_kernel
def invert_totals(weights: Floats, codes: Ints, inverses: Floats) -> None:
    """Fill `inverses` with one over each level's total weight, or zero where it has none."""
    compile_apart()
    compile_compactly()
    if len(inverses) == 0:
        return
    for level in range(len(inverses)):
        inverses[level] = 0.0
    for row in range(len(weights)):
        inverses[np.uintp(codes[row])] += weights[row]
    for level in range(len(inverses)):
        inverses[level] = 1 / inverses[level] if inverses[level] > _NO_WEIGHT else 0.0


@lean_kernel
def project(
    weighted: Floats,
    weights: Floats,
    first: Ints,
    first_inverses: Floats,
    second: Ints,
    second_inverses: Floats,
    tolerance: float,
    work: Floats,
    fitted: Floats,
) -> None:
    """Fill `fitted` with the weighted least-squares fit of ``weighted / weights`` on the effects.

    The first set is solved for exactly. The second is found by preconditioned conjugate
    gradients on what remains, until the gradient has shrunk by the factor `tolerance`. `work` must
    come as zeros.
    """
    compile_apart()
    compile_compactly()
    rows = range(len(weighted))
    first_levels = range(len(first_inverses))
    second_levels = range(len(second_inverses))
    first_effects = work[0]
    second_effects = work[1]
    gradient = work[2]
    direction = work[3]
    image = work[4]  # the direction, times the matrix of the second set's equations
    sums = work[5]  # the direction's weighted sum in each level of the first set
    for row in rows:
        first_effects[np.uintp(first[row])] += weighted[row]
    for level in first_levels:
        first_effects[level] *= first_inverses[level]
    squares = 0.0
    for row in rows:
        fitted[row] = first_effects[np.uintp(first[row])]
        if len(second_inverses):
            gradient[np.uintp(second[row])] += weighted[row] - weights[row] * fitted[row]
            squares += weighted[row] * weighted[row] / (weights[row] + _NO_WEIGHT)
    if len(second_inverses) == 0:
        return

    goal = _ROUNDING * squares
    previous_size = np.inf
    for iteration in range(_STEPS_PER_LEVEL * len(second_inverses) + _FEWEST_STEPS):
        size = 0.0
        for level in second_levels:
            size += gradient[level] * gradient[level] * second_inverses[level]
        if iteration == 0 and tolerance * tolerance * size > goal:
            goal = tolerance * tolerance * size
        if not size > goal:
            break
        for level in second_levels:
            scaled = gradient[level] * second_inverses[level]
            direction[level] = scaled + size / previous_size * direction[level]
        for row in rows:
            sums[np.uintp(first[row])] += weights[row] * direction[np.uintp(second[row])]
        curvature = 0.0
        for row in rows:
            mean = sums[np.uintp(first[row])] * first_inverses[np.uintp(first[row])]
            swept = direction[np.uintp(second[row])] - mean
            image[np.uintp(second[row])] += weights[row] * swept
        for level in second_levels:
            curvature += direction[level] * image[level]
        if not curvature > 0:
            break
        step = size / curvature
        previous_size = size
        for level in second_levels:
            second_effects[level] += step * direction[level]
            gradient[level] -= step * image[level]
            image[level] = 0.0
        for level in first_levels:
            first_effects[level] -= step * (sums[level] * first_inverses[level])
            sums[level] = 0.0
    for row in rows:
        fitted[row] = first_effects[np.uintp(first[row])] + second_effects[np.uintp(second[row])]


@kernel
def drop_constant(outcome: Floats, binary: bool, codes: Ints, n_levels: int, used: Bools) -> bool:
    """Clear `used` in the levels whose effect would be infinite, and say whether there were any.

    Those are the levels with only zeros or, if the outcome is `binary`, only ones.
    """
    compile_apart()
    compile_compactly()
    if n_levels == 0:
        return False
    seen = np.zeros(n_levels, np.int64)  # one bit for a zero, and one for a positive outcome
    for row in range(len(outcome)):
        if used[row]:
            seen[codes[row]] |= 2 if outcome[row] > 0 else 1
    dropped = False
    for row in range(len(outcome)):
        if used[row] and (seen[codes[row]] == 1 or (binary and seen[codes[row]] == 2)):
            used[row] = False
            dropped = True
    return dropped
