"""The jackknife over entities, against refitting and against the exact t test."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from groupedpanel import simulate
from groupedpanel.groups.covariance import shocks

DATA = simulate.wan(12, 8, delta=1.0).sample(frac=0.95, random_state=0).sort_index()
DATA["w"] = np.linspace(1, 3, len(DATA))
ENTITY = DATA.index.get_level_values("entity")


@pytest.fixture
def no_shared_shocks(monkeypatch):
    monkeypatch.setattr(shocks, "_LEVEL", 0.0)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ 1 + x1 + x2", {"common": "x2", "weights": "w"}),
        ("y ~ x1 + x2 + EntityEffects", {"method": "tsk"}),
        ("y ~ x1 + x2 + EntityEffects + TimeEffects", {"weights": "w"}),
        ("y ~ x1 + x2 + EntityEffects + GroupTimeEffects", {"common": "x2"}),
    ],
)
def test_it_equals_leaving_out_each_entity(formula, options, no_shared_shocks):
    def fit(data, cov_type):
        return data.grouped.fit(formula, groups="true_group", cov_type=cov_type, **options)

    whole = fit(DATA, "jackknife")
    refits = [fit(DATA[one != ENTITY], "unadjusted").params for one in ENTITY.unique()]
    changes = np.array(refits) - whole.params.to_numpy()
    np.testing.assert_allclose(whole.cov, changes.T @ changes, rtol=1e-5, atol=1e-9)


def test_a_group_has_the_degrees_of_freedom_of_its_own_size(no_shared_shocks):
    data = simulate.wan(30, 8)
    labels = pd.Series([0] + [1] * 4 + [2] * 25, data.index.levels[0])
    fit = data.grouped.kmeans("y", groups=labels, cov_type="jackknife")
    table = fit.tidy()
    margins = (table.conf_high - table.estimate) / table.std_error
    np.testing.assert_allclose(margins, stats.t.ppf(0.975, [7, 3, 24]))
    # An entity on its own cannot be left out, and gets the t test of its periods.
    alone = stats.ttest_1samp(data.y.to_numpy()[:8], 0)
    assert table.pvalue[0] == pytest.approx(alone.pvalue)


def test_shocks_that_entities_share_are_allowed_for():
    generator = np.random.default_rng(0)
    shared = generator.normal(size=30)
    data = pd.DataFrame(generator.normal(size=(200, 30)) + shared).stack().to_frame("y")
    fit = data.grouped.kmeans("y", 1, cov_type="jackknife")
    assert "shared shocks" in str(fit)
    cosines = data.grouped.kmeans("y", 1, cov_type="ewc")
    assert fit.std_errors.iloc[0] == pytest.approx(cosines.std_errors.iloc[0], rel=0.05)


@pytest.mark.parametrize("cov_type", ["auto", "jackknife"])
def test_the_rounding_of_an_exact_fit_is_no_variance(cov_type):
    data = simulate.wan(60, 12).eval("y = 0.3 * x1 + 0.7 * x2")
    fit = data.grouped.fit("y ~ x1 + x2 + EntityEffects", 1, cov_type=cov_type)
    assert (fit.std_errors == 0).all()
