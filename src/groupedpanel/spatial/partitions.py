"""Candidate partitions of the entities, by k-medoids on squared dissimilarities.

Notes
-----
Medoids are swapped with other entities until no swap lowers the sum of squared dissimilarities to
the nearest medoid, and the best start wins. The sampling of large panels is this library's own.

References
----------
Cao, Hansen, Kozbur and Villacorta (2022), section 2; Schubert and Rousseeuw (2021).
"""

from functools import partial

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.cluster.medoids import swap_medoids
from groupedpanel.runtime import parallel_map
from groupedpanel.spatial.geometry import Space, in_blocks
from groupedpanel.spatial.options import Options

# The starts compete on a sample of entities, and the winner is improved on a larger one. A pass
# takes time, and the distances take memory, in proportion to the square of these.
SEARCHED = 1000
POLISHED = 4000
# Ctrl-C is heard between calls of the kernel, whose swaps cost more with many medoids.
_STARTS_PER_CALL = 4
_MANY_CLUSTERS = 100
# Losses or distances that differ by less than this share are tied but for rounding.
_TIE = 1e-10


def learn_partitions(space: Space, order: Ints, options: Options) -> list[Ints]:
    """For each number of clusters, (N,) labels that run from the largest cluster to the smallest.

    `order` is a random order of the entities, whose head serves as a sample.
    """
    if list(options.counts) == [len(space)]:
        return [np.argsort(order)]
    sample = order[: POLISHED if options.counts[-1] <= _MANY_CLUSTERS else POLISHED // 2]
    costs = space.between(sample, sample)
    costs /= costs.max() or 1.0
    np.square(costs, out=costs)
    head = np.ascontiguousarray(costs[:SEARCHED, :SEARCHED])
    search = partial(_search, head, options.n_init, options.seed)
    winners = parallel_map(
        search, options.counts, n_jobs=options.n_jobs, progress=options.progress, label="k-medoids"
    )
    winners = [np.array(medoids) for medoids in winners]  # a worker's arrays may be read-only
    for medoids in winners:
        swap_medoids(costs, medoids[None, :])
    return [_label(space, order[np.sort(medoids)]) for medoids in winners]


def _search(costs: Floats, n_init: int, seed: int, count: int) -> Ints:
    """The medoids of the best start. The first of several that tie wins."""
    rng = np.random.default_rng([seed, count])
    starts = np.array([rng.choice(len(costs), count, replace=False) for _ in range(n_init)])
    batches = np.split(starts, range(_STARTS_PER_CALL, n_init, _STARTS_PER_CALL))
    losses = np.concatenate([swap_medoids(costs, batch) for batch in batches])
    return starts[np.argmax(losses <= losses.min() * (1 + _TIE))].copy()


def _label(space: Space, medoids: Ints) -> Ints:
    """Give each entity to its nearest medoid, or to the first of several that tie."""
    nearest = np.empty(len(space), np.int64)
    for block in in_blocks(np.arange(len(space))):
        distances = space.between(block, medoids)
        closest = distances <= distances.min(axis=1, keepdims=True) * (1 + _TIE)
        nearest[block] = closest.argmax(axis=1)
    nearest[medoids] = np.arange(len(medoids))
    return np.argsort(np.argsort(-np.bincount(nearest), kind="stable"))[nearest]
