"""Columns as Stata, Parquet, polars and spreadsheets leave them, in pandas' ordinary types."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue

from groupedpanel.arrays import Bools

_MIXED = ("mixed", "mixed-integer", "unknown-array")


def ordinary(values: pd.Series) -> pd.Series:
    """Return `values` without Arrow's own types, and with NaN for Stata's missing values."""
    if isinstance(values.dtype, pd.ArrowDtype) and values.dtype.kind not in "biuf":
        converted = values.array.__arrow_array__().to_pandas()
        values = converted.set_axis(values.index).rename(values.name)
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = values.cat.categories
        if isinstance(levels.dtype, pd.ArrowDtype):
            return values.cat.rename_categories(pd.Index(ordinary(levels.to_series())))
        if levels.dtype == object and (absent := _is_stata_missing(levels)).any():
            return values.cat.set_categories(levels[~absent])
    elif values.dtype == object and pd.api.types.infer_dtype(values) in _MIXED:
        absent = _is_stata_missing(values)
        if absent.any():
            return values.mask(absent).infer_objects()
    return values


def without_panel_data(values: Any) -> Any:
    """The frame within linearmodels' ``PanelData``, or else `values` as they are."""
    return values.dataframe if type(values).__name__ == "PanelData" else values


def is_nested(values: pd.Series) -> bool:
    """Whether some cells hold lists or records, which can be neither numbers nor labels."""
    if values.dtype != object or pd.api.types.infer_dtype(values) not in _MIXED:
        return False
    return not all(map(pd.api.types.is_hashable, values))


def is_blank(values: pd.Series) -> Bools:
    """Mark the values that are missing, or text of spaces alone."""
    values = ordinary(values)
    blank = values.isna().to_numpy()
    if values.dtype.kind == "O":
        blank = blank | np.array([isinstance(v, str) and not v.strip() for v in values], dtype=bool)
    return blank


def _is_stata_missing(values: Any) -> Bools:
    return np.array([isinstance(value, StataMissingValue) for value in values], dtype=bool)
