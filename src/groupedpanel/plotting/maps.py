"""Maps of groups and clusters, on a grid or at scattered places."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Bools, Floats
from groupedpanel.data.read.locations import (
    DEGREES,
    PROJECTED,
    check_coordinates,
    east_and_north,
    east_first,
)
from groupedpanel.errors import PanelError
from groupedpanel.plotting.style import (
    BESIDE,
    X_LABEL_WIDTH,
    Y_LABEL_WIDTH,
    add_legend,
    finish,
    get_axes,
    group_colour,
    group_style,
    literal,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# The entries that fit in one column beside the axes. More than two columns get no legend.
_LEGEND_ROWS = 13
# The names of cells that fit along an axis.
_MOST_TICKS = 12
# A map that is this many times as long as it is wide would be a sliver at equal scales.
_MOST_ELONGATED = 10


def draw_map(
    labels: Any,
    coords: Any = None,
    ax: Axes | None = None,
    *,
    noun: str = "Group",
    keys: Any = None,
    variable_labels: Mapping[str, str] | None = None,
) -> Axes:
    """Draw each entity at its place, in the colour of its label.

    Parameters
    ----------
    labels : DataArray or Series
        Whole numbers from 0, with NaN for entities that have none. A DataArray lies on a grid of
        two dimensions, or along one dimension of stations with coordinates.
    coords : (N, 2) array or DataFrame, optional
        A place for each label, in the same order. A DataArray's own coordinates are the default,
        and two names choose among them.
    ax : matplotlib Axes, optional
    noun : str
        The title of the legend.
    keys : sequence, optional
        What the legend calls label 0, 1, ..., if not by its number.
    variable_labels : dict, optional
        What the axes call the coordinates, if not by their names.
    """
    names = []
    if isinstance(coords, list | tuple) and all(isinstance(name, str) for name in coords):
        names = list(coords)
        coords = None
    if coords is None:
        names = _east_first(names or _place_names(labels))
        east, north = (labels[name] for name in names)
        if labels.ndim == 2 and east.ndim == north.ndim == 1 and east.dims != north.dims:
            ax = _draw_grid(labels, names, get_axes(ax), noun, keys)
            return _name_axes(ax, names, variable_labels)
        axes = [axis.broadcast_like(labels).transpose(*labels.dims) for axis in (east, north)]
        places = np.column_stack([axis.values.ravel() for axis in axes])
    elif isinstance(coords, pd.DataFrame):
        names = _east_first(list(coords.columns))
        places = coords[names]
    else:
        places = coords
    values = _as_floats(labels).ravel()
    places = _as_floats(places)
    if places.shape != (len(values), 2):
        raise PanelError(
            f"A map of {len(values)} entities needs coords of shape ({len(values)}, 2), "
            f"not {places.shape}."
        )
    placed = ~np.isnan(places).any(axis=1) & ~np.isnan(values)
    if not placed.any():
        raise PanelError("The coordinates are missing for every entity, so there is no map.")
    entities = labels.index if isinstance(labels, pd.Series) else pd.RangeIndex(len(values))
    check_coordinates(places[placed], names or ["east", "north"], entities[placed])
    ax = _draw_points(values[placed], places[placed], get_axes(ax), noun, keys)
    return _name_axes(ax, names, variable_labels)


def _as_floats(values: Any) -> Floats:
    try:
        if isinstance(values, pd.Series | pd.DataFrame):
            return values.astype("Float64").to_numpy(dtype=float, na_value=np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise PanelError(f"A map needs coordinates that are numbers: {error}.") from None


def _place_names(labels: Any) -> list[Any]:
    """Find the two coordinates of a DataArray that say where its entities lie."""
    if not hasattr(labels, "dims"):
        raise PanelError("A map needs the entities' places: pass coords, with two columns.")
    numeric = [
        name for name, values in labels.coords.items() if values.ndim and values.dtype.kind in "fiu"
    ]
    if labels.ndim == 2 and all(name in numeric for name in labels.dims):
        return list(labels.dims[::-1])
    if found := east_and_north(numeric, DEGREES) or east_and_north(numeric, PROJECTED):
        return found
    if labels.ndim == 2:
        return list(labels.dims[::-1])
    others = [name for name in numeric if name not in labels.dims]
    if len(others) != 2:
        raise PanelError(
            f"A map needs two coordinates, and the entities have {numeric or 'none'}. "
            "Name two with coords=."
        )
    return others


def _east_first(names: list[Any]) -> list[Any]:
    if len(names) != 2:
        raise PanelError(f"A map needs two coordinates, not {names}.")
    return east_first(names) or names


def _draw_grid(labels: Any, names: list[Any], ax: Axes, noun: str, keys: Any) -> Axes:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    ordered = labels.sortby([name for name in names if name in labels.coords])
    east, north = (ordered[name] for name in names)
    values = _as_floats(ordered.transpose(*north.dims, *east.dims))
    present = np.unique(values[np.isfinite(values)]).astype(int)
    colours = ListedColormap([group_colour(label) for label in range(present.max(initial=0) + 1)])
    scale: dict[str, Any] = {"cmap": colours, "vmin": -0.5, "vmax": colours.N - 0.5}
    x = _positions(east, ax.xaxis)
    y = _positions(north, ax.yaxis)
    ax.pcolormesh(x, y, values, shading="nearest", **scale)
    for label in present:  # a name on each area, so that colour is not the only cue
        row, column = _innermost(values == label)
        shape = "circle,pad=0.2" if keys is None else "round,pad=0.2"
        box = {"boxstyle": shape, "facecolor": "white", "linewidth": 0, "alpha": 0.85}
        text = literal(label if keys is None else keys[label])
        ax.text(x[column], y[row], text, ha="center", va="center", bbox=box)
    _legend(ax, {label: Patch(color=group_colour(label)) for label in present}, noun, keys)
    if east.dtype.kind in "fiu" and north.dtype.kind in "fiu":
        ax.set_aspect("equal", adjustable="datalim")
    return ax


def _innermost(area: Bools) -> tuple[int, int]:
    """The cell farthest from the area's edge. The centre of a curved area can lie on its edge."""
    from scipy.ndimage import distance_transform_edt

    depth = distance_transform_edt(np.pad(area, 1))[1:-1, 1:-1]
    cells = np.argwhere(depth == depth.max())
    row, column = cells[len(cells) // 2]
    return int(row), int(column)


def _positions(coordinate: Any, axis: Axis) -> Any:
    """Where a grid's cells lie along `axis`. Cells with names are counted off, and labelled."""
    values = coordinate.values
    if values.dtype.kind in "fiu":
        values = values.astype(float)
        check_coordinates(values[:, None], [coordinate.name], pd.RangeIndex(len(values)))
    if values.dtype.kind in "fM" and not pd.isna(values).any():
        return values
    ticks = np.arange(0, len(values), 1 + len(values) // _MOST_TICKS)
    axis.set_ticks(ticks, [literal(name) for name in values[ticks]])
    return np.arange(len(values))


def _draw_points(values: Floats, places: Floats, ax: Axes, noun: str, keys: Any) -> Axes:
    from matplotlib.lines import Line2D

    size = float(np.clip(9000 / len(values), 2, 45))  # Many entities get smaller markers.
    handles = {}
    for label in np.unique(values).astype(int):
        east, north = places[values == label].T
        ax.scatter(east, north, size, lw=0, **group_style(label))
        handles[label] = Line2D([], [], ls="", **group_style(label))
    _legend(ax, handles, noun, keys)
    spans = np.ptp(places, axis=0)
    if spans.max() < _MOST_ELONGATED * spans.min():
        ax.set_aspect("equal", adjustable="datalim")
    return ax


def _legend(ax: Axes, handles: dict[int, Any], noun: str, keys: Any) -> None:
    if 0 < len(handles) <= 2 * _LEGEND_ROWS:
        names = [label if keys is None else keys[label] for label in handles]
        columns = 1 + (len(handles) > _LEGEND_ROWS)
        add_legend(ax, list(handles.values()), names, title=noun, ncols=columns, **BESIDE)


def _name_axes(ax: Axes, names: list[Any], variable_labels: Mapping[str, str] | None) -> Axes:
    if names:
        ax.set(
            xlabel=literal(names[0], variable_labels, X_LABEL_WIDTH),
            ylabel=literal(names[1], variable_labels, Y_LABEL_WIDTH),
        )
    return finish(ax)
