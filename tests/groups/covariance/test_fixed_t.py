"""Bonhomme and Manresa's standard errors for a fixed number of periods."""

import numpy as np
import pandas as pd
import pytest

from groupedpanel import PanelError, simulate

PATHS = "y ~ x1 + x2 + GroupTimeEffects"
OPTIONS = {"common": ["x1", "x2"], "cov_type": "fixed-t"}
PUBLISHED = {2: [0.061, 0.013], 3: [0.083, 0.015], 4: [0.108, 0.012], 10: [0.062, 0.010]}


def democracy(shared_data, **options):
    data = pd.read_csv(shared_data / "democracy_bm90.csv").set_index(["code", "year"])
    formula, slopes = "dem ~ lag_dem + lag_income + GroupTimeEffects", ["lag_dem", "lag_income"]
    return data.grouped.fit(formula, common=slopes, cov_type="fixed-t", **options)


@pytest.mark.parametrize("n_groups", PUBLISHED)
def test_published_errors_with_the_authors_groups(shared_data, n_groups):
    fit = democracy(shared_data, groups=f"bm_G{n_groups}")
    assert fit.std_errors.round(3).tolist() == PUBLISHED[n_groups]


@pytest.mark.parametrize("n_groups", [2, 3, 4])
def test_published_errors_with_a_search(shared_data, n_groups):
    fit = democracy(shared_data, n_groups=n_groups)
    assert fit.std_errors.round(3).tolist() == PUBLISHED[n_groups]
    np.testing.assert_allclose(fit.to_linearmodels().std_errors, fit.std_errors)


def test_with_one_group_it_is_clustering_by_entity():
    data = simulate.akgun_okui(30, 6)
    clustered = data.grouped.fit(PATHS, 1, cov_type="clustered")
    unscaled = clustered.cov * clustered.df_resid / clustered.nobs
    np.testing.assert_allclose(data.grouped.fit(PATHS, 1, **OPTIONS).cov, unscaled)


def test_entity_effects_are_removed_first_and_units_do_not_matter():
    data = simulate.akgun_okui(40, 6, case=3).sample(frac=1, random_state=0)
    swept = data.grouped.within(["y", "x1", "x2"]).assign(true_group=data.true_group)
    expected = swept.grouped.fit(PATHS, groups="true_group", **OPTIONS).std_errors
    rescaled = data.assign(x1=1e6 * data.x1)
    fit = rescaled.grouped.fit(PATHS + " + EntityEffects", groups="true_group", **OPTIONS)
    np.testing.assert_allclose(fit.std_errors * [1e6, 1], expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("formula", "first_row", "options", "need"),
    [
        ("y ~ x1 + x2", 0, {"common": "x1"}, "GroupTimeEffects in the formula"),
        (PATHS, 0, {"common": "x1"}, "every slope in common="),
        (PATHS + " + 1", 0, {}, "a formula without a constant"),
        (PATHS, 1, {}, "a balanced panel"),
        (PATHS, 0, {"weights": "w"}, "a fit without weights"),
    ],
)
def test_refusals(formula, first_row, options, need):
    data = simulate.akgun_okui(12, 6, case=3).eval("w = 1 + x1**2").iloc[first_row:]
    with pytest.raises(PanelError, match=f"cov_type='fixed-t'.*{need}"):
        data.grouped.fit(formula, 2, n_init=2, **OPTIONS | options)


def test_a_split_fit_is_refused():
    with pytest.raises(PanelError, match=r"cov_type='fixed-t'.*inference='split'"):
        simulate.akgun_okui(12, 12).grouped.fit(PATHS, 2, inference="split", **OPTIONS)
