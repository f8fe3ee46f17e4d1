"""The equal-weighted cosine covariance, and its correction for the persistence of means.

Notes
-----
docs/methods/groups.md has the formula, under "Covariances". It allows any dependence across the
entities, and has as many degrees of freedom as cosines. The correction is this library's own, and
`inference.persistence` estimates it.

References
----------
Lazarus, Lewis, Stock and Watson (2018).
"""

from dataclasses import replace

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.errors import PanelError
from groupedpanel.groups.covariance.covariance import Covariance, CovarianceKind
from groupedpanel.groups.covariance.layouts import layout_of
from groupedpanel.groups.covariance.layouts.scores import cosine_scores
from groupedpanel.groups.covariance.options import CovarianceOptions
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.inference.cosines import CosineBasis, default_cosines
from groupedpanel.inference.moment_covariance import AcrossEntities, MomentCovariance, Sandwich
from groupedpanel.inference.persistence import (
    cosines_to_inspect,
    estimate_variance_inflation,
    usable_variance_inflation,
)


def _estimate(parameters: Parameters, options: CovarianceOptions) -> Covariance:
    n_periods = parameters.regression.sample.n_periods
    if n_periods <= (options.bandwidth or 1):
        raise PanelError(
            f"cov_type='ewc' needs fewer cosines than the {n_periods} period(s). Lower "
            "bandwidth, or use cov_type='auto'."
        )
    n_wanted = options.bandwidth or default_cosines(n_periods, len(parameters.values))
    n_cosines = min(n_wanted, n_periods - 1)
    inflation = None
    if options.horizon is None:
        of_moments = layout_of(parameters).cosines(CosineBasis(n_periods, n_cosines))
    else:
        of_moments, inflation = corrected_cosines(parameters, n_cosines, options.horizon)
        n_cosines = len(inflation)
    covariance = Covariance.of(parameters, options, of_moments)
    return replace(covariance, n_cosines=n_cosines, df=n_cosines, variance_inflation=inflation)


def corrected_cosines(
    parameters: Parameters, most_cosines: int, horizon: int
) -> tuple[MomentCovariance, Floats]:
    """The covariance, and the factor (B,) by which it multiplies each cosine that it uses."""
    regression = parameters.regression
    n_periods = regression.sample.n_periods
    n_inspected = cosines_to_inspect(n_periods, len(parameters.values))
    scores = cosine_scores(parameters, CosineBasis(n_periods, n_inspected))
    # An entity's moment counts in its group's mean by the root of its number of rows.
    transforms = scores * np.sqrt(regression.entity_fits.weights)[:, None, None]
    inflation = estimate_variance_inflation(transforms, parameters.labels, n_periods, horizon)
    inflation = usable_variance_inflation(inflation[:most_cosines], len(parameters.values))
    # The scores were scaled for an average over all the cosines, and fewer are used.
    factors = np.sqrt(inflation * n_inspected / len(inflation))
    return Sandwich(scores[:, : len(factors)] * factors[:, None], AcrossEntities()), inflation


EWC = CovarianceKind(
    "ewc",
    "Cosines (EWC)",
    _estimate,
    ("bandwidth",),
    explanation="The ewc covariance is the equal-weighted cosine estimator.",
    sets_direction=True,
)
