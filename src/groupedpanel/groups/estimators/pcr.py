"""Panel clusterwise regression: least squares within each group."""

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.groups.estimators.estimator import Estimator
from groupedpanel.groups.model.model import BuiltMoments, MomentRule
from groupedpanel.groups.model.moments.entities import EntityMoments
from groupedpanel.groups.model.moments.timed import TimedMoments
from groupedpanel.groups.model.regressions import Regressions
from groupedpanel.groups.model.terms import Terms


def regression_moments(sample: Sample, terms: Terms, regressions: Regressions) -> BuiltMoments:
    """Each entity's triangular factor, or under time effects its rows, in whitened slopes."""
    factors, size = regressions.factors, len(terms.slopes)
    unwhiten: Floats = np.eye(size)
    if size:  # An upper triangular map mixes nothing of a group into the common coefficients.
        unwhiten = np.linalg.inv(regressions.pooled_factor)
    if sample.design.has_time_effects:
        timed = TimedMoments.of(sample, regressions, unwhiten, terms.n_grouped)
        return BuiltMoments(timed, unwhiten, np.zeros((1, 1)))
    dense = (factors.reshape(len(factors) * size, size) @ unwhiten).reshape(factors.shape)
    moments = EntityMoments(regressions.targets[:, :, 0], None, dense, terms.n_grouped)
    return BuiltMoments(moments, unwhiten, regressions.remainder)


LEAST_SQUARES = MomentRule(regression_moments)

PCR = Estimator(
    name="pcr",
    title="Latent groups by panel clusterwise regression",
    short_title="least squares",
    moments=LEAST_SQUARES,
    takes_time_effects=True,
    takes_common=True,
    has_panel_ols=True,
)
