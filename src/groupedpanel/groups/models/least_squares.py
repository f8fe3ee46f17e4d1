"""Least squares within each group."""

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data import Design
from groupedpanel.groups.design.identification import unidentified_slopes
from groupedpanel.groups.design.interacted import Interacted
from groupedpanel.groups.design.parameters import estimate
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.design.shared_part import change_under_own_slopes
from groupedpanel.groups.design.terms import has_effects_to_absorb
from groupedpanel.groups.models.base import Estimates, Model
from groupedpanel.groups.partition import Partition

_LATEST = "latest absorbed fit"


class LeastSquares(Model):
    """``y = x'β_g + s + u``, where s is all that the groups share.

    Entity, time and group-time effects and common terms are part of the entities' moments. Other
    effects are absorbed for each partition.

    Notes
    -----
    The labels, slopes and effects minimise ``Σ_i Σ_t w_it (y_it − x_it'β_g(i) − s_it)²``.

    References
    ----------
    Bonhomme and Manresa (2015), for the estimator with group-time effects.
    """

    call = "Least squares"
    inference = ("bias-aware", "split")
    default_covariance = "envelope"
    is_least_squares = True
    has_membership = True

    def fit(self, observed: Regression, partition: Partition) -> Estimates:
        by_moments = not (observed.is_pooled or has_effects_to_absorb(observed.sample.design))
        # A search keeps only groups whose slopes are identified.
        checked = partition.data_driven or partition.n_groups == 1
        if by_moments and (checked or not unidentified_slopes(observed, partition.labels).any()):
            return Estimates(estimate(observed, partition.labels))
        interacted = _interacted(observed, partition).identified()
        observed.remembered.pop(_LATEST, None)
        design = interacted.design
        residuals = interacted.ordinary_fit.residuals
        squares = float(design.row_weights @ residuals**2)
        parameters = interacted.least_squares(design.outcome)
        return Estimates(parameters, objective=squares, index=design.outcome - residuals)

    def searches_exactly(self, design: Design) -> bool:
        return not has_effects_to_absorb(design)

    def holds_shared_part(self, observed: Regression) -> bool:
        return has_effects_to_absorb(observed.sample.design)

    def shared_part(self, observed: Regression, labels: Ints) -> Floats:
        return shared_effects(_interacted(observed, Partition(labels)))

    def first_shared_parts(self, observed: Regression) -> list[Floats]:
        everyone = Partition.of_one_group(observed.sample.n_entities)
        return first_shared_effects(_interacted(observed, everyone))


def slopes_of(interacted: Interacted, regressors: Floats) -> Floats:
    """(q,) Least squares on the interacted `regressors` (n, q) and the effects."""
    absorber = interacted.absorber
    outcome = absorber.residuals(interacted.design.outcome)
    return absorber.regress(outcome, absorber.residuals(regressors))


def shared_effects(interacted: Interacted) -> Floats:
    """(n,) The effects of a least-squares fit, but for any that differ by group."""
    fit = interacted.ordinary_fit
    if not interacted.design.group_time_effects:
        return fit.rest - fit.residuals
    return interacted.absorber.total(fit.effects, slice(1, None))


def first_shared_effects(one_group: Interacted) -> list[Floats]:
    """The effects (n,) if every entity has its own slopes, and those of `one_group`."""
    pooled = shared_effects(one_group)
    design = one_group.design
    if design.group_time_effects:
        return [pooled]
    residuals = one_group.ordinary_fit.residuals
    change, _ = change_under_own_slopes(one_group.observed, residuals, design.row_weights)
    return [pooled + change, pooled]


def _interacted(observed: Regression, partition: Partition) -> Interacted:
    """The slopes of a partition. The final fit often repeats the last one of the search."""
    latest: Interacted | None = observed.remembered.get(_LATEST)
    interacted = Interacted.of(observed, partition)
    if latest is not None and np.array_equal(latest.partition.labels, partition.labels):
        interacted = latest.renamed(partition)
    observed.remembered[_LATEST] = interacted
    return interacted


LEAST_SQUARES = LeastSquares()
