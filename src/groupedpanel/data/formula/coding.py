"""Which categories are coded against a base level, because the effects absorb their sum."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from groupedpanel.arrays import Ints
from groupedpanel.data.formula.absorbed import Effects
from groupedpanel.data.formula.evaluate import Value
from groupedpanel.data.formula.matrices import Matrix
from groupedpanel.data.formula.parse import Formula, Term, TermFactor
from groupedpanel.data.formula.syntax import called, read_code
from groupedpanel.data.read.labels import listed
from groupedpanel.data.rows import Rows
from groupedpanel.errors import warn

_CONSTANT = Term(())


@dataclass(frozen=True)
class Coding:
    """How a method wants categories to be coded.

    Attributes
    ----------
    constant : whether a constant counts as present without ``1 +``. With None it does if the
        formula has effects.
    margins : whether ``C(year):treated`` loses its base level if the effects absorb ``treated``
    any_width : whether there may be any number of columns, as where no groups are searched for
    """

    constant: bool | None = None
    margins: bool = True
    any_width: bool = False

    @classmethod
    def for_groups(
        cls, candidates: tuple[int, ...], drop_absorbed: bool, supplied: bool = False
    ) -> Coding:
        """With one group alone, code as PanelOLS does in every model that it would fit."""
        if candidates == (1,):
            return cls(constant=False, margins=not drop_absorbed, any_width=True)
        return cls(any_width=supplied)


class FactorFacts(NamedTuple):
    """What one chunk cannot tell of the factors, on the rows in use of the whole sample.

    Attributes
    ----------
    categories : those of each categorical factor, in the order of their dummies
    constant_in_entities, constant_in_periods : the factors that entity or time effects absorb
    """

    categories: dict[TermFactor, pd.Index]
    constant_in_entities: frozenset[TermFactor]
    constant_in_periods: frozenset[TermFactor]

    def count_columns(self, terms: Sequence[Term]) -> int:
        """How many columns the `terms` have if no category is left out as a base."""
        counts = {factor: len(found) for factor, found in self.categories.items()}
        return sum(prod(counts.get(factor, 1) for factor in term.factors) for term in terms)


def with_implied_terms(
    terms: tuple[Term, ...],
    formula: Formula,
    effects: Effects,
    values: Mapping[TermFactor, Value],
    rows: Rows,
    coding: Coding,
    facts: FactorFacts | None = None,
) -> tuple[Term, ...]:
    """Put in, before each of `terms`, the parts of it that the effects already span.

    If the `rows` are a chunk, the `facts` say what those are.
    """
    if all(values[factor].plain for term in terms for factor in term.factors):
        return terms
    absorbers = _absorbers(formula, effects, values, rows, facts) if coding.margins else []
    written = {frozenset(term.factors) for term in terms}
    completed: list[Term] = []
    for term in terms:
        for margin in _margins(term, values):
            is_new = frozenset(margin) not in written
            if is_new and any(all(map(absorbs, margin)) for absorbs in absorbers):
                written.add(frozenset(margin))
                completed.append(Term(margin))
        completed.append(term)
    has_effects = bool(formula.effects or formula.absorbed)
    constant = has_effects if coding.constant is None else coding.constant
    if (constant or len(completed) > len(terms)) and frozenset() not in written:
        completed.insert(0, _CONSTANT)
    return tuple(completed)


def _margins(term: Term, values: Mapping[TermFactor, Value]) -> list[tuple[TermFactor, ...]]:
    """What `term` adds up to over the levels of some of its categories, the constant aside."""
    categories = [factor for factor in term.factors if isinstance(values[factor].data, pd.Series)]
    margins = [
        tuple(factor for factor in term.factors if factor not in summed)
        for count in range(len(categories), 0, -1)
        for summed in combinations(categories, count)
    ]
    return [margin for margin in margins if margin]


def _absorbers(
    formula: Formula,
    effects: Effects,
    values: Mapping[TermFactor, Value],
    rows: Rows,
    facts: FactorFacts | None,
) -> list[Callable[[TermFactor], bool]]:
    """For each of the effects, a test of whether it absorbs a factor."""

    def within(codes: Ints) -> Callable[[TermFactor], bool]:
        return lambda factor: is_constant_within(codes, values[factor], rows)

    tests = []
    if effects.entity:
        tests.append(facts.constant_in_entities.__contains__ if facts else within(rows.entity))
    if effects.time or "GroupTimeEffects" in formula.effects:
        tests.append(facts.constant_in_periods.__contains__ if facts else within(rows.time))
    if effects.levels is not None:
        tests.extend(map(within, effects.levels.T))
    return tests


def is_constant_within(codes: Ints, value: Value, rows: Rows) -> bool:
    """Whether a factor's `value` is constant within each level of the effect `codes` (n,)."""
    example = np.empty(codes.max(initial=0) + 1, dtype=np.int64)
    example[codes] = np.arange(len(codes))
    is_categorical = isinstance(value.data, pd.Series)
    picked = rows.pick(pd.factorize(value.data)[0] if is_categorical else as_table(value))
    return bool((picked == picked[example[codes]]).all())


def as_table(value: Value) -> np.ndarray:
    """A factor's value as one array, with a row for each of the input's."""
    if isinstance(value.data, dict):
        return np.column_stack(list(value.data.values()))
    return np.asarray(value.data)


def warn_of_unused_levels(terms: tuple[Term, ...], matrix: Matrix) -> None:
    """Warn of a term that is left without a column, and of a named base that serves as none."""
    for term in terms:
        names = [n for n, own in zip(matrix.names, matrix.terms, strict=True) if own == term.name]
        if not names:
            warn(f"{term.name!r} gets no coefficient: the rows in use have only its base level.")
        for factor in filter(_names_a_base, term.factors):
            if names and not any(f"{factor.text}[T." in name for name in names):
                margin = Term(tuple(other for other in term.factors if other != factor))
                warn(
                    f"{term.name!r} names a base level, but as in PanelOLS each level gets its own "
                    "coefficient, and these are not differences from the base. Add "
                    f"'{margin.name if margin.factors else 1} +' to the formula."
                )


def warn_of_full_set(dummies: list[str]) -> None:
    """Warn if the constant that the effects absorb is a sum of several `dummies`."""
    if len(dummies) > 1:
        warn(
            f"The dummies {listed(dummies, 6)} add up to a constant, which the effects absorb, so "
            "their coefficients are levels that cannot be compared between groups. Leave one out, "
            "as the base."
        )


def _names_a_base(factor: TermFactor) -> bool:
    return any(
        isinstance(node, ast.Call)
        and called(node, methods=True) in ("Treatment", "treatment")
        and bool(node.args or node.keywords)
        for node in ast.walk(read_code(factor).tree)
    )
