"""Values that belong to an entity and not to a period, such as its coordinates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.read.alignment import align_column, match_grid
from groupedpanel.data.read.labels import listed, warn_of_lookalikes
from groupedpanel.data.read.values import as_floats, refuse_infinite
from groupedpanel.data.rows import PanelAxes, Rows
from groupedpanel.data.source import as_names
from groupedpanel.errors import PanelError


def entity_values(names: Any, rows: PanelAxes) -> Floats:
    """Return (N, k) constants. Each needs to be given on only one of an entity's rows."""
    wanted = tuple(str(name) for name in as_names(names))
    everything = Rows.of(rows.source)
    starts = everything.offsets[:-1]
    result = np.empty((len(rows.kept_entities), len(wanted)))
    for j, name in enumerate(wanted):
        column = everything.pick(as_floats(rows.source.column(name), name))
        low = np.fmin.reduceat(column, starts)[rows.kept_entities]
        high = np.fmax.reduceat(column, starts)[rows.kept_entities]
        if (absent := np.isnan(low)).any():
            raise PanelError(
                f"{name!r} is missing for {absent.sum():,} of {len(low):,} entities: "
                f"{listed(rows.entities[absent], 5)}. Fill it in, or drop those entities."
            )
        if (varying := ~np.isclose(low, high, rtol=1e-12, atol=0)).any():
            raise PanelError(
                f"{name!r} must be constant within each entity, but it varies over time for "
                f"{varying.sum():,}: {listed(rows.entities[varying], 5)}. Use one value for "
                "each, such as its mean."
            )
        result[:, j] = low
    refuse_infinite(result, wanted)
    return result


def entity_labels(source: Any, values: Any, name: str) -> tuple[Ints, pd.Index]:
    """Read one label, of any type, for each of the source's entities.

    Returns codes, with -1 for an entity without a label, and the sorted labels that they stand
    for. A map on the grid is read without loading any rows.
    """
    if isinstance(values, Mapping):
        values = pd.Series(values)
        if values.index.nlevels == len(source.axes[0]):
            values = values.rename_axis(source.axes[0])
    variable = None
    if source.on_grid and isinstance(values, str):
        variable = source.variable(values)
    elif source.on_grid and isinstance(values, xr.DataArray):
        variable = match_grid(source, values, name).variable
    if variable is not None and source.time_dim not in variable.dims:
        column = pd.Series(source.flatten(variable, name, source.entity_dims))
        entity = np.arange(len(column))
    else:
        if source.on_grid:
            source.check_fits(1)
        column = align_column(source, values, name)
        entity = source.input_codes()[0]
    by_row, labels = pd.factorize(column, sort=True)
    codes = np.full(len(source.entities), -1)
    known = by_row >= 0
    codes[entity[known]] = by_row[known]
    if (varying := np.unique(entity[known & (codes[entity] != by_row)])).size:
        raise PanelError(
            f"{name} must be constant within each entity, but it varies over time for "
            f"{len(varying):,}: {listed(source.entities[varying[:6]], 5)}. Use one label for each."
        )
    warn_of_lookalikes(labels, f"labels of {name}")
    return codes, labels
