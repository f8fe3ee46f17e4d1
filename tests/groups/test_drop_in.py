"""What a program written for PanelOLS relies on: its shapes, other effects, attributes, classes."""

import inspect
import pickle
import subprocess
import sys

import expects
import linearmodels
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from linearmodels import PanelOLS, RandomEffects
from linearmodels.panel import compare
from linearmodels.panel.model import AmbiguityError
from linearmodels.panel.utility import AbsorbingEffectError, AbsorbingEffectWarning
from linearmodels.shared.exceptions import MissingValueWarning, SingletonWarning, UnknownOptionError
from linearmodels_checks import assert_same_fit, assert_same_inference, quietly

from groupedpanel import GroupedPanelOLS, PanelError, PanelWarning

N, T = 14, 6
ORDERS = {
    "late entry": lambda data: data.iloc[2:],
    "falling": lambda data: data.iloc[2:].iloc[::-1],
    "shuffled": lambda data: data.sample(frac=1, random_state=0),
    "shuffled with holes": lambda data: data.sample(frac=0.9, random_state=0),
}


def make_panel(n_entities=N):
    generator = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(n_entities), range(1, T + 1)], names=["i", "t"])
    data = pd.DataFrame(generator.normal(size=(len(index), 3)), index, ["y", "x", "z"])
    data["w"] = generator.uniform(0.5, 2, len(data))
    data["job"] = generator.choice(list("abcde"), len(data))
    data["town"] = generator.integers(0, 4, len(data))
    data["y"] += data.x * (1 + 4 * (index.codes[0] % 2)) + (data.job == "a") + data.town
    return data


@pytest.mark.parametrize("order", ORDERS)
def test_unlabelled_weights_and_clusters_land_where_panel_ols_puts_them(order):
    data, formula = ORDERS[order](make_panel()), "y ~ x + EntityEffects"
    grid = np.random.default_rng(1).uniform(1, 9, (T, N))
    by_row, clusters = data.w.to_numpy(), grid.astype(int)
    forms = [grid, grid[None], grid[0], grid[:, 0], grid[0][:, None], by_row, by_row[:, None]]
    forms += [pd.Series(grid[0]), pd.Series(grid[:, 0]), pd.Series(by_row), pd.DataFrame(grid)]
    cases = [(weights, clusters) for weights in forms]
    cases += [(None, pd.DataFrame(clusters)), (None, np.array([clusters, clusters[::-1]]))]
    for weights, clusters in cases:
        options = {"cov_type": "clustered", "clusters": clusters}
        expected = PanelOLS.from_formula(formula, data, weights=weights).fit(**options)
        ours = GroupedPanelOLS(data.y, data.x, weights=weights, entity_effects=True)
        assert_same_inference(ours.fit(**options), expected)
        assert_same_inference(data.grouped.fit(formula, 1, weights=weights, **options), expected)


def test_a_three_dimensional_data_array_is_matched_by_label():
    data = make_panel().iloc[2:]
    weights = xr.DataArray(make_panel().w.unstack("i")).expand_dims("variable")
    ours = GroupedPanelOLS(data.y, data.x, weights=weights.isel(i=slice(None, None, -1)))
    assert_same_fit(ours.fit(), PanelOLS(data.y, data.x, weights=data.w).fit())


def test_a_model_of_arrays_takes_labelled_values_by_position():
    data = make_panel()
    y, x = (data[name].unstack("i").to_numpy() for name in ("y", "x"))
    ours, theirs = (
        model(y, x, weights=data.w, other_effects=data.job).fit(
            cov_type="clustered", clusters=data.town
        )
        for model in (GroupedPanelOLS, PanelOLS)
    )
    assert_same_inference(ours, theirs)


def test_a_constant_remains_when_every_slope_is_absorbed():
    data = make_panel().assign(size=lambda d: d.index.codes[0] ** 2.0)
    model = GroupedPanelOLS.from_formula("y ~ 1 + size + EntityEffects", data, drop_absorbed=True)
    with pytest.warns(AbsorbingEffectWarning, match="size"):
        assert model.fit().params.to_dict() == pytest.approx({"Intercept": data.y.mean()})


@expects.FEW_ENTITIES
def test_a_column_of_a_flat_frame_follows_its_rows_when_they_are_sorted():
    flat = make_panel().reset_index()
    moved = flat.sort_values("x").iloc[5:].grouped(entity="i", time="t")
    pd.testing.assert_series_equal(
        *(moved.fit("y ~ x", 1, weights=w).params for w in (flat.w, "w"))
    )


EFFECTS = [
    ({}, ["job"]),
    ({}, ["job", "town"]),
    ({"entity_effects": True}, ["job"]),
    ({"time_effects": True}, ["town"]),
]


@pytest.mark.parametrize("constant", [[], ["one"]])
@pytest.mark.parametrize(("effects", "others"), EFFECTS)
def test_other_effects_with_one_group_and_with_two(effects, others, constant):
    data = ORDERS["shuffled with holes"](make_panel()).assign(one=1.0)
    options = {"weights": data.w, "other_effects": data[others], **effects}
    exog = data[[*constant, "x", "z"]]
    ours, theirs = (model(data.y, exog, **options) for model in (GroupedPanelOLS, PanelOLS))
    for settings in ({}, {"cov_type": "robust"}, {"cov_type": "clustered", "clusters": data.town}):
        assert_same_fit(ours.fit(**settings), theirs.fit(use_lsdv=True, **settings))

    fit = GroupedPanelOLS(data.y, exog, n_groups=2, common="z", **options).fit(cov_type="robust")
    labels = fit.groups[data.index.get_level_values("i")].to_numpy()
    interacted = data.assign(**{f"x[{g}]": data.x * (labels == g) for g in (0, 1)})
    expected = PanelOLS(data.y, interacted[[*constant, "x[0]", "x[1]", "z"]], **options)
    assert_same_fit(fit, expected.fit(use_lsdv=True, cov_type="robust"))
    np.testing.assert_allclose(fit.predict(exog), fit.fitted_values)


@pytest.mark.parametrize("inference", ["conditional", "split"])
def test_other_effects_give_the_tests_of_common_dummies(inference):
    data, formula = make_panel(30), "y ~ x + EntityEffects"
    models = [
        GroupedPanelOLS.from_formula(formula, data, other_effects="job", n_groups=2),
        GroupedPanelOLS.from_formula(f"{formula} + job", data, common="job", n_groups=2),
    ]
    options = {"inference": inference, "cov_type": "auto" if inference == "split" else "unit-ar1"}
    tests = [quietly(model.fit, **options).test("x[0] = 1") for model in models]
    np.testing.assert_allclose(*(test[["statistic", "pvalue"]] for test in tests), rtol=1e-5)


def test_one_group_takes_other_effects_with_many_levels():
    data = make_panel(600)
    cells = pd.Series(np.random.default_rng(1).integers(0, 700, len(data)), data.index)
    options = {"entity_effects": True, "other_effects": cells, "singletons": False}
    with pytest.warns(SingletonWarning):
        ours, theirs = (model(data.y, data.x, **options) for model in (GroupedPanelOLS, PanelOLS))
    assert_same_inference(ours.fit(), theirs.fit())
    grouped = quietly(quietly(GroupedPanelOLS, data.y, data.x, n_groups=2, **options).fit)
    assert grouped.inference == "bias-aware"
    np.testing.assert_allclose(grouped.params, grouped.to_linearmodels().params, rtol=1e-6)


def test_the_models_attributes_are_those_of_panel_ols():
    data = ORDERS["shuffled"](make_panel())
    data.iloc[3, 0], data.iloc[7, 4] = np.nan, None
    options = {"weights": data.w, "other_effects": data.job}
    ours, theirs = (
        quietly(model.from_formula, "y ~ 1 + x + TimeEffects", data, **options)
        for model in (GroupedPanelOLS, PanelOLS)
    )
    assert {name for name in dir(theirs) if not name.startswith("_")} <= set(dir(ours))
    for name in ("dependent", "exog", "weights"):
        np.testing.assert_allclose(getattr(ours, name).values2d, getattr(theirs, name).values2d)
        assert list(getattr(ours, name).index) == list(getattr(theirs, name).index)
    for name in ("not_null", "has_constant", "other_effects", "time_effects", "formula"):
        np.testing.assert_equal(getattr(ours, name), getattr(theirs, name))
    np.testing.assert_equal(*(m.reformat_clusters(data.town).values2d for m in (ours, theirs)))
    np.testing.assert_allclose(*(m.predict([1, 2], data=data) for m in (ours, theirs)))


def test_linearmodels_classes_catch_ours(monkeypatch):
    data = make_panel(T).assign(size=lambda d: d.index.codes[0] ** 2.0)
    absorbed, holed = "y ~ x + size + EntityEffects", data.assign(x=data.x.mask(data.x > 1))
    make = GroupedPanelOLS.from_formula
    for kind, call in {
        AbsorbingEffectError: make(absorbed, data).fit,
        AmbiguityError: lambda: make("y ~ x", data, weights=np.ones(T)),
        UnknownOptionError: lambda: make("y ~ x", data).fit(cov_type="sandwich"),
        TypeError: lambda: GroupedPanelOLS("y", data.x),
    }.items():
        with pytest.raises(kind) as caught:
            call()
        assert isinstance(caught.value, PanelError)
        assert type(pickle.loads(pickle.dumps(caught.value))) is caught.type
    for kind, call in {
        AbsorbingEffectWarning: make(absorbed, data, drop_absorbed=True).fit,
        MissingValueWarning: lambda: make("y ~ x", holed),
        SingletonWarning: lambda: make("y ~ x + EntityEffects", data[T - 1 :], singletons=False),
    }.items():
        with pytest.warns(kind) as caught:
            call()
        assert isinstance(caught[0].message, PanelWarning)
        assert caught[0].filename == __file__
    monkeypatch.setattr(linearmodels, "WARN_ON_MISSING", False)
    assert make("y ~ x", holed).not_null.sum() == holed.x.count()


def test_linearmodels_functions_take_the_result_as_it_is():
    data, formula = make_panel(40), "y ~ 1 + x + z"
    ours, theirs = (
        model.from_formula(f"{formula} + EntityEffects", data).fit()
        for model in (GroupedPanelOLS, PanelOLS)
    )
    random = RandomEffects.from_formula(formula, data).fit()
    np.testing.assert_allclose(*(quietly(random.hausman, fit)[1] for fit in (ours, theirs)))
    grouped = GroupedPanelOLS.from_formula(f"{formula} + EntityEffects", data, n_groups=2).fit()
    table = compare({"one": theirs, "two": pickle.loads(pickle.dumps(grouped))})
    np.testing.assert_allclose(table.tstats["two"][grouped.params.index], grouped.tstats)
    assert "x[1]" in str(table)
    changed = ours.entity_info
    changed["total"] = 0
    assert ours.entity_info["total"] == 40


def test_an_error_does_not_import_linearmodels():
    code = (
        "import sys, groupedpanel.errors as errors\n"
        "assert errors.also('AmbiguityError') is errors.PanelError\n"
        "assert 'linearmodels' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_from_formula_shows_every_option_that_a_formula_does_not_replace():
    ours, theirs = (
        set(inspect.signature(f).parameters)
        for f in (GroupedPanelOLS.from_formula, GroupedPanelOLS)
    )
    effects = {"entity_effects", "time_effects", "group_time_effects"}
    assert theirs - ours == {"dependent", "exog", *effects}
    with pytest.raises(PanelError, match="Did you mean 'n_groups'"):
        GroupedPanelOLS.from_formula("y ~ x", make_panel(), ngroups=2)


@pytest.mark.parametrize("constant", ["1 + ", ""])
def test_entity_effects_alone(constant):
    data = make_panel().iloc[2:]
    formula = f"y ~ {constant}EntityEffects"
    ours, theirs = (
        model.from_formula(formula, data, weights=data.w).fit(cov_type="robust")
        for model in (GroupedPanelOLS, PanelOLS)
    )
    np.testing.assert_allclose(ours.params, theirs.params)
    np.testing.assert_allclose(ours.cov, theirs.cov)
    np.testing.assert_allclose(ours.estimated_effects, theirs.estimated_effects)
    assert ours.df_resid == theirs.df_resid
