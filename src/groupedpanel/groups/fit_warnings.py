"""What a user should know before trusting a fit. Each warning names its cause and the fix.

The rules are this library's own. docs/methods/groups.md lists those of the default covariance,
whose limits were set on the placebo's panels; `validation/devices.py` measures what each buys.
"""

import numpy as np

from groupedpanel.errors import CausedWarning, WarningCause, cause_of, warn
from groupedpanel.groups.errors.comovement import dependence, share_of_periods
from groupedpanel.groups.errors.entities import EntityErrors, lacks_residual_df
from groupedpanel.groups.fit import Fit

_BIAS_AWARE = (
    " Bias-aware inference leans most on the errors' model; inference='split' does without one."
)

# One or two entities are outliers, and no kind of entity.
_FEWEST_IN_A_GROUP = 3

# Fewer entities cannot show how their errors persist, unless the errors plainly do not.
_FEWEST_ENTITIES = 15
# With fewer residuals a serial correlation has a standard error above 0.1, so nothing is plain.
# No panel of the placebo is so small. At N=8 and T=10, the fits that this rule alone warns of
# reject about a tenth of true nulls.
_FEWEST_RESIDUALS = 100
# The serial correlation above which the model of the errors also allows for a trend.
_PERSISTENT = 0.3
# From this serial correlation on, a shock keeps half its size for over 30 periods, like a mean.
_UNIT_ROOT = 0.98

# Errors with more serial correlation than this can look like a trend in a panel of usual length.
_SLOW = 0.6
# Trends can pass for groups only if the dispersion of the entities' own slopes is at least this
# share of the modelled noise.
_LEAST_DISPERSION = 0.8
# Beside slow errors, regressors that explain more of a linear trend than this count as trending.
_TREND_SHARE = 0.95
# With fewer residual degrees of freedom than this, an entity's errors can trend without showing it.
_SHORT = 6
# The share in such a panel is lower, since its errors cannot rule a trend out.
_TREND_SHARE_IF_SHORT = 0.65
# Above this share, under a fifth of an entity's own trend is left to show in its residuals.
_TREND_SHARE_TO_HIDE = 0.8
# Above this share a regressor is the trend itself, up to rounding, and its slope is what is sought.
_TREND_ITSELF = 1 - 1e-9
# An excess of dispersion is real beyond this many standard errors: the usual test at about 5%.
_REAL_EXCESS = 2
# Trends can hide if they would add fewer standard errors than this to the residuals' variation.
# It is twice the usual limit, since a test would find trends at that limit only half of the time.
_VISIBLE_TREND = 4

# A shared shock can pass for groups once most of a regressor's variation is shared too.
_MOSTLY_SHARED = 0.5
# Errors share shocks if their squared correlations are twice those of independent entities.
_DEPENDENT = 2.0


def issue_warnings(fit: Fit) -> Fit:
    """Issue each of the fit's warnings, and return the fit."""
    for message in warnings_of(fit):
        warn(message)
    return fit


def warnings_of(fit: Fit) -> list[str]:
    """The warnings about the partition and the estimates, and then about the default covariance."""
    messages = [
        *fit.partition.warnings,
        _tiny_groups(fit),
        _few_entities_to_split(fit),
        fit.estimates.warning,
        fit.covariance.warning,
        _shocks_after_whitening(fit),
        fit.distortion(np.eye(len(fit.parameters.values))),
    ]
    if (errors := fit.covariance.errors) is not None:
        messages += [_over_rejection(fit, errors), _wandering_means(fit, errors)]
    return [message for message in messages if message]


def _over_rejection(fit: Fit, errors: EntityErrors) -> str | None:
    """The first reason, if any, not to trust the model of the errors."""
    message = _few_periods(fit, errors) or _few_entities(fit, errors) or _trends(fit, errors)
    if message and fit.partition.data_driven:
        return CausedWarning(message + _BIAS_AWARE, cause_of(message))
    return message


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
    uses_jackknife = fit.inference == "split" and fit.covariance.kind == "jackknife"
    if not uses_jackknife or fit.n_groups == 1 or count >= _FEWEST_ENTITIES:
        return None
    return (
        "Too few entities: tests may over-reject. Split inference takes its standard errors from "
        f"the variation between a group's entities, and {count} entities show little of it. Add "
        "entities, or fit one group."
    )


def _shocks_after_whitening(fit: Fit) -> str | None:
    design = fit.observed.sample.design
    if fit.whitening is None or design.absorbs_periods:
        return None
    if not fit.partition.data_driven or fit.n_groups == 1:
        return None
    grouped_regressors = design.regressors[:, fit.observed.terms.grouped]
    if share_of_periods(design, grouped_regressors).max() < _MOSTLY_SHARED:
        return None
    fitted = fit.parameters.fitted_part(design.regressors, design.rows.entity)[:, 0]
    if dependence(design, design.outcome - fitted) < _DEPENDENT:
        return None
    return CausedWarning(
        "The entities share shocks: tests may over-reject. Their regressors and their errors both "
        "move together from one period to the next, and gls=True leans on just those movements. "
        "Add TimeEffects.",
        WarningCause.OMITTED_TIME_EFFECTS,
    )


def _wandering_means(fit: Fit, errors: EntityErrors) -> str | None:
    if not fit.regression.rule.of_means or errors.process.rho < _UNIT_ROOT:
        return None
    return (
        "These columns trend or wander, so a difference between entities' means cannot be told "
        "from a lasting shock. The tests and the default criterion will then find little. Group "
        "the changes, as in 'diff(y)', or the paths, with fit('y ~ GroupTimeEffects')."
    )


def _few_periods(fit: Fit, errors: EntityErrors) -> str | None:
    residual_df = errors.residual_df[fit.regression.labelled]
    if errors.own_slopes and not lacks_residual_df(residual_df):
        return None
    return (
        "Too few periods: tests may over-reject. Over a quarter of the entities have fewer than "
        "two residual degrees of freedom in their own regression. Move terms to common=, add "
        "periods, or pass a known sigma."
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
    return errors.process.rho > _PERSISTENT or errors.process.trend > 0


def _trends(fit: Fit, errors: EntityErrors) -> str | None:
    short = np.median(errors.residual_df[fit.regression.labelled]) < _SHORT
    slow = errors.process.trend > 0 or errors.process.rho > _SLOW
    limit = min(_TREND_SHARE if slow else 1.0, _TREND_SHARE_IF_SHORT if short else 1.0)
    trending = limit < errors.trend_share < _TREND_ITSELF and errors.dispersion > _LEAST_DISPERSION
    if fit.n_groups == 1 or not (trending or _trends_could_hide(errors)):
        return None
    finding = "the errors both trend" if slow else "perhaps the errors both trend"
    return CausedWarning(
        f"The regressors and {finding}: tests may over-reject. The regressors explain "
        f"{errors.trend_share:.0%} of a linear trend, so an entity with another trend looks like "
        "one with another slope. Take differences of both sides and keep EntityEffects, as in "
        "'diff(y) ~ diff(x) + EntityEffects'.",
        WarningCause.TRENDS,
    )


def _trends_could_hide(errors: EntityErrors) -> bool:
    """Whether trends too faint to see in the residuals would explain the slopes' dispersion.

    An entity's trend goes into its slope with the share that the regressors explain, and into its
    residuals with the rest.
    """
    share = errors.trend_share
    if not _TREND_SHARE_TO_HIDE < share < _TREND_ITSELF:
        return False
    excess = errors.dispersion - 1
    excess_in_residuals = excess * (1 - share) / share
    # That of a chi-square over its degrees of freedom.
    std_error = np.sqrt(2 / max(errors.scores.effective_entities, 1.0))
    return bool(
        excess > _REAL_EXCESS * std_error and excess_in_residuals < _VISIBLE_TREND * std_error
    )
