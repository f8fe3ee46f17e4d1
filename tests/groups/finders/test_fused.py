"""The fused lasso against the R package PAGFL, and its limits."""

import json
from pathlib import Path

import expects
import numpy as np
import pandas as pd
import pytest
from plain_search import same_partition

from groupedpanel import PanelError, PanelWarning, simulate
from groupedpanel.groups.finders import fused
from groupedpanel.groups.finders.fusion import path as solver
from groupedpanel.groups.finders.fusion import small_groups

FORMULA = "y ~ x1 + x2 + EntityEffects"
REFERENCE = Path(__file__).parents[2] / "reference"
PAGFL = json.loads((REFERENCE / "pagfl_static.json").read_text())
STATIC = pd.read_csv(REFERENCE / "sim_static.csv").set_index(["id", "t"])


def assert_same_fit(fit, recorded):
    assert same_partition(fit.groups, recorded["groups"])
    expected = np.array(recorded["coefficients"])[np.array(recorded["groups"]) - 1]
    np.testing.assert_allclose(fit.coefficients.loc[fit.groups], expected, rtol=0, atol=1e-6)


@pytest.fixture
def placing_by_name(monkeypatch):
    """PAGFL places the entities of small groups in the order of their names."""

    def by_name(own, linked, large, sums):
        order = np.argsort(linked, kind="stable")
        return order[~large[linked[order]]]

    monkeypatch.setattr(small_groups, "_order_of_placing", by_name)


@pytest.mark.parametrize("recorded", PAGFL["path"][3:], ids=lambda recorded: recorded["lambda"])
def test_the_order_of_placing_does_not_matter_where_few_are_placed(recorded):
    fit = STATIC.grouped.fit(FORMULA, method="fused", penalty=recorded["lambda"])
    assert_same_fit(fit, recorded)


@pytest.mark.usefixtures("placing_by_name")
@pytest.mark.parametrize("recorded", PAGFL["path"], ids=lambda recorded: recorded["lambda"])
def test_each_penalty_gives_what_pagfl_gives(recorded):
    fit = STATIC.grouped.fit(FORMULA, method="fused", penalty=recorded["lambda"])
    assert_same_fit(fit, recorded)


@pytest.mark.parametrize("criterion", [None, "mehrabani"])
@pytest.mark.parametrize("penalty", [None, PAGFL["arguments"]["lambda"]])
def test_the_choice_is_that_of_pagfl(penalty, criterion):
    fit = STATIC.grouped.fit(FORMULA, method="fused", penalty=penalty, criterion=criterion)
    assert_same_fit(fit, PAGFL["selected"])


def test_the_charge_for_a_group_is_that_of_pagfl():
    fit = STATIC.grouped.fit(FORMULA, method="fused", penalty=1, criterion="mehrabani")
    recorded = PAGFL["selected"]
    expected = np.log(recorded["mse"]) + recorded["criterion"] - recorded["mse"]
    assert fit.selection[3] == pytest.approx(expected, abs=1e-6)


@pytest.mark.usefixtures("placing_by_name")
def test_the_savings_panel_and_its_small_groups(shared_data):
    recorded = json.loads((shared_data.parent / "reference/peers/pagfl_savings.json").read_text())
    raw = pd.read_csv(shared_data / "savings_ssp56.csv").set_index(["code", "t"])
    by_country = raw[["saving", *recorded["terms"]]].groupby("code")
    data = by_country.transform(lambda values: (values - values.mean()) / values.std(ddof=0))
    formula, fits = recorded["arguments"]["formula"] + " + EntityEffects", []
    for one in recorded["path"][2:]:
        fits.append(data.grouped.fit(formula, method="fused", penalty=one["lambda"]))
        assert_same_fit(fits[-1], one)
    # At the first of these a single fused pair is the only large group.
    assert "54 of 56 entities were moved" in str(fits[0])


def test_every_penalty_converges_on_the_raw_savings_panel(shared_data):
    """Inflation varies far more in some countries than in others."""
    raw = pd.read_csv(shared_data / "savings_ssp56.csv").set_index(["code", "t"])
    formula = "saving ~ lagsaving + cpi + interest + gdp + EntityEffects"
    assert raw.grouped.fit(formula, method="fused").penalty_path.converged.all()


def test_the_grid_ends_with_one_group():
    data = simulate.wan(30, 10, delta=50.0)
    data.loc[0, "y"] = 1e4 * data.x1[0].to_numpy()
    with pytest.warns(PanelWarning, match="It describes outliers"):
        path = data.grouped.fit(FORMULA, method="fused").penalty_path
    assert path.n_groups.iloc[-1] == 1


def test_many_regressors_and_few_entities_do_not_leave_each_on_its_own():
    formula = "y ~ x1:cr(time, df=5) + x2:cr(time, df=5) + EntityEffects"
    with pytest.warns(PanelWarning, match="It describes outliers"):
        fit = simulate.wan(20, 60).grouped.fit(formula, method="fused")
    assert fit.group_sizes[0] >= 15


@pytest.mark.parametrize("slope", [0.0, 1.0])
def test_an_exact_fit_has_one_group(slope):
    assert STATIC.assign(y=slope * STATIC.x1).grouped.fit(FORMULA, method="fused").n_groups == 1


def test_tiny_slopes_are_not_taken_for_equal():
    fit = STATIC.assign(y=STATIC.y / 1e4).grouped.fit(FORMULA, method="fused", penalty=1e-12)
    assert same_partition(fit.groups, PAGFL["selected"]["groups"])


def test_entities_with_the_same_data_share_a_group():
    data = pd.concat([STATIC, STATIC.loc[[1]].rename(index={1: 51}, level="id")])
    groups = data.grouped.fit(FORMULA, method="fused").groups
    assert groups[1] == groups[51]
    assert same_partition(groups.iloc[:50], PAGFL["selected"]["groups"])


def test_what_cannot_fit_is_refused_and_what_is_slow_says_so(monkeypatch):
    monkeypatch.setattr("groupedpanel.data.memory.memory_limit", lambda: 1e9)
    with pytest.raises(PanelError, match=r"quadratic in the 20,000 entities.*4.8 GB.*'classo'"):
        simulate.wan(20_000, 4).grouped.fit(FORMULA, method="fused")
    monkeypatch.setattr(fused, "_SLOW_FROM", 50)
    with pytest.warns(PanelWarning, match="will be slow: it visits 1,225 pairs"):
        STATIC.grouped.fit(FORMULA, method="fused", penalty=1)


@expects.TINY_GROUP
def test_units_too_uneven_to_solve_warn_and_the_advice_works():
    data = STATIC.loc[:20].assign(x1=lambda frame: frame.x1 * 1e5, x2=lambda frame: frame.x2 / 1e4)
    with pytest.warns(PanelWarning, match="had not converged.*standardize=True"):
        data.grouped.fit(FORMULA, method="fused", penalty=1e9)
    assert data.grouped.fit(FORMULA, method="fused").penalty_path.converged.all()
    fit = data.grouped.fit(FORMULA, method="fused", penalty=1, standardize=True)
    assert fit.penalty_path.converged.all()


def test_a_solution_that_has_not_converged_warns(monkeypatch):
    monkeypatch.setattr(solver, "_MOST_STEPS", 1)
    monkeypatch.setattr(solver, "_MOST_ITERATIONS", 20)
    with pytest.warns(PanelWarning, match="had not converged.*standardize=True"):
        STATIC.grouped.fit(FORMULA, method="fused", penalty=1)
    with pytest.warns(PanelWarning, match="had not converged.*take logs"):
        STATIC.grouped.fit(FORMULA, method="fused", penalty=1, standardize=True)
