"""Group-time effects, eliminated from each group's normal equations.

Their own equations are diagonal, unless an entity effect is swept out of an unbalanced panel. Then
a short panel factorises them, and a long one iterates. Each connected set of periods leaves one
level free, and its last period is set to zero.
"""

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.jit import NO, compile_compactly, inlined, inner_kernel
from groupedpanel.core.search.algebra import add_multiple, dot, eliminate
from groupedpanel.core.search.problem import N_TAGS, Problem
from groupedpanel.core.search.workspace import WORK, PathRoom, Scratch

# Conjugate gradients stop when the squared residual has fallen to this share.
_CONVERGED = 1e-28


@inlined
def _level(problem: Problem, paths: PathRoom, entity: int) -> Floats:
    """An entity's last row, from its first period to its last."""
    start = problem.layout.n_factors - problem.layout.n_periods
    return problem.records[entity, start + paths.spans[entity, 0] : start + paths.spans[entity, 1]]


@inner_kernel
def _factorise(
    problem: Problem, paths: PathRoom, members: Ints, series: Floats, solutions: Floats
) -> int:
    """Solve a group's time equations by elimination. Returns the work done."""
    matrix, n_periods = paths.system[0], problem.layout.n_periods
    for row in range(n_periods):
        for column in range(row, n_periods):
            matrix[row, column] = 0.0
        matrix[row, row] = paths.scales[0, row] = series[row]
        for side in range(len(solutions)):
            matrix[row, n_periods + side] = series[(1 + side) * n_periods + row]
    for entity in members:
        level, first = _level(problem, paths, entity), paths.spans[entity, 0]
        for row in range(len(level)):
            products = matrix[first + row, first:]
            for column in range(row, len(level)):
                products[column] -= level[row] * level[column]
    eliminate(paths.system, paths.scales, n_periods, solutions, NO)
    return n_periods * n_periods * (n_periods + len(members)) // 8


@inner_kernel
def _root(parents: Ints, period: int) -> int:
    while parents[period] != period:
        parents[period] = parents[parents[period]]
        period = parents[period]
    return period


@inner_kernel
def _connect(problem: Problem, paths: PathRoom, members: Ints) -> None:
    """Join the periods that share a member. The last of each set is left as its own parent."""
    compile_compactly()
    parents = paths.parents
    for period in range(len(parents)):
        parents[period] = period
    for entity in members:
        joined = _root(parents, paths.spans[entity, 0])
        for period in range(paths.spans[entity, 0], paths.spans[entity, 1]):
            if problem.records[entity, period] > 0.0:
                other = _root(parents, period)
                parents[min(joined, other)] = max(joined, other)
                joined = max(joined, other)


@inner_kernel
def _iterate(
    problem: Problem,
    paths: PathRoom,
    members: Ints,
    weights: Floats,
    right: Floats,
    solution: Floats,
) -> int:
    """Solve a group's time equations by conjugate gradients. Returns the number of steps."""
    inverse, rest, direction, image = paths.lanes[0], paths.lanes[1], paths.lanes[2], paths.lanes[3]
    n_periods, square = len(solution), 0.0
    for period in range(n_periods):
        inverse[period] = 0.0 if paths.parents[period] == period else 1.0 / weights[period]
        solution[period], rest[period] = 0.0, right[period]
        direction[period] = inverse[period] * rest[period]
        square += direction[period] * rest[period]
    # The matrix differs from its diagonal by one rank for each member, which bounds the steps in
    # exact arithmetic.
    enough, most_steps, steps = _CONVERGED * square, 4 * min(len(members), n_periods) + 20, 0
    while square > enough and steps < most_steps:
        for period in range(n_periods):
            image[period] = weights[period] * direction[period]
        for entity in members:
            level, first = _level(problem, paths, entity), paths.spans[entity, 0]
            add_multiple(image[first:], -dot(level, direction[first:]), level)
        length = square / dot(direction, image)
        add_multiple(solution, length, direction)
        add_multiple(rest, -length, image)
        previous, square, steps = square, 0.0, steps + 1
        for period in range(n_periods):
            square += inverse[period] * rest[period] ** 2
        for period in range(n_periods):
            direction[period] *= square / previous
            direction[period] += inverse[period] * rest[period]
    return steps


@inner_kernel
def _list_members(scratch: Scratch, paths: PathRoom, chosen: Ints, group: int) -> int:
    """List and count a group's entities: those `chosen` for a start, or those with its label."""
    compile_compactly()
    count = 0
    for entity in chosen[group] if len(chosen) else scratch.everyone:
        if entity >= 0 and (len(chosen) > 0 or scratch.labels[entity] == group):
            paths.members[count] = entity
            count += 1
    return count


@inner_kernel
def sweep_paths(problem: Problem, scratch: Scratch, paths: PathRoom, chosen: Ints) -> None:
    """Regress each regressor and side on a group's time dummies, and update `scratch.system`."""
    compile_compactly()
    layout, n_periods, size = problem.layout, problem.layout.n_periods, problem.layout.n_slopes
    n_sides = 1 + layout.moving
    for group in range(len(scratch.totals)):
        series = scratch.totals[group, N_TAGS + layout.n_grams + n_sides * size :]
        solutions, work = paths.solutions[group], len(series) * (size + 2)
        members = paths.members[: _list_members(scratch, paths, chosen, group)]
        if not layout.levelled:
            for side in range(len(solutions)):
                right, solution = series[(1 + side) * n_periods :], solutions[side, 0]
                for period in range(n_periods):
                    solution[period] = right[period] / series[period] if series[period] else 0.0
        elif paths.system.size:
            work += _factorise(problem, paths, members, series, solutions)
        else:
            _connect(problem, paths, members)
            for side in range(len(solutions)):
                right = series[(1 + side) * n_periods :]
                steps = _iterate(problem, paths, members, series, right, solutions[side, 0])
                work += (1 + steps) * (4 + len(members)) * n_periods
        for row in range(size):
            for column in range(row, size + n_sides):
                explained = dot(solutions[column, 0], series[(1 + row) * n_periods :])
                scratch.system[group, row, column] -= explained
        scratch.counters[WORK] += work


@inner_kernel
def recover_paths(paths: PathRoom, size: int, centres: Floats) -> None:
    """Add the time effects to `centres` (S, G, K + T), which hold the `size` slopes and zeros."""
    compile_compactly()
    for side in range(len(centres)):
        for group in range(centres.shape[1]):
            centre, solutions = centres[side, group], paths.solutions[group]
            add_multiple(centre[size:], 1.0, solutions[size + side, 0])
            for slope in range(size):
                add_multiple(centre[size:], -centre[slope], solutions[slope, 0])
