"""Stata's variable labels and xarray's long_name reach tables and plots."""

import pickle

import expects
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from linearmodels import PanelOLS

from groupedpanel import GroupedPanelOLS, simulate, table
from groupedpanel.report.labels import label_term, label_terms, read_categorical, variables_of_dummy

pyplot = pytest.importorskip("matplotlib.pyplot")


STATIC = "y ~ x1 + x2 + EntityEffects"
LABELS = {"y": "Sales", "x1": "Price", "x2": "Income", "time": "Year", "east": "Easting"}
SEARCH = {"n_init": 3, "inference": "bias-aware"}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def plain():
    data = simulate.wan(24, 12, delta=2)
    entity = data.index.codes[0].astype(float)
    return data.assign(east=entity // 4, north=entity % 4)


@pytest.fixture(params=["stata", "netcdf", "chunks"])
def panel(request, tmp_path):
    if request.param == "stata":
        read = pytest.importorskip("maketables").import_dta
        frame, path = plain().reset_index(), tmp_path / "panel.dta"
        frame.to_stata(path, write_index=False, variable_labels=LABELS)
        return read(path).grouped(entity="entity", time="time")
    grid = plain().to_xarray()
    for name, label in LABELS.items():
        grid[name].attrs["long_name"] = label
    if request.param == "chunks":
        pytest.importorskip("dask")
        return grid.chunk(entity=12).grouped

    grid.to_netcdf(tmp_path / "panel.nc")
    return xr.load_dataset(tmp_path / "panel.nc").grouped


def printed(fits, **options):
    frame = table(fits, **options).to_frame()
    return frame.xs("estimate", level=1).index.tolist(), frame.loc["Outcome"].iloc[0, 0]


def test_labels_reach_tables_and_plots_unless_renamed(panel):
    fit = panel.fit(STATIC, 2, **SEARCH)
    assert list(fit.coefficients) == ["x1", "x2"]
    for result in (fit, pickle.loads(pickle.dumps(fit.remove_data()))):
        assert printed(result) == (["Price", "Income"], "Sales")
    assert printed(fit, rename={"x1": "x1", "y": "Y"}, terms="x1") == (["x1"], "Y")
    labels = [ax.get_xlabel() for ax in fit.plot().child_axes]
    assert labels == ["Coefficient of Price", "Coefficient of Income"]
    ax = fit.plot("entities", rename={"x2": "Wealth", 0: "Large"})
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Coefficient of Price", "Coefficient of Wealth")
    assert ax.get_legend().get_texts()[0].get_text().startswith("Large (")
    ax = fit.plot("paths")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Year", "Mean of Sales")
    ax = fit.plot("map", coords=["east", "north"])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Easting", "north")


@expects.ONE_START
def test_the_axes_of_kmeans_show_means(panel):
    fit = panel.kmeans(["y", "x1"], 2, **SEARCH)
    ax = fit.plot("entities")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Mean of Sales", "Mean of Price")
    assert fit.plot(terms="y").get_xlabel() == "Mean of Sales"


@pytest.mark.parametrize(
    ("code", "parts"),
    [
        ("C(k)", ("k", "")),
        ("C(k, Treatment(-1))", ("k", "Treatment(-1)")),
        ("C(`a, b`, Sum)", ("a, b", "Sum")),
        ("C(np.clip(k, -2, 3), levels=[1, 2])", ("np.clip(k, -2, 3)", "levels=[1, 2]")),
        ("np.log(k)", None),
    ],
)
def test_a_categorical_factor_is_taken_apart(code, parts):
    assert read_categorical(code) == parts


@pytest.mark.parametrize(
    ("name", "variables"),
    [
        ("C(k, Sum)[S.2]:region[West]", ["k", "region"]),
        ("C(k)[T.(0, 1]]", ["k"]),
        ("C(k)[a:b]", ["k"]),
        ("C(k)[T.1]:price", []),
        ("poly(x, 2)[1]", []),
    ],
)
def test_the_variables_of_a_dummy(name, variables):
    assert variables_of_dummy(name) == variables


def test_labels_reach_the_other_methods_plots():
    data = plain()
    data.attrs["variable_labels"] = LABELS
    ticks = data.grouped.first_difference_test(STATIC).plot().get_yticklabels()
    assert [tick.get_text() for tick in ticks] == ["Price", "Income"]
    comparison = data.grouped.compare_forecasts("y", ["x1", "x2"], groups="true_group")
    assert comparison.plot().get_title("left") == "← Price is better"
    options = {"coords": ["east", "north"], "method": "im", "n_sim": 100, "n_init": 1}
    result = data.grouped.learned_clusters(STATIC, "x1", **options)
    assert result.plot("intervals").get_xlabel() == "Coefficient of Price"
    assert result.plot().get_xlabel() == "Easting"


def test_labels_of_a_model_without_a_formula_and_of_a_neighbour():
    data = plain()
    data.attrs["variable_labels"] = dict(LABELS)
    fits = [model(data.y, data[["x1"]]).fit() for model in (GroupedPanelOLS, PanelOLS)]
    data.attrs["variable_labels"]["x1"] = "Changed later"
    assert printed(fits[0]) == printed(fits[1]) == (["Price"], "Sales")
    assert printed([plain().grouped.fit("y ~ x1", 1), fits[0]]) == (["Price"], "Sales")


def test_remove_data_drops_the_labels_of_unused_columns():
    data = plain()
    data.attrs["variable_labels"] = LABELS
    saved = pickle.dumps(data.grouped.fit(STATIC, 1).remove_data())
    assert b"Price" in saved and b"Easting" not in saved


@pytest.mark.parametrize("labels", [None, "text", ["x1"], {"x1": " ", "x2": np.nan, "y": pd.NA}])
def test_what_is_no_label_is_passed_over(labels):
    data = plain()
    data.attrs["variable_labels"] = labels
    assert printed(data.grouped.fit(STATIC, 1)) == (["x1", "x2"], "y")


@pytest.mark.parametrize(
    ("term", "text"),
    [
        ("lag(p, k=2)", "lag(Price, k=2)"),
        ("I(p == k)", "I(Price == Kind)"),
        ("np.log(log)", "np.log(Timber)"),
        ("I(k == 'p')", "I(Kind == 'p')"),
        ("np.log(`net p`)", "np.log(Net)"),
        ("gross p", "gross p"),
        ("p (gross)", "p (gross)"),
        ("k[T.p]", "Kind = p"),
        ("C(k)[a:b]:p", "Kind = a:b × Price"),
        ("C(k, Sum)[S.1]", "C(Kind, Sum)[S.1]"),
        ("poly(p, 2)[1]", "poly(Price, 2)[1]"),
        ("q:p", "q × Price"),
    ],
)
def test_a_label_never_hides_what_was_done_to_the_variable(term, text):
    assert label_term(term, {"p": "Price", "k": "Kind", "log": "Timber", "net p": "Net"}) == text


def test_variables_with_one_label_are_told_apart():
    texts = label_terms(["a", "b"], {"a": "Rain", "b": "Rain"}, {})
    assert texts == {"a": "Rain (a)", "b": "Rain (b)"}


def test_long_labels_stay_clear_of_the_panels_and_within_the_figure():
    data = plain()
    long = "Share of research in value added, in constant dollars, as a moving average of "
    data.attrs["variable_labels"] = {"x1": long + "3", "x2": long + "5"}
    fit = data.grouped.fit(STATIC + " + x1:x2 + lag(x1) + lag(x2)", groups="true_group")
    ax = fit.plot()
    ax.figure.canvas.draw()
    titles = [panel.xaxis.label.get_window_extent() for panel in ax.child_axes]
    boxes = [*titles, *(panel.get_window_extent() for panel in ax.child_axes)]
    assert [title.count_overlaps(boxes) for title in titles] == [1] * 5
    assert all(ax.figure.bbox.count_contains(title.corners()) == 4 for title in titles)
