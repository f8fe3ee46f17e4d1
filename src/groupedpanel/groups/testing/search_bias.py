"""How far the choice of a fit's labels can have moved any contrast of its parameters."""

import numpy as np
from scipy import special

from groupedpanel.arrays import Floats
from groupedpanel.groups.errors.entities import EntityErrors
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.testing.entity_scores import entity_scores
from groupedpanel.inference.bias_bound import (
    boundary_bounds,
    locate_boundaries,
    movable_share,
    relabelling_bound,
)

# The bias grows like √N standard errors, so a slight error in the entities' variances would soon
# outweigh the standard error. The bounds are raised by this factor to leave room for one. Only
# simulation supports its value.
_MARGIN = 1.1


class SearchBias:
    """Bounds on the bias of a fit's contrasts: the least of the three that apply.

    With `everyone_moves`, only the bound for any labels is used.

    Notes
    -----
    The bounds are this library's own. docs/methods/bias-aware.md has their formulas.
    """

    def __init__(self, fit: Fit, errors: EntityErrors, *, everyone_moves: bool = False) -> None:
        sample = fit.regression.sample
        group_time_effects = sample.design.group_time_effects
        self.parameters = fit.parameters
        self.scores = entity_scores(fit.parameters, errors)
        self.unbiasing = _unbiasing(errors, fit.covariance.options.sigma)[:, None, None]
        information = np.bincount(fit.labels, self.scores.information)
        self.shares = information / information.sum()
        self.centres = self.scores.centres - self.scores.centres.mean(axis=0)
        # Nothing is known of how the caller's own labels were chosen, so every entity can move.
        self.boundaries = None
        if not (fit.partition.supplied or everyone_moves):
            covariances = self.scores.cross(self.centres, self.centres)
            self.boundaries = locate_boundaries(self.scores.losses, covariances)
        # Stein's lemma leaves out how an entity pulls its group's time effects toward itself, which
        # is slight only where a group has more entities than there are periods.
        own_pull_matters = group_time_effects and fit.parameters.sizes.min() < sample.n_periods
        self.nearest_centre = fit.partition.nearest_centre and not own_pull_matters
        # Fitted group-time effects also hide some noise from a common slope's standard error. Its
        # bias is small, so only the wider bound leaves room for that.
        self.is_common_slope = (fit.parameters.groups < 0) & group_time_effects

    def bounds(self, contrast: Floats) -> tuple[float, float]:
        """The most that the labels can have lowered, and raised, a combination (p,)."""
        influence = self.parameters.influence @ contrast
        influence = influence - influence.mean(axis=0)
        covariances = self.scores.cross(influence, influence) * self.unbiasing**2
        bound = relabelling_bound(covariances, self.scores.information, self.shares)
        if self.boundaries is None:
            return _MARGIN * bound, _MARGIN * bound
        bound *= movable_share(self.boundaries, covariances)
        if not self.nearest_centre or contrast[self.is_common_slope].any():
            return _MARGIN * bound, _MARGIN * bound
        cross_covariances = self.scores.cross(influence, self.centres) * self.unbiasing
        down, up = np.minimum(boundary_bounds(self.boundaries, cross_covariances), bound)
        return _MARGIN * float(down), _MARGIN * float(up)


def _unbiasing(errors: EntityErrors, sigma: float | None) -> Floats:
    """(N,) The factors that make the entities' estimated standard deviations unbiased.

    Notes
    -----
    With normal errors and ν degrees of freedom, ``E[s] = c₄ σ``, where
    ``c₄ = √(2/ν) Γ((ν + 1)/2) / Γ(ν/2)``. The factor is ``1/c₄``.
    """
    if sigma is not None:
        return np.ones(len(errors.residual_df))
    distinct, places = np.unique(errors.residual_df, return_inverse=True)
    half_df = np.where(distinct > 0, distinct, errors.residual_df.sum()) / 2
    return np.asarray(np.sqrt(half_df) / special.poch(half_df, 0.5))[places]
