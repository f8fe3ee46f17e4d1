"""Liu et al.'s criterion against a plain calculation, at the data and along a line."""

import expects
import numpy as np
import pytest
from plain_search import same_partition

from groupedpanel import PanelError, simulate

FORMULA = "y ~ x1 + x2 + EntityEffects"


def plain_liu(data, groups):
    within = data[["y", "x1", "x2"]] - data[["y", "x1", "x2"]].groupby("entity").transform("mean")
    parts = within.groupby(groups[data.index.get_level_values("entity")].to_numpy())
    squares = sum(
        np.linalg.lstsq(part[["x1", "x2"]], part.y, rcond=None)[1][0] for _, part in parts
    )
    n_periods = len(data) / len(groups)
    return np.log(squares / len(data)) + groups.nunique() / (
        5 * np.log(n_periods) * n_periods**0.125
    )


@pytest.mark.parametrize("method", ["pcr", "classo"])
def test_its_values(method):
    data = simulate.wan(45, 25, delta=1.5).sample(frac=0.9, random_state=0)
    fit = data.grouped.fit(FORMULA, range(1, 5), method, criterion="liu")
    separate = [data.grouped.fit(FORMULA, count, method).groups for count in range(1, 5)]
    np.testing.assert_allclose(fit.selection, [plain_liu(data, groups) for groups in separate])
    assert fit.n_groups == 3


@expects.LARGEST_CANDIDATE
@expects.ONE_START
def test_a_conditional_test_follows_its_choice():
    """Move the outcome along the test's line, and choose again by the plain calculation."""
    data = simulate.wan(18, 12, delta=0.6)
    options = {"n_init": 3, "sigma": 1.0}
    fit = data.grouped.fit(FORMULA, range(1, 4), criterion="liu", **options)
    fixed = data.grouped.fit(FORMULA, fit.n_groups, **options)
    null = "x1[0] = x1[1]"
    found, statistic = fit.truncation_set(null), np.sqrt(fit.test(null).statistic[0])
    assert not found.equals(fixed.truncation_set(null))

    within = data[["x1", "x2"]] - data[["x1", "x2"]].groupby("entity").transform("mean")
    labels, weights = fit.assign().group.to_numpy(), np.zeros(len(data))
    for group, sign in ((0, 1), (1, -1)):
        weights[labels == group] = sign * np.linalg.pinv(within[labels == group])[0]
    step = weights * (weights @ data.y) / (weights @ weights)
    ends = np.array([end for pair in found.to_tuples() for end in pair if 0 < end < 1e3])
    for point in [statistic, *(ends * (1 - 1e-6)), *(ends * (1 + 1e-6))]:
        moved = data.assign(y=data.y + (point / statistic - 1) * step)
        partitions = [moved.grouped.fit(FORMULA, count, **options).groups for count in (1, 2, 3)]
        chosen = min(partitions, key=lambda groups, moved=moved: plain_liu(moved, groups))
        assert same_partition(chosen, fit.groups) == found.contains(point).any(), point


def test_one_period_is_refused():
    data = simulate.wan(30, 1)
    with pytest.raises(PanelError, match="criterion='liu' needs more than one period"):
        data.grouped.kmeans("y", range(1, 3), criterion="liu")
