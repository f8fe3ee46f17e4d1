"""The numbers behind an event study: one categorical term's coefficients, level by level."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats
from groupedpanel.checks import read_level
from groupedpanel.errors import PanelError, suggest
from groupedpanel.groups.analysis.levels import Levels, categorical_terms
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.results.coefficient_table import coefficient_table
from groupedpanel.groups.results.plots.naming import (
    group_names,
    intervals_in_words,
    term_labels,
    variable_labels,
)
from groupedpanel.plotting.estimates import draw_event

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_event(
    fit: Fit,
    ax: Axes | None,
    term: str | None = None,
    level: float = 0.95,
    alpha: float | None = None,
    rename: Any = None,
    **testing: Any,
) -> Axes:
    """A line for each group, with the base level at zero."""
    variable, levels, columns = _choose(fit, term)
    options = TestOptions(**testing)
    level = read_level(level, alpha)
    table = coefficient_table(fit, options, level)
    outcome = fit.observed.sample.design.outcome_name
    return draw_event(
        pd.Index(levels),
        _lines(fit, columns, table),
        ax,
        names=group_names(fit, rename) if fit.n_groups > 1 else None,
        xlabel=variable_labels(fit, rename).get(variable, variable),
        ylabel=f"Effect on {term_labels(fit, [outcome], rename)[outcome]}",
        title=("" if fit.n_groups > 1 else "One group; ") + intervals_in_words(fit, options, level),
    )


def _lines(fit: Fit, columns: list[int], table: pd.DataFrame) -> dict[int, Floats]:
    """For each group, every level's estimate and interval ends (levels, 3). Group -1 is all."""
    parameters = fit.parameters
    values = table[["estimate", "conf_low", "conf_high"]].to_numpy()
    is_base = np.array(columns) < 0
    if not is_base.any():
        # Without a named base, a level that the fit dropped as collinear is the base of the others.
        is_base = ~np.isin(columns, parameters.columns)
    of_term = np.isin(parameters.columns, columns)
    lines = {}
    for group in np.unique(parameters.groups[of_term]):
        line = np.full((len(columns), 3), np.nan)
        line[is_base, 0] = 0.0
        for place in np.flatnonzero(of_term & (parameters.groups == group)):
            line[columns.index(parameters.columns[place])] = values[place]
        lines[int(group) if fit.n_groups > 1 else -1] = line
    return lines


def _choose(fit: Fit, term: str | None) -> Levels:
    """The term of that name or variable; by default the only one, or the only one by group."""
    reported = fit.observed.terms.reported
    grouped = fit.observed.terms.grouped
    terms = {
        name: one
        for name, one in categorical_terms(fit).items()
        if np.isin(one.columns, reported).any()
    }
    if term is None:
        matches = [one for one in terms.values() if np.isin(one.columns, grouped).any()]
        matches = matches or list(terms.values())
    else:
        bare = "".join(str(term).split())
        matches = [one for name, one in terms.items() if "".join(name.split()) == bare]
        matches = matches or [one for one in terms.values() if one.variable == term]
    if len(matches) != 1:
        hint = "" if term is None else suggest(term, terms)
        choices = ", ".join(map(repr, terms))
        raise PanelError(f"term must name one of the fit's categorical terms: {choices}.{hint}")
    return matches[0]
