"""A fit's arrays, labelled as the user sees them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from groupedpanel.arrays import Floats, Ints
from groupedpanel.checks import read_level
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.results.by_row import time_effects_by_group
from groupedpanel.groups.testing.membership import membership_pvalues
from groupedpanel.groups.testing.paths import path_bands
from groupedpanel.inference.wald import t_margin, t_pvalues


def name_groups(fit: Fit, positions: Ints) -> pd.Series:
    """The user's label of each group, and a missing value for the position -1."""
    names = pd.Series(fit.group_names[positions.clip(0)])
    absent = positions < 0
    if not absent.any():
        return names
    return names.astype("Int64" if names.dtype.kind in "iu" else object).mask(absent)


def groups(fit: Fit) -> Any:
    """Each entity's label."""
    axes, labels = fit.parameters.members
    return axes.by_entity(fit.group_names[labels], "group")


def objective(fit: Fit) -> float:
    """The minimised loss."""
    objective = fit.estimates.objective
    return fit.regression.loss(fit.labels) if objective is None else objective


def selection(fit: Fit) -> pd.Series:
    """The criterion for each number of groups."""
    partition = fit.partition
    values = pd.Series(dict(partition.selection), name=partition.criterion, dtype=float)
    return values.rename_axis("n_groups")


def coefficients(fit: Fit) -> pd.DataFrame:
    """Each group's coefficient of each term, with a row for each group."""
    observed = fit.observed
    terms = [observed.sample.design.names[column] for column in observed.terms.reported]
    values = fit.parameters.by_group_and_term(fit.parameters.values)
    table = pd.DataFrame(values, fit.group_names, terms)
    return table.rename_axis(index="group", columns="term")


def group_time_effects(fit: Fit) -> pd.DataFrame | None:
    """Each group's effect in each period, with a row for each period."""
    if (time_effects := time_effects_by_group(fit.parameters)) is None:
        return None
    periods = fit.observed.sample.axes.periods.copy()
    return pd.DataFrame(time_effects, periods, fit.group_names).rename_axis(columns="group")


def tidy_paths(fit: Fit, level: float) -> pd.DataFrame:
    """The group-time effects with their bands."""
    time_effects = time_effects_by_group(fit.parameters)
    if time_effects is None:
        time_effects = np.empty((0, 0))  # The bands refuse such a fit, and say why.
    return path_bands(fit, level, time_effects)


def factors(fit: Fit) -> pd.DataFrame | None:
    """Each group's estimated factors, with a row for each period."""
    if (factors := fit.estimates.factors) is None:
        return None
    levels = [fit.group_names, range(factors.shape[2])]
    columns = pd.MultiIndex.from_product(levels, names=["group", "factor"])
    return pd.DataFrame(np.hstack(list(factors)), fit.observed.sample.axes.periods.copy(), columns)


def loadings(fit: Fit) -> Any:
    """Each entity's loadings on its own group's factors."""
    axes = fit.observed.sample.axes
    if (loadings := fit.estimates.loadings) is None:
        return None
    parts = [axes.by_entity(column, "loading") for column in loadings.T]
    numbers = pd.RangeIndex(len(parts), name="factor")
    if axes.on_grid:
        return xr.concat(parts, numbers).transpose(..., "factor")
    return pd.concat(parts, axis=1).set_axis(numbers, axis=1)


def membership(fit: Fit, level: float, joint: bool, alpha: float | None) -> pd.DataFrame:
    """Each entity's plausible groups."""
    level = read_level(level, alpha)
    pvalues = membership_pvalues(fit, joint)
    plausible = pvalues > 1 - level
    # Many entities have the same set, so each distinct one is named once.
    distinct, set_of_entity = np.unique(plausible, axis=0, return_inverse=True)
    sets = pd.Series([tuple(fit.group_names[flags].tolist()) for flags in distinct])
    is_own_group = fit.labels[:, None] == np.arange(fit.n_groups)
    rivals_pvalues = np.where(is_own_group, 0.0, pvalues)
    table = pd.DataFrame(
        {
            "group": name_groups(fit, np.where(fit.parameters.labelled, fit.labels, -1)),
            "plausible": sets.to_numpy()[set_of_entity.ravel()],
            "pvalue": rivals_pvalues.max(axis=1),
        }
    )
    return table.set_axis(fit.observed.sample.axes.entities.copy())


def first_stage(fit: Fit) -> pd.DataFrame | None:
    """The strength of the instruments, by group and endogenous term."""
    if (table := fit.estimates.first_stage) is None:
        return None
    return table.assign(group=name_groups(fit, table["group"].to_numpy(np.int64)))


def by_parameter(fit: Fit, values: Floats, name: str) -> pd.Series:
    """Label one value for each parameter by the parameters' names."""
    return pd.Series(values, index=list(fit.parameters.names), name=name, copy=True)


def std_errors(fit: Fit) -> pd.Series:
    """The standard errors, which are NaN where an estimated variance is negative."""
    variances = np.diag(fit.covariance.matrix)
    return by_parameter(fit, np.sqrt(np.where(variances < 0, np.nan, variances)), "std_error")


def tstats(fit: Fit) -> pd.Series:
    """The estimates over their standard errors."""
    return (fit.parameters.values / std_errors(fit)).rename("tstat")


def naive_pvalues(fit: Fit) -> pd.Series:
    """The two-sided p-values of the t statistics, which take the groups as known."""
    pvalues = t_pvalues(tstats(fit).to_numpy(), fit.covariance.df_by_parameter)
    return by_parameter(fit, pvalues, "pvalue")


def naive_intervals(fit: Fit, level: float) -> pd.DataFrame:
    """The t intervals, from ``lower`` to ``upper``, which take the groups as known."""
    estimates = fit.parameters.values
    critical_values = np.array([t_margin(level, df) for df in fit.covariance.df_by_parameter])
    margins = std_errors(fit) * critical_values
    return pd.DataFrame({"lower": estimates - margins, "upper": estimates + margins})
