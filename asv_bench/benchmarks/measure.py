"""Timing in ratios, so that a figure means the same on any machine."""

import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits


def seconds(job, repeats=3, warm_up=None):
    """The best time of `job`, after one call of it, or of `warm_up`, that pays for compilation."""
    (warm_up or job)()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def extra_memory(job):
    """The most bytes that `job` holds at once, beyond what was held before."""
    job()
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def yardstick():
    """The time of one single-threaded product of two 1000 x 1000 float64 matrices."""
    left, right = np.random.default_rng(0).normal(size=(2, 1000, 1000))
    with threadpool_limits(1):
        return seconds(lambda: left @ right, repeats=5)


def target(limit, unit, job):
    """Mark an asv ``track_`` function with the most that it may return, and what it measures."""

    def mark(function):
        function.limit, function.unit, function.pretty_name = limit, unit, job
        function.timeout = 1800
        return function

    return mark
