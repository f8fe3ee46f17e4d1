"""Choosing a fit's covariance, and what it means for the tests."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.errors import PanelError
from groupedpanel.groups.classic_covariances import classic_noise, residual_df
from groupedpanel.groups.options import CovarianceOptions
from groupedpanel.groups.parameters import Parameters
from groupedpanel.groups.within_covariances import ar1_noise, cosine_noise
from groupedpanel.inference.cosines import default_cosines
from groupedpanel.inference.noise import Noise, Sandwich, Spherical

_FEWEST_PERIODS_FOR_COSINES = 20

NO_COVARIANCE = (
    "No entity has a period to spare for its error variance, so nothing can be tested. Pass the "
    "known standard deviation of the errors as sigma=."
)


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance of the moments, `noise`, and of the parameters, `matrix` (p, p).

    Attributes
    ----------
    noise : None, with a `matrix` of NaN, if the data cannot give one
    n_cosines, rho : the number of cosines of ``ewc``, and the correlation of ``unit-ar1``
    df : the degrees of freedom of a naive t statistic; infinite for the normal distribution
    uses_spread : whether it rests on the spread of entities around their centre
    """

    options: CovarianceOptions
    kind: str
    noise: Noise | None
    matrix: Floats
    n_cosines: int | None
    rho: float | None
    df: float
    uses_spread: bool


def estimate_covariance(parameters: Parameters, options: CovarianceOptions) -> Covariance:
    """Estimate the covariance that `options` ask for."""
    model, size = parameters.model, len(parameters.values)
    n_periods, kind = model.sample.n_periods, options.kind
    wanted = options.bandwidth or default_cosines(n_periods, size)
    if kind == "auto":
        long_enough = n_periods >= max(_FEWEST_PERIODS_FOR_COSINES, 2 * wanted)
        kind = "ewc" if long_enough else "unit-ar1"

    noise: Noise | None
    n_cosines, rho, df = None, None, np.inf
    if kind == "ewc":
        if n_periods <= (options.bandwidth or 1):
            raise PanelError(
                f"cov_type='ewc' needs fewer cosines than the {n_periods} period(s). Lower "
                "bandwidth, or use cov_type='auto'."
            )
        df = n_cosines = min(wanted, n_periods - 1)
        noise = cosine_noise(parameters, n_cosines)
    elif kind == "unit-ar1":
        noise, rho = ar1_noise(parameters) or (None, None)
    elif kind == "mean-group":
        noise = _mean_group(parameters)
    else:
        noise = classic_noise(parameters, options)
        df = residual_df(parameters) if options.debiased and options.sigma is None else df

    matrix = np.full((size, size), np.nan) if noise is None else parameters.covariance(noise)
    across = options.cluster_entity or options.clusters is not None or kind == "mean-group"
    uses_spread = across or (n_periods == 1 and options.sigma is None)
    return Covariance(options, kind, noise, matrix, n_cosines, rho, df, uses_spread)


def _mean_group(parameters: Parameters) -> Noise:
    """Pesaran's estimator: the spread of the entities' own coefficients within each group."""
    model, labels = parameters.model, parameters.labels
    if model.method not in ("tsk", "kmeans"):
        raise PanelError("cov_type='mean-group' is for method='tsk'. Use cov_type='auto'.")
    sizes = np.bincount(labels)[labels, None]
    if sizes.min() < 2:
        raise PanelError(
            "cov_type='mean-group' needs two entities in every group. Use fewer groups, or "
            "cov_type='auto'."
        )
    gaps = model.moments.residuals(labels, model.moments.targets)[0] * np.sqrt(sizes / (sizes - 1))
    padded = np.pad(gaps, ((0, 0), (0, int(model.terms.constant is not None))))
    return Sandwich(padded[:, None], Spherical())
