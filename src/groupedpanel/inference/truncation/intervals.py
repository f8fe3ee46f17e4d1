"""Sets on a line, as (k, 2) arrays of sorted, disjoint intervals."""

import numpy as np

from groupedpanel.arrays import Floats

EMPTY: Floats = np.empty((0, 2))


def union(intervals: Floats) -> Floats:
    """Merge intervals in any order that overlap or touch. Empty ones are dropped."""
    intervals = intervals[intervals[:, 1] > intervals[:, 0]]
    if len(intervals) < 2:
        return intervals
    intervals = intervals[np.argsort(intervals[:, 0])]
    reach = np.maximum.accumulate(intervals[:, 1])
    apart = intervals[1:, 0] > reach[:-1]
    return np.column_stack([intervals[np.append(True, apart), 0], reach[np.append(apart, True)]])


def clip(intervals: Floats, low: float, high: float) -> Floats:
    """The part of a set between `low` and `high`."""
    clipped = np.minimum(np.maximum(intervals, low), high)
    return clipped[clipped[:, 1] > clipped[:, 0]]


def complement(intervals: Floats) -> Floats:
    """Everything on the line that is not in the set."""
    between = np.concatenate([[-np.inf], intervals.ravel(), [np.inf]]).reshape(-1, 2)
    return between[between[:, 1] > between[:, 0]]


def subtract(first: Floats, second: Floats) -> Floats:
    """What is in the first set and not in the second."""
    return complement(union(np.concatenate([complement(first), second])))


def intersect(first: Floats, second: Floats) -> Floats:
    """What is in both sets."""
    return subtract(first, complement(second))


def chop(intervals: Floats, width: float) -> Floats:
    """Cut each finite interval into cells that start at `width` and double from its lower end."""
    cells = [EMPTY]
    for low, high in intervals:
        n_cells = max(1, int(np.ceil(np.log2((high - low) / width + 1))))
        edges = np.minimum(low + width * (2.0 ** np.arange(n_cells + 1) - 1), high)
        edges[-1] = high
        cells.append(np.column_stack([edges[:-1], edges[1:]]))
    return clip(np.concatenate(cells), -np.inf, np.inf)


def where_nonnegative(a: Floats, b: Floats, c: Floats) -> Floats:
    """The t at which every one of the quadratics a + 2bt + ct² is at least zero, given a ≥ 0."""
    discriminant = b * b - a * c
    crossing = discriminant > 0
    a, b, c = a[crossing], b[crossing], c[crossing]
    # Both roots come from a sum of two numbers of one sign, so neither cancels.
    pivot = -(b + np.copysign(np.sqrt(discriminant[crossing]), b))
    with np.errstate(divide="ignore", over="ignore"):
        near = a / pivot
        far = np.where(c == 0, np.copysign(np.inf, pivot), pivot / c)
    low = np.minimum(near, far)
    high = np.maximum(near, far)
    # A concave quadratic allows only what lies between its roots, and a convex one all but that.
    convex = c >= 0
    floor = low[~convex].max(initial=-np.inf)
    ceiling = high[~convex].min(initial=np.inf)
    holes = clip(np.column_stack([low[convex], high[convex]]), floor, ceiling)
    return clip(complement(union(holes)), floor, ceiling)
