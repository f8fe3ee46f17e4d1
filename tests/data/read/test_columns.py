"""Frames as Stata, Parquet and polars hand them over."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from data.panels import assert_same, clean, read

from groupedpanel import Panel, PanelError, PanelWarning

FORMULA = "y ~ lag(x) + kind + C(kind):z + I(kind == 'a'):x + EntityEffects"
AXES = {"entity": "firm", "time": "year"}
TABLE = clean().reset_index().assign(firm=lambda d: "f" + d.firm.astype(str))


def through_stata(frame, labels=None, **options):
    file = io.BytesIO()
    frame.to_stata(file, write_index=False, value_labels=labels)
    return pd.read_stata(io.BytesIO(file.getvalue()), **options)


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize("dates", [False, True])
def test_arrow_dictionaries_dates_and_decimals(indexed, dates):
    exact = TABLE.assign(z=TABLE.z.round(3))
    stored = exact.astype({"firm": "category", "kind": "category"})
    stored["z"] = [Decimal(str(value)) for value in exact.z]
    years = pd.to_datetime(exact.year.astype(str))
    stored["year"] = years.dt.date if dates else exact.year.astype(str).astype("category")
    arrow = pd.read_parquet(io.BytesIO(stored.to_parquet()), dtype_backend="pyarrow")
    if indexed:
        try:
            arrow = arrow.set_index(["firm", "year"])
        except AttributeError:
            pytest.skip("this pandas cannot make a MultiIndex of Arrow dictionaries")
    assert_same(read(arrow, FORMULA, **AXES), read(exact, FORMULA, **AXES))
    panel, expected = Panel.read(arrow, **AXES), Panel.read(exact, **AXES)
    np.testing.assert_allclose(panel.within()[["x", "z"]], expected.within()[["x", "z"]])
    assert panel.describe()["entities"] == 12


def test_polars():
    polars = pytest.importorskip("polars")
    kinds = {"firm": polars.Categorical, "kind": polars.Enum(list("abc")), "year": polars.UInt16}
    table = polars.from_pandas(TABLE).cast(kinds)
    for data in (table, table.to_pandas(), table.to_pandas(use_pyarrow_extension_array=True)):
        assert_same(read(data, FORMULA, **AXES), read(TABLE, FORMULA, **AXES))


def test_statas_missing_values_are_missing():
    holed = TABLE.assign(x=TABLE.x.mask(TABLE.index == 8))
    stata = through_stata(holed, convert_missing=True)
    assert stata.x.dtype == object
    designs = []
    for data in (stata, holed):
        with pytest.warns(PanelWarning, match=r"\(x: 1\)"):
            designs.append(read(data, "y ~ x + I(x > 0)", **AXES))
    assert_same(*designs)
    panel = Panel.read(stata, **AXES)
    assert panel.describe()["missing[x]"] == 1
    np.testing.assert_array_equal(panel.within().x, Panel.read(holed, **AXES).within().x)


def test_a_number_with_a_few_value_labels_does_not_become_dummies():
    hours = TABLE.assign(hours=np.arange(72, dtype=np.int32) % 20)
    stata = through_stata(hours, {"hours": {0: "none", 19: "refused"}})
    as_text = stata.assign(hours=stata.hours.cat.rename_categories(str))
    for data in (stata, as_text):
        for formula in ("y ~ hours", "hours ~ x", "y ~ np.log(hours)", "y ~ lag(hours)"):
            with pytest.raises(PanelError, match=r"'none', 'refused'.*convert_categoricals=False"):
                read(data, formula, **AXES)
    assert len(read(stata, "y ~ C(hours)", **AXES).names) == 20
    with pytest.raises(PanelError, match="convert_categoricals"):
        Panel.read(stata, **AXES).columns(None)
    with pytest.warns(PanelWarning, match="not demeaned: 'hours'"):
        Panel.read(stata, **AXES).within()
    with pytest.warns(PanelWarning, match="Categorical of 20 numbers"):
        read(through_stata(hours, {"hours": {-9: "refused"}}), "y ~ hours", **AXES)


def test_a_fully_labelled_variable_is_categories_in_the_order_of_its_codes():
    coded = TABLE.assign(level=np.arange(72, dtype=np.int32) % 3)
    stata = through_stata(coded, {"level": {0: "low", 1: "mid", 2: "high"}})
    assert read(stata, "y ~ 1 + level", **AXES).names[1:] == ("level[T.mid]", "level[T.high]")


def test_blank_text_is_reported():
    with pytest.warns(PanelWarning, match="blank text"):
        read(TABLE.assign(kind=TABLE.kind.replace("a", "")), "y ~ kind", **AXES)


def test_lists_are_refused_where_they_are_used():
    nested = TABLE.assign(tags=[[n] for n in range(72)])
    for formula in ("y ~ tags", "y ~ C(tags)"):
        with pytest.raises(PanelError, match="holds lists"):
            read(nested, formula, **AXES)
    assert Panel.read(nested, **AXES).columns(None).names == ("y", "x", "z")


def test_empty_rows_under_an_index_are_dropped():
    padded = TABLE.reindex([*range(30), 100, *range(30, 72), 101])
    assert_same(read(padded.set_index(["firm", "year"])), read(TABLE, **AXES))
    weights = pd.Series(np.arange(1.0, 75), padded.index)
    expected = weights.iloc[:30].tolist() + weights.iloc[31:73].tolist()
    design = read(padded, "y ~ x", weights=weights, **AXES)
    np.testing.assert_allclose(design.weights, expected / np.mean(expected))
