"""Bonhomme and Manresa's covariance for a fixed number of periods.

Notes
-----
It is the sandwich clustered by entity, with less curvature: entities near the boundary of two
groups change sides when the estimates move. docs/methods/membership.md has the formula.

References
----------
Bonhomme and Manresa (2015).
"""

from itertools import combinations

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.errors import PanelError, warn
from groupedpanel.groups.covariance.classic import classic_covariance
from groupedpanel.groups.covariance.covariance import Covariance, CovarianceKind
from groupedpanel.groups.covariance.options import CovarianceOptions
from groupedpanel.groups.design.parameters import Parameters

# Silverman's rule of thumb, the best bandwidth for a normal density, is this times σ N^(-1/5).
_SILVERMAN_FACTOR = 1.06
# The interquartile range of a normal distribution, in standard deviations.
_NORMAL_IQR = 1.34
# A scaled curvature with no larger an eigenvalue than this is not positive, but for rounding.
_SINGULAR = 1e-12

_NOT_A_MINIMUM = (
    "The fixed-T standard errors are unreliable here. So many entities lie near a boundary between "
    "groups that the estimated curvature is not positive. Use fewer groups, or cov_type='auto' "
    "with inference='bias-aware'."
)


def fixed_t_covariance(parameters: Parameters) -> Floats:
    """(p, p) The covariance of common slopes beside group-time effects."""
    _check_applies(parameters)
    labels = parameters.labels
    n_groups = len(parameters.centres)
    outcomes, regressors = _panel(parameters)
    _, n_periods, n_slopes = regressors.shape
    net = outcomes - regressors @ parameters.values
    time_effects = np.array([net[labels == group].mean(axis=0) for group in range(n_groups)])

    # The parameters are each group's time effects, and then the slopes.
    slopes = np.arange(n_slopes) + time_effects.size
    n_parameters = time_effects.size + n_slopes
    curvature = np.zeros((n_parameters, n_parameters))
    meat = np.zeros((n_parameters, n_parameters))
    for group in range(n_groups):
        own = regressors[labels == group]
        residuals = net[labels == group] - time_effects[group]
        at = np.append(np.arange(n_periods) + group * n_periods, slopes)
        sums = own.sum(axis=0)
        gram = np.tensordot(own, own, ((0, 1), (0, 1)))
        counts = len(own) * np.eye(n_periods)
        curvature[np.ix_(at, at)] += np.block([[counts, sums], [sums.T, gram]])
        scores = np.hstack([residuals, np.einsum("ntk,nt->nk", own, residuals)])
        meat[np.ix_(at, at)] += scores.T @ scores
    if n_groups > 1:
        curvature -= _boundary_term(net, regressors, time_effects)

    scale = np.sqrt(np.abs(np.diag(curvature)))
    scaled = curvature / np.outer(scale, scale)
    if not (np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > _SINGULAR):
        warn(_NOT_A_MINIMUM)
    bread = np.linalg.pinv(scaled, hermitian=True)[slopes] / np.outer(scale[slopes], scale)
    return np.asarray(bread @ meat @ bread.T)


def _check_applies(parameters: Parameters) -> None:
    """Refuse any model but the paper's own."""
    regression = parameters.regression
    sample = regression.sample
    design = sample.design
    needs = {
        "GroupTimeEffects in the formula": design.group_time_effects,
        "every slope in common=": not regression.terms.n_grouped or len(parameters.centres) == 1,
        "a formula without a constant": regression.terms.constant is None,
        "a balanced panel": sample.n_rows == sample.n_entities * sample.n_periods,
        "no other effects": design.other_effects is None,
        "a fit without weights": design.weights is None,
    }
    if unmet := [need for need, met in needs.items() if not met]:
        raise PanelError(
            f"cov_type='fixed-t' is for common slopes with group-time effects, and needs "
            f"{' and '.join(unmet)}. Otherwise use cov_type='auto' with inference='bias-aware'."
        )


def _panel(parameters: Parameters) -> tuple[Floats, Floats]:
    """The outcomes (N, T) and regressors (N, T, p), without any entity effects."""
    sample = parameters.regression.sample.loaded()
    design = sample.design
    shape = sample.n_entities, sample.n_periods
    outcomes = design.outcome.reshape(shape)
    regressors = design.regressors[:, parameters.columns].reshape(*shape, len(parameters.columns))
    if design.entity_effects:
        outcomes = outcomes - outcomes.mean(axis=1, keepdims=True)
        regressors = regressors - regressors.mean(axis=1, keepdims=True)
    return outcomes, regressors


def _boundary_term(net: Floats, regressors: Floats, time_effects: Floats) -> Floats:
    """What the entities near the boundary of their two best groups take from the curvature.

    `net` (N, T) is the outcome less the regressors' part, and `time_effects` is (G, T).
    """
    n_groups, n_periods = time_effects.shape
    n_parameters = time_effects.size + regressors.shape[2]
    periods = np.arange(n_periods)
    slopes = np.arange(time_effects.size, n_parameters)
    losses = np.column_stack([((net - effects) ** 2).sum(axis=1) for effects in time_effects])
    best_two: Ints = np.sort(np.argsort(losses, axis=1, kind="stable")[:, :2], axis=1)
    bandwidth = _bandwidth(net, time_effects)
    term = np.zeros((n_parameters, n_parameters))
    for first, second in combinations(range(n_groups), 2):
        near = (best_two == (first, second)).all(axis=1)
        difference = time_effects[first] - time_effects[second]
        length = np.linalg.norm(difference)
        distances = (losses[near, first] - losses[near, second]) / (2 * length * bandwidth)
        densities = np.exp(-(distances**2) / 2) / (np.sqrt(2 * np.pi) * bandwidth)
        # How each entity's score changes when it moves from the second group to the first.
        jumps = np.hstack(
            [
                net[near] - time_effects[first],
                time_effects[second] - net[near],
                -difference @ regressors[near],
            ]
        )
        at = np.concatenate([first * n_periods + periods, second * n_periods + periods, slopes])
        term[np.ix_(at, at)] += jumps.T @ (jumps * densities[:, None]) / length
    return term


def _bandwidth(net: Floats, time_effects: Floats) -> float:
    """Silverman's rule, with the least standard deviation along the line between two groups."""
    differences = np.array([first - second for first, second in combinations(time_effects, 2)])
    lengths = np.linalg.norm(differences, axis=1)
    deviation = 0.0
    if lengths.all():
        along_lines = (net @ differences.T / lengths).std(axis=0, ddof=1)
        lower, upper = np.quantile(net, [0.25, 0.75], method="hazen")
        deviation = min(along_lines.min(), (upper - lower) / _NORMAL_IQR)
    if not deviation > 0:
        raise PanelError(
            "cov_type='fixed-t' has no bandwidth here: two groups have the same path, or most "
            "outcomes are equal. Use fewer groups, or cov_type='auto'."
        )
    return float(_SILVERMAN_FACTOR * deviation * len(net) ** -0.2)


def _estimate(parameters: Parameters, options: CovarianceOptions) -> Covariance:
    matrix = fixed_t_covariance(parameters)
    by_entity = classic_covariance(parameters, CovarianceOptions("clustered", cluster_entity=True))
    return Covariance(options, by_entity, matrix)


FIXED_T = CovarianceKind(
    "fixed-t",
    "Fixed T",
    _estimate,
    explanation="The fixed-t covariance is that of Bonhomme and Manresa (2015).",
)
