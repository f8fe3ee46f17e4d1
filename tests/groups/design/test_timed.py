"""Time effects on long, sparse and trending panels, against a plain search with dummies."""

import tracemalloc

import expects
import numpy as np
import pandas as pd
import pytest
from groups.testing.test_truncation import PAIR, Rerun, make_panel, prepare
from plain_search import least_squares, same_partition

from groupedpanel import PanelError
from groupedpanel.core.search import workspace
from groupedpanel.groups.design.moments import entities

MODELS = {
    "two-way": ("EntityEffects + TimeEffects", "ET"),
    "time": ("TimeEffects", "T"),
    "group-time within": ("EntityEffects + GroupTimeEffects", "EG"),
}
# Entities, periods, and the share of the cells that have a row.
SHAPES = {"long": (8, 40, 1.0), "long with gaps": (8, 40, 0.8), "sparse": (30, 24, 0.3)}


def panel(n_entities, n_periods, filled):
    data = make_panel(1, n_entities, n_periods)
    data["x"] += 3 * data.index.codes[1] / n_periods  # The time effects then matter to the labels.
    return data[np.random.default_rng(2).random(len(data)) < filled]


def check_against_a_rerun(data, model, n_init=3):
    effects, letters = MODELS[model]
    fit = data.grouped.fit(f"y ~ x + v + {effects}", 2, common="v", n_init=n_init, sigma=1.0)
    rerun = Rerun(data, ["x"], ["v"], letters)
    design = rerun.problem.interact(fit.groups.to_numpy(), 2)
    outcome = rerun.to_rows @ rerun.outcome
    residuals = outcome - design @ least_squares(design, outcome)[0]
    np.testing.assert_allclose(fit.resids, residuals, atol=1e-9)
    search = fit._fit.partition.history.searches[2]
    np.testing.assert_allclose([fit.objective, search.loss], residuals @ residuals)

    found, points, outcome_at = prepare(fit, rerun, ["x"], PAIR)
    for point in [*points[:10:3], *points[10:][:: max(1, len(points) // 8)]]:
        labels, loss = rerun.problem.search(
            rerun.to_rows @ outcome_at(point), search.initial_centres
        )
        same = np.isfinite(loss) and same_partition(labels, fit.groups)
        assert same == found.contains(point).any(), point


@expects.ONE_START
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("model", MODELS)
def test_the_fit_and_its_truncation_set(model, shape, monkeypatch):
    monkeypatch.setattr(workspace, "_MOST_TO_FACTORISE", 0)  # Group-time effects then iterate.
    check_against_a_rerun(panel(*SHAPES[shape]), model)


@expects.ONE_START
def test_many_common_slopes_are_searched_like_time_effects(monkeypatch):
    def results():
        fit = panel(30, 8, 0.9).grouped.fit("y ~ x + v + u + z", 3, common=["u", "z"], n_init=4)
        tests = (fit.test_homogeneity(conditioning=kind) for kind in ("partition", "path"))
        return [*fit.groups, fit.selection[3], *(test.pvalue[0] for test in tests)]

    expected = results()
    monkeypatch.setattr(entities, "_MANY_COMMON", 1)
    np.testing.assert_allclose(results(), expected, rtol=1e-6)


def test_too_many_columns_of_means_are_refused():
    data = make_panel(0, 300, 2).reindex(columns=range(400), fill_value=1.0).add_prefix("v")
    with pytest.raises(PanelError, match="400 columns, and the limit here is 321"):
        data.grouped.kmeans(list(data), 2)


@expects.ONE_START
def test_screens_under_common_time_effects():
    check_against_a_rerun(panel(260, 4, 1.0), "two-way", n_init=2)


def test_the_loss_of_an_almost_exact_fit_keeps_its_digits():
    data = panel(20, 10, 0.9)
    data["y"] = data.x * (data.index.codes[0] % 2) + 1e-7 * data.u
    fit = data.grouped.fit("y ~ x + EntityEffects + TimeEffects", 2, n_init=5, sigma=1.0)
    assert fit.objective == pytest.approx((fit.resids**2).sum(), rel=1e-6, abs=0)


@expects.ONE_START
@expects.TINY_GROUP
@pytest.mark.parametrize("effects", ["TimeEffects", "GroupTimeEffects"])
def test_a_long_panel_forms_no_matrix_of_periods(effects):
    n_periods, generator = 4000, np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(8), range(n_periods)])
    data = pd.DataFrame(generator.normal(size=(len(index), 2)), index, ["y", "x"]).iloc[3:]
    formula = f"y ~ x + EntityEffects + {effects}"
    data.iloc[::200].grouped.fit(formula, 2, n_init=2, sigma=1.0)  # compiles
    tracemalloc.start()
    try:
        data.grouped.fit(formula, 2, n_init=2, sigma=1.0)
        data.grouped.fit(formula, 1, cov_type="kernel")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * n_periods**2
