"""The options of `learned_clusters`, checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.errors import PanelError, check_between, check_choice, check_count
from groupedpanel.runtime import count_threads

METHODS = ("im", "crs", "cce", "entity")
_MOST_DRAWS = 1_000_000


@dataclass(frozen=True, eq=False)
class Options:
    """What to test and how. `counts` holds the numbers of clusters to try."""

    methods: tuple[str, ...]
    counts: range
    alpha: float
    value: float
    alternatives: Floats | None
    n_sim: int
    n_init: int
    seed: int
    n_jobs: int | None
    progress: bool | None

    @property
    def tuned_methods(self) -> tuple[str, ...]:
        """The methods that learn their clusters."""
        return tuple(method for method in self.methods if method != "entity")


def check_options(
    *,
    method: Any,
    max_clusters: Any,
    n_clusters: Any,
    alpha: Any,
    value: Any,
    alternatives: Any,
    n_sim: Any,
    n_init: Any,
    seed: Any,
    n_jobs: Any,
    progress: bool | None,
) -> Options:
    """Turn the caller's arguments into `Options`."""
    names = list(method) if np.iterable(method) and not isinstance(method, str) else [method]
    names = [name.lower() if isinstance(name, str) else name for name in names or [method]]
    methods = tuple(dict.fromkeys(check_choice("method", name, METHODS) for name in names))
    if n_clusters is None:
        counts = range(2, check_count("max_clusters", max_clusters, 2) + 1)
    else:
        counts = range(check_count("n_clusters", n_clusters, 2), int(n_clusters) + 1)
    alpha = check_between("alpha", alpha, 0, 1)
    n_sim = check_count("n_sim", n_sim)
    if not 1 / alpha <= n_sim <= _MOST_DRAWS:
        raise PanelError(
            f"n_sim must lie between 1 / alpha = {np.ceil(1 / alpha):,.0f} and {_MOST_DRAWS:,}, "
            f"not {n_sim:,}."
        )
    count_threads(n_jobs)
    return Options(
        methods,
        counts,
        alpha,
        check_between("value", value, -np.inf, np.inf),
        None if alternatives is None else _check_alternatives(alternatives),
        n_sim,
        check_count("n_init", n_init),
        check_count("seed", seed, 0),
        n_jobs,
        progress,
    )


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
