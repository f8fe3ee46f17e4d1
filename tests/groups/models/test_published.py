"""Published results on the democracy panel."""

import expects
import numpy as np
import pandas as pd
import pytest
from plain_search import same_partition

import groupedpanel  # noqa: F401

PATHS = "dem ~ lag_dem + lag_income + GroupTimeEffects"


@pytest.fixture(scope="module")
def democracy(shared_data):
    return pd.read_csv(shared_data / "democracy_bm90.csv").set_index(["code", "year"])


@expects.TINY_GROUP
@pytest.mark.parametrize("n_groups", [2, 3, 4, 5, 6, 10])
def test_bonhomme_and_manresa(democracy, shared_data, n_groups):
    published = pd.read_csv(shared_data / "democracy_bm_published.csv", index_col="G").loc[n_groups]
    fit = democracy.grouped.fit(PATHS, n_groups, common="all", n_init=2000)
    assert fit.objective == pytest.approx(published.objective, abs=1e-3)
    if n_groups == 10:
        return  # several partitions lie within 1e-3, and the very best is found by chance alone
    np.testing.assert_allclose(fit.params, published[fit.params.index], atol=1e-3)
    if f"bm_G{n_groups}" in democracy:
        assert same_partition(fit.groups, democracy[f"bm_G{n_groups}"].groupby("code").first())


@pytest.mark.parametrize(
    ("n_groups", "objective"), [(2, 12.859), (3, 10.4), (4, 9.221), (5, 8.174)]
)
def test_bonhomme_and_manresa_with_entity_effects(democracy, n_groups, objective):
    fit = democracy.grouped.fit(PATHS + " + EntityEffects", n_groups, common="all", n_init=2000)
    assert fit.objective == pytest.approx(objective, abs=1e-3)


@pytest.mark.parametrize(
    ("method", "published"),
    [
        ("pcr", [[0.33, -0.66], [-0.18, -0.15], [0.24, 0.23]]),
        ("tsk", [[0.02, -1.40], [0.14, 0.03], [-0.19, 3.05]]),
    ],
)
def test_akgun_and_okui(democracy, method, published):
    sample = democracy[democracy.in_n74 == 1].grouped.within(effects="twoway")
    fit = sample.grouped.fit("dem ~ lag_dem + lag_income", 3, method, n_init=2000)
    np.testing.assert_allclose(fit.coefficients.sort_values("lag_income"), published, atol=0.06)
