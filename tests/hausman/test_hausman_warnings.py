"""The default bootstrap, and the verdicts where "not rejected" would mislead."""

import numpy as np
import pytest
from linearmodels.datasets import munnell, wage_panel

from groupedpanel import PanelWarning
from groupedpanel.hausman.warnings import draws_warning
from groupedpanel.simulate.hausman import unobserved_effects

ONE_WAY = "y ~ x1 + x2 + EntityEffects"


def test_the_default_is_wild_for_linear_models_only():
    panel = unobserved_effects(50, 10, effects="interactive")
    result = panel.grouped.hausman(ONE_WAY, n_boot=19)
    assert result.bootstrap == "wild"
    assert result.draws.equals(panel.grouped.hausman(ONE_WAY, n_boot=19, bootstrap="wild").draws)
    binary = unobserved_effects(50, 10, effects="interactive", family="logit")
    result = binary.grouped.hausman("y ~ x1 + EntityEffects", family="logit", n_boot=19)
    assert result.bootstrap == "parametric"


@pytest.mark.filterwarnings("ignore:.*far below")
def test_the_default_holds_its_size_with_real_regressors_and_persistent_errors():
    states = munnell.load().set_index(["STATE", "YR"])
    panel = np.log(states[["PC", "EMP"]]).set_axis(["x1", "x2"], axis=1)
    rng, pvalues = np.random.default_rng(0), []
    for seed in range(100):
        errors = rng.normal(size=(48, 17))
        for period in range(1, 17):
            errors[:, period] = 0.8 * errors[:, period - 1] + 0.6 * errors[:, period]
        errors *= 0.03 * rng.lognormal(0, 0.5, (48, 1))
        data = panel.assign(y=0.3 * panel.x1 + 0.7 * panel.x2 + errors.ravel())
        pvalues.append(data.grouped.hausman(ONE_WAY, n_boot=39, seed=seed, n_jobs=1).pvalue)
    # A rate of 0.05 has a standard deviation of 0.022 here.
    assert np.mean(np.array(pvalues) <= 0.05) < 0.12


def test_a_statistic_far_below_the_draws_gives_no_verdict():
    men = wage_panel.load().set_index(["nr", "year"])
    formula = "hours ~ married + expersq + union + EntityEffects + TimeEffects"
    with pytest.warns(PanelWarning) as caught:
        result = men.grouped.hausman(formula, family="poisson", n_boot=19)
    assert any("far below all 19 draws" in str(warning.message) for warning in caught)
    assert not result.tidy().informative[0]
    assert "Verdict: none" in str(result)


@pytest.mark.parametrize("noncentrality", [1e-9, 5, 200])
def test_a_statistic_from_the_null_distribution_is_seldom_far_below(noncentrality):
    samples = np.random.default_rng(0).noncentral_chisquare(2, noncentrality, (2000, 400))
    assert np.mean([draws_warning(row[0], row[1:]) is not None for row in samples]) < 0.003


def test_a_two_way_nonlinear_test_that_does_not_reject_is_inconclusive():
    panel = unobserved_effects(50, 10, effects="additive", family="probit")
    formula = "y ~ x1 + EntityEffects + TimeEffects"
    result = panel.grouped.hausman(formula, family="probit", n_boot=39)
    assert result.pvalue > 0.05
    words = " ".join(str(result).split())
    assert "Verdict: inconclusive" in words
    assert "next to no power" in words


def test_five_entities_are_too_few_for_signs():
    with pytest.warns(PanelWarning) as caught:
        unobserved_effects(5, 20, effects="interactive").grouped.hausman(ONE_WAY, n_boot=39)
    assert any("too few different draws" in str(warning.message) for warning in caught)
