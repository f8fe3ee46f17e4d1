"""Users' names are drawn as they were written, in every plot."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from groupedpanel import PanelError, PanelWarning
from groupedpanel.plotting.maps import draw_map

pyplot = pytest.importorskip("matplotlib.pyplot")
RendererAgg = pytest.importorskip("matplotlib.backends.backend_agg").RendererAgg


# Read as mathematics, the first would be mangled and the others would fail to draw.
X, EAST, NORTH, TIME = "_US$ per NZ$", "$east_$", "$\\north$", "$t^$"


@pytest.fixture
def drawn(monkeypatch):
    """Draws an Axes, and returns all the text that reached the canvas."""
    texts = []

    def record(self, gc, x, y, text, prop, angle, ismath=False, mtext=None):
        assert not ismath, text
        texts.append(text)

    def draw(ax):
        texts.clear()
        ax.figure.canvas.draw()
        pyplot.close(ax.figure)
        return "\n".join(texts)

    monkeypatch.setattr(RendererAgg, "draw_text", record)
    return draw


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(30), range(12)], names=["entity", TIME])
    frame = pd.DataFrame(rng.normal(size=(360, 2)), index, ["y", X])
    frame["y"] += frame[X] * np.repeat([1, 3], 180)
    frame[[EAST, NORTH]] = np.repeat(rng.uniform(size=(30, 2)), 12, axis=0)
    return frame


def test_plots_of_groups(frame, drawn):
    fit = frame.grouped.fit(f"y ~ `{X}`", n_groups=2)
    for kind in ("coefficients", "entities", "test"):
        assert X in drawn(fit.plot(kind=kind))
    assert TIME in drawn(fit.plot(kind="paths"))
    text = drawn(fit.plot(kind="map", coords=[EAST, NORTH]))
    assert EAST in text and NORTH in text


def test_plots_of_learned_clusters(frame, drawn):
    result = frame.grouped.learned_clusters(
        f"y ~ `{X}`", X, coords=[EAST, NORTH], method="im", n_sim=100, n_init=1
    )
    assert X in drawn(result.plot(kind="intervals"))
    assert NORTH in drawn(result.plot())
    with pyplot.rc_context({"text.parse_math": False}):
        assert X in drawn(result.plot(kind="intervals"))


@pytest.mark.filterwarnings("ignore:The entity effects are")
def test_plots_of_the_tests_of_fixed_effects(frame, drawn):
    formula = f"y ~ `{X}` + EntityEffects"
    assert X in drawn(frame.grouped.first_difference_test(formula).plot())
    named = frame.rename(index=lambda period: f"{TIME}{period:02}", level=TIME)
    assert f"{TIME}00" in drawn(named.grouped.factor_test(formula).plot())


def test_a_grid_of_names_and_a_legend_of_names(drawn):
    labels = xr.DataArray([[0, 1], [1, 1]], {"row": [EAST, NORTH], TIME: [1, 2]})
    text = drawn(draw_map(labels, keys=[X, "_b"])).splitlines()
    assert {EAST, NORTH, TIME} <= set(text)
    assert text.count(X) == text.count("_b") == 2  # on the area, and in the legend


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coords": np.eye(3, 2), "ax": [None]}, "one matplotlib Axes"),
        ({"coords": pd.DataFrame({"a": list("abc"), "b": 1})}, "numbers"),
        ({"coords": np.full((3, 2), np.nan)}, "missing for every"),
        ({"coords": [[1, 2], [2, 3], [-1.7e308, 1]]}, "no data"),
        ({"coords": [[1, 2], [2, 3], [np.inf, 1]]}, "no data"),
    ],
)
def test_a_map_refuses_what_it_cannot_draw(options, message):
    with pytest.raises(PanelError, match=message):
        draw_map(pd.Series([0, 1, 1]), **options)


TEX = "R&D_50% #1 {a} ~^ $ β"


@pytest.fixture(scope="module")
def plots(frame):
    """A function for every plot, of data whose names hold each of LaTeX's special signs."""
    data = frame.rename(columns={X: TEX}).rename_axis(["entity", "t_%"])
    data["g"] = np.repeat(["all", "5% & Юг"], 180)
    data.attrs["variable_labels"] = {"y": "Sales, % of #1", EAST: "km_east & more"}
    panel, formula, coords = data.grouped, f"y ~ `{TEX}` + EntityEffects", [EAST, NORTH]
    fit = panel.fit(formula, range(2, 4), n_init=3)
    with pytest.warns(PanelWarning, match="A lag of the outcome"):
        known = panel.fit(f"{formula} + lag(y)", groups="g", common="lag(y)")
    clusters = panel.learned_clusters(formula, TEX, coords=coords, method="im", n_sim=100, n_init=1)
    kinds = ("coefficients", "entities", "paths", "selection", "test", "membership")
    return {kind: lambda kind=kind: fit.plot(kind) for kind in kinds} | {
        "known": known.plot,
        "map": lambda: known.plot("map", coords=coords),
        "hausman": panel.hausman(formula, n_boot=39, n_jobs=1).plot,
        "cells": panel.two_way_gfe(formula).plot,
        "differences": panel.first_difference_test(formula).plot,
        "factor": panel.factor_test(formula).plot,
        "forecasts": panel.compare_forecasts("y", [TEX, EAST], groups="g").plot,
        "clusters": clusters.plot,
        "intervals": lambda: clusters.plot("intervals"),
        "tradeoff": lambda: clusters.plot("tradeoff"),
    }


@pytest.mark.filterwarnings("ignore:The entity effects are")
def test_under_usetex_every_special_sign_is_escaped_once(plots):
    for kind, plot in plots.items():
        with pyplot.rc_context({"text.usetex": True}):
            ax = plot()
        for text in filter(pyplot.Text.get_usetex, ax.findobj(pyplot.Text)):
            source = text.get_text()
            assert not re.search(r"(?<!\\)[%&#_~]|textbackslash\{\}[%&$]", source), (kind, source)
            assert source.replace("−", "").replace("…", "").isascii(), (kind, source)
        pyplot.close(ax.figure)


@pytest.mark.skipif(not shutil.which("dvipng"), reason="LaTeX and dvipng are not installed")
@pytest.mark.parametrize("kind", ["known", "forecasts"])
@pytest.mark.filterwarnings("ignore:The entity effects are")
def test_latex_draws_them(plots, kind):
    with pyplot.rc_context({"text.usetex": True}):
        ax = plots[kind]()
        ax.figure.canvas.draw()
    texts = {text.get_text(): text.get_usetex() for text in ax.findobj(pyplot.Text)}
    pyplot.close(ax.figure)
    assert [usetex for text, usetex in texts.items() if "5% & Юг" in text] == [False]
    assert any(r"R\&D\_50\%" in text and usetex for text, usetex in texts.items())


@pytest.mark.filterwarnings("ignore:The entity effects are")
def test_a_group_called_all_is_not_the_row_of_common_coefficients(plots):
    ax = plots["known"]()
    ticks = [[tick.get_text() for tick in panel.get_yticklabels()] for panel in ax.child_axes]
    pyplot.close(ax.figure)
    assert ticks == [["5% & Юг", "all"], ["common"]]
