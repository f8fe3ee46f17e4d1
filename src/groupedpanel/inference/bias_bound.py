"""How far a choice of labels can bias a sum of independent normal errors, on arrays alone.

Entity i adds ``ξ_ig`` to a contrast's error if it has the label g. Only the differences between an
entity's ξ matter, since what it adds under every label has mean zero.

Notes
-----
The bounds are this library's own. docs/methods/bias-aware.md has their formulas: "Any labels" is
`relabelling_bound`, "Labels that follow the loss" is `movable_share`, and "Nearest-centre labels"
is `boundary_bounds`.

References
----------
Stein (1981), for the lemma ``E[z f(z)] = E[f'(z)]`` behind the last bound.
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from groupedpanel.arrays import Floats

# The nodes of the integral, in antithetic pairs. They give it to about 2%.
_N_NODES = 8192
# Rounds of coordinate descent on the multipliers. Any multipliers give a valid bound, so more
# rounds could only tighten it. With two groups one round is exact.
_DESCENT_ROUNDS = 3
# τ, the width in standard deviations of the kernel that counts the entities near a boundary. A
# wider one gives a steadier count and a looser bound. Only simulation supports this value.
_KERNEL_WIDTH = 1.5
# That count is noisy, so it is raised by this factor. Only simulation supports this value too.
_COUNT_MARGIN = 1.5
_NORMAL_PEAK = 1 / np.sqrt(2 * np.pi)
# An entity's standard deviation is rounding error below this share of the largest.
_NEGLIGIBLE_DEVIATION = 1e-12
# The variance of a difference is rounding error below this share of its terms' variances.
_NEGLIGIBLE_VARIANCE = 1e-13


def relabelling_bound(covariances: Floats, information: Floats, shares: Floats) -> float:
    """The most that any labels can add, in expectation, if they keep the groups' information.

    Parameters
    ----------
    covariances : (N, G, G) the covariance of each entity's ξ
    information : (N,) each entity's information h
    shares : (G,) each group's share of the information

    Notes
    -----
    The bound is the Lagrangian dual of the best relabelling, with a multiplier λ for each group's
    total. The maximum over groups scales with an entity's standard deviation. So the sum over
    entities and the expectation are one integral, in which each entity owns nodes in proportion to
    its standard deviation. The nodes are fixed, so no seed enters.
    """
    deviations = np.sqrt(np.einsum("ngg->n", covariances).clip(min=0))
    if not deviations.any():
        return 0.0

    # The groups take the nodes' dimensions in an order that their numbers do not affect.
    groups = np.lexsort([np.einsum("ngg->g", covariances), -shares.round(12)])
    covariances = covariances[:, groups][:, :, groups]
    shares = shares[groups]

    # The entities take the nodes in an order that their names do not affect.
    noisy = np.flatnonzero(deviations > _NEGLIGIBLE_DEVIATION * deviations.max())
    order = noisy[np.argsort(information[noisy] / deviations[noisy], kind="stable")]
    edges = np.cumsum(deviations[order]) / deviations[order].sum()
    n_pairs = _N_NODES // 2
    owners = order[np.searchsorted(edges, (np.arange(n_pairs) + 0.5) / n_pairs)]

    # Each node becomes a draw of its owner's standardised ξ.
    distinct, places = np.unique(owners, return_inverse=True)
    standardised = covariances[distinct] / deviations[distinct, None, None] ** 2
    eigenvalues, axes = np.linalg.eigh(standardised)
    roots = axes * np.sqrt(eigenvalues.clip(min=0))[:, None] @ axes.transpose(0, 2, 1)
    draws = np.einsum("mgh,mh->gm", roots[places], _normal_nodes(len(shares)))
    draws = np.concatenate([draws, -draws], axis=1)
    node_information = np.tile(np.maximum(information[owners] / deviations[owners], 1e-300), 2)
    return float(deviations[noisy].sum() * _minimise_dual(draws, node_information, shares))


@cache
def _normal_nodes(dimension: int) -> Floats:
    """Quasi-random standard normal points, from multiples of the square roots of primes."""
    primes = [n for n in range(2, 20 * dimension) if all(n % k for k in range(2, int(n**0.5) + 1))]
    uniform = np.outer(np.arange(1, _N_NODES // 2 + 1), np.sqrt(primes[:dimension])) % 1
    return np.asarray(special.ndtri(uniform))


def _minimise_dual(draws: Floats, information: Floats, shares: Floats) -> float:
    """Lower the bound one multiplier at a time, for `draws` (G, M) with `information` (M,).

    A group's best multiplier is that at which it wins just its share of the information.
    """
    multipliers = np.zeros(len(shares))
    total = information.sum()
    for _ in range(_DESCENT_ROUNDS if len(shares) > 2 else 1):
        for group in np.argsort(-draws.std(axis=1), kind="stable"):
            penalised = draws - multipliers[:, None] * information
            best_rival = np.delete(penalised, group, axis=0).max(axis=0)
            break_even = (draws[group] - best_rival) / information
            order = np.argsort(-break_even)
            n_won = np.searchsorted(np.cumsum(information[order]), shares[group] * total)
            multipliers[group] = break_even[order[min(n_won, len(order) - 1)]]
    maxima = (draws - multipliers[:, None] * information).max(axis=0)
    return float(multipliers @ shares * information.mean() + maxima.mean())


class Boundaries(NamedTuple):
    """Where N entities stand to the boundaries between the B pairs of groups.

    Attributes
    ----------
    pairs : (B, G) 1 for a pair's first group and -1 for its second
    deviations : (N, B) the standard deviation of half the difference between the pair's losses
    nearness : (N, B) the kernel k. It has the expectation one for an entity whose truth is on the
        boundary, and elsewhere exceeds the normal density at its distance, relative to the peak.
    exposed : (N, B) whether the pair would be the entity's best, were its noise to make them tie
    nearest : (N,) the nearness of the closest boundary of the entity's best group
    """

    pairs: Floats
    deviations: Floats
    nearness: Floats
    exposed: Floats
    nearest: Floats


def locate_boundaries(losses: Floats, covariances: Floats) -> Boundaries:
    """Measure them from the `losses` (N, G), and the `covariances` (N, G, G) of half of those."""
    n_entities, n_groups = losses.shape
    members = np.array(list(combinations(range(n_groups), 2)))
    pairs = np.eye(n_groups)[members[:, 0]] - np.eye(n_groups)[members[:, 1]]
    deviations = np.zeros((n_entities, len(pairs)))
    nearness = np.zeros_like(deviations)
    exposed = np.zeros_like(deviations)
    nearest = np.zeros(n_entities)
    best_group = losses.argmin(axis=1)
    for index, (first, second) in enumerate(members):
        difference = losses[:, first] - losses[:, second]
        with_difference = covariances[:, :, first] - covariances[:, :, second]
        variance = with_difference[:, first] - with_difference[:, second]
        of_terms = covariances[:, first, first] + covariances[:, second, second]
        noisy = variance > _NEGLIGIBLE_VARIANCE * of_terms
        variance = np.where(noisy, variance, np.inf)
        deviations[:, index] = np.sqrt(variance)

        # The expected losses, given that the pair ties.
        at_tie = losses - with_difference * (difference / variance)[:, None]
        exposed[:, index] = noisy & np.isin(at_tie.argmin(axis=1), (first, second))

        kernel = np.exp(-((difference / 2) ** 2) / variance / (2 * _KERNEL_WIDTH**2))
        nearness[:, index] = np.where(noisy, np.sqrt(1 + _KERNEL_WIDTH**-2) * kernel, 0.0)
        in_pair = (best_group == first) | (best_group == second)
        nearest[in_pair] = np.maximum(nearest, nearness[:, index])[in_pair]
    return Boundaries(pairs, deviations, nearness, exposed, nearest)


def movable_share(boundaries: Boundaries, covariances: Floats) -> float:
    """The share of `relabelling_bound` that is left once entities far from a boundary stay put."""
    deviations = np.sqrt(np.einsum("ngg->ng", covariances).max(axis=1).clip(min=0))
    if not deviations.any():
        return 0.0
    mean_nearness = float(np.average(boundaries.nearest, weights=deviations))
    return min(1.0, _COUNT_MARGIN * mean_nearness)


def boundary_bounds(boundaries: Boundaries, cross_covariances: Floats) -> tuple[float, float]:
    """The most that nearest-centre labels can bias a contrast downward, and upward.

    `cross_covariances` (N, G, G) holds the covariances of each ξ with minus half of each loss.

    Notes
    -----
    By Stein's lemma the bias is a sum over entities and boundaries: the density of the entity's
    noise on that boundary, times the covariance of the jump in its ξ with the standardised
    difference in loss. The covariance has a known sign, and the density is at most the normal's
    peak.
    """
    pairs = boundaries.pairs
    pair_products = np.einsum("bg,bh->ghb", pairs, pairs).reshape(-1, len(pairs))
    jump_covariances = cross_covariances.reshape(len(cross_covariances), -1) @ pair_products
    at_peak = _NORMAL_PEAK * boundaries.exposed * jump_covariances / boundaries.deviations

    def bound(terms: Floats) -> float:
        estimated = _COUNT_MARGIN * np.vdot(terms, boundaries.nearness)
        return float(min(terms.sum(), estimated))

    return bound((-at_peak).clip(min=0)), bound(at_peak.clip(min=0))
