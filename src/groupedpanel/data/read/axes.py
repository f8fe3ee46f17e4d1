"""Which columns or index levels of a frame are the entity, and which is time."""

from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

from groupedpanel.data.read.labels import counted, listed
from groupedpanel.data.read.time.spacing import is_cftime
from groupedpanel.data.read.time.text import spells_dates
from groupedpanel.data.source import misread_file, not_found
from groupedpanel.errors import PanelError, warn

_TIME_NAMES = {"t", "time", "times", "period", "periods", "date", "dates", "datetime", "timestamp"}
_TIME_NAMES |= {"year", "years", "yr", "fyear", "datadate", "quarter", "qtr", "month", "week"}
_TIME_NAMES |= {
    "day",
    "hour",
    "wave",
    "round",
    "time_id",
    "time_period",
    "valid_time",
    "fiscal_year",
}
_ENTITY_NAMES = {"i", "id", "entity", "entities", "unit", "individual", "person", "subject"}
_ENTITY_NAMES |= {"firm", "company", "country", "state", "county", "region", "station", "household"}
_SAMPLED = 50
_DATE_TYPES = ("datetime64", "datetime", "date", "period", "timedelta64", "timedelta")


@dataclass(frozen=True)
class Axis:
    """A column, or the index level at position `level`."""

    name: Hashable
    level: int | None = None


def time_likeness(labels: pd.Index) -> int:
    """Score the evidence, in their type and name, that `labels` are periods and not entities."""
    name = str(labels.name).strip().lower()
    score = 2 * (name in _TIME_NAMES) - (name in _ENTITY_NAMES)
    if _holds_dates(labels):
        return score + (2 if _values(labels).inferred_type == "string" else 3)
    return score


def _values(labels: pd.Index) -> pd.Index:
    return labels.categories if isinstance(labels.dtype, pd.CategoricalDtype) else labels


def _holds_dates(labels: pd.Index) -> bool:
    labels = _values(labels)
    if not len(labels):
        return False
    if labels.inferred_type == "string":
        return spells_dates(labels[:_SAMPLED].dropna().tolist())
    return labels.inferred_type in _DATE_TYPES or labels.dtype.kind == "M" or is_cftime(labels)


def _holds_years(labels: pd.Index) -> bool:
    if labels.dtype.kind not in "iuf" or not len(labels):
        return False
    return bool(labels.min() >= 1800 and labels.max() < 2200)


def find_axes(
    frame: pd.DataFrame, entity: list[Hashable], time: Hashable | None, cross_section: bool
) -> tuple[list[Axis], Axis | None]:
    """Resolve the names that were given, and take the rest from the index."""
    index = frame.index
    entities = [_find(frame, name, "entity") for name in entity]
    period = None if time is None else _find(frame, time, "time")
    named = [axis.name for axis in (*entities, period) if axis is not None]
    if len(set(named)) < len(named):
        raise PanelError(f"entity= and time= must name different things, not {listed(named)}.")
    free = [Axis(name, level) for level, name in enumerate(index.names) if name not in named]
    row_numbers = index.nlevels == 1 and index.name is None and index.dtype.kind in "iu"

    if entities and period:
        return entities, period
    if period and free and not row_numbers:
        return free, period
    if not named and index.nlevels == 2:
        first, second = free[::-1] if _time_comes_first(*index.levels) else free
        return [first], second
    if entities and len(free) == 1 and (index.nlevels > 1 or time_likeness(index) > 0):
        return entities, free[0]
    if cross_section and not period and (entities or index.nlevels == 1):
        return entities or free, None
    wanted = "time" if entities else "the entity" if period else "the entity and time"
    raise PanelError(
        f"Cannot tell what identifies {wanted}.{misread_file(list(frame.columns))} The index has "
        f"{counted(index.nlevels, 'level')} ({listed(index.names)}) and the columns "
        f"are {listed(frame.columns)}. Name the axes, as in "
        'df.grouped(entity="firm", time="year"), or set a MultiIndex of two levels, as in '
        'df.set_index(["firm", "year"]).'
    )


def _find(frame: pd.DataFrame, name: Hashable, role: str) -> Axis:
    if not isinstance(name, Hashable):
        raise PanelError(f"{role}= takes the name of a column or an index level, not its values.")
    if name in frame.index.names:
        return Axis(name, frame.index.names.index(name))
    if name in frame.columns:
        return Axis(name)
    known = [*frame.columns, *(level for level in frame.index.names if level is not None)]
    raise not_found(name, known, f"a column or an index level, so it cannot be {role}=")


def _time_comes_first(first: pd.Index, second: pd.Index) -> bool:
    """Decide the order of two levels. Warn of a guess, or if the usual order looks wrong."""
    scores = time_likeness(first), time_likeness(second)
    years_first = scores[0] == scores[1] and _holds_years(first) and not _holds_years(second)
    swapped = scores[0] > scores[1] or (
        years_first and second.inferred_type in ("string", "categorical")
    )
    proved = swapped and _holds_dates(first) and scores[1] <= 0 and not _holds_dates(second)
    if (swapped and not proved) or (years_first and scores[1] <= 0):
        names = [
            f"{place} level" if level.name is None else f"level {level.name!r}"
            for place, level in (("first", first), ("second", second))
        ]
        entity, time = names[::-1] if swapped else names
        warn(
            f"The index's {time} was taken for time and its {entity} for the entity, which their "
            "types do not prove. Name the axes, as in df.grouped(entity=..., time=...), or give "
            "the index named levels in the order (entity, time)."
        )
    return swapped
