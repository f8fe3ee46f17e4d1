"""Comparing a result with one of PanelOLS, member by member."""

import warnings

import numpy as np
import pandas as pd
from linearmodels import PanelOLS

SCALARS = [
    *("rsquared", "rsquared_within", "rsquared_between", "rsquared_overall", "rsquared_inclusive"),
    *("corr_squared_within", "corr_squared_between", "corr_squared_overall"),
    *("s2", "loglik", "total_ss", "model_ss", "resid_ss"),
]
BY_ROW = ["resids", "wresids", "fitted_values", "estimated_effects", "idiosyncratic"]

# The oldest linearmodels that is supported differs from 7.1 in some corners.
CURRENT = hasattr(PanelOLS, "_check_regressors")


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*arguments, **options)


def assert_same(ours, theirs, scale=None):
    """Equal labels, and values within 1e-8 of `scale`, which is by default their own size."""
    assert type(ours) is type(theirs)
    assert ours.index.equals(theirs.index)
    assert ours.index.names == theirs.index.names
    if isinstance(ours, pd.Series):
        assert ours.name == theirs.name
    else:
        assert list(ours.columns) == list(theirs.columns)
    limits = {"rtol": 1e-8} if scale is None else {"rtol": 0, "atol": 1e-8 * scale}
    np.testing.assert_allclose(ours.to_numpy(), theirs.to_numpy(), **limits)


def assert_same_inference(ours, theirs):
    assert (ours.nobs, ours.df_model, ours.df_resid) == (
        theirs.nobs,
        theirs.df_model,
        theirs.df_resid,
    )
    errors = quietly(lambda: theirs.std_errors)
    assert_same(ours.params, theirs.params)
    assert_same(ours.std_errors, errors)
    scales = np.sqrt(np.abs(np.outer(np.diag(theirs.cov), np.diag(theirs.cov))))
    assert_same(ours.cov / scales, theirs.cov / scales, 1)
    assert_same(ours.tstats, quietly(lambda: theirs.tstats))
    assert_same(ours.pvalues, quietly(lambda: theirs.pvalues), 1)
    assert_same(ours.conf_int(0.9), quietly(theirs.conf_int, 0.9), theirs.params.abs().max())


def assert_same_fit(ours, theirs):
    assert_same_inference(ours, theirs)
    size = np.abs(theirs.model.dependent.values2d).max()
    for name in BY_ROW:
        assert_same(getattr(ours, name), getattr(theirs, name), size)
    for name in SCALARS:
        np.testing.assert_allclose(
            getattr(ours, name), getattr(theirs, name), rtol=1e-8, atol=1e-10, err_msg=name
        )
    for name in ("f_statistic", "f_pooled"):
        np.testing.assert_allclose(getattr(ours, name).stat, getattr(theirs, name).stat, rtol=1e-7)
    assert_same(ours.entity_info, theirs.entity_info)
    assert_same(ours.time_info, theirs.time_info)
