"""Latent groups: the search and the selective tests."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import groupedpanel

from .measure import SHARED, clock, extra_memory, seconds, target, yardstick

FOUR_SLOPES = "y ~ x1 + x2 + x3 + x4 + EntityEffects"
DEMOCRACY = SHARED / "data" / "democracy_bm90.csv"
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


@target(100, "yardsticks", "the same `kmeans` at N=800, all exact")
def track_pairs_800():
    return _all_pairs(800)


@target(3, "yardsticks", "`pcr`, G=2, 100 starts, homogeneity; null data, N=120, T=50, K=2")
def track_homogeneity_120():
    panels = [regression_panel(120, 50, 2, seed=seed) for seed in range(5)]

    def job():
        for panel in panels:
            panel.grouped.fit("y ~ x1 + x2 + EntityEffects", 2).test_homogeneity()

    return seconds(job) / len(panels) / yardstick()


def _large_jobs(n_entities):
    from linearmodels import PanelOLS

    panel = regression_panel(n_entities, 20, 4, gap=1.0)
    return {
        "peer": lambda: PanelOLS.from_formula(FOUR_SLOPES, panel).fit(),
        "three": lambda: panel.grouped.fit(FOUR_SLOPES, 3, n_init=10).test_homogeneity(),
        "one": lambda: panel.grouped.fit(FOUR_SLOPES, 1),
    }


@cache
def _large(measure, name):
    return measure(_large_jobs(100_000)[name], warm_up=_large_jobs(300)[name])


@target(5, "× PanelOLS", "`pcr`, G=3, 10 starts, homogeneity; N=100,000, T=20, K=4: time")
def track_large_time():
    return _large(seconds, "three") / _large(seconds, "peer")


@target(1, "× PanelOLS", "the same `pcr`: peak memory")
def track_large_memory():
    return _large(extra_memory, "three") / _large(extra_memory, "peer")


@target(0.5, "× PanelOLS", "`fit` with G=1 on that frame")
def track_one_group():
    return _large(seconds, "one") / _large(seconds, "peer")


@target(
    1, "× that fit", "bias-aware `tidy` and homogeneity, G=3, 10 starts; null data of that size"
)
def track_bias_aware():
    def times(n_entities):
        panel, start = regression_panel(n_entities, 20, 4), clock()
        fit = panel.grouped.fit(FOUR_SLOPES, 3, n_init=10, inference="bias-aware")
        middle = clock()
        fit.tidy(), fit.test_homogeneity()
        return (clock() - middle) / (middle - start)

    times(300)
    return times(100_000)


def _against_scikit_learn(points):
    """Both take random starts, and iterate until no point changes its group."""
    from sklearn.cluster import KMeans

    frame = pd.DataFrame(points, columns=list("abcd"))
    peer = KMeans(5, init="random", n_init=10, tol=0, random_state=0)

    def ours(rows=None):
        frame[:rows].grouped.kmeans(list("abcd"), 5, n_init=10)

    theirs = seconds(lambda: peer.fit(points), warm_up=lambda: peer.fit(points[:1000]))
    return seconds(ours, warm_up=lambda: ours(1000)) / theirs


@target(1, "× scikit-learn", "`kmeans`, N=200,000, T=1, P=4, G=5, 10 starts; null data")
def track_kmeans():
    return _against_scikit_learn(np.random.default_rng(0).normal(size=(200_000, 4)))


@target(0.7, "× scikit-learn", "the same `kmeans` on separated groups")
def track_kmeans_separated():
    generator = np.random.default_rng(0)
    centres = generator.normal(scale=5, size=(5, 4))[generator.integers(0, 5, 200_000)]
    return _against_scikit_learn(centres + generator.normal(size=centres.shape))


@target(0.7, "× scikit-learn", "the same `kmeans` on overlapping groups: the worst of five seeds")
def track_kmeans_overlapping():
    ratios = []
    for seed in range(5):
        generator = np.random.default_rng(seed)
        centres = generator.normal(scale=2, size=(5, 4))[generator.integers(0, 5, 200_000)]
        ratios.append(_against_scikit_learn(centres + generator.normal(size=centres.shape)))
    return max(ratios)


@target(
    1.3, "× `tidy` and a test", "conditional `tidy`, `print`, `table` and `plot`; N=3,000, T=12"
)
def track_remembered():
    import matplotlib.pyplot as plt

    def once(fit):
        fit.tidy()
        fit.test_homogeneity()

    def everything(fit):
        fit.tidy()
        str(fit)
        str(groupedpanel.table([fit]))
        fit.plot()
        plt.close("all")

    def timed(job, n_entities):
        panel = regression_panel(n_entities, 12, 2, gap=0.5)
        fit = panel.grouped.fit("y ~ x1 + x2 + EntityEffects", 3)
        start = clock()
        job(fit)
        return clock() - start

    timed(everything, 300)
    return timed(everything, 3000) / timed(once, 3000)


def _democracy():
    if not DEMOCRACY.exists():
        return None
    data = pd.read_csv(DEMOCRACY).set_index(["code", "year"])
    return lambda: data.grouped.fit("dem ~ lag_dem + lag_income + GroupTimeEffects", 4)


@target(1 / 200, "× the peer", "group-time effects and slopes, G=4, 100 starts, democracy: time")
def track_democracy_time():
    job = _democracy()
    return seconds(job) / yardstick() / PEER_YARDSTICKS if job else np.nan


@target(13.55, "SSR", "the same search: loss")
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
