import numpy as np
import pandas as pd
import pytest
from data.panels import clean

from groupedpanel import Panel, PanelError
from groupedpanel.data.effects import demean


def residuals(values, codes, weights):
    dummies = np.hstack([np.eye(code.max() + 1)[code] for code in codes])
    root = np.sqrt(weights)[:, None]
    return values - dummies @ np.linalg.lstsq(root * dummies, root * values, rcond=None)[0]


SHAPES = {
    "balanced": clean(),
    "unbalanced": clean().sample(frac=0.7, random_state=0),
    "long": clean(3, range(30)).sample(frac=0.7, random_state=0),
    "disconnected": clean().query("(firm < 6) == (year < 2004)"),
    "chain": clean(40, range(42)).query("0 <= year - firm <= 1"),
    "one period": clean(periods=[1]),
}


@pytest.mark.parametrize("data", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize(("entity", "time"), [(True, False), (False, True), (True, True)])
@pytest.mark.parametrize("weighted", [False, True])
def test_demeaning_equals_a_regression_on_dummies(data, entity, time, weighted):
    columns = Panel.read(data).columns(None)
    rows, values = columns.rows, columns.values
    weights = np.random.default_rng(0).uniform(0.1, 5, len(values)) if weighted else None
    codes = [rows.entity] * entity + [rows.time] * time
    expected = residuals(values, codes, weights if weighted else np.ones(len(values)))
    actual = demean(values, rows, entity=entity, time=time, weights=weights)
    np.testing.assert_allclose(actual, expected, atol=1e-11)


@pytest.mark.parametrize(
    ("effects", "axes"), [("entity", ["firm"]), ("time", ["year"]), ("twoway", ["firm", "year"])]
)
def test_within_keeps_the_frame_and_passes_over_missing_values(effects, axes):
    data = clean().reset_index().sample(frac=0.8, random_state=0)
    data.loc[data.index[:5], "x"] = np.nan
    data.attrs["source"] = "a survey"
    result = Panel.read(data, entity="firm", time="year").within(effects=effects)
    assert result.attrs == data.attrs
    pd.testing.assert_frame_equal(result[["firm", "year", "kind"]], data[["firm", "year", "kind"]])
    for name in "xy":
        seen = data.dropna(subset=name)
        codes = [pd.factorize(seen[axis])[0] for axis in axes]
        expected = residuals(seen[[name]].to_numpy(), codes, np.ones(len(seen)))
        np.testing.assert_allclose(result[[name]].dropna(), expected, atol=1e-12)


def test_within_of_named_columns():
    panel = Panel.read(clean())
    assert panel.within("x").columns.tolist() == ["x"]
    for arguments, message in [
        (["kind"], "must be numeric"),
        (["year"], "is an axis"),
        (["xx"], "Did you mean"),
        (["x", "both"], "unknown"),
    ]:
        with pytest.raises(PanelError, match=message):
            panel.within(*arguments)
