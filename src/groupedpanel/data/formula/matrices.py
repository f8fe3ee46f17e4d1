"""From evaluated factors to a matrix on the rows in use."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from math import prod
from typing import Any, Self

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats
from groupedpanel.data.formula.evaluate import Value
from groupedpanel.data.formula.parse import Term, TermFactor, factors_of
from groupedpanel.data.memory import (
    MOST_COLUMNS,
    MOST_COLUMNS_WITHOUT_SEARCH,
    check_columns,
    check_memory,
)
from groupedpanel.data.read.labels import listed, warn_of_blank_text, warn_of_lookalikes
from groupedpanel.data.read.values import refuse_infinite
from groupedpanel.data.rows import Rows
from groupedpanel.errors import PanelError

_BLOCK = 8192  # rows that stay in the cache while their columns are interleaved


@dataclass(frozen=True, eq=False)
class Matrix:
    """The (n, K) `values` of some terms, with each column's name and term.

    `spec` is formulaic's record of the encoding, or None if every factor is one numeric column.
    """

    values: Floats
    names: tuple[str, ...]
    terms: tuple[str, ...]
    spec: Any = None

    def only(self, terms: Sequence[Term]) -> Self:
        """Keep the columns of `terms`."""
        wanted = {term.name for term in terms}
        kept = [j for j, term in enumerate(self.terms) if term in wanted]
        if len(kept) == len(self.terms):
            return self
        names, own = (tuple(labels[j] for j in kept) for labels in (self.names, self.terms))
        return replace(self, values=self.values.take(kept, axis=1), names=names, terms=own)


def stack(columns: Sequence[Floats], names: tuple[str, ...], rows: Rows) -> Floats:
    """Copy columns over the input's rows into a finite matrix on the rows in use."""
    matrix = np.empty((len(rows), len(columns)))
    for start in range(0, len(rows), _BLOCK):
        block = slice(start, start + _BLOCK)
        chosen = block if rows.selection is None else rows.selection[block]
        for j, column in enumerate(columns):
            matrix[block, j] = column[chosen]
    refuse_infinite(matrix, names)
    return matrix


def numeric_column(term: Term, values: Mapping[TermFactor, Value], rows: Rows) -> Floats:
    """Multiply out a term that must be a single numeric column, over the input's rows."""
    for factor in term.factors:
        if not values[factor].plain:
            data = values[factor].data
            found = f"values such as {listed(data.dropna()[:1])}" if hasattr(data, "dropna") else ""
            raise PanelError(
                f"{factor.text!r} must be one numeric column, but it has "
                f"{found or 'several columns'}. Convert it to numbers first."
            )
    columns = [values[factor].data for factor in term.factors] or [np.ones(rows.source.n_rows)]
    with np.errstate(all="ignore"):
        product = reduce(np.multiply, columns)
        return product if term.scale == 1 else term.scale * product


def build_matrix(
    terms: tuple[Term, ...],
    values: Mapping[TermFactor, Value],
    rows: Rows,
    spec: Any = None,
    *,
    any_width: bool = False,
    categories: Mapping[TermFactor, pd.Index] | None = None,
) -> Matrix:
    """Encode `terms`, as they were encoded before if `spec` is given.

    If the `rows` are a chunk, `categories` are those of the whole sample.
    """
    factors = factors_of(terms)
    if spec is None and all(values[factor].plain for factor in factors):
        names = tuple(term.name for term in terms)
        columns = [numeric_column(term, values, rows) for term in terms]
        return Matrix(stack(columns, names, rows), names, names)

    import formulaic
    from formulaic.errors import FormulaicError

    ready = {
        factor.text: _for_formulaic(factor, values[factor], rows, spec, categories or {})
        for factor in factors
    }
    widths = {term.name: prod(_width(ready[f.text]) for f in term.factors) for term in terms}
    if spec is None:
        check_columns(widths, MOST_COLUMNS_WITHOUT_SEARCH if any_width else MOST_COLUMNS)
    width = sum(widths.values())
    check_memory(
        25.0 * len(rows) * width,
        f"A model matrix of {len(rows):,} rows and {width:,} columns",
        "Absorb the dummies, as in 'y ~ x | industry', or use fewer categories.",
    )
    if spec is None:
        lookups = formulaic.SimpleFormula([_lookup_term(term) for term in terms], _ordering="none")
        spec = formulaic.ModelSpec(formula=lookups, na_action="ignore", output="numpy")
    try:
        with np.errstate(all="ignore"):
            encoded = spec.get_model_matrix(pd.DataFrame(index=range(len(rows))), context=ready)
    except (FormulaicError, ValueError, TypeError, LookupError, AttributeError) as error:
        raise PanelError(f"Cannot encode {listed(ready)}: {error}") from error
    spec = encoded.model_spec
    for name, data in ready.items():
        if isinstance(data, pd.Series):
            _refuse_unknown(name, data, spec, "are not among its levels")
    names = tuple(spec.column_names)
    matrix = np.ascontiguousarray(encoded.__wrapped__, dtype=np.float64)
    refuse_infinite(matrix, names)
    parts = zip(terms, spec.structure, strict=True)
    return Matrix(matrix, names, tuple(t.name for t, part in parts for _ in part.columns), spec)


def _lookup_term(term: Term) -> Any:
    """Restate a term so that formulaic looks its factors up and does not evaluate them again."""
    from formulaic.parser import types

    factors = [types.Factor(factor.text, eval_method="lookup") for factor in term.factors]
    if term.scale != 1 or not factors:
        factors.insert(0, types.Factor(f"{term.scale:.17g}", eval_method="literal"))
    return types.Term(factors)


def _width(data: Any) -> int:
    if isinstance(data, pd.Series):
        return len(data.cat.categories)
    return len(data) if isinstance(data, dict) else prod(data.shape[1:])


def _for_formulaic(
    factor: TermFactor,
    value: Value,
    rows: Rows,
    spec: Any,
    categories: Mapping[TermFactor, pd.Index],
) -> Any:
    from formulaic.materializers.types import FactorValues

    data: Any
    if isinstance(value.data, dict):
        data = {key: rows.pick(part) for key, part in value.data.items()}
    elif isinstance(value.data, pd.Series):
        data = as_categories(pd.Series(rows.pick(value.data.array)))
        if factor in categories:
            data = data.cat.set_categories(categories[factor])
        elif spec is None:
            warn_of_categories(factor, data.cat.categories)
        else:
            _refuse_unknown(factor.text, data, spec, "the fit did not see")
    else:
        data = rows.pick(value.data)
    return data if value.metadata is None else FactorValues(data, metadata=value.metadata)


def as_categories(column: pd.Series) -> pd.Series:
    """Keep the categories that the rows in use have, since others would give empty dummies."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(column.to_numpy()).infer_objects()
    if column.dtype == np.float16:  # pandas has no index of this type
        column = column.astype(np.float64)
    return column.astype("category").cat.remove_unused_categories()


def warn_of_categories(factor: TermFactor, categories: pd.Index) -> None:
    """Warn of categories that are probably misspelt, or that stand for a missing value."""
    warn_of_lookalikes(categories, f"categories of {factor.text!r}")
    warn_of_blank_text(categories, factor.text, "category")


def _refuse_unknown(name: str, column: pd.Series, spec: Any, reason: str) -> None:
    """Formulaic would give such rows a zero in every dummy, as if they were the base category."""
    known = spec.encoder_state.get(name, (None, {}))[1].get("categories", ())
    if unknown := [category for category in column.cat.categories if category not in known]:
        raise PanelError(
            f"{name!r} has values that {reason}: {listed(unknown)}. They have no coefficient, so "
            "drop those rows."
        )
