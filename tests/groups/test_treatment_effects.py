"""Difference-in-differences and event studies, whose controls get no label."""

import expects
import numpy as np
import pandas as pd
import pytest
from linearmodels import PanelOLS
from linearmodels_checks import assert_same_fit
from plain_search import same_partition

from groupedpanel import PanelError, PanelWarning
from groupedpanel.groups.design.parameters import estimate

TWO_WAY = "y ~ treat + EntityEffects + TimeEffects"


def make_panel(adoption, effects=(1.0, 3.0), noise=0.3):
    """Twelve periods. Entity i is treated from `adoption[i]` on, and the effects alternate."""
    generator = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(len(adoption)), range(12)], names=["i", "t"])
    entity, time = (np.asarray(codes, int) for codes in index.codes)
    data = pd.DataFrame({"x": generator.normal(size=len(index))}, index)
    data["since"] = time - np.asarray(adoption, float)[entity]
    data["treat"] = (data.since >= 0).astype(float)
    data["y"] = np.resize(effects, len(adoption))[entity] * data.treat + 0.5 * data.x + 0.3 * time
    data["y"] += np.sin(entity) + noise * generator.normal(size=len(index))
    data["w"] = generator.uniform(0.5, 2, len(index))
    return data


def event_dummies(data, periods):
    names = [f"{'lead' if period < 0 else 'lag'}{abs(period)}" for period in periods]
    since = data.since.where(np.isfinite(data.since)).clip(periods[0], periods[-1])
    dummies = {name: 1.0 * (since == period) for name, period in zip(names, periods, strict=True)}
    return data.assign(**dummies), f"y ~ {' + '.join(names)} + EntityEffects + TimeEffects"


# Twelve are never treated and three always; the others adopt at three dates.
STAGGERED = [np.inf] * 12 + [0] * 3 + [3, 5, 8] * 9


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("constant", ["", "1 + "])
@pytest.mark.parametrize("time_effects", ["", " + TimeEffects"])
def test_a_fit_equals_panel_ols_on_the_interacted_regression(time_effects, constant, weights):
    data = make_panel(STAGGERED).sample(frac=0.95, random_state=0).sort_index()
    effects, options = f"x + EntityEffects{time_effects}", {"cov_type": "clustered"}
    formula = f"y ~ {constant}treat + {effects}"
    fit = data.grouped.fit(formula, 2, common="x", weights=weights, **options)
    labels = fit.assign().group.fillna(-1)
    columns = {f"treat[{group}]": data.treat * (labels == group).to_numpy(bool) for group in (0, 1)}
    expected = PanelOLS.from_formula(
        f"y ~ {constant}`treat[0]` + `treat[1]` + {effects}",
        data.assign(**columns),
        weights=weights and data.w,
    ).fit(cluster_entity=True, **options)
    assert_same_fit(fit, expected)


@expects.LARGEST_CANDIDATE
@pytest.mark.parametrize("criterion", ["ssp", "bic", "cv"])
def test_many_noisy_controls_do_not_hide_the_groups(criterion):
    data = make_panel([np.inf] * 300 + [3, 5, 7] * 6)
    data.loc[:299, "y"] += np.random.default_rng(1).normal(size=3600)
    fit = data.grouped.fit(f"{TWO_WAY} + x", [1, 2], common="x", criterion=criterion, n_init=5)
    assert same_partition(fit.groups.dropna(), np.arange(18) % 2)
    np.testing.assert_allclose(sorted(fit.coefficients.treat), [1, 3], atol=0.25)


def test_cross_validation_refuses_a_treatment_that_its_blocks_cannot_see():
    with pytest.raises(PanelError, match="never changes within a held-out block"):
        make_panel([np.inf] * 10 + [6] * 20).grouped.fit(TWO_WAY, [1, 2], criterion="cv")


def test_controls_show_as_missing_and_count_toward_no_group():
    data = make_panel(STAGGERED)
    fit = data.grouped.fit(f"{TWO_WAY} + x", 2, common="x")
    assert list(fit.groups.isna()) == list(np.isnan(fit.to_xarray().groups)) == [1] * 15 + [0] * 27
    assert fit.assign().group.isna().sum() == 15 * 12
    assert list(fit.group_sizes) == list(fit.groups.value_counts()) == [14, 13]
    assert "15 entities that cannot tell the groups apart" in str(fit)
    assert fit.nobs == len(data)
    assert fit.test_homogeneity().pvalue[0] < 1e-6
    with pytest.raises(PanelError, match="cannot tell the groups apart"):
        data.grouped.fit(TWO_WAY, 2, init=[[0, 20]])
    with pytest.raises(PanelError, match="it has 27 usable entities"):
        data.grouped.fit(TWO_WAY, 28)


def test_plots_keep_the_controls_apart():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    data = make_panel(STAGGERED)
    fit = data.grouped.fit(TWO_WAY, 2)
    paths = {line.get_label(): line.get_ydata() for line in fit.plot("paths").lines}
    np.testing.assert_allclose(paths["none"], data.y.loc[:14].groupby("t").mean())
    places = pd.DataFrame({"east": np.arange(42.0), "north": np.arange(42.0) % 5})
    assert [len(c.get_offsets()) for c in fit.plot("map", coords=places).collections] == [14, 13]
    legend = fit.plot("entities").get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["0 (14)", "1 (13)"]
    pyplot.close("all")


def test_a_control_is_predicted_only_while_untreated():
    data = make_panel(STAGGERED)
    fit, control = data.grouped.fit(f"{TWO_WAY} + x", 2, common="x"), data.loc[[0]]
    np.testing.assert_allclose(fit.predict(data=control).predictions, fit.params["x"] * control.x)
    with pytest.warns(PanelWarning, match="12 rows belong to entities without a group"):
        assert fit.predict(data=control.assign(treat=1.0)).empty


def test_with_one_group_everyone_is_in_it():
    data = make_panel(STAGGERED, effects=[1.0])
    fit = data.grouped.fit(f"{TWO_WAY} + 1", [1, 2], criterion="bic", cov_type="robust")
    assert list(fit.groups) == [0] * 42
    assert_same_fit(fit, PanelOLS.from_formula(f"{TWO_WAY} + 1", data).fit(cov_type="robust"))


def test_gmm_keeps_controls_that_inform_a_common_term():
    data = make_panel(STAGGERED, noise=0.05)
    fit = data.grouped.fit("y ~ treat + x + EntityEffects", 2, "gmm", common="x")
    assert (fit.nobs, fit.groups.isna().sum()) == (42 * 11, 15)


def test_an_event_study_recovers_each_groups_path():
    data, formula = event_dummies(make_panel([np.inf] * 12 + [3, 5, 8] * 10), [-3, -2, 0, 1, 2])
    fit = data.grouped.fit(f"{formula} + x", 2, common="x")
    paths = fit.coefficients.drop(columns="x").sort_values("lag0")
    np.testing.assert_allclose(paths, [[0, 0, 1, 1, 1], [0, 0, 3, 3, 3]], atol=0.3)


def test_a_lag_that_one_entity_reaches_is_named():
    data, formula = event_dummies(make_panel([np.inf] * 12 + [3] + [8] * 20), [-2, 0, 1, 2, 3, 4])
    with pytest.raises(PanelError, match=r"'lag4' vary, .* only 1\. Name such terms in common="):
        data.grouped.fit(formula, 2)
    assert data.grouped.fit(formula, 2, common="lag4").n_groups == 2


def test_groups_that_are_cohorts_without_controls_are_refused():
    data, formula = event_dummies(make_panel([5, 6] * 15), [-2, 0, 1])
    model = data.grouped.fit(formula, 1)._fit.regression
    assert len(estimate(model, np.arange(30) // 15).values) == 6
    with pytest.raises(PanelError, match="cannot be told apart from the time effects"):
        estimate(model, np.arange(30) % 2)
