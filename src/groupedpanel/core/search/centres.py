"""The update step: sums over each group, and the centres that they imply.

numba drops a branch on whether an argument is None, so only a model with time effects compiles
the code for them.

Notes
-----
Given the labels, a group's centre solves the normal equations ``(Σ A_i) θ_g = Σ s_i`` over its
members, in the notation of problem.py. Coefficients that the groups share are solved for jointly.
"""

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.jit import inlined, inner_kernel
from groupedpanel.core.search.algebra import clear, eliminate
from groupedpanel.core.search.common import accumulate_products, couple_groups
from groupedpanel.core.search.group_time import recover_time_effects, sweep_time_effects
from groupedpanel.core.search.problem import N_TAGS, Problem
from groupedpanel.core.search.workspace import WORK, CommonRoom, GroupTimeRoom, Scratch

# The fixed cost of a call in the count of work, which matters where there are few slopes.
_WORK_PER_CALL = 200


@inner_kernel
def _add_sums(sums: Floats, members: Ints, labels: Ints, totals: Floats) -> None:
    for j in range(len(members)):
        if labels[j] >= 0:
            own = sums[members[j]]
            total = totals[labels[j]]
            for column in range(len(own)):
                total[column] += own[column]


@inlined
def accumulate(
    problem: Problem, common: CommonRoom | None, members: Ints, labels: Ints, totals: Floats
) -> None:
    """Add each member to the row of `totals` that its label names; skip a negative label."""
    _add_sums(problem.sums, members, labels, totals)
    if common is not None:
        accumulate_products(problem, common, members, labels, totals)


@inlined
def solve(
    problem: Problem,
    scratch: Scratch,
    common: CommonRoom | None,
    group_time: GroupTimeRoom | None,
    chosen: Ints,
    centres: Floats,
) -> bool:
    """Find the `centres` (S, G, D) of the partition whose sums are in `scratch.totals`.

    `chosen` (G, most entities) is empty, unless it holds the entities from which a start takes its
    first centres. Then the common coefficients are set to zero. Returns whether the regressors
    of each group identify its slopes.
    """
    layout = problem.layout
    cells = problem.cells
    system = scratch.system
    scales = scratch.scales
    n_sides = len(centres)
    n_groups = len(scratch.totals)
    size = layout.n_slopes
    for group in range(n_groups + 1):
        matrix = system[group]
        clear(matrix)
        if group < n_groups:
            total = scratch.totals[group]
            for cell in range(len(cells)):
                matrix[cells[cell, 0], cells[cell, 1]] = total[N_TAGS + cells[cell, 2]]
            for score in range(n_sides * size):
                matrix[score % size, size + score // size] = total[N_TAGS + layout.n_grams + score]
        for row in range(size):
            scales[group, row] = matrix[row, row]

    if group_time is not None:
        sweep_time_effects(problem, scratch, group_time, chosen)
    identified = eliminate(system, scales, layout.n_grouped, centres, len(chosen) > 0)
    if group_time is not None:
        recover_time_effects(group_time, size, centres)
    if common is not None:  # noqa: SIM102  (the branch is dropped only if it stands alone)
        if len(chosen) == 0:
            identified &= couple_groups(problem, scratch, common, centres)
    scratch.counters[WORK] += _WORK_PER_CALL + n_groups * size * size * (2 + size // 8)
    return identified
