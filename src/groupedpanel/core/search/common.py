"""Common time effects, at the cost of K inner products for each entity. See `CommonTerms`.

Notes
-----
The whitened common terms τ have a Gram matrix of I. With ``C_g = Σ R_i'Z_i`` over a group's
members, the Frisch–Waugh–Lovell theorem leaves for the slopes the equations
``(Σ A_i) β_g − C_g Σ_h C_h'β_h = Σ s_i``, and then ``τ = −Σ_h C_h'β_h``. The outcome is centred on
the pooled fit, so τ has no right-hand side.
"""

import math

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.jit import NO, compile_compactly, inner_kernel
from groupedpanel.core.search.algebra import add_multiple, clear, dot, eliminate
from groupedpanel.core.search.problem import N_TAGS, Problem
from groupedpanel.core.search.workspace import WORK, CommonRoom, Scratch

# Running sums start afresh after this many moves for each entity, before rounding builds up.
_MOVES_PER_ENTITY = 64


@inner_kernel
def shift_targets(
    problem: Problem,
    scratch: Scratch,
    common: CommonRoom,
    members: Ints,
    centres: Floats,
    lazy: bool,
) -> int:
    """Subtract ``Z_i τ`` from the targets in `problem.records`, which belong to one walker.

    If `lazy`, `scratch.slack` must hold the members' slack under their present targets. An
    entity keeps those if τ has not travelled far enough since to change its label. Returns the
    number of the others, which are listed in `common.shifted`.
    """
    compile_compactly()
    layout = problem.layout
    terms = common.terms
    meter = common.meter[0]
    size = layout.n_slopes
    step = 0.0
    count = 0
    for column in range(len(common.last)):
        step += (centres[0, 0, size + column] - common.last[column]) ** 2
        common.last[column] = centres[0, 0, size + column]
    meter.travelled += math.sqrt(step)
    for j in range(len(members)):
        entity = members[j]
        largest_shift = terms.lengths[entity] * (meter.travelled - common.stamps[entity])
        if lazy and scratch.slack[j] * problem.reach[entity] >= largest_shift:
            continue
        common.stamps[entity] = meter.travelled
        common.shifted[count] = entity
        count += 1
        for side in range(1 + layout.moving):
            for row in range(size):
                at = side * size + row
                shift = dot(terms.design[entity, row], centres[side, 0, size:])
                problem.records[entity, layout.n_factors + at] = terms.targets[entity, at] - shift
    scratch.counters[WORK] += count * terms.targets.shape[1] * len(common.last) // 2
    return count


@inner_kernel
def copy_labels(labels: Ints, members: Ints, out: Ints) -> None:
    """Put the `labels`, which are in the order of `members`, in those entities' places."""
    for j in range(len(members)):
        out[members[j]] = labels[j]


@inner_kernel
def accumulate_products(
    problem: Problem, common: CommonRoom, members: Ints, labels: Ints, totals: Floats
) -> None:
    """Add the members' ``R_i' Z_i`` to the end of their groups' `totals`.

    The sums over all the entities are kept, so that only those who changed group cost anything.
    """
    compile_compactly()
    products = common.terms.products
    width = problem.sums.shape[1]
    meter = common.meter[0]
    if len(members) < len(products):
        for j in range(len(members)):
            if labels[j] >= 0:
                add_multiple(totals[labels[j], width:], 1.0, products[members[j]])
        return

    if meter.moves > _MOVES_PER_ENTITY * len(products):
        meter.moves = 0
        for entity in range(len(products)):
            common.labels[entity] = -1
        clear(common.running)
    for entity in range(len(products)):
        before = common.labels[entity]
        after = labels[entity]
        if before != after:
            if before >= 0:
                add_multiple(common.running[before], -1.0, products[entity])
            if after >= 0:
                add_multiple(common.running[after], 1.0, products[entity])
            common.labels[entity] = after
            meter.moves += 1
    for group in range(len(totals)):
        add_multiple(totals[group, width:], 1.0, common.running[group])


@inner_kernel
def couple_groups(problem: Problem, scratch: Scratch, common: CommonRoom, centres: Floats) -> bool:
    """Solve for all the groups' slopes at once with τ eliminated, into `centres` (S, G, K + P).

    The partition's loss goes to `common.loss`: what the slopes leave of the sum of squares.
    Returns False if the partition must be discarded.
    """
    compile_compactly()
    layout = problem.layout
    cells = problem.cells
    totals = scratch.totals
    matrix = common.system[0]
    n_sides = len(centres)
    size = layout.n_slopes
    n_common = len(common.last)
    joint = len(matrix)
    width = problem.sums.shape[1]
    first_score = N_TAGS + layout.n_grams
    for row in range(joint):
        cross = totals[row // size, width + row % size * n_common :][:n_common]
        for column in range(row, joint):
            other = totals[column // size, width + column % size * n_common :]
            matrix[row, column] = -dot(cross, other)
        for side in range(n_sides):
            matrix[row, joint + side] = totals[row // size, first_score + side * size + row % size]
    for group in range(len(totals)):
        for cell in range(len(cells)):
            row = group * size + cells[cell, 0]
            column = group * size + cells[cell, 1]
            gram = totals[group, N_TAGS + cells[cell, 2]]
            matrix[row, column] += gram
            if row == column:
                common.scales[0, row] = gram
    identified = eliminate(common.system, common.scales, joint, common.slopes[:n_sides], NO)

    for order in range(3):
        common.loss[order] = common.terms.squares[order]
    for side in range(n_sides):
        # The outcome is centred on the pooled fit, so τ only offsets the slopes. It arrives as 0.
        shared = centres[side, 0, size:]
        for row in range(joint):
            slope = common.slopes[side, 0, row]
            total = totals[row // size]
            centres[side, row // size, row % size] = slope
            add_multiple(shared, -slope, total[width + row % size * n_common :][:n_common])
            for other_side in range(side, n_sides):
                score = total[first_score + other_side * size + row % size]
                common.loss[side + other_side] -= slope * score
        for group in range(1, len(totals)):
            add_multiple(centres[side, group, size:], 1.0, shared)
    scratch.counters[WORK] += joint * (joint + 4) * (n_common + joint) // 4
    return identified or not common.terms.strict
