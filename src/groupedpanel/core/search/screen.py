"""Screens: while the centres stay close, only the entities near a boundary can change group.

A screen lists those entities and holds the sums over all the others. By the triangle inequality it
is exact for any centres and position within its radius, so it is a cache and nothing more.
"""

import math

from groupedpanel.arrays import Floats
from groupedpanel.core.jit import compile_compactly, inner_kernel
from groupedpanel.core.search.algebra import clear
from groupedpanel.core.search.centres import accumulate
from groupedpanel.core.search.problem import Problem
from groupedpanel.core.search.workspace import N_SCREENS, CommonRoom, Scratch, Screens

# About this many of the listed entities are seen by the sample that sets the radius.
_SAMPLE = 32


@inner_kernel
def headroom(
    screens: Screens, screen: int, centres: Floats, position: float, drift: float
) -> float:
    """How far beyond `position` a screen holds for these centres; negative if it is no use."""
    compile_compactly()
    if screen < 0:
        return -1.0
    info = screens.info[screen]
    farthest = fastest = 0.0
    for group in range(centres.shape[1]):
        distance = speed = 0.0
        for column in range(centres.shape[2]):
            rate = centres[1, group, column]
            value = centres[0, group, column] + position * rate
            distance += (value - screens.centres[screen, group, column]) ** 2
            speed += rate * rate
        farthest, fastest = max(farthest, distance), max(fastest, speed)
    room = info.radius - math.sqrt(farthest) - drift * abs(position - info.position)
    # A screen that is almost used up would expire again and again.
    return room / (math.sqrt(fastest) + drift) if room > 0.05 * info.radius else -1.0


@inner_kernel
def start_totals(totals: Floats, screens: Screens, screen: int) -> None:
    """Start the sums from those over the entities that a screen does not list."""
    compile_compactly()
    for group in range(totals.shape[0]):
        for column in range(totals.shape[1]):
            totals[group, column] = screens.totals[screen, group, column]


@inner_kernel
def make_screen(
    problem: Problem,
    screens: Screens,
    scratch: Scratch,
    common: CommonRoom | None,
    centres: Floats,
    position: float,
) -> int:
    """Make a screen in place of the oldest, from everyone's labels and slack in `scratch`.

    Returns -1 if too many entities tie for one.
    """
    screen = scratch.counters[N_SCREENS] % len(screens.info)
    scratch.counters[N_SCREENS] += 1
    info, members, slack = screens.info[screen], screens.members[screen], scratch.slack

    for entity in range(len(slack)):
        if problem.sums[entity, 0] == 0.0:  # An entity without a label ties, but never moves.
            slack[entity] = math.inf

    # Shrink the radius until the list should be half full, judged on a sample of the entities.
    wanted = len(members) // 2
    stride = max(1, wanted // _SAMPLE)
    radius = 0.0
    for entity in range(0, len(slack), stride):
        if slack[entity] < math.inf:
            radius = max(radius, slack[entity])
    for _ in range(60):
        count = 0
        for entity in range(0, len(slack), stride):
            count += slack[entity] <= radius
        if count * stride <= wanted:
            break
        radius *= max(0.1, min(0.8, wanted / (count * stride)))

    info.radius, size = 0.0, 0
    for entity in range(len(slack)):
        if slack[entity] <= radius:
            if size == len(members):
                return -1
            members[size], scratch.labels[entity] = entity, -1
            size += 1
    totals = screens.totals[screen]
    clear(totals)
    for group in range(centres.shape[1]):
        for column in range(centres.shape[2]):
            value = centres[0, group, column] + position * centres[1, group, column]
            screens.centres[screen, group, column] = value
    accumulate(problem, common, scratch.everyone, scratch.labels, totals)
    info.position, info.radius, info.n_members, info.successor = position, radius, size, -1
    return screen
