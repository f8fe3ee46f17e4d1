"""Which kinds of inference a fit can give, and the ordinary tests."""

import expects
import numpy as np
import pytest
from scipy import stats

from groupedpanel import GroupedPanelOLS, GroupedResults, Panel, PanelError, simulate
from groupedpanel.groups import CovarianceOptions, fit_labels, read_sample
from groupedpanel.groups.methods import PCR

FORMULA = "y ~ x1 + x2 + EntityEffects"
DATA = simulate.wan(30, 12, delta=1.0)


@expects.ONE_START
def test_every_entry_point_records_its_inference():
    assert DATA.grouped.fit(FORMULA, 2, n_init=3).inference == "conditional"
    options = {"n_groups": 2, "n_init": 3}
    fits = [
        DATA.grouped.fit(FORMULA, inference="bias-aware", **options),
        DATA.grouped.kmeans("y", inference="bias-aware", **options),
        GroupedPanelOLS.from_formula(FORMULA, DATA, **options).fit(inference="bias-aware"),
    ]
    assert [fit.inference for fit in fits] == ["bias-aware"] * 3


@expects.ONE_START
@expects.WIDE_INTERVALS
def test_a_test_can_switch_to_conditional_inference():
    default = DATA.grouped.fit(FORMULA, 2, n_init=3)
    other = DATA.grouped.fit(FORMULA, 2, n_init=3, inference="bias-aware")
    assert other.tidy(inference="conditional").equals(default.tidy())
    assert other.test_homogeneity(inference="conditional").equals(default.test_homogeneity())
    np.testing.assert_allclose(default.tidy().statistic, default.tstats)


@expects.ONE_START
def test_invalid_pairings_name_the_valid_ones():
    with pytest.raises(PanelError, match=r"groups=.*'conditional' or 'bias-aware' or 'split'"):
        DATA.grouped.fit(FORMULA, 2, inference="known")
    with pytest.raises(PanelError, match="'naive' is unknown"):
        DATA.grouped.fit(FORMULA, 2, inference="naive")
    fit = DATA.grouped.fit(FORMULA, 2, n_init=3)
    with pytest.raises(PanelError, match=r"fit again. It can give 'conditional' or 'bias-aware'"):
        fit.tidy(inference="split")


def test_known_groups_get_the_f_test_of_panel_ols():
    sample = read_sample(Panel.read(DATA), FORMULA, {}, None, PCR)
    fit = GroupedResults(fit_labels(sample, PCR, np.arange(30) % 2, CovarianceOptions("robust")))
    assert fit.inference == "known"
    expected = fit.to_linearmodels().f_statistic_robust
    found = fit.test(np.eye(4)).iloc[0]
    assert found.statistic / 4 == pytest.approx(expected.stat)
    assert fit.test("x1[0] = 1.1").pvalue[0] == pytest.approx(
        2 * stats.t.sf(abs(fit.params["x1[0]"] - 1.1) / fit.std_errors["x1[0]"], fit.df_resid)
    )
    with pytest.raises(PanelError, match="It can give 'known' or 'bias-aware'"):
        fit.test_homogeneity(inference="conditional")
