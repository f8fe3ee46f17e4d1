"""Hartigan's single-entity moves, for which only the entities near a boundary are gathered.

Notes
-----
The entities are offered a move in their order, with the slopes held fixed. Let e_igt be the
residual of entity i under group g, w_it its weight, and W_gt the weight of the group's rows in the
period. Once the group's time effects have adjusted, the entity adds to the loss

    c_ig = Σ_t e_igt² W_gt / (W_gt ± w_it),

with the minus for its own group. It goes where that is least, and the two groups' effects and
weights are updated before the next entity's turn. This is the rule of ``core/search/moves.py``.

Few entities move, and the following bound, which is this library's own, rules out most of the
others without their rows. Suppose that no group's effects have drifted by more than d in Euclidean
length, and that ``w_it / W_gt ≤ q_ig`` still holds. With the losses L_ig at the outset and
``r_i² = max_t w_it``, the triangle inequality gives

    √c_ig ≤ (√L_ig + r_i d) / √(1 − q_ig)    for the entity's own group g,
    √c_ih ≥ √L_ih / √(1 + q_ih) − r_i d      for any other.

An entity's *slack* is the d at which these meet. While the drift is less, it would not move, and
is passed over. So the moves are exactly those that are made in memory.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.search.problem import TIE
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.groups.design.moments.timed import TimedMoments
from groupedpanel.groups.finders.group_time.rows import Centres, Coordinates, SearchRows

# As in memory, a group's weight in a period counts as nothing below this share of one entity's.
_ALONE = 1e-9
# The slack holds while each group keeps this share of its weight in every period. One round of
# moves seldom takes more than a few percent.
_WEIGHT_KEPT = 0.9
# The slack is kept in single precision, and so is lowered by more than that can round it up.
_ROUNDED_DOWN = 1 - 1e-6
# At most this share of the entities, and this many numbers (64 MB), are gathered at a time.
_SHARE_GATHERED = 1 / 16
_MOST_GATHERED = 2**23
# Rows are gathered for this multiple of the drift so far, so that its growth costs few passes.
_FORESIGHT = 3.0
# The slack is scanned in stretches of this many entities, lest every move cost N comparisons.
_STRETCH = 2**12
# So many rows are offered a move together. Those after the first entity that moves are redone.
_ROWS_AT_ONCE = 2**12


def slack_of(
    losses: Floats,
    errors: Floats,
    labels: Ints,
    weights: Floats,
    centres: Centres,
    period_weights: Floats,
) -> Floats:
    """(n, S) How far each start's time effects can drift before an entity might move.

    Parameters
    ----------
    losses, errors : (n, S, G) the losses under the stacked `centres`, and bounds on their rounding
    labels : (n, S) each entity's group
    weights, period_weights : (n, T) the rows' weights, and (T,) their totals in the whole sample
    """
    is_own = labels[:, :, None] == np.arange(losses.shape[2])
    entity_shares = np.max(weights / period_weights, axis=1)
    group_shares = _WEIGHT_KEPT * np.min(centres.weights / period_weights, axis=2)
    reach = np.sqrt(weights.max(axis=1, keepdims=True))
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = entity_shares[:, None, None] / group_shares
        inflation = 1 / np.sqrt(1 - ratios[is_own].reshape(labels.shape))
        staying = inflation * np.sqrt((losses + errors)[is_own].reshape(labels.shape))
        joining = np.sqrt((losses - errors).clip(min=0) / (1 + ratios))
        cheapest = np.where(is_own, np.inf, joining).min(axis=2)
        slack = _ROUNDED_DOWN * (cheapest - staying) / (reach * (1 + inflation))
    # Where the bound is not a number, as for an entity that is alone in its group, it has no slack.
    return np.where(slack > 0, slack, 0.0).clip(max=np.finfo(np.float32).max).astype(np.float32)


class RoundOfMoves:
    """One start's offer of a move to each entity in turn, which can pause for want of rows.

    Attributes
    ----------
    labels : (N,) the groups, with the moves so far
    position : the entity whose turn it is
    drift : the farthest that any group's time effects have moved; infinite once the slack is void
    """

    def __init__(self, centres: Centres, labels: Ints, slack: Floats) -> None:
        self.outset = centres
        self.effects = centres.effects.copy()
        self.weights = centres.weights.copy()
        self.labels = labels.copy()
        self.slack = slack
        self.position = 0
        self.drift = np.float64(0.0)

    def upcoming(self) -> Ints:
        """Pass over the entities that cannot move, and list the next few that might."""
        while self.position < len(self.slack):
            stretch = self.slack[self.position : self.position + _STRETCH]
            near = self.position + np.flatnonzero(stretch <= self.drift)
            if len(near):
                self.position = int(near[0])
                return near
            self.position += _STRETCH
        return np.empty(0, np.int64)

    def advance(self, entities: Ints, rows: SearchRows) -> None:
        """Go on until an entity might move that is not among the sorted `entities` of `rows`."""
        count = max(1, _ROWS_AT_ONCE // self.effects.shape[1])
        while len(near := self.upcoming()[:count]):
            places = np.searchsorted(entities, near).clip(max=len(entities) - 1)
            at_hand = np.logical_and.accumulate(entities[places] == near)
            if not at_hand[0]:
                return
            self._offer(near[at_hand], rows.take(places[at_hand]))

    def _offer(self, entities: Ints, rows: SearchRows) -> None:
        """Move the first of these `entities` that gains by it, if any does."""
        groups = np.arange(len(self.effects))
        is_own = self.labels[entities, None] == groups
        residuals = rows.residuals(self.outset.slopes, self.effects)
        weights = rows.root_weights[:, None] ** 2
        after = self.weights + np.where(is_own[:, :, None], -weights, weights)
        factors = np.zeros(after.shape)
        np.divide(self.weights.clip(min=0), after, out=factors, where=after > _ALONE * weights)
        costs = np.einsum("ngt,ngt,ngt->ng", factors, residuals, residuals)
        # A tie keeps the entity where it is, and otherwise goes to the lowest label.
        costs *= np.where(is_own, 1.0, 1 + TIE * (1 + groups))
        gains = costs.min(axis=1) < costs[is_own]
        if not gains.any():
            self.position = int(entities[-1]) + 1
            return
        first = np.argmax(gains)
        target = int(np.argmin(costs[first]))
        self._move(int(entities[first]), target, rows.root_weights[first], residuals[first])

    def _move(self, entity: int, target: int, root_weights: Floats, residuals: Floats) -> None:
        weights = root_weights**2
        for group, sign in ((self.labels[entity], -1.0), (target, 1.0)):
            self.weights[group] += sign * weights
            pulled = (weights > 0) & (self.weights[group] > _ALONE * weights)
            pull = sign * root_weights[pulled] / self.weights[group, pulled]
            self.effects[group, pulled] += pull * residuals[group, pulled]
        self.labels[entity] = target
        self.position = entity + 1
        self.drift = np.linalg.norm(self.effects - self.outset.effects, axis=1).max()
        if (self.weights < _WEIGHT_KEPT * self.outset.weights).any():
            self.drift = np.float64(np.inf)


def finish_rounds(moments: TimedMoments, rounds: Sequence[RoundOfMoves]) -> None:
    """Take all the `rounds` to their end. They share the rows that are gathered."""
    sample = moments.sample
    per_entity = (len(moments.unwhiten) + 2) * sample.n_periods
    most = max(1, min(int(_SHARE_GATHERED * sample.n_entities), _MOST_GATHERED // per_entity))
    task = partial(_rows_of_block, Coordinates.of(moments))
    while rounds := [one for one in rounds if len(one.upcoming())]:
        entities = _most_wanted(rounds, most)
        wanted = np.zeros(sample.n_entities, bool)
        wanted[entities] = True
        (root_weights, series), _ = sample.reduce(task, only=wanted)
        rows = SearchRows(root_weights, series, sample.design.entity_effects)
        for one in rounds:
            one.advance(entities, rows)


def _most_wanted(rounds: Sequence[RoundOfMoves], most: int) -> Ints:
    """The first entities that a round is likely to need, and in any room left the next nearest."""
    margins = np.full(len(rounds[0].slack), np.inf)
    for one in rounds:
        ahead = slice(one.position, None)
        margin = (one.slack[ahead] - _FORESIGHT * one.drift).clip(min=0)
        margins[ahead] = np.minimum(margins[ahead], margin)
    chosen = np.argsort(margins, kind="stable")[:most]
    return np.sort(chosen[np.isfinite(margins[chosen])])


def _rows_of_block(coordinates: Coordinates, block: Block) -> Reduction:
    rows = coordinates.rows(block)
    return (rows.root_weights, rows.series), ()
