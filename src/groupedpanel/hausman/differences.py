"""The within-against-first-difference test of Bartolucci, Belotti and Peracchi."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.glm import Fits
from groupedpanel.data.records import Design
from groupedpanel.errors import PanelError, check_between, warn
from groupedpanel.hausman.estimates import COV_TYPES, Estimate, check_fixed
from groupedpanel.hausman.fitting import wald_contrast
from groupedpanel.hausman.sample import Sample, prepare
from groupedpanel.hausman.setting import Setting
from groupedpanel.plotting.hausman import plot_pairs
from groupedpanel.report import Printable, Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COINCIDE = "the two fits coincide, as they do with two periods, and the statistic is zero"


@dataclass(frozen=True, eq=False, repr=False)
class FirstDifferenceResults(Printable):
    """The contrast of the within and first-difference estimators of a linear model.

    Attributes
    ----------
    statistic : float
        The Wald statistic, on the chi-square scale.
    df : int
        Its degrees of freedom.
    alpha : float
        The level of the verdict.
    """

    _setting: Setting
    _within: Estimate
    _differenced: Estimate
    _n_clusters: int
    statistic: float
    df: int
    alpha: float

    @property
    def pvalue(self) -> float:
        """The p-value from Hotelling's F, which allows for a small number of entities."""
        if not self.df:
            return 1.0
        spare = self._n_clusters - self.df
        ratio = self.statistic * spare / (self._n_clusters * self.df)
        return float(special.fdtrc(self.df, spare, ratio))

    @property
    def coefficients(self) -> pd.DataFrame:
        """Both fits: ``estimator`` ("fe" or "fd"), ``term, estimate, std_error``."""
        fits = ("fe", self._within), ("fd", self._differenced)
        return pd.concat([self._setting.table(*fit) for fit in fits], ignore_index=True)

    def tidy(self) -> pd.DataFrame:
        """Return one row: ``null, statistic, df, pvalue`` and the chi-square ``naive_pvalue``."""
        naive = float(special.chdtrc(self.df, self.statistic)) if self.df else 1.0
        row = {"null": self._setting.null, "statistic": self.statistic, "df": self.df}
        return pd.DataFrame([row | {"pvalue": self.pvalue, "naive_pvalue": naive}])

    @property
    def summary(self) -> Summary:
        """The test, both fits, the null hypothesis and the verdict in plain words."""
        facts = self._setting.facts | {
            "Differences": self._differenced.n_used,
            "Std. errors": COV_TYPES["clustered"],
        }
        level = f"at the {100 * self.alpha:g}% level (p = {self.pvalue:.3g})"
        if not self.df:
            verdict = f"none, because {_COINCIDE}."
        elif self.pvalue <= self.alpha:
            verdict = (
                f"rejected {level}. Heterogeneity that changes over time would explain that, and "
                "so would feedback or measurement error in the regressors."
            )
        else:
            verdict = (
                f"not rejected {level}. That does not prove the null hypothesis: the test has "
                "little power against heterogeneity that is independent over time."
            )
        tests = pd.DataFrame([{"statistic": self.statistic, "df": self.df, "p-value": self.pvalue}])
        slopes = self._setting.side_by_side([("FE", self._within), ("FD", self._differenced)])
        notes = [self._setting.null_in_words, f"Verdict: {verdict}"]
        notes += self._setting.blanks("The FD fit", self._differenced)
        title = "Hausman test: fixed effects (FE) against first differences (FD)"
        return Summary(title, facts, [tests, slopes], notes)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw both estimates of each slope with 95% intervals, on `ax` or in a new figure."""
        fits = {"Fixed effects": self._within, "First differences": self._differenced}
        pairs = {label: (fit.params, fit.std_errors) for label, fit in fits.items()}
        title = f"Are {self._setting.null} enough?  p = {self.pvalue:.3g}"
        return plot_pairs(self._setting.names, pairs, title, ax)


def _by_entity(sample: Sample, fit: Fits, entities: Ints) -> Floats:
    """Sum the influence of the rows, which belong to `entities`, into (P, N)."""
    n_entities = len(sample.model.entities.counts)
    return np.array([np.bincount(entities, term, n_entities) for term in fit.influence[0]])


def _estimate(sample: Sample, fit: Fits, influence: Floats, n_clusters: int) -> Estimate:
    params, scaled = fit.slopes[0] * sample.units, influence * sample.units[:, None]
    cov = scaled @ scaled.T * n_clusters / (n_clusters - 1)
    cov[np.isnan(params)] = cov[:, np.isnan(params)] = np.nan
    return Estimate(params, cov, fit.used.shape[1], n_clusters - 1)


def _fit_differences(sample: Sample) -> tuple[Fits, Ints]:
    """Regress changes on changes, and return the entity of each change too."""
    model, previous = sample.model, sample.design.rows.previous()
    later = np.flatnonzero(previous >= 0)
    if len(later) <= len(sample.names):
        raise PanelError(
            f"Only {len(later)} rows follow a row of the same entity in the period before, which "
            "is too few to difference. If the gaps do not matter, number the periods 1, 2, 3, ..."
        )
    changes = np.ascontiguousarray(
        model.regressors[:, later] - model.regressors[:, previous[later]]
    )
    outcome = sample.outcome[later] - sample.outcome[previous[later]]
    periods = model.periods.codes[None, later] if model.time_effects else None
    fit = replace(model, regressors=changes).fit_grouped(outcome[None], periods)
    return fit, model.entities.codes[later]


def first_difference_test(
    design: Design, *, alpha: float, drop_absorbed: bool
) -> FirstDifferenceResults:
    """Contrast the within estimator of `design` with the first-difference estimator."""
    alpha = check_between("alpha", alpha, 0, 1)
    if not design.entity_effects:
        raise PanelError("This test is about entity effects. Add '+ EntityEffects' to the formula.")
    sample = prepare(design, "gaussian", null=True, drop_absorbed=drop_absorbed)
    n_clusters = int(np.sum(sample.model.entities.counts > 1))
    if n_clusters <= len(sample.names):
        raise PanelError(
            f"The test needs more entities with two rows than regressors, but has {n_clusters} "
            f"for {len(sample.names)}. Use fewer regressors."
        )
    within = sample.model.fit_fixed(sample.outcome[None])
    check_fixed(sample, within)
    differenced, entities = _fit_differences(sample)
    gaps = within.slopes - differenced.slopes
    if np.isnan(gaps).all():
        raise PanelError(
            "No slope can be estimated from changes between consecutive periods. Use regressors "
            "that change from one period to the next."
        )
    left = _by_entity(sample, within, sample.model.entities.codes)
    right = _by_entity(sample, differenced, entities)
    statistics, ranks = wald_contrast(gaps, left[None], right[None])
    if not ranks[0]:
        warn(f"The test says nothing: {_COINCIDE}.")
    return FirstDifferenceResults(
        _setting=Setting.of(sample),
        _within=_estimate(sample, within, left, n_clusters),
        _differenced=_estimate(sample, differenced, right, n_clusters),
        _n_clusters=n_clusters,
        statistic=float(statistics[0]),
        df=int(ranks[0]),
        alpha=alpha,
    )
