"""The maximum of a likelihood with entity and time effects, by one pass for each Newton step.

Notes
-----
A pass first moves each entity's effect to its maximum. What is left is the concentrated likelihood
of the slopes β and the time effects γ, whose score and information are sums over the entities:

    [A   B] [δβ]   [a]
    [B'  W] [δγ] = [c],    so    (A − B W⁻ B') δβ = a − B W⁻ c.

`add_normal_equations` has the sums, and `TimeEquations` solves with W. This arrangement is the
library's own. `newton` reaches the same maximum with any effects, but needs all the rows at once.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core.alternation.fixed_labels import add_normal_equations, maximise_effects
from groupedpanel.core.alternation.likelihood import ALL_ROWS
from groupedpanel.core.alternation.steps import Observations, joint_system, slope_places
from groupedpanel.core.glm.likelihoods import POISSON, evaluate, guess_index
from groupedpanel.core.glm.stopping import FLAT, MOST_HALVINGS, MOST_STEPS, PERFECT, ROUNDING, STILL
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.data.memory import check_memory
from groupedpanel.data.time_equations import TimeEquations
from groupedpanel.groups.design.interacted import Interacted
from groupedpanel.groups.design.moments.normal_equations import sum_by_group
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.models.glm.formulas import (
    predicted_perfectly,
    smallest_positive,
)
from groupedpanel.groups.models.glm.pieces import LinearIndex, Pieces, row_weights

# No step is taken in a direction with less than this share of the largest information: it is not
# identified, or is separated. The slopes are whitened, so the share is about the rows' probability.
_NO_INFORMATION = 1e-14
# Cross products of columns of length one show a lack of rank as an eigenvalue below this.
_SINGULAR = 1e-12
# The T × T matrix of floats is held about eight times while the chunks' sums are added.
_BYTES_PER_PAIR_OF_PERIODS = 64.0


@dataclass(frozen=True, eq=False)
class IndexAtMaximum:
    """Where the steps ended.

    Attributes
    ----------
    any_perfect : whether some row's outcome is predicted perfectly
    unit, mean_outcome : the smallest positive outcome, and the mean of all without weights
    """

    index: LinearIndex
    converged: bool
    any_perfect: bool
    unit: float
    mean_outcome: float


class _Equations(NamedTuple):
    """``[A | a]`` (q, q + 1), ``[B' | c]`` (T, q + 1), and W, which is None without time effects.

    `means` (N, K + 1) and `totals` (T,) are the entities' means and the periods' information.
    """

    of_slopes: Floats
    of_periods: Floats
    time: TimeEquations | None
    means: Floats
    totals: Floats

    @classmethod
    def of(
        cls, pieces: Pieces, means: Floats, by_group: Floats, by_period: Floats, edges: Floats
    ) -> "_Equations":
        n_groups, n_slopes, _ = by_group.shape
        n_grouped = pieces.layout.n_grouped
        of_slopes = joint_system(by_group, n_grouped)
        of_periods = np.zeros((pieces.sample.n_periods, of_slopes.shape[1]))
        if not len(by_period):
            return cls(of_slopes, of_periods, None, means, np.ones(len(of_periods)))
        for places, sums in zip(
            slope_places(n_groups, n_slopes, n_grouped), by_period, strict=True
        ):
            of_periods[:, [*places, -1]] += sums[:, :-1]
        totals = by_period[:, :, -1].sum(axis=0)
        time = (
            TimeEquations.of_edges(totals, edges) if len(edges) else TimeEquations.diagonal(totals)
        )
        return cls(of_slopes, of_periods, time, means, totals)

    def without_time_effects(self) -> tuple[Floats, Floats]:
        """``[A − B W⁻ B' | a − B W⁻ c]``, and ``W⁻ [B' | c]``."""
        if self.time is None:
            return self.of_slopes, self.of_periods
        solved = self.time.solve(self.of_periods)
        return self.of_slopes - self.of_periods[:, :-1].T @ solved, solved


@dataclass(frozen=True, eq=False)
class _Point:
    """What a pass finds at an `index`. `least_score` is among the rows that could be perfect."""

    index: LinearIndex
    likelihood: float
    equations: _Equations | None
    least_score: float
    unit: float
    mean_outcome: float


def maximise_in_passes(
    family: int,
    observed: Regression,
    labels: Ints,
    start: LinearIndex | None = None,
    least_gain: float = FLAT,
) -> IndexAtMaximum:
    """Take Newton steps, halving those that overshoot, until one gains less than `least_gain`.

    They set out from the fit of other labels, `start`, or else from a guess near the outcome.
    """
    pieces = Pieces.of(observed)
    n_groups = int(labels.max()) + 1
    if start is None:
        own = observed.entity_fits
        slopes = np.zeros((n_groups, len(observed.terms.slopes)))
        zero = LinearIndex(labels, np.zeros(len(labels)), slopes, np.zeros(pieces.sample.n_periods))
        point = _visit(family, pieces, zero, guess_unit=own.sums[:, -1].sum() / own.weights.sum())
    else:
        slopes = sum_by_group(start.slopes[start.labels], labels) / np.bincount(labels)[:, None]
        point = _visit(family, pieces, replace(start, labels=labels, slopes=slopes))
        if point.equations is None:
            return maximise_in_passes(family, observed, labels, None, least_gain)
    converged = False
    for _ in range(MOST_STEPS):
        step, gain = _newton_step(pieces, point)
        longest = max(np.abs(step.slopes).max(initial=0.0), np.abs(step.time_effects).max())
        in_model = bool(np.isfinite(point.likelihood))
        if in_model and longest < STILL**2:  # Such a step is not worth a pass.
            converged = True
            break
        floor = point.likelihood - ROUNDING * (abs(point.likelihood) + point.unit)
        for halvings in range(MOST_HALVINGS):
            trial = _visit(family, pieces, _moved(point.index, step, 0.5**halvings))
            if trial.likelihood > floor:
                break
        else:
            break
        point = trial
        if in_model and (longest < STILL or gain < least_gain * point.unit):
            converged = True
            break
    any_perfect = point.least_score < PERFECT * point.unit
    return IndexAtMaximum(point.index, converged, any_perfect, point.unit, point.mean_outcome)


def _moved(index: LinearIndex, step: LinearIndex, length: float) -> LinearIndex:
    return LinearIndex(
        index.labels,
        index.entity_effects + length * step.entity_effects,
        index.slopes + length * step.slopes,
        index.time_effects + length * step.time_effects,
    )


def _newton_step(pieces: Pieces, point: _Point) -> tuple[LinearIndex, float]:
    """The step, and the score times the step. The entity effects' part is only a first guess."""
    equations = point.equations
    assert equations is not None
    labels = point.index.labels
    reduced, solved = equations.without_time_effects()
    values, vectors = np.linalg.eigh(reduced[:, :-1])
    kept = values > _NO_INFORMATION * np.diag(equations.of_slopes).max(initial=0.0)
    free = vectors[:, kept] @ (reduced[:, -1] @ vectors[:, kept] / values[kept])
    time_effects = solved[:, -1] - solved[:, :-1] @ free
    gain = free @ equations.of_slopes[:, -1] + time_effects @ equations.of_periods[:, -1]
    if pieces.sample.design.entity_effects:  # Then the entities' own means barely move.
        time_effects -= np.average(time_effects, weights=equations.totals)
    slopes = free[slope_places(*point.index.slopes.shape, pieces.layout.n_grouped)]
    means = equations.means
    entity_effects = means[:, -1] - np.einsum("nk,nk->n", means[:, :-1], slopes[labels])
    return LinearIndex(labels, entity_effects, slopes, time_effects), float(gain)


def _visit(
    family: int, pieces: Pieces, index: LinearIndex, guess_unit: float | None = None
) -> _Point:
    """One pass. With a `guess_unit` it is at the guess, which lies outside the model."""
    task = partial(_visit_piece, family, _count_time_effects(pieces), guess_unit)
    (effects, means), (likelihood, total, least, *sums) = pieces.reduce(task, index)
    least_score, unit = np.min(least, axis=0)
    equations = _Equations.of(pieces, means, *sums) if np.isfinite(likelihood) else None
    if equations is None or guess_unit is not None:
        likelihood = -np.inf
    index = replace(index, entity_effects=effects)
    return _Point(index, likelihood, equations, least_score, unit, total / pieces.sample.n_rows)


def _count_time_effects(pieces: Pieces) -> int:
    sample = pieces.sample
    if sample.design.time_effects:
        needed = _BYTES_PER_PAIR_OF_PERIODS * sample.n_periods**2
        check_memory(needed, "A likelihood with time effects", "Use fewer periods.")
    return sample.n_periods if sample.design.time_effects else 0


def _visit_piece(
    family: int, n_periods: int, guess_unit: float | None, data: Observations, index: LinearIndex
) -> Reduction:
    values = index.at(data)
    effects = np.array(index.entity_effects)
    scores = np.empty(len(values))
    information = np.empty(len(values))
    if guess_unit is None:
        likelihood = maximise_effects(family, data, ALL_ROWS, effects, values, scores, information)
    else:
        # The first step goes from the offset to the guess's projection on the model.
        guess = np.empty(len(values))
        guess_index(family, data.outcome, guess_unit, guess)
        likelihood = evaluate(
            family, data.outcome, guess, ALL_ROWS, data.weights, scores, information
        )
        scores += information * (guess - values)
    with np.errstate(all="ignore"):  # A step that overshoots may overflow, and is then halved.
        means, *sums = _sums(n_periods, data, index, scores, information)
        sizes = np.abs(scores) / data.weights if len(data.weights) else np.abs(scores)
    if family == POISSON:
        sizes = np.where(data.outcome == 0, sizes, np.inf)
    least = [(sizes.min(), smallest_positive(data.outcome))]
    return (effects, means), (likelihood, data.outcome.sum(), least, *sums)


def _sums(
    n_periods: int, data: Observations, index: LinearIndex, scores: Floats, information: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The arguments of `_Equations.of` for one piece. `n_periods` is 0 without time effects."""
    n_groups, n_slopes = index.slopes.shape
    labels = np.array(index.labels, np.int64)
    means = np.zeros((len(labels), n_slopes + 1))
    by_group = np.zeros((n_groups, n_slopes, n_slopes + 1))
    by_period = np.zeros((n_groups if n_periods else 0, n_periods, n_slopes + 2))
    links = np.zeros((len(labels), n_periods) if n_periods and data.has_effects else (0, 0))
    add_normal_equations(data, labels, scores, information, means, by_group, by_period, links)
    return means, by_group, by_period, links.T @ links


def estimable_slopes(
    family: int, interacted: Interacted, maximum: IndexAtMaximum | None = None
) -> Bools:
    """(q,) The slopes that the rows identify, without those that a `maximum` predicts perfectly."""
    observed = interacted.observed
    labels = interacted.partition.labels
    shape = (interacted.partition.n_groups, len(observed.terms.slopes))
    pieces = Pieces.of(observed)
    if maximum is None:
        periods = np.zeros(observed.sample.n_periods)
        index = LinearIndex(labels, np.zeros(len(labels)), np.zeros(shape), periods)
    else:
        index = maximum.index
    unit = 0.0 if maximum is None else maximum.unit
    # Whitening would mix the columns, so the index goes over to the caller's own.
    index = replace(index, slopes=index.slopes @ pieces.layout.whitening.T)
    pieces = Pieces.of(observed, whitened=False)
    task = partial(_cross_products, family, _count_time_effects(pieces), unit)
    (means,), sums = pieces.reduce(task, index)
    equations = _Equations.of(pieces, means, *sums)
    free = slope_places(*shape, observed.terms.n_grouped)
    order = free[interacted.places]
    gram = equations.without_time_effects()[0][np.ix_(order, order)]
    lengths = np.sqrt(np.diag(equations.of_slopes)[order])
    scale = np.where(lengths > 0, lengths, 1.0)
    values, vectors = np.linalg.eigh(gram / np.outer(scale, scale))
    factor = np.sqrt(np.where(values > _SINGULAR, values, 0.0))[:, None] * vectors.T * lengths
    own = observed.entity_fits
    squares = (own.factors**2).sum(axis=1) + pieces.means**2 * own.weights[:, None]
    raw_squares = np.bincount(free.ravel(), sum_by_group(squares, labels).ravel())
    return interacted.independent_given(factor, np.sqrt(raw_squares[order]))[0]


def _cross_products(
    family: int, n_periods: int, unit: float, data: Observations, index: LinearIndex
) -> Reduction:
    weights = row_weights(data) * not_perfect(family, unit, data, index)
    means, *sums = _sums(n_periods, data, index, np.zeros(len(weights)), weights)
    return (means,), sums


def not_perfect(family: int, unit: float, data: Observations, index: LinearIndex) -> Bools:
    """(n,) The rows of a piece that the `index` does not predict perfectly."""
    return ~predicted_perfectly(family, unit, data.outcome, index.at(data))
