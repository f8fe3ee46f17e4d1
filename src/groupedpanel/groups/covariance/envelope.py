"""The default covariance: the largest of up to three estimates, direction by direction.

Each estimate fails in its own way. The model of the errors can be wrong. Clustering by entity is
shrunk by a search. The cosines see dependence across entities, but too little of persistent errors.
None of them errs by much on the high side.

Notes
-----
This covariance is the library's own. docs/methods/groups.md defines it, under "Covariances". It and
its limits were developed on the placebo's panels (docs/validation.md), and no theorem covers them.
"""

from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.groups.covariance.covariance import Covariance, CovarianceKind
from groupedpanel.groups.covariance.layouts import layout_of
from groupedpanel.groups.covariance.options import CovarianceOptions
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.groups.errors.entities import EntityErrors, estimate_errors
from groupedpanel.inference.cosines import CosineBasis, default_cosines
from groupedpanel.inference.moment_covariance import MomentCovariance

# Fewer periods give at most seven cosines, whose degrees of freedom would widen every interval.
_FEWEST_PERIODS_FOR_COSINES = 20
# Only the slower half of a series' frequencies says anything of its long-run variance.
_FEWEST_PERIODS_PER_COSINE = 2
# Slow cosines see too little of an entity that is observed for a short spell, so the rows must fill
# this share of the N × T grid.
_LEAST_FILLED_FOR_COSINES = 2 / 3
# With one group and this many entities of equal weight, clustering by entity needs no help.
_ENOUGH_CLUSTERS = 25
# An entity that alone decides a coefficient has a leverage of one, which must not divide by zero.
_LARGEST_LEVERAGE = 0.99
# In a direction with no larger an eigenvalue, two scaled covariances are zero but for rounding.
_NEGLIGIBLE_EIGENVALUE = 1e-13


class Envelope(NamedTuple):
    """The covariance of the moments and of the parameters.

    `errors` is None where clustering by entity served alone, and `n_cosines` unless the cosines
    found more variance than independent entities would give.
    """

    of_moments: MomentCovariance
    matrix: Floats
    errors: EntityErrors | None
    n_cosines: int | None = None


def _largest(parameters: Parameters) -> Envelope | None:
    """Estimate it. Returns None if the data cannot give one."""
    independent = _for_independent_entities(parameters)
    sample = parameters.regression.sample
    n_parameters = len(parameters.values)
    n_cosines = default_cosines(sample.n_periods, n_parameters)
    fewest_periods = max(_FEWEST_PERIODS_FOR_COSINES, _FEWEST_PERIODS_PER_COSINE * n_cosines)
    filled = sample.n_rows / (sample.n_entities * sample.n_periods)
    cosines_serve = sample.n_periods >= fewest_periods and filled >= _LEAST_FILLED_FOR_COSINES
    if independent is None or not (n_parameters and cosines_serve):
        return independent

    cosines = layout_of(parameters).cosines(CosineBasis(sample.n_periods, n_cosines))
    cosine_matrix = layout_of(parameters).matrix(cosines)
    variances = np.diag(independent.matrix)
    positive = variances > 0
    ratios = np.diag(cosine_matrix)[positive] / variances[positive]
    if not len(ratios) or np.mean(ratios) <= 1:
        return independent
    # Group-time effects leave the cosines too little to set a test's direction.
    of_moments = independent.of_moments if sample.design.group_time_effects else cosines
    matrix = larger_of(independent.matrix, cosine_matrix)
    return Envelope(of_moments, matrix, independent.errors, n_cosines)


def _for_independent_entities(parameters: Parameters) -> Envelope | None:
    """The larger of the model of the errors and clustering by entity."""
    regression = parameters.regression
    # Entities' means nearly always differ, so for k-means their variance is no measure of noise.
    clustered = None if regression.rule.of_means else _clustered_by_entity(parameters)
    if clustered and len(parameters.centres) == 1 and clustered.n_clusters >= _ENOUGH_CLUSTERS:
        return Envelope(clustered.of_moments, clustered.matrix, None)
    errors = estimate_errors(parameters)
    if errors is None:
        return None
    matrix = layout_of(parameters).matrix(errors.of_moments)
    if clustered:
        matrix = larger_of(matrix, clustered.matrix)
    return Envelope(errors.of_moments, matrix, errors)


class _Clustered(NamedTuple):
    of_moments: MomentCovariance
    matrix: Floats
    n_clusters: float


def _clustered_by_entity(parameters: Parameters) -> _Clustered:
    """The covariance with each entity's leverage allowed for, and the fewest effective clusters.

    Notes
    -----
    Let h_i be entity i's share of a parameter's squared weights. Its score is divided by
    ``√(1 − h_i)``, as in HC2, and the parameter has ``1 / Σ h_i²`` effective clusters.
    """
    of_moments, scores, squared_weights = layout_of(parameters).entity_sums()
    leverages = squared_weights / np.maximum(squared_weights.sum(axis=0), 1e-300)
    left_by_effects = parameters.regression.variance_left[:, None]
    scores /= np.sqrt((1 - leverages.clip(max=_LARGEST_LEVERAGE)) * left_by_effects)
    concentration = np.einsum("np,np->p", leverages, leverages).max(initial=0.0)
    return _Clustered(of_moments, scores.T @ scores, 1 / max(concentration, 1e-300))


def larger_of(first: Floats, second: Floats) -> Floats:
    """A covariance that is at least each of two, and equals one of them on each shared axis.

    Notes
    -----
    For A and B with ``S = A + B``, it is ``A + S^½ [S^-½ (B − A) S^-½]₊ S^½``, where ``[·]₊`` keeps
    the positive eigenvalues. In the basis that makes both diagonal, that takes the larger of each
    pair of variances. So it does not depend on the parameters' units, or on which comes first.
    """
    scale = np.sqrt(np.diag(first + second).clip(min=0))
    scales = np.outer(scale, scale)
    divisor = np.where(scales > 0, scales, 1.0)
    eigenvalues, axes = np.linalg.eigh((first + second) / divisor)
    kept = eigenvalues > _NEGLIGIBLE_EIGENVALUE
    root = axes[:, kept] * eigenvalues[kept] ** 0.5
    inverse_root = axes[:, kept] * eigenvalues[kept] ** -0.5
    difference = inverse_root.T @ ((second - first) / divisor) @ inverse_root
    excess, shared_axes = np.linalg.eigh(difference)
    root_of_excess = root @ shared_axes * np.sqrt(excess.clip(min=0))
    return first + root_of_excess @ root_of_excess.T * scales


def _estimate(parameters: Parameters, options: CovarianceOptions) -> Covariance:
    envelope = _largest(parameters)
    if envelope is None:
        return Covariance.of(parameters, options, None)
    of_moments, matrix, errors, n_cosines = envelope
    return Covariance(
        options,
        of_moments,
        matrix,
        n_cosines=n_cosines,
        rho=errors.process.rho if errors else None,
        df=n_cosines or np.inf,
        errors=errors,
    )


ENVELOPE = CovarianceKind(
    "envelope",
    "Envelope",
    _estimate,
    explanation=(
        "The envelope covariance is the largest of those from a model of persistent errors, from "
        "clustering by entity and, in long panels, from equal-weighted cosines."
    ),
    sets_direction=True,
)
