"""Logit, probit and Poisson groups, against statsmodels."""

import pickle

import expects
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib import pyplot

from groupedpanel import PanelError
from groupedpanel.inference.families import FAMILIES

FORMULA = "y ~ x1 + x2 + EntityEffects"
PEERS = {
    "logit": sm.families.Binomial(),
    "probit": sm.families.Binomial(sm.families.links.Probit()),
    "poisson": sm.families.Poisson(),
}


def panel(family, n_entities=30, n_periods=20, slopes=(-0.7, 0.7), holes=0.1):
    generator = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(n_entities), range(n_periods)], names=["id", "time"])
    data = pd.DataFrame(generator.normal(size=(len(index), 2)), index, ["x1", "x2"])
    data["truth"] = index.codes[0] % len(slopes)
    effects = generator.normal(0, 0.5, n_entities)[index.codes[0]]
    linear = np.array(slopes)[data.truth] * data.x1 + 0.5 * data.x2 + effects
    data["y"] = FAMILIES[family].draw(FAMILIES[family].mean(linear.to_numpy()), generator)
    data["w"] = generator.uniform(0.5, 2, len(data))
    return data[generator.random(len(data)) >= holes]


@pytest.mark.parametrize("options", [{}, {"common": "x2", "weights": "w"}])
@pytest.mark.parametrize("family", PEERS)
def test_given_its_groups_a_fit_equals_the_glm_with_dummies(family, options):
    data = panel(family)
    data.loc[3, "y"] = 0.0
    data.loc[(0, 0), ["x1", "y"]] = 15.0, 0.0  # a row that is predicted almost perfectly
    fit = data.grouped.fit(FORMULA, groups="truth", family=family, cov_type="unadjusted", **options)
    assert fit.groups.isna().sum() == 1
    assert "1 of 30 entities" in str(fit)
    used = data.drop(3, level="id")
    columns = {
        name: used[name[:2]].where(used.truth == int(name[3]), 0) if "[" in name else used[name]
        for name in fit.params.index
    }
    dummies = pd.get_dummies(used.index.get_level_values("id"), dtype=float).set_index(used.index)
    weights = used.w if options else None
    exog = pd.DataFrame(columns).join(dummies)
    peer = sm.GLM(used.y, exog, PEERS[family], var_weights=weights).fit(tol=1e-13)
    np.testing.assert_allclose(fit.params, peer.params[list(columns)], atol=1e-6)
    np.testing.assert_allclose(fit.std_errors, peer.bse[list(columns)], atol=1e-6)
    np.testing.assert_allclose(fit.resids, peer.resid_response, atol=1e-6)
    np.testing.assert_allclose(fit.predict(response=True).predictions, peer.mu, atol=1e-6)
    new = fit.predict(data=used.iloc[::7], response=True).predictions
    np.testing.assert_allclose(new, peer.mu[::7], atol=1e-6)
    assert fit.objective == pytest.approx(-peer.llf)
    assert fit.df_resid == peer.df_resid


@pytest.mark.parametrize("family", PEERS)
def test_the_search_finds_the_groups_and_their_number(family):
    data = panel(family, 30, 120, slopes=(-1.2, 1.2))
    fit = data.grouped.fit(FORMULA, range(1, 4), family=family, common="x2", n_init=5)
    assert (fit.inference, fit.n_groups) == ("split", 2)
    assert fit.groups.tolist() == [0, 1] * 15
    assert fit.test_homogeneity().pvalue[0] < 1e-6
    assert panel(family, slopes=[0.5]).grouped.fit(FORMULA, [1, 2], family=family).n_groups == 1


@expects.ONE_START
def test_no_entity_prefers_another_group_and_threads_change_nothing():
    data = panel("poisson", slopes=(0.2, 0.5), holes=0)
    fit, other = (
        data.grouped.fit(FORMULA, 3, family="poisson", gap=0, n_init=12, n_jobs=jobs)
        for jobs in (1, 2)
    )
    assert fit.groups.equals(other.groups)
    early = data.groupby("id").head(10)
    slopes = early.grouped.fit(FORMULA, groups=fit.groups, family="poisson").coefficients
    # With its effect concentrated out, an entity's Poisson likelihood is a multinomial one.
    index = early[["x1", "x2"]] @ slopes.T
    shares = index - np.log(np.exp(index).groupby("id").transform("sum"))
    likelihood = shares.mul(early.y, axis=0).groupby("id").sum()
    assert likelihood.idxmax(axis=1).tolist() == fit.groups.tolist()


@pytest.mark.parametrize("family", ["logit", "probit"])
def test_intervals_allow_for_the_bias_of_few_periods(family):
    fit = panel(family, 3000, 12, slopes=[1.0], holes=0).grouped.fit(FORMULA, 1, family=family)
    naive, table = fit.conf_int().iloc[0], fit.tidy().iloc[0]
    assert table.conf_low < 1 < naive.lower < table.estimate < table.conf_high
    assert fit.test(f"x1 = {table.conf_low}").pvalue[0] == pytest.approx(0.05)
    assert fit.test(f"x1 = {table.conf_high}").pvalue[0] == pytest.approx(0.05)


def test_the_half_panel_jackknife_corrects_the_estimate_itself():
    data = panel("logit", 1000, 24, slopes=[1.0], holes=0)
    fit = data.grouped.fit(FORMULA, 1, family="logit", bias_correction="jackknife")
    whole, first, second = (
        part.grouped.fit(FORMULA, 1, family="logit")
        for part in (data, data.groupby("id").head(12), data.groupby("id").tail(12))
    )
    np.testing.assert_allclose(fit.params, 2 * whole.params - (first.params + second.params) / 2)
    np.testing.assert_allclose(fit.tidy()[["conf_low", "conf_high"]], fit.conf_int())
    pd.testing.assert_series_equal(fit.resids, whole.resids)


@pytest.mark.parametrize("family", PEERS)
def test_separation_names_the_group_and_the_term(family):
    data = panel(family)
    data["x2"] = data.x2.where(data.truth == 0, (data.y == 0) & (data.x2 > 0)).astype(float)
    with pytest.raises(PanelError, match="Separation in group 1, of 15 entities: 'x2'"):
        data.grouped.fit(FORMULA, groups="truth", family=family)


@expects.ONE_START
def test_grids_plots_and_pickles_work():
    data = panel("logit")
    fit = data.grouped.fit(FORMULA, 2, family="logit", n_init=5)
    lazy = data.to_xarray().chunk(id=16)
    with pytest.warns(UserWarning, match="missing"):
        other = lazy.grouped.fit(FORMULA, 2, family="logit", n_init=5)
    pd.testing.assert_frame_equal(other.tidy(), pickle.loads(pickle.dumps(fit)).tidy())
    assert "logit" in str(fit)
    assert fit.plot().child_axes
    assert fit.plot("entities").collections
    paths = [line.get_ydata() for line in fit.plot("paths").lines]
    assert np.nanmin(paths) >= 0
    assert np.nanmax(paths) <= 1
    pyplot.close("all")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("x2 ~ x1 + EntityEffects", {}, "must be 0 or 1"),
        (FORMULA + " + GroupTimeEffects", {}, "family='logit' takes no GroupTimeEffects"),
        ("y ~ [x1 ~ x2] + EntityEffects", {}, "family='logit' takes no instruments"),
        (FORMULA, {"method": "tsk"}, "method='tsk' and family='logit' cannot be combined"),
        (FORMULA, {"factors": 1}, "family='logit' and factors=1 cannot be combined"),
        (FORMULA, {"inference": "bias-aware"}, "does not serve family='logit'. Use 'split'"),
        (FORMULA, {"criterion": "ssp"}, "criterion='ssp' does not apply"),
        (FORMULA, {"sigma": 1.0}, "sigma= does not apply"),
    ],
)
def test_what_makes_no_sense_is_refused_by_name(formula, options, message):
    with pytest.raises(PanelError, match=message):
        panel("logit").grouped.fit(formula, 2, family="logit", **options)
