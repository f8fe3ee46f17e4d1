"""The covariances of linearmodels, with its scaling, for every estimator.

Notes
-----
Each is a sandwich, scaled by the rows over the residual degrees of freedom as in PanelOLS. With the
scores ``ψ_it = x_it e_it`` and the kernel's weights w, the meats are::

    unadjusted       σ̂² Σ_it x_it x_it'
    robust           Σ_it ψ_it ψ_it'
    clustered        Σ_c ψ_c ψ_c',  where ψ_c sums the scores of cluster c
    kernel           Σ_ts w(|t − s|) ψ_t ψ_s',  where ψ_t sums the scores of period t
    autocorrelated   Σ_i Σ_ts w(|t − s|) ψ_it ψ_is'

Two-way clustering adds the two one-way meats, and subtracts that of their intersections.

References
----------
White (1980), for ``robust``; Cameron, Gelbach and Miller (2011), for two-way clustering; Driscoll
and Kraay (1998), for ``kernel``; Newey and West (1987), for ``autocorrelated``.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats, Ints
from groupedpanel.checks import check_choice
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.errors import PanelError
from groupedpanel.groups.covariance.covariance import (
    Covariance,
    CovarianceKind,
    warning_of_shrinkage,
)
from groupedpanel.groups.covariance.degrees_of_freedom import (
    axis_effect,
    count_effects,
    count_levels,
    is_nested,
    residual_df,
)
from groupedpanel.groups.covariance.layouts import layout_of
from groupedpanel.groups.covariance.layouts.scores import (
    collect_scores,
    reduce_residuals,
)
from groupedpanel.groups.covariance.options import CovarianceOptions
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.inference import moment_covariance as operators
from groupedpanel.inference.errors.process import ErrorProcess, steps_since_last_row


def classic_covariance(
    parameters: Parameters, options: CovarianceOptions
) -> operators.MomentCovariance:
    """Estimate one of ``unadjusted``, ``robust``, ``clustered``, ``kernel``, ``autocorrelated``."""
    kind = options.kind
    clusters = read_clusters(parameters, options) if kind == "clustered" else []
    if options.sigma is not None:
        return _homoskedastic(parameters, options.sigma, 1.0)
    scale = _small_sample_scale(parameters, options, clusters)
    if kind == "unadjusted":
        return _homoskedastic(parameters, None, scale)
    if not clusters and kind in ("robust", "clustered"):
        return layout_of(parameters).heteroskedastic(scale)
    if clusters:
        return _clustered(parameters, clusters, scale, options.group_debias)
    lags = scale * _lag_weights(options, parameters.regression.sample.n_periods)
    layout = layout_of(parameters)
    return layout.kernel(lags) if kind == "kernel" else layout.autocorrelated(lags)


def _small_sample_scale(
    parameters: Parameters, options: CovarianceOptions, clusters: list[Ints]
) -> float:
    """The rows, over the rows less whichever parameters and effects the `options` count."""
    sample = parameters.regression.sample
    effects_count = options.count_effects
    if options.auto_df:
        # A single effect that is nested in the clusters is free. PanelOLS always counts other
        # effects, and group-time effects would be such.
        design = sample.design
        one_way = design.entity_effects != design.time_effects
        single = one_way and design.other_effects is None and not design.group_time_effects
        nested = (is_nested(parameters, axis_effect(parameters), codes) for codes in clusters)
        effects_count = not (single and clusters and all(nested))
    n_effects = count_effects(parameters)
    divisor = residual_df(parameters) + n_effects if options.debiased else sample.n_rows
    if effects_count:
        divisor -= n_effects
    if divisor <= 0:
        raise PanelError(
            f"The {sample.n_rows:,} rows leave no degrees of freedom for a covariance. Use fewer "
            "groups, regressors or effects."
        )
    return sample.n_rows / divisor


def _homoskedastic(
    parameters: Parameters, sigma: float | None, scale: float
) -> operators.MomentCovariance:
    """White noise with the standard deviation `sigma`, or else `scale` times the mean square."""
    regression = parameters.regression
    differenced = regression.sample.design.differenced
    if sigma is not None:
        variance = sigma**2 * np.eye(len(regression.remainder))
    else:
        _, (squares,) = reduce_residuals(parameters, _squares, with_q=False, packed=True)
        variance = scale * squares / regression.sample.n_rows
    if regression.rule.of_means:
        return operators.Independent(variance[None])
    if regression.rule.own_estimates or differenced:
        # Differences of white noise have twice its variance, and neighbours are correlated.
        variance = variance * (2 if differenced and sigma is not None else 1)
        process = ErrorProcess(0.0, differenced=differenced)
        task = partial(_shapes, process, regression.sample.axes.steps)
        (shapes,), _ = reduce_residuals(parameters, task)
        return operators.Independent(variance * shapes)
    return operators.Spherical(float(variance[0, 0]))


def _clustered(
    parameters: Parameters, clusters: list[Ints], scale: float, debias: bool
) -> operators.MomentCovariance:
    """One-way or two-way clustering. `debias` scales C clusters by ``C/(C − 1) · (n − 1)/n``."""
    sample = parameters.regression.sample
    signs = [1.0]
    if len(clusters) == 2:
        both = clusters[0] * (clusters[1].max() + 1) + clusters[1]
        clusters = [*clusters, pd.factorize(both.ravel())[0].reshape(both.shape)]
        signs = [1.0, 1.0, -1.0]
    factors = []
    for sign, codes in zip(signs, clusters, strict=True):
        count = count_levels(parameters, codes)
        if count < 2:
            raise PanelError("A clustered covariance needs at least two clusters.")
        factor = count / (count - 1) * (sample.n_rows - 1) / sample.n_rows if debias else 1.0
        factors.append(sign * factor * scale)
    # Clusters of whole entities need only each entity's sum.
    whole = all(codes.shape[1] == 1 for codes in clusters)
    if whole and sample.n_periods > 1:
        return layout_of(parameters).by_entity(factors[0])
    scores = collect_scores(parameters)
    parts = [operators.Clusters(np.broadcast_to(codes, scores.shape[:2])) for codes in clusters]
    meat = operators.Combination(tuple(zip(factors, parts, strict=True)))
    return operators.Sandwich(scores, meat)


def read_clusters(parameters: Parameters, options: CovarianceOptions) -> list[Ints]:
    """Each way of clustering, as codes that broadcast to (N, T)."""
    sample = parameters.regression.sample
    clusters = []
    if options.clusters is not None:
        sample.check_fits(4, "Clustering by a variable of your own")
        rows = sample.loaded().design.rows
        for column in rows.align(options.clusters, "clusters").reshape(len(rows), -1).T:
            codes = np.zeros((sample.n_entities, sample.n_periods), np.int64)
            codes[rows.entity, rows.time] = pd.factorize(column)[0]
            if codes.min() < 0:
                raise PanelError("clusters has missing values. Give every row in use a cluster.")
            clusters.append(codes)
    if options.cluster_entity:
        clusters.append(np.arange(sample.n_entities)[:, None])
    if options.cluster_time:
        clusters.append(np.arange(sample.n_periods)[None])
    if len(clusters) > 2:
        raise PanelError(f"Clustering is one-way or two-way, but {len(clusters)} ways are given.")
    return clusters


def _lag_weights(options: CovarianceOptions, n_periods: int) -> Floats:
    """(T,) The kernel's weight on each lag."""
    from linearmodels.iv.covariance import KERNEL_LOOKUP

    name = check_choice("kernel", str(options.kernel).lower(), KERNEL_LOOKUP)
    bandwidth = options.bandwidth
    if bandwidth is None:
        bandwidth = np.floor(4 * (n_periods / 100) ** (2 / 9))  # the default of linearmodels
    if bandwidth >= n_periods and options.kind == "kernel":
        raise PanelError(f"bandwidth is {bandwidth:g}, but must be below the {n_periods} periods.")
    weights = np.append(KERNEL_LOOKUP[name](float(bandwidth), n_periods - 1), np.zeros(n_periods))
    return weights[:n_periods]


def _squares(block: Block, residuals: Floats, to_moments: Floats | None) -> Reduction:
    """The cross products (P, P) of the outcomes' residuals."""
    return (), (np.tensordot(residuals, residuals, ((0, 2), (0, 2))),)


def _shapes(
    process: ErrorProcess, steps: Ints, block: Block, residuals: Floats, to_moments: Floats | None
) -> Reduction:
    """The covariance (n, M, M) that the `process` gives each entity's moments."""
    assert to_moments is not None
    correlated = process.correlate(to_moments, steps_since_last_row(block.observed, steps))
    return (correlated @ to_moments.transpose(0, 2, 1),), ()


def _estimate(parameters: Parameters, options: CovarianceOptions) -> Covariance:
    covariance = Covariance.of(parameters, options, classic_covariance(parameters, options))
    estimated = options.sigma is None
    if options.debiased and estimated:
        covariance = replace(covariance, df=residual_df(parameters))
    clustered = options.cluster_entity or options.clusters is not None
    if clustered or (parameters.regression.sample.n_periods == 1 and estimated):
        covariance = replace(covariance, selective_warning=warning_of_shrinkage(options.kind))
    return covariance


_SCALING = ("debiased", "auto_df", "count_effects")
_CLUSTERS = ("clusters", "cluster_entity", "cluster_time", "group_debias")
UNADJUSTED = CovarianceKind(
    "unadjusted", None, _estimate, ("sigma", *_SCALING), ("conventional", "homoskedastic")
)
ROBUST = CovarianceKind("robust", None, _estimate, _SCALING, ("heteroskedastic",))
CLUSTERED = CovarianceKind("clustered", None, _estimate, _CLUSTERS + _SCALING)
KERNEL = CovarianceKind(
    "kernel", None, _estimate, ("bandwidth", "kernel", *_SCALING), ("dk", "driscoll-kraay")
)
AUTOCORRELATED = CovarianceKind(
    "autocorrelated", None, _estimate, ("bandwidth", "kernel", *_SCALING), ("ac",)
)
