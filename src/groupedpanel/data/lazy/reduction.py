"""Applying a function to blocks of entities, and joining what it returns."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.design import Design
from groupedpanel.data.lazy.blocks import Block

# Arrays with a row for each entity, and totals over the entities: arrays are added, lists joined.
Reduction = tuple[Sequence[Any], Sequence[Any]]

# The totals of this many chunks are added as soon as they are there, lest they pile up.
_MERGED_AT_ONCE = 4


class ByGroup:
    """Stands for ``table[labels]``, whose rows are written out only for one block at a time.

    Group-time effects for every entity would be as large as the data.
    """

    def __init__(self, table: Floats, labels: Ints) -> None:
        self.table = table
        self.labels = labels


def rows_of(array: Any, chosen: Any) -> Any:
    """The `chosen` entities' part of an array by entity. One that has a single row serves all."""
    if isinstance(array, ByGroup):
        return ByGroup(array.table, array.labels[chosen])
    return array if len(array) == 1 else array[chosen]


def _rows_of_block(array: Any, span: slice) -> Any:
    rows = rows_of(array, span)
    return rows.table[rows.labels] if isinstance(rows, ByGroup) else rows


def reduce_design(
    function: Callable[..., Reduction],
    blocks: Callable[..., Iterator[tuple[slice, Block]]],
    columns: Ints,
    periods: Ints,
    design: Design,
    *by_entity: Any,
) -> Reduction:
    """Apply `function` to the `blocks` of one design, laid out on the whole sample's `periods`."""
    places = np.searchsorted(periods, design.rows.period_positions)
    n_entities = len(design.rows.kept_entities)
    joined: list[Any] = []
    totals: Sequence[Any] = ()
    for span, block in blocks(design, columns, places, len(periods)):
        arrays, sums = function(block, *(_rows_of_block(array, span) for array in by_entity))
        if span.start == 0:
            joined = [np.empty((n_entities, *array.shape[1:]), array.dtype) for array in arrays]
            totals = sums
        else:
            totals = [total + more for total, more in zip(totals, sums, strict=True)]
        for whole, array in zip(joined, arrays, strict=True):
            whole[span] = array
    return joined, totals


def merge_in_tree(parts: Sequence[Any]) -> Reduction:
    """Compute delayed reductions and join them, in their order."""
    import dask

    merge = dask.delayed(merge_reductions, pure=False)
    while len(parts) > 1:
        firsts = range(0, len(parts), _MERGED_AT_ONCE)
        parts = [merge(*parts[first : first + _MERGED_AT_ONCE]) for first in firsts]
    whole: Reduction = parts[0].compute()
    return whole


def merge_reductions(*parts: Reduction) -> Reduction:
    """Join the parts' arrays by entity, and add their totals."""
    by_entity, totals = zip(*parts, strict=True)
    return (
        [np.concatenate(arrays) for arrays in zip(*by_entity, strict=True)],
        [functools.reduce(operator.add, terms) for terms in zip(*totals, strict=True)],
    )
