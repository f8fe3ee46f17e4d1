"""Fitted values, effects and residuals by row, and predictions for new rows."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data import Design, Rows
from groupedpanel.data.effects import demean
from groupedpanel.data.formula.namespace import caller_namespace
from groupedpanel.data.read.arrays import ArrayRecipe, long_frame
from groupedpanel.data.read.labels import listed
from groupedpanel.errors import PanelError, warn
from groupedpanel.groups.model.linearisation import Linearisation
from groupedpanel.groups.model.parameters import Parameters

# What columns are called that were given no name.
_NAMELESS = re.compile(r"\d+|Exog(\.\d+)?")


class RowValues(NamedTuple):
    """The outcomes split into three parts, each (n, P), and the roots of the weights (n,)."""

    rows: Rows
    fitted: Floats
    effects: Floats
    residuals: Floats
    root_weights: Floats


def input_index(rows: Rows) -> pd.MultiIndex:
    """The labels of all the input's rows, used or not, in its order."""
    everything = Rows.of(rows.source)
    return everything.index[everything.input_order]


def _fitted(parameters: Parameters, regressors: Floats, entities: Ints) -> Floats:
    coefficients = parameters.entity_table[entities]
    if parameters.model.rule.of_means:
        return coefficients
    return np.einsum("nk,nk->n", regressors[:, : coefficients.shape[1]], coefficients)[:, None]


def row_values(parameters: Parameters) -> RowValues:
    """Decompose the outcome. This loads chunked data."""
    design = parameters.model.sample.loaded().design
    rows, labels = design.rows, parameters.labels[design.rows.entity]
    fitted = _fitted(parameters, design.regressors, rows.entity)
    rest = design.outcome.reshape(len(rows), -1) - fitted
    slopes, paths = parameters.model.natural(parameters.centres)
    residuals: Floats = rest
    if n_unnamed := parameters.model.terms.n_unnamed:
        unnamed = design.regressors[:, parameters.model.terms.slopes[-n_unnamed:]]
        residuals = rest - unnamed @ slopes[0, :, -n_unnamed:].T
    if paths is not None:
        constant = parameters.model.terms.constant
        levelled = residuals - paths[labels, rows.time, None]
        # An absorbed constant is among the fitted values, and the paths hold it too.
        shift = 0.0 if constant is None else np.average(levelled[:, 0], weights=design.weights)
        residuals = levelled - shift
    residuals = demean(
        residuals, rows, entity=design.entity_effects, time=False, weights=design.weights
    )
    root_weights = np.sqrt(design.row_weights)
    return RowValues(rows, fitted, rest - residuals, residuals, root_weights)


def linearised_values(parameters: Parameters, linearisation: Linearisation) -> RowValues:
    """Split the linear index into the fitted part and the effects. Residuals are from its mean."""
    design, index = linearisation.observed.sample.design, linearisation.index[:, None]
    fitted = _fitted(parameters, design.regressors, design.rows.entity)
    residuals = design.outcome[:, None] - linearisation.mean(index)
    root_weights = np.sqrt(design.row_weights)
    return RowValues(design.rows, fitted, index - fitted, residuals, root_weights)


def group_paths(parameters: Parameters) -> Floats | None:
    """The group-time effects (T, G), NaN where a group has no row; None without them.

    Under entity effects each path has mean zero. Otherwise a reported constant is taken out.
    """
    model = parameters.model
    paths = model.natural(parameters.centres)[1]
    if paths is None or not model.sample.design.group_time_effects:
        return None
    rows, seen = model.sample.design.rows, np.zeros(paths.shape, bool)
    seen[parameters.labels[rows.entity], rows.time] = True
    paths = np.where(seen, paths, np.nan)
    if model.sample.design.entity_effects:
        paths -= np.nanmean(paths, axis=1, keepdims=True)
    elif model.terms.constant is not None:
        anchor = model.terms.anchor
        paths -= parameters.values[parameters.columns == anchor][0] / model.terms.constant[anchor]
    return paths.T


def predict_new(
    parameters: Parameters, exog: Any, data: Any, missing: bool, effects: Floats | None = None
) -> pd.DataFrame:
    """The fitted part for new rows, from ready regressors `exog` or a formula's `data`.

    The entities' `effects` (N, 1) are added, if they are given.
    """
    sample = parameters.model.sample
    if exog is not None and data is not None:
        raise PanelError("Give either exog or data, not both.")
    if parameters.model.rule.of_means:
        raise PanelError("k-means has no regressors. Read each group's means from .coefficients.")
    if exog is None:
        rows, regressors = sample.design.evaluate(data, caller_namespace())
    else:
        rows, regressors = read_exog(exog, sample.design, parameters.model.terms.reported)
    known = sample.axes.entities.get_indexer(rows.entities)[rows.entity]
    values = _fitted(parameters, regressors, known)
    order = rows.input_order
    if with_effects := effects is not None and sample.design.entity_effects:
        values = values + np.asarray(effects)[known]
    # Without a label, an entity can be predicted only while its grouped regressors stay as they
    # were, such as untreated.
    terms, own = parameters.model.terms, parameters.model.regressions
    as_before = (own.sums[:, : terms.n_grouped] / own.weights[:, None])[known]
    needs_group = ~np.isclose(regressors[:, terms.grouped], as_before, 1e-9, 0).all(axis=1)
    lost = (known < 0) | (needs_group & ~parameters.labelled[known])
    if (len(parameters.centres) > 1 or with_effects) and lost.any():
        order = order[~lost[order]]
        fate = "NaN" if missing else "left out"
        warn(f"{lost.sum():,} rows belong to entities without a group, and are {fate}.")
    result = pd.DataFrame(values[order], index=rows.index[order], columns=["predictions"])
    return result.reindex(input_index(rows)) if missing else result


def read_exog(exog: Any, design: Design, reported: Ints) -> tuple[Rows, Floats]:
    """Match the columns by name, and those with other names by position.

    They are the design's columns, with or without those that were dropped, or else the variables
    that the constructor turned into dummies.
    """
    exog = long_frame(exog, "Exog")
    given = set(map(str, exog.columns))
    if isinstance(design.recipe, ArrayRecipe) and given >= set(design.recipe.levels):
        return design.evaluate(exog)
    columns = reported
    if not given >= {design.names[column] for column in reported}:
        if exog.shape[1] not in (len(reported), len(design.names)):
            raise PanelError(f"exog must have the model's columns: {', '.join(design.names)}.")
        columns = reported if exog.shape[1] == len(reported) else np.arange(len(design.names))
        exog = exog.set_axis(_match_columns(exog, design, columns), axis=1)
    recipe = ArrayRecipe(dict.fromkeys(design.names[column] for column in columns))
    rows, values = recipe(exog, design.rows, {})
    regressors = np.zeros((len(rows), len(design.names)))
    regressors[:, columns] = values
    return rows, regressors


def _match_columns(exog: pd.DataFrame, design: Design, columns: Ints) -> list[str]:
    """Name each column of `exog` after the one of the design's `columns` that it stands for."""
    wanted, given = [design.names[column] for column in columns], list(map(str, exog.columns))
    if all(map(_NAMELESS.fullmatch, given)) or all(map(_NAMELESS.fullmatch, wanted)):
        return wanted
    # A column of ones is the constant, whatever it is called.
    lacking = [name for name in wanted if name not in given]
    constant = next((name for name in lacking if _is_constant(design, name)), None)
    for j, name in enumerate(given):
        if constant and name not in wanted and exog.iloc[:, j].dropna().eq(1).all():
            given[j], constant = constant, None
    if set(given) == set(wanted):
        return given
    guessed = [(name, place) for name, place in zip(given, wanted, strict=True) if name != place]
    taken = {*design.names, *map(str, design.rows.source.used)}
    if any(name in taken for name, _ in guessed):
        raise PanelError(
            f"exog has the columns {listed(given)}, but the model has {listed(wanted)}. Rename "
            "them, or pass a formula's own variables as data=."
        )
    pairs = ", ".join(f"{name!r} for {place!r}" for name, place in guessed)
    warn(f"Columns of exog were matched by position: {pairs}. Rename them to confirm.")
    return wanted


def _is_constant(design: Design, name: str) -> bool:
    """Of chunks only the names are at hand."""
    values = design.regressors[:, design.names.index(name)]
    return bool((values == 1).all()) if len(values) else name == "Intercept"
