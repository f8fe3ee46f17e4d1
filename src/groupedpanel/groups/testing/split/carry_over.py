"""What lasting errors carry from the early periods of a split into the late ones.

A search for paths sorts the entities by their early errors, and the late errors continue those. The
gap of a split is chosen for slopes, and no gap would do for paths in a short panel.

Notes
-----
The allowance is this library's own: docs/methods/study.md has it, under "Paths". The late errors l
are forecast from the early ones e by ``Σ_le Σ_ee⁻¹ e``, with Σ from the model of the errors.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Floats
from groupedpanel.data import Rows
from groupedpanel.errors import collecting_warnings
from groupedpanel.groups.analysis.refit import pooled
from groupedpanel.groups.errors.filters import covariances_of, spells_of
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.results.by_row import row_values
from groupedpanel.groups.testing.split.cut import early_rows

# Early and late trends count as one if their correlation is this many standard errors above zero.
# That is a one-sided test at about 2.5%.
_CLEAR = 2.0


class CarryOver(NamedTuple):
    """What a split's early periods say of its late errors.

    Attributes
    ----------
    forecasts : (n,) the best linear forecast of each late row's error, if there are no groups
    drifts : whether, within the groups too, an entity's early trend goes on beyond the forecast
    """

    forecasts: Floats
    drifts: bool


def carry_over(fit: Fit) -> CarryOver:
    """It rests on the residuals of one group on all the periods, and the process fitted to them."""
    if "carry over" not in fit.remembered:
        with collecting_warnings():
            whole = pooled(fit.given).fit()
        rows, residuals = whole.observed.sample.design.rows, row_values(whole).residuals[:, 0]
        late = np.isin(rows.positions, fit.observed.sample.design.rows.positions)
        early, _ = early_rows(rows, fit.given.inference.split)
        used = np.isin(rows.kept_entities, fit.observed.sample.axes.kept_entities)
        forecasts = _forecasts(whole, residuals, early)
        parts = (residuals, early), (residuals - forecasts, late)
        trends = np.column_stack([_trends(rows, *part)[used] for part in parts])
        fit.remembered["carry over"] = CarryOver(forecasts[late], _go_together(trends, fit))
    found: CarryOver = fit.remembered["carry over"]
    return found


def _forecasts(whole: Fit, residuals: Floats, early: Bools) -> Floats:
    """The process loses its trends, since real differences between paths would pass for them."""
    design = whole.observed.sample.design
    process = replace(whole.errors.process, trend=0.0)
    spells, forecasts = list(spells_of(design.rows)), np.zeros(len(residuals))
    for cells, covariance in zip(spells, covariances_of(design.rows, spells, process), strict=True):
        n_early = int(early[cells[0]].sum())
        contrasts = np.eye(n_early)
        if design.entity_effects:  # An entity's level says nothing.
            contrasts = np.diff(contrasts, axis=0)
        among_early = contrasts @ covariance[:n_early, :n_early] @ contrasts.T
        weights = np.linalg.solve(among_early, contrasts @ covariance[:n_early])
        forecasts[cells] = residuals[cells[:, :n_early]] @ contrasts.T @ weights
    return forecasts


def _trends(rows: Rows, residuals: Floats, part: Bools) -> Floats:
    """(N,) The slope on time of each entity's residuals in a `part` (n,) of the rows."""
    steps = rows.steps[rows.time]
    means = np.bincount(rows.entity, part * steps) / np.bincount(rows.entity, part).clip(min=1)
    line = part * (steps - means[rows.entity])
    squares = np.bincount(rows.entity, line**2)
    return np.asarray(np.bincount(rows.entity, line * residuals) / squares.clip(min=1e-300))


def _go_together(trends: Floats, fit: Fit) -> bool:
    """Whether the early and late `trends` (N, 2) are clearly correlated within the groups."""
    for group in range(fit.n_groups):
        trends[fit.labels == group] -= trends[fit.labels == group].mean(axis=0)
    # Without any, their correlation has the standard error 1/√N.
    (early_squares, products), (_, late_squares) = trends.T @ trends
    return bool(products * np.sqrt(len(trends)) > _CLEAR * np.sqrt(early_squares * late_squares))
