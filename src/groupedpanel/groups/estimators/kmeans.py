"""Panel k-means: groups of entities that share the means of some columns."""

import numpy as np

from groupedpanel.data.lazy.sample import Sample
from groupedpanel.groups.estimators.estimator import Estimator
from groupedpanel.groups.model.model import BuiltMoments, MomentRule
from groupedpanel.groups.model.moments.entities import EntityMoments
from groupedpanel.groups.model.regressions import Regressions
from groupedpanel.groups.model.terms import Terms


def _means(sample: Sample, terms: Terms, regressions: Regressions) -> BuiltMoments:
    size = len(terms.slopes)
    moments = EntityMoments(regressions.targets[:, 0], regressions.factors[:, 0], None, size)
    return BuiltMoments(moments, np.eye(size), regressions.remainder)


KMEANS = Estimator(
    name="kmeans",
    title="Latent groups by panel k-means",
    short_title="k-means",
    moments=MomentRule(_means, of_means=True),
)
