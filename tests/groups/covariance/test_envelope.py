"""The default covariance, against the known variance of the estimates."""

import expects
import numpy as np
import pandas as pd
import pytest
from linearmodels.datasets import munnell

from groupedpanel import simulate
from groupedpanel.groups.covariance.envelope import larger_of

WITHIN = "y ~ x + EntityEffects"


def persistent_panel(seed, n_entities=80, n_periods=24, rho=0.9):
    """A random-walk regressor, and AR(1) errors of unequal variance whose covariance is known."""
    generator, shape = np.random.default_rng(seed), (n_entities, n_periods)
    x = generator.normal(size=shape).cumsum(axis=1)
    correlation = rho ** np.abs(np.subtract.outer(*[np.arange(n_periods)] * 2))
    deviations = generator.uniform(0.5, 2, (n_entities, 1))
    errors = deviations * generator.normal(size=shape) @ np.linalg.cholesky(correlation).T
    index = pd.MultiIndex.from_product(map(range, shape), names=["entity", "time"])
    swept = x - x.mean(axis=1, keepdims=True)
    score_variances = deviations[:, 0] ** 2 * np.einsum("nt,ts,ns->n", swept, correlation, swept)
    data = pd.DataFrame({"y": (x + errors).ravel(), "x": x.ravel()}, index)
    return data, score_variances, (swept**2).sum(axis=1)


@expects.ONE_START
@pytest.mark.parametrize("n_periods", [10, 24])
def test_searched_groups_get_the_true_variance_under_persistent_errors(n_periods):
    """The search shrinks the entities' spread, and `ewc` finds a third of this variance."""
    ratios = []
    for seed in range(6):
        data, score_variances, information = persistent_panel(seed, n_periods=n_periods)
        fit = data.grouped.fit(WITHIN, 2, n_init=5)
        truth = np.bincount(fit.groups, score_variances) / np.bincount(fit.groups, information) ** 2
        ratios.append(np.diag(fit.cov) / truth)
    assert fit.cov_type == "envelope"
    assert 0.85 < np.mean(ratios) < 1.5


def test_a_placebo_on_real_residuals_is_seldom_rejected():
    states = np.log(munnell.load().set_index(["STATE", "YR"])[["GSP", "PC"]])
    states.columns = ["y", "x"]
    residuals = states.grouped.fit(WITHIN, 1).resids.to_numpy().reshape(48, 17)
    generator, rejected = np.random.default_rng(0), 0
    for _ in range(30):
        errors = generator.permutation(residuals) * generator.choice([-1, 1], (48, 1))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("groupedpanel.groups.fit_warnings.warnings_of", lambda fit: [])
            fit = states.assign(y=errors.ravel()).grouped.fit(WITHIN, 2, n_init=3)
        rejected += fit.test_homogeneity(inference="bias-aware").pvalue[0] < 0.05
    assert rejected <= 4


def test_a_variance_that_grows_with_the_regressor_is_found():
    generator = np.random.default_rng(0)
    data = simulate.wan(400, 12).rename(columns={"x1": "x"})
    data["x"] = generator.normal(size=len(data))
    variances = 0.2 + 0.8 * data.x**2
    data["y"] = np.sqrt(variances) * generator.normal(size=len(data))
    fit = data.grouped.fit(WITHIN, 2, n_init=5)
    squares = (data.x - data.x.groupby("entity").transform("mean")) ** 2
    groups = fit.assign().group
    truth = (squares * variances).groupby(groups).sum() / squares.groupby(groups).sum() ** 2
    np.testing.assert_allclose(np.diag(fit.cov), truth, rtol=0.2)


def test_one_group_of_many_entities_is_clustered_by_entity():
    data = persistent_panel(0, n_entities=300, n_periods=10)[0]
    default, clustered = (data.grouped.fit(WITHIN, 1, cov_type=k) for k in ("auto", "clustered"))
    np.testing.assert_allclose(default.std_errors, clustered.std_errors, rtol=0.02)


def test_cosines_join_only_in_long_full_panels_with_dependent_entities():
    def cosines(data):
        return "cosines" in str(data.grouped.fit(WITHIN, 1).summary)

    data, generator = persistent_panel(0, n_periods=30, rho=0.0)[0], np.random.default_rng(1)
    shocks = generator.normal(size=(2, 30))[:, data.index.codes[1]]
    data = data.assign(
        x=shocks[0] + generator.normal(size=len(data)), y=data.y - data.x + shocks[1]
    )
    assert cosines(data)
    assert not cosines(data.query("time < 19"))
    assert not cosines(data.query("time >= entity % 30"))


@expects.ONE_START
def test_units_and_the_order_of_rows_do_not_matter():
    data = persistent_panel(1, 40, 12)[0].sample(frac=0.85, random_state=0)
    plain = data.sort_index().grouped.fit(WITHIN, 2, n_init=5)
    scaled = data.assign(y=1e6 * data.y, x=1e-3 * data.x).grouped.fit(WITHIN, 2, n_init=5)
    np.testing.assert_allclose(scaled.std_errors, 1e9 * plain.std_errors, rtol=1e-7)


def test_the_larger_of_two_covariances():
    axes = np.random.default_rng(0).normal(size=(3, 3))
    first, second, both = (axes * sizes @ axes.T for sizes in ([1, 5, 0], [2, 1, 0], [2, 5, 0]))
    np.testing.assert_allclose(larger_of(first, second), both, atol=1e-10)
