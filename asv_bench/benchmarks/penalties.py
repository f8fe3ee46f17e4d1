"""The classifier-lasso and the fused lasso, in one thread."""

import _thread
import signal
import threading
import time
import warnings
from functools import cache

import numpy as np
import pandas as pd

from groupedpanel import PanelWarning, simulate

from .measure import SHARED, seconds, target, yardstick

FORMULA = "y ~ x1 + x2 + EntityEffects"
SAVINGS = SHARED / "data" / "savings_ssp56.csv"


@target(20, "yardsticks", "`classo` on the savings panel, G from 1 to 5, ten penalties, jackknife")
def track_classo_savings():
    if not SAVINGS.exists():
        return float("nan")
    raw = pd.read_csv(SAVINGS).set_index(["code", "t"])
    by_country = raw[["saving", "lagsaving", "cpi", "interest", "gdp"]].groupby("code")
    panel = by_country.transform(lambda values: (values - values.mean()) / values.std(ddof=0))
    formula = "saving ~ lagsaving + cpi + interest + gdp + EntityEffects"
    options = {"bias_correction": "jackknife", "n_jobs": 1}
    return (
        seconds(lambda: panel.grouped.fit(formula, range(1, 6), "classo", **options)) / yardstick()
    )


@target(12, "×", "`classo`, G=3, at N=10,000 over N=1,000: time")
def track_classo_in_entities():
    def cost(n_entities):
        panel = simulate.wan(n_entities, 20, delta=1.0)
        return seconds(lambda: panel.grouped.fit(FORMULA, 3, "classo", n_jobs=1), repeats=2)

    return cost(10_000) / cost(1_000)


@target(40, "yardsticks", "`fused`, N=400, T=40, K=2, one penalty: the slowest of 0.02, 0.2 and 1")
def track_fused_400():
    panel = simulate.wan(400, 40, delta=0.85)

    def cost(penalty):
        return seconds(lambda: panel.grouped.fit(FORMULA, method="fused", penalty=penalty), 2)

    return max(map(cost, (0.02, 0.2, 1.0))) / yardstick()


@cache
def _default_grid(n_entities):
    """Seconds for the whole path. Every other entity's first slope is larger by one."""

    def fit(size):
        panel = simulate.wan(size, 20)
        panel["y"] += panel.x1 * np.repeat(np.arange(size) % 2, 20)
        return lambda: panel.grouped.fit(FORMULA, method="fused")

    return seconds(fit(n_entities), warm_up=fit(100))


@target(150, "yardsticks", "`fused` on its default grid, two groups, N=800, T=20, K=2")
def track_fused_grid():
    return _default_grid(800) / yardstick()


@target(5, "×", "the same at twice N: the larger of 400 over 200 and 800 over 400")
def track_fused_grid_in_entities():
    return max(_default_grid(2 * size) / _default_grid(size) for size in (200, 400))


@target(2, "seconds", "`fused`, N=10,000: from Ctrl-C to its return")
def track_fused_interrupt():
    simulate.wan(30, 20).grouped.fit(FORMULA, method="fused")
    panel, pressed = simulate.wan(10_000, 20), []

    def press():
        pressed.append(time.perf_counter())
        _thread.interrupt_main()

    # A shell starts background jobs with the signal ignored, and the fit would then run for hours.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(3.0, press).start()
    try:
        with warnings.catch_warnings(action="ignore", category=PanelWarning):
            panel.grouped.fit(FORMULA, method="fused")
    except KeyboardInterrupt:
        return time.perf_counter() - pressed[0]
    return float("nan")
