"""Each entity's own regression: an orthonormal basis of its regressors."""

import math

from groupedpanel.arrays import Floats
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
