"""Making a formula's regressors again, from new rows."""

import copy
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.formula.evaluate import Evaluator, evaluate_terms
from groupedpanel.data.formula.matrices import build_matrix
from groupedpanel.data.formula.missing import complete_rows, merge
from groupedpanel.data.formula.parse import Term, TermFactor, factors_of
from groupedpanel.data.formula.syntax import read_code
from groupedpanel.data.formula.transforms import Borrowed
from groupedpanel.data.read.readers import read_like
from groupedpanel.data.read.time.calendar import Calendar, read_calendar
from groupedpanel.data.rows import Rows
from groupedpanel.data.source import Source
from groupedpanel.errors import PanelError

# So many rows of the fit show whether a term's value in one row depends on the others.
_PROBED_ROWS = 2000
_SINGLE_ROWS = 4


@dataclass(frozen=True, eq=False)
class FormulaRecipe:
    """The regressors' `terms`, those with which they were `encoded`, and what they learnt."""

    terms: tuple[Term, ...]
    encoded: tuple[Term, ...]
    spec: Any
    state: dict[str, Any]
    borrowed: Borrowed

    def __call__(self, data: Any, fitted: Rows, context: Mapping[str, Any]) -> tuple[Rows, Floats]:
        source = read_like(data, fitted.source)
        source.calendar = _on_fitted_calendar(source.calendar, fitted.source.calendar)
        names = ChainMap(self.borrowed.names, dict(context))
        evaluator, values = evaluate_terms(source, self.terms, names, copy.deepcopy(self.state))
        for factor in factors_of(self.terms):
            # Chunks take only terms that work row by row.
            if factor.is_code and not fitted.source.chunked:
                self._refuse_whole_sample(factor, source, fitted.source, names)
        missing_mask = merge(value.missing_mask for value in values.values())
        rows, _ = complete_rows(evaluator.rows, missing_mask, quiet=True)
        matrix = build_matrix(self.encoded, values, rows, copy.deepcopy(self.spec))
        return rows, matrix.only(self.terms).values

    def _refuse_whole_sample(
        self, factor: TermFactor, new: Source, fitted: Source, names: Mapping[str, Any]
    ) -> None:
        """Refuse code such as ``x.rank()``, whose value in a row changes with the other rows."""
        used = set(read_code(factor).names.values()) & set(fitted.variables) & set(new.variables)
        if all(_same_column(new, fitted, name) for name in used):
            return
        evaluator = Evaluator(Rows.of(fitted), names, copy.deepcopy(self.state))
        if _depends_on_other_rows(evaluator, factor):
            raise PanelError(
                f"The value of {factor.text!r} in a row depends on the other rows, so on new data "
                "it would not mean what it meant in the fit. Make it a column before fitting, or "
                "use center(x), scale(x) or statistics such as x.mean(), which the fit remembers."
            )


def _same_column(new: Source, fitted: Source, name: str) -> bool:
    """Whether the new data holds the fitted rows' values again, in any order."""
    first, second = (s.column(name).iloc[Rows.of(s).positions].array for s in (new, fitted))
    return bool(first.equals(second))


def _depends_on_other_rows(evaluator: Evaluator, factor: TermFactor) -> bool:
    n_rows = evaluator.source.n_rows
    chosen = np.random.default_rng(0).permutation(n_rows)[:_PROBED_ROWS]

    def table(positions: Ints) -> pd.DataFrame | None:
        try:
            result = evaluator.on_subset(factor, positions)
            result = pd.DataFrame(result if isinstance(result, dict) else np.asarray(result))
        except ValueError:  # such as quantiles of one row, or the caller's array over all rows
            return None
        return result if len(result) == len(positions) else None

    whole = table(np.arange(n_rows))
    for positions in (np.sort(chosen[::2]), *chosen[:_SINGLE_ROWS, None]):
        part = table(positions)
        if whole is not None and part is not None and _differ(whole.iloc[positions], part):
            return True
    return False


def _differ(first: pd.DataFrame, second: pd.DataFrame) -> bool:
    if first.shape != second.shape:
        return True
    try:
        one, other = (t.to_numpy(dtype=np.float64, na_value=np.nan) for t in (first, second))
    except (TypeError, ValueError):
        return bool((first.map(str).to_numpy() != second.map(str).to_numpy()).any())
    return not np.allclose(one, other, rtol=1e-9, atol=1e-12, equal_nan=True)


def _on_fitted_calendar(new: Calendar, fitted: Calendar) -> Calendar:
    """Count steps as the fit did: every other year of new data is not a two-year calendar."""
    if new.periods.dtype != fitted.periods.dtype:
        return new
    try:
        both, _ = read_calendar(fitted.periods.append(new.periods).unique())
    except PanelError:
        return new
    return Calendar(new.periods, both.steps[both.periods.get_indexer(new.periods)], both.step)
