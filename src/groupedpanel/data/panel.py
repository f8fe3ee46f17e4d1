"""`Panel`: the one door through which data enters the library."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.data.describe import describe
from groupedpanel.data.design import Columns, Design
from groupedpanel.data.formula.build import build_columns, build_design, numeric_names
from groupedpanel.data.formula.coding import Coding
from groupedpanel.data.formula.operators import warn_of_arithmetic
from groupedpanel.data.formula.parse import Formula, named_terms, parse_formula
from groupedpanel.data.lazy import chunks, survey
from groupedpanel.data.offset import Offset
from groupedpanel.data.read.labels import listed
from groupedpanel.data.read.readers import read_source
from groupedpanel.data.rows import PanelAxes
from groupedpanel.data.source import Source, as_names
from groupedpanel.data.within import within
from groupedpanel.errors import PanelError


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """A DataFrame, Dataset or DataArray whose entity and time axes have been found and checked.

    Make one with `Panel.read`. It holds its own copy of the data, so later changes to the
    caller's object do not reach it. Dask arrays stay lazy until they are needed.
    """

    source: Source

    @classmethod
    def read(
        cls,
        obj: Any,
        *,
        entity: Hashable | Sequence[Hashable] | None = None,
        time: Hashable | None = None,
        cross_section: bool = False,
        ordered: bool = True,
    ) -> Panel:
        """Find and check the axes of `obj`.

        Parameters
        ----------
        obj : DataFrame of pandas or polars, Dataset or DataArray
            A DataArray without a name is the variable ``value``.
        entity : name or list of names, optional
        time : name, optional
            Columns, index levels or dimensions. By default they are the two levels of a frame's
            index; on xarray, the dimension ``time`` and all the others in alphabetical order.
        cross_section : bool
            Whether an object without a time axis is a panel of one period.
        ordered : bool
            Whether the second axis must be time. Otherwise it may hold any labels, as in a
            panel of exporters and importers.
        """
        return cls(read_source(obj, entity, time, cross_section, ordered))

    def __repr__(self) -> str:
        return f"<Panel of {len(self.entities):,} entities and {len(self.periods):,} periods>"

    @property
    def entities(self) -> pd.Index:
        """All the entities, masked ones included, in sorted order."""
        return self.source.entities.copy()

    @property
    def periods(self) -> pd.Index:
        """All the periods, in order of time."""
        return self.source.calendar.periods.copy()

    @property
    def chunked(self) -> bool:
        """Whether Dask holds any of the data."""
        return self.source.chunked

    def describe(self) -> pd.Series:
        """Count the entities, periods, gaps and missing values, and show how time was read."""
        return describe(self.source)

    def within(self, columns: str | Sequence[str] | None = None, effects: str = "entity") -> Any:
        """Return the input with ``"entity"``, ``"time"`` or ``"twoway"`` effects removed."""
        return within(self.source, columns, effects)

    def design(
        self,
        formula: str,
        context: Mapping[str, Any] | None = None,
        *,
        weights: Any = None,
        differences: bool = False,
        coding: Coding | None = None,
        offset: Offset | None = None,
        absorbing: bool = False,
    ) -> Design:
        """Evaluate `formula`, as Python code, on the complete rows. Lazy data is loaded.

        Parameters
        ----------
        context : mapping, optional
            Names that the formula may use besides the data's variables.
        weights : name, Series, array or DataArray, optional
        differences : bool
            Whether entity effects are removed by taking first differences of the outcome and
            the regressors. The instruments stay as they are.
        coding : Coding, optional
            When categories lose a base level; by default, wherever the effects absorb their sum.
        offset : Offset, optional
        absorbing : bool
            Whether the method takes effects other than those of entities and periods.
        """
        self._parse(formula)
        design = build_design(
            self.source, formula, context or {}, weights, differences, coding or Coding(), offset
        )
        if design.effect_names and not absorbing:
            raise PanelError(
                f"This method absorbs only entity and time effects, and not "
                f"{listed(design.effect_names)}. Write such effects as dummies, as in C(region)."
            )
        return design

    def has_other_effects(self, formula: str) -> bool:
        """Whether `formula` absorbs effects that are not named after the panel's axes."""
        return bool(parse_formula(formula).on_axes(*self.source.axes).absorbed)

    def columns(
        self, names: str | Sequence[str] | None, context: Mapping[str, Any] | None = None
    ) -> Columns:
        """Return variables or expressions on their complete rows; None is every numeric one."""
        return build_columns(self.source, names, context or {})

    def chunk_designs(
        self,
        formula: str,
        context: Mapping[str, Any] | None = None,
        *,
        weights: Any = None,
        differences: bool = False,
        coding: Coding | None = None,
        offset: Offset | None = None,
    ) -> list[Any]:
        """Return a delayed `Design` for each chunk of an xarray panel; see `chunks.build_each`.

        If a term may be categorical, the chunks are read once to find its categories.
        """
        given = {} if weights is None else chunks.row_variable(self.source, weights, "weights")
        name = next(iter(given), None)
        terms = self._parse(formula).terms
        if offset is not None:
            terms += offset.terms(self.source)
            texts = dict(offset.given)
            for key, values in offset.given.items():
                if not isinstance(values, str):
                    given |= chunks.row_variable(self.source, values, key)
                    texts[key] = f"({key})"
            offset = Offset(texts, offset.linear)
        options: dict[str, Any] = {
            "formula": formula,
            "weights": name,
            "differences": differences,
            "coding": coding or Coding(),
            "offset": offset,
        }
        facts = None
        n_columns = 0
        if survey.may_be_categorical(self.source, terms):
            task = partial(survey.survey_chunk, **options)
            facts = survey.conclude(chunks.build_each(self.source, task, terms, context, given))
            n_columns = max(one.count_columns(terms) for one in facts)
        build = partial(build_design, facts=facts, **options)
        return chunks.build_each(self.source, build, terms, context, given, n_columns)

    def chunk_columns(
        self, names: str | Sequence[str] | None, context: Mapping[str, Any] | None = None
    ) -> list[Any]:
        """Return a delayed `Columns` for each chunk, like `chunk_designs`."""
        wanted = numeric_names(self.source) if names is None else as_names(names)
        build = partial(build_columns, names=wanted)
        terms = named_terms(self.source, wanted)
        return chunks.build_each(self.source, build, terms, context, {})

    def all_rows(self) -> PanelAxes:
        """Label all the entities and periods, without loading any data."""
        sizes = len(self.source.entities), len(self.source.calendar.periods)
        return PanelAxes(self.source, np.arange(sizes[0]), np.arange(sizes[1]))

    def _parse(self, formula: str) -> Formula:
        """Parse `formula`, and warn once of signs that are not the arithmetic they look like."""
        parsed = parse_formula(formula)
        for text in parsed.sums:
            warn_of_arithmetic(text, self._is_number)
        return parsed

    def _is_number(self, factor: str) -> bool:
        if factor in self.source.variables:
            return self.source.is_numeric(factor)
        return not factor.startswith("C(")
