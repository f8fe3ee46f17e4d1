import dataclasses
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from linearmodels import IV2SLS
from scipy import stats
from scipy.spatial.distance import cdist

from groupedpanel import PanelError, PanelWarning
from groupedpanel.simulate.spatial import spatial_panel
from groupedpanel.spatial import partitions

OLS, IV = "y ~ 1 + x + w1", "y ~ 1 + w1 + [x ~ z]"


@pytest.fixture
def frame():
    places = np.random.default_rng(0).uniform(0, 30, size=(80, 2))
    return spatial_panel(coords=places, n_periods=4, iv=True, n_controls=3)


def run(data, formula=IV, term="x", **options):
    return data.grouped.learned_clusters(formula, term, **{"n_sim": 1000, "n_init": 10} | options)


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.tidy(), other.tidy(), rtol=1e-5)
    pd.testing.assert_frame_equal(one.tradeoff, other.tradeoff, rtol=1e-5)


def reference(frame, exog, endog, instruments, effects=(), **options):
    dummies = [pd.get_dummies(frame.index.get_level_values(e), drop_first=True) for e in effects]
    frame = frame.reset_index(drop=True)
    controls = pd.concat([frame[exog].assign(one=1.0), *dummies], axis=1).astype(float)
    controls.columns = [*exog, *(f"c{j}" for j in range(controls.shape[1] - len(exog)))]
    brackets = (frame[endog], frame[instruments]) if endog else (None, None)
    return IV2SLS(frame["y"], controls, *brackets).fit(**options)


@pytest.mark.parametrize(
    ("formula", "parts", "share"),
    [
        (OLS, (["x", "w1"], [], []), 1.0),
        (IV, (["w1"], ["x"], ["z"]), 1.0),
        ("y ~ 1 + [x + w1 ~ z + w2 + w3]", ([], ["x", "w1"], ["z", "w2", "w3"]), 1.0),
        ("y ~ 1 + x + [w1 ~ w2]", (["x"], ["w1"], ["w2"]), 1.0),
        (IV + " + EntityEffects + TimeEffects", (["w1"], ["x"], ["z"], ["entity", "time"]), 0.85),
    ],
)
def test_estimates_and_standard_errors_are_those_of_linearmodels(frame, formula, parts, share):
    frame = frame.sample(frac=share, random_state=0)
    result = run(frame, formula, method=["im", "cce", "entity"], n_clusters=4, value=0.1)
    table = result.tidy().set_index("method")
    labels = result.clusters.loc[frame.index.get_level_values("entity")].reset_index(drop=True)
    for method, count in (("cce", 4), ("entity", 80)):
        expected = reference(frame, *parts, cov_type="clustered", clusters=labels[method])
        estimate, std_error = expected.params["x"], expected.std_errors["x"]
        assert table.loc[method, "estimate"] == pytest.approx(estimate, rel=1e-8)
        assert table.loc[method, "std_error"] == pytest.approx(std_error, rel=1e-8)
        t = abs(estimate - 0.1) / std_error * np.sqrt((count - 1) / count)
        assert table.loc[method, "pvalue"] == pytest.approx(2 * stats.t.sf(t, count - 1))
    own = [reference(frame[labels["im"].to_numpy() == c], *parts).params["x"] for c in range(4)]
    assert table.loc["im", "estimate"] == pytest.approx(np.mean(own))
    assert table.loc["im", "pvalue"] == pytest.approx(stats.ttest_1samp(own, 0.1).pvalue)


def test_the_choice_has_the_most_power_among_tests_that_hold_the_level(frame):
    result = run(frame)
    tradeoff = result.tradeoff
    assert len(tradeoff) == 21
    for row in result.tidy().itertuples():
        own = tradeoff[(tradeoff["method"] == row.method) & (tradeoff["size"] <= 0.05)]
        best = own.loc[own["power"].idxmax()]
        assert (best["n_clusters"], best["threshold"]) == (row.n_clusters, row.threshold)
        assert best["chosen"] and 0 < row.threshold <= 0.05
        fixed = run(frame, method=row.method, n_clusters=row.n_clusters)
        assert fixed.tidy()["threshold"].item() == row.threshold
    lowered = tradeoff.query("method != 'crs' and untuned_size > 0.05")
    assert len(lowered) and (lowered["size"] == 0.05).all() and (lowered["threshold"] < 0.05).all()


@pytest.mark.parametrize("method", ["im", "crs", "cce", "entity"])
def test_the_interval_inverts_the_test(frame, method):
    result = run(frame, method=method, n_clusters=7)
    (low, high), (inner_low, inner_high) = (result.conf_int(tuned=t).iloc[0] for t in (True, False))
    assert low <= inner_low < inner_high <= high
    for value, rejected in [(low - 1e-6, 1), (low + 1e-6, 0), (high - 1e-6, 0), (high + 1e-6, 1)]:
        assert run(frame, method=method, n_clusters=7, value=value).tidy()["reject"][0] == rejected


@pytest.mark.parametrize("formula", [OLS, IV])
@pytest.mark.parametrize(("y", "x", "z"), [(1e9, 1, 1), (1e-9, 1e9, 1e-4), (-3, 1, 1), (1, -2, -1)])
def test_units_and_signs_do_not_change_the_verdict(frame, formula, y, x, z):
    factors = {"y": y, "x": x, "z": z, "w1": 1e9, "lon": 111.0, "lat": 111.0}
    scaled = run(frame.assign(**{name: frame[name] * f for name, f in factors.items()}), formula)
    plain = run(frame, formula)
    verdict = ["pvalue", "threshold", "reject", "n_clusters"]
    pd.testing.assert_frame_equal(scaled.tidy()[verdict], plain.tidy()[verdict], rtol=1e-5)
    np.testing.assert_allclose(np.sort(scaled.conf_int() * x / y), plain.conf_int(), rtol=1e-5)


def test_order_names_and_threads_do_not_matter(frame):
    before = frame.copy()
    plain = run(frame, n_jobs=1)
    pd.testing.assert_frame_equal(frame, before)
    renamed = frame.sample(frac=1, random_state=0).rename(index=lambda i: f"e{i}", level="entity")
    other = run(renamed, n_jobs=2)
    assert_same(other, plain)
    np.testing.assert_array_equal(other.clusters.loc[[f"e{i}" for i in range(80)]], plain.clusters)


def test_a_dask_cluster_gives_the_same_result(frame):
    distributed = pytest.importorskip("distributed")
    client = distributed.Client(
        processes=False, n_workers=1, dashboard_address=None, host="127.0.0.1", protocol="tcp://"
    )
    with client, joblib.parallel_config(backend="dask"):
        remote = run(frame, "y ~ 1 + I(w1 ** 2) + [x ~ z]")
    assert_same(remote, run(frame, "y ~ 1 + I(w1 ** 2) + [x ~ z]"))


def test_a_matrix_gives_what_its_coordinates_give(frame):
    places = frame.groupby("entity")[["lon", "lat"]].first()
    matrix = pd.DataFrame(cdist(places, places)).sample(frac=1, random_state=0)
    plain = run(frame)
    assert_same(run(frame, distance=matrix.rename(columns=str)), plain)
    assert_same(run(frame, distance=xr.DataArray(matrix)), plain)
    pd.testing.assert_frame_equal(run(frame, distance=matrix).moran(), plain.moran())


def test_haversine_measures_great_circles_across_the_date_line(frame):
    frame["lon"], frame["lat"] = (frame["lon"] + 345) % 360 - 180, frame["lat"] + 50
    east, north = np.radians(frame.groupby("entity")[["lon", "lat"]].first().to_numpy().T)
    half = np.sin((north[:, None] - north) / 2) ** 2
    half += np.outer(np.cos(north), np.cos(north)) * np.sin((east[:, None] - east) / 2) ** 2
    expected = run(frame, distance=pd.DataFrame(2 * 6371.0088 * np.arcsin(np.sqrt(half))))
    found = run(frame, coords=["lat", "lon"], metric="haversine")
    assert_same(found, expected)
    pd.testing.assert_frame_equal(found.dependence, expected.dependence)


@pytest.mark.parametrize("power", [0.0, 3.0])
def test_a_dissimilarity_need_not_be_a_metric(frame, power):
    places = frame.groupby("entity")[["lon", "lat"]].first()
    distances = cdist(places, places)
    table = run(frame, distance=pd.DataFrame(distances**power * (distances > 4))).tidy()
    assert np.isfinite(table.select_dtypes("number")).all().all()


def test_a_grid_gives_what_its_frame_gives():
    places = np.indices((9, 8)).reshape(2, -1).T * 3.0
    frame = spatial_panel(coords=places, n_periods=3, n_controls=1).drop(index=5, level="entity")
    grid = frame.reset_index().set_index(["lat", "time", "lon"])[["y", "x", "w1"]].to_xarray()
    result = run(grid, OLS)
    assert_same(result, run(frame, OLS))
    assert result.clusters["im"].dims == ("lat", "lon")
    assert result.clusters["im"].isnull().sum() == 1
    assert result.clusters["im"].sel(lon=0, lat=15).isnull()


def test_a_cross_section_needs_no_time_axis(frame):
    section = frame.xs(0, level="time")
    result = run(section.reset_index(drop=True), OLS)
    assert_same(result, run(frame.query("time == 0"), OLS))
    assert_same(result, run(section.to_xarray(), OLS))
    assert result.moran()["weights"].tolist() == ["spatial"]
    assert result.dependence["time_range"].isna().all()


def test_entities_at_one_place_stay_together_and_get_a_nugget(frame):
    twins = frame.rename(index=lambda i: i + 80, level="entity")
    both = pd.concat([frame, twins])
    both["y"] += np.random.default_rng(0).normal(size=len(both))
    result = run(both, "y ~ 1 + z", "z")
    np.testing.assert_array_equal(result.clusters[:80], result.clusters[80:])
    assert result.dependence["nugget"].item() == pytest.approx(0.5, abs=0.15)


def test_medoids_of_a_sample_are_nearly_as_good(monkeypatch):
    frame = spatial_panel(400, 1, n_controls=1)

    def scatter():
        labels = run(frame, OLS, method="cce", n_clusters=5).clusters["cce"].to_numpy()
        groups = frame[["lon", "lat"]].groupby(labels)
        return sum(cdist(g, g, "sqeuclidean").sum(axis=0).min() for _, g in groups)

    whole = scatter()
    monkeypatch.setattr(partitions, "SEARCHED", 100)
    monkeypatch.setattr(partitions, "POLISHED", 250)
    assert scatter() < 1.1 * whole


def test_a_control_that_is_constant_in_a_cluster_is_dropped_there(frame):
    plain = run(frame, method="im", n_clusters=4)
    frame["region"] = np.repeat(plain.clusters["im"].to_numpy(), 4)
    result = run(frame, IV + " + C(region)", method="im", n_clusters=4)
    assert result.tidy()["estimate"].item() == pytest.approx(plain.tidy()["estimate"].item())


def test_partitions_that_do_not_identify_the_term_are_passed_over(frame):
    labels = run(frame, method="im", n_clusters=8).clusters["im"].to_numpy()
    frame.loc[np.repeat(labels == 0, 4), "x"] = 1.0
    result = run(frame, OLS, method=["im", "cce"])
    assert list(result.passed_over) == ["im"] and 8 in result.passed_over["im"]
    assert 8 not in result.tradeoff.query("method == 'im'")["n_clusters"].tolist()
    assert "IM passed over" in str(result)
    with pytest.raises(PanelError, match="not identified within some cluster"):
        run(frame, OLS, n_clusters=8)


def test_tests_that_cannot_keep_their_promise_say_so(frame):
    with pytest.warns(PanelWarning, match="fewer than 6 clusters"):
        row = run(frame, method="crs", max_clusters=5, value=100).tidy().iloc[0]
    assert (row["reject"], row["conf_low"], row["conf_high"]) == (False, -np.inf, np.inf)
    with pytest.warns(PanelWarning, match="0.083"):
        run(frame, method="im", alpha=0.2)
    with pytest.warns(PanelWarning, match="biases"):
        run(frame, "y ~ lag(y) + x + EntityEffects", method="cce")
    common = spatial_panel(coords=np.random.default_rng(0).uniform(size=(60, 2)), n_periods=20)
    with pytest.warns(PanelWarning, match="far too often"):
        assert run(common, OLS, method="crs").tidy()["threshold"].item() == 0


def test_moran_equals_the_quadratic_form(frame):
    frame = frame.sample(frac=0.9, random_state=0).sort_index()
    controls = frame[["w1"]].assign(one=1).to_numpy()
    x = frame["x"].to_numpy() - controls @ np.linalg.lstsq(controls, frame["x"], rcond=None)[0]
    scores = x * reference(frame, ["x", "w1"], [], []).resids.to_numpy()
    entity, time = (frame.index.get_level_values(level).to_numpy() for level in (0, 1))
    distances = cdist(frame[["lon", "lat"]], frame[["lon", "lat"]])
    distances[(time[:, None] != time) | (entity[:, None] == entity)] = np.inf
    near = distances <= np.sort(distances)[:, [2]]
    spatial, own = 1.0 * (near | near.T), (entity[:, None] == entity) - np.eye(len(frame))

    def moran(s, weights):
        return s @ weights @ s / (np.mean(s**2) * np.sqrt(2 * np.trace(weights @ weights)))

    expected = [moran(scores[time == t], spatial[np.ix_(time == t, time == t)]) for t in range(4)]
    expected += [moran(scores, spatial), moran(scores, own)]
    np.testing.assert_allclose(run(frame, OLS, method="entity").moran(3)["statistic"], expected)


def test_entity_effects_make_two_periods_count_once_in_moran(frame):
    table = run(frame.query("time < 2"), "y ~ x + EntityEffects", method="entity").moran()
    assert table["period"].tolist() == [0, 1, "all"]
    np.testing.assert_allclose(table["statistic"], table["statistic"][0])


def test_results_are_immutable_and_pickle(frame):
    result = run(frame)
    text, labels = str(result), result.clusters.copy()
    handed = result.clusters
    handed.iloc[:] = 0
    pd.testing.assert_frame_equal(result.clusters, labels)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.alpha = 0.5
    assert str(pickle.loads(pickle.dumps(result))) == text
    assert len(pickle.dumps(result)) < 5 * len(pickle.dumps(frame))


def test_views_state_the_caveats_and_escape_names(frame):
    result = run(frame.rename(columns={"x": "<b>_x"}), "y ~ 1 + `<b>_x`", "<b>_x")
    text = " ".join(str(result).split())
    assert "up to 0.083" in text and "no proof" in text and "Clustering by entity" in text
    assert max(map(len, str(result).splitlines())) <= 100
    assert "<b>" not in result._repr_html_()
    assert r"\_x" in result.summary.as_latex()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"term": "xx"}, "Did you mean 'x'"),
        ({"term": ["x", "w1"]}, "one regressor"),
        ({"formula": "y ~ 1 + C(time)", "term": "C(time)"}, "3 coefficients"),
        ({"formula": "y ~ x + GroupTimeEffects"}, "latent groups"),
        ({"formula": "y ~ x + lon + EntityEffects"}, "absorbed"),
        ({"formula": "y ~ [x ~ lon] + EntityEffects"}, "instruments"),
        ({"formula": "y ~ x + I(2 * y)"}, "perfectly"),
        ({"method": "hac"}, "unknown"),
        ({"method": []}, "unknown"),
        ({"max_clusters": 1}, "at least 2"),
        ({"n_clusters": 81}, "Too few entities"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"value": np.nan}, "value must"),
        ({"n_sim": 5}, "n_sim must"),
        ({"alternatives": [0]}, "departures"),
        ({"alternatives": "wide"}, "departures"),
        ({"seed": -1}, "seed"),
    ],
)
def test_refusals(frame, options, message):
    with pytest.raises(PanelError, match=message):
        run(frame, **options)


def test_models_without_a_usable_residual_are_refused(frame):
    with pytest.raises(PanelError, match="4 rows leave no residual"):
        run(frame.query("entity < 2 and time < 2"), IV + " + EntityEffects", max_clusters=2)
    pair = frame.assign(w1=0.0, x=0.0)
    pair.iloc[0, pair.columns.get_loc("x")] = 1.0
    pair.iloc[[0, -1], pair.columns.get_loc("w1")] = 1.0
    with pytest.raises(PanelError, match="standard error of 'x' is zero"):
        run(pair, OLS, method="cce")


def test_absorbed_controls_can_be_dropped(frame):
    with pytest.warns(PanelWarning, match="'lon' is absorbed"):
        result = run(frame, "y ~ 1 + lon + x + EntityEffects", drop_absorbed=True)
    assert_same(result, run(frame, "y ~ x + EntityEffects"))


def test_too_few_places_and_too_little_memory_are_refused(frame, monkeypatch):
    with pytest.raises(PanelError, match="80 at 1 distinct place"):
        run(frame.assign(lon=1.0, lat=2.0))
    monkeypatch.setattr("groupedpanel.data.memory.memory_limit", lambda: 1e8)
    with pytest.raises(PanelError, match=r"limit here is 0\.1 GB"):
        run(frame, n_sim=1_000_000)
