"""One start of the search: alternate assignment and update until nothing changes.

An iteration maps a partition to the next, and that map holds on a stretch of the line. Both go in
a table. After a break, a start therefore resumes at the iteration that broke, and stops computing
as soon as it meets a partition that it or another start has seen.
"""

import math

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.jit import (
    NO,
    NONE,
    YES,
    compile_compactly,
    inlined,
    inner_kernel,
    lean_kernel,
)
from groupedpanel.core.search.algebra import clear
from groupedpanel.core.search.assign import assign
from groupedpanel.core.search.centres import accumulate, solve
from groupedpanel.core.search.common import copy_labels, shift_targets
from groupedpanel.core.search.moves import move_entities
from groupedpanel.core.search.problem import Problem
from groupedpanel.core.search.screen import headroom, make_screen, start_totals
from groupedpanel.core.search.workspace import (
    N_NODES,
    WORK,
    CommonRoom,
    GroupTimeRoom,
    Records,
    Scratch,
    Screens,
    Table,
)

# Stands in place of a node where a step leaves some group without members.
_EMPTIED = -1
# A quadratic that was expanded far out on the line has lost digits near the observed data. Beyond
# this distance it is therefore trusted only a part of the way back.
_NEAR = 64.0
# That part leaves a quarter of the distance, over which the squares fall by about one digit.
_TRUSTED_SHARE = 0.75
# The same limit for a partition's loss, which is measured again this many times nearer to 0.
_TRUSTED_RATIO = 4
# In the count of work, a step that the table already holds costs only its look-up.
_WORK_PER_LOOKUP = 8


@inner_kernel
def _mix(value: np.uint64) -> np.uint64:
    """The finaliser of the SplitMix64 generator."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@lean_kernel
def name_group(total: Floats) -> np.uint64:
    """A group's name, from its sums. A partition's is the sum of those, made odd."""
    return _mix(_mix(np.uint64(total[0])) + np.uint64(total[1]))


@inner_kernel
def _node_of(
    problem: Problem,
    table: Table,
    scratch: Scratch,
    common: CommonRoom | None,
    group_time: GroupTimeRoom | None,
    chosen: Ints,
) -> int:
    """Find or add the node of the partition whose sums are in `scratch.totals`. See `solve`."""
    compile_compactly()
    starting = len(chosen) > 0
    name = np.uint64(0)
    key = np.uint64(starting)
    for total in scratch.totals:
        if total[0] == 0.0:
            return _EMPTIED
        tag = name_group(total)
        name = name + tag
        key = _mix(key + tag)
    # Labels matter only to exact ties, so a walk lets relabelled partitions share a node.
    if problem.layout.moving and not starting:
        key = name
    mask = len(table.slots) - 1
    slot = np.int64(key >> np.uint64(1)) & mask
    while table.slots[slot] >= 0:
        if table.nodes[table.slots[slot]].key == key:
            return table.slots[slot]
        slot = (slot + 1) & mask

    index = table.slots[slot] = scratch.counters[N_NODES]
    scratch.counters[N_NODES] += 1
    node = table.nodes[index]
    centres = table.centres[index]
    node.key = key
    node.name = name | np.uint64(1)
    node.measured = math.inf
    node.screen = -1
    node.since = math.inf
    node.until = -math.inf
    node.expired = False
    clear(centres[0])
    clear(centres[1])
    sides = centres[: 1 + problem.layout.moving]
    node.identified = solve(problem, scratch, common, group_time, chosen, sides)
    if common is not None:
        # The entities' rows hold only a part of the loss, so it is taken from the normal equations.
        node.loss[0], node.loss[1], node.loss[2] = common.loss[0], common.loss[1], common.loss[2]
        node.measured = 0.0
    return index


@inlined
def _step(
    problem: Problem,
    table: Table,
    screens: Screens | None,
    scratch: Scratch,
    common: CommonRoom | None,
    group_time: GroupTimeRoom | None,
    nobody: Ints,
    index: int,
    previous: int,
    position: float,
) -> None:
    """Iterate once from a node. `previous` is the screen of the iteration before.

    `nobody` is an empty choice of entities, for `solve`.
    """
    node = table.nodes[index]
    centres = table.centres[index]
    members = scratch.everyone
    screen = NONE
    horizon = math.inf
    lazy = not problem.layout.moving
    if screens is not None:
        lazy = NO
        successor = screens.info[previous].successor if previous >= 0 else -1
        for candidate in (node.screen, successor, previous, -1):
            screen = candidate
            if headroom(screens, screen, centres, position, problem.drift) > 0.0:
                break
        # Where screens run out before any entity moves, a plain pass reaches further.
        if screen < 0 and not node.expired:
            if common is not None:
                shift_targets(problem, scratch, common, members, centres, lazy)
            assign(problem, members, centres, position, scratch, YES)
            screen = make_screen(problem, screens, scratch, common, centres, position)
        horizon = headroom(screens, screen, centres, position, problem.drift)
        if horizon > 0.0:
            members = screens.members[screen, : screens.info[screen].n_members]
        else:
            screen = -1
            horizon = math.inf
        if previous >= 0 and screen != previous:
            screens.info[previous].successor = screen

    listed = members
    if common is not None:
        if lazy:
            assign(problem, members, centres, position, scratch, YES)
            copy_labels(scratch.labels, members, common.held)
        listed = common.shifted[: shift_targets(problem, scratch, common, members, centres, lazy)]
    held = assign(problem, listed, centres, position, scratch, NO)[0]
    if common is not None:  # noqa: SIM102
        if lazy:
            copy_labels(scratch.labels, listed, common.held)
            copy_labels(common.held, members, scratch.labels)
    for attempt in range(2 if problem.layout.n_periods else 1):
        if group_time is not None:  # noqa: SIM102  (the branch is dropped only if it stands alone)
            if attempt:
                nowhere = scratch.losses[:0]
                moves_hold = move_entities(problem, scratch, group_time, centres, position, nowhere)
                held = min(held, moves_hold)
        clear(scratch.totals)
        if screens is not None:  # noqa: SIM102
            if screen >= 0:
                start_totals(scratch.totals, screens, screen)
        accumulate(problem, common, members, scratch.labels, scratch.totals)
        node.following = _node_of(problem, table, scratch, common, group_time, nobody)
        if node.following != index:
            break
    node.expired = horizon < held
    if position < -_NEAR:
        horizon = min(horizon, -_TRUSTED_SHARE * position)
    node.screen = screen
    node.since = position
    node.until = position + min(horizon, held)


@inlined
def follow(
    problem: Problem,
    table: Table,
    screens: Screens | None,
    scratch: Scratch,
    common: CommonRoom | None,
    group_time: GroupTimeRoom | None,
    initial_centres: Ints,
    outcomes: Records,
    start: int,
    position: float,
    work_limit: int,
) -> bool:
    """Run one start at `position`, into ``outcomes[start]``.

    `initial_centres` is (starts, G, most entities), padded with -1. Returns False if the work
    limit came first. The table keeps what was done, so that a second call takes up the rest.
    """
    outcome = outcomes[start]
    chosen = initial_centres[start]
    index = outcome.root
    previous = -1
    until = math.inf
    steps = 0
    while True:
        if scratch.counters[N_NODES] + 2 > len(table.nodes):
            scratch.counters[N_NODES] = 0
            for slot in range(len(table.slots)):
                table.slots[slot] = -1
            for other in range(len(outcomes)):
                outcomes[other].root = -1
        if outcome.root < 0:
            clear(scratch.totals)
            for group in range(len(chosen)):
                for rank in range(chosen.shape[1]):
                    scratch.labels[rank] = group if chosen[group, rank] >= 0 else -1
                accumulate(problem, common, chosen[group], scratch.labels, scratch.totals)
            index = outcome.root = _node_of(problem, table, scratch, common, group_time, chosen)
            previous = -1
            until = math.inf
            steps = 0
        node = table.nodes[index]
        if not node.since <= position <= node.until:
            if scratch.counters[WORK] >= work_limit:
                return False
            _step(
                problem,
                table,
                screens,
                scratch,
                common,
                group_time,
                chosen[:0],
                index,
                previous,
                position,
            )
        until = min(until, node.until)
        previous = node.screen
        steps += 1
        if node.following in (index, _EMPTIED) or steps == table.most_steps:
            break
        index = node.following

    scratch.counters[WORK] += _WORK_PER_LOOKUP * steps
    outcome.until = until
    outcome.name = 0
    if node.following == index and node.identified:
        if node.measured > max(_NEAR, _TRUSTED_RATIO * abs(position)):
            centres = table.centres[index]
            _, a, b, c = assign(problem, scratch.everyone, centres, position, scratch, YES)
            node.loss[0] = a - position * (2 * b - position * c)
            node.loss[1] = b - position * c
            node.loss[2] = c
            node.measured = abs(position)
        outcome.name = node.name
        for order in range(3):
            outcome.loss[order] = node.loss[order]
    return True
