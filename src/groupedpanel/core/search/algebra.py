"""Linear algebra that allocates nothing."""

from groupedpanel.arrays import Floats
from groupedpanel.core.jit import compile_apart, inner_kernel, lean_kernel

# A coefficient is not identified if the others explain all but this share of its diagonal.
RANK = 1e-11


@inner_kernel
def dot(left: Floats, right: Floats) -> float:
    """The inner product over the length of `left`. Four sums keep the processor's adders busy."""
    first = second = third = fourth = 0.0
    for quarter in range(len(left) // 4):
        first += left[4 * quarter] * right[4 * quarter]
        second += left[4 * quarter + 1] * right[4 * quarter + 1]
        third += left[4 * quarter + 2] * right[4 * quarter + 2]
        fourth += left[4 * quarter + 3] * right[4 * quarter + 3]
    for index in range(len(left) // 4 * 4, len(left)):
        first += left[index] * right[index]
    return (first + second) + (third + fourth)


@inner_kernel
def clear(matrix: Floats) -> None:
    """Set every entry to zero."""
    compile_apart()
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            matrix[row, column] = 0.0


@inner_kernel
def add_multiple(total: Floats, factor: float, values: Floats) -> None:
    """Add ``factor * values`` to the start of `total`."""
    compile_apart()
    for index in range(len(values)):
        total[index] += factor * values[index]


@lean_kernel
def eliminate(
    system: Floats, scales: Floats, n_grouped: int, solutions: Floats, starting: bool
) -> bool:
    """Solve the normal equations of G groups, with their common coefficients, jointly.

    Eliminating a group's own coefficients leaves its share of the equations of the common ones. A
    coefficient that is not identified is set to zero, and so is every common one when `starting`.

    Parameters
    ----------
    system : (G + 1, K, at least K + S) each group's upper triangle and S right-hand sides, and then
        zeros for the common equations. It is overwritten, with a pivot of zero where one is lost.
    scales : (G + 1, K) the diagonals against which the pivots are judged, and then zeros
    solutions : (S, G, at least K)

    Returns
    -------
    Whether every coefficient is identified.
    """
    compile_apart()
    n_sides = solutions.shape[0]
    n_groups = solutions.shape[1]
    size = scales.shape[1]
    identified = True
    for group in range(n_groups + 1):
        matrix = system[group]
        own = group < n_groups
        for pivot in range(0 if own else n_grouped, n_grouped if own else size):
            equation = matrix[pivot]
            if equation[pivot] <= RANK * scales[group, pivot] or (starting and not own):
                equation[pivot] = 0.0
                identified = False
                continue
            for row in range(pivot + 1, size):
                if equation[row] != 0.0:
                    ratio = equation[row] / equation[pivot]
                    other = matrix[row]
                    for column in range(row, size + n_sides):
                        other[column] -= ratio * equation[column]
        for row in range(n_grouped, size if own else 0):
            scales[n_groups, row] += scales[group, row]
            for column in range(row, size + n_sides):
                system[n_groups, row, column] += matrix[row, column]

    for side in range(n_sides):
        for group in range(n_groups):
            solution = solutions[side, group]
            for row in range(size - 1, -1, -1):
                equation = system[group if row < n_grouped else n_groups, row]
                value = equation[size + side]
                for column in range(row + 1, size):
                    value -= equation[column] * solution[column]
                solution[row] = value / equation[row] if equation[row] > 0.0 else 0.0
    return identified
