"""A Poisson fit of data that Dask generates as it goes, and the memory that it takes.

``python -m benchmarks.chunked_likelihood``, from ``asv_bench``, prints the peak memory and the
time. An argument sets the grid's size along latitude: 100 make 1.6 GB.
"""

import json
import subprocess
import sys
from pathlib import Path

from .chunked import SLOPES, lazy_dataset
from .measure import peak_bytes, target


def measure_fit(n_latitudes=200):
    """Fit with two threads, and return the peak memory of this whole process."""
    import time

    import dask
    import numpy as np

    import groupedpanel  # noqa: F401  (registers .grouped)

    data = lazy_dataset(n_latitudes)
    data["y"] = np.exp(data["y"])  # Like a trade flow, it is positive, with a log-linear mean.
    options = {"family": "poisson", "n_init": 10, "inference": "bias-aware"}
    with dask.config.set(scheduler="threads", num_workers=2):
        fit = data.grouped.fit("y ~ x + EntityEffects", 2, **options)
        assert np.isfinite(fit.tidy()["conf_low"]).all()
    if not (fit.groups == data["east"]).all() or not np.allclose(fit.params, SLOPES, atol=2e-3):
        raise AssertionError(f"The fit missed the true groups:\n{fit}")
    return {
        "data_bytes": data.nbytes,
        "peak_bytes": peak_bytes(),
        "cpu_seconds": time.process_time(),
    }


@target(0.25, "× the data", "Poisson on a lazy 3.2 GB grid: peak memory of a bias-aware `tidy`")
def track_poisson():
    # A new process, since the peak of this one would include the benchmarks that ran before.
    command = [sys.executable, "-m", __spec__.name]
    root = Path(__file__).resolve().parents[__spec__.name.count(".")]
    found = json.loads(subprocess.run(command, cwd=root, stdout=subprocess.PIPE, check=True).stdout)
    return found["peak_bytes"] / found["data_bytes"]


if __name__ == "__main__":
    print(json.dumps(measure_fit(*map(int, sys.argv[1:]))))
