"""AR(2) errors on a calendar with gaps, at a cost in proportion to the number of periods.

Notes
-----
The errors have variance one, and their state is the latest error and the one before it.
`steps_since_last` (n, T) holds the calendar steps since an entity's previous row: 0 at its first
row, and -1 where it has none. ``transitions[k]`` holds the state's k-step transition matrix F, and
then the upper triangle of the covariance Q of the shocks in between. `ErrorProcess` builds it.
"""

import math

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.jit import lean_kernel

# Where the entries of F and Q stand in a row of `transitions`.
_F11, _F12, _F21, _F22, _Q11, _Q12, _Q22 = range(7)
# One logarithm serves many periods: variances are multiplied until they near an underflow.
_SMALLEST_PRODUCT = 1e-200


@lean_kernel
def whiten(
    series: Floats,
    steps_since_last: Ints,
    transitions: Floats,
    workspace: Floats,
    log_determinants: Floats,
) -> None:
    """Replace series (n, q, T) by their standardised innovations, with the Kalman filter.

    `workspace` is (2, T). `log_determinants` (n,) receives that of each entity's correlation
    matrix, which is the sum of the innovations' log variances.

    Notes
    -----
    The latest error is observed, so only the one before it is uncertain, after a gap. The state's
    covariance is therefore one number P, and each row updates it by::

        v = Q₁₁ + F₁₂² P,    c = Q₁₂ + F₁₂ F₂₂ P,    P ← Q₂₂ + F₂₂² P − c²/v.

    The innovation has the variance v, and the Kalman gain is c/v. Neither depends on the data, so
    they serve all of an entity's series.
    """
    inverse_deviations = workspace[0]
    gains = workspace[1]
    for entity in range(len(series)):
        steps = steps_since_last[entity]
        state_variance = 0.0
        log_total = 0.0
        product = 1.0
        for t in range(len(steps)):
            if steps[t] >= 0:
                entries = transitions[steps[t]]
                f12 = entries[_F12]
                f22 = entries[_F22]
                variance = entries[_Q11] + f12 * f12 * state_variance
                covariance = entries[_Q12] + f12 * f22 * state_variance
                inverse_deviations[t] = 1.0 / math.sqrt(variance)
                gains[t] = covariance / variance
                state_variance = entries[_Q22] + f22 * f22 * state_variance - covariance * gains[t]
                product *= variance
                if product < _SMALLEST_PRODUCT:
                    log_total += math.log(product)
                    product = 1.0
        log_determinants[entity] = log_total + math.log(product)

        for column in range(series.shape[1]):
            values = series[entity, column]
            latest = 0.0
            before = 0.0
            for t in range(len(steps)):
                if steps[t] >= 0:
                    entries = transitions[steps[t]]
                    innovation = values[t] - entries[_F11] * latest - entries[_F12] * before
                    before = entries[_F21] * latest + entries[_F22] * before + gains[t] * innovation
                    latest = values[t]
                    values[t] = innovation * inverse_deviations[t]


@lean_kernel
def eliminate(grams: Floats, n_regressors: int, log_determinants: Floats) -> None:
    """Partial the first columns out of cross products (n, q, q), in their upper triangles.

    This is Gaussian elimination. `log_determinants` (n,) gains that of those columns' cross
    products. A column of zeros is passed over.
    """
    for entity in range(len(grams)):
        gram = grams[entity]
        for pivot in range(n_regressors):
            if gram[pivot, pivot] > 0.0:
                log_determinants[entity] += math.log(gram[pivot, pivot])
                for row in range(pivot + 1, len(gram)):
                    ratio = gram[pivot, row] / gram[pivot, pivot]
                    for column in range(row, len(gram)):
                        gram[row, column] -= ratio * gram[pivot, column]


@lean_kernel
def add_covariances(
    series: Floats, steps_since_last: Ints, transitions: Floats, initial: Floats, out: Floats
) -> None:
    """Add to `out` the product of series (n, q, T) with the correlations off the diagonal.

    Notes
    -----
    The correlation at a distance of k > 0 is the second entry of ``F^k`` times `initial`, which
    holds those at distances 1 and 0. So the sum over the earlier rows is a state that F carries
    forward. A second pass, from the end, sums over the later rows.
    """
    n_periods = steps_since_last.shape[1]
    for entity in range(len(series)):
        steps = steps_since_last[entity]
        for column in range(series.shape[1]):
            values = series[entity, column]
            result = out[entity, column]
            for from_end in range(2):
                next_sum = 0.0  # the rows so far, times their correlations with the next period
                current_sum = 0.0  # and times those with the current one
                steps_to_later = 0
                for turn in range(n_periods):
                    t = n_periods - 1 - turn if from_end else turn
                    if steps[t] >= 0:
                        entries = transitions[steps_to_later if from_end else steps[t]]
                        carried = entries[_F21] * next_sum + entries[_F22] * current_sum
                        result[t] += carried
                        next_sum = entries[_F11] * next_sum + entries[_F12] * current_sum
                        next_sum += initial[0] * values[t]
                        current_sum = carried + initial[1] * values[t]
                        steps_to_later = steps[t]
