import pickle

import expects
import numpy as np
import pandas as pd
import pytest

import groupedpanel
from groupedpanel import GroupedPanelOLS, simulate

SLOPES = "y ~ x1 + np.exp(x2 / 10) + EntityEffects"
QUICK = {"n_init": 3, "n_jobs": 1}
CALLS = {
    "fit": lambda d: d.grouped.fit(SLOPES, 2, cov_type="clustered", clusters="region", **QUICK),
    "drop-in": lambda d: GroupedPanelOLS.from_formula(SLOPES, d, weights=d.region + 1).fit(),
    "kmeans": lambda d: d.drop(columns="salary").grouped.kmeans(None, 2, **QUICK),
    "xarray": lambda d: d.to_xarray().grouped.fit(SLOPES, 2, **QUICK),
    "hausman": lambda d: d.grouped.hausman(SLOPES, n_boot=19, n_jobs=1),
    "two_way_gfe": lambda d: d.grouped.two_way_gfe("y ~ x1"),
    "first_difference_test": lambda d: d.grouped.first_difference_test(SLOPES),
    "compare_forecasts": lambda d: d.grouped.compare_forecasts("y", ["x1", "x2"], **QUICK),
    "learned_clusters": lambda d: d.grouped.learned_clusters(
        SLOPES, "x1", method="cce", n_clusters=4, n_sim=100, n_init=2
    ),
}
SALARY = np.float64(123456.789)


def personal():
    data = simulate.wan(24, 20, delta=1.0)[["y", "x1", "x2"]]
    entity = data.index.codes[0]
    data[["lon", "lat"]] = np.random.default_rng(0).uniform(size=(24, 2))[entity]
    data.attrs["note"] = "person-7"
    return data.assign(region=entity % 8, name=[f"person-{i}" for i in entity], salary=SALARY)


@pytest.mark.filterwarnings("ignore::groupedpanel.PanelWarning")
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_a_result_without_the_unused_columns_is_the_same_result(call):
    result = call(personal())
    str(result)  # Whatever a result works out on demand and keeps is saved too.
    saved = pickle.dumps(result.remove_data())
    assert b"person-7" not in saved
    assert SALARY.tobytes() not in saved
    loaded = pickle.loads(saved)
    pd.testing.assert_frame_equal(loaded.tidy(), result.tidy())
    assert str(loaded) == str(result)


@expects.ONE_START
def test_the_original_keeps_its_columns_and_the_copy_still_predicts():
    data = personal()
    result = CALLS["fit"](data)
    smaller = result.remove_data()
    assert list(smaller.assign()) == ["y", "x1", "x2", "region", "group"]
    assert list(result.assign()) == [*data, "group"]
    np.testing.assert_allclose(smaller.predict(data=data.iloc[:5]), result.fitted_values.iloc[:5])


def test_every_kind_of_result_can_remove_its_data():
    kinds = [name for name in groupedpanel.__all__ if name.endswith(("Results", "Comparison"))]
    assert len(kinds) >= 6
    assert all(hasattr(getattr(groupedpanel, name), "remove_data") for name in kinds)
