"""The rows of a fit, in memory or in Dask chunks, behind one way to reduce them by entity."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Ints
from groupedpanel.data import Columns, Design, Panel, PanelAxes, Rows
from groupedpanel.data.design import design_of_means
from groupedpanel.data.formula.coding import warn_of_unused_levels
from groupedpanel.data.formula.matrices import Matrix
from groupedpanel.data.formula.missing import Missing
from groupedpanel.data.formula.recipe import FormulaRecipe
from groupedpanel.data.lazy.blocks import BLOCK_CELLS, make_blocks
from groupedpanel.data.lazy.reduction import Reduction, merge_in_tree, reduce_design, rows_of
from groupedpanel.data.memory import check_memory
from groupedpanel.errors import PanelError


class _Census(NamedTuple):
    entities: Ints
    periods: Ints
    n_rows: int
    weight: float
    missing: Missing


@dataclass(frozen=True, eq=False)
class Sample:
    """The rows in use.

    Attributes
    ----------
    design : the whole design; with chunks, one without rows that holds the names and effects
    axes : the N entities and T periods
    columns : the design's regressors that `reduce` lays out, in order
    chunks, members : delayed designs, and each one's entities as positions among the N
    weight_scale : the mean of the weights
    instrumented : whether `reduce` lays out the design's instruments too
    """

    design: Design
    axes: PanelAxes
    n_rows: int
    columns: Ints
    chunks: tuple[Any, ...] = ()
    members: tuple[Ints, ...] = ()
    weight_scale: float = 1.0
    instrumented: bool = True

    @classmethod
    def in_memory(cls, design: Design) -> Sample:
        """Wrap a whole design."""
        return cls(design, design.rows, len(design.rows), np.arange(design.regressors.shape[1]))

    @classmethod
    def in_chunks(cls, chunks: Sequence[Any], whole: PanelAxes, *, quiet: bool = False) -> Sample:
        """Count what delayed designs hold, in one pass. `whole` is their panel's axes."""
        import dask

        template, *counts = dask.compute(
            dask.delayed(_without_rows)(chunks[0]), *map(dask.delayed(_count), chunks)
        )
        missing = sum((count.missing for count in counts), Missing())
        n_rows = sum(count.n_rows for count in counts)
        if not n_rows:
            raise PanelError(f"No complete row is left. Rows that lack a value: {missing}.")
        if not quiet:
            missing.warn()
            if isinstance(template.recipe, FormulaRecipe):
                columns = Matrix(template.regressors, template.names, template.terms)
                warn_of_unused_levels(template.recipe.terms, columns)
        entities = np.sort(np.concatenate([count.entities for count in counts]))
        periods = np.unique(np.concatenate([count.periods for count in counts]))
        axes = PanelAxes(whole.source, entities, periods)
        filled = [index for index, count in enumerate(counts) if count.n_rows]
        return cls(
            design=replace(template, rows=axes),
            axes=axes,
            n_rows=n_rows,
            columns=np.arange(template.regressors.shape[1]),
            chunks=tuple(chunks[index] for index in filled),
            members=tuple(np.searchsorted(entities, counts[index].entities) for index in filled),
            weight_scale=sum(count.weight for count in counts) / n_rows,
        )

    @classmethod
    def of_columns(
        cls,
        panel: Panel,
        columns: Any,
        context: Mapping[str, Any],
        build: Callable[[Columns], Design] = design_of_means,
    ) -> Sample:
        """Read some columns as the design that `build` makes, chunk by chunk if Dask holds them."""
        if not panel.chunked:
            return cls.in_memory(build(panel.columns(columns, context)))
        import dask

        chunks = map(dask.delayed(build, pure=False), panel.chunk_columns(columns, context))
        return cls.in_chunks(list(chunks), panel.all_rows())

    def __getstate__(self) -> dict[str, Any]:
        if not self.chunks:
            return self.__dict__
        import cloudpickle  # A Dask graph may hold lambdas.

        return self.__dict__ | {"chunks": cloudpickle.dumps(self.chunks)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if state["chunks"]:
            self.__dict__["chunks"] = pickle.loads(state["chunks"])

    @property
    def n_entities(self) -> int:
        """N."""
        return len(self.axes.kept_entities)

    @property
    def n_periods(self) -> int:
        """T."""
        return len(self.axes.kept_periods)

    @property
    def description(self) -> str:
        """The sample's size in words."""
        return f"{self.n_entities:,} entities, {self.n_periods:,} periods, {self.n_rows:,} rows"

    def reduce(
        self,
        function: Callable[..., Reduction],
        *by_entity: Any,
        packed: bool = False,
        cells: int = BLOCK_CELLS,
        only: Bools | None = None,
    ) -> Reduction:
        """Call ``function(block, *its rows of by_entity)`` on every block, and join the results.

        An array of `by_entity` that has one row serves all the entities. A block has about `cells`
        cells, and with `packed` may have its gaps closed up: see `Block.periods`. With `only`
        (N,), the other entities are left out, and chunks that hold none of these are not read.
        """
        if only is not None and not only.all():
            rows = (rows_of(array, only) for array in by_entity)
            return self._part(only).reduce(function, *rows, packed=packed, cells=cells)
        blocks = partial(
            make_blocks,
            weight_scale=self.weight_scale,
            packed=packed,
            cells=cells,
            instrumented=self.instrumented,
        )
        task = partial(reduce_design, function, blocks, self.columns, self.axes.kept_periods)
        return self.reduce_designs(task, *by_entity)

    def reduce_designs(self, function: Callable[..., Reduction], *by_entity: Any) -> Reduction:
        """Like `reduce`, with each chunk's design, or the whole one, in place of the blocks.

        A chunk's design numbers its own periods, and its weights are not yet over `weight_scale`.
        """
        if not self.chunks:
            return function(self.design, *by_entity)
        import dask

        delayed = dask.delayed(function, pure=False)
        parts = [
            delayed(chunk, *(rows_of(array, members) for array in by_entity))
            for chunk, members in zip(self.chunks, self.members, strict=True)
        ]
        arrays, totals = merge_in_tree(parts)
        order = np.argsort(np.concatenate(self.members))
        return [array[order] for array in arrays], totals

    def _part(self, entities: Bools) -> Sample:
        """Some entities for `reduce`, which keep the whole sample's periods and weights."""
        whole = self.axes
        axes = PanelAxes(whole.source, whole.kept_entities[entities], whole.kept_periods)
        if not self.chunks:
            kept = entities[self.design.rows.entity]
            weights = self.design.weights
            weights = None if weights is None else weights[kept]
            return replace(self, design=replace(self.design.take(kept), weights=weights), axes=axes)
        import dask

        select = partial(_among, axes.kept_entities, axes.kept_periods)
        take = dask.delayed(partial(_take, select), pure=False)
        places = np.cumsum(entities) - 1
        chunks = []
        members = []
        for chunk, own in zip(self.chunks, self.members, strict=True):
            if entities[own].any():
                chunks.append(take(chunk))
                members.append(places[own[entities[own]]])
        return replace(self, axes=axes, chunks=tuple(chunks), members=tuple(members))

    def keep(self, entities: Bools | None = None, periods: Bools | None = None) -> Sample:
        """The sample of the chosen entities (N,) and periods (T,) alone."""
        positions = [
            kept if mask is None else kept[mask]
            for kept, mask in (
                (self.axes.kept_entities, entities),
                (self.axes.kept_periods, periods),
            )
        ]
        return self.keep_rows(partial(_among, positions[0], positions[1]))

    def keep_rows(self, select: Callable[[Design], Bools]) -> Sample:
        """The sample of the rows that `select` marks. It may be given a few entities at a time."""
        if not self.chunks:
            return replace(Sample.in_memory(_take(select, self.design)), columns=self.columns)
        import dask

        take = dask.delayed(partial(_take, select), pure=False)
        kept = Sample.in_chunks([take(chunk) for chunk in self.chunks], self.axes, quiet=True)
        return replace(kept, columns=self.columns)

    def with_design(self, **changes: Any) -> Sample:
        """The same rows in memory, with other arrays or effects in their design."""
        return replace(self, design=replace(self.design, **changes))

    def check_fits(
        self, width: int, work: str, advice: str = "Use fewer entities or periods."
    ) -> None:
        """Refuse `work`, which needs `width` numbers for every entity and period, if too large."""
        check_memory(
            8.0 * width * self.n_entities * self.n_periods,
            f"{work} for {self.n_entities:,} entities and {self.n_periods:,} periods",
            advice,
        )

    def check_rows_fit(self, width: int, work: str) -> None:
        """Refuse `work`, which needs `width` numbers for every row, if it is too large."""
        advice = "Use fewer rows, groups or terms."
        check_memory(8.0 * width * self.n_rows, f"{work} of {self.n_rows:,} rows", advice)

    def loaded(self) -> Sample:
        """The same sample with every row in memory."""
        if not self.chunks:
            return self
        import dask

        self.check_fits(3 * (len(self.design.names) + 4), "Loading every row")
        designs = dask.compute(*self.chunks)
        entity = np.concatenate([d.rows.entity_positions[d.rows.entity] for d in designs])
        time = np.concatenate([d.rows.period_positions[d.rows.time] for d in designs])
        order = np.argsort(entity, kind="stable")
        axes = self.axes
        rows = Rows(
            axes.source,
            axes.kept_entities,
            axes.kept_periods,
            np.searchsorted(axes.kept_entities, entity[order]),
            np.searchsorted(axes.kept_periods, time[order]),
            (entity * len(axes.source.calendar.periods) + time)[order],
        )
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(design, name) for design in designs])[order]
            for name in ("outcome", "regressors", "instruments", "weights", "offset")
            if getattr(self.design, name) is not None
        }
        if "weights" in arrays:
            arrays["weights"] /= self.weight_scale
        design = replace(self.design, rows=rows, weight_scale=self.weight_scale, **arrays)
        return replace(
            Sample.in_memory(design), columns=self.columns, instrumented=self.instrumented
        )


def _take(select: Callable[[Design], Bools], design: Design) -> Design:
    return design.take(select(design))


def _among(entities: Ints, periods: Ints, design: Design) -> Bools:
    rows = design.rows
    return (
        np.isin(rows.entity_positions, entities)[rows.entity]
        & np.isin(rows.period_positions, periods)[rows.time]
    )


def _count(design: Design) -> _Census:
    rows = design.rows
    weight = len(rows) if design.weights is None else design.weights.sum()
    return _Census(rows.entity_positions, rows.period_positions, len(rows), weight, design.missing)


def _without_rows(design: Design) -> Design:
    nothing: Any = None
    return replace(design.take(np.zeros(len(design.rows), bool)), rows=nothing)
