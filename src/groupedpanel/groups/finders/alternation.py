"""The search from many starts for models in which an entity's loss is not a fixed quadratic."""

import threading
from functools import partial
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Ints
from groupedpanel.core.alternation.steps import Iterate
from groupedpanel.groups.finders.finder import Candidate
from groupedpanel.groups.finders.search import number_by_size
from groupedpanel.groups.finders.starts import entities_to_draw, read_starts
from groupedpanel.groups.models.descent import Descent
from groupedpanel.groups.options import SearchOptions
from groupedpanel.runtime import stoppable_map

# The steps that a start's groups take on their own few entities: enough to leave the pooled fit.
_FIRST_STEPS = 3
# Starts settle in a few dozen steps. This limit ends any cycle.
_MOST_STEPS = 200
# Rows times groups times steps between two looks at Ctrl-C, and the fewest steps between them.
_SLICE = 10_000_000
_FEWEST_IN_A_SLICE = 5
# In memory, batches are small, so that the threads share the starts evenly.
_STARTS_IN_A_BATCH = 5
# A pass over chunks serves as many starts as have this many numbers, which take 32 MB, or if
# that is more, one number for so many rows.
_NUMBERS_IN_A_PASS = 2**22
_ROWS_PER_NUMBER = 40


class _End(NamedTuple):
    state: Iterate
    loss: float


def alternate(descent: Descent, options: SearchOptions, n_groups: int) -> Candidate | None:
    """Run every start and keep the best. Returns None if all of them are discarded."""
    if n_groups * descent.smallest > descent.observed.n_labelled:
        return None
    if n_groups == 1 and descent.of_one_group is not None:
        return descend_from(descent, np.zeros(descent.observed.sample.n_entities, np.int64))
    starts = _starts(descent, options, n_groups)
    size = _batch_size(descent, n_groups)
    outcomes = stoppable_map(
        partial(_run_batch, descent),
        [starts[first : first + size] for first in range(0, len(starts), size)],
        n_jobs=1 if descent.in_passes else options.n_jobs,  # Dask has threads of its own.
        progress=options.progress,
        label=f"Searching for {n_groups} groups",
    )
    if not (finished := [best for best, _ in outcomes if best is not None]):
        return None
    best = min(finished, key=lambda one: one.loss)
    name = _name(best.state.labels[descent.observed.labelled])
    hits = sum(names.count(name) for _, names in outcomes)
    return _candidate(descent, best, hits, len(starts))


def descend_from(descent: Descent, labels: Ints) -> Candidate:
    """Go on from given labels. They are kept if a group would become too small."""
    if not labels.any() and descent.of_one_group is not None:
        loss, dispersion = descent.of_one_group()
        return Candidate(labels, loss, dispersion=dispersion, n_others=descent.n_others)
    (end,) = _settle(descent, [descent.fitted_state(labels)], threading.Event())
    if end is None:
        state = descent.fitted_state(labels)
        ((loss, _),) = descent.descend([state], False, _MOST_STEPS, descent.tolerance)
        end = _End(state, loss)
    return _candidate(descent, end, 0, 0)


def _batch_size(descent: Descent, n_groups: int) -> int:
    """How many starts advance together. Each holds a label and G effects for every entity."""
    if not descent.in_passes:
        return _STARTS_IN_A_BATCH
    sample = descent.observed.sample
    numbers = max(_NUMBERS_IN_A_PASS, sample.n_rows // _ROWS_PER_NUMBER)
    return max(numbers // (sample.n_entities * (n_groups + 1)), 1)


def _candidate(descent: Descent, end: _End, hits: int, n_starts: int) -> Candidate:
    return Candidate(
        number_by_size(end.state.labels, descent.observed.labelled),
        end.loss,
        dispersion=descent.dispersion(end.state, end.loss),
        n_others=descent.n_others,
        hits=hits,
        n_starts=n_starts,
    )


def _starts(descent: Descent, options: SearchOptions, n_groups: int) -> list[Ints]:
    """The entities (G, m) from which each start's groups take their first coefficients."""
    regression, entities = descent.observed, np.flatnonzero(descent.observed.labelled)
    if n_groups == 1:
        return [entities[None]]
    if options.init is not None:
        assert options.init_among is not None
        return list(read_starts(options.init, n_groups, options.init_among, regression))
    entities = entities_to_draw(regression, options.starts_by_regressors)
    starts = []
    for start in range(options.n_init):
        generator = np.random.default_rng([options.seed, n_groups, start])
        count = min(descent.smallest * (2 + 2 * (start % 2)), len(entities) // n_groups)
        starts.append(generator.choice(entities, (n_groups, count), replace=False))
    return starts


def _run_batch(
    descent: Descent, starts: list[Ints], stop: threading.Event
) -> tuple[_End | None, list[int]]:
    """The best of some starts, and the name of the partition that each one found."""
    states = []
    for entities in starts:
        state = descent.initial_state(len(entities))
        state.labels[:] = -1
        state.labels[entities] = np.arange(len(entities))[:, None]
        states.append(state)
    descent.descend(states, False, _FIRST_STEPS, descent.tolerance)
    ends = [end for end in _settle(descent, states, stop) if end is not None]
    names = [_name(end.state.labels[descent.observed.labelled]) for end in ends]
    return min(ends, key=lambda end: end.loss, default=None), names


def _settle(descent: Descent, states: list[Iterate], stop: threading.Event) -> list[_End | None]:
    """Alternate until nothing moves. A state's end is None if a group is then too small."""
    n_groups = len(states[0].slopes)
    n_steps = _SLICE // (descent.observed.sample.n_rows * n_groups)
    n_steps = min(max(n_steps, _FEWEST_IN_A_SLICE), _MOST_STEPS)
    losses = np.full(len(states), np.inf)
    moving = list(range(len(states)))
    for _ in range(_MOST_STEPS // n_steps):
        found = descent.descend([states[at] for at in moving], True, n_steps, descent.tolerance)
        losses[moving] = [loss for loss, _ in found]
        moving = [at for at, (_, settled) in zip(moving, found, strict=True) if not settled]
        if not moving or stop.is_set():
            break
    return [_end(descent, state, loss) for state, loss in zip(states, losses.tolist(), strict=True)]


def _end(descent: Descent, state: Iterate, loss: float) -> _End | None:
    sizes = np.bincount(state.labels[descent.observed.labelled], minlength=len(state.slopes))
    return _End(state, loss) if np.isfinite(loss) and sizes.min() >= descent.smallest else None


def _name(labels: Ints) -> int:
    return hash(number_by_size(labels).tobytes())
