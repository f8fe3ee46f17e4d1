"""The steps of a search on many entities, most of which are far from any boundary.

An entity's slack is how far the centres can move before it might change group. It is assigned
again only once they have travelled that far, and the sums by group change only by the entities that
moved.

Notes
-----
This is the bound of Hamerly (2010). Its extension to any quadratic loss, through `Problem.reach`,
is this library's own. It saves time, and changes no label.

References
----------
Hamerly (2010). Making k-means even faster.
"""

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.jit import lean_kernel
from groupedpanel.core.search.centres import accumulate, solve
from groupedpanel.core.search.problem import Problem
from groupedpanel.core.search.workspace import Scratch


@lean_kernel
def list_due(deadlines: Floats, travelled: float, members: Ints) -> int:
    """List in `members` the entities whose slack is used up, and count them."""
    count = 0
    for entity in range(len(deadlines)):
        members[np.uint64(count)] = entity
        count += deadlines[entity] <= travelled
    return count


@lean_kernel
def record_moves(
    problem: Problem,
    scratch: Scratch,
    members: Ints,
    travelled: float,
    labels: Ints,
    deadlines: Floats,
) -> int:
    """Take over the members' new labels and slack from `scratch`, and count those who moved.

    Each mover goes from one row of `scratch.totals` to another. A label of -1 stands for no group.
    """
    n_moved = 0
    for j in range(len(members)):
        entity = np.uint64(members[j])
        deadlines[entity] = travelled + scratch.slack[j]
        before = labels[entity]
        after = scratch.labels[j]
        if before != after:
            n_moved += 1
            labels[entity] = after
            own = problem.sums[entity]
            joined = scratch.totals[after]
            for column in range(len(own)):
                joined[column] += own[column]
            if before >= 0:
                left = scratch.totals[before]
                for column in range(len(own)):
                    left[column] -= own[column]
    return n_moved


@lean_kernel
def add_members(problem: Problem, scratch: Scratch, members: Ints, labels: Ints) -> None:
    """Add the members to `scratch.totals`, each under its label."""
    accumulate(problem, None, members, labels, scratch.totals)


@lean_kernel
def update_centres(problem: Problem, scratch: Scratch, chosen: Ints, centres: Floats) -> bool:
    """`solve`, for a model without time effects."""
    return solve(problem, scratch, None, None, chosen, centres)
