"""Panels whose second axis is not time."""

import pandas as pd
import pytest

from groupedpanel import PanelError, PanelWarning, simulate

FORMULA = "y ~ x1 + EntityEffects + TimeEffects"
NUMBERED = simulate.unobserved_effects(26, 26, effects="additive").query("entity != time")
NAMED = NUMBERED.rename(lambda number: f"Land {chr(ord('A') + number)}")


def test_importers_may_be_names():
    expected = NUMBERED.grouped.hausman(FORMULA, n_boot=19).tidy()
    shuffled = NAMED.rename_axis(["exporter", "importer"]).sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(shuffled.grouped.hausman(FORMULA, n_boot=19).tidy(), expected)
    with pytest.warns(PanelWarning, match="Dropped 26 rows"):  # the diagonal
        gridded = shuffled.to_xarray().grouped(time="importer").hausman(FORMULA, n_boot=19)
    pd.testing.assert_frame_equal(gridded.tidy(), expected)


def test_ambiguous_dates_are_not_taken_for_names():
    dated = NUMBERED.query("time < 5").rename(lambda day: f"0{day + 1}/02/2001", level="time")
    with pytest.raises(PanelError, match="day"):
        dated.grouped.hausman(FORMULA)


def test_what_needs_an_order_refuses_names():
    with pytest.raises(PanelError, match="these labels are not times"):
        NAMED.grouped.two_way_gfe("y ~ lag(x1)")
    with pytest.raises(PanelError, match="order of time"):
        NAMED.grouped.first_difference_test("y ~ x1 + EntityEffects")
