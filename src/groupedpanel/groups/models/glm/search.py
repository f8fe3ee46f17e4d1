"""A likelihood as a search sees it: the same steps on rows in memory and on chunks."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.alternation.likelihood import (
    ALL_ROWS,
    Assignment,
    assign,
    maximise_likelihood,
)
from groupedpanel.core.alternation.steps import Iterate, Observations
from groupedpanel.core.glm.likelihoods import POISSON, evaluate
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.models.descent import Descent, read_observations
from groupedpanel.groups.models.glm.newton_in_passes import IndexAtMaximum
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
    """What a search asks of the rows. A Poisson outcome is in units of its mean.

    Attributes
    ----------
    assign : one step of some states, as the kernel of that name takes it
    pearson : a state's sum of squared Pearson residuals
    at_pooled : the loss, and that sum, at the maximum of one group
    """

    assign: Callable[[Sequence[Iterate], bool], Sequence[Assignment]]
    pearson: Callable[[Iterate], float]
    at_pooled: Callable[[], Sequence[float]]


def steps_in_memory(
    family: int, observed: Regression, known: Floats | None, pooled: Floats
) -> RowSteps:
    """With a `known` (n,) part of the index held fixed. `pooled` (n,) is the index of one group."""
    design = observed.sample.design
    unit = _unit(family, design.outcome.mean())
    outcome = design.outcome / unit
    weights = np.empty(0) if design.weights is None else np.array(design.weights)

    @cache
    def read() -> Observations:
        held = None if known is None else known - np.log(unit)
        return read_observations(observed, outcome, weights, held)

    return RowSteps(
        lambda states, relabel: assign(family, read(), states, relabel),
        lambda state: _pearson(outcome, weights, _index_of(observed, state).at(read())),
        lambda: _loss_and_pearson(family, outcome, weights, pooled - np.log(unit)),
    )


def steps_in_passes(
    family: int, observed: Regression, known: LinearIndex | None, pooled: IndexAtMaximum
) -> RowSteps:
    """The same for chunks. Each call makes one pass over them."""
    pieces = Pieces.of(observed)
    unit = _unit(family, pooled.mean_outcome)
    held = () if known is None else (known,)

    def assign_all(states: Sequence[Iterate], relabel: bool) -> list[Assignment]:
        # The effects only set out from these values, so single precision serves on the way.
        labels = np.stack([state.labels for state in states], axis=1, dtype=np.int16)
        effects = np.stack([state.own for state in states], axis=1, dtype=np.float32)
        slopes = np.array([state.slopes for state in states])
        needed, entities = pieces.holding((labels.max(axis=1) >= 0) | relabel)
        task = partial(_assign_piece, family, unit, slopes, relabel)
        (labels, effects), totals = needed.reduce(task, labels, effects, *held)
        for start, state in enumerate(states):
            state.labels[entities] = labels[:, start]
            state.own[entities] = effects[:, start]
        return [Assignment(float(loss), n, sums) for loss, n, sums in zip(*totals, strict=True)]

    def pearson(state: Iterate) -> float:
        task = partial(_pearson_piece, unit)
        return float(pieces.reduce(task, _index_of(observed, state), *held)[1][0])

    def at_pooled() -> Sequence[float]:
        return pieces.reduce(partial(_pooled_piece, family, unit), pooled.index)[1]

    return RowSteps(assign_all, pearson, at_pooled)


def descent_of(family: int, observed: Regression, steps: RowSteps) -> Descent:
    """Every start sets out from the fit of one group, which is made when it is first needed."""
    sample = observed.sample
    descend = partial(maximise_likelihood, steps.assign, observed.terms.n_grouped)
    # Fitting the effects magnifies every gain by the rows over those that are left.
    residual_df = max(sample.n_rows - _count_effects(observed), 1)

    @cache
    def pooled() -> Iterate:
        labels = np.zeros(sample.n_entities, np.int64)
        slopes = np.zeros((1, len(observed.terms.slopes)))
        state = Iterate(labels, slopes, np.zeros((sample.n_entities, 1)), _NO_FACTORS)
        descend([state], False, _STEPS_TO_FIT, TOLERANCE)
        return state

    def initial_state(n_groups: int) -> Iterate:
        slopes = pooled().slopes.repeat(n_groups, axis=0)
        effects = pooled().own.repeat(n_groups, axis=1)
        return Iterate(pooled().labels.copy(), slopes, effects, _NO_FACTORS)

    def fitted_state(labels: Ints) -> Iterate:
        state = initial_state(int(labels.max()) + 1)
        state.labels[:] = labels
        descend([state], False, _STEPS_TO_FIT, TOLERANCE)
        return state

    def dispersion(state: Iterate, loss: float) -> float:
        return (steps.pearson(state) if family == POISSON else sample.n_rows) / residual_df

    def of_one_group() -> tuple[float, float]:
        loss, pearson = steps.at_pooled()
        return loss, pearson / residual_df

    return Descent(
        observed,
        descend,
        TOLERANCE,
        initial_state,
        fitted_state,
        dispersion,
        of_one_group=of_one_group,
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


def _pearson(outcome: Floats, weights: Floats, index: Floats) -> float:
    """``Σ w (y − μ)² / μ``, where the weights of the whole sample have a mean of one."""
    mean = np.maximum(np.exp(index), _LEAST_MEAN)
    squares = (outcome - mean) ** 2 / mean
    return float(squares @ weights if len(weights) else squares.sum())


def _loss_and_pearson(
    family: int, outcome: Floats, weights: Floats, index: Floats
) -> tuple[float, float]:
    """For a binary outcome the Pearson sum is taken to be its expectation, one for each row."""
    unused = np.empty(len(index))
    loss = -2 * evaluate(family, outcome, index, ALL_ROWS, weights, unused, unused)
    return loss, _pearson(outcome, weights, index) if family == POISSON else len(index)


def _pooled_piece(family: int, unit: float, data: Observations, index: LinearIndex) -> Reduction:
    values = index.at(data) - np.log(unit)
    return (), _loss_and_pearson(family, data.outcome / unit, data.weights, values)


def _in_units(unit: float, data: Observations, known: LinearIndex | None) -> Observations:
    """A piece as `steps_in_memory` lays out the whole."""
    if known is not None:
        data = data._replace(known=known.at(data) - np.log(unit))
    return data._replace(outcome=data.outcome / unit)


def _pearson_piece(
    unit: float, data: Observations, index: LinearIndex, known: LinearIndex | None = None
) -> Reduction:
    data = _in_units(unit, data, known)
    return (), (_pearson(data.outcome, data.weights, index.at(data)),)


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
