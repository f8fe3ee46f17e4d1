"""A small masked map with two groups of slopes, and the long frame that says the same."""

import numpy as np
import pandas as pd
import xarray as xr

FORMULA = "y ~ x + EntityEffects"


def masked_grid(n_periods=24):
    """Latitudes descend, longitudes are shuffled, and one corner is sea."""
    rng = np.random.default_rng(0)
    dims, shape = ("time", "lat", "lon"), (n_periods, 5, 6)
    z, own, noise, scatter = rng.normal(size=(4, *shape))
    x = z + own
    y = np.where(np.arange(6) < 2, 1.0, 3.0) * x + rng.normal(size=shape[1:]) + noise
    y[:, :2, :3] = np.nan
    return xr.Dataset(
        {
            "y": (dims, y, {"units": "K"}),
            "x": (dims, x),
            "z": (dims, z),
            "w": (dims, np.exp(scatter / 4)),
            "region": ("lat", list("aabbc")),
        },
        {
            "time": pd.date_range("2000", periods=n_periods, freq="MS"),
            "lat": ("lat", [50.0, 40, 30, 20, 10], {"units": "degrees_north"}),
            "lon": [3, 1, 2, 0, 5, 4],
        },
        {"title": "a small map"},
    )


def long_form(data, mask="y"):
    """The accessor of the long frame, without the masked rows."""
    frame = data.to_dataframe().dropna(subset=mask).reset_index()
    return frame.grouped(entity=sorted(set(data.dims) - {"time"}), time="time")


def assert_same_groups(on_grid, by_entity):
    labels = on_grid.transpose(*by_entity.index.names).to_series().dropna()
    assert labels.to_dict() == by_entity.dropna().to_dict()
