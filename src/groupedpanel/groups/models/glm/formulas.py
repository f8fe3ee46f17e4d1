"""What a row adds to a likelihood, to its working regression, and to its bias.

docs/methods/nonlinear-and-factors.md has the formulas and their sources.
"""

import numpy as np
from scipy import special

from groupedpanel.arrays import Bools, Floats
from groupedpanel.core.alternation.likelihood import ALL_ROWS
from groupedpanel.core.glm.likelihoods import LOGIT, POISSON, PROBIT, evaluate
from groupedpanel.core.glm.stopping import PERFECT

# Beyond this index a probability is 0 or 1 to rounding, and its derivatives underflow.
_LARGEST_INDEX = 20
# Keeps the working residual finite where a probability is 0 or 1 to rounding.
LEAST_INFORMATION = 1e-100
# Keeps the bias finite in a level whose rows are all predicted almost perfectly.
_LARGEST_VARIANCE = 1e8


def _derivatives(family: int, outcome: Floats, index: Floats) -> tuple[Floats, Floats]:
    """Each row's score and observed information, without its weight."""
    scores = np.empty(len(index))
    information = np.empty(len(index))
    evaluate(family, np.array(outcome), index, ALL_ROWS, np.empty(0), scores, information)
    return scores, information


def working_residuals(family: int, outcome: Floats, index: Floats) -> tuple[Floats, Floats]:
    """Each row's score over its expected information, and that information."""
    safe = index if family == POISSON else index.clip(-_LARGEST_INDEX, _LARGEST_INDEX)
    scores, information = _derivatives(family, outcome, safe)
    if family == PROBIT:  # The expected information, as GLM software has it.
        log_variance = special.log_ndtr(safe) + special.log_ndtr(-safe)
        information = np.exp(-(safe**2) - log_variance) / (2 * np.pi)
    np.maximum(information, LEAST_INFORMATION, out=information)
    scores /= information
    return scores, information


def log_likelihoods(family: int, outcome: Floats, index: Floats) -> Floats:
    """Each row's log-likelihood, with its constant."""
    if family == POISSON:
        return np.asarray(outcome * index - np.exp(index) - special.gammaln(outcome + 1))
    log_probability = special.log_expit if family == LOGIT else special.log_ndtr
    return np.asarray(log_probability((2 * outcome - 1) * index))


def smallest_positive(outcome: Floats) -> float:
    """The unit in which gains and scores are judged; infinite if all outcomes are zero."""
    return float(np.where(outcome > 0, outcome, np.inf).min())


def predicted_perfectly(family: int, unit: float, outcome: Floats, index: Floats) -> Bools:
    """The rows whose score has vanished, whatever their weight. A positive count never counts."""
    perfect = np.abs(_derivatives(family, outcome, index)[0]) < PERFECT * unit
    return perfect & (outcome == 0) if family == POISSON else perfect


def outcome_of_bias(family: int, index: Floats, variance: Floats) -> Floats:
    """What the working regression is to fit, to give the first-order bias of logit or probit.

    It is minus half of each row's skewness, times the `variance` of its estimated effects.
    """
    if family == LOGIT:
        skewness = 1 - 2 * special.expit(index)
    else:
        skewness = -index.clip(-_LARGEST_INDEX, _LARGEST_INDEX)
    return np.asarray(-skewness * variance.clip(max=_LARGEST_VARIANCE) / 2)
