"""The latent-group designs have the moments that their docstrings state."""

import numpy as np
import pytest

from groupedpanel import PanelError, simulate


def test_akgun_okui():
    data = simulate.akgun_okui(30, 4000, dgp=3)
    errors = data.y - (2 * data.x1 + data.x2) * (1 + data.true_group)
    assert data.true_group.mean() == pytest.approx(2 / 3)
    assert data.x1.corr(data.x2) == pytest.approx(0.4, abs=0.02)
    assert errors.var() == pytest.approx(1, abs=0.05)
    assert errors.corr(errors.groupby("entity").shift()) == pytest.approx(0.5, abs=0.02)
    neighbours = 0.2 * np.exp(-1 / 9 / 0.3)
    assert errors.loc[0].corr(errors.loc[1]) == pytest.approx(neighbours, abs=0.07)


@pytest.mark.parametrize("dgp", range(1, 7))
def test_wans_groups_are_equidistant(dgp):
    data = simulate.wan(6, 3000, dgp=dgp, delta=2.0)
    slopes = []
    for _, rows in data.groupby("true_group"):
        rows = rows.assign(x0=rows.y.groupby("entity").shift()).dropna()
        rows = rows - rows.groupby("entity").transform("mean")
        slopes.append(np.linalg.lstsq(rows.filter(like="x"), rows.y, rcond=None)[0])
    np.testing.assert_allclose(np.array(slopes)[:, -1], 0.5 * (dgp == 4), atol=0.04)
    distances = np.linalg.norm(slopes - np.roll(slopes, 1, axis=0), axis=1)
    np.testing.assert_allclose(distances, 2 * np.sqrt({5: 2, 6: 3}.get(dgp, 1)), atol=0.08)


def test_an_unknown_design_is_refused():
    with pytest.raises(PanelError, match="dgp must be from 1 to 6"):
        simulate.wan(dgp=7)
