"""A result's measures of fit, and the clusters of its covariance."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats, Ints
from groupedpanel.errors import PanelError
from groupedpanel.groups.design.absorber import Absorber
from groupedpanel.groups.design.other_effects import effect_levels, spans_constant
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.results import frames
from groupedpanel.groups.results.by_row import row_values, unfiltered_design
from groupedpanel.groups.tables.effects import (
    PanelAxis,
    axes_of,
    axes_of_linearmodels,
    is_axis,
)


class RSquared(NamedTuple):
    """PanelOLS's ``rsquared`` and ``rsquared_inclusive``.

    Both are one less the weighted sum of squared residuals over a total sum of squares. That of
    `net` is what the absorbed effects leave of the outcome, and that of `inclusive` is all of it.
    """

    net: float = np.nan
    inclusive: float = np.nan


class Clustering(NamedTuple):
    """One way of clustering."""

    name: str
    n_clusters: int


def r_squared(fit: Fit) -> RSquared:
    """Both R², which are NaN unless the fit is least squares and its rows fit in memory."""
    if not fit.estimator.has_panel_ols:
        return RSquared()
    try:
        design = unfiltered_design(fit)
        residuals = row_values(fit).residuals[:, 0]
    except PanelError:
        return RSquared()
    weights = design.row_weights
    outcome = design.outcome
    has_effects = bool(effect_levels(design))
    if has_effects or (design.names and spans_constant(design)):
        outcome = outcome - np.average(outcome, weights=weights)
    net_of_effects = outcome
    if has_effects:
        absorber = replace(Absorber.of(design, fit.labels), keeps_mean=False)
        net_of_effects = absorber.residuals(outcome)

    def share_explained(values: Floats) -> float:
        total = float(weights @ values**2)
        return 1 - float(weights @ residuals**2) / total if total > 0 else np.nan

    return RSquared(net=share_explained(net_of_effects), inclusive=share_explained(outcome))


def log_likelihood(fit: Fit) -> float:
    """The maximised log-likelihood of a logit, probit or Poisson fit, and NaN for a linear one."""
    return np.nan if fit.model.linear else -frames.objective(fit)


def clusters_of_fit(fit: Fit) -> list[Clustering]:
    """The ways of clustering under ``cov_type="clustered"``, and otherwise none."""
    if fit.covariance.kind != "clustered":
        return []
    options = fit.covariance.options
    sample = fit.observed.sample
    entity, time = axes_of(fit)
    ways = []
    if (given := options.clusters) is not None:
        rows = sample.loaded().design.rows
        table = rows.align(given, "clusters").reshape(len(rows), -1)
        if isinstance(given, pd.DataFrame):
            names = list(given.columns)
        else:
            names = [given if isinstance(given, str) else getattr(given, "name", None)]
        if len(names) != table.shape[1]:
            names = [None] * table.shape[1]
        axes = PanelAxis(entity.name, rows.entity), PanelAxis(time.name, rows.time)
        for name, column in zip(names, table.T, strict=True):
            ways.append(_clustering(pd.factorize(column)[0], axes, name))
    if options.cluster_entity:
        ways.append(Clustering(entity.name, sample.n_entities))
    if options.cluster_time:
        ways.append(Clustering(time.name, sample.n_periods))
    return ways


def clusters_of_linearmodels(result: Any) -> list[Clustering]:
    """linearmodels keeps the clusters' codes, without their names, in a private attribute."""
    estimator = getattr(result._deferred_cov, "__self__", None)
    if (codes := getattr(estimator, "_clusters", None)) is None:
        return []
    axes = axes_of_linearmodels(result)
    if len(codes) != len(result.model.dependent.index):  # It has differenced or averaged the rows.
        axes = PanelAxis("", None), PanelAxis("", None)
    ways = np.reshape(codes, (len(codes), -1)).T
    return [_clustering(pd.factorize(way)[0], axes, None) for way in ways]


def _clustering(codes: Ints, axes: tuple[PanelAxis, PanelAxis], name: Any) -> Clustering:
    """Clusters without a name take that of the axis which they repeat, if any."""
    if not isinstance(name, str):
        name = next((axis.name for axis in axes if is_axis(codes, axis)), "")
    return Clustering(name, int(codes.max()) + 1)
