"""Spreading work over threads, with a progress bar."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from groupedpanel.errors import PanelError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Quick calls should stay silent, so the bar waits this many seconds before it appears.
_BAR_DELAY = 1.5


def count_threads(n_jobs: int | None) -> int:
    """Turn `n_jobs` into a number of threads: None or -1 is every core, -2 all but one."""
    if n_jobs is not None and (not hasattr(n_jobs, "__index__") or n_jobs == 0):
        raise PanelError(f"n_jobs must be a non-zero whole number or None, not {n_jobs!r}.")
    if n_jobs is not None and n_jobs > 0:
        return int(n_jobs)
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return max(1, cores + 1 + (n_jobs or -1))


def track(items: Iterable[Item], total: int, label: str, progress: bool | None) -> Iterator[Item]:
    """Yield `items` under a progress bar.

    With `progress` None the bar appears after a moment, and only in a terminal or a notebook.
    """
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (interactive if progress is None else progress):
        yield from items
        return
    from tqdm.auto import tqdm

    delay = 0.0 if progress else _BAR_DELAY
    yield from tqdm(items, total=total, desc=label, delay=delay, leave=False)


def spread(
    task: Callable[[Item], Outcome],
    items: Sequence[Item],
    *,
    n_jobs: int | None,
    progress: bool | None,
    label: str,
) -> list[Outcome]:
    """Apply `task` to every item through joblib, and return the outcomes in order.

    Threads do the work unless the caller has chosen a backend with ``joblib.parallel_config``,
    such as Dask's, so `task` must pickle. Ctrl-C is heard between items: keep each under a second.
    """
    from joblib import Parallel, delayed

    threads = count_threads(n_jobs)
    pool = Parallel(n_jobs=-1 if n_jobs is None else threads, prefer="threads")
    if pool._backend.supports_return_generator:
        pool = Parallel(n_jobs=pool.n_jobs, prefer="threads", return_as="generator")
    return list(track(pool(delayed(task)(item) for item in items), len(items), label, progress))


def spread_stoppable(
    task: Callable[[Item, threading.Event], Outcome],
    items: Sequence[Item],
    *,
    n_jobs: int | None,
    progress: bool | None,
    label: str,
) -> list[Outcome]:
    """Like `spread`, for long tasks that share memory, and so always run on threads.

    Each task is also given an event, which is set after an error or Ctrl-C: it should then return.
    """
    stop, threads = threading.Event(), min(count_threads(n_jobs), len(items))
    with ThreadPoolExecutor(max(threads, 1)) as pool:
        outcomes = (pool.map if threads > 1 else map)(task, items, [stop] * len(items))
        try:
            return list(track(outcomes, len(items), label, progress))
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
