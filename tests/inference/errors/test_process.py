"""The AR(2) filters against dense matrices, and the likelihood against known parameters."""

import numpy as np
import pytest
from statsmodels.tsa.arima_process import arma_acovf, arma_generate_sample

from groupedpanel.inference.errors.likelihood import (
    ResidualSeries,
    fit_errors,
    process_of_differences,
)
from groupedpanel.inference.errors.process import ErrorProcess, steps_since_last_row

STEPS = np.array([0, 1, 2, 5, 6, 7, 8, 12, 13, 14])
LINE = (STEPS - STEPS.mean()) / STEPS.std()
PROCESSES = [ErrorProcess(0.6), ErrorProcess(0.995, -0.5, 0.3), ErrorProcess(-0.4, 0.3)]


def correlations(process):
    lags = [1, -process.rho * (1 - process.phi2), -process.phi2]
    covariances = arma_acovf(lags, [1, -1] if process.differenced else [1], 20)
    return covariances / covariances[0]


def dense(process):
    stationary = correlations(process)[np.abs(STEPS[:, None] - STEPS)]
    return stationary + process.trend * np.outer(LINE, LINE)


def draw(n_columns):
    generator = np.random.default_rng(0)
    observed = generator.random((6, len(STEPS))) > 0.25
    return generator.normal(size=(6, n_columns, len(STEPS))) * observed[:, None], observed


@pytest.mark.parametrize("process", [*PROCESSES, ErrorProcess(0.7, 0.2, differenced=True)])
def test_multiplying_by_the_covariance(process):
    series, observed = draw(2)
    found = (
        process.correlate(series, steps_since_last_row(observed, STEPS), LINE) * observed[:, None]
    )
    np.testing.assert_allclose(found, series @ dense(process) * observed[:, None], atol=1e-10)


@pytest.mark.parametrize("process", PROCESSES)
def test_generalised_least_squares(process):
    columns, observed = draw(4)
    columns[:, 2] = LINE * observed
    scatter, logs = process.regress(columns, 1, steps_since_last_row(observed, STEPS))
    for entity, seen in enumerate(observed):
        inverse = np.linalg.inv(dense(process)[np.ix_(seen, seen)])
        x, y = columns[entity, :2][:, seen].T, columns[entity, 3, seen]
        gram = x.T @ inverse @ x
        residuals = y - x @ np.linalg.solve(gram, x.T @ inverse @ y)
        assert scatter[entity, 0, 0] == pytest.approx(residuals @ inverse @ residuals, rel=1e-7)
        expected = np.linalg.slogdet(gram)[1] - np.linalg.slogdet(inverse)[1]
        assert logs[entity] == pytest.approx(expected, abs=1e-7)


def test_the_likelihood_recovers_the_process_from_short_series():
    generator, shape = np.random.default_rng(0), (1500, 12)
    errors = arma_generate_sample(
        [1, -0.8 * 1.3, 0.3], [1], shape, distrvs=generator.standard_normal, axis=1, burnin=100
    )
    errors *= generator.uniform(0.2, 5, (1500, 1))
    line = np.broadcast_to(np.linspace(-1.6, 1.6, 12), shape)
    columns = np.stack([np.ones(shape), line, errors], axis=1)
    gaps = steps_since_last_row(np.ones(shape, bool), np.arange(12))
    series = ResidualSeries(columns, gaps, np.ones((1500, 1, 12)), np.full(1500, 11), 1)
    process, effects = fit_errors(series, level_removed=True)
    assert (process.rho, process.phi2) == pytest.approx((0.8, -0.3), abs=0.03)
    assert process.trend < 0.03
    assert not effects.any()


def test_differences_give_back_their_process():
    process = ErrorProcess(0.7, 0.2, differenced=True)
    found = process_of_differences(*correlations(process)[1:3])
    assert (found.rho, found.phi2, found.differenced) == pytest.approx((0.7, 0.2, True))
