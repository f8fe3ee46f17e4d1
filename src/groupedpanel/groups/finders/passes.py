"""The search under common time effects, for chunked data that is too large to hold.

The core needs each entity's regressors in every period. Here all the starts take their steps
together instead, with one pass over the chunks for each step. The steps are those of the core, so
the groups are the same. The folder ``group_time`` does this for group-time effects.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core.search.problem import TIE
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.groups.design.entity_fits import sums_edges
from groupedpanel.groups.design.moments.normal_equations import (
    identifies,
    solve_groups,
    sum_by_group,
)
from groupedpanel.groups.design.moments.slope_equations import SlopeEquations
from groupedpanel.groups.design.moments.timed import TimedMoments
from groupedpanel.runtime import track

# What the core would need is simply loaded if it has no more numbers than this.
_MOST_TO_LOAD = 2**21
# With fewer entities for each start and group, the sums by period would rival the rows in size.
_ENTITIES_PER_CENTRE = 4
# As in the core, a start that needs more steps is discarded.
_MOST_PASSES = 10_000
# A block of this many cells outweighs its sums for every start.
_BLOCK_CELLS = 2**19
# Each of a block's entities holds a loss for every start, so their number is limited too.
_BLOCK_ENTITIES = 2**10


class _Step(NamedTuple):
    """Where some `starts` stand: the slopes (G, K) and time effects (T,) of their partition."""

    starts: list[int]
    slopes: Floats
    time_effects: Floats
    tags: bytes = b""
    loss: float = np.inf


class Found(NamedTuple):
    """The `labels` and `loss` at which `starts` ended."""

    starts: list[int]
    labels: Ints
    loss: float


def needs_passes(moments: TimedMoments, starts: Ints) -> bool:
    """Whether passes over the chunks take much less memory than the core would."""
    sample = moments.sample
    if not sample.chunks:
        return False
    cells = sample.n_entities * sample.n_periods
    if moments.by_group:
        # Where the sweep links the periods, a pass sums a T × T matrix for each group.
        sums_are_larger = moments.periods.levelled and not sums_edges(sample)
        return cells * (len(moments.unwhiten) + 1) > _MOST_TO_LOAD and not sums_are_larger
    n_centres = starts.shape[0] * starts.shape[1]
    few_centres = sample.n_entities > _ENTITIES_PER_CENTRE * n_centres
    return cells * moments.n_own > _MOST_TO_LOAD and few_centres


def search_in_passes(moments: TimedMoments, starts: Ints, progress: bool | None) -> list[Found]:
    """Run every start. Those that the core would discard are left out of the result."""
    sample = moments.sample
    n_groups = starts.shape[1]
    size = moments.n_own
    grams = moments.factors.transpose(0, 2, 1) @ moments.factors
    by_entity = grams[:, :size], moments.entity_scores[:, :size], moments.labelled
    cells = min(_BLOCK_CELLS, _BLOCK_ENTITIES * sample.n_periods)
    steps = [_first_step(moments, grams, start, chosen) for start, chosen in enumerate(starts)]
    found: dict[bytes, Found] = {}
    label = f"Passes in search of {n_groups} groups"
    for _ in track(range(_MOST_PASSES), 0, label, progress):
        slopes = np.array([s.slopes for s in steps])
        time_effects = np.array([s.time_effects for s in steps])
        task = partial(_assign_block, moments.unwhiten[:, :size], slopes, time_effects)
        (all_labels,), (all_sums,) = sample.reduce(task, *by_entity, cells=cells)
        following: dict[bytes, _Step] = {}
        for step, labels, sums in zip(steps, all_labels.T, all_sums, strict=True):
            tags = sum_by_group(moments.tags, labels, n_groups)
            if (key := tags.tobytes()) in found:  # Starts that meet go on as one.
                found[key].starts.extend(step.starts)
            elif key == step.tags:
                found[key] = Found(step.starts, labels.copy(), step.loss)
            elif key in following:
                following[key].starts.extend(step.starts)
            elif tags.all():
                following[key] = _update(moments, grams, labels, sums, step._replace(tags=key))
        if not (steps := list(following.values())):
            break
    return [end for end in found.values() if end.loss < np.inf]


def _first_step(moments: TimedMoments, grams: Floats, start: int, chosen: Ints) -> _Step:
    """Fit each group's slopes to its `chosen` entities, with the common terms as pooled."""
    size = moments.n_own
    members = [entities[entities >= 0] for entities in chosen]
    own = np.array([grams[entities, :size, :size].sum(axis=0) for entities in members])
    right = np.array([moments.entity_scores[entities, :size].sum(axis=0) for entities in members])
    slopes = np.zeros((len(chosen), grams.shape[1]))
    slopes[:, :size] = solve_groups(own, right[:, :, None], size, np.einsum("gkk->gk", own))[..., 0]
    return _Step([start], slopes, np.zeros(moments.sample.n_periods))


def _update(moments: TimedMoments, grams: Floats, labels: Ints, own: Floats, step: _Step) -> _Step:
    """Fit a partition, given the groups' sums by period `own` (G, k, T) of their regressors."""
    n_groups, size, n_periods = own.shape
    totals = sum_by_group(grams.reshape(len(grams), -1), labels, n_groups)
    totals = totals.reshape(n_groups, *grams.shape[1:])
    # The common regressors enter only by their total over the groups.
    sums = np.zeros((n_groups, grams.shape[1], n_periods))
    sums[:, :size] = own
    sums[0, size:] = moments.periods.sums[size:-1]
    equations = SlopeEquations.of(totals, sums, size, [moments.periods.equations])
    scores = sum_by_group(moments.entity_scores, labels, n_groups)
    slopes, time_effects = equations.solve(scores[:, :, None], np.zeros((1, n_periods, 1)))
    loss = moments.squares - float(np.vdot(slopes, scores))
    loss = max(loss, 0.0) if identifies(totals[:, :size, :size]) else np.inf
    return step._replace(slopes=slopes[:, :, 0], time_effects=time_effects[0, :, 0], loss=loss)


def _assign_block(
    unwhiten: Floats,
    slopes: Floats,
    time_effects: Floats,
    block: Block,
    grams: Floats,
    scores: Floats,
    labelled: Bools,
) -> Reduction:
    """Label a block under `slopes` (S, G, K) and `time_effects` (S, T), and add up by period."""
    n_sets, n_groups, _ = slopes.shape
    size = unwhiten.shape[1]
    rows = (unwhiten.T @ block.regressors) * block.root_weights[:, None]
    shifts = (rows.reshape(-1, time_effects.shape[1]) @ time_effects.T).reshape(
        len(rows), size, n_sets
    )
    scores = scores[:, :, None] - shifts - grams[:, :, size:] @ slopes[:, 0, size:].T
    labels = np.zeros((len(rows), n_sets), np.min_scalar_type(n_groups))
    best = np.full(labels.shape, np.inf)
    for group, own in enumerate(slopes[:, :, :size].transpose(1, 2, 0)):
        # The loss, but for a part that is the same in every group. Ties go to the lowest label.
        loss = ((grams[:, :, :size] @ own - 2 * scores) * own).sum(axis=1)
        better = (loss + TIE * np.abs(loss) < best) & labelled[:, None]
        labels[better] = group
        best[better] = loss[better]
    members = labels.T[:, None] == np.arange(n_groups)[:, None]
    return (labels,), (np.tensordot(members.astype(float), rows, 1),)
