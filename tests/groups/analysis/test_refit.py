"""`candidates` are the fits that the user would get by asking for each number."""

import numpy as np
import pandas as pd
import pytest
from model_matrix import SHARED, arguments, draw

import groupedpanel


@pytest.mark.parametrize("estimator", ["pcr", "tsk", "classo", "2sls", "poisson"])
def test_each_is_the_fit_of_its_number(estimator):
    data = draw(estimator, SHARED["all"], 24, 24, 2)
    formula, options = arguments(estimator, SHARED["all"])
    fit = data.grouped.fit(formula, range(1, 4), weights="weight", **options)
    assert list(fit.candidates) == [1, 2, 3]
    assert fit.candidates[fit.n_groups] is fit
    for count, candidate in fit.candidates.items():
        alone = data.grouped.fit(formula, count, weights="weight", **options)
        pd.testing.assert_series_equal(candidate.params, alone.params)
        np.testing.assert_allclose(candidate.std_errors, alone.std_errors, rtol=1e-6)
    assert groupedpanel.table(fit.candidates).to_frame().columns.unique("model").size == 3


def test_the_fused_lasso_has_those_along_its_path():
    fit = draw("pcr", SHARED["time"], 24, 24).grouped.fit("y ~ x | id + year", method="fused")
    assert len(fit.candidates) > 2
    assert [one.n_groups for one in fit.candidates.values()] == list(fit.selection.index)


def test_later_changes_to_the_data_do_not_reach_them():
    data = draw("pcr", SHARED["time"], 24, 24)
    expected = data.grouped.fit("y ~ x | id + year", 3).params
    fit = data.grouped.fit("y ~ x | id + year", range(1, 4))
    data.loc[:, "y"] = 0.0
    pd.testing.assert_series_equal(fit.candidates[3].params, expected)


def test_given_groups_are_the_only_candidate():
    fit = draw("pcr", SHARED["time"], 24, 24).grouped.fit("y ~ x | id", groups="odd")
    assert fit.candidates == {2: fit}
