"""The law of independent binary outcomes given their total, for the conditional logit.

Notes
-----
Given k ones in a stratum, an outcome y has the probability ``Π p^y (1 − p)^(1 − y) / P(k)``, from
which the stratum's effect cancels. P(k) follows from the recursion
``P_t(k) = (1 − p_t) P_{t−1}(k) + p_t P_{t−1}(k − 1)`` over the rows.
"""

import math

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.jit import NO, YES, inner_kernel, kernel

# Beyond this index a probability is within 1e-8 of 0 or 1, so it brackets any total.
_CERTAIN = 20
# More halvings than any bracket of floats needs.
_MOST_BISECTIONS = 200


@inner_kernel
def _centre(index: Floats, total: int, probabilities: Floats) -> float:
    """The shift of `index` at which about `total` ones are expected. Fills `probabilities`.

    The conditional law does not depend on the shift, which keeps the total's probability from
    underflowing.
    """
    low = math.inf
    high = -math.inf
    for value in index:
        low = min(low, -value - _CERTAIN)
        high = max(high, _CERTAIN - value)
    shift = 0.0
    for _ in range(_MOST_BISECTIONS):
        shift = (low + high) / 2
        expected = 0.0
        for row in range(len(index)):
            probabilities[row] = 1 / (1 + math.exp(-index[row] - shift))
            expected += probabilities[row]
        if abs(expected - total) < 0.5:
            break
        if expected < total:
            low = shift
        else:
            high = shift
    return shift


@inner_kernel
def _count_ones(
    probabilities: Floats, values: Floats, backwards: bool, law: Floats, sums: Floats
) -> None:
    """Fill ``law[t, k]`` with the probability of k ones in the first, or last, t rows.

    ``sums[t, k]`` gets that probability times the expected sum of `values` in the rows with ones.
    """
    for count in range(law.shape[1]):
        law[0, count] = sums[0, count] = 0.0
    law[0, 0] = 1.0
    for seen in range(len(probabilities)):
        row = len(probabilities) - 1 - seen if backwards else seen
        one = probabilities[row]
        zero = 1 - one
        law[seen + 1, 0] = zero * law[seen, 0]
        sums[seen + 1, 0] = 0.0
        for count in range(1, law.shape[1]):
            law[seen + 1, count] = zero * law[seen, count] + one * law[seen, count - 1]
            with_one = sums[seen, count - 1] + values[row] * law[seen, count - 1]
            sums[seen + 1, count] = zero * sums[seen, count] + one * with_one


@kernel
def condition_on_ones(
    outcome: Floats, index: Floats, columns: Floats, offsets: Ints
) -> tuple[float, Floats, Floats]:
    """Condition a logit on the number of ones in each stratum, which has both zeros and ones.

    Stratum s has the rows ``offsets[s]:offsets[s + 1]``. Return the log-likelihood, the outcome's
    (n,) conditional mean, and its conditional covariance times each of the (Q, n) `columns`.
    """
    likelihood = 0.0
    means = np.empty(len(outcome))
    products = np.empty(columns.shape)
    for stratum in range(len(offsets) - 1):
        start, end = offsets[stratum], offsets[stratum + 1]
        size = end - start
        total = 0
        for row in range(start, end):
            total += outcome[row] > 0
        probabilities = np.empty(size)
        shape = (size + 1, total + 1)
        before = np.empty(shape)
        before_sums = np.empty(shape)
        after = np.empty(shape)
        after_sums = np.empty(shape)
        shift = _centre(index[start:end], total, probabilities)
        for column in range(len(columns)):
            values = columns[column, start:end]
            expected_sum = 0.0
            _count_ones(probabilities, values, NO, before, before_sums)
            _count_ones(probabilities, values, YES, after, after_sums)
            for row in range(size):
                # With a one in this row, the other ones fall before it and after it.
                later = size - 1 - row
                probability = others = 0.0
                for count in range(total):
                    rest = total - 1 - count
                    probability += before[row, count] * after[later, rest]
                    others += before_sums[row, count] * after[later, rest]
                    others += before[row, count] * after_sums[later, rest]
                factor = probabilities[row] / before[size, total]
                means[start + row] = factor * probability
                products[column, start + row] = factor * (others + values[row] * probability)
                expected_sum += values[row] * means[start + row]
            for row in range(start, end):
                products[column, row] -= means[row] * expected_sum
        for row in range(start, end):
            margin = (2 * outcome[row] - 1) * (index[row] + shift)
            likelihood -= max(-margin, 0.0) + math.log1p(math.exp(-abs(margin)))
        likelihood -= math.log(before[size, total])
    return likelihood, means, products
