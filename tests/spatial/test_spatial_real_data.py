"""The paper's table 1, and default runs on the other real panels that have locations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from groupedpanel import PanelWarning

WEATHER = ["windspeed_06Z", "windspeed_12Z"]
WEATHER += [f"{kind}_{hour}Z" for kind in ("temp", "rain") for hour in ("00", "06", "12")]
FORMULA = "turnout ~ 1 + first + wind_pre14d + population + [attacks ~ wind]" + "".join(
    f" + {name} + I({name} ** 2)" for name in WEATHER
)


@pytest.fixture
def districts(shared_data):
    frame = pd.read_csv(shared_data / "condra_afghanistan.csv")
    return frame.grouped(entity="district", time="first")


@pytest.mark.parametrize(
    ("method", "count", "estimate", "std_error"),
    [("entity", None, -0.145, 0.061), ("cce", 8, -0.145, 0.090), ("im", 5, -0.122, 0.432)],
)
def test_table_1(districts, method, count, estimate, std_error):
    row = districts.learned_clusters(FORMULA, "attacks", method=method, n_clusters=count).tidy()
    assert row["estimate"].item() == pytest.approx(estimate, abs=0.005)
    assert row["std_error"].item() == pytest.approx(std_error, abs=0.005)


def test_table_1_for_crs_and_moran(districts):
    with pytest.warns(PanelWarning, match="simulated size of 0.08"):
        result = districts.learned_clusters(FORMULA, "attacks", method="crs", n_clusters=6)
    row = result.tidy()[["estimate", "conf_low", "conf_high", "threshold"]].iloc[0]
    np.testing.assert_allclose(row, [-0.242, -1.497, 0.084, 0.031], atol=0.005)
    assert sorted(result.clusters["crs"].value_counts()) == [18, 22, 23, 31, 48, 63]
    assert "misses the level" in str(result)
    # The paper lists the rows with first == 0 first.
    np.testing.assert_allclose(result.moran()["statistic"], [4.338, 2.546, 5.387, 2.755], atol=0.03)


def assert_sensible(result):
    table = result.tidy()
    assert np.isfinite(table.select_dtypes("number")).all().all()
    assert table["estimate"].between(table["conf_low"], table["conf_high"]).all()
    assert np.isfinite(result.moran()["statistic"]).all()


def test_states(shared_data):
    frame = pd.read_csv(shared_data / "munnell_states_coords.csv").set_index(["STATE", "YR"])
    formula = "np.log(GSP) ~ np.log(P_CAP) + np.log(PC) + np.log(EMP) + UNEMP + EntityEffects"
    result = frame.grouped.learned_clusters(formula, "np.log(P_CAP)", metric="haversine")
    assert_sensible(result)
    assert result.clusters.loc["OREGON"].equals(result.clusters.loc["WASHINGTON"])


def test_climate_grid(shared_data):
    pytest.importorskip("netCDF4")
    grid = xr.load_dataset(shared_data / "bcsd_obs_1999.nc")
    result = grid.grouped.learned_clusters(
        "pr ~ tas + EntityEffects + TimeEffects", "tas", n_init=5
    )
    assert_sensible(result)
    assert (result.clusters["im"].isnull() == grid["pr"].isnull().all("time")).all()
