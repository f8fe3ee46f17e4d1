"""Memory follows the rows, and absurd work is refused before it starts."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from model_matrix import ESTIMATORS, SHARED, arguments, draw

from groupedpanel import PanelError


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_groups": 2, "n_init": 10**9}, "Lower n_init|takes no n_"),
        ({"n_groups": range(1, 201)}, "Try range|takes no n_groups"),
        ({"groups": "own"}, "limit is 500"),
    ],
)
def test_absurd_work_is_refused(estimator, options, message):
    data = draw(estimator, SHARED["time"], 600, 12)
    formula, usual = arguments(estimator, SHARED["time"])
    with pytest.raises(PanelError, match=message):
        data.assign(own=data.index.codes[0]).grouped.fit(formula, **usual, **options)


def short_spells(n_entities, n_dates, length=12):
    rng = np.random.default_rng(0)
    starts = np.linspace(0, n_dates - length, n_entities).astype(int)
    entity, date = (
        np.repeat(np.arange(n_entities), length),
        (starts[:, None] + np.arange(length)).ravel(),
    )
    x = rng.normal(size=len(entity))
    y = rng.poisson(np.exp(1 + 0.5 * (entity % 2) * x))
    return pd.DataFrame({"y": y, "x": x}, pd.MultiIndex.from_arrays([entity, date]))


def peak_memory(data, **options):
    tracemalloc.start()
    try:
        data.grouped.fit("y ~ x + EntityEffects", 2, n_init=2, n_jobs=1, **options).tidy()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "options",
    [{"family": "poisson"}, {"inference": "split"}, {"inference": "bias-aware", "gls": True}],
)
def test_short_spells_cost_their_rows_and_not_all_the_dates(options):
    peak_memory(short_spells(50, 20), **options)  # Compiling and importing allocate too.
    few, many = (peak_memory(short_spells(1000, n_dates), **options) for n_dates in (30, 3000))
    assert many < 3 * few
