"""Matching ready regressors, the ``exog`` of a prediction, with a design's columns."""

import re
from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data import Design, Rows
from groupedpanel.data.read.arrays import ArrayRecipe, long_frame
from groupedpanel.data.read.labels import listed
from groupedpanel.errors import PanelError, warn

# What columns are called that were given no name.
_NAMELESS = re.compile(r"\d+|Exog(\.\d+)?")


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
    wanted = [design.names[column] for column in columns]
    given = list(map(str, exog.columns))
    if all(map(_NAMELESS.fullmatch, given)) or all(map(_NAMELESS.fullmatch, wanted)):
        return wanted
    # A column of ones is the constant, whatever it is called.
    lacking = [name for name in wanted if name not in given]
    constant = next((name for name in lacking if _is_constant(design, name)), None)
    for j, name in enumerate(given):
        if constant and name not in wanted and exog.iloc[:, j].dropna().eq(1).all():
            given[j] = constant
            constant = None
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
