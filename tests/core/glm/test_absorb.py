import numpy as np
import pytest

from groupedpanel.core.glm.absorb import N_WORK_VECTORS, invert_totals, project


def layouts():
    rng = np.random.default_rng(0)
    yield "scattered", rng.integers(30, size=200), rng.integers(8, size=200)
    chain = np.repeat(np.arange(60), 3)
    yield "chain", chain, chain + np.tile([0, 1, 2], 60)
    island = rng.integers(2, size=200)
    yield (
        "islands",
        rng.integers(10, size=200) + 10 * island,
        rng.integers(4, size=200) + 4 * island,
    )


@pytest.mark.parametrize(("name", "first", "second"), list(layouts()))
def test_projection_is_weighted_least_squares_on_dummies(name, first, second):
    rng = np.random.default_rng(1)
    values, weights = rng.normal(size=len(first)), rng.lognormal(size=len(first))
    weights[::17] = 0
    inverses = [np.empty(codes.max() + 1) for codes in (first, second)]
    invert_totals(weights, first, inverses[0])
    invert_totals(weights, second, inverses[1])
    fitted = np.empty(len(first))
    work = np.zeros((N_WORK_VECTORS, max(map(len, inverses))))
    project(weights * values, weights, first, inverses[0], second, inverses[1], 0.0, work, fitted)

    root = np.sqrt(weights)
    dummies = np.hstack([np.eye(codes.max() + 1)[codes] for codes in (first, second)])
    dummies *= root[:, None]
    expected = dummies @ np.linalg.lstsq(dummies, root * values, rcond=None)[0]
    np.testing.assert_allclose(root * fitted, expected, atol=1e-8)
