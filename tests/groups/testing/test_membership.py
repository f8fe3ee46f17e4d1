"""Confidence sets for the entities' groups."""

import expects
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

from groupedpanel import PanelError, simulate

STATIC = "y ~ x1 + x2 + EntityEffects"
SEARCH = {"n_init": 5, "n_jobs": 1}


def panel(n_entities=60, n_periods=12, gap=1.0, rho=0.0, seed=0):
    """Every other entity's slope is larger by `gap`. The errors' deviations run from 0.5 to 2."""
    generator = np.random.default_rng(seed)
    series = generator.normal(size=(3, n_entities, n_periods))
    for t in range(1, n_periods):
        series[..., t] = rho * series[..., t - 1] + np.sqrt(1 - rho**2) * series[..., t]
    x1, x2, errors = series
    truth = np.broadcast_to(np.arange(n_entities)[:, None] % 2, x1.shape)
    y = gap * truth * x1 + x2 + errors * generator.uniform(0.5, 2, (n_entities, 1))
    index = pd.MultiIndex.from_product(map(range, y.shape), names=["entity", "time"])
    columns = {"y": y, "x1": x1, "x2": x2, "truth": truth}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


def test_with_one_known_variance_it_is_the_test_of_the_entitys_own_slope():
    data = panel(40)
    fit = data.grouped.fit("y ~ x1", groups="truth", sigma=1.5)
    sums = data.assign(xx=data.x1**2, xy=data.x1 * data.y).groupby("entity").sum()
    own, other = fit.groups.to_numpy(), 1 - fit.groups.to_numpy()
    slopes, totals = fit.params.to_numpy(), np.bincount(own, sums.xx)
    toward_own = np.sign(slopes[own] - slopes[other]) * (sums.xy / sums.xx - slopes[other])
    errors = 1.5 * np.sqrt(1 / sums.xx + 1 / totals[other])
    expected = stats.norm.sf(toward_own / errors)
    np.testing.assert_allclose(fit.membership().pvalue, expected, rtol=1e-7)
    np.testing.assert_allclose(fit.membership(joint=True).pvalue, np.minimum(40 * expected, 1))


@pytest.mark.parametrize("rho", [0.0, 0.7])
def test_the_sets_cover_and_are_not_everything(rho):
    fit = panel(1500, gap=0.9, rho=rho).grouped.fit(STATIC, 2, **SEARCH)
    sets, truth = fit.membership(), np.arange(1500) % 2
    truth = truth if (sets.group == truth).mean() > 0.5 else 1 - truth
    assert (sets.group != truth).mean() > 0.1  # so the labels alone are far from covering
    assert np.mean([g in found for g, found in zip(truth, sets.plausible, strict=True)]) > 0.935
    assert sets.plausible.map(len).mean() < 1.6


@pytest.mark.parametrize(
    ("extra", "options"),
    [
        ("", {}),
        ("", {"method": "tsk"}),
        ("", {"method": "gmm"}),
        ("", {"method": "classo", "penalty": 0.1}),
        ("", {"bias_correction": "jackknife"}),
        ("", {"inference": "split"}),
        (" + TimeEffects", {"common": "x2", "weights": "w"}),
        (" + GroupTimeEffects", {"cov_type": "robust"}),
    ],
)
def test_an_entity_between_two_groups_is_the_one_in_doubt(extra, options):
    data = panel(40, 24, gap=8).eval("w = 1 + x2**2").sample(frac=0.9, random_state=0).sort_index()
    noise = np.random.default_rng(1).normal(0, 60, len(data.loc[[0]]))
    data.loc[[0], "y"] += 4 * data.x1.loc[[0]] + noise
    data = data.drop(columns="truth")
    fit = data.grouped.fit(STATIC + extra, 2, **options)
    sets = fit.membership(0.999)
    assert sets.group.equals(fit.groups)
    assert sets.plausible[0] == (0, 1)
    assert sets.plausible[1:].tolist() == [(group,) for group in fit.groups[1:]]


def test_the_pvalue_is_the_level_at_which_one_group_is_left():
    fit = simulate.wan(45, 10, delta=0.8).grouped.fit(STATIC, 3, **SEARCH)
    for alpha in (0.01, 0.2):
        sets = fit.membership(alpha=alpha)
        single = sets.plausible.map(len) == 1
        assert single.equals(sets.pvalue <= alpha) and 0 < single.sum() < 45
        assert sets.equals(fit.membership(1 - alpha))


def test_labels_of_the_user_and_entities_without_one():
    data = panel(20, gap=9).assign(side=lambda d: d.truth.map({0: "low", 1: "high"}))
    assert data.grouped.fit(STATIC, groups="side").membership().plausible[:2].tolist() == [
        ("low",),
        ("high",),
    ]
    data.loc[[3], "x1"] = 0.0
    row = data.grouped.fit(STATIC, 2, common="x2", **SEARCH).membership().loc[3]
    assert pd.isna(row.group) and (row.plausible, row.pvalue) == ((0, 1), 1.0)


@expects.FEW_ENTITIES
def test_an_exact_fit_leaves_no_doubt():
    data = panel(12).eval("y = truth * x1")
    assert not data.grouped.fit(STATIC, 2, **SEARCH).membership().pvalue.any()


@expects.TINY_GROUP
def test_refusals():
    data = panel(12)
    with pytest.raises(PanelError, match="need more than one group"):
        data.grouped.fit(STATIC, 1).membership()
    with pytest.raises(PanelError, match="need least squares without factors, a Poisson model"):
        data.grouped.fit("y ~ x1", groups="truth", factors=1).membership()
    with pytest.raises(PanelError, match="joint must be True or False"):
        data.grouped.fit(STATIC, 2, **SEARCH).membership(joint="yes")
    with pytest.raises(PanelError, match="sigma="):
        data.xs(0, level="time", drop_level=False).grouped.kmeans("y", 2, **SEARCH).membership()


def test_the_plot_shows_each_entitys_set():
    fit = simulate.wan(45, 10, delta=0.8).grouped.fit(STATIC, 3, **SEARCH)
    ax, sets = fit.plot("membership", level=0.9), fit.membership(0.9)
    opacities = ax.images[0].get_array()[:, :, 3].T
    for tick, column in zip(ax.get_xticklabels(), opacities, strict=True):
        row = sets.loc[int(tick.get_text())]
        assert (column.argmax(), tuple(np.flatnonzero(column))) == (row.group, row.plausible)
    assert ax.get_title().startswith(f"{(sets.pvalue <= 0.1).sum()} of 45 entities")
    pyplot.close(ax.figure)
