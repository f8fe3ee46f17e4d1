"""Scores and information of the probit, logit and Poisson models, row by row.

Notes
-----
With z the linear index, and for a binary outcome the margin ``m = (2y − 1) z``:

======= ============== =================== =================
Model   Log-likelihood Score               Information
======= ============== =================== =================
Poisson y z − exp(z)   y − exp(z)          exp(z)
logit   log Λ(m)       (2y − 1) (1 − Λ(m)) Λ(m) (1 − Λ(m))
probit  log Φ(m)       (2y − 1) h          h (h + m)
======= ============== =================== =================

Here ``h = φ(m) / Φ(m)`` is the inverse Mills ratio. The information is the observed one.
"""

import math

from groupedpanel.arrays import Bools, Floats
from groupedpanel.core.jit import compile_apart, compile_compactly, inner_kernel, lean_kernel

GAUSSIAN, PROBIT, LOGIT, POISSON = range(4)

_ROOT_HALF = math.sqrt(0.5)
_NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)
# Probabilities are multiplied up to this, far from underflow, to take one logarithm for many rows.
_SMALLEST_PRODUCT = 1e-100
# The indices at which the outcome that was seen has a probability of three in four.
_PROBIT_GUESS = 0.7
_LOGIT_GUESS = 1.1


@lean_kernel
def evaluate(
    family: int,
    outcome: Floats,
    index: Floats,
    used: Bools,
    weights: Floats,
    scores: Floats,
    information: Floats,
) -> float:
    """Return the log-likelihood at the (n,) linear `index`, up to a constant.

    `scores` and `information` get each row's part, times its weight, and zero in unused rows. An
    empty `used` means all rows, and empty `weights` mean ones.
    """
    compile_apart()
    compile_compactly()
    total = 0.0
    product = 1.0
    for row in range(len(outcome)):
        weight = weights[row] if len(weights) else 1.0
        if len(used) and not used[row]:
            score = curvature = 0.0
        elif family == POISSON:
            curvature = math.exp(index[row])
            score = outcome[row] - curvature
            total += weight * (outcome[row] * index[row] - curvature)
        else:
            sign = 2 * outcome[row] - 1
            margin = sign * index[row]
            if family == PROBIT:
                probability = 0.5 * math.erfc(-margin * _ROOT_HALF)
                score = _NORMAL_PEAK * math.exp(-0.5 * margin * margin) / probability
                curvature = score * (score + margin)
            else:
                odds = math.exp(-margin)
                probability = 1 / (1 + odds)
                score = odds * probability
                curvature = score * probability
            score *= sign
            product *= probability
            if len(weights) or product < _SMALLEST_PRODUCT:
                total += weight * math.log(product)
                product = 1.0
        scores[row] = weight * score
        information[row] = weight * curvature
    return total + math.log(product)


@inner_kernel
def expect_probit_information(index: Floats, scores: Floats, information: Floats) -> None:
    """Replace the probit's observed information by its expectation, ``φ² / (Φ (1 − Φ))``."""
    for row in range(len(index)):
        if information[row] > 0:
            mills = abs(scores[row])
            density = _NORMAL_PEAK * math.exp(-0.5 * index[row] * index[row])
            information[row] = mills * mills * density / max(mills - density, 1e-300)


@lean_kernel
def guess_index(family: int, outcome: Floats, unit: float, index: Floats) -> None:
    """Fill `index` with a start near the outcome. Half a `unit` is added to a count."""
    compile_compactly()
    size = _PROBIT_GUESS if family == PROBIT else _LOGIT_GUESS
    for row in range(len(outcome)):
        if family == POISSON:
            index[row] = math.log(outcome[row] + 0.5 * unit)
        else:
            index[row] = (2 * outcome[row] - 1) * size
