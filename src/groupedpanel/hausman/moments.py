"""The caller's own variables to cluster on, in place of the outcome and the regressors."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats
from groupedpanel.data import Coding, Panel
from groupedpanel.data.design import Design
from groupedpanel.data.formula.build import named_terms
from groupedpanel.data.formula.parse import Term, factors_of, parse_formula
from groupedpanel.data.formula.syntax import read_code
from groupedpanel.errors import PanelError

# Two columns whose correlation is this close to ±1 differ only in their units and by rounding.
_COLLINEAR = 1e-12


@dataclass(frozen=True, eq=False)
class ClusteringMoments:
    """The variables whose means by entity and by period make the groups.

    Attributes
    ----------
    names : all of them, as the caller gave them
    with_outcome : whether the outcome is among them
    others : (M, n) the rest, which bootstrap draws leave as they are
    from_outcome : the names of those in `others` that are made from the outcome
    """

    names: tuple[str, ...]
    with_outcome: bool
    others: Floats
    from_outcome: tuple[str, ...]


def read_model(
    panel: Panel, formula: str, context: Mapping[str, Any], weights: Any, moments: Any
) -> tuple[Design, ClusteringMoments | None]:
    """Evaluate the formula and the `moments`, on the rows where both are complete."""
    # Grouped effects absorb a constant, also where the formula names no effects.
    design = panel.design(formula, context, weights=weights, coding=Coding(constant=True))
    if moments is None:
        return design, None
    names = [moments] if isinstance(moments, str) else moments
    if not isinstance(names, list | tuple | pd.Index) or not len(names):
        raise PanelError(
            "moments must name the variables to cluster on, such as ['y', 'x', 'I(x**2)']."
        )
    columns = panel.columns(names, context)
    complete = np.isin(design.rows.positions, columns.rows.positions)
    if not complete.any():
        raise PanelError("No row has both the formula's variables and the moments. Use others.")
    design = design.take(complete)
    values = columns.values[np.isin(columns.rows.positions, design.rows.positions)].T

    parsed = parse_formula(formula)
    in_outcome = _variables([parsed.outcome]) & set(panel.source.variables)
    in_outcome -= _variables(parsed.exogenous)
    outcome_ranks = pd.Series(design.outcome).rank().to_numpy()
    others = []
    from_outcome = []
    for term, column in zip(named_terms(panel.source, names), values, strict=True):
        if _same_but_for_units(column, design.outcome):
            continue
        others.append(column)
        ranks = pd.Series(column).rank().to_numpy()
        if _variables([term]) & in_outcome or _same_but_for_units(ranks, outcome_ranks):
            from_outcome.append(term.name)
    table = np.reshape(others, (len(others), len(design.rows)))
    with_outcome = len(others) < len(values)
    return design, ClusteringMoments(columns.names, with_outcome, table, tuple(from_outcome))


def _variables(terms: Iterable[Term]) -> set[str]:
    return {name for factor in factors_of(terms) for name in read_code(factor).names.values()}


def _same_but_for_units(left: Floats, right: Floats) -> bool:
    with np.errstate(all="ignore"):
        return len(left) > 1 and bool(abs(np.corrcoef(left, right)[0, 1]) > 1 - _COLLINEAR)
