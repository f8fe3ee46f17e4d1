"""The regression on the group-interacted regressors, as a real linearmodels result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from linearmodels.panel import PanelOLS
from linearmodels.panel.results import PanelEffectsResults
from linearmodels.panel.utility import AbsorbingEffectError
from linearmodels.shared.hypotheses import InvalidTestStatistic, WaldTestStatistic

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data import Design, Rows
from groupedpanel.errors import PanelError
from groupedpanel.groups.analysis.levels import read_restriction
from groupedpanel.groups.covariance.classic import read_clusters
from groupedpanel.groups.covariance.covariance import NO_COVARIANCE, Covariance
from groupedpanel.groups.fit import Fit
from groupedpanel.inference.wald import hotelling, t_margin, t_pvalues, wald_statistic


class InteractedResults(PanelEffectsResults):
    """PanelOLS's result with a covariance that it does not offer itself."""

    def __init__(self, fitted: PanelEffectsResults, covariance: Covariance) -> None:
        self.__dict__.update(fitted.__dict__)
        matrix = covariance.matrix.copy()
        # These three are linearmodels' own attributes. It calls the first to get the covariance.
        self._deferred_cov = matrix.copy
        self._cov_type = _title(covariance)
        self._debiased = False
        self._n_cosines = covariance.n_cosines
        self._df = covariance.df_by_parameter

    @property
    def pvalues(self) -> pd.Series:
        return t_pvalues(self.tstats, self._df).rename("pvalue")

    def conf_int(self, level: float = 0.95) -> pd.DataFrame:
        margin = np.array([t_margin(level, df) for df in self._df]) * self.std_errors
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    @property
    def f_statistic_robust(self) -> Any:
        """The chi-square test of all slopes, or with cosines Hotelling's F test."""
        wald = super().f_statistic_robust
        name = self._f_info.name
        if self._n_cosines is None or isinstance(wald, InvalidTestStatistic):
            return wald
        ratio, denominator_df = hotelling(wald.stat, wald.df, self._n_cosines)
        if denominator_df < 1:
            return InvalidTestStatistic("There are fewer cosines than slopes", name=name)
        return WaldTestStatistic(ratio, wald.null, wald.df, denominator_df, name=name)


def _title(covariance: Covariance) -> str | None:
    """What to call a covariance that PanelOLS lacks."""
    if covariance.options.sigma:
        return "Known variance"
    return covariance.record.title if covariance.record else None


def fit_interacted(fit: Fit) -> PanelEffectsResults:
    """Run PanelOLS with a column for each parameter, on rows in the input's order."""
    if not fit.estimator.has_panel_ols:
        raise PanelError(
            f"PanelOLS has no counterpart of {fit.estimator.described}. Use plain method='pcr', "
            "or read params, cov and resids from this result."
        )
    design = fit.observed.sample.loaded().design
    regressors = _interacted_regressors(fit, design)
    panel_ols = as_panel_ols(
        design, regressors, fit.parameters.names, fit.labels[design.rows.entity]
    )
    settings = _covariance_settings(fit, design.rows)
    try:
        with np.errstate(all="ignore"):
            fitted = panel_ols.fit(**settings)
    except (ValueError, ZeroDivisionError, AbsorbingEffectError) as error:
        raise PanelError(
            f"PanelOLS cannot repeat this fit: {str(error).strip()} Read params, cov and resids "
            "from this result."
        ) from None
    return fitted if "cov_type" in settings else InteractedResults(fitted, fit.covariance)


def _interacted_regressors(fit: Fit, design: Design) -> Floats:
    """(n, p) Each parameter's regressor, which is zero in the rows that it does not apply to."""
    parameters = fit.parameters
    entity = design.rows.entity
    applies = (parameters.groups < 0) | (parameters.groups == fit.labels[entity, None])
    needs_label = np.isin(parameters.columns, fit.observed.terms.members_only)
    applies[np.ix_(~parameters.labelled[entity], needs_label)] = False
    return np.where(applies, design.regressors[:, parameters.columns], 0.0)


def _covariance_settings(fit: Fit, rows: Rows) -> dict[str, Any]:
    """The keywords of ``PanelOLS.fit``. They name a ``cov_type`` only if PanelOLS has this one."""
    covariance = fit.covariance
    options = covariance.options
    settings: dict[str, Any] = {"debiased": options.debiased}
    if _title(covariance) is None:
        settings["cov_type"] = covariance.kind
        settings["auto_df"] = options.auto_df
        settings["count_effects"] = options.count_effects
    if covariance.kind in ("kernel", "autocorrelated"):
        settings["kernel"] = options.kernel.lower()
        settings["bandwidth"] = options.bandwidth
    if covariance.kind == "clustered":
        settings["group_debias"] = options.group_debias
        shape = (len(rows.entities), len(rows.periods))
        ways = [np.broadcast_to(codes, shape) for codes in read_clusters(fit.parameters, options)]
        if ways:
            settings["clusters"] = as_frame(rows, np.dstack(ways)[rows.entity, rows.time])
    return settings


def as_panel_ols(
    design: Design, regressors: Floats, names: Sequence[str], labels: Ints | None = None
) -> PanelOLS:
    """PanelOLS with these regressors. Group-time effects need each row's group in `labels`."""
    rows = design.rows
    others = {}
    if design.other_effects is not None:
        others = {f"OtherEffect.{j}": codes for j, codes in enumerate(design.other_effects.T)}
    if design.group_time_effects and labels is not None:
        others["group x time"] = labels * len(rows.periods) + rows.time
    effects = as_frame(rows, np.column_stack([*others.values()]), *others) if others else None
    try:
        return PanelOLS(
            as_frame(rows, design.outcome, design.outcome_name),
            as_frame(rows, regressors, *names),
            weights=None if design.weights is None else as_frame(rows, design.weights, "weight"),
            entity_effects=design.entity_effects,
            time_effects=design.time_effects and not design.group_time_effects,
            other_effects=effects,
            check_rank=False,
        )
    except ValueError as error:
        raise PanelError(f"PanelOLS cannot hold this model. {error}") from None


def as_frame(rows: Rows, values: Any, *names: str) -> pd.DataFrame:
    """Values by row as linearmodels takes them: by entity and time, in the input's order."""
    order = rows.input_order
    return pd.DataFrame(values[order], _readable_index(rows)[order], list(names) or None)


def _readable_index(rows: Rows) -> pd.MultiIndex:
    """linearmodels takes numbers and dates as periods. Any others are numbered."""
    index = rows.index
    periods = rows.periods
    if isinstance(periods, pd.PeriodIndex):
        periods = periods.to_timestamp()
    elif periods.dtype.kind not in "iufM":
        periods = pd.RangeIndex(len(periods))
    return pd.MultiIndex(
        levels=[index.levels[0], periods], codes=[index.codes[0], rows.time], names=index.names
    )


def wald_test(fit: Fit, restriction: Any, value: Any, formula: Any) -> WaldTestStatistic:
    """The chi-square test that takes the groups as known."""
    if (restriction is None) == (formula is None):
        raise PanelError("Give either restriction or formula.")
    if fit.covariance.of_moments is None:
        raise PanelError(NO_COVARIANCE)
    given = formula if restriction is None else restriction
    if isinstance(given, Mapping):
        given = [f"{left} = {right}" for left, right in given.items()]
    hypothesis = read_restriction(fit, given, value)
    matrix = hypothesis.matrix
    difference = matrix @ fit.parameters.values - hypothesis.value
    wald = wald_statistic(matrix @ fit.covariance.matrix @ matrix.T, difference)
    # The words are those of linearmodels' own test.
    null = "Linear equality constraint is valid"
    return WaldTestStatistic(wald, null, len(matrix), name="Linear Equality Hypothesis Test")
