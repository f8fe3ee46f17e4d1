"""Generalised linear models with one or two sets of effects concentrated out.

Regressors are (P, n) and standardised. `fit_linear` and `fit_nonlinear` take (B, n) outcomes, one
per bootstrap draw, with codes for the first set of effects that are (B, n) or shared, (1, n).
The `row_weights` are (n,), or empty if all are one. They fill the arrays of a `Fits`.

Notes
-----
With ω a row's weight times its information, s its weighted score, and ẍ the regressors' residuals
on the effects under ω, a Newton step of the slopes is ``(Σ ω ẍẍ')⁻¹ Σ ẍ s``. At the maximum, a
row's term of that sum is its influence. Least squares is the case of one step, with ω the weight.
"""

from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core.glm.absorb import N_WORK_VECTORS, drop_constant, invert_totals, project
from groupedpanel.core.glm.likelihoods import (
    POISSON,
    PROBIT,
    evaluate,
    expect_probit_information,
    guess_index,
)
from groupedpanel.core.glm.stopping import (
    FLAT,
    MOST_HALVINGS,
    MOST_STEPS,
    PERFECT,
    ROUGH,
    ROUNDING,
    STILL,
)
from groupedpanel.core.jit import (
    compile_apart,
    compile_compactly,
    inner_kernel,
    kernel,
    lean_kernel,
)

# A column is passed over if the earlier ones leave less than this share of its swept square, or
# if the effects too leave less than the second share of its square, which is about one a row.
_COLLINEAR = 1e-12
_ABSORBED = 1e-18
# A regression coefficient below this, between standardised columns, is rounding error.
_UNRELATED = 1e-6


class Fits(NamedTuple):
    """B fits of one model.

    Attributes
    ----------
    slopes : (B, P) NaN where the rows in use do not identify a coefficient
    influence : (B, P, n) each row's share ψ of the estimation error; zero in unused rows
    predictor : (B, n) the fitted linear index, effects included; meaningless in unused rows
    used : (B, n) False where the outcome is predicted perfectly
    converged : (B,)
    """

    slopes: Floats
    influence: Floats
    predictor: Floats
    used: Bools
    converged: Bools


@lean_kernel
def _invert_gram(swept: Floats, weights: Floats, bread: Floats, known: Bools) -> None:
    """Fill `bread` with a generalised inverse of ``Σ ω ẍẍ'``, and mark the identified slopes."""
    compile_apart()
    compile_compactly()
    n_terms, n_rows = swept.shape
    total = 0.0
    for row in range(n_rows):
        total += weights[row]
    for term in range(n_terms):
        for other in range(term + 1):
            product = 0.0
            for row in range(n_rows):
                product += weights[row] * swept[term, row] * swept[other, row]
            bread[term, other] = bread[other, term] = product
    # Gauss-Jordan elimination, which passes over the columns that earlier ones explain.
    for term in range(n_terms):
        own = 0.0
        for row in range(n_rows):
            own += weights[row] * swept[term, row] * swept[term, row]
        pivot = bread[term, term]
        known[term] = pivot > _COLLINEAR * own + _ABSORBED * total
        if not known[term]:
            continue
        bread[term, term] = 1.0
        for column in range(n_terms):
            bread[term, column] /= pivot
        for other in range(n_terms):
            if other != term:
                factor = bread[other, term]
                bread[other, term] = 0.0
                for column in range(n_terms):
                    bread[other, column] -= factor * bread[term, column]
    for term in range(n_terms):
        if not known[term]:
            for column in range(n_terms):
                bread[term, column] = 0.0
    # A column passed over now holds its regression on the rest, and takes those it needs with it.
    for term in range(n_terms):
        if bread[term, term] == 0:
            for other in range(n_terms):
                known[other] &= abs(bread[other, term]) < _UNRELATED
                bread[other, term] = 0.0


def fit_linear(
    outcomes: Floats,
    regressors: Floats,
    row_weights: Floats,
    firsts: Ints,
    n_first: int,
    second: Ints,
    n_second: int,
    fits: Fits,
) -> None:
    """Fit by least squares. The loop over the draws is too cheap to be worth compiling."""
    n_terms, n_rows = regressors.shape
    weights = np.array(row_weights) if len(row_weights) else np.ones(n_rows)
    swept = np.empty((len(firsts), n_terms, n_rows))
    bread = np.empty((len(firsts), n_terms, n_terms))
    known = np.empty((len(firsts), n_terms), bool)
    first_inverses = np.empty(n_first)
    second_inverses = np.empty(n_second)
    invert_totals(weights, second, second_inverses)

    def fit_effects(column: Floats, first: Ints, fitted: Floats) -> None:
        work = np.zeros((N_WORK_VECTORS, max(n_first, n_second)))
        effects = first, first_inverses, second, second_inverses
        project(weights * column, weights, *effects, 0.0, work, fitted)

    for draw, outcome in enumerate(outcomes):
        first = firsts[draw % len(firsts)]
        if draw < len(firsts):
            invert_totals(weights, first, first_inverses)
            for term, column in enumerate(regressors):
                fit_effects(column, first, swept[draw, term])
            np.subtract(regressors, swept[draw], out=swept[draw])
            _invert_gram(swept[draw], weights, bread[draw], known[draw])
        fit_effects(outcome, first, fits.predictor[draw])
    on_outcome = bread @ swept * weights
    slopes = (on_outcome @ (outcomes - fits.predictor)[:, :, None])[:, :, 0]
    fits.predictor[:] += (slopes[:, None] @ swept)[:, 0]
    fits.slopes[:] = np.where(known, slopes, np.nan)
    on_outcome[~known] = 0.0
    np.multiply(on_outcome, (outcomes - fits.predictor)[:, None], out=fits.influence)
    fits.converged[:] = True


@inner_kernel
def _clear(work: Floats) -> None:
    for vector in range(len(work)):
        for level in range(work.shape[1]):
            work[vector, level] = 0.0


@inner_kernel
def _sweep(
    swept: Floats,
    weights: Floats,
    first: Ints,
    first_inverses: Floats,
    second: Ints,
    second_inverses: Floats,
    tolerance: float,
    work: Floats,
    weighted: Floats,
    fitted: Floats,
) -> None:
    """Replace each regressor by its weighted residual on the effects. The last three are space."""
    compile_apart()
    compile_compactly()
    invert_totals(weights, first, first_inverses)
    invert_totals(weights, second, second_inverses)
    effects = first, first_inverses, second, second_inverses
    for term in range(len(swept)):
        for row in range(len(weights)):
            weighted[row] = weights[row] * swept[term, row]
        _clear(work)
        project(weighted, weights, *effects, tolerance, work, fitted)
        for row in range(len(weights)):
            swept[term, row] -= fitted[row]


@inner_kernel
def _regress(swept: Floats, bread: Floats, scores: Floats, slopes: Floats, fitted: Floats) -> None:
    """Fill `slopes` with ``bread · Σ ẍ s``, and add their fit to `fitted`."""
    for term in range(len(swept)):
        slopes[term] = 0.0
    for term in range(len(swept)):
        moment = 0.0
        for row in range(len(scores)):
            moment += swept[term, row] * scores[row]
        for other in range(len(swept)):
            slopes[other] += bread[other, term] * moment
    for term in range(len(swept)):
        slope = slopes[term]
        for row in range(len(scores)):
            fitted[row] += slope * swept[term, row]


@inner_kernel
def _finish(
    swept: Floats, bread: Floats, known: Bools, scores: Floats, slopes: Floats, influence: Floats
) -> None:
    """Fill `influence` with ``bread · ẍ s``, and blank the slopes that are not `known`."""
    compile_apart()
    compile_compactly()
    for term in range(len(swept)):
        for row in range(len(scores)):
            influence[term, row] = 0.0
        if not known[term]:
            slopes[term] = np.nan
            continue
        for other in range(len(swept)):
            factor = bread[term, other]
            for row in range(len(scores)):
                influence[term, row] += factor * swept[other, row] * scores[row]


@kernel
def fit_nonlinear(
    family: int,
    outcomes: Floats,
    regressors: Floats,
    row_weights: Floats,
    firsts: Ints,
    n_first: int,
    second: Ints,
    n_second: int,
    fits: Fits,
) -> None:
    """Fit by Newton's method on slopes and effects together, halving steps that overshoot."""
    compile_compactly()
    n_terms, n_rows = regressors.shape
    swept = np.empty((n_terms, n_rows))
    bread = np.empty((n_terms, n_terms))
    known = np.empty(n_terms, np.bool_)
    change = np.empty(n_terms)
    scores = np.empty(n_rows)
    information = np.empty(n_rows)
    move = np.empty(n_rows)
    weighted = np.empty(n_rows)
    work = np.empty((N_WORK_VECTORS, max(n_first, n_second)))
    first_inverses = np.empty(n_first)
    second_inverses = np.empty(n_second)
    for draw in range(len(outcomes)):
        outcome = outcomes[draw]
        first = firsts[draw % len(firsts)]
        effects = first, first_inverses, second, second_inverses
        used = fits.used[draw]
        index = fits.predictor[draw]
        slopes = fits.slopes[draw]
        drop_constant(outcome, family != POISSON, first, n_first, used)
        while drop_constant(outcome, family != POISSON, second, n_second, used):
            drop_constant(outcome, family != POISSON, first, n_first, used)
        unit = np.inf  # the smallest positive outcome
        for row in range(n_rows):
            if 0 < outcome[row] < unit:
                unit = outcome[row]
            for term in range(n_terms):
                swept[term, row] = regressors[term, row]

        # The guess lies outside the model, so the first step goes from zero to its projection.
        guess_index(family, outcome, unit, index)
        evaluate(family, outcome, index, used, row_weights, scores, information)
        for row in range(n_rows):
            scores[row] += information[row] * index[row]
            index[row] = 0.0
        likelihood = -np.inf
        tolerance = 0.0
        for step in range(MOST_STEPS):
            _sweep(swept, information, *effects, tolerance, work, weighted, move)
            _invert_gram(swept, information, bread, known)
            _clear(work)
            project(scores, information, *effects, tolerance, work, move)
            _regress(swept, bread, scores, change, move)
            gain = 0.0
            n_moving = 0
            for row in range(n_rows):
                gain += scores[row] * move[row]
                n_moving += used[row] & (abs(move[row]) > STILL)
            floor = likelihood - ROUNDING * (abs(likelihood) + unit)
            length = 1.0
            taken = 0.0
            for _ in range(MOST_HALVINGS):
                for row in range(n_rows):
                    index[row] += (length - taken) * move[row]
                likelihood = evaluate(
                    family, outcome, index, used, row_weights, scores, information
                )
                taken = length
                if likelihood > floor:
                    break
                length /= 2
            if not likelihood > floor:
                break
            for term in range(n_terms):
                slopes[term] += taken * change[term]
            if step > 0 and (n_moving == 0 or gain < FLAT * unit):
                fits.converged[draw] = True
                break
            tolerance = ROUGH

        # A row is predicted perfectly, or not, whatever its weight.
        if len(row_weights):
            evaluate(family, outcome, index, used, row_weights[:0], scores, information)
        for row in range(n_rows):
            if abs(scores[row]) < PERFECT * unit and (family != POISSON or outcome[row] == 0):
                used[row] = False
                scores[row] = information[row] = 0.0
        if family == PROBIT:
            expect_probit_information(index, scores, information)
        for row in range(len(row_weights)):
            scores[row] *= row_weights[row]
            information[row] *= row_weights[row]
        _sweep(swept, information, *effects, 0.0, work, weighted, move)
        _invert_gram(swept, information, bread, known)
        _finish(swept, bread, known, scores, slopes, fits.influence[draw])
