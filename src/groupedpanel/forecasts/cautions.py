"""What a finished comparison warns of. Each check returns its words, for the summary too."""

import numpy as np

from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.data.read.labels import listed
from groupedpanel.errors import warn
from groupedpanel.groups import Fit

# If even the slowest cosine misses this much, the panel is hardly longer than the series' memory.
_LARGEST_FIRST_SHORTFALL = 2.0
# A group isolates outliers if it has at most so many entities, or this share of them, and their
# differentials vary this many times as much as the typical entity's.
_TINY_GROUP, _TINY_SHARE, _OUTLYING_SPREAD = 2, 0.025, 3.0


def too_few_periods(fit: Fit, horizon: int) -> list[str]:
    """Warn if the default variance has too few periods for the series' overlap or persistence."""
    shortfalls, n_periods = fit.covariance.variance_inflation, fit.regression.sample.n_periods
    if shortfalls is None:
        return []
    if horizon > 1 and n_periods < 2 * horizon:
        return _told(
            f"With horizon={horizon}, the {n_periods} periods that are tested hold fewer than two "
            "forecasts that do not overlap. The tests then have little power, and their variance "
            f"rests on a model of the overlap. Use at least {2 * horizon} periods, or a shorter "
            "horizon."
        )
    if shortfalls[0] > _LARGEST_FIRST_SHORTFALL:
        return _told(
            f"The loss differentials are too persistent for the {n_periods} periods that are "
            "tested: a lasting advantage looks like a slow swing, and the tests may reject too "
            "often. Add periods. If the losses trend, compare errors relative to their level."
        )
    return []


def isolated_outliers(fit: Fit) -> list[str]:
    """Note groups that the search spent on a few entities with large losses. Warn if all are."""
    sample, sizes = fit.regression.sample, np.bincount(fit.labels)
    tiny = np.flatnonzero(sizes <= max(_TINY_GROUP, _TINY_SHARE * sample.n_entities))
    if not len(tiny):
        return []
    (spreads,), _ = sample.reduce(_spreads)
    limit = _OUTLYING_SPREAD * np.median(spreads)
    outlying = [group for group in tiny if np.median(spreads[fit.labels == group]) > limit]
    if not outlying:
        return []
    members = sample.axes.entities[np.isin(fit.labels, outlying)]
    message = (
        f"The group sizes are {', '.join(f'{size:,}' for size in sizes)}. Such small groups "
        "only isolate outliers, whose differentials vary far more than the others' "
        f"({listed(members[:6], 5)}). Pass scale=True to give every entity the same say."
    )
    return _told(message) if len(outlying) == fit.n_groups - 1 else [message]


def _spreads(block: Block) -> Reduction:
    differentials = np.where(block.observed, block.outcomes[:, 0], np.nan)
    return (np.nanstd(differentials, axis=1),), ()


def _told(message: str) -> list[str]:
    warn(message)
    return [message]
