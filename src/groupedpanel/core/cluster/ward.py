"""Ward's tree by the nearest-neighbour chain, in memory proportional to the number of points.

Points are stored by coordinate, as (P, N), so that the search for a neighbour vectorises. The
public kernels take a batch of B point sets, one per bootstrap draw.

References
----------
Ward (1963).
"""

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.jit import kernel, lean_kernel

# `nearest` keeps a position in the lowest bits of a cost, so there may be no more points than this.
_POSITION = (1 << 20) - 1
# Costs that differ by less than the bits given up for the position count as tied.
TIE = 1e-9


@lean_kernel
def nearest(
    points: Floats,
    point: int,
    inverse_size: float,
    centres: Floats,
    inverse_sizes: Floats,
    count: int,
    skip: int,
    costs: Floats,
    bits: Ints,
) -> int:
    """Return the cheapest of the first `count` centres to merge `point` with, other than `skip`.

    A merge costs the rise in the sum of squares, ``distance² / (1/size + 1/size')``. Every cost
    is left in `costs`, and `bits` is the same memory seen as integers: those sort as non-negative
    floats do, and their minimum vectorises.
    """
    for centre in range(count):
        costs[centre] = 0.0
    for axis in range(len(points)):
        value = points[axis, point]
        for centre in range(count):
            difference = centres[axis, centre] - value
            costs[centre] += difference * difference
    for centre in range(count):
        costs[centre] /= inverse_size + inverse_sizes[centre]
    if skip >= 0:
        costs[skip] = np.inf
    least = np.iinfo(np.int64).max
    for centre in range(count):
        least = min(least, (bits[centre] & ~_POSITION) | centre)
    return least & _POSITION


@kernel
def grow_trees(points: Floats) -> tuple[Ints, Floats]:
    """Build Ward's tree for each of the (B, P, N) point sets.

    A cluster is named after one of its points. The (B, N) `parents` and `heights` say which
    cluster each name was merged into and how much the sum of squares rose. The name that is
    left at the end has infinite height.
    """
    n_sets, n_axes, n_points = points.shape
    parents = np.empty((n_sets, n_points), np.int64)
    heights = np.empty((n_sets, n_points))
    centres = np.empty((n_axes, n_points))
    inverse_sizes = np.empty(n_points)
    costs = np.empty(n_points)
    bits = costs.view(np.int64)
    names = np.empty(n_points, np.int64)
    slots = np.empty(n_points, np.int64)
    chain = np.empty(n_points, np.int64)
    for batch in range(n_sets):
        for point in range(n_points):
            names[point] = slots[point] = parents[batch, point] = point
            inverse_sizes[point] = 1.0
            heights[batch, point] = np.inf
            for axis in range(n_axes):
                centres[axis, point] = points[batch, axis, point]
        count = n_points
        length = 0
        while count > 1:
            if length == 0:
                chain[0] = names[0]
                length = 1
            tip = slots[chain[length - 1]]
            best = nearest(
                centres, tip, inverse_sizes[tip], centres, inverse_sizes, count, tip, costs, bits
            )
            previous = slots[chain[length - 2]] if length > 1 else tip
            if costs[previous] > costs[best] * (1 + TIE):
                chain[length] = names[best]
                length += 1
                continue
            # The larger cluster keeps its name, so that paths to the root stay short.
            tip_is_larger = inverse_sizes[tip] < inverse_sizes[previous]
            kept = tip if tip_is_larger else previous
            gone = previous if tip_is_larger else tip
            parents[batch, names[gone]] = names[kept]
            heights[batch, names[gone]] = costs[previous]
            share = inverse_sizes[kept] / (inverse_sizes[kept] + inverse_sizes[gone])
            inverse_sizes[kept] = share * inverse_sizes[gone]
            count -= 1
            length -= 2
            for axis in range(n_axes):
                centres[axis, kept] += share * (centres[axis, gone] - centres[axis, kept])
                centres[axis, gone] = centres[axis, count]
            inverse_sizes[gone] = inverse_sizes[count]
            names[gone] = names[count]
            slots[names[gone]] = gone
    return parents, heights


@kernel
def cut_trees(parents: Ints, roots: Ints) -> Ints:
    """Label the (B, N) points by the first of the (B, K) `roots` on their path up the tree."""
    n_sets, n_points = parents.shape
    labels = np.empty((n_sets, n_points), np.int64)
    for batch in range(n_sets):
        for point in range(n_points):
            labels[batch, point] = -1
        for label in range(roots.shape[1]):
            labels[batch, roots[batch, label]] = label
        for point in range(n_points):
            ancestor = point
            while labels[batch, ancestor] < 0:
                ancestor = parents[batch, ancestor]
            labels[batch, point] = labels[batch, ancestor]
    return labels
