"""A pandas frame as a panel."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Bools, Ints
from groupedpanel.data.read import labels
from groupedpanel.data.read.axes import Axis, find_axes
from groupedpanel.data.read.columns import is_blank, ordinary
from groupedpanel.data.read.time.calendar import read_calendar, single_period
from groupedpanel.data.read.values import refuse_nested
from groupedpanel.data.source import Source, misread_file
from groupedpanel.data.variable_labels import read_variable_labels
from groupedpanel.errors import PanelError

_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


class FrameSource(Source):
    """A long frame, whose axes are columns or index levels."""

    def __init__(
        self,
        frame: pd.DataFrame,
        entity: list[Hashable],
        time: Hashable,
        cross_section: bool,
        ordered: bool,
    ) -> None:
        if not len(frame):
            raise PanelError("The data has no rows.")
        self.obj = frame.copy(deep=not _COPY_ON_WRITE)
        self.obj.index = _ordinary_index(frame.index)
        self.used = set()
        self.variable_labels = read_variable_labels(frame)
        entity_axes, time_axis = find_axes(self.obj, entity, time, cross_section)
        self.axes = [axis.name for axis in entity_axes], time_axis and time_axis.name
        self.axis_columns = [a.name for a in (*entity_axes, time_axis) if a and a.level is None]
        keys = [name for name in frame.index.names if name is not None] + frame.columns.tolist()
        self.variables = {str(key): key for key in keys}

        parts = [self._read_axis(axis) for axis in entity_axes]
        if time_axis is not None and _unlabelled(parts[0]).any():
            self._drop_empty_rows(_unlabelled(parts[0]), [*entity_axes, time_axis])
            parts = [self._read_axis(axis) for axis in entity_axes]
        for axis, part in zip(entity_axes, parts, strict=True):
            self._refuse_unlabelled(axis, part)
        self.n_rows = len(self.obj)
        if time_axis is None:
            self.calendar = single_period()
            period = np.zeros(self.n_rows, dtype=np.int64)
        else:
            period, distinct = self._read_axis(time_axis)
            self._refuse_unlabelled(time_axis, (period, distinct))
            self.calendar, order = read_calendar(distinct, ordered)
            period = labels.renumber(period, order)
        unit, self.entities = labels.sort_entities(parts)
        self._codes = self._sort(unit, period, time_axis is not None)
        for codes, distinct in parts:
            labels.warn_of_lookalikes(distinct, "entities")
            self._refuse_total(codes, distinct)

    def _refuse_total(self, codes: Ints, distinct: pd.Index) -> None:
        """A spreadsheet's last row sums the years too, and so looks like one more entity."""
        last = str(distinct[codes[-1]])
        named = last.strip(" :").lower() in ("total", "totals", "grand total", "sum")
        if named and len(self.calendar.periods) > 1 and (codes == codes[-1]).sum() == 1:
            raise PanelError(
                f"The last row, {last!r}, is a row of totals and not an entity. Drop it, as with "
                "df.iloc[:-1]."
            )

    def _read_axis(self, axis: Axis) -> labels.Coded:
        if axis.level is not None:
            return labels.level_codes(self.obj.index, axis.level)
        column = self.column(str(axis.name)).rename(axis.name)
        refuse_nested(column, axis.name)
        return labels.factorize(column)

    def _drop_empty_rows(self, unlabelled: Bools, axes: list[Axis]) -> None:
        """Drop the rows with nothing in them, which a spreadsheet leaves between its blocks."""
        rows = self.obj[unlabelled]
        cells = [column for _, column in rows.items()]
        cells += [
            pd.Series(rows.index.get_level_values(a.level)) for a in axes if a.level is not None
        ]
        empty = np.zeros(len(self.obj), dtype=bool)
        empty[unlabelled] = np.logical_and.reduce([is_blank(column) for column in cells])
        if empty.all():
            raise PanelError("The data has no rows but empty ones.")
        self.obj = self.obj[~empty]

    def _refuse_unlabelled(self, axis: Axis, coded: labels.Coded) -> None:
        absent = _unlabelled(coded)
        if absent.any():
            name = f"Level {axis.level} of the index" if axis.name is None else repr(axis.name)
            advice = misread_file(list(self.obj.columns)) if axis.level is None else ""
            raise PanelError(
                f"{name} is missing in {absent.sum():,} of {len(absent):,} rows, first at position "
                f"{absent.argmax()} (index {self.obj.index[absent].tolist()[0]}). Every row needs "
                "an entity and a period: drop notes with dropna(subset=...), or "
                f"fill in the labels.{advice}"
            )

    def _sort(self, entity: Ints, time: Ints, timed: bool) -> tuple[Ints, Ints, Ints | None]:
        keys = entity * len(self.calendar.periods)
        keys += time
        if (keys[1:] > keys[:-1]).all():
            return entity, time, None
        cells = len(self.entities) * len(self.calendar.periods)
        if cells <= 4 * len(keys):  # nearly full, so placing the rows beats sorting them
            slots = np.full(cells, -1)
            slots[keys] = np.arange(len(keys))
            order = slots[slots >= 0]
        else:
            order = np.unique(keys, return_index=True)[1]
        if len(order) == len(keys):
            return entity[order], time[order], order
        row = int(pd.Index(keys).duplicated().argmax())
        label = self.entities[[entity[row]]].tolist()[0]
        count = f"{len(keys) - len(order):,} of {len(keys):,} rows"
        if not timed:
            raise PanelError(
                f"{count} are duplicates of an entity, such as {label!r}, and no time axis is "
                "named. Name it, as in df.grouped(entity=..., time=...)."
            )
        raise PanelError(
            f"{count} are duplicates of an (entity, time) pair, such as ({label!r}, "
            f"{self.calendar.periods[time[row]]}). Drop or average the duplicates, or list all "
            "the columns that identify an entity: df.grouped(entity=[...], time=...)."
        )

    def codes(self) -> tuple[Ints, Ints, Ints | None]:
        return self._codes

    @property
    def index(self) -> pd.Index:
        return self.obj.index

    def column(self, name: str) -> pd.Series:
        values = self.peek(name)
        self.used.add(self.key(name))
        return values

    def peek(self, name: str) -> pd.Series:
        key = self.key(name)
        if key not in self.obj.columns:
            level = self.obj.index.names.index(key)
            return pd.Series(self.obj.index.get_level_values(level))
        values = self.obj[key]
        if values.ndim > 1:
            raise PanelError(f"{values.shape[1]} columns are named {name!r}. Rename or drop one.")
        return ordinary(values)

    def without_unused(self) -> pd.DataFrame:
        frame = self.obj.loc[:, [key in self.used for key in self.obj.columns]].copy()
        frame.attrs = {}
        return frame

    def holds(self, key: Hashable) -> bool:
        return key in self.obj.columns or key in self.obj.index.names

    def measurements(self) -> dict[str, Any]:
        axes = [*self.axes[0], self.axes[1]]
        return {str(key): dtype for key, dtype in self.obj.dtypes.items() if key not in axes}

    def by_entity(self, values: pd.Series) -> pd.Series:
        return values.set_axis(self.entities.copy())

    def join(self, values: pd.Series) -> Any:
        if values.name in (*self.axes[0], self.axes[1]):
            raise PanelError(f"{values.name!r} is an axis of the panel. Choose another name.")
        joined = self.obj.copy()
        joined[values.name] = values.array.take(self.input_codes()[0])
        return self.like_input(joined, [values.name])

    def like_input(self, frame: pd.DataFrame, changed: list[Hashable]) -> Any:
        """Give the input's type to `frame`, which holds its columns but for those `changed`."""
        return frame


def _unlabelled(coded: labels.Coded) -> Bools:
    """Mark the rows whose label is missing or blank."""
    codes, distinct = coded
    absent = codes < 0
    if isinstance(distinct.dtype, pd.CategoricalDtype):
        distinct = pd.Index(np.asarray(distinct))
    if distinct.inferred_type == "string":
        blank = np.asarray(distinct.str.strip() == "")
        if blank.any():
            absent |= blank[codes]
    return absent


def _ordinary_index(index: pd.Index) -> pd.Index:
    """Copy `index`, with Arrow's dictionaries, which pandas cannot sort, as Categoricals."""
    levels = index.levels if isinstance(index, pd.MultiIndex) else [index]
    if not any(str(level.dtype).startswith("dictionary<") for level in levels):
        return index.copy()
    plain = [pd.Index(ordinary(pd.Series(level)), name=level.name) for level in levels]
    return index.set_levels(plain) if isinstance(index, pd.MultiIndex) else plain[0]
