"""Pesaran and Smith's (1995) covariance of the mean of the entities' own coefficients."""

from dataclasses import replace

import numpy as np

from groupedpanel.errors import PanelError
from groupedpanel.groups.covariance.covariance import (
    Covariance,
    CovarianceKind,
    warning_of_shrinkage,
)
from groupedpanel.groups.covariance.options import CovarianceOptions
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.inference.moment_covariance import Sandwich, Spherical


def _estimate(parameters: Parameters, options: CovarianceOptions) -> Covariance:
    """The sample variance of the entities' own coefficients, over the size of their group.

    Notes
    -----
    For a group of n entities with the mean b̄, it is ``Σ_i (b_i − b̄)(b_i − b̄)' / (n (n − 1))``.

    References
    ----------
    Pesaran and Smith (1995).
    """
    regression = parameters.regression
    labels = parameters.labels
    if not (regression.rule.own_estimates or regression.rule.of_means):
        raise PanelError(
            "cov_type='mean-group' is for method='tsk' without a shared part. Use cov_type='auto'."
        )
    sizes = np.bincount(labels)[labels, None]
    if sizes.min() < 2:
        raise PanelError(
            "cov_type='mean-group' needs two entities in every group. Use fewer groups, or "
            "cov_type='auto'."
        )
    residuals = regression.moments.residuals(labels, regression.moments.targets)[0]
    scores = residuals * np.sqrt(sizes / (sizes - 1))
    # A reported constant has a moment of its own, to which this covariance gives no variance.
    padded = np.pad(scores, ((0, 0), (0, int(regression.terms.constant is not None))))
    covariance = Covariance.of(parameters, options, Sandwich(padded[:, None], Spherical()))
    return replace(covariance, selective_warning=warning_of_shrinkage(options.kind))


MEAN_GROUP = CovarianceKind("mean-group", "Mean group", _estimate)
