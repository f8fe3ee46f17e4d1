"""Fits of data that Dask generates as it goes, and the memory that they take.

``python -m benchmarks.chunked two-way``, from ``asv_bench``, prints the peak memory and the time.
"""

import json
import subprocess
import sys
from pathlib import Path

from .measure import peak_bytes, target

SLOPES = 1.0, 2.0
RISE = 0.5
# Each job's effects, its inference, and the grid's size along latitude: 100 make 1.6 GB.
JOBS = {
    "entity": ("EntityEffects", "conditional", 500),
    "two-way": ("EntityEffects + TimeEffects", "bias-aware", 200),
    "split": ("EntityEffects + TimeEffects", "split", 200),  # by hand only: it is the slowest
}
# The same for ``y ~ GroupTimeEffects``, whose one variable takes 3.2 GB at 400 latitudes.
TIME_PATH_JOBS = {
    "group-time": ("conditional", 400),
    "group-time-split": ("split", 400),  # by hand only, with `test_paths`
}


def lazy_dataset(n_latitudes):
    """Two float64 variables, in chunks of 16 MB. The slope is larger in the eastern third."""
    import dask.array as da
    import numpy as np
    import xarray as xr

    dims, shape = ("lat", "lon", "time"), (n_latitudes, 500, 2000)
    generator = da.random.default_rng(0)
    x, noise = (generator.random(shape, chunks=(2, -1, -1)) for _ in range(2))
    east = np.arange(shape[1]) >= 2 * shape[1] // 3
    y = np.where(east, SLOPES[1], SLOPES[0])[:, None] * x + noise
    return xr.Dataset({"y": (dims, y), "x": (dims, x)}, {"east": ("lon", east)})


def lazy_time_paths(n_latitudes):
    """One float64 variable, in chunks of 16 MB. It rises over time in the eastern third alone."""
    import dask.array as da
    import numpy as np
    import xarray as xr

    dims = "lat", "lon", "time"
    shape = n_latitudes, 500, 2000
    noise = da.random.default_rng(0).random(shape, chunks=(2, -1, -1)) - 0.5
    east = np.arange(shape[1]) >= 2 * shape[1] // 3
    rise = np.linspace(0, RISE, shape[2])
    return xr.Dataset({"y": (dims, noise + np.outer(east, rise))}, {"east": ("lon", east)}), rise


def fit_time_paths(name):
    """Group the cells by their paths, and return the data."""
    import numpy as np

    inference, n_latitudes = TIME_PATH_JOBS[name]
    data, rise = lazy_time_paths(n_latitudes)
    fit = data.grouped.fit("y ~ GroupTimeEffects", 2, n_init=10, n_jobs=2, inference=inference)
    if inference == "split":
        assert fit.test_paths()["pvalue"].item() < 1e-6
    found = fit.to_xarray()
    errors = found["group_time_effects"].to_numpy() - np.outer(rise[found["time"]], [0, 1])
    if not (found["groups"] == data["east"]).all() or np.abs(errors).max() > RISE / 10:
        raise AssertionError(f"The fit missed the true groups:\n{fit}")
    return data


def fit_slopes(name):
    """Group the cells by their slopes, and return the data."""
    import numpy as np

    effects, inference, n_latitudes = JOBS[name]
    data, options = lazy_dataset(n_latitudes), {"n_init": 10, "n_jobs": 2, "inference": inference}
    fit = data.grouped.fit(f"y ~ x + {effects}", n_groups=2, **options)
    if inference != "conditional":
        assert np.isfinite(fit.tidy()["conf_low"]).all()
    if not (fit.groups == data["east"]).all() or not np.allclose(fit.params, SLOPES, atol=2e-3):
        raise AssertionError(f"The fit missed the true groups:\n{fit}")
    return data


def measure_fit(name):
    """Fit with two threads, and return the peak memory of this whole process."""
    import time

    import dask

    import groupedpanel  # noqa: F401  (registers .grouped)

    with dask.config.set(scheduler="threads", num_workers=2):
        data = fit_time_paths(name) if name in TIME_PATH_JOBS else fit_slopes(name)
    return {
        "data_bytes": data.nbytes,
        "peak_bytes": peak_bytes(),
        "cpu_seconds": time.process_time(),
    }


def _share_of_data(name):
    # A new process, since the peak of this one would include the benchmarks that ran before.
    command = [sys.executable, "-m", __spec__.name, name]
    root = Path(__file__).resolve().parents[__spec__.name.count(".")]
    found = json.loads(subprocess.run(command, cwd=root, stdout=subprocess.PIPE, check=True).stdout)
    return found["peak_bytes"] / found["data_bytes"]


@target(0.25, "× the data", "a lazy 8 GB Dataset, entity effects: peak memory of `fit`")
def track_peak_memory():
    return _share_of_data("entity")


@target(0.25, "× the data", "a lazy 3.2 GB Dataset, two-way: peak memory of a bias-aware `tidy`")
def track_two_way():
    return _share_of_data("two-way")


@target(0.25, "× the data", "`y ~ GroupTimeEffects` on a lazy 3.2 GB grid: peak memory")
def track_group_time_effects():
    return _share_of_data("group-time")


if __name__ == "__main__":
    print(json.dumps(measure_fit(sys.argv[1])))
