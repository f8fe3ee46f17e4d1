"""Every refusal of a fit or a test names its cause."""

import expects
import numpy as np
import pytest

from groupedpanel import PanelError, PanelWarning, simulate

DATA = simulate.akgun_okui(12, 8).assign(twice=lambda frame: 2 * frame.x1)
PLAIN = "y ~ x1 + x2"


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (PLAIN, {"n_groups": 0}, "n_groups must be a whole number"),
        (PLAIN, {"n_groups": 2.5}, "n_groups must be a whole number"),
        (PLAIN, {"n_groups": []}, "n_groups is empty"),
        (PLAIN, {"n_groups": 13}, "cannot hold 13 groups"),
        (PLAIN, {"method": "ols"}, "method='ols' is unknown"),
        (PLAIN, {"criterion": "aic"}, "criterion='aic' is unknown"),
        (PLAIN, {"cov_type": "hac"}, "cov_type='hac' is unknown"),
        (PLAIN, {"cov_type": "mean-group"}, "is for method='tsk'"),
        (PLAIN, {"cov_type": "robust", "sigma": 1}, "sigma= does not apply"),
        (PLAIN, {"sigma": -1}, "sigma must be"),
        (PLAIN, {"bandwidth": 8}, "fewer cosines than the 8"),
        (PLAIN, {"n_inits": 5}, "Did you mean 'n_init'"),
        (PLAIN, {"seed": None}, "seed must be"),
        (PLAIN, {"n_jobs": 0}, "n_jobs must be"),
        (PLAIN, {"init": [[0, 1, 2]]}, r"shape \(starts, 2\)"),
        (PLAIN, {"init": [[0, 12]]}, "from 0 to 11"),
        (PLAIN, {"init": [[3, 3]]}, "twice"),
        (PLAIN, {"init": {3: [[0, 1, 2]]}}, r"Add init\[2\]"),
        (PLAIN, {"common": "all"}, "Nothing in this model differs"),
        (PLAIN, {"common": "x3"}, "'x3' is not a regressor"),
        (PLAIN + " + GroupTimeEffects", {"criterion": "cv"}, "Use 'bic'"),
        (PLAIN + " + I(1.0 * (time == 0))", {"criterion": "cv"}, "without one block"),
        (PLAIN + " + twice", {}, "'twice' is collinear with 'x1'"),
        (PLAIN + " + true_group + EntityEffects", {}, "'true_group' is absorbed"),
        ("y ~ [x1 ~ x2]", {}, "Use method='2sls'"),
        ("y ~ [x1 + x2 ~ lag(x1)]", {"method": "gmm"}, "2 endogenous regressors but 1"),
        ("y ~ 1 + x1 + EntityEffects", {"method": "gmm"}, "remove a constant"),
    ],
)
def test_fit(formula, options, message):
    with pytest.raises(PanelError, match=message):
        DATA.grouped.fit(formula, **({"n_groups": 2} | options))


@pytest.mark.parametrize(
    ("method", "arguments", "options", "message"),
    [
        ("test", ["x1[2] = 0"], {}, r"'x1\[2\]', which is not a parameter"),
        ("test", ["x1 = 0"], {}, r"The parameters are x1\[0\], x1\[1\], x2"),
        ("test", ["x1[0] * x1[1] = 0"], {}, "cannot be read"),
        ("test", ["x1[0] = 0", 1], {}, "leave out value"),
        ("test", ["x1[0] = x1[1], x1[1] = x1[0]"], {}, "2 restrictions but rank 1"),
        ("test", [np.ones((1, 2))], {}, "each of the 3 parameters"),
        ("test", [np.eye(3), [1, 2]], {}, "2 entries, for 3"),
        ("test", [[np.nan, 0, 0]], {}, "finite"),
        ("test", [np.eye(3)], {}, "at least as many cosines"),
        ("test_homogeneity", ["x2"], {}, "'x2' has no coefficient by group"),
        ("test_homogeneity", [], {"conditioning": "all"}, "conditioning='all' is unknown"),
        ("test_homogeneity", [], {"budget": 0}, "budget must be"),
        ("test_pairs", [], {"adjust": "hom"}, "adjust='hom' is unknown"),
        ("test_pairs", [], {"statistic": "norm", "direction": "spherical"}, "of its own"),
        ("tidy", [95], {}, "level must be"),
    ],
)
def test_tests(method, arguments, options, message):
    fit = DATA.grouped.fit(PLAIN, 2, common="x2", bandwidth=2)
    with pytest.raises(PanelError, match=message):
        getattr(fit, method)(*arguments, **options)


@expects.FEW_ENTITIES
def test_one_group_has_no_pairs():
    with pytest.raises(PanelError, match="one group"):
        DATA.grouped.fit(PLAIN, 1).test_pairs()


@expects.FEW_ENTITIES
def test_an_exact_fit_has_a_singular_covariance():
    fit = DATA.assign(y=DATA.x1 * (1 + DATA.true_group)).grouped.fit(PLAIN, 2)
    with pytest.raises(PanelError, match="singular"):
        fit.test_homogeneity()
    with pytest.warns(PanelWarning, match="variance is zero"):
        assert fit.tidy().pvalue.isna().all()


@expects.FEW_ENTITIES
def test_absorbed_regressors_can_be_dropped():
    with pytest.warns(PanelWarning, match="'twice' is collinear"):
        fit = DATA.grouped.fit(PLAIN + " + twice", 2, drop_absorbed=True)
    np.testing.assert_allclose(fit.params, DATA.grouped.fit(PLAIN, 2).params)


@pytest.mark.parametrize("term", ["x1.shift(1)", "I(2 * x1.diff())", "I(x1.rolling(2).mean())"])
def test_terms_that_run_across_entities(term):
    with pytest.raises(PanelError, match=r"order of the rows.*lag\(x\)"):
        DATA.grouped.fit(f"y ~ {term}", 1)


@expects.FEW_ENTITIES
def test_a_power_that_has_no_effect_warns():
    with pytest.warns(PanelWarning, match=r"write I\(x1\*\*2\)"):
        DATA.grouped.fit("y ~ x1 + x1^2", 1)
    assert len(DATA.grouped.fit("y ~ (x1 + x2)**2 + I(x1**2)", 1).params) == 4


@expects.FEW_ENTITIES
@expects.TINY_GROUP
def test_a_categorical_term_without_an_intercept_can_be_compared():
    fit = DATA.grouped.fit("y ~ x1 + C(time % 2) + EntityEffects", 2)
    assert fit.test_homogeneity("C(time % 2)").df[0] == 1
