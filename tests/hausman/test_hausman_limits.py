"""Extreme input, Ctrl-C, and what the four methods' results share."""

import _thread
import threading
import warnings

import numpy as np
import pytest

from groupedpanel import PanelError, PanelWarning
from groupedpanel.hausman.sample import MOST_TERMS
from groupedpanel.runtime import interruptible
from groupedpanel.simulate.hausman import unobserved_effects

FORMULA = "y ~ x1 + x2 + EntityEffects"
TESTS = ["hausman", "first_difference_test", "factor_test"]


@pytest.fixture
def panel():
    return unobserved_effects(50, 10, effects="interactive")


@pytest.mark.parametrize("method", [*TESTS, "two_way_gfe"])
@pytest.mark.parametrize("column", ["y", "x1"])
def test_values_whose_squares_overflow_or_vanish_are_refused(panel, method, column):
    for unit in 1e200, 1e-200:
        with pytest.raises(PanelError, match=f"'{column}' reaches"):
            getattr(panel.assign(**{column: panel[column] * unit}).grouped, method)(FORMULA)


@pytest.mark.parametrize("method", [*TESTS, "two_way_gfe"])
def test_too_many_levels_are_refused(panel, method):
    panel["level"] = np.arange(len(panel)) % (MOST_TERMS + 2)
    with pytest.raises(PanelError, match=f"limit is {MOST_TERMS}"):
        getattr(panel.grouped, method)(FORMULA + " + C(level)")


@pytest.mark.parametrize("clustering", ["ward", "random"])
def test_the_largest_gamma_gives_one_group(panel, clustering):
    fit = panel.grouped.two_way_gfe(FORMULA, gamma=1.7e308, clustering=clustering)
    assert (fit.n_entity_groups, fit.n_time_groups) == (1, 1)


def test_odd_panels_get_a_pvalue_or_a_panel_error():
    rng, n_answers = np.random.default_rng(0), 0
    for seed in range(60):
        family = str(rng.choice(["gaussian", "logit", "poisson"]))
        data = unobserved_effects(*rng.integers(2, 12, 2).tolist(), family=family, seed=seed)
        data["x2"] = rng.choice([0, 1, rng.choice([2, 1e-30, 1e30])], len(data))
        data = data[rng.random(len(data)) < rng.choice([0.6, 1])]
        formula = FORMULA + str(rng.choice(["", " + TimeEffects"]))
        options = {"family": family}
        for method, given in zip(TESTS, [options | {"n_boot": 9}, options, {}], strict=True):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", PanelWarning)
                try:
                    result = getattr(data.grouped, method)(formula, **given)
                except PanelError:
                    continue
            assert 0 <= result.pvalue <= 1
            assert "Verdict" in str(result)
            n_answers += 1
    assert n_answers > 40


def test_ctrl_c_ends_the_wait_for_a_long_call():
    release, ended = threading.Event(), threading.Event()

    def long_call():
        _thread.interrupt_main()
        release.wait(10)
        ended.set()

    with pytest.raises(KeyboardInterrupt):
        interruptible(long_call)()
    assert not ended.is_set()
    release.set()
    assert interruptible(divmod)(7, 2) == (3, 1)
    with pytest.raises(ZeroDivisionError):
        interruptible(divmod)(7, 0)


@pytest.mark.parametrize("method", TESTS)
def test_tests_take_level_for_alpha_and_name_their_hypothesis(panel, method):
    run = getattr(panel.grouped, method)
    result = run(FORMULA, level=0.9)
    assert (result.alpha, result.level) == (0.1, 0.9)
    assert str(result) == str(run(FORMULA, alpha=0.1))
    assert result.tidy().hypothesis[0] == "entity effects are enough"
    with pytest.raises(PanelError, match="disagree"):
        run(FORMULA, alpha=0.1, level=0.99)


def test_intervals_take_alpha_for_level(panel):
    fit = panel.grouped.two_way_gfe(FORMULA)
    assert fit.conf_int(alpha=0.2).equals(fit.conf_int(0.8))
    assert fit.tidy(alpha=0.2).equals(fit.tidy(level=0.8))
    assert not fit.tidy(alpha=0.2).equals(fit.tidy())
