"""The pairwise adaptive group fused lasso: every entity's slopes are pulled to every other's.

Notes
-----
docs/methods/penalties.md has the objective, and the rules that turn its solution into groups. Each
pair of entities has a term in the penalty, so time and memory are quadratic in N. The objective,
the distance at which slopes count as fused and the rule for small groups are those of R's PAGFL.
The standardisation, the default grid and the solver (`fusion.path`) are this library's own.

References
----------
Mehrabani, A. (2023). Estimation and identification of latent group structures in panel data.
"""

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.data.memory import check_memory
from groupedpanel.errors import warn
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.finders.finder import Candidate, Finder
from groupedpanel.groups.finders.fusion.path import bytes_needed, link, solve_penalty
from groupedpanel.groups.finders.fusion.small_groups import place_small_groups
from groupedpanel.groups.finders.own_slopes import (
    NO_PENALTY,
    OwnSlopes,
    for_everyone,
    own_slopes,
    without_shared_part,
)
from groupedpanel.groups.models.base import Model
from groupedpanel.groups.options import SearchOptions
from groupedpanel.runtime import track

# The default penalties rise by this factor, or by more if there would be too many. The distance
# within which entities fuse then grows by about a tenth at each.
_GRID_RATIO = 1.3
_MOST_PENALTIES = 40
# The grid runs this factor beyond both of its natural ends, which are only orders of magnitude.
_GRID_MARGIN = 10
# Slopes this close are fused, as in PAGFL.
_FUSED = 1e-3
# In small units that would fuse everyone, so the own slopes' standard deviation is at least this
# many times the distance.
_LEAST_DISPERSION = 100
# Slopes that differ by this share of the largest differ only by rounding.
_ROUNDING = 1e-9
# The solver's tolerance over that distance, so that its error seldom decides a link.
_ACCURACY = 1e-3
# A value of the grid whose groups are smaller than this on average has fused next to nothing.
_LEAST_MEAN_SIZE = 4
# From this many entities on, the default grid takes minutes rather than seconds.
_SLOW_FROM = 3_000
_ALTERNATIVES = "method='classo' and method='pcr' are linear in the number of entities."
_UNEVEN_REGRESSORS = (
    "Regressors on very different scales cause that: leave out penalty, or pass standardize=True."
)
_UNEVEN_ENTITIES = (
    "Regressors that vary far more in some entities than in others cause that: take logs of "
    "them, or use method='pcr'."
)


def fuse(model: Model, observed: Regression, options: SearchOptions) -> list[Candidate]:
    """Solve for each penalty in turn, from the last solution."""
    regression = without_shared_part(observed)
    n_entities = regression.n_labelled
    _check_size(n_entities, len(regression.unwhiten))
    own, variance = _in_units_of_penalty(regression, options.standardized)
    radius = _fusing_radius(own.slopes)
    # The objective's λ times this is the solver's weight on the penalty.
    weight = regression.sample.n_periods / (2 * n_entities)
    penalties = options.penalties or tuple(_grid(own, variance, radius) / weight)

    slopes = own.slopes
    candidates = []
    for penalty in track(penalties, len(penalties), "Fusing all pairs", options.progress):
        slopes, converged = solve_penalty(own, penalty * weight, slopes, _ACCURACY * radius)
        linked = link(slopes, radius)
        labels, placed = place_small_groups(own, linked)
        if options.penalties or labels.max() < max(2, n_entities // _LEAST_MEAN_SIZE):
            labels = for_everyone(observed, labels)
            candidates.append(
                Candidate(labels, penalty=float(penalty), placed=placed, converged=converged)
            )
        if not linked.any() and not options.penalties:
            break
    return candidates


def _report(chosen: Candidate, observed: Regression, options: SearchOptions) -> dict[str, str]:
    if not chosen.converged:
        warn(
            "The fused lasso had not converged at its limit of iterations, so its groups may not "
            "be the solution's. "
            + (_UNEVEN_ENTITIES if options.standardized else _UNEVEN_REGRESSORS)
        )
    moved = f"{chosen.placed:,} of {observed.n_labelled:,} entities were moved to a large group"
    return {"Small groups": moved}


def _check_size(n_entities: int, size: int) -> None:
    n_pairs = n_entities * (n_entities - 1) // 2
    work = f"The fused lasso, which is quadratic in the {n_entities:,} entities,"
    check_memory(bytes_needed(n_entities, size), work, _ALTERNATIVES)
    if n_entities >= _SLOW_FROM:
        warn(f"{work} will be slow: it visits {n_pairs:,} pairs at every step. {_ALTERNATIVES}")


def _in_units_of_penalty(regression: Regression, standardized: bool) -> tuple[OwnSlopes, float]:
    """The own slopes, and the mean square of their residuals.

    Standardising makes the regressors orthonormal over all rows, and gives the pooled residuals a
    variance of one. The groups then do not depend on how the regressors are combined either, such
    as on the basis of a spline.
    """
    n_rows = regression.n_labelled_rows
    own_ssr = regression.labelled_remainder[0, 0]
    rescaling = np.eye(len(regression.unwhiten))
    outcome_scale = 1.0
    if standardized:
        rescaling = regression.unwhiten * np.sqrt(n_rows)
        pooled_ssr = np.sum(regression.moments.targets**2) + own_ssr
        outcome_scale = np.sqrt(pooled_ssr / n_rows) or 1.0
    return own_slopes(regression, rescaling, outcome_scale), own_ssr / n_rows / outcome_scale**2


def _fusing_radius(slopes: Floats) -> float:
    """The distance within which two penalised slopes count as equal, given the own `slopes`."""
    deviation = np.sqrt(slopes.var(axis=0).sum())
    rounding = _ROUNDING * (np.abs(slopes).max() or 1.0)
    return float(min(_FUSED, deviation / _LEAST_DISPERSION) + rounding)


def _grid(own: OwnSlopes, variance: float, radius: float) -> Floats:
    """Weights on the penalty, from below the noise up to one that is sure to fuse every entity.

    Notes
    -----
    A weight of the order ``curvature × d³ / N`` fuses the entities within a distance d. The grid
    takes d from the standard error of the own slopes to their median distance from the pooled fit.
    All are fused once each pair can bear 1/N of the difference between its entities' gradients at
    the pooled fit. That difference is at most twice the largest gradient, and the pair's distance
    at most twice the largest from the pooled fit, which gives the factor 2 × 2² in the last weight.
    """
    n_entities, size = own.slopes.shape
    pooled = np.linalg.solve(own.grams.sum(axis=0), own.scores.sum(axis=0))
    deviations = own.slopes - pooled
    distances = np.maximum(np.linalg.norm(deviations, axis=1), radius)
    curvature = np.einsum("nkk->", own.grams) / own.slopes.size
    gradients = np.linalg.norm(np.einsum("njk,nk->nj", own.grams, deviations), axis=1)
    highest = 8 * max(gradients.max(), curvature * radius) * distances.max() ** 2
    typical = np.median(distances)
    noise = np.clip(np.sqrt(size * variance / curvature), radius, typical)
    low = curvature * noise**3 / _GRID_MARGIN
    high = _GRID_MARGIN * curvature * typical**3
    count = min(int(np.log(high / low) / np.log(_GRID_RATIO)) + 1, _MOST_PENALTIES - 1)
    usual = np.geomspace(low, high, count)
    return np.append(usual[usual < highest], highest) / n_entities


FUSED_LASSO = Finder(
    fuse, takes_options=("penalty", "standardize"), failure=NO_PENALTY, report=_report
)
