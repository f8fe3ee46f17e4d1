"""A design without a formula, from the arguments of linearmodels' ``PanelOLS``."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from groupedpanel.arrays import Floats
from groupedpanel.data.design import Design
from groupedpanel.data.formula.build import name_of_weights, read_weights, scale_weights
from groupedpanel.data.formula.matrices import stack
from groupedpanel.data.formula.missing import complete_rows, merge, missing_in
from groupedpanel.data.memory import check_columns
from groupedpanel.data.read import values as checks
from groupedpanel.data.read.alignment import align
from groupedpanel.data.read.columns import without_panel_data
from groupedpanel.data.read.labels import listed
from groupedpanel.data.read.readers import read_source
from groupedpanel.data.rows import Rows
from groupedpanel.data.variable_labels import read_variable_labels
from groupedpanel.errors import PanelError, also


def design_from_arrays(
    dependent: Any, exog: Any, weights: Any = None, effects: Sequence[bool] = (False, False, False)
) -> Design:
    """Read an outcome and its regressors, by label. `effects` are entity, time and group-time."""
    left = long_frame(dependent, "Dep")
    if left.shape[1] != 1:
        raise PanelError(f"dependent must be one variable, not {left.shape[1]}.")
    right = left.iloc[:, :0] if exog is None else long_frame(exog, "Exog")
    if isinstance(dependent, np.ndarray) != isinstance(exog, np.ndarray) and exog is not None:
        if isinstance(exog, np.ndarray):
            right = _labelled_like(exog, right.columns, left, "exog")
        else:
            left = _labelled_like(dependent, left.columns, right, "dependent")
    elif isinstance(exog, np.ndarray) and exog.shape[-2:] != dependent.shape[-2:]:
        raise PanelError(
            f"dependent has the shape {dependent.shape} and exog {exog.shape}. Both must end in "
            "the same (periods, entities)."
        )
    source = read_source(left, None, None, cross_section=False)
    right = align(source, right, "exog")
    given = [read_variable_labels(without_panel_data(part)) for part in (dependent, exog)]
    source.variable_labels = {
        name: label
        for name, label in (given[0] | given[1]).items()
        if name in {*source.variables, *map(str, right.columns)}
    }
    outcome_name = str(left.columns[0])
    outcome = checks.as_floats(left.iloc[:, 0], outcome_name)
    weighting = read_weights(source, weights)
    variables = _variables(right)
    masks = [
        missing_in({outcome_name: outcome} | variables),
        weighting.missing_mask if weighting else {},
    ]
    # A row that lacks everything is how an array says that the panel is unbalanced.
    absent = np.isnan(outcome) & right.isna().all(axis=1).to_numpy() & bool(variables)
    blamed = {cause: mask & ~absent for cause, mask in merge(masks).items()}
    rows, missing = complete_rows(Rows.of(source), blamed | {None: absent})

    recipe = ArrayRecipe({name: _levels(values, rows) for name, values in variables.items()})
    check_columns({name: 1 if v is None else len(v) for name, v in recipe.levels.items()})
    regressors, names, terms = recipe.expand(variables, rows)
    specials = ("EntityEffects", "TimeEffects", "GroupTimeEffects")
    right_side = [*variables, *(name for name, used in zip(specials, effects, strict=True) if used)]
    return Design(
        rows=rows,
        formula=f"{outcome_name} ~ {' + '.join(right_side)}",
        outcome=stack([outcome], (outcome_name,), rows)[:, 0],
        outcome_name=outcome_name,
        regressors=regressors,
        names=names,
        endogenous=np.zeros(len(names), dtype=bool),
        instruments=np.empty((len(rows), 0)),
        weights=scale_weights(weighting, rows)[0],
        entity_effects=bool(effects[0]),
        time_effects=bool(effects[1]),
        group_time_effects=bool(effects[2]),
        terms=terms,
        missing=missing,
        recipe=recipe,
        weights_name=name_of_weights(weights),
    )


@dataclass(frozen=True, eq=False)
class ArrayRecipe:
    """Each variable's categories, or None if it is numeric."""

    levels: dict[str, pd.Index | None]

    def expand(
        self, variables: Mapping[str, Any], rows: Rows
    ) -> tuple[Floats, tuple[str, ...], tuple[str, ...]]:
        """Return the regressors with their names and terms. A first category gets no dummy."""
        columns: list[Floats] = []
        names: list[str] = []
        terms: list[str] = []
        for name, levels in self.levels.items():
            values = pd.Series(variables[name])
            if levels is None:
                parts = {name: checks.as_floats(values, name)}
            else:
                codes = levels.get_indexer(values)
                if (unseen := rows.pick(codes) < 0).any():
                    examples = listed(pd.unique(rows.pick(values.to_numpy())[unseen]))
                    raise PanelError(f"{name!r} has values that the fit did not see: {examples}.")
                parts = {f"{name}.{level}": codes == j for j, level in enumerate(levels) if j}
            columns += parts.values()
            names += parts
            terms += [name] * len(parts)
        return stack(columns, tuple(names), rows), tuple(names), tuple(terms)

    def __call__(self, data: Any, fitted: Rows, context: Mapping[str, Any]) -> tuple[Rows, Floats]:
        frame = long_frame(data, "Exog").rename(columns=str)
        unlabelled = isinstance(data, np.ndarray) or frame.columns.tolist() == ["Exog"]
        if unlabelled and frame.shape[1] == len(self.levels):
            frame = frame.set_axis(list(self.levels), axis=1)
        source = read_source(frame, None, None, cross_section=False)
        variables = {name: source.column(name) for name in self.levels}
        rows, _ = complete_rows(Rows.of(source), missing_in(variables), quiet=True)
        return rows, self.expand(variables, rows)[0]


def long_frame(data: Any, name: str) -> pd.DataFrame:
    """Bring what linearmodels reads as a panel to a frame by (entity, time)."""
    if isinstance(data, np.ndarray) and data.ndim == 3 and not len(data):
        return long_frame(np.zeros(data.shape[1:]), name).iloc[:, :0]
    data = without_panel_data(data)
    if isinstance(data, pd.Series | pd.DataFrame) and isinstance(data.index, pd.MultiIndex):
        return pd.DataFrame(data)
    if isinstance(data, xr.DataArray) and "time" in data.dims and data.ndim in (2, 3):
        others = [dim for dim in data.dims if dim != "time"]
        data = data.transpose(*others[:-1], "time", others[-1])
    from linearmodels.panel.data import PanelData

    try:
        return PanelData(data, name, convert_dummies=False).dataframe
    except (TypeError, ValueError) as error:
        argument = "dependent" if name == "Dep" else "exog"
        kind = also("TypeError") if isinstance(error, TypeError) else PanelError
        raise kind(f"Cannot read {argument} as a panel. {error}") from None


def without_labels(values: Any) -> Any:
    """The bare values, for a model made of arrays: it has no labels to match theirs with."""
    values = without_panel_data(values)
    labelled = isinstance(values, pd.Series | pd.DataFrame | xr.DataArray)
    return values.to_numpy() if labelled else values


def _labelled_like(
    array: np.ndarray, names: pd.Index, labelled: pd.DataFrame, what: str
) -> pd.DataFrame:
    """Give a (variable, time, entity) or (time, entity) array the rows of the other argument."""
    source = read_source(labelled, None, None, cross_section=False)
    frame = pd.DataFrame(align(source, array, what)).set_axis(labelled.index)
    if frame.shape[1] != len(names):  # one row for each row, and one column for each variable
        names = pd.Index([f"{what.title()}.{j}" for j in range(frame.shape[1])])
    return frame.set_axis(names, axis=1)


def _variables(frame: pd.DataFrame) -> dict[str, Any]:
    variables = {}
    for key, column in frame.items():
        name = str(key)
        if name in variables:
            raise PanelError(f"Several columns of exog are named {name!r}. Rename or drop one.")
        variables[name] = checks.as_regressor(column, name)
    return variables


def _levels(values: Any, rows: Rows) -> pd.Index | None:
    if not isinstance(values, pd.Series):
        return None
    return pd.Categorical(rows.pick(values.array)).remove_unused_categories().categories
