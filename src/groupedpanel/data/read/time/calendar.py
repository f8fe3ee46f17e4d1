"""`Calendar`: the input's periods, in order of time."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from groupedpanel.arrays import Ints
from groupedpanel.data.read.labels import listed
from groupedpanel.data.read.time.spacing import is_cftime, read_spacing
from groupedpanel.data.read.time.text import parse_times
from groupedpanel.errors import PanelError

UNORDERED = "none"
_TIME_LIKE = r"^\s*\d|(?:19|20)\d\d"
_NO_DATA = 1e30


@dataclass(frozen=True, eq=False)
class Calendar:
    """The input's periods.

    Attributes
    ----------
    periods : (T,) the caller's labels, in order of time
    steps : (T,) each period's place on the calendar
    step : the length of a step in words, `IRREGULAR` if the periods are merely numbered, or
        `UNORDERED` if they are not times at all
    """

    periods: pd.Index
    steps: Ints
    step: str


def single_period() -> Calendar:
    """Return the calendar of a cross-section."""
    return Calendar(pd.Index([0], name="time"), np.zeros(1, dtype=np.int64), "1")


def read_calendar(labels: pd.Index, ordered: bool = True) -> tuple[Calendar, Ints]:
    """Read distinct time labels. Also return the order that sorts them.

    Unless they must be `ordered`, labels that are not times, such as importers, are accepted.
    """
    if len(labels) == 1:
        first = np.zeros(1, dtype=np.int64)
        return Calendar(labels, first, "1"), first
    try:
        times = _category_times(labels) if _is_ordered(labels) else _as_times(labels)
    except PanelError:
        # Labels that look like times, but are ambiguous or mixed with others, remain an error.
        if ordered or labels.astype(str).str.contains(_TIME_LIKE).any():
            raise
        order = labels.astype(str).argsort()
        return Calendar(labels.take(order), np.arange(len(labels)), UNORDERED), order
    order = times.argsort()
    times = times.take(order)
    periods = labels.take(order)
    if not times.is_unique:
        raise PanelError(
            f"The time axis {labels.name!r} spells one period in several ways: "
            f"{listed(periods[times.duplicated(keep=False)], 4)}. Spell each period one way."
        )
    steps, step = read_spacing(times)
    return Calendar(periods, steps, step), order


def _is_ordered(labels: pd.Index) -> bool:
    return isinstance(labels.dtype, pd.CategoricalDtype) and bool(labels.dtype.ordered)


def _category_times(labels: pd.Index) -> pd.Index:
    """Follow the categories' order, unless it is merely the alphabetical order of dates."""
    places = pd.Index(labels.codes.astype(np.int64))
    try:
        times = _as_times(labels)
    except PanelError:
        return places
    agree = np.array_equal(times.argsort(), places.argsort())
    return times if agree or labels.categories.is_monotonic_increasing else places


def _as_times(labels: pd.Index) -> pd.Index:
    """Return numbers, datetimes, timedeltas, periods or cftime dates."""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex):
        return labels
    if is_cftime(labels):
        return pd.Index(np.asarray(labels), dtype=object)
    times = labels if labels.dtype in (np.int64, np.float64) else pd.Index(labels.tolist())
    if times.dtype.kind in "iub":
        if times.max() >= 2**62 or times.min() <= -(2**62):  # Their distances would overflow.
            return times.astype(np.float64)
        return times.astype(np.int64)
    if times.dtype.kind == "f":
        if not (np.abs(times) < _NO_DATA).all():
            raise PanelError(
                f"The time axis {labels.name!r} has an infinite value, or a code for no data: "
                f"{np.abs(times).max():g}. Drop those rows."
            )
        return times
    if isinstance(times, pd.IntervalIndex):
        return _as_times(times.left)
    if times.dtype.kind in "mM" or isinstance(times, pd.PeriodIndex):
        return times
    if all(isinstance(label, date) for label in times):
        # One by one, since pandas 2 would otherwise insist on nanoseconds, and so on 1677 to 2262.
        return pd.DatetimeIndex(np.array([pd.Timestamp(t).asm8 for t in times], dtype="M8[us]"))
    return _as_times(parse_times([str(label) for label in times], labels.name).rename(labels.name))
