"""Tests that an entity belongs to a group, after Dzemski and Okui (2024).

Let δ be an entity's fitted values under a rival group h less those under g. If g is its group, its
residuals under g are noise, and their product with δ has mean zero. If h is, the mean is ‖δ‖².

Notes
-----
docs/methods/membership.md has the formulas. The statistic and its three allowances for estimated
centres are this library's own, and only simulation supports them.

References
----------
Dzemski and Okui (2024), for sets that invert one-sided tests of each group against its rivals.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special

from groupedpanel.arrays import Floats
from groupedpanel.errors import PanelError
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.testing.entity_scores import entity_scores

# The search's push on the centres is a fixed point, which this many rounds settle well enough.
_ROUNDS = 12
# A quadratic form in a difference is rounding error below this share of its two terms' forms.
_NEGLIGIBLE_FORM = 1e-13
# Where there is no noise, a product is rounding error below this share of ‖δ‖².
_NEGLIGIBLE_PRODUCT = 1e-9


class _Pair(NamedTuple):
    """Two groups as each of N entities sees them: ‖δ‖², and the variance of δ times its errors."""

    distances: Floats
    variances: Floats


def refusal_of_membership(fit: Fit) -> str | None:
    """What `membership_pvalues` would need that this fit lacks."""
    if fit.n_groups == 1:
        return "more than one group"
    if not fit.model.has_membership:
        return "least squares without factors, a Poisson model, or GMM without time effects"
    if fit.parameters.is_interacted:
        return "every term in every group, and few enough terms to fit each entity"
    return None


def membership_pvalues(fit: Fit, joint: bool) -> Floats:
    """(N, G) The p-value of each entity's being in each group; one for the group that it is in.

    If `joint`, they allow for all entities' being tested at once.
    """
    if not isinstance(joint, bool | np.bool_):
        raise PanelError(f"joint must be True or False, not {joint!r}.")
    if need := refusal_of_membership(fit):
        raise PanelError(f"Membership sets need {need}. For the labels alone, read groups.")
    labelled = fit.parameters.labelled
    errors = fit.errors
    scores = entity_scores(fit.parameters, errors)
    centres = scores.centres - scores.centres.mean(axis=0)
    grams = scores.gram(centres)
    covariances = scores.cross(centres, centres)

    # Each group's statistic is the largest against any of its rivals.
    statistics = np.full(scores.losses.shape, -np.inf)
    for groups in combinations(range(fit.n_groups), 2):
        pair = _Pair(_of_difference(grams, *groups), _of_difference(covariances, *groups))
        pushes = _pushes(fit, pair, groups) if fit.partition.data_driven else np.zeros(2)
        for (group, rival), push in zip([groups, groups[::-1]], pushes, strict=True):
            products = (scores.losses[:, group] - scores.losses[:, rival] + pair.distances) / 2
            products -= push * pair.distances
            against = _standardise(fit, products, pair, scores.information, group, rival)
            statistics[:, group] = np.maximum(statistics[:, group], against)

    # An entity without residual degrees of freedom has the pooled variance.
    df = np.where(errors.residual_df > 0, errors.residual_df, errors.residual_df.sum())
    if fit.covariance.options.sigma is not None:
        tails = special.ndtr(-statistics)
    else:
        tails = special.stdtr(df[:, None], -statistics)
    n_tests = (fit.n_groups - 1) * (labelled.sum() if joint else 1)  # for Bonferroni's rule
    pvalues = np.minimum(n_tests * tails, 1.0)
    pvalues[np.arange(len(pvalues)), fit.labels] = 1.0
    pvalues[~labelled] = 1.0
    return np.asarray(pvalues)


def _of_difference(products: Floats, first: int, second: int) -> Floats:
    """(N,) A quadratic form in the difference of two vectors, from their products (N, G, G)."""
    own = products[:, first, first] + products[:, second, second]
    result = own - 2 * products[:, first, second]
    return np.where(result > _NEGLIGIBLE_FORM * own, result, 0.0)


def _pushes(fit: Fit, pair: _Pair, groups: tuple[int, int]) -> Floats:
    """(2,) How far the search has pushed each centre from the other, as a share of their distance.

    A group loses the members whose noise points toward the rival, which pushes its centre away.
    It gains some of the rival's, whose true coefficients pull the centre back.
    """
    involved = np.isin(fit.labels, groups) & (pair.variances > 0)
    distances = pair.distances[involved]
    deviations = np.sqrt(pair.variances[involved])
    pushes = np.zeros(2)
    totals = np.bincount(fit.labels, pair.distances)[list(groups)]
    if not totals.all():
        return pushes
    outsiders = fit.labels[involved] != np.array(groups)[:, None]
    for _ in range(_ROUNDS):
        true_distances = max(1 - pushes.sum(), 0.0) * distances
        to_boundary = true_distances / (2 * deviations)
        away = deviations @ np.exp(-(to_boundary**2) / 2) / np.sqrt(2 * np.pi)
        back = outsiders @ (true_distances * special.ndtr(-to_boundary))
        pushes = np.clip((away - back) / totals, 0.0, 1.0)
    return pushes


def _standardise(
    fit: Fit, products: Floats, pair: _Pair, information: Floats, group: int, rival: int
) -> Floats:
    """Turn the products (N,) into t statistics, allowing for the noise in the two centres."""
    distances, variances = pair
    told_apart = distances > 0
    members = fit.labels == group
    if not distances[members].any():  # The group's own entities say nothing of this difference.
        return np.full(len(products), -np.inf)
    # The errors' long-run variance in the direction δ: each entity's, and the group's.
    own_variances = variances / np.where(told_apart, distances, 1.0)
    group_variance = variances[members].sum() / distances[members].sum()

    # The centres are estimates. Their errors across δ, in each further coefficient, raise the
    # product: the group's error, and the entity's own pull on the centre of its group.
    totals = np.bincount(fit.labels, information)
    bias = group_variance * information / totals[group]
    bias += np.where(fit.labels == rival, own_variances * information / totals[rival], 0.0)
    products = products - (fit.regression.moments.n_grouped - 1) * bias

    # The error along δ adds to its variance.
    of_centre = distances**2 * group_variance / distances[members].sum()
    standard_errors = np.sqrt(variances + of_centre)
    noisy = standard_errors > 0
    # Without any noise, a group that does not fit is ruled out.
    misfits = told_apart & (products > _NEGLIGIBLE_PRODUCT * distances)
    without_noise = np.where(misfits, np.inf, -np.inf)
    return np.where(noisy, products / np.where(noisy, standard_errors, 1.0), without_noise)
