"""What every method of the accessor starts from: the object, its axes and the caller's names."""

from collections.abc import Hashable, Sequence
from inspect import isfunction
from typing import Any, Self

import pandas as pd

# Importing these adds warning filters, which is not for a call to do.
import scipy.sparse
import scipy.special  # noqa: F401

from groupedpanel.data import Panel
from groupedpanel.data.memory import refusing_excess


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

    def __init_subclass__(cls) -> None:
        """No public method ends in a bare ``MemoryError``."""
        for name in dir(cls):
            method = getattr(cls, name)
            is_public = isfunction(method) and not name.startswith("_")
            if is_public and not hasattr(method, "__wrapped__"):
                setattr(cls, name, refusing_excess(method))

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

        Notes
        -----
        Entities are sorted by label, with digits read as numbers, so ``firm2`` comes before
        ``firm10``. Index levels in the order (time, entity) are turned round, with a warning where
        that is a guess. Duplicate pairs and missing labels are errors, and wholly empty rows are
        left out. `kmeans` and `learned_clusters` also take a cross-section, with no time axis.

        On xarray, variables that lack a dimension are broadcast, and an unnamed DataArray is the
        variable ``value``. Data in memory is copied once, so select the variables that you need.
        """
        return type(self)(
            self._obj,
            self._entity if entity is None else entity,
            self._time if time is None else time,
        )

    def _panel(self, cross_section: bool = False, ordered: bool = True) -> Panel:
        return Panel.read(
            self._obj,
            entity=self._entity,
            time=self._time,
            cross_section=cross_section,
            ordered=ordered,
        )

    def describe(self) -> pd.Series:
        """Count the entities, periods, gaps and missing values, and show how time was read.

        Returns
        -------
        pandas.Series
            One fact a row. ``step`` is the distance in time that ``lag(x)`` looks back, and
            ``gaps`` counts the places where an entity skips one or more steps.

        Notes
        -----
        The step is inferred from all the periods in the data.

        - Whole numbers step by their greatest common distance: 5 for 1990, 1995, 2005. If every
          label has a form such as 20013, 200103 or 20010331, it is a quarter, month, week or date.
        - Decimals such as 2001.08, 2001.17 step by the usual distance, allowing for rounding.
        - Dates step by the number of years, months, days or shorter units that leaves the fewest
          gaps. Daily dates on five or six days of the week are business days, and a holiday is a
          gap.
        - Text such as ``2001Q3``, ``2001m3`` or ``wave 3`` is read as what it spells. Dates that
          could be day-first or month-first are an error.
        - Other ordered categoricals step by one category, and an unused one is a gap.
        - Periods that fit no calendar follow each other, with a warning when a lag is used.

        Examples
        --------
        >>> import pandas as pd
        >>> import groupedpanel
        >>> rows = {"firm": list("aabb"), "year": [2000, 2005] * 2, "sales": [1.0, 3.0, 10.0, 20.0]}
        >>> panel = pd.DataFrame(rows).grouped(entity="firm", time="year")
        >>> panel.describe()[["entities", "periods", "step"]].tolist()
        [2, 2, '5']
        """
        return self._panel().describe()

    def within(self, columns: str | Sequence[str] | None = None, effects: str = "entity") -> Any:
        """Remove entity means, period means or both.

        The result is exact in unbalanced panels: it is the residual from a regression on the
        dummies. Each column uses the rows on which it is not missing.

        Do not remove period means before a search for groups. Where slopes differ, those means
        hold a mixture of them. Write the time effects in the formula instead.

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

        Examples
        --------
        >>> import pandas as pd
        >>> import groupedpanel
        >>> rows = {"firm": list("aabb"), "year": [2000, 2005] * 2, "sales": [1.0, 3.0, 10.0, 20.0]}
        >>> panel = pd.DataFrame(rows).grouped(entity="firm", time="year")
        >>> panel.within("sales").sales.tolist()
        [-1.0, 1.0, -5.0, 5.0]
        """
        return self._panel(ordered=False).within(columns, effects)
