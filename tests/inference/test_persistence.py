"""The cosines' variance inflation, against the exact variances of known processes."""

import numpy as np
import pytest
from scipy import linalg

from groupedpanel.inference.persistence import (
    estimate_variance_inflation,
    own_autocovariances,
    usable_variance_inflation,
)

T, J = 120, 60
LAGS = np.arange(T)
COSINES = np.sqrt(2 / T) * np.cos(np.pi * np.outer(LAGS + 0.5, np.arange(1, J + 1)) / T)
LINE = np.clip(1 - LAGS / 12, 0, None)


def draw(autocovariances, count, seed=0):
    shocks = np.random.default_rng(seed).normal(size=(count, T))
    return shocks @ np.linalg.cholesky(linalg.toeplitz(autocovariances)).T @ COSINES


def exact(autocovariances):
    matrix = linalg.toeplitz(autocovariances)
    return matrix.sum() / T / np.diag(COSINES.T @ matrix @ COSINES)


def estimate(transforms, horizon=1):
    return estimate_variance_inflation(
        transforms[:, :, None], np.zeros(len(transforms), int), T, horizon
    )


@pytest.mark.parametrize(
    ("autocovariances", "horizon"), [(0.0**LAGS, 1), (0.8**LAGS, 1), (LINE, 12), (LINE**2, 12)]
)
def test_many_entities_reveal_their_process(autocovariances, horizon):
    found = np.median(
        [estimate(draw(autocovariances, 500, seed), horizon) for seed in range(5)], axis=0
    )
    expected = np.maximum(exact(autocovariances), exact(LINE**2) if horizon > 1 else 1)
    # A common shock can never be ruled out, so the estimates lean to the safe side.
    assert (found[:10] > 0.9 * expected[:10]).all()
    assert (found[:10] < 1.4 * expected[:10]).all()
    own = own_autocovariances(draw(autocovariances, 500), T, horizon)
    np.testing.assert_allclose(own / own[0], autocovariances, atol=0.06)


def test_the_horizon_sets_a_floor():
    np.testing.assert_allclose(estimate(draw(0.0**LAGS, 500), 12)[2:10], exact(LINE**2)[2:10], 0.1)


def test_a_persistent_shock_that_no_entity_shows_is_found_in_their_sum():
    found = [
        estimate(draw(0.0**LAGS, 400, seed) + 0.15 * draw(0.8**LAGS, 1, 99 + seed))[9]
        for seed in range(20)
    ]
    assert np.median(found) == pytest.approx(exact(0.0**LAGS + 9 * 0.8**LAGS)[9], rel=0.25)


def test_which_cosines_are_used():
    np.testing.assert_array_equal(
        usable_variance_inflation(np.array([1.0, 1.05, 1.2]), 1), np.ones(3)
    )
    rising = np.array([1.0, 1.2, 1.5, 1.9, 2.5, 4.0, 9.0])
    np.testing.assert_array_equal(usable_variance_inflation(rising, 1), rising[:4])
    np.testing.assert_array_equal(usable_variance_inflation(rising, 5), rising[:6])
