"""The designs of the forecast comparison's simulations."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from groupedpanel.simulate import forecast_panel

IMF = Path(__file__).resolve().parents[2] / "shared" / "data" / "imf_weo_forecasts.csv"
_BURN_IN = 100


def overlapping_forecasts(seed, n_periods, horizon, *, factor=False, rho=0.0, n_entities=40):
    """The differentials ``d`` of two equally good forecasts.

    At `rho` = 0, each forecast's error is the sum of `horizon` shocks, and the loss is its square.
    Otherwise the differential itself is such a sum of AR(1) shocks. With `factor`, each shock has a
    part that all entities share, with loadings uniform on (0, 1.5).
    """
    generator = np.random.default_rng([seed, n_periods, horizon])
    length = n_periods + _BURN_IN
    shocks = generator.normal(size=(2, n_entities, length))
    if factor:
        shocks += generator.uniform(0, 1.5, (n_entities, 1)) * generator.normal(size=(2, 1, length))
    first, second = lfilter(np.ones(horizon), [1, -rho], shocks)[..., _BURN_IN:]
    differentials = first if rho else first**2 - second**2
    index = pd.MultiIndex.from_product(map(range, first.shape), names=["entity", "time"])
    return pd.DataFrame({"d": differentials.ravel()}, index)


def ragged(panel, seed):
    """Half of the entities enter late, and a tenth of the rows are missing."""
    generator = np.random.default_rng([seed, 1])
    n_entities, n_periods = panel.index.levshape
    entry = generator.integers(-n_periods // 2, n_periods // 2, n_entities)
    entered = panel.index.get_level_values("time") >= np.repeat(entry, n_periods)
    return panel[entered & (generator.random(len(panel)) > 0.1)]


def paper_differentials(seed, n_periods, **design):
    panel = forecast_panel(80, n_periods, seed=seed, **design)
    return ((panel.y - panel.noisy) ** 2 - (panel.y - panel.biased) ** 2).to_frame("d")


def broken_forecasts(seed, n_periods):
    """The design of the paper's figure 1, in which the better forecast changes halfway."""
    return forecast_panel(80, n_periods, psi=0.25, structural_break=True, seed=seed)


@cache
def _imf_errors():
    rows = pd.read_csv(IMF).query("target == 'ngdp_rpch'").set_index(["iso3", "year"])
    return rows[["fall_year_ahead", "spring_year_ahead"]].sub(rows["actual"], axis=0).dropna()


def imf_placebo(seed, power, *, swap="year"):
    """The IMF's autumn and spring forecasts of next year's growth, swapped at random.

    Swapping by "year" keeps the tails and the shocks that countries share, and by "spell", for
    four years at a time, most of the persistence as well.
    """
    losses = _imf_errors().abs() ** power
    years = losses.index.get_level_values("year")
    generator = np.random.default_rng(seed)
    blocks = years if swap == "year" else (years + generator.integers(4)) // 4
    signs = generator.choice([-1, 1], blocks.max() + 1)[blocks]
    return (signs * (losses.iloc[:, 0] - losses.iloc[:, 1])).to_frame("d")
