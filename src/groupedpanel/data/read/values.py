"""Telling numbers from categories, and from numbers that arrived as text."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats
from groupedpanel.data.read.columns import is_nested, ordinary
from groupedpanel.data.read.labels import listed
from groupedpanel.errors import PanelError, warn

_NUMBER_OBJECTS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean", "empty")
_SIGNS = r"[-+−–(<>~=\"'$€£¥\s]*"
_NUMBER = re.compile(
    rf"{_SIGNS}(?:(?:USD|EUR|GBP|CHF)\s?)?[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?"
    r"[-%‰)*\"$€£¥\s]*(?:USD|EUR|GBP|CHF)?"
)
# Text with more distinct values than this becomes dummies only when C() asks for it.
_MOST_CATEGORIES = 100
# A Categorical of more numbers than this is more likely a quantity than a set of codes.
_MOST_CODES = 12


def is_numeric(dtype: Any) -> bool:
    """Whether `dtype` holds real numbers or booleans."""
    return (pd.api.types.is_numeric_dtype(dtype) and dtype.kind != "c") or dtype.kind == "b"


def try_floats(values: pd.Series) -> Floats | None:
    """Return `values` as floats with NaN for missing, if they are numbers. It may be a view."""
    if values.dtype == np.float64:
        return values.to_numpy()
    if is_numeric(values.dtype):
        return values.to_numpy(dtype=np.float64, na_value=np.nan)
    if values.dtype == object and pd.api.types.infer_dtype(values.dropna()) in _NUMBER_OBJECTS:
        try:
            return values.where(values.notna(), np.nan).to_numpy().astype(np.float64)
        except OverflowError:
            raise PanelError(
                f"{values.name!r} holds whole numbers too large for a float. Rescale it."
            ) from None
    return None


def as_floats(values: pd.Series, name: str) -> Floats:
    """Return `values` as floats, or say why they are not numbers."""
    values = ordinary(values)
    floats = try_floats(values)
    if floats is not None:
        return floats
    refuse_numbers_as_text(values, name)
    raise PanelError(
        f"{name!r} must be numeric, but it has the type {values.dtype} and values such as "
        f"{listed(values.dropna().iloc[:1])}. Convert it to numbers first."
    )


def refuse_nested(values: pd.Series, name: object) -> None:
    """Refuse lists or records where labels are needed."""
    if is_nested(values):
        raise PanelError(
            f"{name!r} holds lists or records, and not one number or label in each row. Unpack it "
            "first, as with explode() or pandas.json_normalize()."
        )


def value_labels(values: pd.Series) -> list[str]:
    """Return the labels of a Categorical that is mostly numbers, as Stata's value labels make."""
    if not isinstance(values.dtype, pd.CategoricalDtype):
        return []
    levels = values.cat.categories
    texts = [level for level in levels if isinstance(level, str)]
    if len(levels) > _MOST_CODES:  # A trip through Parquet turns the numbers into text.
        texts = [text for text in texts if not _NUMBER.fullmatch(text)]
    return texts if 2 * len(texts) <= len(levels) else []


def _warn_of_ordered_numbers(values: pd.Series, name: str) -> None:
    """A variable whose labelled codes happen not to occur is a Categorical of numbers alone."""
    levels = values.cat.categories
    if values.cat.ordered and is_numeric(levels.dtype) and len(levels) > _MOST_CODES:
        warn(
            f"{name!r} is a Categorical of {len(levels):,} numbers, as Stata's value labels make, "
            "so each gets a dummy. Convert it with .astype(float), or confirm with C()."
        )


def refuse_numbers_as_text(values: pd.Series, name: str) -> None:
    """Refuse text or labelled values of which most distinct values look like numbers."""
    if labels := value_labels(values):
        raise PanelError(
            f"{name!r} holds numbers of which some have a label, such as {listed(labels, 3)}. Load "
            "the file with read_stata(..., convert_categoricals=False), and set codes that mean a "
            "missing answer to NaN. If the values are categories, wrap the name in C()."
        )
    if isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind not in "OUS":
        return
    if is_nested(values):
        return
    distinct = pd.Series(values.dropna().unique()).astype(str)
    numeric = [text for text in distinct.iloc[:1000] if _NUMBER.fullmatch(text)]
    if not numeric or 2 * len(numeric) < min(len(distinct), 1000):
        return
    unreadable = distinct[pd.to_numeric(distinct, errors="coerce").isna()]
    example = (unreadable if len(unreadable) else distinct).iloc[0]
    raise PanelError(
        f"{name!r} holds numbers as text, such as {example!r}. Convert it with pandas.to_numeric, "
        "or load the file with read_csv's decimal=, thousands= or na_values=. If the values are "
        "categories, wrap the name in C()."
    )


def as_regressor(values: pd.Series, name: str) -> Floats | pd.Series:
    """Return numbers as floats, and other `values` as they are if they were meant as categories."""
    values = ordinary(values)
    floats = try_floats(values)
    if floats is not None:
        return floats
    refuse_numbers_as_text(values, name)
    if isinstance(values.dtype, pd.CategoricalDtype):
        _warn_of_ordered_numbers(values, name)
        return values
    refuse_nested(values, name)
    if values.dtype.kind in "mMc" or isinstance(values.dtype, pd.PeriodDtype):
        raise PanelError(
            f"{name!r} has the type {values.dtype}, which cannot be a regressor. Convert it to "
            "real numbers, or wrap it in C() for dummies."
        )
    if (count := values.nunique()) > _MOST_CATEGORIES:
        raise PanelError(
            f"{name!r} is text with {count:,} distinct values, such as "
            f"{listed(values.dropna().iloc[:1])}. Convert it to numbers, or wrap it in C() if you "
            "do want a dummy for each."
        )
    return values


def refuse_infinite(values: Floats, names: tuple[str, ...]) -> None:
    """Refuse (n, k) `values` with infinities, counting them by column."""
    if np.isfinite(values).all():
        return
    counts = (~np.isfinite(values)).sum(axis=0)
    found = ", ".join(f"{name}: {n:,}" for name, n in zip(names, counts, strict=True) if n)
    raise PanelError(
        f"Some values are infinite ({found}). The log of zero and a division by zero give them. "
        "Drop those rows, set the values to NaN, or change the term."
    )


def refuse_extreme_scales(columns: Iterable[Floats], names: Iterable[str], largest: float) -> None:
    """Refuse a variable that reaches beyond `largest`, or not even its inverse."""
    for column, name in zip(columns, names, strict=True):
        size = np.abs(column).max()
        if size > largest or 0 < size < 1 / largest:
            raise PanelError(
                f"{name!r} reaches {size:.3g}, and its largest value must lie between "
                f"{1 / largest:g} and {largest:g}. Change its units, and replace any value that "
                "stands for no data with NaN."
            )
