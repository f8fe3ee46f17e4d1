"""Putting every entity's differentials on the same scale.

Notes
-----
The scaling is this library's own. With ``s_i`` the root mean square of entity i's differentials,
and ``w_it`` the share of their sum of squares in the rows less than the horizon from t, a row is
divided by ``s_i / (1 + w_it / 2)``. That does not remove the bias from longer persistence, or from
very heavy tails on one side.
"""

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.data import Rows


def entity_scales(differentials: Floats, rows: Rows, horizon: int) -> tuple[Floats, Floats]:
    """Each row's (n,) scale, the root mean square of its entity, and the divisor to use for it.

    A large differential raises its own entity's scale. If the large ones tend to have one sign,
    the ratio then has a mean other than zero, and many entities would make that significant. So
    the divisor leaves out, to first order, the rows less than `horizon` periods from this one.
    """
    starts = rows.offsets[:-1]
    largest = np.maximum.reduceat(np.abs(differentials), starts)
    largest[largest == 0] = 1.0
    squares = (differentials / largest[rows.entity]) ** 2
    totals = np.maximum(np.add.reduceat(squares, starts), 1.0)
    scales = (largest * np.sqrt(totals / np.diff(rows.offsets)))[rows.entity]

    shares = squares / totals[rows.entity]
    steps = rows.steps[rows.time] - rows.steps[0]
    places = rows.entity * (steps.max() + horizon) + steps
    first = np.searchsorted(places, places - horizon, side="right")
    last = np.searchsorted(places, places + horizon, side="left")
    running = np.append(0.0, np.cumsum(shares))
    nearby_share = running[last] - running[first]
    return scales, scales / (1 + nearby_share / 2)
