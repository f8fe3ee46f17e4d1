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
    PathRoom,
    Records,
    Scratch,
    Screens,
    Table,
)

_EMPTIED = -1
# A quadratic that was expanded far out on the line has lost digits near the observed data. Beyond
# this distance it is therefore trusted only three quarters of the way back.
_NEAR = 64.0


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
    paths: PathRoom | None,
    chosen: Ints,
) -> int:
    """Find or add the node of the partition whose sums are in `scratch.totals`. See `solve`."""
    compile_compactly()
    starting = len(chosen) > 0
    name, key = np.uint64(0), np.uint64(starting)
    for total in scratch.totals:
        if total[0] == 0.0:
            return _EMPTIED
        tag = name_group(total)
        name, key = name + tag, _mix(key + tag)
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
    node, centres = table.nodes[index], table.centres[index]
    node.key, node.name, node.measured, node.screen = key, name | np.uint64(1), math.inf, -1
    node.since, node.until, node.expired = math.inf, -math.inf, False
    clear(centres[0])
    clear(centres[1])
    sides = centres[: 1 + problem.layout.moving]
    node.identified = solve(problem, scratch, common, paths, chosen, sides)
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
    paths: PathRoom | None,
    nobody: Ints,
    index: int,
    previous: int,
    position: float,
) -> None:
    """Iterate once from a node. `previous` is the screen of the iteration before.

    `nobody` is an empty choice of entities, for `solve`.
    """
    node, centres = table.nodes[index], table.centres[index]
    members, screen, horizon, lazy = scratch.everyone, NONE, math.inf, not problem.layout.moving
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
            screen, horizon = -1, math.inf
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
        if paths is not None:  # noqa: SIM102  (the branch is dropped only if it stands alone)
            if attempt:
                nowhere = scratch.losses[:0]
                held = min(held, move_entities(problem, scratch, paths, centres, position, nowhere))
        clear(scratch.totals)
        if screens is not None:  # noqa: SIM102
            if screen >= 0:
                start_totals(scratch.totals, screens, screen)
        accumulate(problem, common, members, scratch.labels, scratch.totals)
        node.following = _node_of(problem, table, scratch, common, paths, nobody)
        if node.following != index:
            break
    node.expired = horizon < held
    if position < -_NEAR:
        horizon = min(horizon, -0.75 * position)
    node.screen, node.since, node.until = screen, position, position + min(horizon, held)


@inlined
def follow(
    problem: Problem,
    table: Table,
    screens: Screens | None,
    scratch: Scratch,
    common: CommonRoom | None,
    paths: PathRoom | None,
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
    outcome, chosen = outcomes[start], initial_centres[start]
    index, previous, until, steps = outcome.root, -1, math.inf, 0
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
            index = outcome.root = _node_of(problem, table, scratch, common, paths, chosen)
            previous, until, steps = -1, math.inf, 0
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
                paths,
                chosen[:0],
                index,
                previous,
                position,
            )
        until, previous, steps = min(until, node.until), node.screen, steps + 1
        if node.following in (index, _EMPTIED) or steps == table.most_steps:
            break
        index = node.following

    scratch.counters[WORK] += 8 * steps
    outcome.until, outcome.name = until, 0
    if node.following == index and node.identified:
        if node.measured > max(_NEAR, 4 * abs(position)):
            centres = table.centres[index]
            _, a, b, c = assign(problem, scratch.everyone, centres, position, scratch, YES)
            node.loss[0] = a - position * (2 * b - position * c)
            node.loss[1], node.loss[2], node.measured = b - position * c, c, abs(position)
        outcome.name = node.name
        for order in range(3):
            outcome.loss[order] = node.loss[order]
    return True
