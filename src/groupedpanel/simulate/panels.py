"""What the designs share: autoregressive series, and the frame that they return."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats


def autoregress(shocks: Floats, persistence: float) -> Floats:
    """Turn independent shocks into a stationary AR(1) of the same variance, along the last axis."""
    series = shocks.copy()
    for period in range(1, series.shape[-1]):
        series[..., period] *= np.sqrt(1 - persistence**2)
        series[..., period] += persistence * series[..., period - 1]
    return series


def long_panel(columns: Mapping[str, Any]) -> pd.DataFrame:
    """A frame by (entity, time), from the outcome ``y`` (N, T) and others that broadcast to it."""
    shape = columns["y"].shape
    index = pd.MultiIndex.from_product(list(map(range, shape)), names=["entity", "time"])
    flat = {name: np.broadcast_to(values, shape).flatten() for name, values in columns.items()}
    return pd.DataFrame(flat, index)
