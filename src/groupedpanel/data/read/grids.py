"""An xarray object as a panel: every cell of the dimensions other than time is an entity."""

import pickle
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from groupedpanel.arrays import Ints
from groupedpanel.data.memory import check_memory
from groupedpanel.data.read import labels
from groupedpanel.data.read.axes import time_likeness
from groupedpanel.data.read.time.calendar import read_calendar, single_period
from groupedpanel.data.source import Source
from groupedpanel.data.variable_labels import read_variable_labels
from groupedpanel.errors import PanelError, suggest

UNNAMED = "value"


class GridSource(Source):
    """A Dataset or a DataArray. Its rows are sorted by entity and then by time.

    Attributes
    ----------
    obj : a Dataset, also if the input was a DataArray
    array_name : the name of the input in `obj` if it was a DataArray, and otherwise None
    entity_dims, time_dim : the dimensions; `time_dim` is None in a cross-section
    orders : for each of them, the positions that sort it
    """

    on_grid = True

    def __init__(
        self,
        obj: Any,
        entity: list[Hashable],
        time: Hashable,
        cross_section: bool,
        ordered: bool = True,
        is_chunk: bool = False,
    ) -> None:
        self.array_name = self.given_name = None
        if isinstance(obj, xr.DataArray):
            self.given_name = obj.name
            taken = obj.name is None or obj.name in obj.coords
            self.array_name = UNNAMED if taken else obj.name
            obj = obj.to_dataset(name=self.array_name)
        self.obj = obj if is_chunk else obj.copy(deep=True)
        self.used = set()
        self.variable_labels = read_variable_labels(obj)
        self.chunked = any(variable.chunks is not None for variable in obj.variables.values())
        self.variables = {str(key): key for key in (*obj.dims, *obj.variables)}
        self.axes = entity, time = _find_axes(self.obj, entity, time, cross_section)
        self.entity_dims = [self.obj[name].dims[0] for name in entity]
        self.time_dim = None if time is None else self.obj[time].dims[0]
        self.dims = self.entity_dims if time is None else [*self.entity_dims, self.time_dim]
        if len(set(self.dims)) < len(self.dims):
            raise PanelError(
                f"The axes {labels.listed([*entity, time])} must lie along different dimensions. "
                "For data in long form, use .to_dataframe() first."
            )

        self.orders: dict[Hashable, Ints] = {}
        levels = []
        for name, dim in zip(entity, self.entity_dims, strict=True):
            index = _axis_labels(self.obj, name)
            parts = [labels.level_codes(index, level) for level in range(index.nlevels)]
            ranks, level = labels.sort_entities(parts)
            self.orders[dim] = labels.invert(ranks)
            levels.append(level)
            if not is_chunk:
                labels.warn_of_lookalikes(level, "entities")
        self.entities = levels[0] if len(levels) == 1 else _product(levels, entity)
        if time is None:
            self.calendar = single_period()
        else:
            self.calendar, self.orders[self.time_dim] = read_calendar(
                _axis_labels(self.obj, time), ordered
            )
        self.n_rows = len(self.entities) * len(self.calendar.periods)

    def __getstate__(self) -> dict[str, Any]:
        if not self.chunked:
            return self.__dict__
        import cloudpickle  # A Dask graph may hold lambdas.

        return self.__dict__ | {"obj": cloudpickle.dumps(self.obj)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if self.chunked:
            self.obj = pickle.loads(self.obj)

    def check_fits(self, n_variables: int) -> None:
        """Refuse to load so many variables if they, and the copies made of them, cannot fit."""
        check_memory(
            8.0 * self.n_rows * (2 * n_variables + 3),
            f"Loading {self.n_rows:,} rows of {n_variables} variables",
            "Select or coarsen the data first. Only fit, kmeans and compare_forecasts work chunk "
            "by chunk.",
        )

    def codes(self) -> tuple[Ints, Ints, None]:
        n_entities = len(self.entities)
        n_periods = len(self.calendar.periods)
        entity = np.repeat(np.arange(n_entities), n_periods)
        return entity, np.tile(np.arange(n_periods), n_entities), None

    @property
    def index(self) -> pd.Index:
        return labels.pair_index(self.entities, self.calendar.periods, *self.codes()[:2])

    def variable(self, name: str) -> xr.Variable:
        """Return a variable, which must have no dimension beyond the panel's."""
        self.used.add(self.key(name))
        return self.checked(self.obj[self.key(name)].variable, name)

    def checked(self, variable: xr.Variable, name: str) -> xr.Variable:
        """Return `variable` if all its dimensions are the panel's."""
        if others := [dim for dim in variable.dims if dim not in self.dims]:
            raise PanelError(
                f"{name!r} has the dimension {others[0]!r}, which is neither entity nor time. "
                "Select along it with .sel(), or add it to entity=[...]."
            )
        return variable

    def flatten(
        self, variable: xr.Variable, name: str, dims: list[Hashable] | None = None
    ) -> np.ndarray:
        """Broadcast a variable on this grid to the rows, or to the sorted cells of `dims`."""
        dims = dims or self.dims
        variable = self.checked(variable, name).to_base_variable().compute()
        moved = {d: self.orders[d] for d in variable.dims if (np.diff(self.orders[d]) < 0).any()}
        sizes = {dim: self.obj.sizes[dim] for dim in dims}
        return variable.isel(moved).set_dims(sizes).transpose(*dims).to_numpy().reshape(-1)

    def unflatten(self, values: np.ndarray, dims: list[Hashable]) -> xr.Variable:
        """Put values that are sorted along `dims` back on the grid."""
        variable = xr.Variable(dims, values.reshape([self.obj.sizes[dim] for dim in dims]))
        variable = variable.isel({dim: labels.invert(self.orders[dim]) for dim in dims})
        fullest = max(self.obj.variables.values(), key=lambda v: len(set(v.dims) & set(dims)))
        return variable.transpose(*(dim for dim in fullest.dims if dim in dims), ...)

    def column(self, name: str) -> pd.Series:
        return pd.Series(self.flatten(self.variable(name), name), copy=False)

    def without_unused(self) -> xr.Dataset:
        unused = set(self.obj.data_vars) - {*self.used, *self.axes[0], self.axes[1]}
        data = self.obj.drop_vars(unused)
        data.attrs = {}
        return data

    def holds(self, key: Hashable) -> bool:
        return key in self.obj.variables or key in self.obj.dims

    def measurements(self) -> dict[str, Any]:
        return {
            str(key): variable.dtype
            for key, variable in self.obj.data_vars.items()
            if variable.dims
            and set(variable.dims) <= set(self.dims)
            and key not in (*self.axes[0], self.axes[1])
        }

    def by_entity(self, values: pd.Series) -> xr.DataArray:
        variable = self.unflatten(values.to_numpy(), self.entity_dims)
        others = [k for k, c in self.obj.coords.items() if not set(c.dims) <= set(variable.dims)]
        coords = self.obj.coords.to_dataset().drop_vars(others).copy(deep=True).coords
        return xr.DataArray(variable, coords=coords, name=values.name)

    def join(self, values: pd.Series) -> xr.Dataset | xr.DataArray:
        if values.name in (*self.dims, *self.axes[0], self.axes[1], self.array_name):
            raise PanelError(f"The data already uses the name {values.name!r}. Choose another.")
        joined = {values.name: self.unflatten(values.to_numpy(), self.entity_dims)}
        copy = self.obj.copy(deep=True)
        if self.array_name is None:
            return copy.assign(joined)
        return self.like_input(copy.assign_coords(joined))

    def like_input(self, dataset: xr.Dataset) -> xr.Dataset | xr.DataArray:
        """Turn `dataset` into a DataArray again if the input was one."""
        if self.array_name is None:
            return dataset
        array = dataset[self.array_name]
        array.name = self.given_name
        return array


def _find_axes(
    data: xr.Dataset, entity: list[Hashable], time: Hashable, cross_section: bool
) -> tuple[list[Hashable], Hashable | None]:
    for name in entity if time is None else [*entity, time]:
        if not isinstance(name, Hashable) or (name not in data.dims and name not in data.variables):
            raise PanelError(
                f"{name!r} is not a dimension.{suggest(name, data.dims)} The dimensions are "
                f"{labels.listed(data.dims)}."
            )
        if data[name].ndim != 1:
            raise PanelError(
                f"{name!r} has {data[name].ndim} dimensions, so it cannot be an axis. The "
                f"dimensions are {labels.listed(data.dims)}."
            )
    # The bounds of cells, in the CF conventions, bring a dimension that is no axis.
    bounds = {variable.attrs.get("bounds") for variable in data.variables.values()}
    dims = {
        dim
        for key, variable in data.data_vars.items()
        if key not in bounds and not str(key).endswith(("_bnds", "_bounds"))
        for dim in variable.dims
    }
    free = sorted(dims - {data[name].dims[0] for name in entity}, key=str)
    if time is None:
        likely = [dim for dim in free if time_likeness(data.get_index(dim)) > 0]
        if "time" in free:
            time = "time"
        elif len(likely) == 1 or (entity and len(free) == 1):
            time = (likely or free)[0]
    if not entity:
        entity = [dim for dim in free if time is None or dim != data[time].dims[0]]
    if not entity or (time is None and not cross_section):
        raise PanelError(
            f"Cannot tell which dimension is {'time' if entity else 'the entity'}: the dimensions "
            f'are {labels.listed(data.dims)}. Name the axes, as in ds.grouped(time="month") or '
            'ds.grouped(entity=["lat", "lon"], time="month").'
        )
    return entity, time


def _axis_labels(data: xr.Dataset, name: Hashable) -> pd.Index:
    index = data.get_index(name) if name in data.dims else pd.Index(data[name].to_numpy())
    if not len(index):
        raise PanelError(f"The data has no rows: {name!r} is empty.")
    if not isinstance(index, pd.MultiIndex):
        index = index.rename(name)
        if index.hasnans:
            raise PanelError(
                f"The coordinate {name!r} is missing at position {index.isna().argmax()}. Drop "
                "that position or give it a label."
            )
    if not index.is_unique:
        raise PanelError(
            f"The coordinate {name!r} has duplicates, such as {index[index.duplicated()][0]}. "
            "Use .drop_duplicates(), or average them with .groupby()."
        )
    return index


def _product(levels: list[pd.Index], names: list[Hashable]) -> pd.MultiIndex:
    shape = [len(level) for level in levels]
    codes = np.indices(shape, dtype=np.int32).reshape(len(shape), -1)
    flat = [level.to_flat_index() for level in levels]
    return pd.MultiIndex(flat, list(codes), names=names, verify_integrity=False)
