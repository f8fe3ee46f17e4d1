"""The search with bounds ends where the walk does, start by start."""

import threading

import expects
import numpy as np
import pytest
from model_matrix import SHARED, draw

from groupedpanel.groups.finders import large_search
from groupedpanel.groups.finders.walker import Walker

DATA = draw("pcr", SHARED["common"], 200, 8, slopes=(0.5, 1.0), gaps=True)
FITS = {
    "means": lambda data: data.grouped.kmeans(["y", "x", "w"], 5, n_init=20),
    "slopes": lambda data: data.grouped.fit("y ~ x + w | id", 4, n_init=20),
    "common": lambda data: data.grouped.fit("y ~ x + w | id", 3, common="w", n_init=20),
    "own slopes": lambda data: data.grouped.fit("y ~ x | id", 3, "tsk", n_init=20),
    "controls": lambda data: data.assign(x=data.x * (data.index.codes[0] % 3 > 0)).grouped.fit(
        "y ~ x + w | id", 3, common="w", n_init=20
    ),
    "ties": lambda data: (data.groupby(level=0).head(1).round()).grouped.kmeans(
        "x", 4, n_init=20, sigma=1.0
    ),
}


@expects.ONE_START
@pytest.mark.parametrize("name", FITS)
def test_every_start_ends_as_in_a_walk(name):
    fit = FITS[name](DATA)._fit
    packed = fit.regression.moments.packed()
    starts = fit.partition.history.searches[fit.n_groups].initial_centres
    walker = Walker(packed, starts, threading.Event())
    walker.pieces(0.0, 0.0)
    ends = [large_search.settle(packed, chosen, threading.Event()) for chosen in starts]
    assert [end.name if end else 0 for end in ends] == walker.outcomes["name"].tolist()
    kept = walker.outcomes["name"] > 0
    assert kept.any()
    np.testing.assert_allclose([end.loss for end in ends if end], walker.outcomes["loss"][kept, 0])


@expects.ONE_START
def test_a_fit_and_its_tests_are_the_same_either_way(monkeypatch):
    by_walk = FITS["slopes"](DATA)
    monkeypatch.setattr(large_search, "_MANY_ENTITIES", 0)
    assert large_search.suits_bounds(by_walk._fit.regression.moments.packed())
    by_bounds = FITS["slopes"](DATA)
    assert by_bounds.groups.equals(by_walk.groups)
    assert by_bounds.test_homogeneity().equals(by_walk.test_homogeneity())


@pytest.mark.filterwarnings("ignore:A group has only one or two")
def test_a_huge_outlier_is_left_to_the_walk(monkeypatch):
    monkeypatch.setattr(large_search, "_MANY_ENTITIES", 0)
    data = DATA.assign(x=DATA.x * np.where(DATA.index.codes[0] == 0, 1e6, 1.0))
    packed = data.grouped.fit("y ~ x | id", 2, n_init=5)._fit.regression.moments.packed()
    assert not large_search.suits_bounds(packed)
