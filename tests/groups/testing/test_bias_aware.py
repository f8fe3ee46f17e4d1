"""Bias-aware inference on whole fits."""

import expects
import numpy as np
import pandas as pd
import pytest

from groupedpanel import simulate

WITHIN = "y ~ x1 + x2 + EntityEffects"
AWARE = {"inference": "bias-aware", "n_init": 5}
MODELS = {
    "pcr": (WITHIN, {}),
    "tsk": (WITHIN, {"method": "tsk"}),
    "gmm": (WITHIN, {"method": "gmm"}),
    "common": (WITHIN, {"common": "x2"}),
    "time effects": (WITHIN + " + TimeEffects", {}),
    "group-time effects": (WITHIN + " + GroupTimeEffects", {}),
    "weights": (WITHIN, {"weights": "w"}),
}


def widths(fit):
    table = fit.tidy()
    return (table.conf_high - table.conf_low).to_numpy() / np.diff(fit.conf_int(), axis=1)[:, 0]


@expects.ONE_START
@pytest.mark.parametrize("name", MODELS)
def test_without_groups_intervals_cover_where_naive_ones_do_not(name):
    formula, options = MODELS[name]
    covered, naive, rejected = [], [], 0
    for seed in range(6):
        data = simulate.wan(150, 10, seed=seed).sample(frac=0.9, random_state=seed)
        data["w"] = np.random.default_rng(seed).uniform(0.5, 2, len(data))
        fit = data.grouped.fit(formula, 2, **AWARE, **options)
        table = fit.tidy()
        covered += list((table.conf_low < 1) & (table.conf_high > 1))
        naive += list((fit.conf_int().lower < 1) & (fit.conf_int().upper > 1))
        rejected += fit.test_homogeneity().pvalue[0] < 0.05
    assert np.mean(covered) >= 0.85
    assert rejected <= 1
    assert np.mean(naive) < np.mean(covered) or name == "group-time effects"


def test_groups_far_apart_cost_next_to_nothing():
    fit = simulate.wan(delta=3.0).grouped.fit(WITHIN, 3, **AWARE)
    assert widths(fit).max() < 1.1
    assert fit.test_homogeneity().pvalue[0] < 1e-12


@expects.ONE_START
def test_an_interval_ends_where_its_test_has_the_level():
    fit = simulate.wan(60, 10, delta=0.5).grouped.fit(WITHIN, 3, **AWARE)
    table = fit.tidy(0.9)
    for row, low, high in zip(np.eye(6), table.conf_low, table.conf_high, strict=True):
        for end in (low, high):
            assert fit.test(row, end).pvalue[0] == pytest.approx(0.1)


def test_a_partition_has_one_answer_for_any_seed_row_order_and_threads():
    data = simulate.wan(60, 12, delta=0.9)
    first = data.grouped.fit(WITHIN, 3, inference="bias-aware", n_jobs=1)
    shuffled = data.sample(frac=1, random_state=0)
    second = shuffled.grouped.fit(WITHIN, 3, inference="bias-aware", seed=7, n_jobs=2)
    pd.testing.assert_series_equal(first.groups, second.groups)
    pd.testing.assert_frame_equal(first.tidy(), second.tidy(), rtol=1e-9)
    pd.testing.assert_frame_equal(first.test_pairs(), second.test_pairs(), rtol=1e-9)


def test_the_worst_labels_that_a_user_could_choose_are_covered():
    """Labels by the sign of each entity's own error in x2, with groups in x1 far apart."""
    data = simulate.wan(400, 10, delta=0.0)
    swept = data.grouped.within()
    scores = (swept.x2 * (swept.y - swept.x1 - swept.x2)).groupby("entity").sum()
    fit = data.grouped.fit(WITHIN, groups=scores > 0, inference="bias-aware")
    row = fit.test_homogeneity("x2").iloc[0]
    assert row.naive_pvalue < 1e-20
    assert row.pvalue > 0.05


@expects.ONE_START
def test_a_cross_section_with_a_known_sigma():
    points = pd.DataFrame(np.random.default_rng(0).normal(size=(500, 2)), columns=["a", "b"])
    assert points.grouped.kmeans(None, 3, sigma=1.0, **AWARE).test_homogeneity().pvalue[0] > 0.05
    assert points.grouped.kmeans(None, 3, sigma=0.5, **AWARE).test_homogeneity().pvalue[0] < 1e-6


def test_under_the_jackknife_covariance_a_test_and_its_interval_agree():
    """A group of three has few degrees of freedom, and both must use them."""
    data = simulate.wan(30, 20)
    labels = pd.Series(np.arange(30) < 3).astype(int).rename_axis("entity")
    fit = data.grouped.fit(WITHIN, groups=labels, cov_type="jackknife", inference="bias-aware")
    for end in fit.tidy().loc[1, ["conf_low", "conf_high"]]:
        assert fit.test(f"x1[1] = {end:.12f}").pvalue[0] == pytest.approx(0.05, rel=1e-6)
