"""The assignment step: each entity's best group, and how far along the line it stays best.

Notes
-----
Entity i takes the group g with the least ``‖r_i − R_i θ_g‖²``. On a line, both r_i and θ_g are
linear in the position. So is the residual, and at u beyond the position the loss is
``a + 2bu + cu²``, with ``a = ‖residual‖²``, ``b = residual'rate`` and ``c = ‖rate‖²``. A label
holds until the first root of the difference between a rival's quadratic and its own.
"""

import math

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.jit import inlined, inner_kernel, lean_kernel
from groupedpanel.core.search.problem import TIE, Problem
from groupedpanel.core.search.workspace import WORK, Scratch

# In the count of work, a call's fixed cost equals that of this many entities. The count stands in
# for time, so that a test's budget gives the same result on every machine.
_ENTITIES_PER_CALL = 24


@inner_kernel
def first_root(a: float, b: float, c: float) -> float:
    """The first u ≥ 0 beyond which a + 2bu + cu² is negative, given that a ≥ 0."""
    discriminant = b * b - a * c
    # Each form adds numbers of one sign, so neither cancels.
    stable_sum = abs(b) + math.sqrt(max(discriminant, 0.0))
    root = (a if b <= 0.0 else stable_sum) / (stable_sum if b <= 0.0 else -c)
    return root if (discriminant > 0.0) & ((b <= 0.0) | (c < 0.0)) else math.inf


@inlined
def _block_losses(
    problem: Problem, members: Ints, centres: Floats, position: float, scratch: Scratch
) -> None:
    """Fill `scratch.losses` for one block of entities. Every inner loop runs over the block."""
    layout = problem.layout
    terms = problem.terms
    block = scratch.block
    count = len(members)
    first_target = layout.n_factors
    for column in range(len(block)):
        lane = block[column]
        for j in range(count):
            lane[j] = problem.records[np.uint64(members[j]), column]
    for row in range(first_target, first_target + layout.moving * layout.n_rows):
        target = block[row]
        direction = block[row + layout.n_rows]
        for j in range(count):
            target[j] += position * direction[j]

    for group in range(centres.shape[1]):
        a, b, c = scratch.losses[0, group], scratch.losses[1, group], scratch.losses[2, group]
        for j in range(count):
            a[j] = 0.0
        for j in range(count * layout.moving):
            b[j] = c[j] = 0.0
        row = -1
        turn = 0
        residual = rate = a
        for term in range(len(terms)):
            if terms[term, 0] != row:
                row = terms[term, 0]
                residual = block[first_target + row]
                rate = block[first_target + row + layout.moving * layout.n_rows]
            factor = block[terms[term, 2]]
            speed = centres[1, group, terms[term, 1]]
            value = centres[0, group, terms[term, 1]] + position * speed
            if term + 1 < len(terms) and terms[term + 1, 0] == row:
                # Two pairs of lanes take turns, since a loop vectorises only without overlap.
                turn = 2 - turn
                next_residual = scratch.lanes[turn]
                next_rate = scratch.lanes[turn + 1]
                for j in range(count):
                    next_residual[j] = residual[j] - factor[j] * value
                for j in range(count * layout.moving):
                    next_rate[j] = rate[j] - factor[j] * speed
                residual = next_residual
                rate = next_rate
                continue
            # A slight handicap on the higher labels sends ties to the lowest.
            weight = 1.0 + TIE * group
            if layout.levelled and row == layout.n_rows - 1:
                weight = -weight
            if layout.moving:
                for j in range(count):
                    last_residual = residual[j] - factor[j] * value
                    last_rate = rate[j] - factor[j] * speed
                    a[j] += weight * last_residual * last_residual
                    b[j] += weight * last_residual * last_rate
                    c[j] += weight * last_rate * last_rate
            else:
                for j in range(count):
                    a[j] += weight * (residual[j] - factor[j] * value) ** 2


@inlined
def _block_horizon(losses: Floats, labels: Ints, lanes: Floats) -> float:
    """How far beyond the position every entity of the block keeps its label."""
    own_a, own_b, own_c, nearest = lanes[0], lanes[1], lanes[2], lanes[3]
    for j in range(len(labels)):
        own_a[j], own_b[j] = losses[0, labels[j], j], losses[1, labels[j], j]
        own_c[j] = losses[2, labels[j], j]
        nearest[j] = math.inf
    for group in range(losses.shape[1]):
        a, b, c = losses[0, group], losses[1, group], losses[2, group]
        for j in range(len(labels)):
            root = first_root(a[j] - own_a[j], b[j] - own_b[j], c[j] - own_c[j])
            nearest[j] = min(nearest[j], root)
    horizon = math.inf
    for j in range(len(labels)):
        horizon = min(horizon, nearest[j])
    return horizon


@lean_kernel
def assign(
    problem: Problem,
    members: Ints,
    centres: Floats,
    position: float,
    scratch: Scratch,
    measure: bool,
) -> tuple[float, float, float, float]:
    """Label `members` at `position`, into `scratch.labels`. The last block's losses stay there.

    Parameters
    ----------
    centres : (2, G, D) at t = 0, and their rates
    measure : skip the horizon, and instead fill `scratch.slack` and add up the loss

    Returns
    -------
    How far beyond `position` the labels hold, and a, b, c of the total loss.
    """
    n_groups = centres.shape[1]
    lanes = scratch.lanes.shape[1]
    best = scratch.lanes[4]
    second = scratch.lanes[5]
    horizon = math.inf
    a = b = c = 0.0
    for first in range(0, len(members), lanes):
        part = members[first : first + lanes]
        count = len(part)
        labels = scratch.labels[first : first + len(part)]
        _block_losses(problem, part, centres, position, scratch)
        for j in range(count):
            best[j] = math.inf
            second[j] = math.inf
            labels[j] = 0
        for group in range(n_groups):
            loss = scratch.losses[0, group]
            for j in range(count):
                rival = loss[j]
                leader = best[j]
                labels[j] += (group - labels[j]) * (rival < leader)
                best[j], second[j] = min(leader, rival), min(second[j], max(leader, rival))
        if measure:
            slack = scratch.slack[first:]
            for j in range(count):
                slack[j] = math.sqrt(abs(second[j])) - math.sqrt(abs(best[j]))
            for j in range(count):
                slack[j] /= 2 * problem.reach[np.uint64(part[j])]
                a += best[j] * (1.0 - TIE * labels[j])
            for j in range(count if problem.layout.moving else 0):
                b += scratch.losses[1, labels[j], j] * (1.0 - TIE * labels[j])
                c += scratch.losses[2, labels[j], j] * (1.0 - TIE * labels[j])
        elif problem.layout.moving:
            horizon = min(horizon, _block_horizon(scratch.losses, labels, scratch.lanes))
    per_entity = n_groups * (len(problem.terms) + problem.layout.n_rows + 3) // 2
    per_entity += problem.sums.shape[1]
    scratch.counters[WORK] += (len(members) + _ENTITIES_PER_CALL) * per_entity
    return horizon, a, b, c
