"""The sparsity patterns of R_i and A_i, as the core reads them."""

from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core.search.problem import N_TAGS, Layout, Problem

# Keeps an entity without regressors from dividing by zero. Its square is still a normal float.
_LEAST_REACH = 1e-150
# A float holds every whole number of this many bits exactly.
_EXACT_BITS = 52


class Pattern(NamedTuple):
    """The parts of a `Problem` that do not depend on the outcome. See there for the shapes."""

    factors: Floats
    terms: Ints
    grams: Floats
    cells: Ints
    reach: Floats
    layout: Layout


class _Entries:
    """A sparse matrix per entity, gathered part by part."""

    def __init__(self) -> None:
        self.values: list[Floats] = []
        self.places: list[Ints] = []
        self.width = 0

    def add(self, rows: Ints, columns: Ints, values: Floats) -> None:
        """`values` has a column for each place, or one that serves them all."""
        entries = self.width + np.arange(len(rows)) % max(values.shape[1], 1)
        self.places.append(np.column_stack([rows, columns, entries]).astype(np.int64))
        self.values.append(values)
        self.width += values.shape[1]

    def arrays(self) -> tuple[Floats, Ints]:
        places = np.concatenate(self.places)
        order = np.argsort(places[:, 0], kind="stable")
        return np.ascontiguousarray(np.concatenate(self.values, axis=1)), places[order]


def pack_pattern(
    diagonal: Floats | None, dense: Floats | None, size: int, n_grouped: int
) -> Pattern:
    """List the distinct entries of each R_i and A_i, and their places. See `EntityMoments`."""
    factors = _Entries()
    grams = _Entries()
    places = np.arange(size)
    if diagonal is not None:
        factors.add(places, places, diagonal)
        grams.add(places, places, diagonal**2)
        reach = np.array(diagonal[:, 0])
    else:
        assert dense is not None
        gram = dense.transpose(0, 2, 1) @ dense
        upper = np.triu_indices(size)
        factors.add(*upper, dense[:, *upper])
        grams.add(*upper, gram[:, *upper])
        # The largest absolute row sum bounds the largest eigenvalue.
        reach = np.sqrt(np.abs(gram).sum(axis=2).max(axis=1, initial=0.0)) + _LEAST_REACH
    layout = Layout(factors.width, size, grams.width, size, n_grouped, 0, False, False)
    return Pattern(*factors.arrays(), *grams.arrays(), reach, layout)


def pack_group_time_effects(
    root_weights: Floats, dense: Floats, n_grouped: int, levelled: bool
) -> Pattern:
    """Like `pack_pattern`, for regressors (N, T, K) beside group-time effects."""
    n_entities, n_periods, size = dense.shape
    factors = _Entries()
    grams = _Entries()
    periods = np.arange(n_periods)
    factors.add(periods, size + periods, root_weights)
    rows, columns = np.indices((n_periods, size)).reshape(2, -1)
    factors.add(rows, columns, dense.reshape(n_entities, -1))
    if levelled:
        weights = root_weights**2
        level = weights / np.sqrt(weights.sum(axis=1, keepdims=True))
        factors.add(np.full(n_periods, n_periods), size + periods, level)
    upper = np.triu_indices(size)
    grams.add(*upper, (dense.transpose(0, 2, 1) @ dense)[:, *upper])
    n_rows = n_periods + levelled
    layout = Layout(factors.width, n_rows, grams.width, size, n_grouped, n_periods, levelled, False)
    return Pattern(*factors.arrays(), *grams.arrays(), np.ones(n_entities), layout)


def draw_tags(labelled: Bools) -> Floats:
    """(N, N_TAGS) Random whole numbers, with as many bits as keep every sum of them exact."""
    largest = 2 ** (_EXACT_BITS - len(labelled).bit_length())
    tags = np.random.default_rng(0).integers(1, largest, (len(labelled), N_TAGS)).astype(float)
    # An entity without a label neither fills a group nor changes a partition's name.
    tags[~labelled] = 0.0
    return tags


def pack_line(pattern: Pattern, tags: Floats, sides: list[Floats], sums: list[Floats]) -> Problem:
    """Add the outcome: `sides` are the targets (N, M) and any direction, `sums` what follows L."""
    reach = pattern.reach
    drift = 0.0
    if len(sides) == 2:
        speeds = np.sqrt(np.einsum("nm,nm->n", sides[1], sides[1]))
        drift = max(float(speeds.sum() / reach.sum()), 1e-300)
        reach = np.maximum(reach, speeds / drift)
    padding = [np.zeros((len(tags), 1))] if pattern.layout.levelled else []
    records = [pattern.factors, *(part for side in sides for part in (side, *padding))]
    return Problem(
        records=side_by_side(records),
        terms=pattern.terms,
        sums=side_by_side([tags, pattern.grams, *sums]),
        cells=pattern.cells,
        reach=reach,
        drift=drift,
        layout=pattern.layout._replace(moving=len(sides) == 2),
    )


def side_by_side(arrays: list[Floats]) -> Floats:
    """Join the columns of (N, ·) arrays, in the memory order for which the core is compiled."""
    joined = np.empty((len(arrays[0]), sum(array.shape[1] for array in arrays)))
    return np.concatenate(arrays, axis=1, out=joined)
