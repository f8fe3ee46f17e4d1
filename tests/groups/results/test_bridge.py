"""With several groups, a fit is PanelOLS on regressors that are interacted with the groups."""

import functools
import inspect
import pickle

import expects
import numpy as np
import pandas as pd
import pytest
from linearmodels import PanelOLS
from linearmodels.datasets import jobtraining, munnell, wage_panel
from linearmodels.panel import compare
from linearmodels_checks import BY_ROW, assert_same, assert_same_fit, assert_same_inference, quietly
from scipy import stats

from groupedpanel import GroupedPanelOLS, PanelError, PanelWarning, simulate

SEARCH = {"n_init": 5, "n_jobs": 1}


@functools.cache
def load(name):
    """y, a, b and weights w. Munnell's panel is balanced; the others are not, and are shuffled."""
    if name == "munnell":
        raw = munnell.load().set_index(["STATE", "YR"])
        columns = {"y": np.log(raw.GSP), "a": np.log(raw.PC), "b": raw.UNEMP, "w": raw.EMP**0.5}
        return pd.DataFrame(columns)
    if name == "wages":
        raw = wage_panel.load().set_index(["nr", "year"]).iloc[:960].sample(800, random_state=0)
        columns = {"y": raw.lwage, "a": raw.hours, "b": raw.expersq, "w": raw.educ}
    else:
        raw = jobtraining.load().set_index(["fcode", "year"]).sample(frac=1, random_state=0)
        columns = {"y": raw.lsales, "a": raw.lemploy, "b": raw.lavgsal, "w": raw.employ**0.5}
    return pd.DataFrame(columns)


def interact(data, result, constant, common, effects):
    """The rows in use and their regressors, built from the labels alone."""
    rows = data.dropna()
    labels = pd.Series(result.groups.reindex(rows.index.get_level_values(0)).array, rows.index)
    if result.group_time_effects is not None:  # a single row beside entity effects is left out
        rows, labels = rows[labels.notna()], labels.dropna()
    rows, labels = rows.assign(Intercept=1.0), labels.fillna(-1).astype(int)
    exog = pd.DataFrame(index=rows.index)
    for name in ["Intercept"] * constant + ["a", "b"]:
        if name in common or (name == "Intercept" and effects):
            exog[name] = rows[name]
        else:
            for group in range(result.n_groups):
                exog[f"{name}[{group}]"] = rows[name] * (labels == group)
    return rows, exog, labels


COVARIANCES = [
    {"cov_type": "unadjusted"},
    {"cov_type": "robust", "debiased": False},
    {"cov_type": "clustered", "cluster_entity": True, "group_debias": True},
    {"cov_type": "kernel", "bandwidth": 1},
    {"cov_type": "clustered", "cluster_entity": True, "cluster_time": True},
    {"cov_type": "autocorrelated", "kernel": "parzen", "bandwidth": 2},
    {"cov_type": "clustered", "cluster_time": True},
]
# effects, constant, common, weighted
MODELS = [
    ("", True, ["a", "b"], True),
    ("", True, [], False),
    ("Entity", False, [], False),
    ("Entity", True, ["b"], True),
    ("Time", True, [], True),
    ("Entity Time", True, ["a"], False),
    ("Entity Time", False, [], True),
    ("GroupTime", False, ["a", "b"], False),
    ("GroupTime", True, [], True),
    ("Entity GroupTime", False, [], False),
    ("Entity GroupTime", True, ["b"], True),
]
PANELS = ["munnell", "wages", "training"]


@pytest.mark.parametrize("panel", PANELS)
@pytest.mark.parametrize(("effects", "constant", "common", "weighted"), MODELS)
def test_several_groups_are_panel_ols_on_interactions(panel, effects, constant, common, weighted):
    data, kinds = load(panel), effects.split()
    turn = MODELS.index((effects, constant, common, weighted)) + 3 * PANELS.index(panel)
    covariance = COVARIANCES[turn % len(COVARIANCES)]
    formula = "y ~ " + " + ".join(["1"] * constant + ["a", "b", *(f"{k}Effects" for k in kinds)])
    # Without effects, the third group of the three-year panel is one firm that is fitted exactly.
    # Its variances are then rounding errors, or beyond the precision of PanelOLS's inverse.
    options = {"n_groups": 2 if panel == "training" and not effects else 3, **SEARCH}
    options |= {"common": common, "weights": data.w if weighted else None}
    ours = quietly(data.grouped.fit, formula, **options, **covariance)
    model = quietly(GroupedPanelOLS.from_formula, formula, data, **options)

    rows, exog, labels = interact(data, ours, constant, common, effects)
    cells = labels * 10_000 + rows.index.get_level_values(1)
    theirs = PanelOLS(
        rows.y,
        exog,
        weights=rows.w if weighted else None,
        entity_effects="Entity" in kinds,
        time_effects="Time" in kinds,
        other_effects=cells if "GroupTime" in kinds else None,
    ).fit(**covariance)
    assert_same_fit(ours, theirs)
    assert_same_inference(quietly(model.fit, **covariance), theirs)
    assert ours.objective == pytest.approx(theirs.resid_ss, rel=1e-8)
    assert_same(ours.predict(data=rows), theirs.predict(exog))


@expects.ONE_START
@pytest.mark.parametrize("panel", ["munnell", "wages"])
@pytest.mark.parametrize("terms", ["", "1 + ", "EntityEffects + "])
def test_group_time_effects_are_the_coefficients_of_dummies(panel, terms):
    data, levels = load(panel), "Entity" in terms
    formula = f"y ~ {terms}a + b + GroupTimeEffects"
    result = data.grouped.fit(formula, 2, common="b", weights="w", cov_type="robust", **SEARCH)
    rows, exog, labels = interact(data, result, False, ["b"], True)
    cells = pd.MultiIndex.from_arrays([rows.index.get_level_values(1), labels])
    codes, names = cells.factorize(sort=True)
    dummies = np.eye(len(names))[codes]
    entities = pd.get_dummies(rows.index.get_level_values(0)).to_numpy(float) * levels
    roots = np.sqrt(rows.w.to_numpy())[:, None]
    design = roots * np.hstack([dummies, exog, entities])
    solved = np.linalg.lstsq(design, roots[:, 0] * rows.y, rcond=1e-13)[0]
    expected = pd.Series(solved[: len(names)], names).unstack()
    expected -= expected.mean() * levels + result.params.get("Intercept", 0)
    np.testing.assert_allclose(result.group_time_effects, expected, atol=1e-8)
    assert result.group_time_effects.index.equals(expected.index)


def test_a_column_of_ones_is_an_intercept_whatever_its_name():
    data = load("munnell")
    model = GroupedPanelOLS(data.y, data[["a"]].assign(const=1), n_groups=2, common="all", **SEARCH)
    assert list(model.fit().params.index) == ["a", "const[0]", "const[1]"]


def test_dummies_that_make_a_constant_leave_the_last_one_common():
    data = load("munnell").assign(late=lambda d: d.index.get_level_values(1) > 1978)
    with pytest.warns(PanelWarning, match="add up to a constant"):
        ours = data.assign(early=~data.late).grouped.fit(
            "y ~ early + late + a + EntityEffects", 2, cov_type="robust", **SEARCH
        )
    first = ours.assign().group == 0
    columns = [~data.late * first, ~data.late * ~first, data.late, data.a * first, data.a * ~first]
    exog = pd.concat(columns, axis=1, keys=ours.params.index).astype(float)
    assert_same_fit(ours, PanelOLS(data.y, exog, entity_effects=True).fit(cov_type="robust"))


@pytest.mark.parametrize(
    "covariance",
    [
        *COVARIANCES,
        {"cov_type": "auto"},
        {"cov_type": "ewc", "bandwidth": 6},
        {"cov_type": "ewc", "bandwidth": 2},
        {"cov_type": "clustered", "clusters": "region"},
        {"sigma": 0.05},
    ],
    ids=str,
)
def test_to_linearmodels_keeps_the_covariance_and_prints(covariance):
    data = load("munnell").assign(region=lambda d: d.index.get_level_values(0).str[0])
    ours = data.grouped.fit("y ~ 1 + a + b + EntityEffects", 2, **SEARCH, **covariance)
    theirs = pickle.loads(pickle.dumps(ours.to_linearmodels()))
    assert_same_inference(ours, theirs)
    assert "b[1]" in str(theirs.summary)
    assert "b[1]" in str(compare({"grouped": theirs}, stars=True))


def test_the_robust_f_test_under_cosines_is_the_naive_test_of_all_slopes():
    result = load("munnell").grouped.fit("y ~ a + b + EntityEffects", 2, bandwidth=8, **SEARCH)
    wald = result.params @ np.linalg.solve(result.cov, result.params)
    assert result.f_statistic_robust.stat == pytest.approx(wald * 5 / (4 * 8))
    assert result.f_statistic_robust.pval == pytest.approx(stats.f.sf(wald * 5 / 32, 4, 5))


@expects.ONE_START
@pytest.mark.parametrize("form", ["periods", "text", "zoned", "grid", "chunks"])
def test_linearmodels_members_on_inputs_that_it_does_not_read(form):
    data = simulate.wan(12, 8, delta=2).drop(columns="true_group")
    months = pd.period_range("2001-01", periods=8, freq="M")
    times = {"periods": months, "text": months.astype(str)}
    times["zoned"] = months.to_timestamp().tz_localize("UTC")
    if form in times:
        given = data.set_axis(data.index.set_levels(times[form], level=1))
    else:
        index = pd.MultiIndex.from_product(map(range, (3, 4, 8)), names=["lat", "lon", "time"])
        given = data.set_axis(index).to_xarray()
        given = given.chunk(lat=1) if form == "chunks" else given
    formula, options = "y ~ 1 + x1 + x2 + EntityEffects", {"cov_type": "kernel", **SEARCH}
    ours, plain = (source.grouped.fit(formula, 2, **options) for source in (given, data))
    converted = ours.to_linearmodels()
    assert_same_inference(plain, converted)
    for result in (ours, converted):
        np.testing.assert_allclose(result.resids, plain.resids, atol=1e-10)
    np.testing.assert_allclose(ours.predict(missing=True), plain.fitted_values)
    np.testing.assert_allclose(ours.predict(data=given), plain.fitted_values)
    assert ours.rsquared_between == pytest.approx(plain.rsquared_between)


def test_assign_and_predict_with_entities_that_have_no_group():
    data = load("training")
    result = quietly(data.grouped.fit, "y ~ a + b + EntityEffects", 2, **SEARCH)
    joined = result.assign("club")
    pd.testing.assert_frame_equal(joined.drop(columns="club"), data)
    expected = result.groups.reindex(data.index.get_level_values(0))
    assert joined.club.array.equals(expected.array)
    assert expected.hasnans

    slopes = result.coefficients.reindex(expected.astype(float)).to_numpy()
    fitted = (data[["a", "b"]] * slopes).sum(axis=1, skipna=False).to_frame("predictions")
    # An entity that stayed in the sample without a label is predicted where the fit saw it.
    fitted = fitted.fillna(result.fitted_values.set_axis(["predictions"], axis=1))
    with pytest.warns(PanelWarning, match="without a group, and are NaN"):
        assert_same(result.predict(data=data, missing=True), fitted)
    with pytest.warns(PanelWarning, match="without a group, and are left out"):
        assert_same(result.predict(data[["a", "b"]]), fitted.dropna())


@functools.cache
@expects.one_start()
def fitted(method):
    data = simulate.wan(18, 12, dgp=4, delta=2)
    if method == "kmeans":
        return data.grouped.kmeans(["y", "x1"], 2, **SEARCH)
    formula = {
        "pcr": "y ~ 1 + x1 + x2 + EntityEffects + GroupTimeEffects",
        "tsk": "y ~ 1 + x1 + x2 + EntityEffects",
        "gmm": "y ~ x1 + x2 + [lag(y) ~ lag(y, 2)] + EntityEffects",
    }[method]
    return data.grouped.fit(formula, 2, method=method, **SEARCH)


def frames(result):
    """Every Series and DataFrame that a result hands out without running a test."""
    found = dict(inspect.getmembers(result)) | {
        "assign": result.assign(),
        "predict": result.predict(),
        "conf_int": result.conf_int(),
        "tidy": result.tidy(selective=False),
    }
    return {k: v for k, v in found.items() if isinstance(v, pd.Series | pd.DataFrame)}


METHODS = ["pcr", "tsk", "gmm", "kmeans"]


@expects.ONE_START
@expects.WIDE_INTERVALS
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.filterwarnings("ignore:GMM fits its first stage")
def test_results_pickle_and_cannot_be_altered(method):
    result = fitted(method)
    before = pickle.dumps(result)
    for frame in frames(result).values():
        for values in [frame.to_numpy(), frame.to_numpy().base]:
            if isinstance(values, np.ndarray) and values.flags.writeable:
                values[...] = 7
        frame.iloc[:] = frame.iloc[::-1].to_numpy()
        for axis in frame.axes:
            axis.names = ["changed"] * axis.nlevels
    for variable in result.to_xarray().data_vars.values():
        if variable.values.flags.writeable:
            variable.values[...] = 5
    if method == "pcr":
        result.model.exog.drop(np.arange(result.nobs) < 50)
        result.included_effects.clear()
        result.f_statistic._stat = -1.0
        handed_out = result.to_linearmodels().fitted_values
        handed_out.iloc[:] = 0
        assert len(result.model.exog.dataframe) == result.nobs
        assert result.f_statistic.stat > 0
        assert result.included_effects[0] == "Entity"
    for name in ("params", "rsquared", "_fit"):
        with pytest.raises(AttributeError, match="immutable"):
            setattr(result, name, 0)
        with pytest.raises(AttributeError, match="immutable"):
            delattr(result, name)
    after = frames(result)
    for name, frame in frames(pickle.loads(before)).items():
        pd.testing.assert_frame_equal(pd.DataFrame(after[name]), pd.DataFrame(frame), obj=name)


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.filterwarnings("ignore:GMM fits its first stage")
def test_other_estimators_lack_the_members_of_least_squares(method):
    result = fitted(method)
    assert not hasattr(result, "rsquared")
    assert not hasattr(result, "no_such_member")
    assert all(hasattr(result, name) for name in [*dir(result), *BY_ROW])
    with pytest.raises(AttributeError, match="method='pcr'"):
        _ = result.loglik
    with pytest.raises(PanelError, match="no counterpart"):
        result.to_linearmodels()


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.filterwarnings("ignore:GMM fits its first stage")
def test_rows_of_other_estimators(method):
    result = fitted(method)
    data = result.assign()
    slopes = result.coefficients.loc[data.group].set_axis(data.index)
    if method == "kmeans":
        expected = data[["y", "x1"]] - slopes
    else:
        data = data.assign(**{"Intercept": 1.0, "lag(y)": data.y.groupby("entity").shift()})
        rest = data.y - (data[slopes.columns] * slopes).sum(axis=1, skipna=False)
        within = rest.groupby("entity")
        expected = within.diff().dropna() if method == "gmm" else rest - within.transform("mean")
    assert result.resids.index.equals(expected.index)
    np.testing.assert_allclose(result.resids, expected, atol=1e-10)
