"""Groups by maximum likelihood, with each entity's effect concentrated out.

docs/methods/nonlinear-and-factors.md has the loss. A step needs only sums over the entities, so
`assign` may be given a few of them at a time.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Floats
from groupedpanel.core.alternation.steps import Iterate, Observations, newton_step
from groupedpanel.core.glm.likelihoods import POISSON, evaluate
from groupedpanel.core.jit import compile_apart, compile_compactly, inner_kernel, lean_kernel

# In a search, an effect is near enough once a further step would gain less than this in twice the
# log-likelihood. A quadratic then gives the rest.
_SMALL_GAIN = 2e-3
# An entity keeps its label unless another gains more than this, which rounding cannot.
_TIE = 1e-9
# The longest step of an effect, and of a whitened slope. Where probabilities are near 0 or 1 the
# likelihood is nearly linear, and a full step would overshoot.
_EFFECT_STEP = 4.0
_SLOPE_STEP = 1.0
# Enough of the longest steps to cross any index, and then to bisect to rounding.
_MOST_EFFECT_STEPS = 100
# One step lowers a Poisson mean by at most this factor, beyond which ``1 + step`` has few digits.
_LEAST_RATIO = 1e-8
# Keeps a sum of information that has underflowed from dividing by zero.
TINY = 1e-300

ALL_ROWS = np.empty(0, bool)


class Assignment(NamedTuple):
    """What `assign` finds.

    Attributes
    ----------
    loss : minus twice the log-likelihood
    n_moves : how many entities changed their label
    sums : (G, K, K + 1) each group's ``[information | score]`` of the slopes
    """

    loss: float
    n_moves: int
    sums: Floats


@inner_kernel
def maximise_effect(
    family: int,
    has_effect: bool,
    outcome: Floats,
    used: Bools,
    weights: Floats,
    small_gain: float,
    small_step: float,
    index: Floats,
    scores: Floats,
    information: Floats,
) -> tuple[float, float]:
    """The best change of one entity's effect, and its log-likelihood then.

    Newton's method, with bisection as a safeguard, stops at a step that is below both limits. A
    Poisson effect has the closed form ``log(Σ w y / Σ w μ)``. `index` moves with the effect, but
    for the last small step, and `scores` and `information` are those at the `index`.
    """
    compile_apart()
    compile_compactly()
    low = -np.inf
    high = np.inf
    change = 0.0
    likelihood = -np.inf
    for _ in range(_MOST_EFFECT_STEPS):
        likelihood = evaluate(family, outcome, index, used, weights, scores, information)
        if not has_effect:
            break
        score = 0.0
        total = TINY
        for row in range(len(outcome)):
            score += scores[row]
            total += information[row]
        step = score / total
        if not math.isfinite(likelihood + step):
            likelihood = -np.inf
            break
        if score * step < small_gain and abs(step) < small_step:
            change += step
            likelihood += score * step / 2
            break
        if family == POISSON and 1 + step > _LEAST_RATIO:
            # All the means grow by one factor, so none need be worked out again.
            exact = math.log(1 + step)
            for row in range(len(outcome)):
                index[row] += exact
                scores[row] -= step * information[row]
                information[row] += step * information[row]
            change += exact
            likelihood += (score + total) * exact - score
            break
        if score > 0:
            low = change
        else:
            high = change
        if family == POISSON:
            step = math.log(_LEAST_RATIO)
        elif abs(step) > _EFFECT_STEP:
            step = math.copysign(_EFFECT_STEP, step)
        if not low < change + step < high:
            step = (low + high) / 2 - change
        change += step
        for row in range(len(outcome)):
            index[row] += step
    return change, likelihood


@inner_kernel
def add_entity(
    regressors: Floats,
    scores: Floats,
    information: Floats,
    has_effect: bool,
    means: Floats,
    sums: Floats,
) -> None:
    """Add an entity's ``[information | score]`` of the slopes, given any effect, to `sums`.

    `means` gets the regressors' means, weighted by the information, which the effect takes up.
    """
    compile_apart()
    compile_compactly()
    n_rows, n_slopes = regressors.shape
    for slope in range(n_slopes):
        mean = 0.0
        total = TINY
        for row in range(n_rows if has_effect else 0):
            mean += information[row] * regressors[row, slope]
            total += information[row]
        mean /= total
        means[slope] = mean
        for other in range(slope + 1):
            other_mean = means[other]
            score = product = 0.0
            for row in range(n_rows):
                centred = regressors[row, slope] - mean
                score += centred * scores[row]
                product += information[row] * centred * (regressors[row, other] - other_mean)
            sums[slope, other] += product
            sums[other, slope] = sums[slope, other]
        sums[slope, n_slopes] += score


@lean_kernel
def _assign(
    family: int,
    data: Observations,
    state: Iterate,
    relabel: bool,
    used: Bools,
    work: Floats,
    means: Floats,
    sums: Floats,
) -> tuple[float, int]:
    """`work` (2 G + 1, most rows) holds an entity's scores and information by group, and index."""
    compile_compactly()
    n_groups, n_slopes = state.slopes.shape
    index = work[2 * n_groups]
    loss = 0.0
    n_moves = 0
    for entity in range(len(state.labels)):
        label = state.labels[entity]
        if label < 0 and not relabel:
            continue
        rows = slice(data.offsets[entity], data.offsets[entity + 1])
        outcome = data.outcome[rows]
        regressors = data.regressors[rows]
        weights = data.weights[rows]
        known = data.known[rows]
        chosen = label if label > 0 else 0
        best = -np.inf
        for group in range(n_groups):
            if group != label and not relabel:
                continue
            effect = state.own[entity, group]
            for row in range(len(outcome)):
                value = effect + (known[row] if len(known) else 0.0)
                for slope in range(n_slopes):
                    value += regressors[row, slope] * state.slopes[group, slope]
                index[row] = value
            change, likelihood = maximise_effect(
                family, data.has_effects, outcome, used, weights, _SMALL_GAIN, _EFFECT_STEP,
                index, work[group], work[n_groups + group],
            )  # fmt: skip
            state.own[entity, group] = effect + change if likelihood > -np.inf else 0.0
            if likelihood > best + (-_TIE if group == label else _TIE):
                chosen = group
                best = likelihood
        state.labels[entity] = chosen
        n_moves += chosen != label
        loss -= 2 * best
        add_entity(
            regressors, work[chosen], work[n_groups + chosen], data.has_effects, means, sums[chosen]
        )
    return loss, n_moves


def assign(
    family: int, data: Observations, states: Sequence[Iterate], relabel: bool
) -> list[Assignment]:
    """In each state, fit the entities' effects, and if `relabel` give each its best group."""
    n_groups, n_slopes = states[0].slopes.shape
    work = np.empty((2 * n_groups + 1, (data.offsets[1:] - data.offsets[:-1]).max()))
    means = np.empty(n_slopes)
    found = []
    for state in states:
        sums = np.zeros((n_groups, n_slopes, n_slopes + 1))
        loss, n_moves = _assign(family, data, state, relabel, ALL_ROWS, work, means, sums)
        found.append(Assignment(loss, n_moves, sums))
    return found


def maximise_likelihood(
    assign_all: Callable[[Sequence[Iterate], bool], Sequence[Assignment]],
    n_grouped: int,
    states: Sequence[Iterate],
    relabel: bool,
    n_steps: int,
    tolerance: float,
) -> list[tuple[float, bool]]:
    """Alternate labels and Newton steps. Returns each state's loss, and whether it has settled.

    The states advance together, so that one call of `assign_all` serves all that still move.
    """
    losses = [np.inf] * len(states)
    settled = [False] * len(states)
    last_steps = [np.zeros(state.slopes.shape) for state in states]
    for _ in range(n_steps):
        if not (moving := [start for start, done in enumerate(settled) if not done]):
            break
        assignments = assign_all([states[start] for start in moving], relabel)
        for start, (loss, n_moves, sums) in zip(moving, assignments, strict=True):
            slopes = states[start].slopes
            if not loss < losses[start] + tolerance:  # The last step overshot: take half back.
                last_steps[start] /= 2
                slopes -= last_steps[start]
                continue
            step, gain = newton_step(sums, n_grouped)
            settled[start] = gain < tolerance and not n_moves
            losses[start] = loss - gain if settled[start] else loss
            if not settled[start]:
                last_steps[start] = step / max(np.abs(step).max(initial=0.0) / _SLOPE_STEP, 1.0)
                slopes += last_steps[start]
    return list(zip(losses, settled, strict=True))
