"""Values that belong to an entity and not to a period, such as its coordinates."""

from typing import Any

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.data.labels import listed
from groupedpanel.data.rows import Rows
from groupedpanel.data.source import as_names
from groupedpanel.data.values import as_floats, refuse_infinite
from groupedpanel.errors import PanelError


def entity_values(names: Any, rows: Rows) -> Floats:
    """Return (N, k) constants. Each needs to be given on only one of an entity's rows."""
    wanted = tuple(str(name) for name in as_names(names))
    everything = rows.source.rows()
    starts = everything.offsets[:-1]
    result = np.empty((len(rows.kept_entities), len(wanted)))
    for j, name in enumerate(wanted):
        column = everything.pick(as_floats(rows.source.column(name), name))
        low = np.fmin.reduceat(column, starts)[rows.kept_entities]
        high = np.fmax.reduceat(column, starts)[rows.kept_entities]
        if (absent := np.isnan(low)).any():
            raise PanelError(
                f"{name!r} is missing for {absent.sum():,} of {len(low):,} entities: "
                f"{listed(rows.entities[absent], 5)}. Fill it in, or drop those entities."
            )
        if (varying := ~np.isclose(low, high, rtol=1e-12, atol=0)).any():
            raise PanelError(
                f"{name!r} must be constant within each entity, but it varies over time for "
                f"{varying.sum():,}: {listed(rows.entities[varying], 5)}. Use one value for "
                "each, such as its mean."
            )
        result[:, j] = low
    refuse_infinite(result, wanted)
    return result
