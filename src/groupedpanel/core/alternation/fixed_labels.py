"""The sums that one Newton step of a likelihood needs, when the labels are given.

The kernels take any run of whole entities, and their sums add up over such runs.
"""

import math

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core.alternation.likelihood import TINY, add_entity, maximise_effect
from groupedpanel.core.alternation.steps import Observations
from groupedpanel.core.jit import compile_compactly, lean_kernel

# After a Newton step this short, an effect is right to about its square.
_SHORT_STEP = 1e-6


@lean_kernel
def fill_index(
    data: Observations,
    labels: Ints,
    entity_effects: Floats,
    slopes: Floats,
    time_effects: Floats,
    index: Floats,
) -> None:
    """Fill `index` with ``known + α_i + x'β_g + γ_t``."""
    compile_compactly()
    for entity in range(len(labels)):
        group = labels[entity]
        for row in range(np.uintp(data.offsets[entity]), np.uintp(data.offsets[entity + 1])):
            value = entity_effects[entity] + time_effects[np.uintp(data.time[row])]
            for slope in range(slopes.shape[1]):
                value += data.regressors[row, slope] * slopes[group, slope]
            index[row] = value + data.known[row] if len(data.known) else value


@lean_kernel
def maximise_effects(
    family: int,
    data: Observations,
    used: Bools,
    entity_effects: Floats,
    index: Floats,
    scores: Floats,
    information: Floats,
) -> float:
    """Move any entity effects, which the `index` holds, to their best. Returns the likelihood."""
    compile_compactly()
    total = 0.0
    for entity in range(len(entity_effects)):
        rows = slice(data.offsets[entity], data.offsets[entity + 1])
        change, likelihood = maximise_effect(
            family, data.has_effects, data.outcome[rows], used, data.weights[rows], np.inf,
            _SHORT_STEP, index[rows], scores[rows], information[rows],
        )  # fmt: skip
        entity_effects[entity] += change
        total += likelihood
    return total


@lean_kernel
def add_normal_equations(
    data: Observations,
    labels: Ints,
    scores: Floats,
    information: Floats,
    means: Floats,
    by_group: Floats,
    by_period: Floats,
    links: Floats,
) -> None:
    """Add up the equations of the slopes and of any time effects, net of any entity effects.

    With ω the information, s the score, and a tilde for the deviation from an entity's ω-weighted
    mean, these arrays come as zeros and get:

    - `means` (N, K + 1): each entity's mean of x and of s / ω;
    - `by_group` (G, K, K + 1): ``Σ [ω x̃x̃' | x̃ s]``;
    - `by_period` (G, T, K + 2), unless it is empty: ``Σ [ω x̃ | s̃ | ω]``;
    - `links` (N, T), unless it is empty: ``ω / √(Σ_t ω)``.
    """
    compile_compactly()
    n_slopes = data.regressors.shape[1]
    for entity in range(len(labels)):
        group = labels[entity]
        rows = slice(data.offsets[entity], data.offsets[entity + 1])
        regressors = data.regressors[rows]
        time = data.time[rows]
        own_scores = scores[rows]
        weights = information[rows]
        own_means = means[entity]
        add_entity(regressors, own_scores, weights, data.has_effects, own_means, by_group[group])
        score = 0.0
        total = TINY
        for row in range(len(time) if data.has_effects else 0):
            score += own_scores[row]
            total += weights[row]
        own_means[n_slopes] = score / total
        scale = 1 / math.sqrt(total)
        for row in range(len(time) if len(by_period) else 0):
            period = np.uintp(time[row])
            for slope in range(n_slopes):
                centred = regressors[row, slope] - own_means[slope]
                by_period[group, period, slope] += weights[row] * centred
            centred = own_scores[row] - weights[row] * own_means[n_slopes]
            by_period[group, period, n_slopes] += centred
            by_period[group, period, n_slopes + 1] += weights[row]
            if len(links):
                links[entity, period] = weights[row] * scale
