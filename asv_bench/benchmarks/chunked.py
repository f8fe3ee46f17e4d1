"""A fit of 8 GB that Dask generates as it goes, and the memory that it takes.

``python -m benchmarks.chunked``, from ``asv_bench``, prints the peak memory and the time.
"""

import json
import subprocess
import sys
from pathlib import Path

from .measure import target

SHAPE = {"time": 2000, "lat": 500, "lon": 500}
SLOPES = 1.0, 2.0


def lazy_dataset():
    """Two float64 variables, in chunks of 32 MB. The slope is larger in the eastern third."""
    import dask.array as da
    import numpy as np
    import xarray as xr

    generator, shape = da.random.default_rng(0), tuple(SHAPE.values())
    x, noise = (generator.standard_normal(shape, chunks=(-1, 4, -1)) for _ in range(2))
    east = np.arange(SHAPE["lon"]) >= 2 * SHAPE["lon"] // 3
    y = np.where(east, SLOPES[1], SLOPES[0]) * x + noise
    return xr.Dataset({"y": (list(SHAPE), y), "x": (list(SHAPE), x)}, {"east": ("lon", east)})


def measure_fit():
    """Fit with two threads, and return the peak memory of this whole process."""
    import resource
    import time

    import dask
    import numpy as np

    import groupedpanel  # noqa: F401  (registers .grouped)

    data = lazy_dataset()
    with dask.config.set(scheduler="threads", num_workers=2):
        fit = data.grouped.fit("y ~ x + EntityEffects", n_groups=2, n_init=10, n_jobs=2)
    if not (fit.groups == data["east"]).all() or not np.allclose(fit.params, SLOPES, atol=1e-3):
        raise AssertionError(f"The fit missed the true groups:\n{fit}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    return {"data_bytes": data.nbytes, "peak_bytes": peak, "cpu_seconds": time.process_time()}


@target(0.25, "of the data's size", "peak memory of a fit of a lazy 8 GB Dataset, in two threads")
def track_peak_memory():
    # A new process, since the peak of this one would include the benchmarks that ran before.
    command = [sys.executable, "-m", __spec__.name]
    root = Path(__file__).resolve().parents[__spec__.name.count(".")]
    found = json.loads(subprocess.run(command, cwd=root, stdout=subprocess.PIPE, check=True).stdout)
    return found["peak_bytes"] / found["data_bytes"]


if __name__ == "__main__":
    print(json.dumps(measure_fit()))
