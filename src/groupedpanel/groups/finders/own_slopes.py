"""The entities' own slopes, from which two-step k-means and the lassos set out.

Notes
-----
Entity i's own slopes are ``b_i = (X_i'X_i)⁻¹ X_i'y_i``, after its effect is swept out and its rows
are multiplied by the roots of their weights. Taking the pooled slopes in a direction that the
entity does not identify is this library's own rule, so that short entities keep a label.
"""

from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.groups.design.interacted import Interacted
from groupedpanel.groups.design.regression import MomentRule, Regression
from groupedpanel.groups.design.shared_part import (
    change_under_own_slopes,
    has_shared_effects,
    holding,
)
from groupedpanel.groups.finders.finder import Candidate, Finder
from groupedpanel.groups.finders.search import number_by_size
from groupedpanel.groups.finders.starts import search_from_starts
from groupedpanel.groups.models.base import Model
from groupedpanel.groups.models.least_squares import slopes_of
from groupedpanel.groups.models.own_slopes import OWN_SLOPES
from groupedpanel.groups.options import SearchOptions
from groupedpanel.groups.partition import Partition

NO_PENALTY = (
    "no penalty gave groups that are all filled, and whose slopes are identified. Use fewer groups "
    "or terms, or try other values of penalty."
)
# A direction of an entity's regressors counts as unidentified below this share of its largest
# singular value. Its square, in the Gram matrix, is then at the level of rounding.
_RANK_TOLERANCE = 1e-8


class OwnSlopes(NamedTuple):
    """Each entity's sum of squares, ``(β − slopes)' grams (β − slopes)`` and a constant.

    Attributes
    ----------
    slopes : (N, K) the pooled slopes stand in for what an entity cannot identify
    grams : (N, K, K) the regressors' cross products ``X_i'X_i``
    """

    slopes: Floats
    grams: Floats

    @property
    def scores(self) -> Floats:
        """(N, K) the regressors' cross products with the outcome."""
        return np.einsum("njk,nk->nj", self.grams, self.slopes)


def own_slopes(regression: Regression, rescaling: Floats, outcome_scale: float) -> OwnSlopes:
    """Regress ``y / outcome_scale`` on ``X @ rescaling`` in each entity that gets a group."""
    moments = regression.moments
    labelled = regression.labelled
    assert moments.dense is not None
    # In the model's whitened slopes, the shortest solution does not depend on the units.
    inverses = np.linalg.pinv(moments.dense[labelled], rcond=_RANK_TOLERANCE)
    from_pooled = inverses @ moments.targets[labelled, :, None]
    natural = (from_pooled[:, :, 0] + regression.pooled) @ regression.unwhiten.T
    factors = regression.entity_fits.factors[labelled] @ rescaling
    slopes = np.linalg.solve(rescaling, natural.T).T / outcome_scale
    return OwnSlopes(np.ascontiguousarray(slopes), factors.transpose(0, 2, 1) @ factors)


def without_shared_part(observed: Regression, rule: MomentRule | None = None) -> Regression:
    """The regression on the terms that differ by group, of what the shared part leaves.

    That part comes from the fit in which every entity has its own slopes.
    """
    terms = observed.terms
    if not has_shared_effects(observed) and terms.n_grouped == len(terms.slopes):
        return observed
    pooled = Interacted.of(observed, Partition.of_one_group(observed.sample.n_entities))
    design = pooled.design
    regressors = pooled.regressors()
    slopes = slopes_of(pooled, regressors)
    residuals = pooled.absorber.residuals(design.outcome - regressors @ slopes)
    grouped = np.isin(pooled.columns, terms.grouped)
    shared = design.outcome - residuals - regressors[:, grouped] @ slopes[grouped]
    shared += sum(change_under_own_slopes(pooled.observed, residuals, design.row_weights))
    return holding(pooled.observed, shared, rule, common=True)


def for_everyone(observed: Regression, labels: Ints) -> Ints:
    """Labels of all the entities, by falling size of group, from those that get a group."""
    everyone = np.zeros(observed.sample.n_entities, np.int64)
    everyone[observed.labelled] = number_by_size(labels)
    return everyone


def _cluster_own_slopes(
    model: Model, observed: Regression, options: SearchOptions
) -> list[Candidate]:
    """Two-step k-means: cluster the own slopes, from many starts, for each number of groups."""
    own = without_shared_part(observed, OWN_SLOPES)
    if not observed.labelled.all():
        own = own.on_rows(own.sample.keep(observed.labelled), np.ones(observed.n_labelled, bool))
    searches = (search_from_starts(options, own, count) for count in options.candidates)
    return [
        Candidate(
            for_everyone(observed, found.labels),
            hits=found.hits,
            n_starts=len(found.initial_centres),
        )
        for found in searches
        if found is not None
    ]


TWO_STEP = Finder(_cluster_own_slopes, takes_options=("n_groups", "n_init", "init"))
