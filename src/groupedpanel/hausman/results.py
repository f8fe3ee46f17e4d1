"""The results of the bootstrap Hausman test."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats
from groupedpanel.errors import PanelError
from groupedpanel.hausman.counts import CountRule
from groupedpanel.hausman.estimates import COV_TYPES, Estimate
from groupedpanel.hausman.setting import SpecificationTest, side_by_side, stacked
from groupedpanel.inference.wald import wald_pvalue
from groupedpanel.plotting.hausman import plot_draws
from groupedpanel.report import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Three fits fill the width of a terminal.
_FITS_PER_TABLE = 3


@dataclass(frozen=True, eq=False)
class GroupingTest:
    """The test against one grouping of the entities and the periods.

    Attributes
    ----------
    rule : what set the numbers of groups
    shape : the numbers of entity groups and time groups
    draws : (n_boot,) bootstrap statistics, NaN where a fit failed
    n_other_df : the draws whose degrees of freedom are not `df`
    defect : why the test is uninformative, if it is
    """

    rule: CountRule
    shape: tuple[int, int]
    grouped: Estimate
    statistic: float
    df: int
    draws: Floats
    n_other_df: int
    defect: str | None

    @property
    def gamma(self) -> float:
        """The tolerance of the rule for the numbers of groups, NaN if both were given."""
        return self.rule.gamma

    @property
    def n_failed(self) -> int:
        """The number of draws that could not be fitted."""
        return int(np.isnan(self.draws).sum())

    @property
    def pvalue(self) -> float:
        """The share of statistics, the observed one included, at least as large as that one."""
        n_larger = int(np.sum(self.draws >= self.statistic))
        return (1 + n_larger) / (1 + len(self.draws) - self.n_failed)

    @property
    def naive_pvalue(self) -> float:
        """The p-value from a central chi-square distribution."""
        return wald_pvalue(self.statistic, self.df) if self.df else 1.0

    def critical_value(self, alpha: float) -> float:
        """Return the draw that the statistic exceeds exactly when `pvalue` is at most `alpha`."""
        ordered = np.sort(self.draws[~np.isnan(self.draws)])
        place = int(np.sum(np.arange(1, len(ordered) + 1) / (len(ordered) + 1) <= alpha))
        return float(ordered[-place]) if place else np.inf


@dataclass(frozen=True, eq=False, repr=False)
class HausmanResults(SpecificationTest):
    """The bootstrap Hausman test of fixed effects against two-way grouped effects.

    If `gamma` was a sequence, `statistic`, `pvalue` and `draws` are labelled by its values.

    Attributes
    ----------
    clustering, bootstrap : str
        How the groups were found and the outcomes drawn.
    conditional : bool
        Whether the draws reproduce the fitted slopes, effects and error variance.
    alpha : float
        The level of the critical value and of the verdict.
    """

    _fixed: Estimate
    _comparisons: tuple[GroupingTest, ...]
    _single: bool
    _warnings: tuple[str, ...]
    _lack_of_power: str | None
    clustering: str
    bootstrap: str
    conditional: bool

    def _by_gamma(self, name: str) -> float | pd.Series:
        values = self.tidy().set_index("gamma")[name]
        return float(values.iloc[0]) if self._single else values

    @property
    def statistic(self) -> float | pd.Series:
        """The Hausman statistic H."""
        return self._by_gamma("statistic")

    @property
    def pvalue(self) -> float | pd.Series:
        """The bootstrap p-value."""
        return self._by_gamma("pvalue")

    @property
    def draws(self) -> pd.Series | pd.DataFrame:
        """The statistic in each bootstrap draw, NaN where a fit failed."""
        frame = pd.DataFrame({row.gamma: row.draws for row in self._comparisons}, copy=True)
        frame = frame.rename_axis(index="draw", columns="gamma")
        return frame.iloc[:, 0].rename("statistic") if self._single else frame

    @property
    def coefficients(self) -> pd.DataFrame:
        """Both fits: ``estimator`` ("fe" or "gfe"), ``term, estimate, std_error, gamma``."""
        fits = [("fe", self._fixed), *(("gfe", row.grouped) for row in self._comparisons)]
        gammas = [np.nan, *(row.gamma for row in self._comparisons)]
        return stacked(fits).assign(gamma=np.repeat(gammas, len(self._fixed.names)))

    def tidy(self) -> pd.DataFrame:
        """Return the test, with a row for each value of `gamma`.

        Returns
        -------
        pandas.DataFrame
            ``null, statistic, df, pvalue, critical_value, naive_pvalue, n_entity_groups,
            n_time_groups, gamma, n_failed, informative, hypothesis``. Report ``pvalue``:
            ``naive_pvalue`` ignores the estimators' biases and rejects far too often.
            ``n_failed`` counts the draws left out. ``informative`` is False where the groups are
            so few or so many that the test says nothing, or the statistic lies far below all the
            draws. ``gamma`` is NaN if both numbers of groups were given.
        """
        return pd.DataFrame(
            {
                "null": self._setting.null,
                "statistic": row.statistic,
                "df": row.df,
                "pvalue": row.pvalue,
                "critical_value": row.critical_value(self.alpha),
                "naive_pvalue": row.naive_pvalue,
                "n_entity_groups": row.shape[0],
                "n_time_groups": row.shape[1],
                "gamma": row.gamma,
                "n_failed": row.n_failed,
                "informative": row.defect is None,
                "hypothesis": self._setting.hypothesis,
            }
            for row in self._comparisons
        )

    def _verdict(self, row: GroupingTest) -> str:
        lead = "Verdict" if self._single else f"Verdict at gamma={row.gamma:g}"
        level = self._at_level(row.pvalue)
        if row.defect:
            return f"{lead}: none, because {row.defect}"
        if row.pvalue <= self.alpha:
            return (
                f"{lead}: rejected {level}. The two estimates differ by more than "
                f"{self._setting.null} can explain."
            )
        if self._lack_of_power:
            return (
                f"{lead}: inconclusive {level}. {self._lack_of_power}, so this is no evidence "
                "for the null hypothesis."
            )
        return f"{lead}: not rejected {level}. That does not prove the null hypothesis."

    def _notes(self) -> list[str]:
        notes = [self._setting.null_in_words, *map(self._verdict, self._comparisons)]
        notes += self._comparisons[0].rule.notes
        notes += [*self._warnings, *self._fixed.omissions("The FE fit", self._setting.nobs)]
        for row in self._comparisons:
            where = "" if self._single else f" at gamma={row.gamma:g}"
            notes += row.grouped.omissions(f"The GFE fit{where}", self._setting.nobs)
            if row.n_failed:
                notes.append(f"{row.n_failed} draws{where} could not be fitted and are left out.")
            if row.n_other_df:
                notes.append(f"{row.n_other_df} draws{where} have other degrees of freedom.")
        if self._setting.family == "gaussian" and self.bootstrap == "parametric":
            notes.append(
                "These draws assume independent normal errors of equal variance. Real panels "
                "seldom have those, and the test then rejects too often: use bootstrap='wild'."
            )
        return notes

    @property
    def summary(self) -> Summary:
        """The test, both fits, the null hypothesis and the verdict in plain words."""
        scheme = f"{self.bootstrap}, conditional" if self.conditional else self.bootstrap
        facts = self._setting.facts | {
            "Clustering": self.clustering,
            "Bootstrap": f"{scheme}, {len(self._comparisons[0].draws)} draws",
            "Std. errors": COV_TYPES["clustered" if self.bootstrap == "wild" else "robust"],
        }
        shown = "gamma", "n_entity_groups", "n_time_groups", "statistic", "df", "critical_value"
        tests = self.tidy()[[*shown, "pvalue"]].rename(columns={"pvalue": "p-value"})
        tests.columns = tests.columns.str.removeprefix("n_").str.replace("_", " ")
        tests["gamma"] = tests["gamma"].map("{:g}".format)
        if not self._comparisons[0].rule.uses_gamma:
            tests = tests.drop(columns="gamma")
        sides = [("FE", self._fixed)] + [
            ("GFE" if self._single else f"GFE {row.gamma:g}", row.grouped)
            for row in self._comparisons
        ]
        starts = range(0, len(sides), _FITS_PER_TABLE)
        tables = [side_by_side(sides[start : start + _FITS_PER_TABLE]) for start in starts]
        title = "Bootstrap Hausman test: fixed effects (FE) against grouped effects (GFE)"
        return Summary(title, facts, [tests, *tables], self._notes())

    def plot(self, *, ax: Axes | None = None, gamma: float | None = None) -> Axes:
        """Draw the bootstrap distribution, its critical value and the observed statistic.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        gamma : float, optional
            Which of several values to show. The default is the first.
        """
        rows = {row.gamma: row for row in self._comparisons}
        if gamma is not None and not self._comparisons[0].rule.uses_gamma:
            raise PanelError(
                "The numbers of groups were given, and not set by gamma. Leave it out."
            )
        if gamma is not None and not (isinstance(gamma, numbers.Real) and gamma in rows):
            raise PanelError(f"The test was not run at gamma={gamma!r}. Use one of {list(rows)}.")
        row = self._comparisons[0] if gamma is None else rows[gamma]
        outcome = "uninformative" if row.defect else f"p = {row.pvalue:.3g}"
        groups = (
            "{} × {} groups".format(*row.shape) if any(row.rule.given) else f"γ = {row.gamma:g}"
        )
        title = f"Are {self._setting.null} enough?  {groups}, {outcome}"
        critical = row.critical_value(self.alpha)
        return plot_draws(row.draws, row.statistic, critical, self.alpha, title, ax)
