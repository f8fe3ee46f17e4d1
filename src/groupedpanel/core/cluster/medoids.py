"""k-medoids by swaps.

One pass over the entities prices the swap of a candidate with every medoid at once, and a swap
that helps is made straight away, as in Schubert and Rousseeuw's FasterPAM.

References
----------
Schubert and Rousseeuw (2021).
"""

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.jit import kernel, lean_kernel

# A swap must gain this share of the loss, so that rounding cannot make ties cycle.
_GAIN = 1e-11


@lean_kernel
def _assign(costs: Floats, medoids: Ints, labels: Ints, best: Floats, second: Floats) -> float:
    """Find each entity's nearest medoid, its cost and the next lowest cost. Return the loss."""
    for entity in range(len(best)):
        best[entity] = np.inf
        second[entity] = np.inf
    for slot in range(len(medoids)):
        row = costs[medoids[slot]]
        for entity in range(len(best)):
            cost = row[entity]
            lowest = best[entity]
            second[entity] = min(second[entity], max(cost, lowest))
            labels[entity] = slot if cost < lowest else labels[entity]
            best[entity] = min(cost, lowest)
    loss = 0.0
    for entity in range(len(best)):
        loss += best[entity]
    return loss


@kernel
def swap_medoids(costs: Floats, starts: Ints) -> Floats:
    """Improve every start in place until no single swap lowers its loss.

    Parameters
    ----------
    costs : (N, N) symmetric, the squared dissimilarities
    starts : (S, k) positions of the medoids, with k of at least two

    Returns
    -------
    (S,) the sum over entities of the cost to the nearest medoid
    """
    size = costs.shape[0]
    losses = np.empty(starts.shape[0])
    labels = np.zeros(size, np.int64)  # in bounds even where no cost is finite
    best = np.empty(size)
    second = np.empty(size)
    removal = np.empty(starts.shape[1])
    for start in range(starts.shape[0]):
        medoids = starts[start]
        loss = _assign(costs, medoids, labels, best, second)
        candidate = 0
        unchanged = 0
        while unchanged < size:
            row = costs[candidate]
            gain = 0.0
            for slot in range(len(removal)):
                removal[slot] = 0.0
            for entity in range(size):
                kept = min(row[entity], best[entity])
                gain += best[entity] - kept
                removal[labels[entity]] += min(row[entity], second[entity]) - kept
            cheapest = 0
            for slot in range(1, len(removal)):
                if removal[slot] < removal[cheapest]:
                    cheapest = slot
            unchanged += 1
            if gain - removal[cheapest] > _GAIN * loss:
                medoids[cheapest] = candidate
                loss = _assign(costs, medoids, labels, best, second)
                unchanged = 1
            candidate = candidate + 1 if candidate + 1 < size else 0
        losses[start] = loss
    return losses
