import pickle

import expects
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from groupedpanel import ForecastComparison, GroupedResults, PanelError, PanelWarning
from groupedpanel.inference.merging import merge_pvalues
from groupedpanel.simulate import forecast_panel

NAMES = "y", ["noisy", "biased"]
QUICK = {"n_groups": 2, "n_init": 5}


@pytest.fixture
def panel():
    data = forecast_panel(24, 40, psi=0.5, case=2)
    return data.assign(d=(data.y - data.noisy) ** 2 - (data.y - data.biased) ** 2)


def compare(data, *names, **options):
    names = names or (() if "differential" in options else NAMES)
    return data.grouped.compare_forecasts(*names, **(QUICK | options))


def pvalues(result):
    return result.tidy().set_index("test")["pvalue"]


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.tidy(), expected.tidy(), rtol=1e-6)


def hotelling(differentials, groups, n_cosines):
    """Equation 6, from its definition."""
    means = differentials.unstack("time").groupby(groups).mean().to_numpy()
    df, length = means.shape
    angles = np.pi * np.outer(np.arange(length) + 0.5, np.arange(1, n_cosines + 1)) / length
    centre = means.mean(axis=1)
    transforms = np.sqrt(2 / length) * (means - centre[:, None]) @ np.cos(angles)
    wald = length * centre @ np.linalg.solve(transforms @ transforms.T / n_cosines, centre)
    return stats.f.sf(wald * (n_cosines - df + 1) / (df * n_cosines), df, n_cosines - df + 1)


@expects.ONE_START
def test_each_test_is_what_it_is_said_to_be(panel):
    result = compare(panel, n_groups=3, cov_type="ewc")
    found, fit = pvalues(result), panel.grouped.kmeans("d", 3, n_init=5, cov_type="ewc")
    pairs, overall = fit.test_pairs()["pvalue"], hotelling(panel.d, np.zeros(24), 11)
    time = panel.index.get_level_values("time")
    early = panel[time < 8].grouped.kmeans("d", 3, n_init=5).groups
    expected = {
        "overall": overall,
        "homogeneity": merge_pvalues(pairs),
        "clustered": merge_pvalues([*pairs, overall]),
        "joint": fit.test(np.eye(3))["pvalue"][0],
        "split_sample": hotelling(panel.d[time >= 10], early, 9),
        "naive": hotelling(panel.d, fit.groups, 11),
    }
    assert list(found.index) == list(expected)
    np.testing.assert_allclose(found, list(expected.values()), rtol=1e-6)
    assert isinstance(result, ForecastComparison)
    assert isinstance(result.fit, GroupedResults)
    pd.testing.assert_series_equal(result.groups, fit.groups)
    shared = ["std_error", "pvalue", "naive_pvalue", "conf_low", "conf_high"]
    np.testing.assert_allclose(result.by_group(0.9)[shared], fit.tidy(0.9)[shared], rtol=1e-5)


@pytest.mark.parametrize(
    "options", [{"conditioning": "path"}, {"direction": "spherical"}, {"small_sample": False}]
)
def test_the_options_reach_the_selective_tests_alone(panel, options):
    result, default = compare(panel, **options), compare(panel)
    expected = result.fit.test_pairs(**options)["pvalue"][0]
    np.testing.assert_allclose(pvalues(result)["homogeneity"], expected)
    np.testing.assert_allclose(result.by_group()["pvalue"], result.fit.tidy(**options)["pvalue"])
    assert pvalues(result)["homogeneity"] != pvalues(default)["homogeneity"]
    assert pvalues(result)["overall"] == pvalues(default)["overall"]


def test_by_group_says_where_which_forecast_is_better():
    data = forecast_panel(40, 1000, psi=0.5, case=2)
    result = compare(data)
    table, truth = result.by_group(), data.true_group.groupby("entity").first()
    better = result.groups.map(table.set_index("group")["better"])
    assert (better == np.where(truth == 2, "biased", "noisy")).all()
    assert (table["pvalue"] < 1e-6).all()
    assert pvalues(result)["clustered"] < 1e-6
    swapped = compare(data, "y", ["biased", "noisy"]).by_group()
    assert list(swapped["better"]) == list(table["better"])
    np.testing.assert_allclose(swapped["mean_differential"], -table["mean_differential"])


def test_losses(panel):
    def quantile(actual, forecast):
        actual -= forecast  # in place, which must do no harm
        return np.maximum(0.9 * actual, -0.1 * actual)

    losses = {"squared": lambda a, f: (a - f) ** 2, "absolute": lambda a, f: abs(a - f)}
    for loss, function in (*losses.items(), (quantile, quantile)):
        first, second = (function(panel.y.copy(), panel[name]) for name in NAMES[1])
        ready = compare(panel.assign(d=first - second), differential="d")
        assert_same(compare(panel, loss=loss), ready)


@pytest.mark.parametrize("horizon", [1, 3])
def test_conditioning_variables_are_lagged_on_the_calendar(panel, horizon):
    data = panel.drop(20, level="time").assign(**{"odd name": lambda d: d.noisy})
    full = data.reindex(panel.index)
    earlier = full.groupby("entity").shift(horizon)
    products = {"a": full.d * earlier["odd name"], "b": full.d * earlier.y.abs()}
    ready = full.assign(**products, c=full.d * earlier.d).dropna()
    conditions = ["odd name", "np.abs(y)", "differential"]
    result = compare(data, condition_on=conditions, horizon=horizon, split=None)
    assert_same(result, compare(ready, differential=list("dabc"), horizon=horizon, split=None))
    assert result.fit.nobs == 24 * (38 - horizon)
    assert result.tidy()["df"][0] == 4


def test_the_split_leaves_a_gap_as_long_as_the_horizon(panel):
    time = panel.index.get_level_values("time")
    early = panel[time < 10].grouped.kmeans("d", 2, n_init=5).groups
    found = pvalues(compare(panel, split=0.25, horizon=6, cov_type="ewc"))["split_sample"]
    np.testing.assert_allclose(found, hotelling(panel.d[time >= 16], early, 8))


def test_row_order_units_and_threads_do_not_matter(panel):
    expected = compare(panel, n_groups=[2, 3], n_jobs=1)
    assert_same(compare(panel.sample(frac=1, random_state=0), n_groups=[2, 3], n_jobs=2), expected)
    for scale in 1e-6, 1e6:
        assert_same(compare(panel * scale, n_groups=[2, 3]), expected)


@pytest.mark.parametrize("criterion", ["ssp", "noise", "bic", "cv"])
def test_criteria_find_three_distant_groups(panel, criterion):
    data = panel.assign(d=panel.d + 8 * panel.true_group)
    result = compare(data, differential="d", n_groups=range(1, 4), criterion=criterion)
    assert (result.n_groups, result.fit.selection.name) == (3, criterion)
    assert pvalues(result)["clustered"] < 0.001


def test_one_group_leaves_the_overall_test():
    result = compare(forecast_panel(12, 200), n_groups=range(1, 4))
    found = pvalues(result)
    assert result.n_groups == len(result.by_group()) == 1
    assert found["homogeneity"] == 1
    assert found["clustered"] == found["overall"] == found["naive"]
    # The choice of one group hardly depends on the overall mean, so it truncates little.
    assert found["joint"] == pytest.approx(found["overall"], rel=0.01)
    assert result.by_group()["pvalue"][0] == pytest.approx(found["overall"], rel=0.01)
    assert "no pair to test" in repr(result)


def test_given_groups_in_every_form(panel):
    names = np.array(["west", "east", "north"])
    data = panel.assign(region=names[panel.true_group])
    by_entity = data.region.groupby("entity").first()
    forms = "region", data.region, by_entity[::-1], by_entity.to_dict(), by_entity.to_numpy()
    for groups in forms:
        result = compare(data, groups=groups)
        assert list(pvalues(result).index) == ["overall", "known"]
        np.testing.assert_allclose(pvalues(result)["known"], hotelling(data.d, by_entity, 11))
        assert list(result.groups) == list(by_entity)
    table = result.by_group().set_index("group")
    assert result.fit is None
    np.testing.assert_allclose(table["mean_differential"], data.groupby("region").d.mean())
    west = data[data.region == "west"]
    np.testing.assert_allclose(table["pvalue"]["west"], hotelling(west.d, np.zeros(6), 11))
    at_the_edge = compare(data, groups="region").by_group(1 - table["pvalue"]["west"])
    assert at_the_edge["conf_high"][2] == pytest.approx(0, abs=1e-8)


def test_entities_without_a_label_or_a_variance_are_left_out(panel):
    labels = panel.true_group.groupby("entity").first()
    with pytest.warns(PanelWarning, match=r"1 of 24 entities .* no label \(0\)"):
        result = compare(panel, groups=labels.drop(0))
    assert_same(result, compare(panel.drop(0), groups=labels))
    with pytest.warns(PanelWarning, match=r"1 of 24 entities .* single row .* \(23\)"):
        result = compare(panel.iloc[:-39])
    assert_same(result, compare(panel.drop(23)))
    assert pd.isna(result.groups[23])


def test_unbalanced_panels_weight_rows_equally(panel):
    entity, time = (panel.index.get_level_values(level) for level in range(2))
    data = panel[(time >= entity) & ((time + entity) % 7 > 0)]
    result = compare(data)
    assert pvalues(result).between(0, 1).all()
    means = data.d.groupby(result.fit.assign()["group"]).mean()
    np.testing.assert_allclose(result.by_group()["mean_differential"], means)


def test_short_panels_keep_the_tests_that_they_can_support():
    assert pvalues(compare(forecast_panel(24, 6))).between(0, 1).all()
    with pytest.warns(PanelWarning, match="joint or naive: 3 restrictions need as many cosines"):
        result = compare(forecast_panel(24, 3), n_groups=3)
    assert list(pvalues(result).dropna().index) == ["overall", "homogeneity", "clustered"]
    assert "No p-value for split_sample" in " ".join(repr(result).split())


def test_one_period_needs_sigma(panel):
    data = panel.loc[:, [0], :]
    with pytest.raises(PanelError, match="at least two periods"):
        compare(data)
    found = pvalues(compare(data, sigma=2, split=None))
    np.testing.assert_allclose(
        found["overall"], 2 * stats.norm.sf(abs(data.d.mean()) * 24**0.5 / 2)
    )


def test_a_group_in_which_the_forecasts_coincide(panel):
    data = panel.assign(d=(panel.d + 20) * (panel.true_group == 2))
    with pytest.warns(PanelWarning, match="covariance is singular"):
        result = compare(data, differential="d")
    assert pvalues(result)["clustered"] < 1e-6
    table = result.by_group()
    assert list(table["better"]) == ["neither", "second"]
    assert list(table["pvalue"].isna()) == [True, False]


def test_the_result_is_immutable_and_pickles(panel):
    before = panel.copy()
    result = compare(panel, loss=lambda actual, forecast: (actual - forecast) ** 4)
    pd.testing.assert_frame_equal(panel, before)
    restored = pickle.loads(pickle.dumps(result))
    for table in result.by_group(), result.tidy():
        table["pvalue"] = -1.0
    assert_same(result, restored)
    pd.testing.assert_frame_equal(result.by_group(), restored.by_group())
    with pytest.raises(AttributeError, match="immutable"):
        result.groups = None


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (("y", "noisy"), {}, "1 forecast"),
        (("y", ["noisy", "biased", "d"]), {}, "3 forecast"),
        (("y", ["noisy", "noisy"]), {}, "twice"),
        (("y", ["noisy", "I(noisy + 0)"]), {}, "same loss in every row"),
        (("y", ["noisy", "baised"]), {}, "Did you mean 'biased'"),
        ((np.zeros(960), NAMES[1]), {}, "names of variables"),
        (NAMES, {"differential": "d"}, "Leave out actual"),
        ((), {"differential": "d", "loss": "absolute"}, "Leave out actual"),
        ((), {"differential": pd.Series([1, 2])}, "names of variables"),
        (NAMES, {"loss": "mse"}, "loss='mse' is unknown"),
        (NAMES, {"loss": lambda error: error**2}, r"\(actual, forecast\)"),
        (NAMES, {"loss": lambda a, f: np.mean((a - f) ** 2)}, "one number for each row"),
        (NAMES, {"loss": lambda a, f: np.log(a / f)}, "infinite or undefined"),
        (NAMES, {"condition_on": "yy"}, "'yy' is not a variable"),
        (NAMES, {"condition_on": "I(0 * y + 1)", "groups": "true_group"}, "No test can be made"),
        (NAMES, {"horizon": 0}, "horizon must be"),
        (NAMES, {"split": 1}, "split must be"),
        (NAMES, {"bandwidth": 40}, "fewer cosines"),
        (NAMES, {"cov_type": "hac"}, "cov_type='hac' is unknown"),
        (NAMES, {"groups": 3}, "Did you mean n_groups=3"),
        (NAMES, {"groups": "y"}, "constant within each entity"),
        (NAMES, {"groups": {"nobody": 1}}, "groups"),
        (NAMES, {"n_groups": 25}, "cannot hold 25 groups"),
    ],
)
def test_refusals(panel, names, options, message):
    with pytest.raises(PanelError, match=message):
        compare(panel, *names, **options)


def test_under_the_null_only_the_naive_test_rejects_often():
    found = pd.DataFrame(
        [pvalues(compare(forecast_panel(24, 30, seed=seed), n_init=2)) for seed in range(150)]
    )
    rates = (found <= 0.1).mean()
    assert rates.pop("naive") > 0.9
    # Three standard errors around 10%.
    assert rates.between(0.026, 0.174).all()
