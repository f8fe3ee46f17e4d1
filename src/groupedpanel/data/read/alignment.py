"""Bringing a caller's weights, cluster labels or other values to the rows of the input."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from groupedpanel.arrays import Ints
from groupedpanel.data.memory import check_memory
from groupedpanel.data.read.columns import without_panel_data
from groupedpanel.data.read.labels import listed
from groupedpanel.data.source import Source
from groupedpanel.errors import PanelError, also

_SINGLE_PRECISION = float(np.finfo(np.float32).eps)


def align(source: Any, values: Any, name: str) -> pd.Series | pd.DataFrame:
    """Return `values` with one row for each row of the input. Its index has no meaning."""
    if isinstance(values, str):
        return source.column(values)
    values = without_panel_data(values)
    if isinstance(values, xr.DataArray):
        if source.on_grid:
            return pd.Series(source.flatten(match_grid(source, values, name).variable, name))
        if values.ndim == 3 and source.entities.nlevels == 1:
            return _layers(source, values, name)
        if values.ndim == 2 and values.dims[1] in (source.axes[1], "time"):
            values = values.T
        values = values.to_pandas() if values.ndim <= 2 else values.to_series()
    if isinstance(values, pd.Series | pd.DataFrame):
        if not _is_unlabelled(source, values) or _counts_an_axis(source, values):
            return _by_label(source, values, name)
        values = values.array if values.ndim == 1 else values.to_numpy()
    if not isinstance(values, pd.api.extensions.ExtensionArray):
        values = np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else values
        try:
            values = np.asarray(values)
        except ValueError:
            raise PanelError(f"{name} has parts of unequal length. Pass one array.") from None
    return _by_position(source, values, name)


def align_weights(source: Source, weights: Any, name: str = "weights") -> pd.Series:
    """Like `align_column`. As in linearmodels, a default index never names entities or periods."""
    if isinstance(weights, pd.Series | pd.DataFrame) and _is_unlabelled(source, weights):
        weights = weights.array if weights.ndim == 1 else weights.to_numpy()
    column = align_column(source, weights, name)
    if name != "weights" or column.dtype.kind != "f" or not (column < 0).any():
        return column
    return mend_rounding(column, column.max())


def mend_rounding(weights: Any, largest: Any) -> Any:
    """Give its size to each of a Series or Variable of `weights` that rounding took below zero.

    In single precision the cosine of 90 degrees is -4e-8. A whole number, such as -99 among
    populations, is a code and not a rounding error.
    """
    rounded = (weights < 0) & (weights > -_SINGLE_PRECISION * largest) & (weights % 1 != 0)
    return weights.where(~rounded, -weights)


def align_column(source: Source, values: Any, name: str) -> pd.Series:
    """Like `align`, for `values` that must be one column."""
    table = align(source, values, name)
    if table.ndim == 2 and table.shape[1] != 1:
        raise PanelError(f"{name} must be one column, not {table.shape[1]}.")
    return table if table.ndim == 1 else table.iloc[:, 0]


def match_grid(source: Any, values: xr.DataArray, name: str) -> xr.DataArray:
    """Give `values` the coordinates of the grid, without loading it."""
    try:
        matched = values.reindex_like(source.obj, copy=False)
    except ValueError as error:
        raise PanelError(f"{name} does not lie on the data's grid: {error}") from None
    for dim in set(values.indexes) & set(source.obj.indexes):
        if not values.indexes[dim].isin(source.obj.indexes[dim]).any():
            raise PanelError(f"{name} shares no value of the coordinate {dim!r} with the data.")
    return matched


def _layers(source: Source, values: Any, name: str) -> pd.DataFrame:
    """Read values of the shape (variables, periods, entities)."""
    if not len(values):
        return pd.DataFrame(index=pd.RangeIndex(source.n_rows))
    layers = [align(source, layer, name).reset_index(drop=True) for layer in values]
    return pd.concat(layers, axis=1, ignore_index=True)


def _is_default(index: pd.Index) -> bool:
    return index.nlevels == 1 and index.equals(pd.RangeIndex(len(index)))


def _is_unlabelled(source: Source, values: Any) -> bool:
    """Whether a pandas object has only pandas' default index, which stands for positions."""
    given = values.index
    own = source.index
    if source.on_grid or not _is_default(given):
        return False
    if values.ndim == 2 and values.shape[1] > 1 and not _is_default(values.columns):
        return False
    if given.name is not None and given.name in (*source.axes[0], source.axes[1]):
        return False
    # A frame whose axes are columns has such an index itself, also once it is sorted or filtered.
    wide = values.shape == (len(source.calendar.periods), len(source.entities))
    return wide or not (own.nlevels == 1 and own.isin(given).all())


def _counts_an_axis(source: Source, values: Any) -> bool:
    """Whether a default index is just what the entities or the periods are called."""
    if values.shape == (len(source.calendar.periods), len(source.entities)):
        return False
    return any(values.index.equals(axis) for axis in (source.entities, source.calendar.periods))


def _take(values: Any, positions: Ints) -> Any:
    """Take rows, with a missing value for -1."""
    return values.reset_index(drop=True).reindex(positions)


def _by_label(source: Source, values: Any, name: str) -> Any:
    given = values.index
    own = source.index
    if values.ndim == 2 and given.nlevels == 1 and _is_wide(source, values):
        entity, time = source.input_codes()
        row = given.get_indexer(source.calendar.periods)[time]
        column = values.columns.get_indexer(source.entities)[entity]
        flat = np.where((row < 0) | (column < 0), -1, row * values.shape[1] + column)
        return _take(pd.Series(values.to_numpy().ravel()), flat)
    if given is own or (given.nlevels == own.nlevels and given.equals(own)):
        return values
    if not given.is_unique:
        raise PanelError(f"{name} has duplicate labels, such as {given[given.duplicated()][0]}.")
    positions = _match_labels(source, given)
    if positions is not None and (positions >= 0).any():
        return _take(values, positions)
    if given.equals(pd.RangeIndex(source.n_rows)) and not source.on_grid:
        return values
    raise PanelError(
        f"The labels of {name} ({listed(given, 3)}) are not those of the data's rows, entities or "
        "periods. Give it the data's index, or make it a column and pass its name."
    )


def _is_wide(source: Source, frame: pd.DataFrame) -> bool:
    """Whether `frame` has a row for each period and a column for each entity."""
    return bool(
        frame.columns.is_unique
        and frame.index.is_unique
        and frame.shape[1] > 1
        and frame.columns.nlevels == source.entities.nlevels
        and source.entities.isin(frame.columns).all()
        and source.calendar.periods.isin(frame.index).any()
    )


def _match_labels(source: Source, given: pd.Index) -> Ints | None:
    """Return the position in `given` of each input row, or None if the labels are foreign."""
    entities = source.entities
    periods = source.calendar.periods
    own = source.index
    entity, time = source.input_codes()
    names = [*source.axes[0], source.axes[1]]
    if given.nlevels == len(names):
        if None not in names and set(given.names) == set(names):
            given = given.reorder_levels(names)
        levels = [entities.get_level_values(j).take(entity) for j in range(entities.nlevels)]
        return given.get_indexer(pd.MultiIndex.from_arrays([*levels, periods.take(time)]))
    found = {
        axis: given.get_indexer(labels)[codes]
        for axis, labels, codes in (("entity", entities, entity), ("time", periods, time))
        if given.nlevels == labels.nlevels
    }
    for axis, axis_names in (("entity", names[:-1]), ("time", names[-1:])):
        if list(given.names) == axis_names and None not in axis_names:
            return found[axis]
    if given.nlevels == own.nlevels and own.isin(given).all():
        return given.get_indexer(own)
    if given.equals(pd.RangeIndex(source.n_rows)):
        return None
    covering = [positions for positions in found.values() if (positions >= 0).all()]
    if len(covering) > 1:
        raise PanelError(
            "These labels could be entities or periods. Name the index after the axis it means."
        )
    if covering:
        return covering[0]
    return given.get_indexer(own) if given.nlevels == own.nlevels else None


def _by_position(source: Any, values: Any, name: str) -> Any:
    """Read unlabelled values as linearmodels reads weights."""
    shape = (len(source.calendar.periods), len(source.entities))
    if source.on_grid:
        layouts = {v.dims for v in source.obj.data_vars.values() if v.shape == values.shape}
        if len(layouts) == 1:
            return pd.Series(source.flatten(xr.Variable(layouts.pop(), values), name))
        raise PanelError(
            f"{name} has the shape {values.shape}, and it is not clear which dimensions those "
            "are. Pass a DataArray."
        )
    if values.ndim == 3 and values.shape[1:] == shape:
        return _layers(source, values, name)
    if values.shape == shape:
        return pd.Series(values[_grid_positions(source)])
    if values.ndim == 2 and len(values) == source.n_rows:
        return pd.DataFrame(values)
    flat = values.ravel() if values.ndim == 2 and 1 in values.shape else values
    if flat.shape == (source.n_rows,):
        return pd.Series(flat)
    if flat.ndim == 1 and len(flat) in shape:
        if shape[0] == shape[1]:
            raise also("AmbiguityError")(
                f"{name} has {len(flat):,} values, and the data has as many periods as entities. "
                "Pass one value for each row, or an array of periods by entities."
            )
        return pd.Series(flat[_grid_positions(source)[shape.index(len(flat))]])
    raise PanelError(
        f"{name} has the shape {values.shape}, but the data has {source.n_rows:,} rows, "
        f"{shape[0]:,} periods and {shape[1]:,} entities. Pass one value for each row."
    )


def _grid_positions(source: Source) -> tuple[Ints, Ints]:
    """Each input row's place in an array of periods by entities, where linearmodels puts it.

    Its axes follow the order in which the labels appear, unless an unbalanced panel is sorted.
    """
    from linearmodels.panel.model import PanelOLS

    n_periods = len(source.calendar.periods)
    n_entities = len(source.entities)
    check_memory(
        200.0 * n_periods * n_entities,
        f"Placing an array on {n_periods:,} periods and {n_entities:,} entities",
        "Pass one value for each row.",
    )
    ones = pd.Series(1.0, pd.MultiIndex.from_arrays(source.input_codes()))
    cells = np.arange(n_periods * n_entities).reshape(n_periods, n_entities)
    placed = PanelOLS(ones, ones, check_rank=False).reformat_clusters(cells)
    return np.divmod(placed.values2d[:, 0].astype(np.int64), n_entities)
