"""Group-time effects, eliminated from each group's normal equations.

Their own equations are diagonal, unless an entity effect is swept out of an unbalanced panel. Then
a short panel factorises them, and a long one iterates. Each connected set of periods leaves one
level free, and its last period is set to zero.

Notes
-----
With D a group's time dummies after the sweep of entity effects, the slopes solve
``X'X − X'D(D'D)⁻D'X`` against ``X'y − X'D(D'D)⁻D'y``, by the Frisch–Waugh–Lovell theorem. The time
effects are then ``(D'D)⁻D'(y − Xβ)``. The model is that of Bonhomme and Manresa (2015).

References
----------
Bonhomme and Manresa (2015). Grouped patterns of heterogeneity in panel data.
"""

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.jit import NO, compile_compactly, inlined, inner_kernel
from groupedpanel.core.search.algebra import add_multiple, dot, eliminate
from groupedpanel.core.search.problem import N_TAGS, Problem
from groupedpanel.core.search.workspace import WORK, GroupTimeRoom, Scratch

# Conjugate gradients stop when the squared residual has fallen to this share.
_CONVERGED = 1e-28
# Rounding delays convergence, so the limit is a multiple of the steps in exact arithmetic.
_STEPS_PER_RANK = 4
# These keep the limit generous for a group with very few members.
_EXTRA_STEPS = 20


@inlined
def _level(problem: Problem, group_time: GroupTimeRoom, entity: int) -> Floats:
    """An entity's last row, from its first period to its last."""
    start = problem.layout.n_factors - problem.layout.n_periods
    first = start + group_time.spans[entity, 0]
    stop = start + group_time.spans[entity, 1]
    return problem.records[entity, first:stop]


@inner_kernel
def _factorise(
    problem: Problem, group_time: GroupTimeRoom, members: Ints, series: Floats, solutions: Floats
) -> int:
    """Solve a group's time equations by elimination. Returns the work done."""
    matrix = group_time.system[0]
    n_periods = problem.layout.n_periods
    for row in range(n_periods):
        for column in range(row, n_periods):
            matrix[row, column] = 0.0
        matrix[row, row] = group_time.scales[0, row] = series[row]
        for side in range(len(solutions)):
            matrix[row, n_periods + side] = series[(1 + side) * n_periods + row]
    for entity in members:
        level = _level(problem, group_time, entity)
        first = group_time.spans[entity, 0]
        for row in range(len(level)):
            products = matrix[first + row, first:]
            for column in range(row, len(level)):
                products[column] -= level[row] * level[column]
    eliminate(group_time.system, group_time.scales, n_periods, solutions, NO)
    return n_periods * n_periods * (n_periods + len(members)) // 8


@inner_kernel
def _root(parents: Ints, period: int) -> int:
    """The last period of the connected set that holds `period`, by union–find."""
    while parents[period] != period:
        parents[period] = parents[parents[period]]
        period = parents[period]
    return period


@inner_kernel
def _connect(problem: Problem, group_time: GroupTimeRoom, members: Ints) -> None:
    """Join the periods that share a member. The last of each set is left as its own parent."""
    compile_compactly()
    parents = group_time.parents
    for period in range(len(parents)):
        parents[period] = period
    for entity in members:
        joined = _root(parents, group_time.spans[entity, 0])
        for period in range(group_time.spans[entity, 0], group_time.spans[entity, 1]):
            if problem.records[entity, period] > 0.0:
                other = _root(parents, period)
                parents[min(joined, other)] = max(joined, other)
                joined = max(joined, other)


@inner_kernel
def _iterate(
    problem: Problem,
    group_time: GroupTimeRoom,
    members: Ints,
    weights: Floats,
    right: Floats,
    solution: Floats,
) -> int:
    """Solve a group's time equations by conjugate gradients. Returns the number of steps."""
    inverse = group_time.lanes[0]
    residual = group_time.lanes[1]
    direction = group_time.lanes[2]
    image = group_time.lanes[3]
    n_periods = len(solution)
    square = 0.0
    for period in range(n_periods):
        inverse[period] = 0.0 if group_time.parents[period] == period else 1.0 / weights[period]
        solution[period] = 0.0
        residual[period] = right[period]
        direction[period] = inverse[period] * residual[period]
        square += direction[period] * residual[period]
    # The matrix differs from its diagonal by one rank for each member, which bounds the steps in
    # exact arithmetic.
    most_steps = _STEPS_PER_RANK * min(len(members), n_periods) + _EXTRA_STEPS
    enough = _CONVERGED * square
    steps = 0
    while square > enough and steps < most_steps:
        for period in range(n_periods):
            image[period] = weights[period] * direction[period]
        for entity in members:
            level = _level(problem, group_time, entity)
            first = group_time.spans[entity, 0]
            add_multiple(image[first:], -dot(level, direction[first:]), level)
        length = square / dot(direction, image)
        add_multiple(solution, length, direction)
        add_multiple(residual, -length, image)
        previous = square
        square = 0.0
        steps += 1
        for period in range(n_periods):
            square += inverse[period] * residual[period] ** 2
        for period in range(n_periods):
            direction[period] *= square / previous
            direction[period] += inverse[period] * residual[period]
    return steps


@inner_kernel
def _list_members(scratch: Scratch, group_time: GroupTimeRoom, chosen: Ints, group: int) -> int:
    """List and count a group's entities: those `chosen` for a start, or those with its label."""
    compile_compactly()
    count = 0
    for entity in chosen[group] if len(chosen) else scratch.everyone:
        if entity >= 0 and (len(chosen) > 0 or scratch.labels[entity] == group):
            group_time.members[count] = entity
            count += 1
    return count


@inner_kernel
def sweep_time_effects(
    problem: Problem, scratch: Scratch, group_time: GroupTimeRoom, chosen: Ints
) -> None:
    """Regress each regressor and side on a group's time dummies, and update `scratch.system`."""
    compile_compactly()
    layout = problem.layout
    n_periods = problem.layout.n_periods
    size = problem.layout.n_slopes
    n_sides = 1 + layout.moving
    for group in range(len(scratch.totals)):
        series = scratch.totals[group, N_TAGS + layout.n_grams + n_sides * size :]
        solutions = group_time.solutions[group]
        work = len(series) * (size + 2)
        members = group_time.members[: _list_members(scratch, group_time, chosen, group)]
        if not layout.levelled:
            for side in range(len(solutions)):
                right = series[(1 + side) * n_periods :]
                solution = solutions[side, 0]
                for period in range(n_periods):
                    solution[period] = right[period] / series[period] if series[period] else 0.0
        elif group_time.system.size:
            work += _factorise(problem, group_time, members, series, solutions)
        else:
            _connect(problem, group_time, members)
            for side in range(len(solutions)):
                right = series[(1 + side) * n_periods :]
                steps = _iterate(problem, group_time, members, series, right, solutions[side, 0])
                work += (1 + steps) * (4 + len(members)) * n_periods
        for row in range(size):
            for column in range(row, size + n_sides):
                explained = dot(solutions[column, 0], series[(1 + row) * n_periods :])
                scratch.system[group, row, column] -= explained
        scratch.counters[WORK] += work


@inner_kernel
def recover_time_effects(group_time: GroupTimeRoom, size: int, centres: Floats) -> None:
    """Add the time effects to `centres` (S, G, K + T), which hold the `size` slopes and zeros."""
    compile_compactly()
    for side in range(len(centres)):
        for group in range(centres.shape[1]):
            centre = centres[side, group]
            solutions = group_time.solutions[group]
            add_multiple(centre[size:], 1.0, solutions[size + side, 0])
            for slope in range(size):
                add_multiple(centre[size:], -centre[slope], solutions[slope, 0])
