"""Single-entity moves (Hartigan's rule) for group-time effects, with the slopes held fixed.

An entity pulls its own group's time effects toward itself, so plain assignment seldom lets it
leave. These moves compare the losses after the two groups' time effects have adjusted.

Notes
-----
Let entity i have the weight w_it. Let e_igt be its residual in group g times the root of that
weight, and W_gt the group's total weight in period t. Joining g raises the loss by
``Σ_t e_igt² W_gt/(W_gt + w_it)``, and leaving its own group lowers it by
``Σ_t e_igt² W_gt/(W_gt − w_it)``. The entity moves if the least rise is below the fall. With equal
weights in a balanced panel this is the rule of Hartigan and Wong (1979). The form by period is this
library's own.

References
----------
Hartigan and Wong (1979). Algorithm AS 136: a k-means clustering algorithm.
"""

import math

from groupedpanel.arrays import Floats
from groupedpanel.core.jit import inner_kernel, lean_kernel
from groupedpanel.core.search.assign import first_root
from groupedpanel.core.search.problem import TIE, Problem
from groupedpanel.core.search.workspace import WORK, GroupTimeRoom, Scratch

# A group's weight in a period counts as nothing below this share of one entity's.
_ALONE = 1e-9


@inner_kernel
def _residuals(
    problem: Problem, entity: int, position: float, side: int, centre: Floats, out: Floats
) -> None:
    """One entity's residuals under `centre` (side 0) or their rates (side 1), by period."""
    layout = problem.layout
    terms = problem.terms
    record = problem.records[entity]
    targets = record[layout.n_factors + side * layout.n_rows :]
    for period in range(layout.n_periods):
        out[period] = targets[period]
        if layout.moving and side == 0:
            out[period] += position * targets[layout.n_rows + period]
    for term in range(len(terms) - layout.levelled * layout.n_periods):
        out[terms[term, 0]] -= record[terms[term, 2]] * centre[terms[term, 1]]
    if layout.levelled:
        mean = total = 0.0
        for period in range(layout.n_periods):
            mean += record[period] * out[period]
            total += record[period] * record[period]
        for period in range(layout.n_periods):
            out[period] -= record[period] * mean / total


@lean_kernel
def move_entities(
    problem: Problem,
    scratch: Scratch,
    group_time: GroupTimeRoom,
    centres: Floats,
    position: float,
    costs: Floats,
) -> float:
    """Offer each entity in turn a move, changing `scratch.labels`.

    `centres` (2, G, D) must belong to those labels. `costs` (3, G, N), unless empty, receives the
    quadratics that were compared. Returns how far beyond `position` every decision holds.
    """
    layout = problem.layout
    labels = scratch.labels
    cost = scratch.losses
    n_groups = centres.shape[1]
    n_periods = layout.n_periods
    n_sides = 1 + layout.moving
    current = group_time.moves[:2]
    residuals = group_time.moves[2:4]
    weights = group_time.moves[4]
    for group in range(n_groups):
        for column in range(centres.shape[2]):
            current[0, group, column] = centres[0, group, column]
            current[0, group, column] += position * centres[1, group, column]
            current[1, group, column] = centres[1, group, column]
            residuals[1, group, column] = weights[group, column] = 0.0
    for entity in range(len(labels)):
        for period in range(n_periods):
            weights[labels[entity], period] += problem.records[entity, period] ** 2

    horizon = math.inf
    for entity in range(len(labels)):
        own = labels[entity]
        root_weights = problem.records[entity]
        best = labels[entity]
        for group in range(n_groups):
            for side in range(n_sides):
                _residuals(
                    problem, entity, position, side, current[side, group], residuals[side, group]
                )
            sign = -1.0 if group == own else 1.0
            # A tie keeps the entity where it is, and otherwise goes to the lowest label.
            handicap = 1.0 if group == own else 1.0 + TIE * (1 + group)
            a = b = c = 0.0
            for period in range(n_periods):
                weight = root_weights[period] ** 2
                before = weights[group, period]
                after = before + sign * weight
                share = handicap * max(before, 0.0) / after if after > _ALONE * weight else 0.0
                a += share * residuals[0, group, period] ** 2
                b += share * residuals[0, group, period] * residuals[1, group, period]
                c += share * residuals[1, group, period] ** 2
            cost[0, group, 0], cost[1, group, 0], cost[2, group, 0] = a, b, c
        for group in range(n_groups):
            if cost[0, group, 0] < cost[0, best, 0]:
                best = group
        for group in range(n_groups):
            for order in range(len(costs)):
                costs[order, group, entity] = cost[order, group, 0]
            a = cost[0, group, 0] - cost[0, best, 0]
            b = cost[1, group, 0] - cost[1, best, 0]
            horizon = min(horizon, first_root(a, b, cost[2, group, 0] - cost[2, best, 0]))
        if best == own:
            continue
        labels[entity] = best
        for group, sign in ((own, -1.0), (best, 1.0)):
            for period in range(n_periods):
                weight = root_weights[period] ** 2
                weights[group, period] += sign * weight
                if weight > 0.0 and weights[group, period] > _ALONE * weight:
                    pull = sign * root_weights[period] / weights[group, period]
                    column = layout.n_slopes + period
                    for side in range(n_sides):
                        current[side, group, column] += pull * residuals[side, group, period]
    scratch.counters[WORK] += 4 * len(labels) * n_groups * (len(problem.terms) + n_periods)
    return horizon
