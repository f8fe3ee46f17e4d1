"""The rows below the coefficients, which say what each model is."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from groupedpanel.data.source import as_names
from groupedpanel.errors import PanelError, suggest
from groupedpanel.groups.tables import numbers
from groupedpanel.groups.tables.entries import TableEntry
from groupedpanel.report.labels import label_term, with_renames
from groupedpanel.report.markup import one_line
from groupedpanel.report.paper import TableRow

# What ``statistics=`` may name, and the rows that each name stands for, in the default order.
_ROWS = {
    "entities": ("Entities",),
    "nobs": ("Observations",),
    "rsquared": ("R²",),
    "rsquared_inclusive": ("R² with effects",),
    "loglik": ("Log-likelihood",),
    "effects": (
        *("Entity effects", "Time effects", "Other effects"),
        *("Controls for", "Group-time effects"),
    ),
    "factors": ("Factors",),
    "instruments": ("Instruments",),
    "offset": ("Offset", "Exposure"),
    "weights": ("Weights",),
    "outcome": ("Outcome",),
    "estimator": ("Estimator",),
    "n_groups": ("Number of groups",),
    "covariance": ("Covariance",),
    "clusters": ("Clusters",),
    "inference": ("Inference",),
    "homogeneity": ("Homogeneity p-value",),
}
_ON_REQUEST = ("R² with effects",)
_ALIASES = {"n": "nobs", "r2": "rsquared", "r-squared": "rsquared", "r_squared": "rsquared"}
# What a model without the feature has in its row. Any other row is blank.
_WITHOUT = dict.fromkeys(_ROWS["effects"] + _ROWS["offset"] + _ROWS["weights"], "no")
_WITHOUT |= {"Controls for": "", "Factors": "0"}
_NUMERIC = ("Observations", "R²", "R² with effects", "Log-likelihood", "Homogeneity p-value")


def read_statistics(statistics: Any) -> dict[str, bool]:
    """The label of each row to print, and whether to print it even if it applies to no model."""
    labels = [label for rows in _ROWS.values() for label in rows]
    if statistics is None:
        return {label: False for label in labels if label not in _ON_REQUEST}
    known = {label.casefold(): (label,) for label in labels} | _ROWS
    chosen: dict[str, bool] = {}
    for name in as_names(statistics):
        key = str(name).casefold()
        key = _ALIASES.get(key, key)
        if (rows := known.get(key)) is None:
            raise PanelError(
                f"statistics has {name!r}, which is no row of a table.{suggest(str(name), _ROWS)} "
                f"Choose from {', '.join(map(repr, _ROWS))}."
            )
        # A row that is asked for by itself is always printed, and one of a family if it applies.
        for label in rows:
            chosen[label] = chosen.get(label, False) or len(rows) == 1
    return chosen


def describe_models(
    entries: Sequence[TableEntry],
    statistics: Mapping[str, bool],
    terms: Collection[str],
    rename: Mapping[Any, str],
    digits: int,
) -> list[TableRow]:
    """Write the rows `statistics`, for a table that shows the coefficients of `terms`."""
    absorbed = {name for entry in entries for name in entry.effects.absorbed}
    cells = [
        _effects(entry, terms, absorbed, rename) | _cells(entry, rename, digits)
        for entry in entries
    ]
    rows = []
    for label, always in statistics.items():
        if label == "Entities":
            sizes = [[f"{size:,}" for size in entry.sizes] for entry in entries]
            rows.append(TableRow(label, sizes, numeric=True))
        elif always or any(own.get(label) for own in cells):
            texts = [
                own.get(label) or _without(label, entry)
                for own, entry in zip(cells, entries, strict=True)
            ]
            rows.append(TableRow(label, [[one_line(t)] for t in texts], numeric=label in _NUMERIC))
    return rows


def _without(label: str, entry: TableEntry) -> str:
    """The cell of a model that has nothing of its own to say in the row `label`."""
    if label == "Number of groups":
        return str(max(1, sum(group is not None for group in entry.groups)))
    return _WITHOUT.get(label, "")


def _effects(
    entry: TableEntry, terms: Collection[str], absorbed: set[str], rename: Mapping[Any, str]
) -> dict[str, str]:
    """Dummies count as effects if the table hides them, or another model absorbs the same."""
    effects = entry.effects
    others = [*effects.absorbed] + [
        variable
        for variable, columns in effects.dummies.items()
        if variable in absorbed or not any(column in terms for column in columns)
    ]
    present = {
        "Entity effects": effects.entity,
        "Time effects": effects.time,
        "Other effects": bool(others),
        "Group-time effects": effects.group_time,
    }
    cells = {label: "yes" for label, has in present.items() if has}
    if set(others) - {"other"}:
        cells["Controls for"] = ", ".join(_crossed(name, entry, rename) for name in others)
    return cells


def _cells(entry: TableEntry, rename: Mapping[Any, str], digits: int) -> dict[str, str]:
    """A model's cells other than its effects, by the label of the row."""
    cells = {"Observations": f"{entry.n_rows:,}", **entry.facts}
    for label, value in entry.measures.items():
        cells[label] = "" if np.isnan(value) else numbers.number(value, digits)
    for label, names in entry.variables.items():
        cells[label] = ", ".join(_name(name, entry, rename) for name in names)
    cells["Clusters"] = ", ".join(
        f"{_crossed(name, entry, rename)} ({count:,})" if name else f"{count:,}"
        for name, count in entry.clusters
    )
    if (test := entry.homogeneity) is not None:
        cells["Homogeneity p-value"] = numbers.pvalue(test.pvalue, test.exact, digits)
    return cells


def _name(name: str, entry: TableEntry, rename: Mapping[Any, str]) -> str:
    return str(rename.get(name, label_term(name, with_renames(entry.labels, rename))))


def _crossed(name: str, entry: TableEntry, rename: Mapping[Any, str]) -> str:
    """What to print for effects or clusters, which may cross variables as in ``state^year``."""
    parts = [name] if name in rename or name in entry.labels else name.split("^")
    return " × ".join(_name(part, entry, rename) for part in parts)
