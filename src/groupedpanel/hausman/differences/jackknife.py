"""Slopes from each entity's normal equations, and how they move when an entity is left out."""

from dataclasses import dataclass

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.memory import check_memory
from groupedpanel.runtime import interruptible

# Solving holds about eight arrays of floats of the size of the entities' equations.
_BYTES_PER_VALUE = 64.0
# With no more values in those equations than this, the work ends before Ctrl-C is missed.
_QUICK_VALUES = 50_000
# An eigenvalue below this share of the largest is the rounding error of a zero.
_SINGULAR = 1e-13
# The same for the share of a direction's information that is left without one entity. It is
# larger, because that share comes from a subtraction.
_LOST = 1e-10
# A slope takes part in a direction if its entry there is above this, and so no rounding error.
_INVOLVED = 1e-6


@dataclass(frozen=True, eq=False)
class JackknifeFit:
    """An estimator, and each entity's influence on it.

    Attributes
    ----------
    slopes : (P,) NaN where one is not identified
    sandwich : (P, N) each entity's score, times the inverse of the information
    jackknife : (P, N) the slopes less those without each entity
    n_rows : the rows that enter the estimator
    """

    slopes: Floats
    sandwich: Floats
    jackknife: Floats
    n_rows: int


def solve_by_entity(
    regressors: Floats, table: Floats, entities: Ints, n_entities: int, least: float
) -> JackknifeFit:
    """Solve ``X'Z β = X'z``, for (P, n) `regressors` X and the (1 + P, n) `table` of z and Z.

    A direction in which ``X'Z`` is below `least` is not identified.
    """
    check_memory(
        _BYTES_PER_VALUE * n_entities * len(table) ** 2,
        f"Leaving out each of {n_entities:,} entities",
        "Use fewer regressors, or a random sample of the entities.",
    )
    sums = [[np.bincount(entities, x * z, n_entities) for z in table] for x in regressors]
    own = np.array(sums).transpose(2, 0, 1)
    solve = interruptible(_solve, own.size > _QUICK_VALUES)
    return JackknifeFit(*solve(own, least), len(entities))


def _solve(own: Floats, least: float) -> tuple[Floats, Floats, Floats]:
    """Take each entity's (N, P, 1 + P) equations, and return the arrays of a `JackknifeFit`."""
    total = own.sum(axis=0)
    values, vectors = np.linalg.eigh(total[:, 1:])
    kept = values > max(_SINGULAR * values.max(), least)
    root = vectors[:, kept] / np.sqrt(values[kept])
    slopes = root @ root.T @ total[:, 0]
    sandwich = (own[..., 0] - own[..., 1:] @ slopes) @ root @ root.T
    shares, rotations = np.linalg.eigh(root.T @ (total - own)[..., 1:] @ root)
    moments = np.einsum("npq,np->nq", rotations, (total - own)[..., 0] @ root)
    axes = root @ rotations
    lost = shares < _LOST
    without = np.einsum("npq,nq->np", axes, moments / np.where(lost, np.inf, shares))
    # A slope that only one entity identifies counts as zero without it, so it proves nothing.
    needed = np.abs(axes) > _INVOLVED * np.abs(axes).max(axis=1, keepdims=True)
    jackknife = slopes - np.where((needed & lost[:, None]).any(axis=2), 0, without)
    slopes[np.abs(vectors[:, ~kept]).max(axis=1, initial=0) > _INVOLVED] = np.nan
    return slopes, sandwich.T.copy(), jackknife.T.copy()
