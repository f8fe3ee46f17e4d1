"""Means by entity or period, and k-means with about as many clusters as points.

The kernels take a batch of B problems, one per bootstrap draw. Points are (B, P, N).
The loss is the mean squared distance from a point to its cluster's centre.

References
----------
Lloyd (1982) for `lloyd`; Hartigan and Wong (1979) for the single moves of `polish`.
"""

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.cluster.ward import TIE, nearest
from groupedpanel.core.jit import kernel, lean_kernel

# Every sweep lowers the loss, so this only bounds the time spent on the last slivers of it.
_MOST_SWEEPS = 100


@kernel
def noisy_means(values: Floats, codes: Ints, counts: Ints) -> tuple[Floats, Floats]:
    """Return the (B, N) means of (B, n) values by code, and their (B,) mean sampling variance.

    That is the pooled variance within codes, times the mean of one over the counts.
    """
    means = np.zeros((len(values), len(counts)))
    noise = np.zeros(len(values))
    mean_inverse = 0.0
    for code in range(len(counts)):
        mean_inverse += 1 / (counts[code] * len(counts))
    for batch in range(len(values)):
        for row in range(len(codes)):
            means[batch, np.uintp(codes[row])] += values[batch, row]
        for code in range(len(counts)):
            means[batch, code] /= counts[code]
        total = 0.0
        for row in range(len(codes)):
            deviation = values[batch, row] - means[batch, np.uintp(codes[row])]
            total += deviation * deviation
        noise[batch] = total / len(codes) * mean_inverse
    return means, noise


@lean_kernel
def _recentre(points: Floats, labels: Ints, centres: Floats, sizes: Floats) -> float:
    """Move the centres to their clusters' means, and return the mean squared distance to them."""
    for label in range(len(sizes)):
        sizes[label] = 0.0
    for point in range(len(labels)):
        sizes[labels[point]] += 1.0
    loss = 0.0
    for axis in range(len(points)):
        for label in range(len(sizes)):
            if sizes[label] > 0:
                centres[axis, label] = 0.0
        for point in range(len(labels)):
            centres[axis, labels[point]] += points[axis, point]
        for label in range(len(sizes)):
            centres[axis, label] /= max(sizes[label], 1.0)
        for point in range(len(labels)):
            deviation = points[axis, point] - centres[axis, labels[point]]
            loss += deviation * deviation
    return loss / len(labels)


@kernel
def polish(points: Floats, labels: Ints, n_groups: int) -> Floats:
    """Move single points in the (B, N) `labels` while that lowers the loss; return the losses.

    A point at the squared distance d from the centre of its own cluster of n lowers the sum of
    squares by ``d n / (n - 1)`` if it leaves. It raises that of another by ``d' n' / (n' + 1)``.
    """
    n_sets, n_axes, n_points = points.shape
    losses = np.empty(n_sets)
    centres = np.zeros((n_axes, n_groups))
    sizes = np.empty(n_groups)
    inverse_sizes = np.empty(n_groups)
    costs = np.empty(n_groups)
    bits = costs.view(np.int64)
    for batch in range(n_sets):
        own_points = points[batch]
        own = labels[batch]
        _recentre(own_points, own, centres, sizes)
        for label in range(n_groups):
            inverse_sizes[label] = 1 / sizes[label]
        unmoved = 0
        for visit in range(_MOST_SWEEPS * n_points):
            if unmoved == n_points:
                break
            point = visit % n_points
            unmoved += 1
            old = own[point]
            if sizes[old] == 1:
                continue
            own_distance = 0.0
            for axis in range(n_axes):
                own_distance += (own_points[axis, point] - centres[axis, old]) ** 2
            new = nearest(
                own_points, point, 1.0, centres, inverse_sizes, n_groups, old, costs, bits
            )
            if costs[new] * (1 + TIE) >= own_distance / (1 - inverse_sizes[old]):
                continue
            own[point] = new
            unmoved = 0
            sizes[old] -= 1
            sizes[new] += 1
            inverse_sizes[old] = 1 / sizes[old]
            inverse_sizes[new] = 1 / sizes[new]
            for axis in range(n_axes):
                value = own_points[axis, point]
                centres[axis, old] -= (value - centres[axis, old]) * inverse_sizes[old]
                centres[axis, new] += (value - centres[axis, new]) * inverse_sizes[new]
        losses[batch] = _recentre(own_points, own, centres, sizes)
    return losses


@kernel
def lloyd(points: Floats, orders: Ints, n_groups: int) -> tuple[Ints, Floats]:
    """Run k-means from the first distinct points in the (B, N) `orders`: labels and losses."""
    n_sets, n_axes, n_points = points.shape
    labels = np.zeros((n_sets, n_points), np.int64)
    losses = np.empty(n_sets)
    centres = np.zeros((n_axes, n_groups))
    sizes = np.empty(n_groups)
    zeros = np.zeros(n_groups)
    costs = np.empty(n_groups)
    bits = costs.view(np.int64)
    for batch in range(n_sets):
        own_points = points[batch]
        own = labels[batch]
        count = 0
        for point in orders[batch]:
            if count == n_groups:
                break
            if count > 0:
                closest = nearest(own_points, point, 1.0, centres, zeros, count, -1, costs, bits)
                if costs[closest] == 0:
                    continue
            for axis in range(n_axes):
                centres[axis, count] = own_points[axis, point]
            count += 1
        for sweep in range(_MOST_SWEEPS):
            moved = sweep == 0
            for point in range(n_points):
                new = nearest(own_points, point, 1.0, centres, zeros, count, -1, costs, bits)
                moved |= new != own[point]
                own[point] = new
            if not moved:
                break
            losses[batch] = _recentre(own_points, own, centres, sizes)
    return labels, losses
