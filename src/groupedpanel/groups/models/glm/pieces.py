"""Passes over a likelihood's rows, a few whole entities at a time, in memory or in chunks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core.alternation.fixed_labels import fill_index
from groupedpanel.core.alternation.steps import Observations
from groupedpanel.data import Design
from groupedpanel.data.lazy.blocks import BLOCK_CELLS
from groupedpanel.data.lazy.reduction import Reduction, rows_of
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.models.descent import whitening

# A piece that adds to a T × T matrix has an entity for so many periods, to be worth that matrix.
_PERIODS_PER_ENTITY = 8


@dataclass(frozen=True, eq=False)
class LinearIndex:
    """``offset + α_i + x_it'β_g + γ_t``, held without its rows. Indexing it selects entities.

    Attributes
    ----------
    labels, entity_effects : (N,) with zeros for effects that the model lacks
    slopes : (G, K) on the regressors as `Pieces` lays them out
    time_effects : (T,)
    """

    labels: Ints
    entity_effects: Floats
    slopes: Floats
    time_effects: Floats

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, entities: Any) -> LinearIndex:
        labels = self.labels[entities]
        return LinearIndex(labels, self.entity_effects[entities], self.slopes, self.time_effects)

    def at(self, data: Observations) -> Floats:
        """(n,) Its value in the rows of these entities."""
        index = np.empty(len(data.outcome))
        labels = np.array(self.labels, np.int64)
        parts = (self.entity_effects, self.slopes, self.time_effects)
        # Fresh arrays have the one type for which the kernel is compiled.
        effects, slopes, time_effects = (np.array(part, order="C") for part in parts)
        fill_index(data, labels, effects, slopes, time_effects, index)
        return index


class _Layout(NamedTuple):
    """How a design, which may be one chunk of a sample, becomes `Observations`."""

    columns: Ints
    whitening: Floats
    n_grouped: int
    periods: Ints
    weight_scale: float
    n_entities: int

    def cut(self, design: Design, means: Floats) -> Iterator[tuple[slice, slice, Observations]]:
        """Each piece's entities, rows and data. `means` (N, K) are taken from the regressors."""
        places = np.searchsorted(self.periods, design.rows.period_positions)
        for first in range(0, len(design.rows.kept_entities), self.n_entities):
            entities = slice(first, first + self.n_entities)
            offsets = design.rows.offsets[first : first + self.n_entities + 1]
            rows = slice(offsets[0], offsets[-1])
            centred = np.repeat(-means[entities].T, np.diff(offsets), axis=1)
            for values, column in zip(centred, self.columns, strict=True):
                values += design.regressors[rows, column]
            weights = np.empty(0) if design.weights is None else design.weights[rows]
            data = Observations(
                outcome=np.array(design.outcome[rows], np.float64),
                regressors=np.ascontiguousarray(np.dot(centred.T, self.whitening)),
                weights=weights / self.weight_scale,
                known=np.empty(0) if design.offset is None else np.array(design.offset[rows]),
                time=places.take(design.rows.time[rows]),
                offsets=offsets - offsets[0],
                n_grouped=self.n_grouped,
                has_effects=bool(design.entity_effects),
            )
            yield entities, rows, data


@dataclass(frozen=True, eq=False)
class Pieces:
    """A regression's rows as the kernels read them, with any offset as the known part.

    The regressors are whitened, and under entity effects they lose the entities' `means` (N, K).
    """

    sample: Sample
    layout: _Layout
    means: Floats

    @classmethod
    def of(cls, observed: Regression, *, whitened: bool = True) -> Pieces:
        """The rows of a regression that has no effects but those of entities and periods."""
        sample = observed.sample
        columns = observed.terms.slopes
        own = observed.entity_fits
        means = own.sums[:, : len(columns)] / own.weights[:, None] * sample.design.entity_effects
        n_entities = max(BLOCK_CELLS // sample.n_periods, 1)
        if sample.design.time_effects:
            n_entities = max(n_entities, sample.n_periods // _PERIODS_PER_ENTITY)
        layout = _Layout(
            columns,
            whitening(observed) if whitened else np.eye(len(columns)),
            observed.terms.n_grouped,
            sample.axes.kept_periods,
            sample.weight_scale,
            n_entities,
        )
        return cls(sample, layout, means)

    def reduce(self, function: Callable[..., Reduction], *by_entity: Any) -> Reduction:
        """As `Sample.reduce`, with `Observations` in place of a block."""
        task = partial(_reduce_design, self.layout, function)
        return self.sample.reduce_designs(task, self.means, *by_entity)

    def holding(self, chosen: Bools) -> tuple[Pieces, Ints]:
        """Only the chunks that hold a `chosen` (N,) entity, and all the entities in those."""
        sample = self.sample
        kept = [at for at, members in enumerate(sample.members) if chosen[members].any()]
        members = tuple(sample.members[at] for at in kept)
        sample = replace(sample, chunks=tuple(sample.chunks[at] for at in kept), members=members)
        return replace(self, sample=sample), np.sort(np.concatenate(members))

    def by_row(
        self, function: Callable[[Observations, LinearIndex], Any], index: LinearIndex
    ) -> Callable[[Design], Any]:
        """What gives the values (n,) of `function` in a design of some or all of the entities."""
        entities = self.sample.axes.kept_entities
        return partial(_by_row, self.layout, function, entities, self.means, index)

    def working_sample(
        self,
        function: Callable[[Observations, LinearIndex], tuple[Floats, Floats]],
        index: LinearIndex,
    ) -> Sample:
        """The same chunks, with the outcome and the weights that `function` gives when read."""
        import dask

        sample = self.sample
        task = dask.delayed(partial(_working_design, self.layout, function), pure=False)
        chunks = tuple(
            task(chunk, self.means[members], index[members])
            for chunk, members in zip(sample.chunks, sample.members, strict=True)
        )
        design = replace(sample.design, weights=np.empty(0))
        return replace(sample, design=design, chunks=chunks, weight_scale=1.0)


def row_weights(data: Observations) -> Floats:
    """(n,) The weights, or ones without them."""
    return data.weights if len(data.weights) else np.ones(len(data.outcome))


def index_of_rows(data: Observations, index: LinearIndex) -> Floats:
    """`LinearIndex.at`, for `Pieces.by_row`."""
    return index.at(data)


def _reduce_design(
    layout: _Layout,
    function: Callable[..., Reduction],
    design: Design,
    means: Floats,
    *by_entity: Any,
) -> Reduction:
    parts = []
    totals: list[Any] = []
    for entities, _, data in layout.cut(design, means):
        arrays, sums = function(data, *(rows_of(array, entities) for array in by_entity))
        parts.append(arrays)
        totals = [old + new for old, new in zip(totals, sums, strict=True)] if totals else [*sums]
    return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)], totals


def _by_row(
    layout: _Layout,
    function: Callable[[Observations, LinearIndex], Any],
    entities: Ints,
    means: Floats,
    index: LinearIndex,
    design: Design,
) -> Any:
    members = np.searchsorted(entities, design.rows.entity_positions)
    pieces = layout.cut(design, means[members])
    return np.concatenate([function(data, index[members[some]]) for some, _, data in pieces])


def _working_design(
    layout: _Layout,
    function: Callable[[Observations, LinearIndex], tuple[Floats, Floats]],
    design: Design,
    means: Floats,
    index: LinearIndex,
) -> Design:
    outcome = np.empty(len(design.rows))
    weights = np.empty(len(design.rows))
    for entities, rows, data in layout.cut(design, means):
        outcome[rows], weights[rows] = function(data, index[entities])
    return replace(design, outcome=outcome, weights=weights)
