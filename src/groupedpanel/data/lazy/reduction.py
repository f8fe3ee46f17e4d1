"""Applying a function to blocks of entities, and joining what it returns."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data import Design
from groupedpanel.data.lazy.blocks import Block

# Arrays with a row for each entity, and totals over the entities: arrays are added, lists joined.
Reduction = tuple[Sequence[Any], Sequence[Any]]


def rows_of(array: Any, chosen: Any) -> Any:
    return array if len(array) == 1 else array[chosen]


def reduce_design(
    function: Callable[..., Reduction],
    blocks: Callable[..., Iterator[tuple[slice, Block]]],
    columns: Ints,
    periods: Ints,
    design: Design,
    *by_entity: Floats,
) -> Reduction:
    places = np.searchsorted(periods, design.rows.period_positions)
    n_entities = len(design.rows.kept_entities)
    joined: list[Any] = []
    totals: Sequence[Any] = ()
    for span, block in blocks(design, columns, places, len(periods)):
        arrays, sums = function(block, *(rows_of(array, span) for array in by_entity))
        if span.start == 0:
            joined = [np.empty((n_entities, *array.shape[1:]), array.dtype) for array in arrays]
            totals = sums
        else:
            totals = [total + more for total, more in zip(totals, sums, strict=True)]
        for whole, array in zip(joined, arrays, strict=True):
            whole[span] = array
    return joined, totals


def merge_reductions(*parts: Reduction) -> Reduction:
    by_entity, totals = zip(*parts, strict=True)
    return (
        [np.concatenate(arrays) for arrays in zip(*by_entity, strict=True)],
        [functools.reduce(operator.add, terms) for terms in zip(*totals, strict=True)],
    )
