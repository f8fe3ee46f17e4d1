"""The default criterion for the number of groups."""

import expects
import numpy as np
import pandas as pd
import pytest

from groupedpanel import PanelError, simulate

WITHIN = "y ~ x1 + x2 + EntityEffects"


@expects.LARGEST_CANDIDATE
@expects.ONE_START
@pytest.mark.parametrize("method", ["pcr", "tsk"])
def test_pure_noise_in_a_short_panel_is_one_group(method):
    data = simulate.akgun_okui(140, 8, case=2)
    assert data.grouped.fit(WITHIN, range(1, 5), method, n_init=10).n_groups == 1
    assert data.grouped.fit(WITHIN, range(1, 5), n_init=10, criterion="ssp").n_groups > 1


def test_true_groups_are_counted():
    fit = simulate.wan(delta=1.0).grouped.fit(WITHIN, range(1, 6), n_init=10)
    assert (fit.n_groups, fit.selection.name) == (3, "noise")


def test_the_penalty_is_the_entities_noise():
    """With white errors of variance one, each entity's coefficient adds one to the loss."""
    data = simulate.wan(400, 20)
    fit = data.grouped.fit(WITHIN, [1, 2], n_init=5)
    losses = [data.grouped.fit(WITHIN, count, n_init=5).objective for count in (1, 2)]
    penalty = np.diff(fit.selection)[0] * fit.nobs - np.diff(losses)[0]
    assert penalty == pytest.approx(2 * 400 * np.log(2), rel=0.1)


def test_k_means_is_not_misled_by_a_column_in_larger_units():
    data = simulate.wan(100, 20).assign(
        y=lambda d: 50 * np.random.default_rng(0).normal(size=len(d))
    )
    assert data.grouped.kmeans(["y", "x1", "x2"], range(1, 5), n_init=10).n_groups == 1


@expects.LARGEST_CANDIDATE
def test_without_a_period_to_spare_another_criterion_serves_and_is_named():
    points = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)))
    assert points.grouped.kmeans(n_groups=[1, 2]).selection.name == "bic"


def test_group_time_effects_are_refused():
    with pytest.raises(PanelError, match="Use 'bic'"):
        simulate.wan(20, 8).grouped.fit("y ~ GroupTimeEffects", [1, 2], criterion="noise")


def test_a_known_sigma_is_the_noise():
    centres = 8.0 * (np.arange(150) % 3)[:, None]
    points = pd.DataFrame(centres + np.random.default_rng(0).normal(size=(150, 2)))
    assert points.grouped.kmeans(n_groups=range(1, 6), sigma=1.0).n_groups == 3
    assert points.grouped.kmeans(n_groups=range(1, 6), sigma=30.0).n_groups == 1


def test_groups_that_fit_exactly_are_not_split_further():
    data = simulate.wan(30, 10).eval("y = x1 * (1 + true_group)")
    assert data.grouped.fit("y ~ x1 + EntityEffects", range(1, 6)).n_groups == 3
