"""Each entity's own regression: an orthonormal basis of its regressors."""

import math

from groupedpanel.arrays import Floats
from groupedpanel.core.jit import lean_kernel


@lean_kernel
def orthonormalise(columns: Floats, floors: Floats) -> None:
    """Turn each entity's columns (n, K, T) into an orthonormal basis, in place and in order.

    A column becomes zero if what the earlier ones leave of it is no longer than its `floors`
    entry (n, K).

    Notes
    -----
    This is the modified Gram-Schmidt process, run twice over the earlier columns. The second round
    removes what rounding left of the first.
    """
    for entity in range(len(columns)):
        for k in range(columns.shape[1]):
            column = columns[entity, k]
            for turn in range(2 * k):
                earlier = columns[entity, turn % k]
                inner_product = 0.0
                for t in range(len(column)):
                    inner_product += earlier[t] * column[t]
                for t in range(len(column)):
                    column[t] -= inner_product * earlier[t]
            sum_of_squares = 0.0
            for t in range(len(column)):
                sum_of_squares += column[t] * column[t]
            length = math.sqrt(sum_of_squares)
            scale = 1.0 / length if length > floors[entity, k] else 0.0
            for t in range(len(column)):
                column[t] *= scale
