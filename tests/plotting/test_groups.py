"""What the plots of a grouped fit draw."""

import functools

import expects
import numpy as np
import pandas as pd
import pytest
from linearmodels.datasets import munnell
from matplotlib import pyplot
from matplotlib.colors import to_hex
from scipy import stats

from groupedpanel import PanelError, simulate
from groupedpanel.inference.truncation.density import truncated_density
from groupedpanel.inference.truncation.null_distribution import NullDistribution
from groupedpanel.plotting.coefficients import draw_coefficients
from groupedpanel.plotting.style import group_colour

SEARCH = {"n_init": 5, "n_jobs": 1}
STATIC = "y ~ x1 + x2 + EntityEffects"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@functools.cache
def states():
    data = munnell.load().set_index(["STATE", "YR"])
    formula = "np.log(GSP) ~ np.log(PC) + WATER + np.log(EMP) + EntityEffects"
    with expects.one_start():
        return data.grouped.fit(formula, 3, common="WATER", **SEARCH)


def lines(ax, gid):
    return [line for line in ax.lines if line.get_gid() == gid]


def points(ax):
    """The entities' places, group by group."""
    return [c.get_offsets().data for c in ax.collections if c.get_gid() == "entities"]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@expects.ONE_START
@expects.WIDE_INTERVALS
def test_each_term_has_a_panel_with_both_intervals():
    fit = states()
    ax = fit.plot(level=0.9)
    assert legend(ax) == ["90% selective interval", "90% naive interval"]
    terms = ["np.log(PC)", "np.log(EMP)", "WATER"]
    assert [p.get_xlabel() for p in ax.child_axes] == [f"Coefficient of {term}" for term in terms]
    table, naive = fit.tidy(0.9), fit.conf_int(0.9).to_numpy()
    for term, panel in zip(terms, ax.child_axes, strict=True):
        rows = (table.term == term).to_numpy()
        ends = table.loc[rows, ["conf_low", "conf_high"]].clip(*panel.get_xlim())
        for gid, expected in [
            ("estimate", table.loc[rows, ["estimate"]]),
            ("naive", naive[rows]),
            ("selective", ends),
        ]:
            np.testing.assert_allclose([line.get_xdata() for line in lines(panel, gid)], expected)
    colours = [line.get_color() for line in lines(ax.child_axes[0], "estimate")]
    assert colours == [group_colour(group) for group in range(3)]
    assert [label.get_text() for label in ax.child_axes[2].get_yticklabels()] == ["all"]


def test_huge_and_infinite_intervals_leave_the_axis_readable():
    table = pd.DataFrame(
        {
            "group": [0, 1, 2],
            "estimate": [1.0, 2.0, 3.0],
            "conf_low": [-np.inf, 1.0, np.nan],
            "conf_high": [1.5, 2500.0, np.nan],
        }
    ).eval("naive_low = estimate - 0.2\nnaive_high = estimate + 0.2")
    ax = draw_coefficients({"US$ per $^": table}, 0.95, True, True, None)
    assert -3 < ax.get_xlim()[0] < 0.8 < 3.2 < ax.get_xlim()[1] < 7
    assert [(text.get_text(), text.xy[1]) for text in ax.texts] == [("−∞", 0), ("2,500", 1)]
    assert len(lines(ax, "selective")) == 2
    ax.figure.canvas.draw()  # the name is not read as mathematics


@expects.FEW_ENTITIES
def test_without_a_search_or_on_request_there_is_one_interval():
    one = simulate.wan(12, 8).grouped.fit(STATIC, 1)
    for ax, label in [
        (one.plot(terms="x1"), "95% interval"),
        (states().plot(terms="WATER", selective=False), "95% naive interval"),
    ]:
        assert legend(ax) == [label]
        assert (len(lines(ax, "naive")), len(lines(ax, "selective"))) == (1, 0)


def test_many_terms_are_cut_short_and_the_title_says_so():
    data = simulate.wan(12, 14).reset_index().eval("t = time").set_index(["entity", "time"])
    ax = data.grouped.fit("y ~ x1 + C(t)", 1, cov_type="robust").plot()
    assert len(ax.child_axes) == 12
    assert ax.get_title().startswith("12 of 15 terms")


def own_slopes(data, outcome, columns):
    def regress(rows):
        root = np.sqrt(rows.w.to_numpy())[:, None]
        design = root * rows[columns].assign(one=1.0)
        return pd.Series(np.linalg.lstsq(design, root[:, 0] * outcome[rows.index])[0][:-1])

    return data.groupby("entity").apply(regress).to_numpy()


@expects.ONE_START
@expects.TINY_GROUP
@pytest.mark.parametrize(
    ("extra", "options"),
    [
        ("", {}),
        ("", {"method": "tsk"}),
        (" + 1 + x3", {"common": "x3"}),
        (" + TimeEffects", {}),
        (" + x3 + GroupTimeEffects", {"common": "x3"}),
    ],
)
def test_entities_stand_at_their_own_slopes(extra, options):
    data = simulate.wan(18, 12, dgp=5, delta=2).sample(frac=0.9, random_state=0).sort_index()
    data = data.assign(w=1 + data.x4**2, x2=100 * data.x2)
    fit = data.grouped.fit(STATIC + extra, 2, weights="w", **SEARCH, **options)
    slopes = fit.coefficients.loc[fit.assign().group, ["x1", "x2"]].to_numpy()
    outcome = fit.resids + (data[["x1", "x2"]] * slopes).sum(axis=1)
    expected, ax = own_slopes(data, outcome, ["x1", "x2"]), fit.plot("entities")
    for group, drawn in enumerate(points(ax)):
        np.testing.assert_allclose(drawn, expected[fit.groups == group], rtol=1e-7)
    centres = [c for c in ax.collections if c.get_gid() is None]
    np.testing.assert_allclose(
        [c.get_offsets()[0] for c in centres], fit.coefficients[["x1", "x2"]]
    )
    assert [to_hex(c.get_facecolor()[0]).upper() for c in centres] == [*map(group_colour, (0, 1))]
    assert legend(ax) == [f"{g} ({n})" for g, n in fit.groups.value_counts().sort_index().items()]


def test_entities_under_gmm_stand_at_their_own_instrumented_slopes():
    data = simulate.wan(18, 12, delta=2).assign(z=lambda d: d.x1 + 0.3 * d.x2)
    fit = data.grouped.fit("y ~ [x1 ~ z]", 2, method="gmm", **SEARCH)
    own = (data.z * data.y).groupby("entity").sum() / (data.z * data.x1).groupby("entity").sum()
    for group, drawn in enumerate(points(fit.plot("entities"))):
        np.testing.assert_allclose(drawn[:, 0], own[fit.groups == group])
        assert np.abs(drawn[:, 1] - group).max() <= 0.3


def test_entities_that_are_unidentified_or_far_out_are_counted():
    data = simulate.wan(30, 12, delta=2)
    data.loc[[0, 1], "x2"] = 1.0
    data.loc[[2], "x1"] *= 1e-5
    fit = data.grouped.fit(STATIC, 2, **SEARCH)
    both, first = fit.plot("entities"), fit.plot("entities", terms="x1")
    assert both.get_title().endswith("Not shown: 2 not identified, 1 beyond the axes")
    assert first.get_title().endswith("Not shown: 1 beyond the axes")
    assert [len(np.vstack(points(ax))) for ax in (both, first)] == [27, 29]


def test_kmeans_shows_means():
    data = simulate.wan(15, 6).iloc[3:]
    fit = data.grouped.kmeans(["y", "x1", "x2"], 2, **SEARCH)
    means = data.groupby("entity")[["x2", "y"]].mean()
    for group, drawn in enumerate(points(fit.plot("entities", terms=["x2", "y"]))):
        np.testing.assert_allclose(drawn, means[fit.groups == group])
    expected = fit.assign().groupby(["group", "time"]).x1.mean().unstack()
    drawn = [line.get_ydata() for line in fit.plot("paths", terms="x1").lines]
    np.testing.assert_allclose(drawn, expected)


def test_paths_are_the_group_time_effects_or_else_weighted_means():
    data = simulate.akgun_okui(18, 6, case=3).assign(w=lambda d: 1 + d.x2**2)
    fit = data.grouped.fit("y ~ x1 + GroupTimeEffects", 2, **SEARCH)
    ax = fit.plot("paths")
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], fit.group_time_effects.T)
    assert [line.get_color() for line in ax.lines] == [group_colour(0), group_colour(1)]

    fit = data.grouped.fit(STATIC, 2, weights="w", **SEARCH)
    sums = fit.assign().eval("wy = w * y").groupby(["group", "time"]).sum()
    ax = fit.plot("paths")
    np.testing.assert_allclose([li.get_ydata() for li in ax.lines], (sums.wy / sums.w).unstack())
    assert ax.get_ylabel() == "Mean of y"


@expects.FEW_ENTITIES
@pytest.mark.parametrize("form", ["periods", "text"])
def test_paths_over_periods_that_are_not_numbers(form):
    data, quarters = simulate.wan(9, 4), pd.period_range("2001Q1", periods=4, freq="Q")
    times = quarters if form == "periods" else quarters.astype(str)
    data = data.set_axis(data.index.set_levels(times, level=1))
    ax = data.grouped.kmeans("y", 2, **SEARCH).plot("paths")
    if form == "periods":
        assert list(ax.lines[0].get_xdata()) == list(quarters.to_timestamp())
    else:
        assert [label.get_text() for label in ax.get_xticklabels()] == list(times)


def test_selection_rings_the_chosen_number():
    fit = simulate.wan(18, 12, delta=3).grouped.fit(STATIC, range(1, 6), **SEARCH)
    curve, ring = fit.plot("selection").lines
    np.testing.assert_allclose(curve.get_xydata(), fit.selection.reset_index())
    assert ring.get_xydata().tolist() == [[fit.n_groups, fit.selection.min()]]


@expects.ONE_START
@pytest.mark.parametrize("covariance", [{}, {"bandwidth": 8}])
@pytest.mark.parametrize(
    "options", [{}, {"restriction": "x1[0] = 1"}, {"terms": "x2", "conditioning": "path"}]
)
def test_the_shaded_tail_is_the_selective_pvalue(covariance, options):
    fit = simulate.wan(24, 15).grouped.fit(STATIC, 2, **SEARCH, **covariance)
    row = (fit.test if "restriction" in options else fit.test_homogeneity)(**options).iloc[0]
    ax = fit.plot("test", **options)
    whole, tail = (np.diff(p.get_data().edges) @ p.get_data().values for p in ax.patches)
    assert whole == pytest.approx(1, abs=0.007)
    assert tail == pytest.approx(row.pvalue, abs=0.004)
    assert f"Selective p = {row.pvalue:.3g}" in legend(ax)
    assert any(
        text.endswith(f"p = {row.naive_pvalue:.3g}") for text in legend(ax) if "Naive" in text
    )
    assert ax.lines[1].get_xdata()[0] == pytest.approx(row.statistic**0.5)
    assert row.hypothesis in ax.get_title()


def test_a_narrow_set_far_in_the_tail_fills_the_window():
    edges, density, naive = truncated_density(
        NullDistribution(1), 60.0005, np.array([[60, 60.001]])
    )
    assert 0.001 < edges[-1] - edges[0] < 0.002
    middles = (edges[:-1] + edges[1:]) / 2
    np.testing.assert_allclose(density, stats.truncnorm.pdf(middles, 60, 60.001), rtol=1e-5)
    assert not naive.any()


def test_the_density_is_zero_between_the_pieces_of_a_set():
    allowed = np.array([[0.5, 1.0], [2.0, np.inf]])
    edges, density, naive = truncated_density(NullDistribution(3), 2.5, allowed)
    middles, law = (edges[:-1] + edges[1:]) / 2, stats.chi(3)
    inside = (middles > 2) | ((middles > 0.5) & (middles < 1))
    total = law.cdf(1) - law.cdf(0.5) + law.sf(2)
    np.testing.assert_allclose(density, inside * law.pdf(middles) / total, atol=1e-4)
    np.testing.assert_allclose(naive, law.pdf(middles), atol=1e-4)


def grid():
    index = pd.MultiIndex.from_product(
        [[50, 51, 52], range(4), range(6)], names=["lat", "lon", "time"]
    )
    data = simulate.wan(12, 6, delta=3).set_axis(index).to_xarray()
    return data.where((data.lat > 50) | (data.lon > 0))


@expects.FEW_ENTITIES
@expects.ONE_START
@pytest.mark.parametrize("chunked", [False, True])
def test_map_of_a_grid(chunked):
    fit = (grid().chunk(lat=1) if chunked else grid()).grouped.fit(STATIC, 2, **SEARCH)
    ax = fit.plot("map")
    np.testing.assert_array_equal(ax.collections[0].get_array().filled(np.nan), fit.groups)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("lon", "lat")
    assert len(fit.plot("paths").lines) == len(points(fit.plot("entities"))) == 2


@expects.FEW_ENTITIES
@expects.ONE_START
@pytest.mark.parametrize("form", ["stations", "variables", "columns", "frame"])
def test_map_of_places(form):
    data = grid().stack(station=["lat", "lon"]).reset_index("station").dropna("station")
    data = data.assign_coords(station=np.arange(11))
    places = pd.DataFrame({"lon": data.lon, "lat": data.lat})
    coords = {"stations": None, "frame": places.iloc[::-1]}.get(form, ["lat", "lon"])
    if form == "variables":
        data = data.reset_coords()
    elif form != "stations":
        data = data.to_dataframe(["station", "time"])
    fit = data.grouped.fit(STATIC, 2, **SEARCH)
    ax = fit.plot("map", coords=coords)
    for group in (0, 1):
        expected = places[np.asarray(fit.groups) == group]
        np.testing.assert_allclose(ax.collections[group].get_offsets(), expected)


@expects.FEW_ENTITIES
@expects.LARGEST_CANDIDATE
@pytest.mark.parametrize("kind", ["coefficients", "entities", "paths", "selection", "test", "map"])
def test_every_plot_draws_on_the_given_axes(kind):
    fit = grid().grouped.fit(STATIC, [2, 3], **SEARCH)
    ax = pyplot.subplots()[1]
    assert fit.plot(kind, ax=ax) is ax
    assert ax.get_legend() is not None
    assert len(pyplot.get_fignums()) == 1


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (
            "bars",
            {},
            "unknown.* draw 'coefficients', 'entities', 'paths', 'test', 'membership', 'power'.$",
        ),
        ("selection", {}, "needs several candidates.*can draw 'coefficients'"),
        ("map", {}, "needs coords="),
        ("map", {"coords": "GSP"}, "two variables"),
        ("map", {"coords": ["GSP", "PC"]}, "constant within each entity"),
        ("map", {"coords": pd.DataFrame({"x": [0], "y": [0]}, ["OHIO"])}, "lacks 47"),
        ("coefficients", {"term": "WATER"}, "takes no term=. Did you mean 'terms'"),
        ("coefficients", {"terms": []}, "empty"),
        ("entities", {"terms": "WATER"}, "no coefficient by group"),
        ("paths", {"terms": "WATER"}, "k-means"),
        ("test", {"value": 1}, "Say what to test"),
        ("test", {"statistic": "norm"}, "takes no statistic="),
        ("test", {"restriction": "WATER = 0", "terms": "WATER"}, "not both"),
    ],
)
def test_refusals_leave_no_figure(kind, options, message):
    with pytest.raises(PanelError, match=message):
        states().plot(kind, **options)
    assert not pyplot.get_fignums()


@expects.FEW_ENTITIES
@expects.TINY_GROUP
def test_a_fit_of_group_time_effects_alone_draws_no_coefficients():
    fit = simulate.akgun_okui(12, 5, case=3).grouped.fit("y ~ GroupTimeEffects", 2, **SEARCH)
    with pytest.raises(PanelError, match=r"needs a regressor.* can draw 'paths', 'membership'\.$"):
        fit.plot()
