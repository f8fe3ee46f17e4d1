"""A quick refusal of work that cannot fit in memory, or would not finish."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

import psutil

from groupedpanel.errors import PanelError

# The most dummies and other columns that a model may have.
MOST_COLUMNS = 1000
# Without a search the work is one regression, which at this width takes some minutes.
MOST_COLUMNS_WITHOUT_SEARCH = 5000
# A regression on K columns for each of N entities takes about N K³ steps.
_MOST_STEPS = 1e10
# So many columns are an ordinary model, and are allowed however many entities there are.
_ALWAYS_ALLOWED = 100
# Each entity's cross products of those columns are held about five times over.
_BYTES_PER_PRODUCT = 40.0
_FEWER_COLUMNS = (
    "Merge rare categories, or absorb them, as in 'y ~ x | industry'. If the values are "
    "quantities, use them as numbers."
)

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
# Below this size no machine refuses, and looking up the limit would cost more than the work.
_SMALL = 2**26


def memory_limit() -> float:
    """Return the bytes that this process may still take.

    That is the least that the machine, a container or batch job, and ``ulimit`` leave it.
    """
    process = psutil.Process()
    used = process.memory_info()
    room = [limit - used.rss for limit in (psutil.virtual_memory().total, *_cgroup_limits())]
    if psutil.LINUX:
        for resource, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            limit = process.rlimit(resource)[0]
            if limit != psutil.RLIM_INFINITY:
                room.append(limit - taken)
    return float(max(min(room), 0))


def _cgroup_limits() -> list[int]:
    """The caps on this process's control group and on those above it, in either version."""
    own: dict[str, str] = {}
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own |= dict.fromkeys(controllers.split(","), path.lstrip("/"))
    limits = []
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        group = Path(own.get(controller, ""))
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):  # no such group, or "max" for no cap
                limits.append(int((_CGROUPS / controller / folder / file).read_text()))
    return limits


def check_memory(needed: float, work: str, advice: str) -> None:
    """Refuse `work` if it needs more bytes than are left."""
    if needed > _SMALL and needed > (limit := memory_limit()):
        raise PanelError(
            f"{work} needs about {needed / 1e9:,.1f} GB of memory, and the limit here is "
            f"{limit / 1e9:,.1f} GB. {advice}"
        )


def refusing_excess(method: Callable[..., Any]) -> Callable[..., Any]:
    """Make `method` refuse work that runs out of memory although no check foresaw it."""

    @wraps(method)
    def guarded(*args: Any, **options: Any) -> Any:
        try:
            return method(*args, **options)
        except MemoryError as error:
            detail = str(error).rstrip(".") or "An allocation failed"
        # Raised out here, the refusal does not keep the failed work's arrays alive.
        raise PanelError(
            f"{method.__name__}() ran out of memory, of which {memory_limit() / 1e9:,.1f} GB are "
            f"left here. {detail}. Use fewer entities, periods or regressors."
        )

    return guarded


def check_columns(counts: Mapping[str, int], limit: int = MOST_COLUMNS, where: str = "") -> None:
    """Refuse a model whose terms have, by their `counts`, more than `limit` columns."""
    if (total := sum(counts.values())) > limit:
        widest = max(counts, key=counts.__getitem__)
        raise PanelError(
            f"The model has {total:,} columns, above all from {widest!r}, and the limit is "
            f"{limit:,}{where}. {_FEWER_COLUMNS}"
        )


def check_means(n_matrices: int, n_columns: int) -> None:
    """Refuse too many columns for k-means, which works on `n_matrices` of their covariances."""
    limit = min(MOST_COLUMNS, max(_ALWAYS_ALLOWED, int(math.cbrt(_MOST_STEPS / n_matrices))))
    advice = "Cluster on fewer columns, such as their first principal components."
    if n_columns > limit:
        raise PanelError(
            f"There are {n_columns:,} columns, and the limit here is {limit:,}. {advice}"
        )
    check_memory(80.0 * n_matrices * n_columns**2, f"k-means on {n_columns:,} columns", advice)


def most_columns(n_entities: int) -> int:
    """How many columns a regression on each of so many entities may have."""
    return max(_ALWAYS_ALLOWED, int(math.cbrt(_MOST_STEPS / n_entities)))


def is_too_wide(n_entities: int, n_columns: int) -> bool:
    """Whether `check_width` would refuse so many columns."""
    needed = _BYTES_PER_PRODUCT * n_entities * n_columns**2
    too_many = n_columns > min(most_columns(n_entities), MOST_COLUMNS)
    return too_many or (needed > _SMALL and needed > memory_limit())


def check_width(n_entities: int, terms: Sequence[str]) -> None:
    """Refuse too many columns, given by their `terms`, for a regression on each entity."""
    check_columns(Counter(terms), most_columns(n_entities), f" for {n_entities:,} entities")
    check_memory(
        _BYTES_PER_PRODUCT * n_entities * len(terms) ** 2,
        f"Regressing each of {n_entities:,} entities on {len(terms):,} columns",
        f"Use fewer entities or columns. {_FEWER_COLUMNS}",
    )
