"""The search for the best partition into a given number of groups."""

import threading
from dataclasses import dataclass
from functools import partial

import numpy as np

from groupedpanel.arrays import Bools, Ints
from groupedpanel.core.search.iterate import name_group
from groupedpanel.core.search.problem import TIE, Packed
from groupedpanel.groups.design.moments.base import Moments
from groupedpanel.groups.design.moments.normal_equations import sum_by_group
from groupedpanel.groups.design.moments.timed import TimedMoments
from groupedpanel.groups.finders.group_time.descent import search_group_time_effects
from groupedpanel.groups.finders.large_search import settle, suits_bounds
from groupedpanel.groups.finders.passes import needs_passes, search_in_passes
from groupedpanel.groups.finders.walker import Walker
from groupedpanel.runtime import stoppable_map

# Starts go to the threads in batches of about this many entries of R_i times groups. The batches
# do not depend on the number of threads, so neither does the rounding.
_BATCH = 1_000_000


@dataclass(frozen=True, eq=False)
class Search:
    """The outcome of all the starts for one number of groups.

    Attributes
    ----------
    initial_centres : (starts, G, most entities)
    labels : (N,) numbered by falling size, and then by first entity
    start : the earliest start that found them
    name : the core's name for the partition
    hits : how many starts found it
    """

    initial_centres: Ints
    labels: Ints
    loss: float
    start: int
    name: int
    hits: int


def search(
    moments: Moments, starts: Ints, *, n_jobs: int | None, progress: bool | None
) -> Search | None:
    """Run every start and keep the best. Returns None if all of them are discarded.

    Notes
    -----
    Among the partitions at which starts end, it keeps the one with the least
    ``Σ_i ‖r_i − R_i θ_g(i)‖²``. That need not be the global minimum, and the conditional tests do
    not assume so. The three ways to run the starts take the same steps, and differ in their use of
    memory and time. docs/methods/groups.md has the rules, under "The search".
    """
    n_entities = len(moments.labelled)
    n_groups = starts.shape[1]
    if n_groups == 1:
        labels = np.zeros(n_entities, np.int64)
        return Search(starts[:1], labels, moments.squares, 0, _name(moments, labels), 1)

    if isinstance(moments, TimedMoments) and needs_passes(moments, starts):
        results = _run_in_passes(moments, starts, progress)
    else:
        packed = moments.packed()
        size = max(1, _BATCH // (n_entities * n_groups * len(packed.problem.terms)))
        run = _run_batch
        if suits_bounds(packed):
            size = 1
            run = _run_with_bounds
        batches = [slice(first, first + size) for first in range(0, len(starts), size)]
        task = partial(run, packed, starts)
        label = f"Searching for {n_groups} groups"
        results = stoppable_map(task, batches, n_jobs=n_jobs, progress=progress, label=label)
    best = None
    for _, rival in results:
        if rival is None:
            continue
        if best is None or (rival.name != best.name and rival.loss < best.loss * (1 - TIE)):
            best = rival
    if best is None:
        return None
    hits = sum(int((names == np.uint64(best.name)).sum()) for names, _ in results)
    labels = number_by_size(best.labels, moments.labelled)
    return Search(starts, labels, best.loss, best.start, best.name, hits)


def _name(moments: Moments, labels: Ints) -> int:
    """The core's name for a partition."""
    return sum(int(name_group(tags)) for tags in sum_by_group(moments.tags, labels)) % 2**64 | 1


def _run_in_passes(
    moments: TimedMoments, starts: Ints, progress: bool | None
) -> list[tuple[np.ndarray, Search | None]]:
    results: list[tuple[np.ndarray, Search | None]] = []
    run = search_group_time_effects if moments.by_group else search_in_passes
    for end in sorted(run(moments, starts, progress), key=lambda end: min(end.starts)):
        name = _name(moments, end.labels)
        found = Search(starts, end.labels, end.loss, min(end.starts), name, 0)
        results.append((np.full(len(end.starts), name, np.uint64), found))
    return results


def _run_batch(
    packed: Packed, starts: Ints, batch: slice, stop: threading.Event
) -> tuple[np.ndarray, Search | None]:
    walker = Walker(packed, starts[batch], stop)
    pieces = walker.pieces(0.0, 0.0)
    if not len(pieces) or not pieces["name"][0]:
        return walker.outcomes["name"], None
    start = int(pieces["start"][0])
    name = int(pieces["name"][0])
    labels, loss = walker.labels(walker.trajectory(start, 0.0)[-1])
    # The smallest type keeps the labels of many batches from filling the memory.
    labels = labels.astype(np.min_scalar_type(starts.shape[1]))
    return walker.outcomes["name"], Search(starts, labels, loss[0], batch.start + start, name, 0)


def _run_with_bounds(
    packed: Packed, starts: Ints, batch: slice, stop: threading.Event
) -> tuple[np.ndarray, Search | None]:
    end = settle(packed, starts[batch.start], stop)
    if end is None:
        return np.zeros(1, np.uint64), None
    labels = end.labels.astype(np.min_scalar_type(starts.shape[1]))
    found = Search(starts, labels, end.loss, batch.start, end.name, 0)
    return np.array([end.name], np.uint64), found


def number_by_size(labels: Ints, labelled: Bools | None = None) -> Ints:
    """Number the groups by facts of the partition alone, which the tests condition on anyway.

    Entities that are not `labelled` do not count, and are put in group 0.
    """
    counted = slice(None) if labelled is None else labelled
    members = labels[counted]
    sizes = np.bincount(members)
    first = [np.argmax(members == group) for group in range(len(sizes))]
    numbered = np.zeros(len(labels), np.int64)
    numbered[counted] = np.argsort(np.lexsort((first, -sizes)))[members]
    return numbered
