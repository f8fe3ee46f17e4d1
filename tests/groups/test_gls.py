"""`gls=True` against statsmodels' GLS and plain quasi-differences, and with the other features."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from model_matrix import SHARED, Shared, arguments, draw, lasting
from statsmodels.tsa.arima_process import arma_acf

import groupedpanel
from groupedpanel import PanelError, PanelWarning
from groupedpanel.groups.errors import filters

FORMULA = "y ~ x | id + year"


def persistent(shared=SHARED["time"], estimator="pcr", **options):
    return draw(estimator, shared, 30, 24, 3, rho=0.8, **options)


def dummies(data, *names):
    rows = data.reset_index()
    return np.hstack([pd.get_dummies(rows[name], dtype=float) for name in names])


@pytest.fixture
def processes(monkeypatch):
    """The processes that whitening is given."""
    found, original = [], filters.covariances_of

    def recording(rows, spells, process):
        found.append(process)
        return original(rows, spells, process)

    monkeypatch.setattr(filters, "covariances_of", recording)
    return found


@pytest.mark.parametrize(("effects", "gaps"), [(("id", "year"), False), (("id",), True)])
def test_the_whole_process_gives_statsmodels_gls(effects, gaps, processes):
    data = persistent(gaps=gaps)
    fit = data.grouped.fit("y ~ x | " + " + ".join(effects), groups="odd", gls=True)
    (process,) = processes
    first, second = process.rho * (1 - process.phi2), process.phi2
    correlations = arma_acf([1, -first, -second], [1], 24)
    entity, year = (codes.astype(int) for codes in data.index.codes)
    line = (year - 11.5) / np.std(np.arange(24))
    covariance = correlations[np.abs(year[:, None] - year)] + process.trend * np.outer(line, line)
    regressors = np.column_stack(
        [data.x * (1 - data.odd), data.x * data.odd, dummies(data, *effects)]
    )
    independent = np.linalg.matrix_rank(regressors)
    expected = sm.GLS(
        data.y.to_numpy(), regressors[:, :independent], covariance * (entity[:, None] == entity)
    )
    np.testing.assert_allclose(fit.params, expected.fit().params[:2], rtol=1e-7)
    assert fit.nobs == len(data)


@pytest.mark.parametrize("effects", [("id", "year"), ("id", "kind")])
def test_quasi_differences_are_least_squares_on_filtered_columns_and_dummies(effects):
    data = persistent(gaps=True)
    data["kind"] = np.random.default_rng(0).integers(3, size=len(data))
    formula = "y ~ x | " + " + ".join(effects)
    fit = data.grouped.fit(formula, groups="odd", weights="weight", gls=True)
    share = float(str(fit).split("quasi-differences with ")[1].split()[0])
    assert share >= 0.6
    rows = data.reset_index().set_index(["id", "year"], drop=False)
    before = rows.reindex(pd.MultiIndex.from_arrays([rows.id, rows.year - 1])).set_axis(rows.index)
    rows = rows.assign(y=rows.y - share * before.y, x=rows.x - share * before.x, was=before.kind)
    rows = rows.dropna().reset_index(drop=True)
    absorbed = dummies(rows, *effects, *["was"] * ("kind" in effects))
    regressors = np.column_stack([rows.x * (1 - rows.odd), rows.x * rows.odd, absorbed])
    roots = np.sqrt(rows.weight.to_numpy())
    expected = np.linalg.lstsq(regressors * roots[:, None], rows.y * roots, rcond=None)[0]
    np.testing.assert_allclose(fit.params, expected[:2], rtol=1e-7)
    assert fit.nobs == len(rows) == len(fit.resids)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("estimator", ["pcr", "tsk", "classo", "fused", "2sls"])
def test_each_linear_estimator_finds_the_groups_beside_all_that_they_share(estimator, gaps):
    data = draw(estimator, SHARED["all"], 36, 40, 3, gaps=gaps, rho=0.8)
    formula, options = arguments(estimator, SHARED["all"])
    n_groups = None if estimator == "fused" else 2
    fit = data.grouped.fit(formula, n_groups, gls=True, weights="weight", **options)
    np.testing.assert_allclose(sorted(fit.coefficients.x), [0, 1.5], atol=0.3)
    assert pd.crosstab(fit.groups, np.arange(36) % 2).max(axis=1).sum() >= 33


def test_whitening_gives_better_estimates_where_errors_persist():
    errors = [
        [
            persistent(seed=seed).grouped.fit(FORMULA, groups="odd", gls=gls).params - [0, 1.5]
            for seed in range(20)
        ]
        for gls in (False, True)
    ]
    assert np.std(errors[1]) < 0.75 * np.std(errors[0])


def test_the_groups_leave_no_trace_in_the_process(processes):
    for slopes in ((1, 1), (-5, 5)):
        persistent(Shared(), slopes=slopes).grouped.fit("y ~ x | id", groups="odd", gls=True)
    assert processes[0] == processes[1]


def test_rows_are_reported_in_the_datas_own_units():
    data = persistent(SHARED["offset"], gaps=True).sample(frac=1, random_state=0)
    fit = data.grouped.fit("y ~ 1 + x | id + year", 1, offset="known", gls=True)
    parts = fit.predict(effects=True, idiosyncratic=True)
    rows = data.loc[parts.index]
    np.testing.assert_allclose(parts.sum(axis=1), rows.y)
    np.testing.assert_allclose(
        parts.fitted_values, fit.params @ [1, 0] + fit.params.x * rows.x + rows.known
    )
    np.testing.assert_allclose(fit.predict(data=rows).predictions, parts.fitted_values)
    assert parts.estimated_effects.mean() == pytest.approx(0, abs=1e-10)
    lasting_part = [one.sort_index().autocorr() for one in (fit.resids, fit.wresids)]
    assert lasting_part[0] > 0.5 > 0.2 > abs(lasting_part[1])


def test_the_summary_and_the_table_say_so_and_show_both_pooled_estimates():
    data = persistent()
    fit = data.grouped.fit("y ~ x + C(year) | id", 2, varying="x", gls=True, inference="bias-aware")
    for gls in (False, True):
        assert (
            f"{data.grouped.fit(FORMULA, 1, gls=gls).params.x:.2f}"
            in str(fit).split("without GLS")[2][:400]
        )
    lines = str(groupedpanel.table(fit)).splitlines()
    assert any(line.split() == ["Estimator", "GLS"] for line in lines)
    assert any(line.split() == ["Time", "effects", "yes"] for line in lines)


def test_names_and_xarray_change_nothing():
    data = persistent()
    renamed = data.rename(index=dict(enumerate(np.random.default_rng(0).permutation(30))), level=0)
    grid = data.to_xarray().chunk(id=10).grouped(time="year")
    tables = [
        panel.fit(FORMULA, 2, gls=True, inference="bias-aware").tidy().sort_values("estimate")
        for panel in (data.grouped, renamed.grouped, grid)
    ]
    for table in tables[1:]:
        np.testing.assert_allclose(
            *(one[["estimate", "conf_low"]] for one in (table, tables[0])), rtol=1e-4
        )


def test_a_split_filters_only_backward():
    fit = persistent().grouped.fit(FORMULA, 2, gls=True, inference="split")
    assert "quasi-differences" in str(fit)


@pytest.mark.filterwarnings("ignore::groupedpanel.PanelWarning")
def test_outliers_do_not_pass_for_groups():
    rejections = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        data = draw("pcr", Shared(), 400, 6, slopes=(0, 0), seed=seed)
        fit = data.assign(y=rng.standard_t(2.5, len(data))).grouped.fit(
            "y ~ x | id", 2, gls=True, inference="bias-aware", n_init=10
        )
        test, gap = fit.test_homogeneity().pvalue[0], fit.estimate("x[0] - x[1]").iloc[0]
        assert (test < 0.05) == (not gap.conf_low < 0 < gap.conf_high)
        rejections += test < 0.05
    assert rejections <= 2


def test_shared_shocks_draw_a_warning_whose_advice_works():
    data, rng = persistent(slopes=(1, 1)), np.random.default_rng(1)
    year = data.index.codes[1]
    path, shock = 3 * lasting(rng, (2, 1, 24), 0.8)
    data["x"] += path[year]
    data["y"] += path[year] + shock[year]
    with pytest.warns(PanelWarning, match="share shocks.*Add TimeEffects"):
        data.grouped.fit("y ~ x | id", 2, gls=True)
    fit = data.grouped.fit(FORMULA, 2, gls=True, inference="bias-aware")
    assert fit.test_homogeneity().pvalue[0] > 0.05


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + lag(y) | id", {"method": "2sls"}, "strictly exogenous"),
        ("y ~ x + before | id", {"method": "2sls"}, "strictly exogenous"),
        ("I(1 * (y > 0)) ~ x | id", {"family": "logit"}, "for linear models"),
        ("y ~ x | id", {"factors": 1}, "for linear models"),
        ("y ~ x + GroupTimeEffects", {}, "filter the paths"),
        ("y ~ x | id", {"sigma": 1.0}, "no work"),
    ],
)
@pytest.mark.filterwarnings("ignore::groupedpanel.PanelWarning")
def test_refusals_and_their_advice(formula, options, message):
    data = persistent(Shared())
    data = data.assign(before=data.y.groupby("id").shift()).dropna()
    with pytest.raises(PanelError, match=f"{message}.*Leave (it )?out"):
        data.grouped.fit(formula, groups="odd", gls=True, **options)
    slopes = data.grouped.fit(formula, groups="odd", **options).coefficients.x
    assert slopes[1] - slopes[0] > 0.5


def test_gls_is_a_flag():
    with pytest.raises(PanelError, match="True or False"):
        persistent().grouped.fit(FORMULA, 2, gls="ar1")
