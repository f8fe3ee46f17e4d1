"""What a user should know before trusting a fit. Each concern names its cause and the fix."""

import numpy as np

from groupedpanel.errors import warn
from groupedpanel.groups.errors.comovement import dependence, share_of_periods
from groupedpanel.groups.errors.entities import EntityErrors
from groupedpanel.groups.fit import Fit

_BIAS_AWARE = (
    " Bias-aware inference leans most on the errors' model; inference='split' does without one."
)
_FEWEST_IN_A_GROUP = 3
# Fewer entities cannot show how their errors persist, unless the errors plainly do not.
_FEWEST_ENTITIES, _FEWEST_RESIDUALS = 15, 100
_PERSISTENT, _UNIT_ROOT = 0.3, 0.98
_SLOW = 0.6
# A trend can pass for groups only if the entities' spread is not well below the modelled noise.
# These are pairs of the trend's share that the regressors explain, and the spread that then counts.
_TRENDING = ((0.8, 1.6), (0.95, 0.8), (0.99, 0.0))
# With fewer spare periods than this, an entity's errors can trend without showing it.
_SHORT, _TRENDING_IF_SHORT = 6, ((0.65, 0.8),)
_TREND_ITSELF = 1 - 1e-9
# A shared shock can pass for groups once most of a regressor's variation is shared too, and the
# residuals' squared correlations are twice those of independent entities.
_MOSTLY_SHARED, _DEPENDENT = 0.5, 2.0


def issue_warnings(fit: Fit) -> Fit:
    """Issue a warning for each concern, and return the fit."""
    for concern in warnings_of(fit):
        warn(concern)
    return fit


def warnings_of(fit: Fit) -> list[str]:
    """The warnings about the partition, and then any about the default covariance."""
    found = [*fit.partition.warnings, _tiny_groups(fit), _few_entities_to_split(fit)]
    found += [fit.estimates.warning, fit.covariance.warning, _shocks_after_whitening(fit)]
    found.append(fit.distortion(np.eye(len(fit.parameters.values))))
    if (errors := fit.covariance.errors) is not None:
        doubt = _few_periods(fit, errors) or _few_entities(fit, errors) or _trends(fit, errors)
        found.append(doubt + _BIAS_AWARE if doubt and fit.partition.data_driven else doubt)
        found.append(_wandering_means(fit, errors))
    return [concern for concern in found if concern]


def _tiny_groups(fit: Fit) -> str | None:
    sizes = fit.parameters.sizes
    if fit.partition.supplied or fit.n_groups == 1 or sizes.min() >= _FEWEST_IN_A_GROUP:
        return None
    tiny = ", ".join(map(str, np.flatnonzero(sizes < _FEWEST_IN_A_GROUP)))
    return (
        f"A group has only one or two entities (group {tiny}). It describes outliers, and not a "
        "kind of entity. Check their data, or use fewer groups."
    )


def _few_entities_to_split(fit: Fit) -> str | None:
    count = fit.observed.n_labelled
    jackknifed = fit.inference == "split" and fit.covariance.kind == "jackknife"
    if not jackknifed or fit.n_groups == 1 or count >= _FEWEST_ENTITIES:
        return None
    return (
        "Too few entities: tests may over-reject. Split inference takes its standard errors from "
        f"the spread within each group, and {count} entities show little of it. Add entities, or "
        "fit one group."
    )


def _shocks_after_whitening(fit: Fit) -> str | None:
    design, grouped = fit.observed.sample.design, fit.observed.terms.grouped
    if fit.whitening is None or design.absorbs_periods or not fit.partition.data_driven:
        return None
    if (
        fit.n_groups == 1
        or share_of_periods(design, design.regressors[:, grouped]).max() < _MOSTLY_SHARED
    ):
        return None
    fitted = (
        design.regressors[:, : len(design.names)] * fit.parameters.entity_table[design.rows.entity]
    ).sum(axis=1)
    if dependence(design, design.outcome - fitted) < _DEPENDENT:
        return None
    return (
        "The entities share shocks: tests may over-reject. Their regressors and their errors both "
        "move together from one period to the next, and gls=True leans on just those movements. "
        "Add TimeEffects."
    )


def _wandering_means(fit: Fit, errors: EntityErrors) -> str | None:
    if not fit.regression.rule.of_means or errors.process.first < _UNIT_ROOT:
        return None
    return (
        "These columns trend or wander, so a difference between entities' means cannot be told "
        "from a lasting shock. The tests and the default criterion will then find little. Group "
        "the changes, as in 'diff(y)', or the paths, with fit('y ~ GroupTimeEffects')."
    )


def _few_periods(fit: Fit, errors: EntityErrors) -> str | None:
    residual_df = errors.residual_df[fit.regression.labelled]
    if errors.own_slopes and np.mean(residual_df < 2) <= 0.25:
        return None
    return (
        "Too few periods: tests may over-reject. Over a quarter of the entities have fewer than "
        "two periods to spare for their variance, beyond their own coefficients. Move terms to "
        "common=, add periods, or pass a known sigma."
    )


def _few_entities(fit: Fit, errors: EntityErrors) -> str | None:
    count = fit.regression.n_labelled
    few_residuals = errors.residual_df.sum() < _FEWEST_RESIDUALS
    if count >= _FEWEST_ENTITIES or not (_few_entities_persist(errors) or few_residuals):
        return None
    return (
        f"Too few entities: tests may over-reject. The errors of {count} cannot show how long "
        "shocks last, and the default covariance depends on that. Add entities, or take diff() of "
        "both sides, which leaves less persistence to estimate."
    )


def _few_entities_persist(errors: EntityErrors) -> bool:
    return errors.process.first > _PERSISTENT or errors.process.trend > 0


def _trends(fit: Fit, errors: EntityErrors) -> str | None:
    short = np.median(errors.residual_df[fit.regression.labelled]) < _SHORT
    slow = errors.process.trend > 0 or errors.process.first > _SLOW
    limits = [*(_TRENDING if slow else ()), *(_TRENDING_IF_SHORT if short else ())]
    trending = any(
        share < errors.trend_share < _TREND_ITSELF and errors.dispersion > spread
        for share, spread in limits
    )
    if fit.n_groups == 1 or not (trending or _trends_could_hide(errors)):
        return None
    cause = "the errors both trend" if slow else "perhaps the errors both trend"
    return (
        f"The regressors and {cause}: tests may over-reject. The regressors explain "
        f"{errors.trend_share:.0%} of a linear trend, so an entity with another trend looks like "
        "one with another slope. Take differences of both sides and keep EntityEffects, as in "
        "'diff(y) ~ diff(x) + EntityEffects'."
    )


def _trends_could_hide(errors: EntityErrors) -> bool:
    """Whether trends too faint to see beside the regressors would explain the entities' spread."""
    share, excess = errors.trend_share, errors.dispersion - 1
    if not _TRENDING[0][0] < share < _TREND_ITSELF:
        return False
    error = np.sqrt(2 / max(errors.scores.effective_entities, 1.0))
    return bool(excess > 2 * error and excess * (1 - share) / share < 4 * error)
