"""The ``.grouped`` accessor of ``pandas.DataFrame``, ``xarray.Dataset`` and ``DataArray``."""

from typing import Any

import pandas as pd
import xarray as xr

from groupedpanel.accessors.forecasts import ForecastMethods
from groupedpanel.accessors.groups import GroupMethods
from groupedpanel.accessors.hausman import HausmanMethods
from groupedpanel.accessors.spatial import SpatialMethods


class GroupedAccessor(GroupMethods, ForecastMethods, HausmanMethods, SpatialMethods):
    """The methods of groupedpanel, as ``data.grouped``.

    A frame with an (entity, time) MultiIndex works as it is, and so does an xarray object with
    a dimension named ``time``. Otherwise call the accessor to name the axes:
    ``df.grouped(entity="state", time="year")``.
    """


class _Uncached:
    """Makes a new accessor at every use.

    The ``register_*_accessor`` functions of xarray and pandas 2 store the accessor on the object.
    That reference cycle keeps large data alive, and travels with copies and pickles.
    """

    def __get__(self, obj: Any, owner: type | None = None) -> Any:
        return GroupedAccessor if obj is None else GroupedAccessor(obj)


# Registering first gives the usual warning if the name is taken, and completion in notebooks.
for _register, _kind in (
    (pd.api.extensions.register_dataframe_accessor, pd.DataFrame),
    (xr.register_dataset_accessor, xr.Dataset),
    (xr.register_dataarray_accessor, xr.DataArray),
):
    _register("grouped")(GroupedAccessor)
    _kind.grouped = _Uncached()
