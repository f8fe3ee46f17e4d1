"""Categorical terms get the same dummies in Dask chunks as in memory."""

import pickle
import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from groups.test_chunked import assert_same_fit, never_load

from groupedpanel import Panel, PanelError, PanelWarning
from groupedpanel.data.lazy import chunks

# The first chunk is all sea, and no other has every region or both kinds of cell.
CHUNKS = {"lat": 3, "lon": 4}

pytestmark = pytest.mark.filterwarnings("ignore:Dropped .* with missing values")


@pytest.fixture(autouse=True)
def in_chunks(monkeypatch):
    never_load(monkeypatch)
    with dask.config.set(scheduler="sync"):
        yield


@pytest.fixture
def data():
    generator = np.random.default_rng(0)
    dims = "lat", "lon", "year"
    x, z, noise = generator.normal(size=(3, 6, 8, 12))
    x += z
    # Each year has a shock to the slope, which the jackknife must allow for.
    y = (np.arange(8)[:, None] % 2 + generator.normal(size=12)) * x + noise
    y[:3, :4] = y[3:, :4, 0] = y[4, 5, 7] = np.nan
    region = np.array([list("ssssccbb")] * 3 + [list("ddbbaaaa")] * 3)
    variables = {
        "y": (dims, y),
        "x": (dims, x),
        "z": (dims, z),
        "region": (dims[:2], region),
        "treated": ("lat", np.arange(6) // 3),
        # In any one chunk it is the same for all the cells in a year, but not in the whole.
        "price": (("lat", "year"), generator.normal(size=(2, 12)).repeat(3, axis=0)),
        "tax": ("year", generator.normal(size=12)),
    }
    return xr.Dataset(variables, {"year": np.arange(2001, 2013)})


def fit_both(data, formula, **options):
    """The fits in chunks and in memory, which must give the same warnings."""
    fits, messages = [], []
    for source in data.chunk(CHUNKS), data:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fits.append(source.grouped(time="year").fit(formula, **options))
        messages.append(sorted(str(warning.message) for warning in caught))
    assert messages[0] == messages[1]
    return fits


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ C(year):treated + EntityEffects + TimeEffects", {}),
        ("y ~ C(year, Treatment(2005)):treated + x + EntityEffects", {"varying": "x"}),
        ("y ~ 1 + x + C(region)", {"common": "C(region)"}),
        ("y ~ x + region:tax + GroupTimeEffects", {"varying": "x"}),
        ("y ~ x + C(region):price + TimeEffects", {"varying": "x"}),
        ("y ~ x + np.where(treated, 'on', 'off'):z + EntityEffects", {"varying": "x"}),
        ("y ~ x + C(region, Treatment('b')):z", {"n_groups": 1}),
        ("y ~ [x ~ C(z > 0) + z] + EntityEffects", {"method": "gmm"}),
    ],
)
def test_the_fit_is_that_in_memory(data, formula, options):
    found, expected = fit_both(data, formula, **({"n_groups": 2, "n_init": 3} | options))
    assert_same_fit(found, expected)


def test_new_data_gets_the_categories_of_the_whole(data):
    found, expected = fit_both(data, "y ~ 1 + x + C(region)", n_groups=1)
    restored = pickle.loads(pickle.dumps(found))
    south = data.isel(lat=[4, 5])
    pd.testing.assert_frame_equal(restored.predict(data=south), expected.predict(data=south))


@pytest.mark.parametrize("effects", ["1", "EntityEffects"])
def test_period_dummies_count_as_time_effects_in_the_jackknife(data, effects):
    options = {"n_groups": 2, "n_init": 3, "varying": "x", "cov_type": "jackknife"}
    found, expected = fit_both(data, f"y ~ x + C(year) + {effects}", **options)
    assert "shared shocks" in expected._fit.covariance.description
    assert_same_fit(found, expected)


def test_lookalikes_in_different_chunks_draw_one_warning(data):
    data["region"] = data["region"].where(data["region"] != "c", "A")
    with pytest.warns(PanelWarning, match="differ only by case") as caught:
        Panel.read(data.chunk(CHUNKS), time="year").chunk_designs("y ~ C(region)")
    assert len(caught) == 1


@pytest.mark.filterwarnings("ignore:Constructing a Categorical")
def test_bad_categories_are_refused(data):
    lazy = data.chunk(CHUNKS).grouped(time="year")
    with pytest.raises(PanelError, match="not among its levels: 'd'"):
        lazy.fit("y ~ C(region, levels=['a', 'b', 'c'])", 1)
    with pytest.raises(PanelError, match="No complete row"):
        data.assign(y=data["y"] * np.nan).chunk(CHUNKS).grouped(time="year").fit("y ~ region", 1)
    many = xr.concat([data, -data[["x"]]], "lon", data_vars="all").chunk(CHUNKS)
    with pytest.raises(PanelError, match=r"above all from 'C\(x\)'"):
        many.grouped(time="year").fit("x ~ C(x)", 2)


def test_dummies_make_the_chunks_smaller(data, monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 4000)
    panel = Panel.read(data.chunk(CHUNKS), time="year")
    designs = dask.compute(*panel.chunk_designs("y ~ C(year):treated"))
    assert 0 < max(design.regressors.nbytes for design in designs) <= 4000
