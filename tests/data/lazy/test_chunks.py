import pickle
from dataclasses import replace

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from data.panels import grid, read

from groupedpanel import Panel, PanelError, PanelWarning
from groupedpanel.data.formula.missing import Missing
from groupedpanel.data.lazy import chunks


def whole(parts, name):
    """Put the chunks' rows together, in the order of the whole panel."""
    entity = np.concatenate([p.rows.entity_positions[p.rows.entity] for p in parts])
    time = np.concatenate([p.rows.period_positions[p.rows.time] for p in parts])
    return np.concatenate([getattr(p, name) for p in parts])[np.lexsort([time, entity])]


def untouchable(shape, chunks):
    def fail(block):
        raise AssertionError("the data was loaded")

    array = da.zeros(shape, chunks=chunks).map_blocks(fail, meta=np.empty((0, 0, 0)))
    return xr.Dataset(dict.fromkeys("yx", (("time", "lat", "lon"), array)))


@pytest.mark.parametrize("sizes", [{"time": 2}, {"lat": 1, "lon": 1}, {"time": 1, "lon": 3}])
def test_chunks_add_up_to_the_whole(sizes):
    data = grid().isel(lon=[2, 0, 3, 1], time=[1, 0, 2, 3, 4])
    data.x[2, 1, 1] = np.nan
    formula = (
        "y ~ 1 + diff(x) + np.log(height * rate):z + lat + C(height > 1.5, levels=[False, True])"
    )
    with pytest.warns(PanelWarning):
        expected = read(data, formula, {"rate": 2}, weights="height")
    panel = Panel.read(data.chunk(sizes))
    context = {"rate": 2, "unpicklable": (n for n in "ab")}
    parts = dask.compute(
        *pickle.loads(pickle.dumps(panel.chunk_designs(formula, context, weights=data.height))),
        scheduler="sync",
    )
    assert {part.names for part in parts} == {expected.names}
    np.testing.assert_array_equal(whole(parts, "regressors"), expected.regressors)
    weights = whole(parts, "weights")
    np.testing.assert_allclose(weights / weights.mean(), expected.weights)
    assert sum((part.missing for part in parts), Missing()) == expected.missing
    positions = np.concatenate([part.rows.entity_positions for part in parts])
    labels = replace(panel.all_rows(), kept_entities=np.sort(positions))
    xr.testing.assert_identical(
        labels.by_entity(np.arange(10), "g"), expected.rows.by_entity(np.arange(10), "g")
    )
    values = Panel.read(data).columns(["y", "lag(z)"]).values
    np.testing.assert_array_equal(
        whole(dask.compute(*panel.chunk_columns(["y", "lag(z)"])), "values"), values
    )


def test_large_chunks_are_split(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 8 * 5 * 3)
    parts = dask.compute(*Panel.read(grid().chunk(time=1)).chunk_columns(["x"]))
    assert max(len(part.rows.source.entities) for part in parts) <= 3
    assert sum(len(part.rows.source.entities) for part in parts) == 12


def test_reading_is_lazy_and_what_cannot_fit_is_refused():
    panel = Panel.read(untouchable((10**6, 1000, 500), (10**6, 100, 500)))
    assert panel.chunked
    assert panel.within().y.chunks
    assert replace(panel.all_rows(), kept_entities=np.array([0])).join([1], "group").y.chunks
    with pytest.raises(
        PanelError, match=r"needs about [\d,.]+ GB of memory, and the limit here is"
    ):
        panel.design("y ~ x")


def test_a_lazy_panel_pickles_whatever_its_graph_holds():
    panel = pickle.loads(pickle.dumps(Panel.read(untouchable((4, 3, 2), 2))))
    assert len(panel.chunk_designs("y ~ x")) == 2


@pytest.mark.parametrize(
    "term",
    [
        "C(center(x))",
        "center(x)",
        "bs(x, df=4)",
        "I(x - x.mean())",
        "I(x / np.std(x))",
        "own(x)",
        "I(x - x.iloc[0])",
        "I(x * outside)",
        "lag(x.rank())",
    ],
)
def test_terms_that_depend_on_the_whole_sample_are_refused(term):
    panel = Panel.read(grid().chunk(lat=1))
    context = {"own": lambda v: v, "outside": grid().x}
    with pytest.raises(PanelError, match="chunk by chunk") as caught:
        panel.chunk_designs(f"y ~ {term}", context)
    assert term in str(caught.value)


def test_a_misspelt_name_is_refused_before_any_work():
    with pytest.raises(PanelError, match="Did you mean 'height'"):
        Panel.read(grid().chunk(lat=1)).chunk_designs("y ~ np.log(hieght)")
