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
from groupedpanel.runtime import spread_stoppable

_FIRST_STEPS, _MOST_STEPS = 3, 200
# Rows times groups times steps between two returns to Python, where Ctrl-C is heard.
_SLICE = 10_000_000
_STARTS_IN_A_BATCH = 5


class _End(NamedTuple):
    state: Iterate
    loss: float


def alternate(descent: Descent, options: SearchOptions, n_groups: int) -> Candidate | None:
    """Run every start and keep the best. Returns None if all of them are discarded."""
    if n_groups * descent.smallest > descent.observed.n_labelled:
        return None
    starts = _starts(descent, options, n_groups)
    size = _STARTS_IN_A_BATCH
    outcomes = spread_stoppable(
        partial(_run_batch, descent),
        [starts[first : first + size] for first in range(0, len(starts), size)],
        n_jobs=options.n_jobs,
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
    end = _settle(descent, descent.fitted_state(labels), threading.Event())
    if end is None:
        state = descent.fitted_state(labels)
        end = _End(state, descent.descend(state, False, _MOST_STEPS, descent.tolerance)[0])
    return _candidate(descent, end, 0, 0)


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
    best, names = None, []
    for entities in starts:
        state = descent.initial_state(len(entities))
        state.labels[:] = -1
        state.labels[entities] = np.arange(len(entities))[:, None]
        descent.descend(state, False, _FIRST_STEPS, descent.tolerance)
        if (end := _settle(descent, state, stop)) is not None:
            names.append(_name(state.labels[descent.observed.labelled]))
            if best is None or end.loss < best.loss:
                best = end
    return best, names


def _settle(descent: Descent, state: Iterate, stop: threading.Event) -> _End | None:
    """Alternate until nothing moves. Returns None if a group ends up too small."""
    n_groups = len(state.slopes)
    n_steps = int(np.clip(_SLICE // (descent.observed.sample.n_rows * n_groups), 5, _MOST_STEPS))
    for _ in range(_MOST_STEPS // n_steps):
        loss, settled = descent.descend(state, True, n_steps, descent.tolerance)
        if settled or stop.is_set():
            break
    sizes = np.bincount(state.labels[descent.observed.labelled], minlength=n_groups)
    return _End(state, loss) if np.isfinite(loss) and sizes.min() >= descent.smallest else None


def _name(labels: Ints) -> int:
    return hash(number_by_size(labels).tobytes())
