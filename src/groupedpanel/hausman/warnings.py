"""When the bootstrap test says nothing, or little, and the warnings that say so.

These rules are this library's own.
"""

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.hausman.estimates import Estimate, Grouping
from groupedpanel.hausman.fitting import EffectsModel
from groupedpanel.hausman.sample import ScaledDesign

# The grouped fit should keep at least this share of the fixed-effects fit's degrees of freedom.
# Below it, most cells hold a row or two.
_FEWEST_DF = 0.25
# Counts are overdispersed if Pearson's statistic exceeds this multiple of its degrees of freedom.
# Poisson counts give about one, and the rest is a margin for sampling error.
_MOST_DISPERSION = 1.5
# The root of the statistic is roughly normal. It is far below the draws when it falls short of
# the smallest by this many of their standard deviations.
_FAR_BELOW = 0.5


def grouping_warning(
    model: EffectsModel, grouping: Grouping, fixed: Estimate, grouped: Estimate, rank: int
) -> str | None:
    """Say why the test is uninformative with this grouping, if it is."""
    n_entity_groups, n_time_groups = grouping.shape
    sizes = (
        f"{n_entity_groups} of {len(grouping.entity_labels)} possible entity groups and "
        f"{n_time_groups} of {len(grouping.time_labels)} possible time groups"
    )
    coarsen = grouping.rule.to_coarsen
    refine = grouping.rule.to_refine(grouping.shape)
    if grouped.df_resid < _FEWEST_DF * fixed.df_resid:
        return f"with {sizes}, the cells leave too little variation to fit. {coarsen}."
    if np.isnan(fixed.params - grouped.params).all():
        return f"with {sizes}, no slope is identified within the cells. {coarsen}."
    if rank == 0:
        return f"with {sizes}, the two fits coincide and the statistic is zero."
    if (n_time_groups == 1 and model.entity_effects) or (
        n_entity_groups == 1 and model.time_effects
    ):
        return (
            f"with {sizes}, the grouped effects are a special case of the fixed effects and "
            f"cannot reveal anything beyond them. {refine}."
        )
    if min(grouping.shape) == 1:
        return f"with {sizes}, the groups cannot stand in for the fixed effects. {refine}."
    return None


def draws_warning(statistic: float, draws: Floats) -> str | None:
    """Say so if the statistic is too small to have come from the null model."""
    roots = np.sqrt(draws[~np.isnan(draws)])
    if len(roots) < 2 or roots.min() - np.sqrt(statistic) <= _FAR_BELOW * roots.std():
        return None
    return (
        f"the statistic, {statistic:.3g}, lies far below all {len(roots)} draws, the smallest of "
        f"which is {roots.min() ** 2:.3g}. The null model does not produce data like these, so the "
        "large p-value is no support for it. Either the errors vary more than the draws do, or a "
        "bias of the fixed effects cancels that of the groups. Try other numbers of groups, and "
        "first_difference_test."
    )


def overdispersion(sample: ScaledDesign, mean: Floats, df_resid: int) -> str | None:
    """Return a warning if counts vary much more around their `mean` than Poisson draws will.

    Their noise inflates the covariance in the observed statistic but not in the draws, so the same
    approximation bias gives a smaller statistic in the data than in the draws.
    """
    dispersion = np.sum((sample.outcome - mean) ** 2 / np.maximum(mean, 1e-300)) / df_resid
    if dispersion <= _MOST_DISPERSION:
        return None
    return (
        f"{sample.design.outcome_name!r} varies {dispersion:.1f} times as much around the "
        "fixed-effects fit as the Poisson draws do. Such overdispersion mainly costs power: it can "
        "hide a rejection, though it can also cause a false one. Use "
        "first_difference_test(family='poisson'), which allows for it, or test a linear model."
    )


def lack_of_power(model: EffectsModel, overdispersed: bool) -> str | None:
    """Say why a failure to reject would mean little, if it would."""
    if overdispersed:
        return "With overdispersed counts the test can lose all its power"
    if not model.family.linear and model.entity_effects and model.time_effects:
        return (
            f"Against two-way effects in a {model.family.name} model the test often has next "
            "to no power"
        )
    return None
