"""Beside effects, categories are coded against their base level, in every method."""

import expects
import numpy as np
import pandas as pd
import pytest
from linearmodels import PanelOLS

from groupedpanel import GroupedPanelOLS, PanelWarning

QUICK = {"n_init": 10, "n_jobs": 1}
TWO_WAY = " + EntityEffects + TimeEffects"


def events():
    """Treatment adds 1 in the first 30 firms and 3 in the others, with no trend before it."""
    generator = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(60), range(2000, 2008)], names=["firm", "year"])
    firm, year = (index.get_level_values(level).to_numpy() for level in (0, 1))
    data = pd.DataFrame({"since": (year - 2002 - firm % 4).clip(-2, 1)}, index)
    data["answer"] = np.where(data.since >= 0, "yes", "no")
    data["treated"], data["period"] = firm % 2, year
    data["x"], noise = generator.normal(size=(2, len(data)))
    data["y"] = np.where(firm < 30, 1, 3) * (data.since >= 0) + 0.05 * noise + 5
    data[["lon", "lat"]] = generator.uniform(size=(60, 2))[firm]
    return data


DATA = events()


@pytest.mark.parametrize("effects", [" + EntityEffects", TWO_WAY])
@pytest.mark.parametrize("constant", ["", "1 + "])
def test_an_event_study_is_relative_to_the_named_period(constant, effects):
    formula = f"y ~ {constant}C(since, Treatment(-1)){effects}"
    for fit in (
        DATA.grouped.fit(formula, 2, **QUICK),
        GroupedPanelOLS.from_formula(formula, DATA, n_groups=2, **QUICK).fit(),
    ):
        table = fit.coefficients.filter(like="since")
        assert [name.split("[")[1] for name in table] == ["T.-2]", "T.0]", "T.1]"]
        np.testing.assert_allclose(np.sort(table, axis=0), [[0, 1, 1], [0, 3, 3]], atol=0.05)
        np.testing.assert_allclose(fit.predict(data=DATA.iloc[3:5]), fit.fitted_values.iloc[3:5])


@pytest.mark.parametrize("method", ["pcr", "tsk", "gmm"])
def test_yes_is_relative_to_no(method):
    fit = DATA.grouped.fit("y ~ answer + EntityEffects", 2, method, **QUICK)
    assert list(fit.coefficients) == ["answer[T.yes]"]
    np.testing.assert_allclose(np.sort(fit.params), [1, 3], atol=0.05)


@pytest.mark.parametrize("treated", ["treated", "C(treated)"])
def test_an_interaction_loses_its_base_where_the_effects_absorb_its_sum(treated):
    formula = f"y ~ C(year, Treatment(2003)):{treated}{TWO_WAY}"
    fit = DATA.grouped.fit(formula, 1, cov_type="unadjusted")
    dummies = pd.get_dummies(DATA.period).drop(columns=2003).mul(DATA.treated, axis=0)
    expected = PanelOLS(DATA.y, dummies, entity_effects=True, time_effects=True).fit()
    np.testing.assert_allclose(fit.params, expected.params, atol=1e-10)
    np.testing.assert_allclose(fit.std_errors, expected.std_errors)


@expects.ONE_START
def test_slopes_by_category_keep_every_level():
    fit = DATA.grouped.fit("y ~ answer:x + EntityEffects", 2, **QUICK)
    assert list(fit.coefficients) == ["answer[no]:x", "answer[yes]:x"]


def test_one_group_is_panel_ols_and_says_that_a_named_base_is_unused():
    formula = "y ~ C(since, Treatment(-1)) + EntityEffects"
    expected = PanelOLS.from_formula(formula, DATA).fit().params
    with pytest.warns(PanelWarning, match=r"Add '1 \+'"):
        accessor = DATA.grouped.fit(formula, 1)
    with pytest.warns(PanelWarning, match=r"Add '1 \+'"):
        drop_in = GroupedPanelOLS.from_formula(formula, DATA).fit()
    for fit in (accessor, drop_in):
        pd.testing.assert_series_equal(fit.params, expected, check_names=False)


def test_a_full_set_of_ones_own_dummies_is_reported():
    exog = pd.get_dummies(DATA.answer)
    with pytest.warns(PanelWarning, match="'no', 'yes' add up to a constant"):
        GroupedPanelOLS(DATA.y, exog, entity_effects=True, n_groups=2, **QUICK).fit()


@expects.ONE_START
def test_a_category_with_one_level_is_reported():
    with pytest.warns(PanelWarning, match="'answer' gets no coefficient"):
        DATA.query("since >= 0").grouped.fit("y ~ x + answer + EntityEffects", 2, **QUICK)


@pytest.mark.filterwarnings("ignore::groupedpanel.PanelWarning")
def test_the_other_methods_honour_a_named_base():
    terms, name = "y ~ x + C(answer, Treatment('yes'))", "C(answer, Treatment('yes'))[T.no]"
    by_hand = DATA.assign(no=DATA.answer == "no").grouped
    calls = [
        lambda data, formula, term: data.two_way_gfe(formula).params[term],
        lambda data, formula, term: (
            data.first_difference_test(formula + " + EntityEffects").statistic
        ),
        lambda data, formula, term: (
            data.learned_clusters(
                formula + " + EntityEffects", term, method="cce", n_clusters=4, n_sim=100, n_init=2
            )
            .tidy()
            .estimate.iloc[0]
        ),
    ]
    for call in calls:
        assert call(DATA.grouped, terms, name) == pytest.approx(call(by_hand, "y ~ x + no", "no"))
