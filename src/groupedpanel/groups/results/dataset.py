"""A fit as an xarray Dataset."""

import numpy as np
import pandas as pd
import xarray as xr

from groupedpanel.errors import PanelError
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.results import frames


def to_dataset(fit: Fit) -> xr.Dataset:
    """Collect a result's arrays, with coordinates that NetCDF can store."""
    sample = fit.observed.sample
    group_names, groups = _stored_groups(fit)
    # The data's own names come first, so a dimension of ours gives way.
    taken = {*groups.coords, *groups.dims, sample.axes.periods.name}
    group_dim, term_dim, candidate_dim, factor_dim = (
        f"latent_{name}" if name in taken else name
        for name in ("group", "term", "n_groups", "factor")
    )
    coefficients = frames.coefficients(fit)
    std_errors = fit.parameters.by_group_and_term(frames.std_errors(fit).to_numpy())
    variables = {
        "groups": groups,
        "coefficients": ((group_dim, term_dim), coefficients.to_numpy(copy=True)),
        "std_errors": ((group_dim, term_dim), std_errors),
        "selection": xr.DataArray(frames.selection(fit).rename_axis(candidate_dim)),
    }
    if (time_effects := frames.group_time_effects(fit)) is not None:
        by_group = [_along(column, "time") for _, column in time_effects.items()]
        variables["group_time_effects"] = xr.concat(by_group, group_dim).transpose(..., group_dim)
    if fit.estimates.factors is not None:
        variables |= _factor_variables(fit, group_dim, factor_dim)
    if clashes := taken & set(variables):
        raise PanelError(f"The result needs the name {clashes.pop()!r}. Rename it in the data.")
    attributes = {
        "method": fit.estimator.name,
        "formula": sample.design.formula,
        "objective": frames.objective(fit),
        "criterion": fit.partition.criterion or "",
        "inference": fit.inference,
        "cov_type": fit.covariance.kind,
        "nobs": sample.n_rows,
    }
    terms = np.array([str(name) for name in coefficients.columns], dtype=str)
    return xr.Dataset(variables, {group_dim: group_names, term_dim: terms}, attributes)


def _stored_groups(fit: Fit) -> tuple[np.ndarray, xr.DataArray]:
    """The groups' names, and each entity's, in types that NetCDF can store."""
    axes, labels = fit.parameters.members
    names = _storable(fit.group_names)
    if names.dtype.kind == "b" and len(labels) < len(axes.source.entities):
        names = names.astype(np.int64)  # With missing values the labels become numbers.
    # Text is placed as objects, so that an entity without a label is missing.
    placed = names.astype(object) if names.dtype.kind == "U" else names
    groups = axes.by_entity(placed[labels], "group")
    if isinstance(groups, pd.Series):
        if groups.dtype.kind in "iu" and groups.hasnans:
            groups = groups.astype(float)
        groups = _along(groups, "entity")
    if groups.dtype.kind == "O":  # NetCDF has no missing text.
        groups = groups.where(groups.notnull(), "").astype(str)
    return names, _without_multi_index(groups)


def _without_multi_index(array: xr.DataArray) -> xr.DataArray:
    """NetCDF has no MultiIndex, such as ``stack()`` leaves."""
    stacked = [dim for dim in array.dims if isinstance(array.indexes.get(dim), pd.MultiIndex)]
    return array.reset_index(stacked)


def _factor_variables(fit: Fit, group_dim: str, factor_dim: str) -> dict[str, xr.DataArray]:
    axes = fit.observed.sample.axes
    factors = fit.estimates.factors
    loadings = fit.estimates.loadings
    assert factors is not None and loadings is not None
    by_group = [
        xr.concat([_along(pd.Series(factor, axes.periods), "time") for factor in own.T], factor_dim)
        for own in factors
    ]
    columns = [axes.by_entity(column, "loading") for column in loadings.T]
    if axes.on_grid:
        by_entity = xr.concat(columns, pd.RangeIndex(len(columns), name=factor_dim))
    else:
        by_entity = xr.concat([_along(column, "entity") for column in columns], factor_dim)
    return {
        "factors": xr.concat(by_group, group_dim).transpose(..., group_dim, factor_dim),
        "loadings": _without_multi_index(by_entity).transpose(..., factor_dim),
    }


def _along(series: pd.Series, default: str) -> xr.DataArray:
    """A Series as a DataArray. The levels of a MultiIndex become plain coordinates."""
    index = series.index
    dim = default if index.nlevels > 1 or index.name is None else str(index.name)
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    names = [dim]
    if len(levels) > 1:
        names = [str(level.name or f"level_{place}") for place, level in enumerate(levels)]
    coords = {name: (dim, _storable(level)) for name, level in zip(names, levels, strict=True)}
    return xr.DataArray(series.to_numpy(), coords, dim)


def _storable(index: pd.Index) -> np.ndarray:
    """The labels as numbers, dates without a time zone, or text."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp().to_numpy()
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return index.tz_convert(None).to_numpy()
    values = np.asarray(index)
    if values.dtype != object or type(values[0]).__module__.startswith("cftime"):
        return values
    texts = [str(value) for value in values]
    # The number 1 and the text "1" are two labels.
    clashing = len(set(texts)) < len(set(values))
    return np.array([repr(value) for value in values] if clashing else texts, dtype=str)
