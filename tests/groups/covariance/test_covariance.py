"""The named covariances and GMM, against calculations that go entity by entity."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from groupedpanel import PanelError, PanelWarning, simulate

WITHIN = "y ~ x1 + x2 + EntityEffects"
NAMES = ["x1", "x2"]


def panel(n_periods, holes, n_entities=24):
    data = simulate.akgun_okui(n_entities, n_periods, dgp=2, case=2, seed=1)
    return data[np.random.default_rng(0).random(len(data)) > 0.15] if holes else data


def entities(data, fit):
    """Each entity's periods, swept regressors, residuals, and influence rows (T, parameters)."""
    swept = data - data.groupby("entity").transform("mean")
    for label, rows in swept.groupby("entity"):
        group, x = fit.groups[label], rows[NAMES].to_numpy()
        members = swept.loc[fit.groups.index[fit.groups == group], NAMES].to_numpy()
        influence = np.zeros((len(x), 2, fit.n_groups))
        if fit.name == "tsk":
            influence[:, :, group] = np.linalg.pinv(x).T / (fit.groups == group).sum()
        else:
            influence[:, :, group] = x @ np.linalg.inv(members.T @ members)
        residuals = rows.y.to_numpy() - x @ fit.coefficients.loc[group].to_numpy()
        yield rows.index.codes[1].astype(int), x, residuals, influence.reshape(len(x), -1)


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("method", ["pcr", "tsk"])
def test_cosine_covariance(method, holes):
    data = panel(27, holes)
    fit = data.grouped.fit(WITHIN, 2, method, cov_type="ewc")
    assert fit.cov_type == "ewc"
    transforms = 0.0
    for periods, _, residuals, influence in entities(data, fit):
        cosines = np.sqrt(2 / 9) * np.cos(np.pi * np.outer(periods + 0.5, np.arange(1, 10)) / 27)
        cosines -= cosines.mean(axis=0)
        cosines *= np.sqrt(len(periods) / (cosines**2).sum())
        transforms += cosines.T @ (influence * residuals[:, None])
    np.testing.assert_allclose(fit.cov, transforms.T @ transforms, rtol=1e-9)


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("method", ["pcr", "tsk"])
def test_ar1_covariance(method, holes):
    data = panel(9, holes)
    fit = data.grouped.fit(WITHIN, 2, method, cov_type="unit-ar1")
    assert fit.cov_type == "unit-ar1"
    parts = list(entities(data, fit))

    def profile(rho):
        deviance, covariance = 0.0, 0.0
        for periods, x, residuals, influence in parts:
            omega = rho ** np.abs(periods[:, None] - periods)
            whiten = np.linalg.inv(np.linalg.cholesky(omega))
            design, spare = whiten @ np.column_stack([np.ones(len(x)), x]), len(x) - 3
            squares = np.linalg.lstsq(design, whiten @ residuals, rcond=None)[1][0]
            logs = np.linalg.slogdet(omega)[1] + np.linalg.slogdet(design.T @ design)[1]
            deviance += spare * np.log(squares) + logs
            covariance += squares / spare * influence.T @ omega @ influence
        return deviance, covariance

    best = optimize.minimize_scalar(
        lambda rho: profile(rho)[0], bounds=(-0.99, 0.99), options={"xatol": 1e-9}
    )
    np.testing.assert_allclose(fit.cov, profile(best.x)[1], rtol=1e-4, atol=1e-14)


def test_demeaned_data_count_their_entity_effect():
    data = panel(6, holes=True)
    direct = data.grouped.fit(WITHIN, 2)
    demeaned = data.grouped.within().grouped.fit("y ~ x1 + x2", 2)
    np.testing.assert_allclose(demeaned.cov, direct.cov, rtol=1e-7, atol=1e-14)


def test_mean_group_covariance_and_its_warning():
    data = panel(12, holes=False)
    fit = data.grouped.fit("y ~ x1 + x2", 2, "tsk", cov_type="mean-group")
    own = data.groupby("entity").apply(
        lambda rows: pd.Series(np.linalg.lstsq(rows[NAMES], rows.y, rcond=None)[0], NAMES)
    )
    np.testing.assert_allclose(fit.coefficients, own.groupby(fit.groups).mean())
    np.testing.assert_allclose(fit.std_errors, own.groupby(fit.groups).sem().T.to_numpy().ravel())
    spread = own - own.groupby(fit.groups).transform("mean")
    assert fit.objective == pytest.approx((spread**2).to_numpy().sum())
    with pytest.warns(PanelWarning, match="over-rejects"):
        fit.test_homogeneity()


def test_a_bare_clustered_covariance_is_by_entity_and_warns():
    data = panel(12, holes=False)
    fit = data.grouped.fit(WITHIN, 2, cov_type="clustered")
    named = data.grouped.fit(WITHIN, 2, cov_type="clustered", cluster_entity=True)
    pd.testing.assert_frame_equal(fit.cov, named.cov)
    with pytest.warns(PanelWarning, match="over-rejects"):
        fit.test_homogeneity()


def test_one_period_fits_but_a_test_asks_for_sigma():
    points = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 2)), columns=["a", "b"])
    fit = points.grouped.kmeans(["a", "b"], 2)
    np.testing.assert_allclose(fit.coefficients, points.groupby(fit.groups).mean())
    assert "sigma=" in str(fit)
    with pytest.raises(PanelError, match="sigma="):
        fit.test_pairs()
    with pytest.warns(PanelWarning, match="sigma="):
        assert fit.tidy().pvalue.isna().all()


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.filterwarnings("ignore:GMM fits its first stage")
def test_one_group_gmm(holes):
    data = simulate.wan(30, 12, dgp=4, seed=2)
    data = data.drop([(3, 6), (7, 0), (9, 13)]) if holes else data
    formula = "y ~ x1 + x2 + [lag(y) ~ lag(y, 2) + lag(x1)] + EntityEffects"
    fit = data.grouped.fit(formula, 1, "gmm", cov_type="clustered", debiased=False)

    parts = []
    for _, rows in data.groupby("entity"):
        rows = rows.droplevel("entity").reindex(range(14))
        change = rows.diff()
        frame = pd.concat(
            [change.y, change.x1, change.x2, change.y.shift(), rows.y.shift(2), rows.x1.shift()],
            axis=1,
        ).dropna()
        values = frame.to_numpy()
        y, x, z = values[:, 0], values[:, 1:4], values[:, [1, 2, 4, 5]]
        parts.append((y, x, z @ np.linalg.inv(z.T @ z) @ z.T))
    bread = np.linalg.inv(sum(x.T @ p @ x for _, x, p in parts))
    estimate = bread @ sum(x.T @ p @ y for y, x, p in parts)
    scores = np.array([x.T @ p @ (y - x @ estimate) for y, x, p in parts])

    assert fit.nobs == sum(len(y) for y, _, _ in parts)
    np.testing.assert_allclose(fit.params, estimate, rtol=1e-9)
    np.testing.assert_allclose(fit.cov, bread @ scores.T @ scores @ bread, rtol=1e-8)


@pytest.mark.parametrize("method", ["pcr", "tsk"])
def test_the_norm_statistic_is_the_length_of_a_projection(method):
    data = panel(10, holes=False)
    fit = data.grouped.fit("y ~ x1 + x2", 3, method, sigma=1.0)
    own, weights = [], []
    for label, rows in data.groupby("entity"):
        x, group = rows[NAMES].to_numpy(), fit.groups[label]
        members = data.loc[fit.groups.index[fit.groups == group], NAMES].to_numpy()
        share = x.T @ x @ np.linalg.inv(members.T @ members)
        share = np.eye(2) / (fit.groups == group).sum() if method == "tsk" else share
        own.append(np.linalg.lstsq(x, rows.y, rcond=None)[0])
        weights.append(share * [1, -1, 0][group])
    spanning = np.vstack(weights)
    projected = spanning @ np.linalg.pinv(spanning) @ np.concatenate(own)
    assert fit.test_pairs(statistic="norm").statistic[0] == pytest.approx(projected @ projected)


def test_common_terms_use_up_no_entitys_periods():
    data, formula = panel(6, holes=False), "y ~ 1 + x1 + x2 + C(time) + EntityEffects"
    dummies = data.grouped.fit(formula, 2, common="C(time)", cov_type="unit-ar1")
    effects = data.grouped.fit(WITHIN + " + TimeEffects", 2, cov_type="unit-ar1")
    np.testing.assert_allclose(dummies.std_errors[effects.params.index], effects.std_errors)
    np.testing.assert_allclose(dummies.test_pairs().pvalue, effects.test_pairs().pvalue, rtol=1e-3)
    assert data.grouped.fit(formula, 1, cov_type="robust").tidy().notna().all(axis=None)


def test_a_panel_too_short_for_own_regressions_warns():
    fit = panel(3, holes=False).grouped.fit(WITHIN, 2, cov_type="unit-ar1")
    with pytest.warns(PanelWarning, match="No entity has more periods than coefficients"):
        assert fit.test_homogeneity().pvalue.between(0, 1).all()


def test_one_spare_period_warns():
    fit = panel(4, holes=False).grouped.fit(WITHIN, 2, cov_type="unit-ar1")
    with pytest.warns(PanelWarning, match="fewer than two residual degrees of freedom"):
        fit.test_homogeneity()
    assert panel(5, holes=False).grouped.fit(WITHIN, 2).test_homogeneity().exact[0]


def test_dates_that_are_some_days_off_leave_unit_ar1_as_it_is():
    data = panel(12, holes=False)
    days = 365 * np.arange(12) + np.random.default_rng(0).integers(-20, 20, 12)
    dated = data.set_axis(data.index.set_levels(days, level=1))
    yearly, uneven = (
        one.grouped.fit(WITHIN, 1, cov_type="unit-ar1").std_errors for one in (data, dated)
    )
    np.testing.assert_allclose(uneven, yearly)
