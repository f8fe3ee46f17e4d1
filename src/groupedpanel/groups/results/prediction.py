"""Predictions, for the rows of a fit and for new ones."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data import Offset, Rows
from groupedpanel.data.namespace import caller_namespace
from groupedpanel.data.read.exog import read_exog
from groupedpanel.data.read.labels import listed
from groupedpanel.errors import PanelError, warn
from groupedpanel.groups.design.absorber import Absorber
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.results.by_row import (
    RowValues,
    input_index,
    unfiltered_design,
)

# A new row obeys a linear relation of the fitted rows if it misses by less than this share, which
# is above the error that absorbing the effects leaves.
_OBEYS = 1e-6
# A regressor is at its entity's mean if only rounding, of this relative size, sets them apart.
_UNCHANGED = 1e-9


class Request(NamedTuple):
    """The arguments of `GroupedResults.predict`.

    Attributes
    ----------
    offsets : what was passed as ``offset`` and as ``exposure``, by those names
    parts : whether to return the fitted values, the effects and the residuals, by their columns
    """

    exog: Any
    data: Any
    offsets: Mapping[str, Any]
    parts: Mapping[str, bool]
    missing: bool
    response: bool


def predict(fit: Fit, request: Request, in_sample: Callable[[], RowValues]) -> pd.DataFrame:
    """Check the request, and predict. `in_sample` gives the fit's own rows, if they are needed."""
    wanted = [name for name, flag in request.parts.items() if flag]
    is_new = request.exog is not None or request.data is not None
    if wanted != ["fitted_values"] and (request.response or is_new):
        cause = (
            "response=True has no parts" if request.response else "New rows have only a fitted part"
        )
        raise PanelError(f"{cause}. Leave out fitted, effects and idiosyncratic.")
    if is_new:
        return _predict_new(fit, request, in_sample)
    if any(value is not None for value in request.offsets.values()):
        raise PanelError("offset= and exposure= are for new rows. Pass those too, as data=.")
    if not wanted:
        raise PanelError("Choose at least one of fitted, effects and idiosyncratic.")
    values = in_sample()
    if request.response:
        result = values.frame(fit.model.mean(values.fitted + values.effects), "predictions")
    else:
        parts = dict(
            zip(request.parts, (values.fitted, values.effects, values.residuals), strict=True)
        )
        result = pd.concat([values.frame(parts[name], name) for name in wanted], axis=1)
    return result.reindex(input_index(values.rows)) if request.missing else result


def _predict_new(fit: Fit, request: Request, in_sample: Callable[[], RowValues]) -> pd.DataFrame:
    _check_new_rows_can_be_predicted(fit, request)
    design = fit.observed.sample.design
    axes = fit.observed.sample.axes
    if request.exog is None:
        rows, regressors = design.evaluate(request.data, caller_namespace())
    else:
        rows, regressors = read_exog(request.exog, design, fit.observed.terms.reported)
    # Each new row's entity and period among those of the fit, or -1.
    entities = axes.entities.get_indexer(rows.entities)[rows.entity]
    periods = axes.periods.get_indexer(rows.periods)[rows.time]

    # The effects go with the slopes as they were fitted, before any correction.
    with_effects = request.response and fit.estimates.index is not None
    parameters = fit.estimates.parameters if with_effects else fit.parameters
    values = parameters.fitted_part(regressors, entities)[:, 0] + _offset(fit, request, rows)
    if request.response:
        values = fit.model.mean(values + _effects(fit, in_sample(), entities, periods))

    kept = ~np.isnan(values)
    for cause, lost in _unpredictable(fit, request, regressors, entities, periods).items():
        if (lost & kept).any():
            fate = "NaN" if request.missing else "left out"
            warn(f"{np.sum(lost & kept):,} rows {cause}, and are {fate}.")
        kept &= ~lost
    order = rows.input_order[kept[rows.input_order]]
    result = pd.DataFrame({"predictions": values[order]}, index=rows.index[order])
    return result.reindex(input_index(rows)) if request.missing else result


def _check_new_rows_can_be_predicted(fit: Fit, request: Request) -> None:
    design = fit.observed.sample.design
    if request.exog is not None and request.data is not None:
        raise PanelError("Give either exog or data, not both.")
    if request.response and (
        design.other_effects is not None or design.group_time_effects or fit.model.n_loadings
    ):
        raise PanelError(
            "This model has effects besides those of entities and periods, and they are not known "
            "for new rows. Leave out response, or leave out data to predict the rows of the fit."
        )
    if request.response and design.differenced:
        raise PanelError("First differences leave no entity effects. Leave out response.")
    if fit.observed.rule.of_means:
        raise PanelError("k-means has no regressors. Read each group's means from .coefficients.")


def _unpredictable(
    fit: Fit, request: Request, regressors: Floats, entities: Ints, periods: Ints
) -> dict[str, Bools]:
    """The new rows that cannot be predicted, by the cause that a warning gives."""
    design = fit.observed.sample.design
    lost: dict[str, Bools] = {}
    if fit.n_groups > 1 or (request.response and design.entity_effects):
        lost["belong to entities without a group"] = _without_group(fit, regressors, entities)
    if request.response and design.time_effects:
        lost["lie in periods whose effect was not estimated"] = periods < 0
    if request.exog is None:
        lost |= _not_estimable(fit, regressors, entities, periods)
    return lost


def _offset(fit: Fit, request: Request, rows: Rows) -> Floats | float:
    """The new rows' offset: as the caller gives it, or from the variables that the fit named."""
    source = fit.observed.sample.design.offset_source
    fitted = {} if source is None else source.given
    given = {name: value for name, value in request.offsets.items() if value is not None}
    if extra := given.keys() - fitted.keys():
        raise PanelError(f"The fit had no {extra.pop()}=. Leave it out.")
    for name, text in fitted.items():
        if name not in given and (text is None or request.data is None):
            raise PanelError(f"The fit had an {name}, so new rows need one too. Pass {name}=.")
        given.setdefault(name, text)
    if not given:
        return 0.0
    return np.asarray(rows.pick(Offset(given).evaluate(rows.source, caller_namespace()).data))


def _without_group(fit: Fit, regressors: Floats, entities: Ints) -> Bools:
    """The new rows that need a group which their entity lacks.

    An entity of the fit needs none while its regressors that differ by group stay as they were,
    as when it stays untreated.
    """
    terms = fit.observed.terms
    entity_fits = fit.observed.entity_fits
    means = entity_fits.sums[:, : terms.n_grouped] / entity_fits.weights[:, None]
    unchanged = np.isclose(regressors[:, terms.grouped], means[entities], rtol=_UNCHANGED, atol=0)
    needs_group = ~unchanged.all(axis=1)
    return np.asarray((entities < 0) | (needs_group & ~fit.parameters.labelled[entities]))


def _effects(fit: Fit, values: RowValues, entities: Ints, periods: Ints) -> Floats:
    """The entity and time effects of new rows, from their sum in the fitted rows."""
    design = fit.observed.sample.loaded().design
    total = values.effects[:, 0]
    by_period: Floats = np.zeros(len(values.rows.kept_periods))
    if design.time_effects:
        (by_period,) = Absorber.of(design).coefficients(total)
    first_rows = values.rows.offsets[:-1]
    by_entity = (total - by_period[values.rows.time])[first_rows]
    return np.asarray(by_entity[entities] + by_period[periods])


def _not_estimable(fit: Fit, regressors: Floats, entities: Ints, periods: Ints) -> dict[str, Bools]:
    """The new rows that depend on a coefficient which only other rows could have estimated.

    That happens when a fit uses part of the sample, as under a split. In the fitted rows such a
    column is a combination of the others and the effects. A row in which that relation fails
    cannot be predicted.
    """
    observed = fit.observed
    if observed.roles.whole is None:
        return {}
    design = unfiltered_design(fit)
    absorber = Absorber.of(design)
    slopes = observed.terms.slopes
    estimated = slopes[slopes < len(design.names)]
    swept = absorber.residuals(design.regressors[:, estimated])
    lost_by_column = []
    for column in np.setdiff1d(np.arange(len(design.names)), observed.terms.reported):
        relation = absorber.regress(absorber.residuals(design.regressors[:, column]), swept)
        old_remainder = design.regressors[:, column] - design.regressors[:, estimated] @ relation
        new_remainder = regressors[:, column] - regressors[:, estimated] @ relation
        tolerance = _OBEYS * max(np.abs(regressors[:, column]).max(), np.abs(old_remainder).max())
        by_entity = old_remainder[design.rows.offsets[:-1]]
        if np.abs(old_remainder - by_entity[design.rows.entity]).max() > tolerance:
            lost = periods < 0  # Effects by period took the column's place.
        else:
            lost = np.abs(new_remainder - by_entity[entities]) > tolerance
        lost_by_column.append((column, lost))
    # Under a split, one group may lack a term that the others have.
    coefficients = fit.parameters.by_group_and_term(fit.parameters.values)
    for group, place in np.argwhere(np.isnan(coefficients)):
        lost = (fit.labels[entities] == group) & (periods < 0)
        lost_by_column.append((observed.terms.reported[place], lost))

    names = dict.fromkeys(design.names[column] for column, lost in lost_by_column if lost.any())
    if not names:
        return {}
    cause = f"depend on {listed(names, 3)}, which the fitted rows could not estimate"
    return {cause: np.logical_or.reduce([lost for _, lost in lost_by_column])}
