"""Screens: while the centres stay close, only the entities near a boundary can change group.

A screen lists those entities and holds the sums over all the others. By the triangle inequality it
is exact for any centres and position within its radius, so it is a cache and nothing more.

Notes
-----
This device is the library's own, in the spirit of Hamerly's bound in bounded.py. No constant here
changes which partition wins where.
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
# A screen with less than this share of its radius left would expire again and again.
_LEAST_HEADROOM = 0.05
# Entities that tie stay listed at any radius, so the shrinking needs an end.
_MOST_SHRINKS = 60
# One shrinking keeps at least this share of the radius, lest it overshoot to an empty list.
_SMALLEST_FACTOR = 0.1
# It keeps at most this share, so that a list which is only just too long takes few rounds.
_LARGEST_FACTOR = 0.8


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
        farthest = max(farthest, distance)
        fastest = max(fastest, speed)
    room = info.radius - math.sqrt(farthest) - drift * abs(position - info.position)
    return room / (math.sqrt(fastest) + drift) if room > _LEAST_HEADROOM * info.radius else -1.0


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
    info = screens.info[screen]
    members = screens.members[screen]
    slack = scratch.slack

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
    for _ in range(_MOST_SHRINKS):
        count = 0
        for entity in range(0, len(slack), stride):
            count += slack[entity] <= radius
        if count * stride <= wanted:
            break
        radius *= max(_SMALLEST_FACTOR, min(_LARGEST_FACTOR, wanted / (count * stride)))

    info.radius = 0.0
    size = 0
    for entity in range(len(slack)):
        if slack[entity] <= radius:
            if size == len(members):
                return -1
            members[size] = entity
            scratch.labels[entity] = -1
            size += 1
    totals = screens.totals[screen]
    clear(totals)
    for group in range(centres.shape[1]):
        for column in range(centres.shape[2]):
            value = centres[0, group, column] + position * centres[1, group, column]
            screens.centres[screen, group, column] = value
    accumulate(problem, common, scratch.everyone, scratch.labels, totals)
    info.position = position
    info.radius = radius
    info.n_members = size
    info.successor = -1
    return screen
