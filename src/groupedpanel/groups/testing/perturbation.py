"""A conditional test's statistic, and the direction in which the data move to change it alone.

Notes
-----
docs/methods/groups.md has the line, under "The test". In its notation `weights` are the W_i,
`cross_covariances` the C_i, and `step` is ``d / φ̂``.

References
----------
Akgün and Okui (2025), section 4, for the Wald statistic; Wan, Sun and Xu (2025), section 3, for the
norm.
"""

from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.errors import PanelError
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.options import TestOptions
from groupedpanel.inference.hypotheses import Hypothesis
from groupedpanel.inference.truncation.null_distribution import NullDistribution
from groupedpanel.inference.wald import solve_covariance, wald_statistic

# The weights of the norm's distribution must be positive. Rounding can leave one at or below zero,
# so none is less than this share of the largest.
_SMALLEST_WEIGHT = 1e-16


class Perturbation(NamedTuple):
    """The moments ``r_i + t * direction[i]`` give the statistic ``statistic + side * t``."""

    statistic: float
    side: int
    direction: Floats
    distribution: NullDistribution


def perturb(fit: Fit, hypothesis: Hypothesis, options: TestOptions) -> Perturbation:
    """Compute the statistic, and the direction in which the data move to change it alone."""
    covariance = fit.covariance
    moments = fit.regression.moments
    matrix = hypothesis.matrix
    df = len(matrix)
    covariance.check_restrictions(df)
    n_cosines = covariance.n_cosines if options.small_sample else None
    difference = matrix @ fit.parameters.values - hypothesis.value
    variance = matrix @ covariance.matrix @ matrix.T
    weights = fit.parameters.weights(matrix)
    statistic = float(np.sqrt(wald_statistic(variance, difference)))
    if options.statistic == "norm":
        return _perturb_norm(fit, difference, variance, weights, n_cosines)

    # One restriction has the same line for every null value, which is what intervals need.
    side = -1 if df == 1 and difference[0] < 0 else 1
    along_first = variance[0] / np.sqrt(variance[0, 0])
    step = difference / statistic if df > 1 and statistic > 0 else along_first

    if _direction_is_estimated(fit, options):
        assert covariance.of_moments is not None
        cross_covariances = covariance.of_moments.apply(weights)
    else:
        cross_covariances = _spherical(fit, weights)
    of_contrasts = np.tensordot(weights, cross_covariances, ((0, 1), (0, 1)))
    coefficients = solve_covariance(of_contrasts, step)[:, None]
    moved = cross_covariances[:, : moments.targets.shape[1]] @ coefficients
    direction = moments.level(moved)[:, :, 0]
    return Perturbation(statistic, side, direction, NullDistribution(df, n_cosines))


def _direction_is_estimated(fit: Fit, options: TestOptions) -> bool:
    """Whether the data move as the fit's covariance says, and not as white noise would."""
    if options.direction != "auto":
        return options.direction == "estimated"
    covariance = fit.covariance
    # Under group-time effects the cosines would rescale the residuals that the search clusters.
    if covariance.kind == "ewc" and fit.regression.sample.design.group_time_effects:
        return False
    return covariance.record is not None and covariance.record.sets_direction


def _spherical(fit: Fit, weights: Floats) -> Floats:
    """The covariance of the moments with the contrast, if the errors were white noise.

    The moments are then white too, unless they are own estimates, whose covariance is ``(R'R)⁻¹``.
    """
    if not fit.regression.rule.own_estimates:
        return weights
    factors = fit.regression.entity_fits.factors
    n_slopes = factors.shape[1]
    half_solved = np.linalg.solve(factors.transpose(0, 2, 1), weights[:, :n_slopes])
    cross_covariances = weights.copy()
    cross_covariances[:, :n_slopes] = np.linalg.solve(factors, half_solved)
    return cross_covariances


def _perturb_norm(
    fit: Fit, difference: Floats, variance: Floats, weights: Floats, n_cosines: int | None
) -> Perturbation:
    """Wan et al.'s test: the length of the entities' own estimates, projected on the contrast.

    Notes
    -----
    Stack the entities' own estimates in b, and write the contrast as ``d = Θ'b``. The statistic is
    ``√(d'(Θ'Θ)⁻¹d)``, the length of b's projection on the columns of Θ, and the line rescales that
    projection. The reference is a weighted chi, with the eigenvalues of ``(Θ'Θ)⁻¹V`` as weights.
    """
    from groupedpanel.inference.truncation.weighted_chi import WeightedChi

    regression = fit.regression
    entity_fits = regression.entity_fits
    n_moments = regression.moments.targets.shape[1]
    if regression.moments.timed or (entity_fits.ranks < entity_fits.factors.shape[1]).any():
        raise PanelError(
            "statistic='norm' needs every entity's own coefficients, which time effects or a lack "
            "of variation rule out here. Use statistic='wald'."
        )
    # The moments are these matrices times the own estimates.
    factors = np.ones((1, 1, 1)) if regression.rule.own_estimates else entity_fits.factors
    if factors.shape[1] < n_moments:
        factors = factors * np.eye(n_moments)
    theta = factors.transpose(0, 2, 1) @ weights[:, :n_moments]
    gram = np.tensordot(theta, theta, ((0, 1), (0, 1)))
    coordinates = solve_covariance(gram, difference)
    statistic = float(np.sqrt(difference @ coordinates))
    direction = factors @ theta @ (coordinates / max(statistic, 1e-300))
    root = np.linalg.cholesky(gram)
    eigenvalues = np.linalg.eigvalsh(np.linalg.solve(root, np.linalg.solve(root, variance).T))
    law = WeightedChi(np.maximum(eigenvalues, _SMALLEST_WEIGHT * eigenvalues[-1]))
    return Perturbation(statistic, 1, direction, NullDistribution(len(difference), n_cosines, law))
