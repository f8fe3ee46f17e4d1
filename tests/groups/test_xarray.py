"""Every method of the accessor gives on xarray what it gives on the long frame."""

import expects
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from groups.grids import FORMULA, assert_same_groups, long_form, masked_grid

from groupedpanel import PanelError
from groupedpanel.accessors import GroupedAccessor

QUICK = {"n_groups": 2, "n_init": 3}
NAIVE = {"selective": False}

# Each call needs the variable y alone, so that it suits a DataArray too.
CALLS = {
    "fit": lambda data: data.fit("y ~ lag(y)", **QUICK).tidy(**NAIVE),
    "kmeans": lambda data: data.kmeans("y", **QUICK).test_pairs(),
    "compare_forecasts": lambda data: data.compare_forecasts(
        "y", ["lag(y)", "I(0 * y)"], condition_on="y", **QUICK
    ).tidy(),
    "study": lambda data: data.study("y ~ np.abs(y) + EntityEffects", **QUICK).fit.tidy(),
    "pesaran_yamagata": lambda data: data.pesaran_yamagata("y ~ np.abs(y) + EntityEffects"),
    "two_way_gfe": lambda data: data.two_way_gfe("y ~ np.abs(y)").tidy(),
    "hausman": lambda data: data.hausman("y ~ np.abs(y) + EntityEffects", n_boot=19).tidy(),
    "first_difference_test": lambda data: data.first_difference_test(
        "y ~ np.abs(y) + EntityEffects"
    ).tidy(),
    "factor_test": lambda data: data.factor_test("y ~ np.abs(y) + EntityEffects").tidy(),
    "learned_clusters": lambda data: data.learned_clusters(
        "y ~ 1 + np.abs(y)", "np.abs(y)", method="cce", n_clusters=3, n_sim=200, n_init=3
    ).tidy(),
}


def on_cftime(data):
    months = xr.date_range("2000", periods=data.sizes["time"], freq="MS", calendar="360_day")
    return data.assign_coords(time=months)


def stations(data):
    """The cells as named stations, in the order in which the grid's are sorted."""
    flat = data.sortby(["lat", "lon"]).stack(station=["lat", "lon"]).reset_index("station")
    return flat.assign_coords(station=[f"s{number}" for number in range(flat.sizes["station"])])


LAYOUTS = {
    "grid": lambda data: data,
    "transposed": lambda data: data.transpose("lon", "time", "lat").isel(
        time=slice(None, None, -1)
    ),
    "array": lambda data: data["y"],
    "stations": stations,
    "stacked": lambda data: data.stack(cell=["lat", "lon"]),
    "cftime": on_cftime,
    "chunked": lambda data: data.chunk(lat=3, time=8),
    "chunked array": lambda data: stations(data)["y"].chunk(station=20),
}


def test_no_method_is_left_out_here():
    public = {name for name in dir(GroupedAccessor) if not name.startswith("_")}
    assert public == {*CALLS, "describe", "within"}


@expects.ONE_START
@pytest.mark.parametrize("method", CALLS)
@pytest.mark.filterwarnings("ignore:The entity effects are too small")
def test_every_method_on_every_layout(method):
    data = masked_grid(12)
    expected = CALLS[method](long_form(data))
    for name, layout in LAYOUTS.items():
        found = CALLS[method](layout(data).grouped)
        pd.testing.assert_frame_equal(found, expected, rtol=1e-6, obj=name)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_describe_and_within(layout):
    grid = masked_grid()
    data = LAYOUTS[layout](grid)
    facts = data.grouped.describe()
    # The other variables of a Dataset are observed at sea too.
    assert (facts["entities"], facts["periods"]) == (30 if isinstance(data, xr.Dataset) else 24, 24)
    y = data["y"] if isinstance(data, xr.Dataset) else data
    expected = y.compute() - y.mean("time")
    expected -= expected.mean([dim for dim in y.dims if dim != "time"])
    found = data.grouped.within(effects="twoway")
    assert type(found) is type(data)
    assert found.attrs == data.attrs
    found = found["y"] if isinstance(found, xr.Dataset) else found
    xr.testing.assert_allclose(found, expected)
    assert found.attrs == {"units": "K"}


def test_groups_are_a_map_on_the_original_grid():
    data = masked_grid().transpose("lon", "time", "lat")
    fit = data.grouped.fit(FORMULA, **QUICK)
    truth = data["lon"].isin([3, 1]).where(data["y"].notnull().any("time"))
    xr.testing.assert_equal(fit.groups, truth)
    assert fit.groups["lat"].attrs == {"units": "degrees_north"}
    xr.testing.assert_equal(fit.assign()["group"], fit.groups)
    assert_same_groups(fit.groups, long_form(data).fit(FORMULA, **QUICK).groups)


def test_given_groups_on_a_grid():
    data = masked_grid()
    names = "y", ["x", "z"]
    expected = long_form(data).compare_forecasts(*names, groups="region")
    over_time = data["region"].broadcast_like(data["y"])
    for groups in "region", data["region"].sortby("lat"), over_time:
        found = data.grouped.compare_forecasts(*names, groups=groups)
        pd.testing.assert_frame_equal(found.by_group(), expected.by_group())
        assert_same_groups(found.groups, expected.groups)
    earlier = data.grouped.fit(FORMULA, **QUICK).groups
    xr.testing.assert_identical(
        data.grouped.compare_forecasts(*names, groups=earlier).groups, earlier
    )


def frame_with(entity, time):
    frame = stations(masked_grid()).to_dataframe(["station", "time"]).dropna()
    levels = frame.index.remove_unused_levels().levels
    return frame.set_axis(
        frame.index.remove_unused_levels().set_levels([entity(levels[0]), time(levels[1])])
    )


SAVED = {
    name: lambda layout=layout: layout(masked_grid()).grouped for name, layout in LAYOUTS.items()
}
SAVED |= {
    "two levels": lambda: long_form(masked_grid()),
    "periods": lambda: frame_with(pd.CategoricalIndex, lambda t: t.to_period("M")).grouped,
    "time zone": lambda: frame_with(pd.Index, lambda t: t.tz_localize("UTC")).grouped,
    "names in use": lambda: masked_grid().rename(lat="group", lon="term").grouped,
}


@expects.ONE_START
@pytest.mark.parametrize("layout", SAVED)
def test_results_round_trip_through_netcdf(layout, tmp_path):
    data = SAVED[layout]()
    regression = data.fit("y ~ np.abs(y) + GroupTimeEffects", n_groups=[2, 3], n_init=3)
    for fit in regression, data.kmeans("y", **QUICK):
        saved = fit.to_xarray()
        saved.to_netcdf(tmp_path / "fit.nc")
        xr.testing.assert_identical(xr.load_dataset(tmp_path / "fit.nc"), saved)
        np.testing.assert_array_equal(saved["groups"], fit.groups)
        np.testing.assert_array_equal(saved["coefficients"], fit.coefficients)
        np.testing.assert_array_equal(saved["std_errors"][:, 0], fit.std_errors)
        np.testing.assert_array_equal(saved["selection"], fit.selection)
    paths = regression.to_xarray()["group_time_effects"]
    np.testing.assert_array_equal(paths, regression.group_time_effects)


def test_a_coordinate_may_not_take_the_name_of_a_result():
    fit = masked_grid().rename(lon="groups").grouped.fit(FORMULA, **QUICK)
    with pytest.raises(PanelError, match="needs the name 'groups'"):
        fit.to_xarray()


@pytest.mark.parametrize(
    "call",
    [
        lambda data: data.fit("pr ~ tas + EntityEffects", n_groups=3, n_init=10),
        lambda data: data.kmeans(["pr", "tas"], n_groups=4, n_init=10),
    ],
    ids=["fit", "kmeans"],
)
def test_observed_climate_matches_its_long_frame(shared_data, call):
    path = shared_data / "bcsd_obs_1999.nc"
    data = xr.load_dataset(path)
    expected = call(long_form(data[["pr", "tas"]], "pr"))
    with xr.open_dataset(path, chunks={"latitude": 11, "longitude": 50, "time": 6}) as lazy:
        for layout in data, data.transpose("longitude", "time", "latitude"), lazy:
            found = call(layout.grouped)
            assert_same_groups(found.groups, expected.groups)
            np.testing.assert_allclose(found.params, expected.params, rtol=1e-9)
            np.testing.assert_allclose(found.std_errors, expected.std_errors, rtol=1e-7)
