"""The regression on the group-interacted regressors, as a real linearmodels result."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
from linearmodels.panel import PanelOLS
from linearmodels.panel.results import PanelEffectsResults
from scipy import stats

from groupedpanel.errors import PanelError
from groupedpanel.groups.fit import Fit

_TITLES = {
    "unadjusted": "Known variance",
    "ewc": "Equal-weighted cosines",
    "unit-ar1": "AR(1) by entity",
}


class InteractedResults(PanelEffectsResults):
    """PanelOLS's result with a covariance and degrees of freedom that it does not offer itself."""

    def __init__(self, fitted: PanelEffectsResults, covariance: Any, title: str, df: float) -> None:
        self.__dict__.update(fitted.__dict__)
        self._matrix, self._cov_type, self._df = covariance, title, df
        self._deferred_cov = self._matrix.copy

    @property
    def pvalues(self) -> pd.Series:
        tails = stats.t.sf(np.abs(self.tstats), self._df)
        return pd.Series(2 * tails, index=self.params.index, name="pvalue")

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        margin = stats.t.ppf((1 + level) / 2, self._df) * self.std_errors
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})


def fit_interacted(fit: Fit) -> PanelEffectsResults:
    """Run PanelOLS with a column for each of the fit's parameters."""
    model, parameters, covariance = fit.model, fit.parameters, fit.covariance
    if model.method != "pcr":
        raise PanelError(
            f"PanelOLS has no counterpart of a {model.method!r} fit. Use method='pcr', or read "
            "params, cov and resids from this result."
        )
    design = model.sample.loaded().design
    rows, labels = design.rows, fit.labels[design.rows.entity]
    index = rows.index
    if rows.periods.dtype.kind not in "iufM":  # linearmodels takes numbers and dates alone
        index = pd.MultiIndex.from_arrays([index.get_level_values(0), rows.time], names=index.names)
    member = (parameters.groups < 0) | (parameters.groups == labels[:, None])
    exog = design.regressors[:, parameters.columns] * member
    cells = pd.DataFrame({"group x time": labels * len(rows.periods) + rows.time}, index=index)
    regression = PanelOLS(
        pd.Series(design.outcome, index, name=design.outcome_name),
        pd.DataFrame(exog, index, list(parameters.names)),
        weights=None if design.weights is None else pd.Series(design.weights, index),
        entity_effects=design.entity_effects,
        time_effects=design.time_effects and not design.group_time_effects,
        other_effects=cells if design.group_time_effects else None,
        check_rank=False,
    )
    options = covariance.options
    settings: dict[str, Any] = {"debiased": options.debiased}
    if covariance.kind not in ("ewc", "unit-ar1") and options.sigma is None:
        settings |= {"cov_type": covariance.kind, "auto_df": options.auto_df}
        settings |= {"count_effects": options.count_effects}
    if covariance.kind in ("kernel", "autocorrelated"):
        settings |= {"kernel": options.kernel, "bandwidth": options.bandwidth}
    if covariance.kind == "clustered":
        keys = ("cluster_entity", "cluster_time", "group_debias")
        settings |= {key: getattr(options, key) for key in keys}
        if options.clusters is not None:
            settings["clusters"] = pd.DataFrame(rows.align(options.clusters, "clusters"), index)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        fitted = regression.fit(**settings)
    if "cov_type" in settings:
        return fitted
    return InteractedResults(fitted, covariance.matrix, _TITLES[covariance.kind], covariance.df)
