"""Latent groups: the search and the selective tests."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import groupedpanel

from .measure import extra_memory, seconds, target, yardstick

FOUR_SLOPES = "y ~ x1 + x2 + x3 + x4 + EntityEffects"
# The panel may not be redistributed, so its benchmarks need a copy beside the checkout.
DEMOCRACY = Path(__file__).resolve().parents[3] / "shared" / "data" / "democracy_bm90.csv"
# groupedpaneldatamodels 0.1.2 took 20 s on it, where the yardstick was 0.05 s.
PEER_YARDSTICKS = 400


def regression_panel(n_entities, n_periods, n_slopes, gap=0.0, seed=0):
    """Three groups whose slopes lie `gap` apart."""
    generator = np.random.default_rng(seed)
    index = pd.MultiIndex.from_product([range(n_entities), range(n_periods)])
    x = generator.normal(size=(len(index), n_slopes))
    y = x.sum(axis=1) * (1 + gap * (index.codes[0] % 3)) + generator.normal(size=len(index))
    return pd.DataFrame(x, index, [f"x{k + 1}" for k in range(n_slopes)]).assign(y=y)


def _all_pairs(n_entities):
    """The mean over five null data sets, since the work depends on the data."""
    panels = [regression_panel(n_entities, 200, 0, seed=seed) for seed in range(5)]

    def job():
        for panel in panels:
            assert panel.grouped.kmeans("y", range(2, 6), n_init=10).test_pairs().exact.all()

    return seconds(job) / len(panels) / yardstick()


@target(1, "yardsticks", "`kmeans`, G from 2 to 5, 10 starts, all pairs; N=80, T=200")
def track_pairs_80():
    return _all_pairs(80)


@target(100, "yardsticks", "the same, N=800, all exact")
def track_pairs_800():
    return _all_pairs(800)


@target(3, "yardsticks", "`pcr`, G=2, 100 starts, homogeneity; null data, N=120, T=50, K=2")
def track_homogeneity_120():
    panels = [regression_panel(120, 50, 2, seed=seed) for seed in range(5)]

    def job():
        for panel in panels:
            panel.grouped.fit("y ~ x1 + x2 + EntityEffects", 2).test_homogeneity()

    return seconds(job) / len(panels) / yardstick()


def _large_jobs():
    from linearmodels import PanelOLS

    panel = regression_panel(100_000, 20, 4, gap=1.0)
    return {
        "peer": lambda: PanelOLS.from_formula(FOUR_SLOPES, panel).fit(),
        "three": lambda: panel.grouped.fit(FOUR_SLOPES, 3, n_init=10).test_homogeneity(),
        "one": lambda: panel.grouped.fit(FOUR_SLOPES, 1),
    }


@target(5, "× PanelOLS", "`pcr`, G=3, 10 starts, homogeneity; N=100,000, T=20, K=4: time")
def track_large_time():
    jobs = _large_jobs()
    return seconds(jobs["three"], 2) / seconds(jobs["peer"], 2)


@target(1, "× PanelOLS", "the same: peak memory")
def track_large_memory():
    jobs = _large_jobs()
    return extra_memory(jobs["three"]) / extra_memory(jobs["peer"])


@target(0.5, "× PanelOLS", "`fit` with G=1 on that frame")
def track_one_group():
    jobs = _large_jobs()
    return seconds(jobs["one"], 2) / seconds(jobs["peer"], 2)


@target(1, "× scikit-learn", "`kmeans`, N=200,000, T=1, P=4, G=5, 10 starts; null data")
def track_kmeans():
    from sklearn.cluster import KMeans

    points = pd.DataFrame(np.random.default_rng(0).normal(size=(200_000, 4)), columns=list("abcd"))
    peer = KMeans(5, init="random", n_init=10, tol=0, random_state=0)
    ours = seconds(lambda: points.grouped.kmeans(list("abcd"), 5, n_init=10), 1)
    return ours / seconds(lambda: peer.fit(points.to_numpy()), 1)


def _democracy():
    if not DEMOCRACY.exists():
        return None
    data = pd.read_csv(DEMOCRACY).set_index(["code", "year"])
    return lambda: data.grouped.fit("dem ~ lag_dem + lag_income + GroupTimeEffects", 4)


@target(1 / 200, "× the peer", "group-time effects and slopes, G=4, 100 starts, democracy: time")
def track_democracy_time():
    job = _democracy()
    return seconds(job) / yardstick() / PEER_YARDSTICKS if job else np.nan


@target(13.55, "SSR", "the same: loss")
def track_democracy_loss():
    job = _democracy()
    return job().objective if job else np.nan


@target(1200, "yardsticks", "default fit, `test_homogeneity` and `tidy`; null, N=10,000, G=5, K=2")
def track_budget():
    def job(n_entities=10_000):
        fit = regression_panel(n_entities, 20, 2).grouped.fit("y ~ x1 + x2 + EntityEffects", 5)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", groupedpanel.PanelWarning)
            fit.test_homogeneity(), fit.tidy()

    return seconds(job, 1, warm_up=lambda: job(50)) / yardstick()
