"""What a chunk must know of the whole sample, to give categorical terms the same dummies.

That is which categories occur in the rows in use, and which factors the entity or time effects
absorb, since ``C(year):treated`` then loses its base level. One pass over the chunks finds both.
"""

from __future__ import annotations

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.data.formula.build import evaluate_formula
from groupedpanel.data.formula.coding import Coding, FactorFacts, as_table, is_constant_within
from groupedpanel.data.formula.evaluate import Value
from groupedpanel.data.formula.matrices import as_categories, warn_of_categories
from groupedpanel.data.formula.parse import Term, TermFactor, factors_of
from groupedpanel.data.formula.syntax import called, read_code
from groupedpanel.data.lazy.reduction import Reduction, merge_in_tree
from groupedpanel.data.memory import MOST_COLUMNS, MOST_COLUMNS_WITHOUT_SEARCH, check_columns
from groupedpanel.data.rows import Rows
from groupedpanel.data.source import Source


def may_be_categorical(source: Source, terms: Sequence[Term]) -> bool:
    """Whether any factor could have categories, judged without reading the data."""
    for factor in factors_of(terms):
        code = read_code(factor)
        for name in code.names.values():
            if name in source.variables and not source.is_numeric(name):
                return True
        for node in ast.walk(code.tree):
            is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
            # These can make text of numbers, also from a name of the caller's.
            if is_text or called(node, methods=True) in ("C", "astype", "where", "mask"):
                return True
    return False


@dataclass(frozen=True, eq=False)
class _Survey:
    """What some chunks' rows show of the factors. Surveys add up.

    Attributes
    ----------
    categories : the distinct values of each categorical factor that has any
    constant_in_entities : the factors that never change within an entity
    by_period : for each factor that all entities share, its value in each period
    most_columns : more categories than this are refused, before they can fill the memory
    """

    categories: dict[TermFactor, pd.Series]
    constant_in_entities: frozenset[TermFactor]
    by_period: dict[TermFactor, dict[int, list[Any]]]
    most_columns: int

    def __post_init__(self) -> None:
        for factor, found in self.categories.items():
            check_columns({factor.text: len(found)}, self.most_columns)

    @classmethod
    def of(cls, values: Mapping[TermFactor, Value], rows: Rows, most_columns: int) -> _Survey:
        """Survey the evaluated factors on the `rows` of one chunk."""
        categories = {}
        by_period = {}
        example = np.empty(len(rows.kept_periods), np.int64)
        example[rows.time] = np.arange(len(rows))
        for factor, value in values.items():
            if isinstance(value.data, pd.Series) and len(rows):
                categories[factor] = pd.Series(rows.pick(value.data.array)).drop_duplicates()
            if is_constant_within(rows.time, value, rows):
                shared = as_table(value)[rows.positions[example]].tolist()
                by_period[factor] = dict(zip(rows.period_positions.tolist(), shared, strict=True))
        in_entities = frozenset(
            factor
            for factor, value in values.items()
            if is_constant_within(rows.entity, value, rows)
        )
        return cls(categories, in_entities, by_period, most_columns)

    def __add__(self, other: _Survey) -> _Survey:
        categories = self.categories | other.categories
        for factor in self.categories.keys() & other.categories.keys():
            both = pd.concat([self.categories[factor], other.categories[factor]])
            categories[factor] = both.drop_duplicates()
        by_period = {}
        for factor in self.by_period.keys() & other.by_period.keys():
            ours = self.by_period[factor]
            theirs = other.by_period[factor]
            if all(ours[period] == theirs[period] for period in ours.keys() & theirs.keys()):
                by_period[factor] = ours | theirs
        in_entities = self.constant_in_entities & other.constant_in_entities
        return _Survey(categories, in_entities, by_period, self.most_columns)

    def facts(self) -> FactorFacts:
        """The conclusions, once every chunk is in."""
        categories = {
            factor: as_categories(found).cat.categories for factor, found in self.categories.items()
        }
        return FactorFacts(categories, self.constant_in_entities, frozenset(self.by_period))


def survey_chunk(source: Source, coding: Coding, **options: Any) -> Reduction:
    """Survey the regressors, and then the instruments. `evaluate_formula` takes the `options`."""
    evaluated = evaluate_formula(source, **options)
    formula = evaluated.formula
    most_columns = MOST_COLUMNS_WITHOUT_SEARCH if coding.any_width else MOST_COLUMNS
    # Under first differences the two are coded on different rows.
    parts = (
        (formula.exogenous + formula.endogenous, evaluated.levels),
        (formula.exogenous + formula.instruments if formula.instruments else (), evaluated.rows),
    )
    surveys = []
    for terms, rows in parts:
        values = {factor: evaluated.values[factor] for factor in factors_of(terms)}
        surveys.append(_Survey.of(values, rows, most_columns))
    return (), surveys


def conclude(surveys: Sequence[Any]) -> tuple[FactorFacts, FactorFacts]:
    """Compute the chunks' delayed `surveys`, and give the regressors' and instruments' facts."""
    _, (of_regressors, of_instruments) = merge_in_tree(surveys)
    facts = of_regressors.facts(), of_instruments.facts()
    for factor, categories in (facts[1].categories | facts[0].categories).items():
        warn_of_categories(factor, categories)
    return facts
