"""The options of `learned_clusters`, checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.checks import check_between, check_choice, check_count
from groupedpanel.errors import PanelError
from groupedpanel.runtime import count_threads

# The tests on a few large clusters, and those that are there for comparison and are never tuned.
CLUSTERED = ("im", "crs", "cce")
COMPARATORS = ("entity", "sk")
METHODS = (*CLUSTERED, *COMPARATORS)
# The tests that estimate the model in each cluster.
SEPARATE = {"im", "crs"}
# So many draws fix a size to three decimals. More are taken for a typing error.
_MOST_DRAWS = 1_000_000
# The square of the tested value must not overflow.
_LARGEST_VALUE = 1e100


@dataclass(eq=False, kw_only=True)
class Options:
    """What to test and how. The fields are the caller's arguments, checked on arrival."""

    method: Any
    max_clusters: int
    n_clusters: int | None
    alpha: float
    value: float
    alternatives: Any
    n_sim: int
    n_init: int
    seed: int
    n_jobs: int | None
    progress: bool | None

    def __post_init__(self) -> None:
        self.methods = _check_methods(self.method)
        self.clustered_methods = tuple(method for method in self.methods if method in CLUSTERED)
        if self.n_clusters is None:
            self.counts = range(2, check_count("max_clusters", self.max_clusters, 2) + 1)
        else:
            count = check_count("n_clusters", self.n_clusters, 2)
            self.counts = range(count, count + 1)
        self.n_sim = check_count("n_sim", self.n_sim)
        if not 1 / self.alpha <= self.n_sim <= _MOST_DRAWS:
            raise PanelError(
                f"n_sim must lie between 1 / alpha = {np.ceil(1 / self.alpha):,.0f} and "
                f"{_MOST_DRAWS:,}, not {self.n_sim:,}."
            )
        count_threads(self.n_jobs)
        self.value = check_between("value", self.value, -_LARGEST_VALUE, _LARGEST_VALUE)
        if self.alternatives is not None:
            self.alternatives = _check_alternatives(self.alternatives)
        self.n_init = check_count("n_init", self.n_init)
        self.seed = check_count("seed", self.seed, 0)


def _check_methods(method: Any) -> tuple[str, ...]:
    names = list(method) if np.iterable(method) and not isinstance(method, str) else [method]
    names = [name.lower() if isinstance(name, str) else name for name in names or [method]]
    return tuple(dict.fromkeys(check_choice("method", name, METHODS) for name in names))


def _check_alternatives(alternatives: Any) -> Floats:
    try:
        grid = np.array(alternatives, dtype=float).ravel()
    except (TypeError, ValueError):
        grid = np.empty(0)
    if not (grid.any() and np.isfinite(grid).all()):
        raise PanelError(
            "alternatives must be finite departures from the tested value, not all zero, such as "
            f"[-0.5, 0.5]. Got {alternatives!r}."
        )
    return grid
