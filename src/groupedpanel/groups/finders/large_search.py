"""One start of the search on many entities. It passes through the partitions that a walk would.

Notes
-----
These are Lloyd's steps, with the bound of core/search/bounded.py to skip the entities that cannot
change group.
"""

import threading
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.search.assign import assign
from groupedpanel.core.search.bounded import add_members, list_due, record_moves, update_centres
from groupedpanel.core.search.iterate import name_group
from groupedpanel.core.search.problem import Packed
from groupedpanel.core.search.workspace import make_scratch, most_iterations

# From here on, an iteration's work outweighs that of driving it from Python.
_MANY_ENTITIES = 20_000
# Subtracting an entity leaves rounding of its own size in the running sums. If its sum of squares
# is more than this many times the median, that could decide a near tie otherwise than a walk does.
_LARGEST_OUTLIER = 1e6


class Settled(NamedTuple):
    """Where a start ended, with the core's `name` for that partition."""

    labels: Ints
    loss: float
    name: int


def suits_bounds(packed: Packed) -> bool:
    """Whether `settle` can serve this problem, and is the faster way."""
    records = packed.problem.records
    has_time_effects = packed.common is not None or packed.problem.layout.n_periods
    if len(records) < _MANY_ENTITIES or has_time_effects:
        return False
    factors_and_targets = np.split(records, [packed.problem.layout.n_factors], axis=1)
    squares = [np.einsum("nk,nk->n", part, part) for part in factors_and_targets]
    return all(part.max() <= _LARGEST_OUTLIER * np.median(part) for part in squares)


def settle(packed: Packed, chosen: Ints, stop: threading.Event) -> Settled | None:
    """Alternate from the entities `chosen` (G, m). Returns None if the start is discarded."""
    problem = packed.problem
    n_entities = len(problem.sums)
    n_groups = len(chosen)
    scratch = make_scratch(packed, n_groups)
    groups = np.where(chosen >= 0, np.arange(n_groups)[:, None], -1)
    add_members(problem, scratch, chosen.ravel(), groups.ravel())
    centres = np.zeros((2, n_groups, packed.n_coefficients))
    update_centres(problem, scratch, chosen, centres[:1])

    scratch.totals[:] = 0.0
    labels = np.full(n_entities, -1, np.int64)
    deadlines = np.zeros(n_entities)
    due = np.empty(n_entities, np.int64)
    travelled = 0.0
    identified = False
    for _ in range(most_iterations(n_entities)):
        members = due[: list_due(deadlines, travelled, due)]
        assign(problem, members, centres, 0.0, scratch, True)
        if not record_moves(problem, scratch, members, travelled, labels, deadlines):
            break
        if stop.is_set() or not scratch.totals[:, 0].all():
            return None
        previous = centres[0].copy()
        identified = update_centres(problem, scratch, chosen[:0], centres[:1])
        travelled += _distance(previous, centres[0])
    else:
        return None
    if not identified:
        return None
    loss = assign(problem, scratch.everyone, centres, 0.0, scratch, True)[1]
    name = sum(int(name_group(total)) for total in scratch.totals) % 2**64 | 1
    return Settled(labels, loss, name)


def _distance(before: Floats, after: Floats) -> float:
    """The most slack that one update uses: the mean move of the two centres that moved most."""
    return float(np.sort(np.linalg.norm(after - before, axis=1))[-2:].mean())
