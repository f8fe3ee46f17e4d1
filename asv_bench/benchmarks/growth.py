"""How time and peak memory grow with N and T, for `pcr` with three separated groups.

Run this module for the whole table: ``python -m benchmarks.growth``.
"""

from functools import cache

from .groups import FOUR_SLOPES, regression_panel
from .measure import extra_memory, seconds, target, yardstick

SIZES = [(1_000, 20), (10_000, 20), (100_000, 20), (10_000, 200)]


@cache
def _costs(n_entities, n_periods):
    """The time and the memory of the fit, and then of the test. One covariance serves all sizes."""
    panel = regression_panel(n_entities, n_periods, 4, gap=1.0)

    def fit():
        return panel.grouped.fit(FOUR_SLOPES, 3, n_init=10, cov_type="unit-ar1", n_jobs=1)

    test = fit().test_homogeneity
    return seconds(fit), extra_memory(fit), seconds(test), extra_memory(test)


def _growth(index, *steps):
    return max(_costs(*SIZES[big])[index] / _costs(*SIZES[small])[index] for small, big in steps)


@target(12, "×", "fitting at ten times N: time, the worse of two steps")
def track_time_in_entities():
    return _growth(0, (0, 1), (1, 2))


@target(12, "×", "the same: peak memory")
def track_memory_in_entities():
    return _growth(1, (0, 1), (1, 2))


@target(12, "×", "fitting at ten times T: time")
def track_time_in_periods():
    return _growth(0, (1, 3))


@target(12, "×", "the same: peak memory")
def track_memory_in_periods():
    return _growth(1, (1, 3))


if __name__ == "__main__":
    unit = yardstick()
    print("| N | T | Fit, yardsticks | Fit, MB | Test, yardsticks | Test, MB |\n|" + " --- |" * 6)
    for size in SIZES:
        scaled = [cost / by for cost, by in zip(_costs(*size), [unit, 1e6] * 2, strict=True)]
        print(f"| {size[0]:,} | {size[1]} | " + " | ".join(f"{cost:.3g}" for cost in scaled) + " |")
