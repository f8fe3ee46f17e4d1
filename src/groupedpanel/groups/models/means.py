"""Panel k-means: groups of entities that share the means of some columns."""

import numpy as np

from groupedpanel.data import Design
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.groups.design.entity_fits import EntityFits
from groupedpanel.groups.design.moments.entities import EntityMoments
from groupedpanel.groups.design.parameters import estimate
from groupedpanel.groups.design.regression import BuiltMoments, MomentRule, Regression
from groupedpanel.groups.design.terms import Terms
from groupedpanel.groups.models.base import Estimates, Model
from groupedpanel.groups.partition import Partition


def _means(sample: Sample, terms: Terms, entity_fits: EntityFits) -> BuiltMoments:
    size = len(terms.slopes)
    moments = EntityMoments(entity_fits.targets[:, 0], entity_fits.factors[:, 0], None, size)
    return BuiltMoments(moments, np.eye(size), entity_fits.remainder)


class Means(Model):
    """Several outcomes, and no regressor but a constant for each group.

    Notes
    -----
    The labels and the means minimise ``Σ_i Σ_t ‖y_it − μ_g(i)‖²``.

    References
    ----------
    Patton and Weller (2023).
    """

    call = "kmeans"
    rule = MomentRule(_means, of_means=True)
    inference = ("bias-aware", "split")
    default_covariance = "envelope"
    has_membership = True

    def fit(self, observed: Regression, partition: Partition) -> Estimates:
        return Estimates(estimate(observed, partition.labels))

    def searches_exactly(self, design: Design) -> bool:
        return True
