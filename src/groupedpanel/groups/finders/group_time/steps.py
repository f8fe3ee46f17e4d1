"""Lloyd's step for many starts at once, in one pass over the chunks.

Notes
-----
Under group-time effects, entity i has in group g the loss

    L_ig = ‖M_i (y_i − X_i β_g − √w_i α_g)‖²,

where the rows are multiplied by the roots of their weights w, α_g holds the group's time effects,
and M_i sweeps out an entity effect if there is one. A pass gives each entity the group of least
loss, and adds up what the next (β, α) need. docs/methods/groups.md describes the search.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.search.algebra import eliminate
from groupedpanel.core.search.problem import TIE
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.data.time_equations import TimeEquations
from groupedpanel.groups.design.entity_fits import edges_by_group
from groupedpanel.groups.design.moments.timed import TimedMoments
from groupedpanel.groups.finders.group_time.moves import slack_of
from groupedpanel.groups.finders.group_time.rows import Centres, Coordinates, SearchRows

# A block is large enough to outweigh its sums for every start, and small enough for the cache.
_BLOCK_CELLS = 2**18
_BLOCK_ENTITIES = 2**10
# A loss that is multiplied out is off by less than this share of its terms, with a wide margin.
_ROUNDING = 1e-11
# It is worked out directly if that bound exceeds this share of it, which keeps about ten digits.
_LEAST_ACCURACY = 1e-5


class GroupSums(NamedTuple):
    """All that the centres of a partition depend on.

    Attributes
    ----------
    by_period : (G, K + 2, T) the time dummies' products with themselves, the regressors and the
        outcome
    grams : (G, K + 1, K + 1) the cross products of the regressors and the outcome
    edges : (G, T, T) as in `TimeEquations.of_edges`; (G, 0, 0) where those equations are diagonal
    """

    by_period: Floats
    grams: Floats
    edges: Floats

    def solve(self, n_grouped: int, *, starting: bool) -> Centres:
        """Least squares, in which the first `n_grouped` slopes belong to a group.

        The time effects are partialled out first. What is not identified is left at its pooled
        value, and so are the common slopes when `starting`.
        """
        n_groups = len(self.grams)
        size = self.grams.shape[1] - 1
        weights = self.by_period[:, 0]
        sums = self.by_period[:, 1:]
        if self.edges.size:
            equations = list(map(TimeEquations.of_edges, weights, self.edges))
        else:
            equations = list(map(TimeEquations.diagonal, weights))
        effects = np.array([one.solve(own.T) for one, own in zip(equations, sums, strict=True)])

        system = np.zeros((n_groups + 1, size, size + 1))
        system[:-1] = (self.grams - sums @ effects)[:, :size]
        scales = np.zeros((n_groups + 1, size))
        scales[:-1] = np.einsum("gkk->gk", self.grams)[:, :size]
        slopes = np.zeros((1, n_groups, size))
        identified = eliminate(system, scales, n_grouped, slopes, starting)
        of_slopes = np.einsum("gtk,gk->gt", effects[:, :, :size], slopes[0])
        return Centres(slopes[0], effects[:, :, size] - of_slopes, weights, bool(identified))


class PassAssignment(NamedTuple):
    """Each entity's nearest centre (N,), its `slack_of` (N,) there, and the total loss."""

    labels: Ints
    slack: Floats
    loss: float


def take_steps(
    moments: TimedMoments, n_groups: int, centres: Sequence[Centres], partitions: Sequence[Ints]
) -> tuple[list[PassAssignment], list[GroupSums]]:
    """Assign the entities under each of the `centres`, in one pass.

    Returns the assignments, and the sums of those and then of the given `partitions`. In a
    partition the label G stands for no group.
    """
    sample = moments.sample
    given = np.empty((sample.n_entities, len(partitions)), np.min_scalar_type(n_groups))
    for place, partition in enumerate(partitions):
        given[:, place] = partition
    task = partial(
        _step_block,
        Coordinates.of(moments),
        Centres.stacked(centres) if centres else None,
        moments.periods.equations.totals,
        n_groups,
        moments.periods.levelled,
    )
    cells = min(_BLOCK_CELLS, _BLOCK_ENTITIES * sample.n_periods)
    # The first centres rest on a few entities, and so on a few chunks.
    only = None if centres else given.min(axis=1) < n_groups
    (labels, slack), (losses, *sums) = sample.reduce(task, given, cells=cells, only=only)
    assignments = list(map(PassAssignment, labels.T, slack.T, losses))
    return assignments, list(map(GroupSums, *sums))


def _step_block(
    coordinates: Coordinates,
    centres: Centres | None,
    period_weights: Floats,
    n_groups: int,
    levelled: bool,
    block: Block,
    given: Ints,
) -> Reduction:
    rows = coordinates.rows(block)
    root_weights = rows.root_weights[:, None]
    by_period = np.concatenate([root_weights, rows.series], axis=1)
    by_period *= root_weights
    grams = rows.series @ rows.series.transpose(0, 2, 1)

    labels = given[:, :0]
    slack = np.empty(labels.shape, np.float32)
    total_losses = np.empty(0)
    if centres is not None:
        losses, errors = _losses(rows, by_period, grams, centres)
        # As in memory, a slight handicap on the higher labels sends ties to the lowest.
        nearest = np.argmin(losses * (1 + TIE * np.arange(n_groups)), axis=2)
        labels = nearest.astype(given.dtype)
        slack = slack_of(losses, errors, nearest, by_period[:, 0], centres, period_weights)
        total_losses = losses.min(axis=2).sum(axis=0)

    partitions = np.hstack([labels, given]).T
    members = (partitions[:, None] == np.arange(n_groups)[:, None]).astype(float)
    edges = np.empty((len(partitions), n_groups, 0, 0))
    if levelled:
        edges = np.array([edges_by_group(block, own, n_groups) for own in partitions])
    sums = np.tensordot(members, by_period, 1), np.tensordot(members, grams, 1), edges
    return (labels, slack), (total_losses, *sums)


def _losses(
    rows: SearchRows, by_period: Floats, grams: Floats, centres: Centres
) -> tuple[Floats, Floats]:
    """The losses (n, S, G) under S stacked sets of centres, and bounds on their rounding errors.

    The square is multiplied out, so that matrix products serve all the starts. That loses digits,
    so an entity near a tie or an exact fit has its residuals worked out after all.
    """
    n_entities, n_series, n_periods = by_period.shape
    shape = n_entities, *centres.effects.shape[:2]
    effects = centres.effects.reshape(-1, n_periods)
    slopes = centres.slopes.reshape(len(effects), n_series - 2)
    # Before the time effects, the residuals are the series times these coefficients.
    coefficients = np.column_stack([-slopes, np.ones(len(slopes))])
    pairs = (coefficients[:, :, None] * coefficients[:, None]).reshape(len(effects), -1)

    weights = by_period[:, 0]
    products = (by_period.reshape(-1, n_periods) @ effects.T).reshape(n_entities, n_series, -1)
    squared_effects = weights @ (effects**2).T
    losses = grams.reshape(n_entities, -1) @ pairs.T + squared_effects
    losses -= 2 * np.einsum("nkc,ck->nc", products[:, 1:], coefficients)
    if rows.swept:
        losses -= products[:, 0] ** 2 / weights.sum(axis=1, keepdims=True)
    terms = np.einsum("nkk->nk", grams) @ (coefficients**2).T + squared_effects
    losses = losses.reshape(shape)
    errors = _ROUNDING * terms.reshape(shape)

    may_be_least = losses - errors <= np.min(losses + errors, axis=2, keepdims=True)
    inaccurate = may_be_least & (errors > _LEAST_ACCURACY * losses)
    unsure = (may_be_least.sum(axis=2) > 1) | inaccurate.any(axis=2)
    for start in np.flatnonzero(unsure.any(axis=0)):
        chosen = unsure[:, start]
        residuals = rows.take(chosen).residuals(centres.slopes[start], centres.effects[start])
        losses[chosen, start] = np.einsum("ngt,ngt->ng", residuals, residuals)
        errors[chosen, start] = _ROUNDING * losses[chosen, start]
    return losses, errors
