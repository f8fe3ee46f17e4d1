"""The outcome split, row by row, into fitted values, effects and residuals."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data import Design, Rows
from groupedpanel.data.effects import demean
from groupedpanel.groups.design.absorber import Absorber
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.groups.fit import Fit


class RowValues(NamedTuple):
    """The outcomes split into three parts, each (n, P), and the weighted residuals (n, P)."""

    rows: Rows
    fitted: Floats
    effects: Floats
    residuals: Floats
    weighted_residuals: Floats
    names: tuple[str, ...]

    def frame(self, values: Floats, name: str) -> pd.DataFrame:
        """Values (n, P) in the input's order. Several outcomes keep their own `names`."""
        order, names = self.rows.input_order, [name] if values.shape[1] == 1 else list(self.names)
        return pd.DataFrame(values[order], index=self.rows.index[order], columns=names)


def input_index(rows: Rows) -> pd.MultiIndex:
    """The labels of all the input's rows, used or not, in its order."""
    everything = Rows.of(rows.source)
    return everything.index[everything.input_order]


def fitted_part(parameters: Parameters, regressors: Floats, entities: Ints) -> Floats:
    coefficients = parameters.entity_table[entities]
    if parameters.observed.rule.of_means:
        return coefficients
    return np.einsum("nk,nk->n", regressors[:, : coefficients.shape[1]], coefficients)[:, None]


def row_values(fit: Fit) -> RowValues:
    """Decompose the outcome. This loads chunked data."""
    values = _decompose(fit)
    if fit.whitening is None:
        return values
    # As in statsmodels, only the weighted residuals are whitened.
    design = unfiltered_design(fit)
    fitted = fitted_part(fit.parameters, design.regressors, design.rows.entity)
    rest = design.outcome[:, None] - fitted
    residuals = Absorber.of(design).residuals(rest)
    fitted = fitted if design.offset is None else fitted + design.offset[:, None]
    return values._replace(fitted=fitted, effects=rest - residuals, residuals=residuals)


def unfiltered_design(fit: Fit) -> Design:
    """The fit's rows as they were before any whitening. This loads chunked data."""
    design = fit.observed.sample.loaded().design
    if fit.whitening is None:
        return design
    given = fit.given.sample.loaded().design
    return given.take(np.isin(given.rows.positions, design.rows.positions))


def _decompose(fit: Fit) -> RowValues:
    design = fit.observed.sample.loaded().design
    index = fit.estimates.index_in(design)
    if index is None:
        fitted, effects, residuals = _from_parameters(fit.parameters, design)
    else:
        # The effects go with the slopes as they were fitted, before any correction.
        fitted = fitted_part(fit.estimates.parameters, design.regressors, design.rows.entity)
        effects = index[:, None] - fitted
        residuals = (design.outcome - fit.model.mean(index))[:, None]
    if design.offset is not None:
        fitted = fitted + design.offset[:, None]
        # A linear model's outcome, and so its index, is net of the offset already.
        effects = effects if fit.model.linear else effects - design.offset[:, None]
    weighted = residuals * np.sqrt(design.row_weights)[:, None]
    return RowValues(design.rows, fitted, effects, residuals, weighted, design.names)


def _from_parameters(parameters: Parameters, design: Design) -> tuple[Floats, Floats, Floats]:
    """The fitted values, effects and residuals of a regression that holds all of its effects."""
    rows, labels = design.rows, parameters.labels[design.rows.entity]
    fitted = fitted_part(parameters, design.regressors, rows.entity)
    rest = design.outcome.reshape(len(rows), -1) - fitted
    slopes, paths = parameters.regression.natural(parameters.centres)
    residuals: Floats = rest
    if n_unnamed := parameters.regression.terms.n_unnamed:
        unnamed = design.regressors[:, parameters.regression.terms.slopes[-n_unnamed:]]
        residuals = rest - unnamed @ slopes[0, :, -n_unnamed:].T
    if paths is not None:
        constant = parameters.regression.terms.constant
        levelled = residuals - paths[labels, rows.time, None]
        # An absorbed constant is among the fitted values, and the paths hold it too.
        shift = 0.0 if constant is None else np.average(levelled[:, 0], weights=design.weights)
        residuals = levelled - shift
    residuals = demean(
        residuals, rows, entity=design.entity_effects, time=False, weights=design.weights
    )
    return fitted, rest - residuals, residuals


def group_paths(parameters: Parameters) -> Floats | None:
    """The group-time effects (T, G), NaN where a group has no row; None without them.

    Under entity effects each path has mean zero. Otherwise a reported constant is taken out.
    """
    regression = parameters.regression
    paths = regression.natural(parameters.centres)[1]
    if paths is None or not regression.sample.design.group_time_effects:
        return None
    paths = np.where(parameters.periods_seen, paths, np.nan)
    if regression.sample.design.entity_effects:
        paths -= np.nanmean(paths, axis=1, keepdims=True)
    elif regression.terms.constant is not None:
        terms = parameters.observed.terms
        assert terms.constant is not None
        paths -= (
            parameters.values[parameters.columns == terms.anchor][0] / terms.constant[terms.anchor]
        )
    return paths.T
