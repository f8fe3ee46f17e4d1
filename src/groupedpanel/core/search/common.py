"""Common time effects, at the cost of K inner products for each entity. See `CommonTerms`."""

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
    layout, terms, meter = problem.layout, common.terms, common.meter[0]
    size, step, count = layout.n_slopes, 0.0, 0
    for column in range(len(common.last)):
        step += (centres[0, 0, size + column] - common.last[column]) ** 2
        common.last[column] = centres[0, 0, size + column]
    meter.travelled += math.sqrt(step)
    for j in range(len(members)):
        entity = members[j]
        doubt = terms.lengths[entity] * (meter.travelled - common.stamps[entity])
        if lazy and scratch.slack[j] * problem.reach[entity] >= doubt:
            continue
        common.stamps[entity], common.shifted[count] = meter.travelled, entity
        count += 1
        for side in range(1 + layout.moving):
            for row in range(size):
                at = side * size + row
                shift = dot(terms.loadings[entity, row], centres[side, 0, size:])
                problem.records[entity, layout.n_factors + at] = terms.targets[entity, at] - shift
    scratch.counters[WORK] += count * terms.targets.shape[1] * len(common.last) // 2
    return count


@inner_kernel
def copy_labels(labels: Ints, members: Ints, out: Ints) -> None:
    """Put the `labels`, which are in the order of `members`, in those entities' places."""
    for j in range(len(members)):
        out[members[j]] = labels[j]


@inner_kernel
def accumulate_loadings(
    problem: Problem, common: CommonRoom, members: Ints, labels: Ints, totals: Floats
) -> None:
    """Add the members' ``R_i' Z_i`` to the end of their groups' `totals`.

    The sums over all the entities are kept, so that only those who changed group cost anything.
    """
    compile_compactly()
    products, width, meter = common.terms.products, problem.sums.shape[1], common.meter[0]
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
        before, after = common.labels[entity], labels[entity]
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
    layout, cells, totals, matrix = problem.layout, problem.cells, scratch.totals, common.system[0]
    n_sides, size, n_common = len(centres), layout.n_slopes, len(common.last)
    joint, width, first_score = len(matrix), problem.sums.shape[1], N_TAGS + layout.n_grams
    for row in range(joint):
        cross = totals[row // size, width + row % size * n_common :][:n_common]
        for column in range(row, joint):
            other = totals[column // size, width + column % size * n_common :]
            matrix[row, column] = -dot(cross, other)
        for side in range(n_sides):
            matrix[row, joint + side] = totals[row // size, first_score + side * size + row % size]
    for group in range(len(totals)):
        for cell in range(len(cells)):
            row, column = group * size + cells[cell, 0], group * size + cells[cell, 1]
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
            slope, total = common.slopes[side, 0, row], totals[row // size]
            centres[side, row // size, row % size] = slope
            add_multiple(shared, -slope, total[width + row % size * n_common :][:n_common])
            for other_side in range(side, n_sides):
                score = total[first_score + other_side * size + row % size]
                common.loss[side + other_side] -= slope * score
        for group in range(1, len(totals)):
            add_multiple(centres[side, group, size:], 1.0, shared)
    scratch.counters[WORK] += joint * (joint + 4) * (n_common + joint) // 4
    return identified or not common.terms.strict
