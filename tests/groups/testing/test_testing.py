"""The selective tests as a user calls them."""

import _thread
import threading

import expects
import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

from groupedpanel import PanelError, PanelWarning, simulate
from groupedpanel.groups.finders.walker import Walker

WITHIN = "y ~ x1 + x2 + EntityEffects"


@pytest.fixture(scope="module", params=[8, 24], ids=["unit-ar1", "ewc"])
def fit(request):
    return simulate.wan(45, request.param, delta=0.7).grouped.fit(WITHIN, 3, n_init=10)


def test_the_columns(fit):
    common = ["hypothesis", "statistic", "df", "pvalue", "naive_pvalue", "exact"]
    assert list(fit.test_homogeneity()) == list(fit.test("x1[0] = 1, x2[0] = 1")) == common
    assert list(fit.test("x1[0] = 1")) == [
        *common,
        "estimate",
        "std_error",
        "conf_low",
        "conf_high",
    ]
    assert set(fit.test_pairs()) == {*common, "group_a", "group_b", "adjusted_pvalue"}
    assert list(fit.tidy()) == [
        *("group", "term", "estimate", "std_error"),
        *("pvalue", "naive_pvalue", "conf_low", "conf_high", "statistic", "exact"),
    ]


def test_every_way_to_write_a_hypothesis_agrees(fit):
    expected = fit.test("x1[0] = x1[1], x2[0] = 0.5").iloc[0, 1:5].astype(float)
    matrix = [[1, -1, 0, 0, 0, 0], [0, 0, 0, 1, 0, 0]]
    for arguments in [
        (matrix, [0, 0.5]),
        (["2 * x1[0] - 2*x1[1] = 0", "`x2[0]` == 5e-1"],),
        (pd.DataFrame({"x2[0]": [0, 1], "x1[1]": [-1, 0], "x1[0]": [1, 0]}), [0, 0.5]),
    ]:
        np.testing.assert_allclose(fit.test(*arguments).iloc[0, 1:5].astype(float), expected)


def test_homogeneity_and_pairs_are_linear_hypotheses(fit):
    by_term = fit.test_homogeneity(by_term=True)
    assert list(by_term.df) == [2, 2]
    for row, name in enumerate(["x1", "x2"]):
        text = f"{name}[0] = {name}[1], {name}[1] = {name}[2]"
        assert by_term.pvalue[row] == pytest.approx(fit.test(text).pvalue[0], rel=2e-4)
    pairs = fit.test_pairs("x2")
    assert pairs.pvalue[1] == pytest.approx(fit.test("x2[2] = x2[0]").pvalue[0], rel=2e-4)


@pytest.mark.parametrize("method", ["holm", "fdr_bh", "bonferroni"])
def test_adjusted_pvalues(fit, method):
    pairs = fit.test_pairs(adjust=method)
    np.testing.assert_allclose(pairs.adjusted_pvalue, multipletests(pairs.pvalue, method=method)[1])


@expects.WIDE_INTERVALS
@pytest.mark.parametrize("conditioning", ["partition", "path"])
def test_an_interval_ends_where_the_test_starts_to_reject(fit, conditioning):
    table = fit.tidy(0.9, conditioning=conditioning)
    for name, row in zip(fit.params.index, table.itertuples(), strict=True):
        for value, expected in [(0, row.pvalue), (row.conf_low, 0.1), (row.conf_high, 0.1)]:
            found = fit.test(name, value, conditioning=conditioning).pvalue[0]
            assert found == pytest.approx(expected, rel=1e-3)


def test_naive_columns(fit):
    table = fit.tidy(selective=False)
    np.testing.assert_allclose(table[["conf_low", "conf_high"]], fit.conf_int())
    assert table.pvalue.equals(table.naive_pvalue)
    assert fit.test("x2[1] = 0").naive_pvalue[0] == pytest.approx(fit.pvalues["x2[1]"])


def test_the_estimate_itself_is_never_rejected(fit):
    assert fit.test(np.eye(6)[:2], fit.params[:2]).pvalue[0] == 1


def test_one_group_has_nothing_to_allow_for():
    fit = simulate.wan(30, 24).grouped.fit(WITHIN, 1)
    row = fit.test("x1 = 1").iloc[0]
    assert row.pvalue == pytest.approx(row.naive_pvalue, rel=1e-6)
    assert list(fit.truncation_set("x1 = 1").to_tuples()) == [(0, np.inf)]


def test_with_one_term_the_norm_test_of_tsk_is_a_wald_test_along_a_rigid_shift():
    fit = simulate.wan(30, 8).grouped.kmeans("y", 3, sigma=1.0)
    np.testing.assert_allclose(
        fit.test_pairs(statistic="norm").pvalue, fit.test_pairs().pvalue, rtol=1e-3
    )


@expects.WIDE_INTERVALS
def test_a_small_budget_gives_an_upper_bound():
    fit = simulate.wan(400, 8).grouped.fit(WITHIN, 3, n_init=20)
    exact = fit.test_homogeneity()
    assert exact.exact[0]
    for budget in (1e-6, 1e-4):
        with pytest.warns(PanelWarning, match="upper bounds"):
            rough = fit.test_homogeneity(budget=budget)
        assert not rough.exact[0]
        assert exact.pvalue[0] <= rough.pvalue[0] <= 1
    with pytest.warns(PanelWarning, match="upper bounds"):
        wide, narrow = fit.tidy(budget=1e-4), fit.tidy()
    assert (wide.conf_low <= narrow.conf_low + 1e-3 * narrow.std_error).all()
    assert (wide.conf_high >= narrow.conf_high - 1e-3 * narrow.std_error).all()
    with pytest.raises(PanelError, match="Raise budget"):
        fit.truncation_set("x1[0] = 0", budget=1e-6)


@expects.ONE_START
def test_ctrl_c_stops_every_thread(monkeypatch):
    fit = simulate.wan(5000, 8).grouped.fit(WITHIN, 5, n_init=20, n_jobs=2)
    walk, first, stops = Walker.pieces, threading.Lock(), []

    def interrupting(self, *arguments, **options):
        if first.acquire(blocking=False):
            _thread.interrupt_main()
        stops.append(self.stop)
        return walk(self, *arguments, **options)

    monkeypatch.setattr(Walker, "pieces", interrupting)
    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        fit.test_pairs(budget=0.05)
    assert stops[0].is_set()
    assert threading.active_count() <= before


def test_gmm_warns_where_its_bias_matters():
    formula = "y ~ x1 + x2 + [lag(y) ~ lag(y, 2) + lag(y, 3)] + EntityEffects"
    with pytest.warns(PanelWarning, match="Use method='2sls'"):
        fit = simulate.wan(120, 25, dgp=4).grouped.fit(formula, 2, "gmm", n_init=5)
    assert fit.params["lag(y)[0]"] < 0.5 - 2 * fit.std_errors["lag(y)[0]"]
    with pytest.warns(PanelWarning, match="biases it toward least squares"):
        fit.test("lag(y)[0] = 0.5")
    assert fit.test_homogeneity().exact[0]


@expects.TINY_GROUP
def test_an_exact_tie_does_not_pass_for_evidence():
    # From these starts, 2 lies midway between the first centres, 1 and 3.
    points = pd.DataFrame({"a": [0.0, 1.0, 2.0, 3.0, 4.0]})
    fit = points.grouped.kmeans("a", 2, init=[[1, 3]], sigma=1.0)
    with pytest.warns(PanelWarning, match="exact tie"):
        row = fit.test("a[1] = 10", conditioning="path").iloc[0]
    assert (row.pvalue, row.exact) == (1, False)
