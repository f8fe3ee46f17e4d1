"""How time and peak memory grow with N and T, for each estimator with three separated groups.

Run this module for the whole table: ``python -m benchmarks.growth``.
"""

import warnings
from functools import cache, partial

import numpy as np

from .groups import regression_panel
from .measure import extra_memory, seconds, target

SIZES = (1_000, 100), (10_000, 100), (1_000, 1_000)
EFFECTS = {
    "entity": "EntityEffects",
    "two-way": "EntityEffects + TimeEffects",
    "group-time": "EntityEffects + GroupTimeEffects",
}
# A smaller panel serves the estimators that cost more for each row.
SMALLER_SIZES = (400, 40), (4_000, 40), (400, 400)
ESTIMATORS = {
    "`tsk`": ("y ~ x1 + x2", {"method": "tsk"}),
    "`2sls`": ("y ~ x2 + [x1 ~ z]", {"method": "2sls"}),
    "`gmm`": ("y ~ x2 + [x1 ~ z]", {"method": "gmm"}),
    "`classo`": ("y ~ x1 + x2", {"method": "classo", "n_init": 100}),
    "logit": ("high ~ x1 + x2", {"family": "logit"}),
    "Poisson": ("count ~ x1 + x2", {"family": "poisson"}),
    "one factor": ("y ~ x1 + x2", {"factors": 1}),
}


def _panel(n_entities, n_periods):
    panel = regression_panel(n_entities, n_periods, 2, gap=1.0)
    generator = np.random.default_rng(1)
    panel["z"] = panel.x1 + generator.normal(size=len(panel))
    panel["high"] = 1.0 * (panel.y / 2 + generator.logistic(size=len(panel)) > 0)
    panel["count"] = generator.poisson(np.exp(panel.y / 4))
    return panel


def _job(panel, name, split):
    """A fit with its default inference, or a split fit and its test."""
    terms, options = ESTIMATORS.get(name, ("y ~ x1 + x2", {}))
    formula = f"{terms} + {EFFECTS.get(name, 'EntityEffects')}"
    fit = partial(panel.grouped.fit, formula, 3, n_jobs=1, **({"n_init": 10} | options))
    return (lambda: fit(inference="split").test_homogeneity()) if split else fit


@cache
def _costs(name, split=False):
    """The seconds and the bytes at each of three sizes."""
    small = _job(_panel(300, 20), name, split)
    times, peaks = [], []
    for size in SIZES if name in EFFECTS else SMALLER_SIZES:
        job = _job(_panel(*size), name, split)
        times.append(seconds(job, 1 if times else 3, warm_up=small))
        peaks.append(extra_memory(job, warm_up=small))
    return times, peaks


def _growth(kind, size):
    costs = (_costs(effects)[kind] for effects in EFFECTS)
    return max(cost[size] / cost[0] for cost in costs)


@target(12, "×", "fitting at ten times N, the worst of three kinds of effects: time")
def track_time_in_entities():
    return _growth(0, 1)


@target(12, "×", "fitting at ten times N: peak memory")
def track_memory_in_entities():
    return _growth(1, 1)


@target(12, "×", "fitting at ten times T: time")
def track_time_in_periods():
    return _growth(0, 2)


@target(12, "×", "fitting at ten times T: peak memory")
def track_memory_in_periods():
    return _growth(1, 2)


def _print_row(name, split=False):
    (time, *times), (peak, *peaks) = _costs(name, split)
    cells = [*(larger / time for larger in times), *(larger / peak for larger in peaks)]
    shown = " | ".join(f"{cell:.1f}" for cell in cells)
    print(f"| {name}{', split' if split else ''} | {shown} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Fit | Time, 10 N | Time, 10 T | Memory, 10 N | Memory, 10 T |")
    print("|" + " --- |" * 5)
    for effects in EFFECTS:
        _print_row(effects)
        _print_row(effects, split=True)
    for estimator in ESTIMATORS:
        _print_row(estimator)
