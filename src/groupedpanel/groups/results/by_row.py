"""The outcome split, row by row, into fitted values, effects and residuals."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats
from groupedpanel.data import Design, Rows
from groupedpanel.data.effects import demean
from groupedpanel.groups.design.absorber import Absorber
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.groups.fit import Fit


class RowValues(NamedTuple):
    """The outcome as the sum of three parts, for n rows and P outcomes.

    Attributes
    ----------
    fitted : (n, P) the regressors times their coefficients, and any offset
    effects : (n, P) the sum of all the effects. In a nonlinear model both are parts of the index.
    residuals : (n, P) the outcome less its expected value
    weighted_residuals : (n, P) those times the roots of the weights, and whitened under GLS
    names : the outcomes' names, where there are several
    """

    rows: Rows
    fitted: Floats
    effects: Floats
    residuals: Floats
    weighted_residuals: Floats
    names: tuple[str, ...]

    def frame(self, values: Floats, name: str) -> pd.DataFrame:
        """Values (n, P) in the input's order. Several outcomes keep their own `names`."""
        order = self.rows.input_order
        columns = [name] if values.shape[1] == 1 else list(self.names)
        return pd.DataFrame(values[order], index=self.rows.index[order], columns=columns)


def input_index(rows: Rows) -> pd.MultiIndex:
    """The labels of all the input's rows, used or not, in its order."""
    everything = Rows.of(rows.source)
    return everything.index[everything.input_order]


def row_values(fit: Fit) -> RowValues:
    """Decompose the outcome. This loads chunked data."""
    values = _decompose(fit)
    if fit.whitening is None:
        return values
    # As in statsmodels, only the weighted residuals are whitened.
    design = unfiltered_design(fit)
    fitted = fit.parameters.fitted_part(design.regressors, design.rows.entity)
    composite_errors = design.outcome[:, None] - fitted
    residuals = Absorber.of(design).residuals(composite_errors)
    if design.offset is not None:
        fitted = fitted + design.offset[:, None]
    return values._replace(fitted=fitted, effects=composite_errors - residuals, residuals=residuals)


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
        fitted = fit.estimates.parameters.fitted_part(design.regressors, design.rows.entity)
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
    rows = design.rows
    terms = parameters.regression.terms
    slopes, time_effects = parameters.regression.natural(parameters.centres)
    fitted = parameters.fitted_part(design.regressors, rows.entity)
    composite_errors = design.outcome.reshape(len(rows), -1) - fitted
    residuals: Floats = composite_errors
    if terms.n_unnamed:  # These dummies stand for other effects.
        dummies = design.regressors[:, terms.slopes[-terms.n_unnamed :]]
        residuals = residuals - dummies @ slopes[0, :, -terms.n_unnamed :].T
    if time_effects is not None:
        residuals = residuals - time_effects[parameters.labels[rows.entity], rows.time, None]
        if terms.constant is not None:
            # An absorbed constant is among the fitted values, and the time effects hold it too.
            residuals = residuals - np.average(residuals[:, 0], weights=design.weights)
    residuals = demean(
        residuals, rows, entity=design.entity_effects, time=False, weights=design.weights
    )
    return fitted, composite_errors - residuals, residuals


def time_effects_by_group(parameters: Parameters) -> Floats | None:
    """The group-time effects (T, G), NaN where a group has no row; None without them.

    Under entity effects each group's have mean zero. Otherwise a reported constant is taken out.
    """
    regression = parameters.regression
    design = regression.sample.design
    _, time_effects = regression.natural(parameters.centres)
    if time_effects is None or not design.group_time_effects:
        return None
    time_effects = np.where(parameters.periods_seen, time_effects, np.nan)
    if design.entity_effects:
        time_effects -= np.nanmean(time_effects, axis=1, keepdims=True)
    elif regression.terms.constant is not None:
        terms = parameters.observed.terms
        assert terms.constant is not None
        coefficient = parameters.values[parameters.columns == terms.anchor][0]
        time_effects -= coefficient / terms.constant[terms.anchor]
    return time_effects.T
