"""The lagged cross products give what the Kalman filter does."""

import numpy as np
import pytest

from groupedpanel.inference.errors.process import ErrorProcess, steps_since_last_row
from groupedpanel.inference.errors.regressions import EntityRegressions

PROCESSES = [ErrorProcess(0.0), ErrorProcess(-0.7, 0.4, 2.0), ErrorProcess(0.999, -0.9, 0.01)]


@pytest.mark.parametrize("n_outcomes", [1, 2])
def test_spells_of_any_length_and_gaps(n_outcomes):
    generator = np.random.default_rng(0)
    observed = np.ones((7, 12), bool)
    observed[1, :3] = observed[2, 9:] = observed[3, 5] = observed[4, 1:] = observed[5, :10] = False
    columns = generator.normal(size=(7, 2 + n_outcomes, 12)).cumsum(axis=2) * observed[:, None]
    gaps = steps_since_last_row(observed, np.arange(12))
    regressions = EntityRegressions(columns, n_outcomes, gaps)
    assert regressions.consecutive.sum() == 6
    for process, scatter, logs in zip(PROCESSES, *regressions.regress(PROCESSES), strict=True):
        expected_scatter, expected_logs = process.regress(columns, n_outcomes, gaps)
        np.testing.assert_allclose(np.triu(scatter), np.triu(expected_scatter), 1e-8, 1e-9)
        np.testing.assert_allclose(logs, expected_logs, 1e-8, 1e-9)
