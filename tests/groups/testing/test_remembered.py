"""A result works out each truncation set once."""

import expects
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import groupedpanel
from groupedpanel.groups.testing.line import Line

DATA = groupedpanel.simulate.wan(45, 20, delta=0.7)


def fit():
    return DATA.grouped.fit("y ~ x1 + x2 + EntityEffects", 3, n_init=10)


@pytest.fixture
def explored(monkeypatch):
    """The length of each stretch of a line that is explored."""
    lengths, explore = [], Line.explore

    def counting(line, low, high):
        lengths.append(high - low)
        return explore(line, low, high)

    monkeypatch.setattr(Line, "explore", counting)
    return lengths


@expects.WIDE_INTERVALS
def test_tables_and_plots_explore_nothing_again(explored):
    result = fit()
    table = result.tidy()
    result.test_homogeneity()
    result.truncation_set("x1[0] = 0")
    assert explored
    explored.clear()
    str(result)
    str(groupedpanel.table([result]))
    result.plot()
    plt.close("all")
    result.truncation_set("x1[0] = 0")
    assert result.test("x1[0] = 0").pvalue[0] == table.pvalue[0]
    pd.testing.assert_frame_equal(result.tidy(), table)
    assert not explored


@expects.WIDE_INTERVALS
def test_another_level_goes_on_from_what_is_known(explored):
    fresh = fit().tidy(level=0.9)
    from_nothing = sum(explored)
    result = fit()
    result.tidy()
    explored.clear()
    again = result.tidy(level=0.9)
    assert sum(explored) < from_nothing / 2
    columns = ["pvalue", "conf_low", "conf_high"]
    np.testing.assert_allclose(again[columns], fresh[columns], rtol=1e-3)


@expects.WIDE_INTERVALS
def test_other_options_are_not_served_from_memory():
    result = fit()
    result.tidy()
    pd.testing.assert_frame_equal(result.tidy(conditioning="path"), fit().tidy(conditioning="path"))
    for _ in range(2):  # The warning comes again with the remembered result.
        with pytest.warns(groupedpanel.PanelWarning, match="budget ran out"):
            assert not result.tidy(budget=1e-9).exact.all()
