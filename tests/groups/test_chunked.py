"""Data in Dask chunks gives what it gives in memory."""

import os
import pickle

import dask
import expects
import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from chunk_guard import never_load
from distributed import Client, LocalCluster, get_task_stream
from groups.grids import FORMULA, masked_grid

from groupedpanel import PanelError, PanelWarning
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.groups.design.moments.timed import TimedMoments
from groupedpanel.groups.finders import passes

QUICK = {"n_groups": 2, "n_init": 3}
COVARIANCES = "ewc", "unit-ar1", "unadjusted", "robust", "clustered", "kernel", "autocorrelated"
MODELS = {
    "pcr": (FORMULA, {"weights": "w"}),
    "tsk": (FORMULA, {"method": "tsk"}),
    "gmm": ("y ~ [x ~ z] + EntityEffects", {"method": "gmm"}),
}
# The first chunk is all sea.
CHUNKS = {"lat": (2, 3), "lon": 3}

pytestmark = pytest.mark.filterwarnings("ignore:Dropped .* with missing values")


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="sync"):
        yield


@pytest.fixture
def data():
    """Unbalanced: with a gap, a period that one chunk lacks, and a period that all lack."""
    grid = masked_grid()
    grid["x"][3:6, 3, 4] = grid["y"][0, :2] = grid["y"][10] = np.nan
    return grid


def assert_same_fit(found, expected):
    xr.testing.assert_identical(found.groups, expected.groups)
    assert (found.nobs, found.df_resid) == (expected.nobs, expected.df_resid)
    pd.testing.assert_series_equal(found.params, expected.params, rtol=1e-9)
    pd.testing.assert_series_equal(found.selection, expected.selection, rtol=1e-9)
    pd.testing.assert_frame_equal(found.cov, expected.cov, rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("method", [*MODELS, "kmeans"])
def test_every_estimator_and_covariance_without_loading(data, method, monkeypatch):
    never_load(monkeypatch)

    def fit(source, cov_type):
        if method == "kmeans":
            return source.grouped.kmeans(["y", "lag(x)"], cov_type=cov_type, **QUICK)
        formula, options = MODELS[method]
        return source.grouped.fit(formula, cov_type=cov_type, **options, **QUICK)

    for cov_type in (*COVARIANCES, *["mean-group"] * (method in ("tsk", "kmeans"))):
        assert_same_fit(fit(data.chunk(CHUNKS), cov_type), fit(data, cov_type))


@expects.LARGEST_CANDIDATE
@expects.ONE_START
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ 1 + x + lag(z) + C(z > 0, levels=[False, True]) + EntityEffects", {"common": "x"}),
        (FORMULA, {"n_groups": [1, 2], "criterion": "cv", "weights": "w"}),
        (FORMULA, {"cov_type": "clustered", "clusters": "region", "cluster_time": True}),
        (FORMULA + " + TimeEffects", {"weights": "w"}),
        ("y ~ x + GroupTimeEffects", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:.* (over-rejects|entities without a group)")
def test_other_models_and_what_needs_the_rows(data, formula, options):
    lazy = data.chunk(lat=2, time=10)
    found, expected = (d.grouped.fit(formula, **(QUICK | options)) for d in (lazy, data))
    assert_same_fit(found, expected)
    pd.testing.assert_frame_equal(found.test_pairs(), expected.test_pairs(), rtol=1e-4)
    pd.testing.assert_series_equal(found.resids, expected.resids)
    pd.testing.assert_frame_equal(found.predict(data=lazy), expected.predict(data=data))
    pd.testing.assert_frame_equal(found.predict(missing=True), expected.predict(missing=True))


TWO_WAY = "y ~ x + z + EntityEffects + TimeEffects"


def overlapping_grid(gaps):
    """Groups that take many steps to settle, and a trend in x that makes time effects matter."""
    generator, shape = np.random.default_rng(0), (12, 10, 16)
    x, z, noise = generator.normal(size=(3, *shape))
    x += np.linspace(0, 3, shape[2])
    y = generator.uniform(0, 1, (*shape[:2], 1)) * x + z + noise
    x[0, :3] = 1.0  # These cells cannot tell the groups apart.
    y[generator.random(shape) < 0.1 * gaps] = np.nan
    dims = "lat", "lon", "time"
    return xr.Dataset({"y": (dims, y), "x": (dims, x), "z": (dims, z)})


def paths_grid(distance=1.0, gaps=False):
    """Three groups with their own slopes and time effects, and errors that persist."""
    generator = np.random.default_rng(0)
    x, z, noise, scatter = generator.normal(size=(4, 12, 10, 16))
    truth = generator.integers(3, size=(12, 10))
    effects = distance * generator.normal(size=(3, 16))
    y = effects[truth] + 0.2 * truth[:, :, None] * x + 0.3 * z + noise + np.roll(noise, 1, 2) / 3
    y[generator.random(y.shape) < 0.1 * gaps] = np.nan
    dims = "lat", "lon", "time"
    variables = {"y": y, "x": x, "z": z, "w": np.exp(scatter / 3)}
    data = xr.Dataset({name: (dims, values) for name, values in variables.items()})
    return data.assign(truth=(dims[:2], truth), area=("lat", np.linspace(0.3, 1, 12)))


def never_hold_the_rows(monkeypatch):
    """Fail if chunks are loaded, or if a pass takes or gives a number for every row."""
    reduce_designs = Sample.reduce_designs

    def checked(sample, *arguments):
        by_entity, totals = reduce_designs(sample, *arguments)
        if sample.chunks and sample.n_entities > len(sample.axes.source.entities) / 4:
            for array in (*arguments, *by_entity):
                if getattr(array, "dtype", None) == np.float64 and len(array) > 1:
                    assert sample.n_periods not in array.shape[1:]
        return by_entity, totals

    def unless_chunked(name):
        lay_out = getattr(TimedMoments, name).func

        def refuse(moments):
            assert not moments.sample.chunks, "the rows were laid out"
            return lay_out(moments)

        monkeypatch.setattr(TimedMoments, name, property(refuse))

    never_load(monkeypatch)
    monkeypatch.setattr(passes, "_MOST_TO_LOAD", 0)
    monkeypatch.setattr(Sample, "reduce_designs", checked)
    unless_chunked("_dense_rows")
    unless_chunked("_own_rows")


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("inference", ["bias-aware", "split"])
def test_time_effects_without_holding_the_rows(gaps, inference, monkeypatch):
    data, options = overlapping_grid(gaps), {"common": "z", "n_init": 5, "inference": inference}
    expected = data.grouped.fit(TWO_WAY, 3, **options)
    table = expected.tidy()
    never_hold_the_rows(monkeypatch)
    found = data.chunk(lat=6).grouped.fit(TWO_WAY, 3, **options)
    assert_same_fit(found, expected)
    pd.testing.assert_frame_equal(found.tidy(), table, rtol=1e-5)
    assert str(found.summary) == str(expected.summary)


def test_conditional_tests_follow_a_search_in_passes(monkeypatch):
    monkeypatch.setattr(passes, "_MOST_TO_LOAD", 0)
    data = overlapping_grid(gaps=True)
    found, expected = (d.grouped.fit(TWO_WAY, 2, n_init=4) for d in (data.chunk(lat=6), data))
    for conditioning in "partition", "path":
        tables = (fit.test_pairs(conditioning=conditioning) for fit in (found, expected))
        pd.testing.assert_frame_equal(*tables, rtol=1e-4)


@pytest.mark.parametrize("groups", [None, "region"])
def test_forecasts_are_compared_without_loading(data, groups, monkeypatch):
    never_load(monkeypatch)
    options = {"loss": lambda a, f: abs(a - f), "condition_on": "differential", "groups": groups}
    found, expected = (
        source.grouped.compare_forecasts("y", ["x", "z"], **options, **QUICK)
        for source in (data.chunk(CHUNKS), data)
    )
    restored = pickle.loads(pickle.dumps(found))
    xr.testing.assert_identical(restored.groups, expected.groups)
    pd.testing.assert_frame_equal(restored.tidy(), expected.tidy(), rtol=1e-4)
    pd.testing.assert_frame_equal(restored.by_group(), expected.by_group(), rtol=1e-3)


def test_warnings_and_errors_are_those_of_the_whole(data):
    data["y"][1:, 4, 5] = np.nan
    messages = []
    for source in data.chunk(CHUNKS), data:
        with pytest.warns(PanelWarning) as caught:
            fit = source.grouped.fit(FORMULA, **QUICK)
        messages.append([str(warning.message) for warning in caught])
        assert np.isnan(fit.groups[4, 5])
    assert messages[0] == messages[1]
    assert len(messages[0]) == 1
    with pytest.raises(PanelError, match="No complete row"):
        data.where(False).chunk(CHUNKS).grouped.fit(FORMULA, **QUICK)
    with pytest.raises(PanelError, match="infinite"):
        data.chunk(CHUNKS).grouped.fit("y ~ np.log(0 * x)", **QUICK)


def test_a_result_pickles_whatever_its_graph_holds(data):
    lazy = data.chunk(CHUNKS)
    lazy["x"] = lazy["x"].copy(data=lazy["x"].data.map_blocks(lambda block: block))
    restored = pickle.loads(pickle.dumps(lazy.grouped.fit(FORMULA, **QUICK)))
    pd.testing.assert_series_equal(restored.resids, data.grouped.fit(FORMULA, **QUICK).resids)


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **settings) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        assert len(set(client.run(os.getpid).values()) - {os.getpid()}) == 2
        yield client


def count_workers(stream):
    return len({task["worker"] for task in stream.data})


def test_a_cluster_of_two_processes(client, data):
    lazy, names = data.chunk(CHUNKS), ("y", ["x", "z"])
    with dask.config.set(scheduler=client), get_task_stream(client) as stream:
        fit = lazy.grouped.fit(FORMULA, weights="w", **QUICK)
        means = lazy.grouped.kmeans("y", cov_type="ewc", **QUICK)
        comparison = lazy.grouped.compare_forecasts(*names, lambda a, f: abs(a - f), **QUICK)
    assert count_workers(stream) == 2
    assert_same_fit(fit, data.grouped.fit(FORMULA, weights="w", **QUICK))
    assert_same_fit(means, data.grouped.kmeans("y", cov_type="ewc", **QUICK))
    expected = data.grouped.compare_forecasts(*names, "absolute", **QUICK)
    pd.testing.assert_frame_equal(comparison.tidy(), expected.tidy(), rtol=1e-4)


@expects.ONE_START
def test_time_effects_on_the_cluster(client, monkeypatch):
    data, options = overlapping_grid(gaps=True), {"n_init": 2, "inference": "bias-aware"}
    expected = data.grouped.fit(TWO_WAY, 2, **options)
    table = expected.tidy()
    never_hold_the_rows(monkeypatch)
    with dask.config.set(scheduler=client), get_task_stream(client) as stream:
        found = data.chunk(lat=6).grouped.fit(TWO_WAY, 2, **options)
        pd.testing.assert_frame_equal(found.tidy(), table, rtol=1e-5)
    assert count_workers(stream) == 2
    assert_same_fit(found, expected)


@pytest.mark.parametrize("inference", ["bias-aware", "split"])
@pytest.mark.filterwarnings("ignore:Only one start")
def test_group_time_effects_and_categories_on_the_cluster(client, inference, monkeypatch):
    data = paths_grid(distance=2.0, gaps=True)
    data["side"] = xr.where(data["lon"] < 5, "west", "east")
    formula = "y ~ x + C(side):z + EntityEffects + GroupTimeEffects"
    options = {"n_init": 2, "varying": "x", "weights": "area", "inference": inference}
    expected = data.grouped.fit(formula, 3, **options)
    never_hold_the_rows(monkeypatch)
    with dask.config.set(scheduler=client), get_task_stream(client) as stream:
        found = data.chunk(lon=5).grouped.fit(formula, 3, **options)
        assert str(found) == str(expected)
        xr.testing.assert_allclose(found.to_xarray(), expected.to_xarray(), rtol=1e-7)
        if inference == "split":
            pd.testing.assert_frame_equal(found.test_paths(), expected.test_paths(), rtol=1e-6)
    assert count_workers(stream) == 2
    assert_same_fit(found, expected)


@pytest.mark.parametrize(
    "run",
    [
        lambda data: data.hausman(FORMULA, n_boot=99).draws.to_frame(),
        lambda data: (
            data.learned_clusters(
                FORMULA, "x", max_clusters=3, n_sim=500, n_init=3, method="cce"
            ).tradeoff
        ),
    ],
    ids=["bootstrap", "simulation"],
)
def test_joblib_spreads_draws_over_the_cluster(client, run):
    data = masked_grid(8).grouped
    with joblib.parallel_config("dask", client=client), get_task_stream(client) as stream:
        found = run(data)
    assert count_workers(stream) > 0
    pd.testing.assert_frame_equal(found, run(data), check_exact=True)
