import numpy as np
import pandas as pd
import pytest
from linearmodels.panel import FirstDifferenceOLS, PanelOLS
from scipy import stats

from groupedpanel import PanelError, PanelWarning
from groupedpanel.simulate.hausman import unobserved_effects

FORMULA = "y ~ x1 + x2 + EntityEffects"


def test_slopes_are_linearmodels():
    panel = unobserved_effects(40, 6, effects="interactive")
    expected = [
        PanelOLS.from_formula(FORMULA, panel).fit().params,
        FirstDifferenceOLS.from_formula("y ~ x1 + x2", panel).fit().params,
    ]
    result = panel.grouped.first_difference_test(FORMULA)
    np.testing.assert_allclose(result.coefficients.estimate, np.concatenate(expected))


@pytest.mark.parametrize("time_effects", [False, True])
def test_published_statistic_with_gaps_equals_one_from_dummies(time_effects):
    full = unobserved_effects(40, 6, effects="interactive")
    full.iloc[::7] = np.nan
    slopes, influences = [], []
    for frame, effects in (full, ["entity"]), (full.groupby("entity").diff(), []):
        frame = frame.dropna().reset_index()
        dummies = [pd.get_dummies(frame[name]) for name in effects + ["time"] * time_effects]
        design = np.hstack([frame[["x1", "x2"]], *dummies]).astype(float)
        solver = np.linalg.pinv(design, 1e-10)
        residuals = (frame.y - design @ solver @ frame.y).to_numpy()
        slopes.append(solver[:2] @ frame.y)
        influences.append(pd.DataFrame((solver[:2] * residuals).T).groupby(frame.entity).sum())
    gap, spread = slopes[0] - slopes[1], (influences[0] - influences[1]).to_numpy()
    expected = gap @ np.linalg.solve(spread.T @ spread, gap)

    result = full.dropna().grouped.first_difference_test(FORMULA + " + TimeEffects" * time_effects)
    assert result.tidy().naive_pvalue[0] == pytest.approx(stats.chi2.sf(expected, 2))


def test_statistic_equals_a_jackknife_by_refitting():
    panel = unobserved_effects(15, 5, effects="interactive")

    def gap(data):
        within, changes = (
            data - data.groupby("entity").transform("mean"),
            data.groupby("entity").diff(),
        )
        fits = [
            np.linalg.lstsq(d[["x1", "x2"]], d.y, rcond=None)[0] for d in (within, changes.dropna())
        ]
        return fits[0] - fits[1]

    spread = np.array([gap(panel.drop(entity)) for entity in range(15)]) - gap(panel)
    expected = gap(panel) @ np.linalg.solve(spread.T @ spread * 14 / 15, gap(panel))
    result = panel.grouped.first_difference_test(FORMULA)
    assert result.statistic == pytest.approx(expected)
    assert result.pvalue == pytest.approx(stats.f.sf(expected * 13 / 28, 2, 13))


@pytest.mark.parametrize("others", [1e-4, 0])
def test_one_dominant_entity_proves_nothing(others):
    panel = unobserved_effects(50, 10)
    panel["x1"] *= np.where(panel.index.get_level_values("entity") == 0, 1, others)
    result = panel.grouped.first_difference_test(FORMULA)
    assert result.naive_pvalue < 1e-6
    assert result.pvalue > 0.05


def test_a_persistent_omitted_variable_is_detected():
    panel = unobserved_effects(200, 10)
    drift = pd.Series(np.random.default_rng(1).normal(size=2000), panel.index)
    drift = drift.groupby("entity").cumsum()
    result = panel.assign(x1=panel.x1 + drift, y=panel.y + 2 * drift).grouped.first_difference_test(
        FORMULA
    )
    assert result.pvalue < 1e-6
    assert "Verdict: rejected" in str(result)


def test_two_periods_say_nothing():
    with pytest.warns(PanelWarning, match="coincide"):
        result = unobserved_effects(30, 2).grouped.first_difference_test(FORMULA)
    assert (result.statistic, result.pvalue) == (0, 1)


def test_refusals():
    with pytest.raises(PanelError, match="EntityEffects"):
        unobserved_effects(30, 4).grouped.first_difference_test("y ~ x1 + TimeEffects")
    with pytest.raises(PanelError, match="more entities"):
        unobserved_effects(2, 10).grouped.first_difference_test(FORMULA)
    panel = unobserved_effects(30, 8).query("(entity + time) % 2 == 0")
    with pytest.raises(PanelError, match="too few to difference"):
        panel.grouped.first_difference_test(FORMULA)


def test_rows_lost_to_gaps_are_warned_of():
    panel = unobserved_effects(40, 12)
    with pytest.warns(PanelWarning, match="Dropped 120 of 320 rows.*falls in a gap"):
        panel.drop([2, 5, 8], level="time").grouped.first_difference_test(FORMULA)
