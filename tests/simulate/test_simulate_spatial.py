import numpy as np
import pandas as pd
import pytest

from groupedpanel import PanelError
from groupedpanel.simulate.spatial import spatial_panel

PLACES = np.array([[0.0, 0.0], [0.2, 0.0], [3.0, 4.0]])


@pytest.mark.parametrize("errors", ["baseline", "sar"])
def test_the_errors_have_the_papers_covariance(errors):
    frame = spatial_panel(coords=PLACES, n_periods=1500, errors=errors, iv=True, slope=0.5)
    u = (frame["y"] - 0.5 * frame["x"]).unstack("entity").to_numpy()
    v = (frame["x"] - 2 * frame["z"]).unstack("entity").to_numpy()
    expected = np.exp(-np.linalg.norm(PLACES[:, None] - PLACES, axis=2) / 3)
    np.testing.assert_allclose(frame["z"].unstack("entity").cov(), expected, atol=0.12)
    assert frame["z"].corr(frame["w10"]) == pytest.approx(0.5, abs=0.06)
    if errors == "sar":
        root = np.linalg.inv([[1, -0.15, 0], [-0.15, 1, 0], [0, 0, 1]])
        expected = root @ root.T
    np.testing.assert_allclose(u.T @ u / 1500, expected, atol=0.12)
    np.testing.assert_allclose(u.T @ v / 1500, 0.8 * expected, atol=0.12)
    np.testing.assert_allclose(u[1:].T @ u[:-1] / 1500, expected / np.e, atol=0.12)


def test_a_design_seed_fixes_all_but_the_errors():
    one, other = (spatial_panel(20, seed=seed, design_seed=3) for seed in (0, 1))
    pd.testing.assert_frame_equal(one.drop(columns="y"), other.drop(columns="y"))
    assert not np.allclose(one["y"], other["y"])
    assert not np.allclose(spatial_panel(20, seed=0)["x"], spatial_panel(20, seed=1)["x"])


@pytest.mark.parametrize("options", [{"errors": "ar"}, {"coords": [1, 2]}, {"n_entities": 10**6}])
def test_refusals(options):
    with pytest.raises(PanelError):
        spatial_panel(**options)
