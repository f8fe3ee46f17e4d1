"""A matrix of dissimilarities between the entities, checked and put in their order."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.memory import check_memory
from groupedpanel.data.read.labels import listed
from groupedpanel.errors import PanelError

# A matrix may miss symmetry by this share of its largest entry, as rounding makes it do.
_ROUNDING = 1e-6
# Distances are squared, and the squares must neither overflow nor vanish.
_SMALLEST, _LARGEST = 1e-100, 1e100


def check_scale(largest: float, subject: str) -> None:
    if largest > _LARGEST or 0 < largest < _SMALLEST:
        raise PanelError(
            f"{subject} reach {largest:g}, and their largest must lie between {_SMALLEST:g} and "
            f"{_LARGEST:g}. Rescale them, and replace any value that stands for no data."
        )


def read_distances(distance: Any, entities: pd.Index) -> Floats:
    if not isinstance(distance, pd.DataFrame | xr.DataArray) or distance.ndim != 2:
        raise PanelError(
            "distance= must be a square DataFrame or DataArray labelled by entity on both axes, "
            "as in pandas.DataFrame(matrix, index=entities, columns=entities)."
        )
    check_memory(
        8.0 * (distance.shape[0] * distance.shape[1] + 3 * len(entities) ** 2),
        f"A distance matrix of {distance.shape[0]:,} by {distance.shape[1]:,} entities",
        "Pass coords= instead, which needs no matrix.",
    )
    frame = distance.to_pandas() if isinstance(distance, xr.DataArray) else distance
    rows = _positions(frame.index, entities, "rows")
    columns = _positions(frame.columns, entities, "columns")
    try:
        matrix = frame.iloc[rows, columns].to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise PanelError(f"distance must hold numbers only: {error}.") from None

    def refuse(faulty: Any, rule: str, fix: str) -> None:
        if faulty.any():
            one, other = np.unravel_index(faulty.argmax(), faulty.shape)
            pair = entities[[one, other]].tolist()
            back = f" and {matrix[other, one]:g} back" if rule == "symmetric" else ""
            raise PanelError(
                f"distance must be {rule}, but it is {matrix[one, other]:g} from {pair[0]!r} to "
                f"{pair[1]!r}{back}. {fix}"
            )

    refuse(~np.isfinite(matrix), "finite", "Fill in every pair; a large number means far apart.")
    check_scale(np.abs(matrix).max(), "The distances")
    slack = _ROUNDING * np.abs(matrix).max()
    refuse(matrix < -slack, "non-negative", "Pass dissimilarities, such as 1 - correlation.")
    refuse(np.abs(matrix - matrix.T) > slack, "symmetric", "Average it with its transpose.")
    refuse(
        np.diag(matrix.diagonal() > slack),
        "zero on its diagonal",
        "Pass dissimilarities, not similarities or weights.",
    )
    symmetric = np.add(matrix, matrix.T, order="C")
    symmetric /= 2
    np.fill_diagonal(symmetric, 0.0)
    return np.maximum(symmetric, 0.0, out=symmetric)


def _positions(labels: pd.Index, entities: pd.Index, axis: str) -> Ints:
    """Where each entity stands among `labels`. A header read from a file holds numbers as text."""
    if not labels.is_unique:
        raise PanelError(
            f"The {axis} of distance have duplicate labels, such as "
            f"{labels[labels.duplicated()].tolist()[0]!r}. Keep one for each entity."
        )
    named = labels.nlevels > 1 and None not in entities.names
    if named and set(labels.names) == set(entities.names):
        labels = labels.reorder_levels(entities.names)
    by_text = {str(label): position for position, label in enumerate(labels.tolist())}
    by_label = {label: position for position, label in enumerate(labels.tolist())}
    positions = np.array([by_label.get(e, by_text.get(str(e), -1)) for e in entities.tolist()])
    if (absent := positions < 0).any():
        raise PanelError(
            f"The labels of distance do not match the entities: its {axis} lack {absent.sum():,} "
            f"of {len(entities):,}, such as {listed(entities[absent], 3)}, and hold "
            f"{listed(labels, 3)}. Label both axes with the entities."
        )
    return positions
