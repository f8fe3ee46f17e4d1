"""Cutting a Dask-backed grid into blocks of whole entities."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from groupedpanel.data.formula.parse import Term, factors_of
from groupedpanel.data.formula.syntax import read_code
from groupedpanel.data.lazy.whole_sample import refuse_whole_sample_terms
from groupedpanel.data.read.alignment import match_grid, mend_rounding
from groupedpanel.data.read.grids import GridSource
from groupedpanel.data.read.labels import invert
from groupedpanel.errors import PanelError

# The variables of a chunk take at most this many bytes as floats, unless one entity needs more.
CHUNK_BYTES = 64 * 2**20


def build_each(
    source: Any,
    build: Callable[..., Any],
    terms: Sequence[Term],
    context: Mapping[str, Any] | None,
    given: Mapping[Hashable, xr.Variable],
    n_columns: int = 0,
) -> list[Any]:
    """Return a delayed ``build(chunk, context=...)`` for chunks of whole entities, in any order.

    A chunk holds `given` and only what `terms` use. It may have no rows, leaves the warning of
    missing values to whoever adds up the chunks, and keeps the caller's scale of weights. If
    dummies give a design more columns than there are variables, `n_columns` makes chunks smaller.
    """
    import dask

    context = context or {}
    factors = factors_of(terms)
    refuse_whole_sample_terms(source, factors, context)
    codes = [read_code(factor) for factor in factors]
    names = dict.fromkeys(name for code in codes for name in code.names.values())
    used = {source.key(name): source.variable(name) for name in names if name in source.variables}
    outside = {name for name in names if name not in source.variables}
    outside |= {name for code in codes for name in code.functions}
    task = partial(build, context={name: context[name] for name in outside if name in context})
    parts = _split(source, used | dict(given), n_columns)
    return [dask.delayed(task, pure=False)(part) for part in parts]


def row_variable(source: Any, values: Any, name: str) -> dict[Hashable, xr.Variable]:
    """Return weights or an offset as one variable, under the name by which a chunk will know it."""
    if isinstance(values, str):
        key = values
        variable = source.variable(values)
    elif isinstance(values, xr.DataArray):
        key = f"({name})"
        variable = source.checked(match_grid(source, values, name).variable, name)
    else:
        raise PanelError(f"With chunked data, {name} must be a variable's name or a DataArray.")
    if name == "weights" and variable.dtype.kind == "f":
        # A chunk may hold a pole alone. The largest of lazy weights by row would take a pass over
        # the data, so those are judged on the scale of a cosine.
        if variable.ndim < len(source.dims):
            variable = variable.compute()
        variable = variable.to_base_variable()
        variable = mend_rounding(variable, 1.0 if variable.chunks else variable.max())
    return {key: variable}


def _split(
    source: GridSource, variables: Mapping[Hashable, xr.Variable], n_columns: int
) -> list[Any]:
    """Return delayed sources that hold `variables` for whole entities and all the periods."""
    import dask

    sizes = _chunk_sizes(source, list(variables.values()), n_columns)
    entity, time = source.axes
    axes = {
        name: source.obj[name].variable.to_base_variable().compute()
        for name in [*entity, time]
        if name is not None
    }
    blocks = {
        name: variable.to_base_variable()
        .chunk({dim: sizes.get(dim, -1) for dim in variable.dims})
        .data.to_delayed(optimize_graph=False)
        for name, variable in variables.items()
        if name not in axes
    }
    dims = source.entity_dims
    ranks = {dim: invert(source.orders[dim]) for dim in dims}
    edges = {dim: np.cumsum([0, *sizes[dim]]) for dim in dims}
    shape = [source.obj.sizes[dim] for dim in dims]
    layouts = {name: variables[name].dims for name in blocks}
    parts = []
    for place in np.ndindex(*(len(sizes[dim]) for dim in dims)):
        at = dict(zip(dims, place, strict=True))
        window = {dim: slice(edges[dim][i], edges[dim][i + 1]) for dim, i in at.items()}
        coords = {name: axis.isel(window, missing_dims="ignore") for name, axis in axes.items()}
        own_ranks = {dim: ranks[dim][window[dim]] for dim in dims}
        read = partial(_read_chunk, source.axes, shape, layouts, coords, own_ranks)
        arrays = [blocks[name][tuple(at.get(dim, 0) for dim in layouts[name])] for name in blocks]
        parts.append(dask.delayed(read, pure=False)(*arrays))
    return parts


def _read_chunk(
    axes: Any, shape: list[int], layouts: Any, coords: Any, ranks: Any, *arrays: np.ndarray
) -> GridSource:
    """Make a source of one chunk's `arrays`. `ranks` place it in the whole grid, of `shape`."""
    named = zip(layouts.items(), arrays, strict=True)
    data = xr.Dataset({name: (dims, array) for (name, dims), array in named}, coords)
    source = GridSource(data, axes[0], axes[1], cross_section=True, is_chunk=True)
    ordered = [ranks[dim][source.orders[dim]] for dim in source.entity_dims]
    source.chunk_positions = np.ravel_multi_index(np.ix_(*ordered), shape).ravel()
    return source


def _chunk_sizes(
    source: GridSource, variables: Sequence[xr.Variable], n_columns: int
) -> dict[Hashable, tuple[int, ...]]:
    """Keep the caller's chunks along the entity dimensions, and split those that are too large."""
    sizes: dict[Hashable, tuple[int, ...]]
    sizes = {dim: (source.obj.sizes[dim],) for dim in source.entity_dims}
    lazy = [variable for variable in variables if variable.chunks is not None]
    if lazy:
        fullest = max(lazy, key=lambda variable: variable.size)
        sizes |= {dim: tuple(c) for dim, c in fullest.chunksizes.items() if dim in sizes}
    entity_bytes = 8 * len(source.calendar.periods) * max(len(variables), n_columns, 1)
    most = max(1, CHUNK_BYTES // entity_bytes)
    for dim in sizes:
        others = prod(max(lengths) for other, lengths in sizes.items() if other != dim)
        longest = max(1, most // others)
        sizes[dim] = tuple(piece for length in sizes[dim] for piece in _pieces(length, longest))
    return sizes


def _pieces(length: int, longest: int) -> list[int]:
    count = -(-length // longest)
    return [length // count + (i < length % count) for i in range(count)]
