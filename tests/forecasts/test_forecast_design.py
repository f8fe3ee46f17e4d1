import numpy as np
import pandas as pd
import pytest

from groupedpanel import PanelError
from groupedpanel.simulate import forecast_panel

PATTERN = np.array([-1.2, -0.8, 1.0])


def differentials(data):
    return (data.y - data.noisy) ** 2 - (data.y - data.biased) ** 2


@pytest.mark.parametrize(("case", "shift"), [(1, 0.5), (2, 0.0)])
def test_the_groups_have_the_stated_differentials(case, shift):
    data = forecast_panel(80, 3000, psi=0.4, case=case)
    assert list(data.true_group.value_counts(sort=False) // 3000) == [20, 20, 40]
    means = differentials(data).groupby(data.true_group).mean()
    np.testing.assert_allclose(means, 0.4 * (PATTERN + shift), atol=0.04)
    assert data.y.mean() == pytest.approx(1, abs=0.01)


def test_a_break_reverses_them_halfway():
    data = forecast_panel(80, 6000, psi=0.25, structural_break=True)
    late = data.index.get_level_values("time") >= 3000
    means = differentials(data).groupby([late, data.true_group]).mean().unstack()
    np.testing.assert_allclose(means, np.outer([1, -1], 0.25 * (PATTERN + 0.5)), atol=0.04)


def test_seeds_and_refusals():
    pd.testing.assert_frame_equal(forecast_panel(seed=1), forecast_panel(seed=1))
    assert not forecast_panel(seed=1).equals(forecast_panel(seed=2))
    with pytest.raises(PanelError, match="negative variance"):
        forecast_panel(psi=2)
    with pytest.raises(PanelError, match="case must be 1 or 2"):
        forecast_panel(case=3)
