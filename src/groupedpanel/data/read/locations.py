"""Where the entities lie: checked coordinates, or a dissimilarity matrix in their order."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from groupedpanel.arrays import Floats
from groupedpanel.checks import check_choice
from groupedpanel.data.read.distances import check_scale, read_distances
from groupedpanel.data.read.labels import listed
from groupedpanel.data.read.per_entity import entity_values
from groupedpanel.data.rows import Rows
from groupedpanel.data.source import as_names
from groupedpanel.errors import PanelError

# The names of a coordinate that runs east, and of one that runs north.
DEGREES = ("lon|lng|long|longitude", "lat|latitude")
PROJECTED = ("x|easting", "y|northing")
# Files mark an unknown place with one of these numbers, of either sign.
_NO_DATA = (999, 9999, 99_999, 999_999, 32_767, 32_768, 2**31 - 1, 2**31)
# Others mark it with a huge number, such as 1e20, which no coordinate comes near.
_HUGE = 1e19


@dataclass(frozen=True, eq=False)
class Locations:
    """The places of the N entities in use.

    Attributes
    ----------
    values : (N, D) coordinates, longitude first under haversine, or (N, N) dissimilarities
    names : (D,) the coordinates' names; a matrix has none
    kind : "euclidean", "haversine" or "matrix"
    """

    values: Floats
    names: tuple[str, ...]
    kind: str


def read_locations(rows: Rows, coords: Any, distance: Any, metric: str) -> Locations:
    """Read the caller's `coords` or `distance`, or find coordinates by their names."""
    check_choice("metric", metric, ("euclidean", "haversine"))
    if distance is not None:
        if coords is not None or metric != "euclidean":
            raise PanelError("Pass either distance= or coords= with its metric=, not both.")
        return Locations(read_distances(distance, rows.entities), (), "matrix")
    if np.ndim(coords) > 1 or isinstance(coords, pd.Series | xr.DataArray):
        raise PanelError(
            "coords= takes the names of columns or coordinates, as in coords=['lon', 'lat'], not "
            "their values. Add the values to the data first."
        )
    names = [str(name) for name in as_names(coords)] or _default_names(rows)
    if len(set(names)) < len(names):
        raise PanelError(f"coords= names a coordinate twice: {listed(names)}.")
    if metric == "haversine":
        if len(names) != 2 or not (ordered := east_first(names)):
            raise PanelError(
                "metric='haversine' needs two coordinates whose names tell longitude from "
                f"latitude, such as 'lon' and 'lat', not {listed(names)}. Rename them."
            )
        names = ordered
    values = entity_values(names, rows)
    check_coordinates(values, names, rows.entities)
    if metric == "haversine" and (np.abs(values).max(axis=0) > [360, 90]).any():
        raise PanelError(
            f"metric='haversine' needs degrees, but the longitude {names[0]!r} reaches "
            f"{np.abs(values[:, 0]).max():g} and the latitude {names[1]!r} "
            f"{np.abs(values[:, 1]).max():g}. Projected coordinates need metric='euclidean'."
        )
    return Locations(values, tuple(names), metric)


def check_coordinates(values: Floats, names: Sequence[Any], entities: pd.Index) -> None:
    """Refuse (N, D) `values` that hold a file's mark for no data, or that cannot be measured."""
    for name, column in zip(names, values.T, strict=True):
        sizes = np.abs(column)
        marked = np.isin(sizes, _NO_DATA) | (sizes >= _HUGE)
        # A real coordinate can equal such a number, but then it lies among the others.
        usual = sizes[~marked].max(initial=0)
        marked &= sizes / 5 > usual
        if marked.any() and usual > 0:
            raise PanelError(
                f"{name!r} is {column[marked][0]:g} for {marked.sum():,} of {len(column):,} "
                f"entities: {listed(entities[marked], 5)}. That is a file's mark for no data, and "
                "not a place. Fill it in, or drop those entities."
            )
    check_scale(np.abs(values).max(), "The coordinates")
    check_scale(np.ptp(values, axis=0).max(), "The coordinates' differences")


def east_and_north(names: Sequence[Any], words: tuple[str, str]) -> list[Any] | None:
    """The one pair among `names` that runs east and north, by `DEGREES` or `PROJECTED`."""
    east, north = map(_word, words)
    pairs = [(e, n) for e in names if east.search(str(e)) for n in names if north.search(str(n))]
    exact = [(e, n) for e, n in pairs if east.fullmatch(str(e)) and north.fullmatch(str(n))]
    # Names such as nav_lon and nav_lat count only as a pair: long_rate is no longitude.
    alike = [(e, n) for e, n in pairs if east.sub("", str(e)) == north.sub("", str(n))]
    return next((list(found[0]) for found in (exact, alike) if len(found) == 1), None)


def east_first(names: Sequence[Any]) -> list[Any] | None:
    """Two `names` with the one that runs east first, or None if they do not tell."""
    first, second = map(str, names)
    for east, north in (map(_word, DEGREES), map(_word, PROJECTED)):
        forward = east.search(first) or north.search(second)
        backward = north.search(first) or east.search(second)
        if forward or backward:
            return None if forward and backward else list(names if forward else names[::-1])
    endings = (first[-1:] + second[-1:]).lower()
    return {"xy": list(names), "yx": list(names[::-1])}.get(endings)


def _word(choices: str) -> re.Pattern[str]:
    return re.compile(rf"(^|[\W_])({choices})([\W_]|$)", re.IGNORECASE)


def _default_names(rows: Rows) -> list[str]:
    """A longitude and a latitude, or else the two numeric dimensions of a grid."""
    source = rows.source
    known = [name for name in source.variables if not name.endswith(("_bnds", "_bounds"))]
    if found := east_and_north(known, DEGREES):
        return found
    if source.on_grid:
        axes = source.axes[0]
        if len(axes) == 2 and all(source.obj[name].dtype.kind in "fiu" for name in axes):
            return [str(name) for name in axes]
        if {"x", "y"} <= set(source.obj.coords):
            return ["x", "y"]
    raise PanelError(
        "Cannot tell where the entities lie. Name their coordinates, as in coords=['lon', 'lat'], "
        f"or pass a labelled matrix as distance=. The data has {listed(known)}."
    )
