"""What a finished comparison warns of. Each check returns its words, for the summary too."""

import numpy as np

from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.data.read.labels import listed
from groupedpanel.errors import warn
from groupedpanel.groups import Fit

# If even the slowest cosine's variance must be inflated this much, the panel is hardly longer than
# the series' memory.
_LARGEST_FIRST_INFLATION = 2.0
# A group is tiny if it has at most so many entities, or this share of them.
_TINY_GROUP = 2
_TINY_SHARE = 0.025
# It isolates outliers if their standard deviation is this many times the typical entity's. Each
# then weighs as much in a variance as nine others.
_OUTLYING_RATIO = 3.0


def too_few_periods(fit: Fit, horizon: int) -> list[str]:
    """Warn if the default variance has too few periods for the series' overlap or persistence."""
    variance_inflation = fit.covariance.variance_inflation
    n_periods = fit.regression.sample.n_periods
    if variance_inflation is None:
        return []
    if horizon > 1 and n_periods < 2 * horizon:
        return _warn_and_note(
            f"With horizon={horizon}, the {n_periods} periods that are tested hold fewer than two "
            "forecasts that do not overlap. The tests then have little power, and their variance "
            f"rests on a model of the overlap. Use at least {2 * horizon} periods, or a shorter "
            "horizon."
        )
    if variance_inflation[0] > _LARGEST_FIRST_INFLATION:
        return _warn_and_note(
            f"The loss differentials are too persistent for the {n_periods} periods that are "
            "tested: a lasting advantage looks like a slow swing, and the tests may reject too "
            "often. Add periods. If the losses trend, compare errors relative to their level."
        )
    return []


def isolated_outliers(fit: Fit) -> list[str]:
    """Note groups that the search spent on a few entities with large losses. Warn if all are."""
    sample = fit.regression.sample
    sizes = np.bincount(fit.labels)
    tiny = np.flatnonzero(sizes <= max(_TINY_GROUP, _TINY_SHARE * sample.n_entities))
    if not len(tiny):
        return []
    (std_devs,), _ = sample.reduce(_std_devs)
    limit = _OUTLYING_RATIO * np.median(std_devs)
    outlying = [group for group in tiny if np.median(std_devs[fit.labels == group]) > limit]
    if not outlying:
        return []
    members = sample.axes.entities[np.isin(fit.labels, outlying)]
    message = (
        f"The group sizes are {', '.join(f'{size:,}' for size in sizes)}. Such small groups "
        "only isolate outliers, whose differentials vary far more than the others' "
        f"({listed(members[:6], 5)}). Pass scale=True to give every entity the same say."
    )
    return _warn_and_note(message) if len(outlying) == fit.n_groups - 1 else [message]


def _std_devs(block: Block) -> Reduction:
    differentials = np.where(block.observed, block.outcomes[:, 0], np.nan)
    return (np.nanstd(differentials, axis=1),), ()


def _warn_and_note(message: str) -> list[str]:
    warn(message)
    return [message]
