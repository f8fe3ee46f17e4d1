"""A small clean panel, and ways to compare what was read from its variants."""

import numpy as np
import pandas as pd
import xarray as xr

from groupedpanel import Panel

FORMULA = "y ~ 1 + x + lag(z) + EntityEffects"


def clean(n_entities=12, periods=range(2001, 2007)):
    index = pd.MultiIndex.from_product([range(1, n_entities + 1), periods], names=["firm", "year"])
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(len(index), 3)), index, ["y", "x", "z"])
    return frame.assign(kind=rng.choice(["a", "b", "c"], len(index)))


def grid():
    """Five times on a 3 by 4 map, with descending latitudes and two masked cells."""
    rng = np.random.default_rng(1)
    dims = ("time", "lat", "lon")
    y, x = rng.normal(size=(2, 5, 3, 4))
    y[:, 0, 1] = y[:, 2, 3] = np.nan
    return xr.Dataset(
        {
            "y": (dims, y, {"units": "K"}),
            "x": (dims, x),
            "z": ("time", rng.normal(size=5)),
            "height": (("lat", "lon"), rng.uniform(1, 2, size=(3, 4))),
        },
        {
            "time": pd.date_range("2000-01-31", periods=5, freq="ME"),
            "lat": ("lat", [30.0, 20.0, 10.0], {"units": "degrees_north"}),
            "lon": [0.0, 1.0, 2.0, 3.0],
        },
        {"title": "a small map"},
    )


def read(data, formula=FORMULA, context=None, weights=None, **axes):
    return Panel.read(data, **axes).design(formula, context, weights=weights)


def assert_same(actual, expected):
    """The methods see the same arrays, to the last bit."""
    for name in ("outcome", "regressors", "instruments"):
        np.testing.assert_array_equal(getattr(actual, name), getattr(expected, name))
    for name in ("entity", "time", "steps"):
        np.testing.assert_array_equal(getattr(actual.rows, name), getattr(expected.rows, name))
