"""Which rows are complete, and the one warning about those that are not."""

from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Bools
from groupedpanel.data.gaps import Gaps
from groupedpanel.data.read.labels import counted
from groupedpanel.data.rows import Rows
from groupedpanel.errors import PanelError, also, warn

# The rows of the input that lack a value, by the column to blame. Rows whose lag falls before the
# entity's first period or after its last are under the key None, and those in between under GAP.
MissingMask = dict[str | None, Bools]
GAP = "(gap)"


@dataclass(frozen=True)
class Missing:
    """How many `rows` were dropped for missing values, how many `by_column`, and for `gaps`.

    Records add up, so that chunks give one warning: ``sum(parts, Missing()).warn()``.
    """

    rows: int = 0
    by_column: Mapping[str, int] = field(default_factory=dict)
    gaps: Gaps = field(default_factory=Gaps)

    def __add__(self, other: Missing) -> Missing:
        counts = Counter(self.by_column) + Counter(other.by_column)
        return Missing(self.rows + other.rows, dict(counts), self.gaps + other.gaps)

    def __str__(self) -> str:
        return ", ".join(f"{name}: {count:,}" for name, count in self.by_column.items())

    def warn(self) -> None:
        """Tell the caller of any row with a missing value, and of gaps that cost many rows."""
        # linearmodels has a switch for this warning.
        if self.rows and getattr(sys.modules.get("linearmodels"), "WARN_ON_MISSING", True):
            warn(
                f"Dropped {counted(self.rows, 'row')} with missing values ({self}).",
                also("MissingValueWarning"),
            )
        self.gaps.warn()


def missing_in(variables: Mapping[str, Any]) -> MissingMask:
    """Find the missing values of columns over the input's rows."""
    masks = {name: np.asarray(pd.isna(values)) for name, values in variables.items()}
    return {name: mask for name, mask in masks.items() if mask.any()}


def merge(parts: Iterable[MissingMask]) -> MissingMask:
    """Unite the missing masks of several values."""
    merged: MissingMask = {}
    for part in parts:
        for cause, mask in part.items():
            merged[cause] = merged[cause] | mask if cause in merged else mask
    return merged


def complete_rows(
    rows: Rows, missing_mask: MissingMask, *, quiet: bool = False
) -> tuple[Rows, Missing]:
    """Drop what `missing_mask` marks from all of the input's `rows`.

    A chunk neither warns nor minds being empty, since it is only a part of the sample.
    """
    if not missing_mask:
        return rows, Missing(gaps=Gaps.of(0, rows))
    kept = rows.take(~rows.pick(np.logical_or.reduce(list(missing_mask.values()))))
    blamed = {
        cause: mask for cause, mask in missing_mask.items() if cause is not None and cause != GAP
    }
    missing = _count(_unmasked(blamed, rows) if rows.on_grid else blamed)
    lost = 0
    if GAP in missing_mask:
        others = [mask for cause, mask in missing_mask.items() if cause != GAP]
        lost = np.logical_and.reduce([missing_mask[GAP], *(~mask for mask in others)]).sum()
    missing = replace(missing, gaps=Gaps.of(int(lost), kept))
    if rows.source.chunk_positions is None:
        if not len(kept):
            raise PanelError(_explain_empty(rows, _count(blamed), len(blamed) < len(missing_mask)))
        if not quiet:
            missing.warn()
    return kept, missing


def _count(blamed: Mapping[str, Bools]) -> Missing:
    counts = {cause: int(mask.sum()) for cause, mask in blamed.items() if mask.any()}
    return Missing(int(np.logical_or.reduce(list(blamed.values())).sum()), counts)


def _unmasked(blamed: Mapping[str, Bools], rows: Rows) -> dict[str, Bools]:
    """Leave out the cells of a grid in which a variable is never observed: they are a mask."""
    length = len(rows.kept_periods)
    masked = np.zeros(len(rows.kept_entities), dtype=bool)
    for cause, mask in blamed.items():
        empty = mask.reshape(-1, length).all(axis=1)
        # A lag moves a variable's missing values, so that they no longer cover the whole cell.
        if cause in rows.source.variables:
            empty |= rows.source.column(cause).isna().to_numpy().reshape(-1, length).all(axis=1)
        masked |= empty
    shown = np.repeat(~masked, length)
    return {cause: mask & shown for cause, mask in blamed.items()}


def _explain_empty(rows: Rows, missing: Missing, lagged: bool) -> str:
    message = "No complete row is left."
    if missing.rows:
        message += f" Of {len(rows):,} rows, these lack a value: {missing}."
    if lagged:
        message += (
            f" A lag needs the same entity at an earlier step of the calendar, and the step here "
            f"is {rows.source.calendar.step}. Use a shorter lag, or number the periods 1, 2, 3, "
            "... if each should follow the one before."
        )
    return message
