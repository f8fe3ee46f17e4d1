"""A likelihood as a search sees it: the same steps on rows in memory and on chunks."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.alternation.likelihood import Assignment, assign, maximise_likelihood
from groupedpanel.core.alternation.steps import Iterate, Observations
from groupedpanel.core.glm.likelihoods import POISSON
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.models.descent import Descent, read_observations
from groupedpanel.groups.models.glm.pieces import LinearIndex, Pieces

# A search has settled once a step would gain less than this, in twice the log-likelihood. The
# slopes are then within a tenth of a standard error of their maximum.
TOLERANCE = 1e-2
# Newton's method needs fewer steps than this to fit given labels, unless they are separated.
_STEPS_TO_FIT = 10
# Keeps a Pearson residual finite where a mean has underflowed.
_LEAST_MEAN = 1e-12
_NO_FACTORS = np.empty((0, 0, 0))


class RowSteps(NamedTuple):
    """What a search asks of the rows: `assign`, and a state's sum of squared Pearson residuals."""

    assign: Callable[[Sequence[Iterate], bool], Sequence[Assignment]]
    pearson: Callable[[Iterate], float]


def steps_in_memory(family: int, observed: Regression, known: Floats | None) -> RowSteps:
    """With a `known` (n,) part of the index held fixed."""
    design = observed.sample.design
    unit = _unit(family, design.outcome.mean())
    weights = np.empty(0) if design.weights is None else design.weights
    known = None if known is None else known - np.log(unit)
    data = read_observations(observed, design.outcome / unit, weights, known)
    return RowSteps(
        partial(assign, family, data), lambda state: _pearson(data, _index_of(observed, state))
    )


def steps_in_passes(
    family: int, observed: Regression, known: LinearIndex | None, mean_outcome: float
) -> RowSteps:
    """With a `known` part of the index held fixed. Each call makes one pass over the chunks."""
    pieces = Pieces.of(observed)
    unit = _unit(family, mean_outcome)
    held = () if known is None else (known,)

    def assign_all(states: Sequence[Iterate], relabel: bool) -> list[Assignment]:
        # The effects only set out from these values, so single precision serves on the way.
        labels = np.stack([state.labels for state in states], axis=1, dtype=np.int16)
        effects = np.stack([state.own for state in states], axis=1, dtype=np.float32)
        slopes = np.array([state.slopes for state in states])
        needed, entities = pieces.holding((labels >= 0).any(axis=1) | relabel)
        task = partial(_assign_piece, family, unit, slopes, relabel)
        (labels, effects), totals = needed.reduce(task, labels, effects, *held)
        for start, state in enumerate(states):
            state.labels[entities] = labels[:, start]
            state.own[entities] = effects[:, start]
        return [Assignment(float(loss), n, sums) for loss, n, sums in zip(*totals, strict=True)]

    def pearson(state: Iterate) -> float:
        task = partial(_pearson_piece, unit)
        return float(pieces.reduce(task, _index_of(observed, state), *held)[1][0])

    return RowSteps(assign_all, pearson)


def descent_of(family: int, observed: Regression, steps: RowSteps) -> Descent:
    """Fit one group, from which every start then sets out."""
    sample = observed.sample
    descend = partial(maximise_likelihood, steps.assign, observed.terms.n_grouped)
    pooled = Iterate(
        np.zeros(sample.n_entities, np.int64),
        np.zeros((1, len(observed.terms.slopes))),
        np.zeros((sample.n_entities, 1)),
        _NO_FACTORS,
    )
    ((_, pooled_settled),) = descend([pooled], False, _STEPS_TO_FIT, TOLERANCE)
    residual_df = max(sample.n_rows - _count_effects(observed), 1)

    def initial_state(n_groups: int) -> Iterate:
        slopes = pooled.slopes.repeat(n_groups, axis=0)
        effects = pooled.own.repeat(n_groups, axis=1)
        return Iterate(pooled.labels.copy(), slopes, effects, _NO_FACTORS)

    def fitted_state(labels: Ints) -> Iterate:
        state = initial_state(int(labels.max()) + 1)
        state.labels[:] = labels
        if labels.any() or not pooled_settled:
            descend([state], False, _STEPS_TO_FIT, TOLERANCE)
        return state

    def dispersion(state: Iterate, loss: float) -> float:
        """Fitting the effects magnifies every gain by the rows over those that are left."""
        return (steps.pearson(state) if family == POISSON else sample.n_rows) / residual_df

    return Descent(
        observed,
        descend,
        TOLERANCE,
        initial_state,
        fitted_state,
        dispersion,
        in_passes=bool(sample.chunks),
    )


def _unit(family: int, mean_outcome: float) -> float:
    """A Poisson model's slopes do not depend on the outcome's unit, and nor should tolerances."""
    return mean_outcome if family == POISSON else 1.0


def _count_effects(observed: Regression) -> int:
    sample = observed.sample
    design = sample.design
    others = () if design.other_effects is None else design.other_effects.T
    n_others = sum(int(np.count_nonzero(np.bincount(codes))) for codes in others)
    n_own = sample.n_entities * design.entity_effects
    return n_own + sample.n_periods * design.time_effects + n_others


def _index_of(observed: Regression, state: Iterate) -> LinearIndex:
    """A state's part of the index, beside what is held fixed."""
    effects = state.own[np.arange(len(state.labels)), state.labels]
    return LinearIndex(state.labels, effects, state.slopes, np.zeros(observed.sample.n_periods))


def _pearson(data: Observations, index: LinearIndex) -> float:
    """``Σ w (y − μ)² / μ``, where the weights of the whole sample have a mean of one."""
    mean = np.exp(index.at(data)).clip(min=_LEAST_MEAN)
    squares = (data.outcome - mean) ** 2 / mean
    return float(squares @ data.weights if len(data.weights) else squares.sum())


def _in_units(unit: float, data: Observations, known: LinearIndex | None) -> Observations:
    """A piece as `steps_in_memory` lays out the whole."""
    if known is not None:
        data = data._replace(known=known.at(data) - np.log(unit))
    return data._replace(outcome=data.outcome / unit)


def _pearson_piece(
    unit: float, data: Observations, index: LinearIndex, known: LinearIndex | None = None
) -> Reduction:
    return (), (_pearson(_in_units(unit, data, known), index),)


def _assign_piece(
    family: int,
    unit: float,
    slopes: Floats,
    relabel: bool,
    data: Observations,
    labels: Ints,
    effects: Floats,
    known: LinearIndex | None = None,
) -> Reduction:
    """One step of S starts, with `slopes` (S, G, K), `labels` (N, S) and `effects` (N, S, G)."""
    new_labels = np.array(labels.T, np.int64, order="C")
    new_effects = np.array(effects.transpose(1, 0, 2), np.float64, order="C")
    parts = zip(new_labels, np.array(slopes), new_effects, strict=True)
    states = [Iterate(*part, np.empty((0, 0, 0))) for part in parts]
    found = assign(family, _in_units(unit, data, known), states, relabel)
    by_entity = new_labels.T.astype(labels.dtype), new_effects.swapaxes(0, 1).astype(effects.dtype)
    return by_entity, [np.array(values) for values in zip(*found, strict=True)]
