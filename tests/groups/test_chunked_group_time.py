"""Group-time effects in Dask chunks give what they give in memory, and never hold all the rows."""

import threading

import dask
import expects
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from groups.test_chunked import assert_same_fit, never_hold_the_rows, paths_grid

from groupedpanel import PanelError
from groupedpanel.data import memory
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.groups.finders import passes
from groupedpanel.groups.finders.group_time import descent, moves
from groupedpanel.groups.finders.search import _name
from groupedpanel.groups.finders.starts import draw_starts
from groupedpanel.groups.finders.walker import Walker

PATHS = "y ~ GroupTimeEffects"
FULL = "y ~ x + z + EntityEffects + GroupTimeEffects"
# Chunks along the second dimension interleave the entities, whose order the single moves follow.
CHUNKS = {"lon": 5}

pytestmark = pytest.mark.filterwarnings(
    "ignore:Dropped .* with missing values", "ignore:Only one start", "ignore:.*left ungrouped"
)


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="sync"):
        yield


def count_calls(monkeypatch, owner, name):
    calls = []
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: calls.append(args) or original(*args))
    return calls


@pytest.mark.parametrize("n_groups", [2, 4])
@pytest.mark.parametrize(
    ("formula", "change", "options"),
    [
        (PATHS, lambda y: y, {}),
        (PATHS, lambda y: 1.0 * (y > 0), {}),  # full of exact ties
        (PATHS, lambda y: y + 1e9 * (y == y.max()), {}),  # an outlier swamps the pooled fit
        (PATHS + " + EntityEffects", lambda y: y, {"weights": "area"}),
        ("y ~ 1 + x + z + GroupTimeEffects", lambda y: y.where(y > -2), {"common": "z"}),
        (FULL, lambda y: y.where(y > -2), {"common": "z", "weights": "w"}),
    ],
)
def test_every_start_ends_where_the_core_does(formula, change, options, n_groups, monkeypatch):
    data = paths_grid(distance=0.4)
    data["y"] = change(data["y"])
    regression = data.grouped.fit(formula, groups="truth", **options)._fit.regression
    moments = regression.moments
    starts = draw_starts(regression, n_groups, 6, seed=0)
    walker = Walker(moments.packed(), starts, threading.Event())
    walker.pieces(0.0, 0.0)

    made = count_calls(monkeypatch, moves.RoundOfMoves, "_move")
    monkeypatch.setattr(descent, "_count_places", lambda *_: 4)
    names = np.zeros(len(starts), np.uint64)
    for end in descent.search_group_time_effects(moments, starts, progress=False):
        names[end.starts] = _name(moments, end.labels)
        np.testing.assert_allclose(walker.outcomes["loss"][end.starts, 0], end.loss, rtol=1e-7)
    np.testing.assert_array_equal(names, walker.outcomes["name"])
    assert made or (n_groups == 2 and data["y"].max() > 1e8)


def assert_same_views(found, expected):
    assert_same_fit(found, expected)
    assert str(found) == str(expected)
    xr.testing.assert_allclose(found.to_xarray(), expected.to_xarray(), rtol=1e-7)
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy(), rtol=1e-6)


CASES = {
    "alone": (PATHS, False, {"n_groups": [1, 2, 3, 4]}),
    "constant": ("y ~ 1 + x + GroupTimeEffects", True, {"n_groups": 3, "weights": "area"}),
    "everything": (FULL, True, {"n_groups": 3, "common": "z", "weights": "w"}),
}


@expects.LARGEST_CANDIDATE
@pytest.mark.parametrize("inference", ["bias-aware", "split"])
@pytest.mark.parametrize("case", CASES)
def test_a_fit_and_its_tests(case, inference, monkeypatch):
    formula, gaps, options = CASES[case]
    data = paths_grid(gaps=gaps)
    options = options | {"n_init": 3, "inference": inference}
    expected = data.grouped.fit(formula, **options)
    never_hold_the_rows(monkeypatch)
    found = data.chunk(CHUNKS).grouped.fit(formula, **options)
    assert_same_views(found, expected)
    views = [] if formula == PATHS else ["test_homogeneity"]
    views += ["test_paths", "tidy_paths"] if inference == "split" else ["membership"]
    for view in views:
        pd.testing.assert_frame_equal(getattr(found, view)(), getattr(expected, view)(), rtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [{}, {"inference": "bias-aware"}, {"cov_type": "robust"}, {"cov_type": "ewc"}],
    ids=str,
)
def test_known_groups_of_which_one_lacks_periods(options, monkeypatch):
    data = paths_grid(gaps=True)
    data["y"] = data["y"].where((data["truth"] != 1) | (data["time"] > 2))
    expected = data.grouped.fit(FULL, groups="truth", **options)
    never_hold_the_rows(monkeypatch)
    found = data.chunk(CHUNKS).grouped.fit(FULL, groups="truth", **options)
    assert found.group_time_effects[1].isna().sum() == 3
    assert_same_views(found, expected)
    pd.testing.assert_frame_equal(found.membership(), expected.membership(), rtol=1e-6)
    if not options:
        pd.testing.assert_frame_equal(found.test_paths(), expected.test_paths(), rtol=1e-6)


def test_a_split_whose_chunks_lack_periods_and_entities(monkeypatch):
    data = paths_grid()
    data["y"][:, :5, [1, 2, 9]] = np.nan
    data["y"][:, 5, 2:] = np.nan  # These cells are too short to split.
    formula = PATHS + " + EntityEffects"
    options = {"n_init": 2, "inference": "split", "gap": 1}
    expected = data.grouped.fit(formula, 3, **options)
    never_hold_the_rows(monkeypatch)
    found = data.chunk(lon=(5, 1, 4)).grouped.fit(formula, 3, **options)
    pd.testing.assert_frame_equal(found.tidy_paths(), expected.tidy_paths(), rtol=1e-7)


def test_the_starts_share_their_passes(monkeypatch):
    lazy = paths_grid(distance=3.0).chunk(CHUNKS)
    never_hold_the_rows(monkeypatch)
    calls = count_calls(monkeypatch, Sample, "reduce_designs")
    lazy.grouped.fit(PATHS, 2, n_init=100, inference="bias-aware")
    assert len(calls) < 20


def test_conditional_tests_load_the_rows_or_name_the_other_kinds(monkeypatch):
    monkeypatch.setattr(passes, "_MOST_TO_LOAD", 0)
    data = paths_grid()
    found, expected = (d.grouped.fit(FULL, 3, n_init=2) for d in (data.chunk(CHUNKS), data))
    with monkeypatch.context() as scarce:
        scarce.setattr(memory, "_SMALL", 0)
        scarce.setattr(memory, "memory_limit", lambda: 12 * data["y"].nbytes)
        with pytest.raises(PanelError, match="inference='bias-aware' or inference='split'"):
            found.test_homogeneity()
        assert found.test_homogeneity(inference="bias-aware")["pvalue"].notna().all()
        with pytest.raises(PanelError, match="in Dask chunks"):
            data.grouped.fit(FULL, 3, n_init=2)
        split = data.chunk(CHUNKS).grouped.fit(FULL, 3, n_init=2, inference="split")
        assert split.test_homogeneity()["pvalue"].notna().all()
    pd.testing.assert_frame_equal(found.test_homogeneity(), expected.test_homogeneity(), rtol=1e-4)
