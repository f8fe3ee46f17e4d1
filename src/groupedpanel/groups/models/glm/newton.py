"""The maximum of a likelihood for given labels, by Newton's method with the effects absorbed.

Notes
-----
Each step is weighted least squares of the working residuals, score over information, on the
regressors and the effects. The regressors stay swept from one step to the next.

References
----------
Correia, Guimarães and Zylkin (2020).
"""

from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Floats
from groupedpanel.core.alternation.likelihood import ALL_ROWS
from groupedpanel.core.glm.likelihoods import evaluate, guess_index
from groupedpanel.core.glm.stopping import FLAT, MOST_HALVINGS, MOST_STEPS, ROUGH, ROUNDING, STILL
from groupedpanel.groups.design.interacted import Interacted
from groupedpanel.groups.models.glm.formulas import (
    LEAST_INFORMATION,
    predicted_perfectly,
    smallest_positive,
)
from groupedpanel.groups.models.glm.newton_in_passes import maximise_in_passes
from groupedpanel.groups.models.glm.pieces import Pieces, index_of_rows

# Passes of sums are several times as fast as absorbing, which from this many rows repays the
# compiling of their kernels. Their cost for a row grows with the periods and the squared slopes,
# and they lay out every cell, so the panel must be short, narrow and fairly full.
_FEWEST_ROWS_FOR_PASSES = 200_000
_MOST_PERIODS_FOR_PASSES = 200
_MOST_SLOPES_FOR_PASSES = 12
_LEAST_FILLED_FOR_PASSES = 0.25


class Maximum(NamedTuple):
    """Where the steps ended.

    Attributes
    ----------
    slopes : (q,)
    predictor : (n,) the linear index, with the offset and all the effects
    perfect : (n,) the rows whose outcome is predicted perfectly
    """

    slopes: Floats
    predictor: Floats
    perfect: Bools
    converged: bool


def maximise(family: int, interacted: Interacted, least_gain: float = FLAT) -> Maximum:
    """Take Newton steps, halving those that overshoot, until one gains less than `least_gain`."""
    if not _suits_passes(interacted):
        return _maximise_by_absorbing(family, interacted, least_gain)
    observed = interacted.observed
    found = maximise_in_passes(family, observed, interacted.partition.labels, None, least_gain)
    pieces = Pieces.of(observed)
    index = pieces.by_row(index_of_rows, found.index)(interacted.design)
    perfect = np.zeros(len(index), bool)
    if found.any_perfect:
        perfect = predicted_perfectly(family, found.unit, interacted.design.outcome, index)
    slopes = found.index.slopes @ pieces.layout.whitening.T
    return Maximum(slopes[interacted.places], index, perfect, found.converged)


def _suits_passes(interacted: Interacted) -> bool:
    sample = interacted.observed.sample
    return (
        sample.design.other_effects is None
        and interacted.complete
        and sample.n_rows >= _FEWEST_ROWS_FOR_PASSES
        and sample.n_rows >= _LEAST_FILLED_FOR_PASSES * sample.n_entities * sample.n_periods
        and sample.n_periods <= _MOST_PERIODS_FOR_PASSES
        and len(interacted.observed.terms.slopes) <= _MOST_SLOPES_FOR_PASSES
    )


def _maximise_by_absorbing(family: int, interacted: Interacted, least_gain: float) -> Maximum:
    design = interacted.design
    outcome = np.array(design.outcome)
    n_rows = len(outcome)
    weights = np.empty(0) if design.weights is None else np.array(design.weights)
    scores = np.empty(n_rows)
    information = np.empty(n_rows)

    def likelihood_at(index: Floats) -> float:
        return evaluate(family, outcome, index, ALL_ROWS, weights, scores, information)

    # The guess lies outside the model, so the first step goes from the offset to its projection.
    guess = np.empty(n_rows)
    unit = smallest_positive(outcome)
    guess_index(family, outcome, unit, guess)
    likelihood_at(guess)
    index = np.zeros(n_rows) if design.offset is None else np.array(design.offset)
    scores += information * (guess - index)
    swept = interacted.regressors()
    slopes = np.zeros(len(interacted.columns))
    likelihood = -np.inf
    converged = False
    for step in range(MOST_STEPS):
        tolerance = ROUGH if step else 0.0
        absorber = interacted.absorber.weighted(information.clip(min=LEAST_INFORMATION))
        working = scores / absorber.weights
        swept = absorber.residuals(swept, tolerance)
        left = absorber.residuals(working, tolerance)
        change = absorber.regress(left, swept)
        move = working - left + swept @ change
        gain = scores @ move
        floor = likelihood - ROUNDING * (abs(likelihood) + unit)
        for halvings in range(MOST_HALVINGS):
            trial = index + move / 2**halvings
            if (likelihood := likelihood_at(trial)) > floor:
                break
        else:
            break
        index = trial
        slopes += change / 2**halvings
        if step and (np.abs(move).max() < STILL or gain < least_gain * unit):
            converged = True
            break
    return Maximum(slopes, index, predicted_perfectly(family, unit, outcome, index), converged)
