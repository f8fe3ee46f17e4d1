"""Which slopes the groups of a partition can estimate."""

import numpy as np

from groupedpanel.arrays import Bools, Ints
from groupedpanel.errors import PanelError
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.partition import Partition

# An unidentified slope is missed by about its own size, and an identified one by rounding. This
# relative error lies far from both.
_MISSED = 1e-4


def unidentified_slopes(regression: Regression, labels: Ints) -> Bools:
    """(G, K) the slopes that a fit does not give back from outcomes made without noise.

    Notes
    -----
    Least squares returns any slopes exactly from ``y = Xβ`` if X has full rank. Where it does not,
    the solver sets a coefficient to zero, and so misses generic slopes by about their own size.
    """
    size = regression.terms.n_grouped
    shape = (labels.max() + 1, len(regression.slope_at))
    given = np.random.default_rng(0).uniform(1, 2, shape)
    given[:, size:] = given[0, size:]
    errors = (regression.moments.refit(labels, given) - given) @ regression.unwhiten.T
    return np.asarray(np.abs(errors) > _MISSED * np.linalg.norm(regression.unwhiten, axis=1))


def refusal_of_unidentified(
    regression: Regression, partition: Partition, column: int, group: int
) -> PanelError:
    """The error for a coefficient that one `group` cannot estimate; -1 is a common one."""
    term = regression.sample.design.names[column]
    advice = "Use fewer groups, or name the term in common=."
    if partition.supplied:
        advice = "Merge it with another group, or name the term in common=."
        if regression.rule.sums_squares and not regression.roles.drop_absorbed:
            advice += " To leave out only that coefficient, pass drop_absorbed=True."
    if group < 0:
        return PanelError(
            f"The common coefficient of {term!r} is not identified beside those of the groups. "
            "Leave it out."
        )
    count = np.sum(partition.labels[regression.labelled] == group)
    return PanelError(
        f"The coefficient of {term!r} is not identified in group {partition.group_names[group]}: "
        f"among its {count:,} entities the term is absorbed by the effects, or collinear with "
        f"other terms. {advice}"
    )


def check_identified(regression: Regression, partition: Partition) -> None:
    """Refuse groups of which one cannot estimate its coefficients."""
    lost = unidentified_slopes(regression, partition.labels)
    if lost.any():
        group, slope = np.argwhere(lost)[0]
        raise refusal_of_unidentified(regression, partition, regression.terms.slopes[slope], group)
