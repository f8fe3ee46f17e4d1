"""Each entity's own regression: an orthonormal basis, and the AR(1) restricted likelihood."""

import math

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core.jit import lean_kernel


@lean_kernel
def orthonormalise(columns: Floats, floors: Floats) -> None:
    """Turn each entity's columns (n, K, T) into an orthonormal basis, in place and in order.

    A column becomes zero if what the earlier ones leave of it is no longer than its `floors`
    entry (n, K).
    """
    for entity in range(len(columns)):
        for k in range(columns.shape[1]):
            column = columns[entity, k]
            # The second round removes what rounding left of the first.
            for turn in range(2 * k):
                earlier, overlap = columns[entity, turn % k], 0.0
                for t in range(len(column)):
                    overlap += earlier[t] * column[t]
                for t in range(len(column)):
                    column[t] -= overlap * earlier[t]
            length = 0.0
            for t in range(len(column)):
                length += column[t] * column[t]
            length = math.sqrt(length)
            scale = 1.0 / length if length > floors[entity, k] else 0.0
            for t in range(len(column)):
                column[t] *= scale


@lean_kernel
def ar1_regressions(
    columns: Floats,
    n_regressors: int,
    observed: Bools,
    steps: Ints,
    correlations: Floats,
    grams: Floats,
    deviance: Floats,
    scatter: Floats,
) -> None:
    """Fit each entity's regression by GLS under each of several AR(1) correlations.

    Parameters
    ----------
    columns : (n, K + P, T) an orthonormal basis, which may hold zero columns, then P outcomes
    observed, steps : (n, T) which periods an entity has, and (T,) their places on the calendar
    grams : (4, K + P, K + P) room to work in
    deviance : (correlations,) gains -2 log restricted likelihood, with the variances profiled out
    scatter : (n, P, P) receives the upper triangle of the residual cross products at the last one
    """
    size, n_periods = columns.shape[1], columns.shape[2]
    plain, squares, products, gram = grams[0], grams[1], grams[2], grams[3]
    for entity in range(len(columns)):
        z, seen = columns[entity], observed[entity]
        # The inverse correlation matrix is tridiagonal, so neighbours one step apart enter every
        # correlation's Gram matrix through the same two sums.
        for row in range(size):
            for column in range(row, size):
                plain[row, column] = squares[row, column] = products[row, column] = 0.0
        n_seen = n_adjacent = 0
        for t in range(n_periods):
            adjacent = t > 0 and seen[t] and seen[t - 1] and steps[t] - steps[t - 1] == 1
            n_seen, n_adjacent = n_seen + seen[t], n_adjacent + adjacent
            for row in range(size):
                for column in range(row, size):
                    now = z[row, t] * z[column, t]
                    plain[row, column] += now
                    if adjacent:
                        squares[row, column] += now + z[row, t - 1] * z[column, t - 1]
                        products[row, column] += (
                            z[row, t] * z[column, t - 1] + z[row, t - 1] * z[column, t]
                        )

        for index in range(len(correlations)):
            rho = correlations[index]
            for row in range(size):
                for column in range(row, size):
                    change = rho * (rho * squares[row, column] - products[row, column])
                    gram[row, column] = plain[row, column] + change / (1 - rho * rho)
            logs, last = n_adjacent * math.log(1 - rho * rho), -1
            for t in range(n_periods if n_adjacent < n_seen - 1 else 0):
                if seen[t] and last >= 0 and steps[t] - steps[last] > 1:
                    link = math.pow(rho, float(steps[t] - steps[last]))
                    logs += math.log(1 - link * link)
                    for row in range(size):
                        for column in range(row, size):
                            square = z[row, t] * z[column, t] + z[row, last] * z[column, last]
                            product = z[row, t] * z[column, last] + z[row, last] * z[column, t]
                            gram[row, column] += (
                                link * (link * square - product) / (1 - link * link)
                            )
                last = t if seen[t] else last

            spare, determinant = n_seen, 1.0
            for pivot in range(n_regressors):
                if gram[pivot, pivot] > 0.0:
                    spare, determinant = spare - 1, determinant * gram[pivot, pivot]
                    for row in range(pivot + 1, size):
                        ratio = gram[pivot, row] / gram[pivot, pivot]
                        for column in range(row, size):
                            gram[row, column] -= ratio * gram[pivot, column]
            logs += math.log(determinant)
            for row in range(n_regressors, size):
                if spare > 1 and gram[row, row] > 0.0:
                    deviance[index] += logs + spare * math.log(gram[row, row] / plain[row, row])
                for column in range(row, size):
                    scatter[entity, row - n_regressors, column - n_regressors] = gram[row, column]
