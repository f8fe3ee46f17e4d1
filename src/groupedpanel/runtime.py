"""Running work in parallel threads, with a progress bar."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from numbers import Integral
from typing import TypeVar

import numpy as np

from groupedpanel.errors import PanelError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Quick calls should stay silent, so the bar waits this many seconds before it appears.
_BAR_DELAY = 1.5
_MOST_JOBS = 10_000


def count_threads(n_jobs: int | None) -> int:
    """Turn `n_jobs` into a number of threads: -1 is every core that may be used, -2 all but one."""
    from joblib import cpu_count

    jobs = _jobs(n_jobs)
    return jobs if jobs > 0 else max(1, cpu_count() + 1 + jobs)


def _jobs(n_jobs: int | None) -> int:
    """None means what ``joblib.parallel_config`` says, else one in a worker, else all."""
    from joblib.parallel import get_active_backend

    if n_jobs is None:
        backend, configured = get_active_backend(prefer=None, require=None)
        # joblib's Dask backend sets -1 around every task, and does not count the nesting.
        if configured in (None, -1) and _in_dask_task():
            return 1
        return int(configured or (1 if backend.nesting_level else -1))
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise PanelError(f"n_jobs must be a non-zero whole number or None, not {n_jobs!r}.")
    if abs(int(n_jobs)) > _MOST_JOBS:
        raise PanelError(f"The limit on n_jobs is {_MOST_JOBS:,}. Leave it out to use every core.")
    return int(n_jobs)


def _in_dask_task() -> bool:
    if (distributed := sys.modules.get("distributed")) is None:
        return False
    try:
        distributed.get_worker()
    except ValueError:
        return False
    return True


def track(items: Iterable[Item], total: int, label: str, progress: bool | None) -> Iterator[Item]:
    """Yield `items` under a progress bar.

    With `progress` None the bar appears after a moment, and only in a terminal or a notebook.
    """
    if not isinstance(progress, Integral | np.bool_ | None):
        raise PanelError(f"progress must be True, False or None, not {progress!r}.")
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (interactive if progress is None else progress):
        yield from items
        return
    from tqdm.auto import tqdm

    delay = 0.0 if progress else _BAR_DELAY
    yield from tqdm(items, total=total, desc=label, delay=delay, leave=False)


def parallel_map(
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
    from joblib.parallel import Parallel, delayed, get_active_backend

    streams = get_active_backend(prefer="threads")[0].supports_return_generator
    jobs = min(_jobs(n_jobs), max(len(items), 1))
    pool = Parallel(jobs, prefer="threads", return_as="generator" if streams else "list")
    return list(track(pool(delayed(task)(item) for item in items), len(items), label, progress))


def interruptible(task: Callable[..., Outcome], long: bool = True) -> Callable[..., Outcome]:
    """Let Ctrl-C end the wait for one `long` call of compiled code that releases the GIL.

    The call itself cannot be stopped: it runs out in the background.
    """
    if not long or threading.current_thread() is not threading.main_thread():
        return task

    def wait_for(*arguments: object) -> Outcome:
        future: Future[Outcome] = Future()

        def work() -> None:
            try:
                future.set_result(task(*arguments))
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        while not wait([future], timeout=0.1).done:
            pass
        return future.result()

    return wait_for


def stoppable_map(
    task: Callable[[Item, threading.Event], Outcome],
    items: Sequence[Item],
    *,
    n_jobs: int | None,
    progress: bool | None,
    label: str,
) -> list[Outcome]:
    """Like `parallel_map`, for long tasks that share memory, and so always run on threads.

    Each task is also given an event, which is set after an error or Ctrl-C: it should then return.
    """
    stop = threading.Event()
    threads = min(count_threads(n_jobs), len(items))
    with ThreadPoolExecutor(max(threads, 1)) as pool:
        outcomes = (pool.map if threads > 1 else map)(task, items, [stop] * len(items))
        try:
            return list(track(outcomes, len(items), label, progress))
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
