"""What every method of the accessor starts from: the object, its axes and the caller's names."""

from __future__ import annotations

import sys
from collections import ChainMap
from collections.abc import Hashable, Mapping, Sequence
from types import FrameType
from typing import Any, Self

import pandas as pd

from groupedpanel.data import Panel

_PASSED_THROUGH = ("groupedpanel", "pandas", "xarray")
_INLINE = ("<lambda>", "<listcomp>", "<dictcomp>", "<setcomp>", "<genexpr>")


def caller_namespace() -> Mapping[str, Any]:
    """Return the locals and globals of the nearest caller outside the package.

    Frames of pandas and xarray, as in ``df.pipe``, are passed over. A lambda or a comprehension
    also sees the locals of the function that it is written in, although Python, which cannot
    look inside the formula, has not captured them.
    """
    frame: FrameType = sys._getframe()
    while frame.f_back and str(frame.f_globals.get("__name__")).split(".")[0] in _PASSED_THROUGH:
        frame = frame.f_back
    scopes = [dict(frame.f_locals)]
    code, outer = frame.f_code, frame.f_back
    while code.co_name in _INLINE and outer is not None:
        if any(constant is code for constant in outer.f_code.co_consts):
            scopes.append(dict(outer.f_locals))
            code = outer.f_code
        outer = outer.f_back
    return ChainMap(*scopes, frame.f_globals)


class Base:
    """Holds the caller's object and the names of its axes."""

    def __init__(
        self,
        obj: Any,
        entity: Hashable | Sequence[Hashable] | None = None,
        time: Hashable | None = None,
    ) -> None:
        self._obj = obj
        self._entity = entity
        self._time = time

    def __call__(
        self, entity: Hashable | Sequence[Hashable] | None = None, time: Hashable | None = None
    ) -> Self:
        """Name the axes, and return a new accessor that uses them.

        Parameters
        ----------
        entity : name or list of names, optional
            The columns, index levels or dimensions that identify an entity. On xarray the
            default is every dimension but time, in alphabetical order.
        time : name, optional
            The column, index level or dimension that holds the periods.
        """
        return type(self)(
            self._obj,
            self._entity if entity is None else entity,
            self._time if time is None else time,
        )

    def _panel(self, cross_section: bool = False) -> Panel:
        return Panel.read(
            self._obj, entity=self._entity, time=self._time, cross_section=cross_section
        )

    def describe(self) -> pd.Series:
        """Count the entities, periods, gaps and missing values, and show how time was read.

        Returns
        -------
        pandas.Series
            One fact a row. ``step`` is the distance in time that ``lag(x)`` looks back, and
            ``gaps`` counts the places where an entity skips one or more steps.
        """
        return self._panel().describe()

    def within(self, columns: str | Sequence[str] | None = None, effects: str = "entity") -> Any:
        """Remove entity means, period means or both.

        The result is exact in unbalanced panels: it is the residual from a regression on the
        dummies. Each column uses the rows on which it is not missing.

        Parameters
        ----------
        columns : name or list of names, optional
            The variables to demean and return. By default every numeric one is demeaned and the
            others are carried along. Columns that hold the axes are always kept as they are.
        effects : {"entity", "time", "twoway"}

        Returns
        -------
        DataFrame, Dataset or DataArray
            Like the input, with its row order, coordinates and attributes. Dask arrays stay
            lazy, except under ``"twoway"``.
        """
        return self._panel().within(columns, effects)
