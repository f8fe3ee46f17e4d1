"""The levels of effects that say nothing of a likelihood's slopes, since theirs would be infinite.

Those are the levels with only zeros or, for a binary outcome, only ones. An entity's only count is
fitted exactly by its effect, and so goes too.
"""

from functools import partial

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core.glm.likelihoods import POISSON
from groupedpanel.data import Design
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.groups.design.other_effects import effect_levels
from groupedpanel.inference.families import Family


def informative_part(family: Family, sample: Sample) -> Sample | None:
    """Check the outcome, and drop such levels until none is left. None means that no row is."""
    if sample.chunks:
        return _informative_chunks(family, sample)
    design = sample.design
    family.check_outcome(design.outcome, design.outcome_name)
    used = _informative_rows(family.code, design)
    if not used.any() or not design.outcome.any():
        return None
    return sample if used.all() else sample.keep_rows(lambda _: used)


def _is_usable(
    family: int, counts: Floats | Ints, events: Floats | Ints, *, of_entities: bool
) -> Bools:
    """Whether each level stays, given how many rows it has, and how many are positive."""
    if family == POISSON:
        return (events > 0) & (counts > of_entities)
    return (events > 0) & (events < counts)


def _informative_rows(family: int, design: Design) -> Bools:
    positive = design.outcome > 0
    used = np.ones(len(design.rows), bool)
    settled = False
    while not settled:
        settled = True
        for place, codes in enumerate(effect_levels(design)):
            counts = np.bincount(codes, used)
            events = np.bincount(codes, used & positive)
            of_entities = design.entity_effects and place == 0
            usable = _is_usable(family, counts, events, of_entities=of_entities)
            if counts[~usable].any():
                used &= usable[codes]
                settled = False
    return used


def _informative_chunks(family: Family, sample: Sample) -> Sample | None:
    """A pass judges the entities on the periods that are left, and counts for the periods."""
    periods = np.ones(sample.n_periods, bool)
    while True:
        task = partial(_count, family, sample.axes.kept_periods, periods)
        (entities,), (counts, events, n_wrong, examples) = sample.reduce_designs(task)
        if n_wrong:
            family.check_outcome(np.broadcast_to(examples[0], n_wrong), sample.design.outcome_name)
        if not events.any():
            return None
        if not sample.design.time_effects:
            break
        usable = _is_usable(family.code, counts, events, of_entities=False)
        if not counts[~usable].any():
            break
        periods = usable
    return sample if entities.all() and periods.all() else sample.keep(entities, periods)


def _count(family: Family, all_periods: Ints, periods: Bools, design: Design) -> Reduction:
    """The usable entities, their rows and events in each period, and the outcomes not allowed."""
    rows = design.rows
    wrong = design.outcome[~family.admits(design.outcome)]
    places = np.searchsorted(all_periods, rows.period_positions)
    used = periods[places][rows.time]
    positive = design.outcome > 0
    entities = np.ones(len(rows.kept_entities), bool)
    if design.entity_effects:
        counts = np.add.reduceat(used, rows.offsets[:-1], dtype=np.int64)
        events = np.add.reduceat(used & positive, rows.offsets[:-1], dtype=np.int64)
        entities = _is_usable(family.code, counts, events, of_entities=True)
        used &= np.repeat(entities, np.diff(rows.offsets))
    by_period = np.zeros((2, len(all_periods)))
    by_period[0, places] = np.bincount(rows.time, used)
    by_period[1, places] = np.bincount(rows.time, used & positive)
    return (entities,), (*by_period, len(wrong), list(wrong[:1]))
