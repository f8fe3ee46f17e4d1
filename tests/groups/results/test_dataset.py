"""Any labels go into `to_xarray`, and from there into NetCDF."""

import expects
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from groupedpanel import simulate

LABELS = {
    "pairs": [("north", "large"), ("south", "small")],
    "ragged": [("north",), ("south", 2)],
    "mixed": [1, "a"],
    "alike": [1, "1"],
    "flags": [False, True],
    "intervals": list(pd.interval_range(0, 2)),
    "periods": list(pd.period_range("2000", periods=2, freq="Y")),
    "dates": list(pd.date_range("2000", periods=2, tz="UTC")),
    "text": ["北京", "a/b\nc"],
}


def saved(fit, folder):
    fit.to_xarray().to_netcdf(folder / "fit.nc")
    return xr.load_dataset(folder / "fit.nc")


@expects.FEW_ENTITIES
@pytest.mark.filterwarnings("ignore:Dropped .* rows")
@pytest.mark.filterwarnings("ignore:Some labels of groups")
@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize(
    ("effects", "options"), [(" + GroupTimeEffects", {}), ("", {"factors": 1})]
)
def test_each_entitys_group_selects_its_coefficients(kind, effects, options, tmp_path):
    data = simulate.wan(13, 10)
    data["g"] = [LABELS[kind][entity % 2] for entity in data.index.codes[0]]
    data.loc[12, "y"] = np.nan
    fit = data.grouped.fit(f"y ~ x1 + EntityEffects{effects}", groups="g", **options)
    stored = saved(fit, tmp_path)
    own = stored.coefficients.sel(group=stored.groups[:12]).to_numpy()
    places = [list(fit.coefficients.index).index(label) for label in fit.groups.iloc[:12]]
    np.testing.assert_array_equal(own, fit.coefficients.to_numpy()[places])
    assert own[0] != own[1]
    assert stored.groups[12].isnull() or stored.groups[12] == ""


def test_entities_that_are_pairs_and_axes_with_our_names(tmp_path):
    data = simulate.wan(12, 10).reset_index()
    data["factor"] = [("firm", entity) for entity in data.entity]
    fit = data.grouped(entity="factor", time="time").fit("y ~ x1", groups="true_group", factors=1)
    stored = saved(fit, tmp_path)
    assert stored.loadings.dims == ("factor", "latent_factor")
    assert stored.groups.sel(factor="('firm', 11)") == fit.groups.iloc[11]
    np.testing.assert_array_equal(stored.loadings, fit.loadings)


def test_pairs_on_a_grid(tmp_path):
    grid = simulate.wan(12, 10).to_xarray()
    labels = pd.Series([LABELS["pairs"][entity % 2] for entity in range(12)]).to_numpy()
    fit = grid.assign(g=("entity", labels)).grouped.fit("y ~ x1", groups="g")
    assert saved(fit, tmp_path).groups.values.tolist() == [str(label) for label in labels]
