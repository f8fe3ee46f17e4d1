"""A likelihood over Dask chunks equals the fit in memory, which has another solver."""

import pickle

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from chunk_guard import never_load
from distributed import Client, LocalCluster, get_task_stream

from groupedpanel import PanelError, PanelWarning
from groupedpanel.data import Design
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.groups.finders import alternation
from groupedpanel.groups.models.glm import newton, pieces
from groupedpanel.inference.families import FAMILIES

WITHIN = "y ~ x + z + EntityEffects"
TWO_WAY = WITHIN + " + TimeEffects"
SHAPE = 6, 8, 24

pytestmark = pytest.mark.filterwarnings(
    "ignore:Dropped .* with missing values", "ignore:(Only one start|The criterion chose)"
)


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="sync"):
        yield


def grid(family):
    """Overlapping groups and gaps. One cell and one period have no event, and a chunk lacks one."""
    generator = np.random.default_rng(0)
    x, z, known = generator.normal(size=(3, *SHAPE))
    x += np.linspace(0, 1, SHAPE[2])
    east = np.arange(SHAPE[1]) >= 5
    index = np.where(east, 0.6, -0.5)[:, None] * x + 0.3 * z + 0.2 * known
    index += generator.normal(0, 0.3, (*SHAPE[:2], 1)) + generator.normal(0, 0.3, SHAPE[2])
    y = FAMILIES[family].draw(FAMILIES[family].mean(index), generator)
    y[1, 1] = y[:, :, 3] = 0.0
    y[generator.random(SHAPE) < 0.05] = y[3:, :, 0] = np.nan
    variables = {"y": y, "x": x, "z": z, "known": 0.2 * known, "size": np.exp(0.2 * known)}
    variables["w"] = generator.uniform(1, 5, SHAPE)
    coords = {"lat": [5, 4, 3, 2, 1, 0], "east": ("lon", east)}
    return xr.Dataset({name: (("lat", "lon", "time"), v) for name, v in variables.items()}, coords)


def assert_same(found, expected):
    xr.testing.assert_identical(found.groups, expected.groups)
    assert (found.nobs, found.df_resid) == (expected.nobs, expected.df_resid)
    assert found.objective == pytest.approx(expected.objective, rel=1e-10)
    pd.testing.assert_series_equal(found.params, expected.params, rtol=0, atol=1e-8)
    # A search stops within a hundredth of the loss, which the criterion divides by the rows.
    pd.testing.assert_series_equal(found.selection, expected.selection, rtol=0, atol=1e-4)
    pd.testing.assert_frame_equal(found.cov, expected.cov, rtol=1e-6, atol=1e-10)
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy(), rtol=1e-5)


def fit_both(data, formula, monkeypatch, **options):
    expected = data.grouped.fit(formula, **options)
    with monkeypatch.context() as patch:
        never_load(patch)
        found = data.chunk(lat=3).grouped.fit(formula, **options)
        assert_same(found, expected)
    return found, expected


SEARCH = {"n_groups": 2, "n_init": 4}
CASES = {
    "split": ("logit", WITHIN, SEARCH),
    "two-way split": ("probit", TWO_WAY, SEARCH | {"common": "z", "weights": "w"}),
    "candidates": ("poisson", WITHIN, {"n_groups": [1, 2, 3], "n_init": 4, "exposure": "size"}),
    "bias-aware": ("poisson", TWO_WAY, SEARCH | {"inference": "bias-aware", "weights": "w"}),
    "time effects": ("poisson", "y ~ 1 + x + z + TimeEffects", SEARCH | {"varying": "x"}),
    "no effects": ("logit", "y ~ 1 + x + z", SEARCH | {"offset": "known"}),
    "one group": ("logit", TWO_WAY, {"n_groups": 1, "weights": "w", "cov_type": "unadjusted"}),
    "known groups": ("probit", TWO_WAY, {"groups": "east", "offset": "known", "common": "z"}),
    "half panels": ("logit", WITHIN, {"groups": "east", "bias_correction": "jackknife"}),
}


@pytest.mark.parametrize("case", CASES)
def test_chunks_give_the_fit_in_memory_without_loading(case, monkeypatch):
    family, formula, options = CASES[case]
    found, expected = fit_both(grid(family), formula, monkeypatch, family=family, **options)
    # The same number of starts found the groups, and the same rows were set aside.
    assert found._fit.partition.facts == expected._fit.partition.facts
    pd.testing.assert_series_equal(found.resids, expected.resids, atol=1e-7)


def test_what_needs_the_rows_loads_them_later(monkeypatch):
    data = grid("poisson")
    options = {"family": "poisson", "groups": "east", "exposure": "size"}
    found, expected = fit_both(data, TWO_WAY, monkeypatch, **options)
    restored = pickle.loads(pickle.dumps(found))
    predictions = (fit.predict(response=True) for fit in (restored, expected))
    pd.testing.assert_frame_equal(*predictions, atol=1e-7)
    assert str(found) == str(expected)


@pytest.mark.parametrize("regressor", ["x", "trend"])
def test_the_first_guess_at_time_effects_is_that_in_memory(regressor, monkeypatch):
    # Own slopes on a trend leave the time effects' trend undetermined.
    data = grid("poisson").assign_coords(time=np.arange(SHAPE[2]))
    data["x"] = data.x if regressor == "x" else data.time * data.w.isel(time=0, drop=True) / 50
    options = {"family": "poisson", "groups": "east", "common": "z", "weights": "w"}
    in_memory, lazy = (d.grouped.fit(TWO_WAY, **options)._fit for d in (data, data.chunk(lat=3)))
    own, pooled = in_memory.model.first_shared_parts(in_memory.observed)
    never_load(monkeypatch)
    lazy_own, lazy_pooled = lazy.model.first_shared_parts(lazy.observed)
    change = lazy_own.time_effects - lazy_pooled.time_effects
    assert np.abs(change).max() > 0.01
    time = in_memory.observed.sample.design.rows.time
    np.testing.assert_allclose(change[time], own - pooled, atol=1e-7)


def count_passes(monkeypatch, data, **options):
    passes = []
    reduce_designs = Sample.reduce_designs

    def counted(sample, *arguments):
        passes.append(sample)
        return reduce_designs(sample, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Sample, "reduce_designs", counted)
        fit = data.grouped.fit(WITHIN, 2, family="poisson", inference="bias-aware", **options)
    return fit, len(passes)


def test_the_starts_share_their_passes_and_small_batches_change_nothing(monkeypatch):
    lazy = grid("poisson").chunk(lat=3)
    _, for_one = count_passes(monkeypatch, lazy, n_init=1)
    together, for_eight = count_passes(monkeypatch, lazy, n_init=8)
    assert for_eight < for_one + 8
    monkeypatch.setattr(alternation, "_NUMBERS_IN_A_PASS", 0)
    monkeypatch.setattr(pieces, "BLOCK_CELLS", 5 * SHAPE[2])
    apart, one_by_one = count_passes(monkeypatch, lazy, n_init=8)
    assert one_by_one > 2 * for_eight
    assert_same(apart, together)


@pytest.mark.parametrize(("family", "formula"), [("logit", WITHIN), ("poisson", TWO_WAY)])
def test_separation_is_found_in_chunks(family, formula, monkeypatch):
    data = grid(family)
    data["ban"] = 1.0 * (data.w > 4.6)
    data["y"] *= 1 - data.ban
    formula = formula.replace("z", "z + ban")
    with pytest.warns(PanelWarning, match="Separation.*'?ban'? is left out") as caught:
        fit_both(data, formula, monkeypatch, family=family, n_groups=1)
    messages = [str(one.message) for one in caught if "Separation" in str(one.message)]
    assert messages == [messages[0]] * 2
    never_load(monkeypatch)
    data["ban"] = data.ban.where(data.east, data.known)
    with pytest.raises(PanelError, match="Separation in group True, of 18 entities: 'ban'"):
        data.chunk(lat=3).grouped.fit(formula, family=family, groups="east")


@pytest.mark.parametrize("formula", [WITHIN, TWO_WAY])
def test_a_term_that_a_group_lacks_is_refused_or_dropped(formula, monkeypatch):
    data = grid("poisson")
    data["z"] = data.z.where(data.east, 2.0)
    options = {"family": "poisson", "groups": "east"}
    with pytest.warns(PanelWarning, match="Dropped regressors"):
        fits = [d.grouped.fit(formula, drop_absorbed=True, **options) for d in (data.chunk(), data)]
    assert_same(*fits)
    never_load(monkeypatch)
    with pytest.raises(PanelError, match="'z' is not identified in group False"):
        data.chunk(lat=3).grouped.fit(formula, **options)


def test_bad_input_is_named_as_in_memory(monkeypatch):
    never_load(monkeypatch)
    data = grid("poisson")
    lazy = data.chunk(lat=3).grouped
    with pytest.raises(PanelError, match=f"0 or 1, but {int((data.y > 1).sum())} values are not"):
        lazy.fit(WITHIN, 1, family="logit")
    with pytest.raises(PanelError, match="does not vary within any entity"):
        lazy.fit("I(0 * y) ~ x + EntityEffects", 1, family="poisson")
    with pytest.warns(PanelWarning, match="too wide for a logarithm"):
        lazy.fit(WITHIN, 1, family="poisson", offset="I(40 * east)")


@pytest.mark.parametrize("case", ["two-way split", "candidates", "no effects"])
def test_passes_serve_large_panels_in_memory_too(case, monkeypatch):
    family, formula, options = CASES[case]
    expected = grid(family).grouped.fit(formula, family=family, **options)
    monkeypatch.setattr(newton, "_FEWEST_ROWS_FOR_PASSES", 0)
    monkeypatch.delattr(newton, "_maximise_by_absorbing")
    assert_same(grid(family).grouped.fit(formula, family=family, **options), expected)


def test_on_a_cluster_no_process_holds_more_than_a_chunk(monkeypatch):
    def watch_designs():
        """Note the most rows that any design has in this process. Nested, it pickles by value."""
        create = Design.__init__
        Design.most_rows = 0

        def noted(design, *arguments, **options):
            create(design, *arguments, **options)
            Design.most_rows = max(Design.most_rows, len(design.outcome))

        Design.__init__ = noted

    jobs = [
        ("poisson", TWO_WAY, {"inference": "bias-aware", "exposure": "size"}),
        ("logit", WITHIN, {"common": "z", "weights": "w"}),
    ]
    expected = [grid(f).grouped.fit(formula, 2, family=f, n_init=2, **o) for f, formula, o in jobs]
    never_load(monkeypatch)
    monkeypatch.setattr(Design, "__init__", Design.__init__)
    monkeypatch.setattr(Design, "most_rows", 0, raising=False)
    watch_designs()
    settings = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **settings) as cluster,
        Client(cluster, set_as_default=False) as client,
        dask.config.set(scheduler=client),
        get_task_stream(client) as stream,
    ):
        client.run(watch_designs)
        for (family, formula, options), in_memory in zip(jobs, expected, strict=True):
            lazy = grid(family).chunk(lat=3)
            assert_same(lazy.grouped.fit(formula, 2, family=family, n_init=2, **options), in_memory)
        most_rows = client.run(lambda: Design.most_rows)
    assert len({task["worker"] for task in stream.data}) == 2
    assert 0 < max(most_rows.values()) <= np.prod(SHAPE) / 2
    assert Design.most_rows == 0
