"""The result of the test that a common factor is constant."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from groupedpanel.hausman.setting import SpecificationTest
from groupedpanel.plotting.hausman import plot_factor
from groupedpanel.report import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In simulations the test has nearly full power with this many entities, and half of it with 20.
_FEW_ENTITIES = 50


def _gumbel_centre(n_periods: int) -> float:
    """Half the largest of that many chi-square(1) values, less this, tends to Gumbel's law."""
    return float(np.log(n_periods) - np.log(np.log(n_periods)) / 2 - special.gammaln(0.5))


def gumbel_pvalue(statistic: float, n_periods: int) -> float:
    """The chance that the largest of `n_periods` chi-square(1) values exceeds `statistic`."""
    return float(-np.expm1(-np.exp(_gumbel_centre(n_periods) - statistic / 2)))


@dataclass(frozen=True, eq=False, repr=False)
class FactorTestResults(SpecificationTest):
    """The test that the leading factor in a linear model's errors is constant over time.

    Attributes
    ----------
    naive_pvalue : float
        The test with variances from the factor model's residuals, not those of the null model.
        It rejects too often when entities are few or periods many.
    alpha : float
        The level of the critical value and of the verdict.
    """

    _params: pd.Series
    _factor: pd.DataFrame
    _warning: str | None
    naive_pvalue: float

    @property
    def params(self) -> pd.Series:
        """The pooled common correlated effects (CCE) slopes."""
        return self._params.copy()

    @property
    def factor(self) -> pd.DataFrame:
        """By period: the ``factor``, its ``std_error``, and its squared distance from its mean.

        That distance, ``statistic``, is in standard errors. The factor's mean square is one.
        """
        return self._factor.copy()

    @property
    def statistic(self) -> float:
        """The largest of the periods' statistics."""
        return float(self._factor["statistic"].max())

    @property
    def pvalue(self) -> float:
        """The p-value from Gumbel's distribution."""
        return gumbel_pvalue(self.statistic, len(self._factor))

    @property
    def critical_value(self) -> float:
        """The value that `statistic` must exceed to reject at the level `alpha`."""
        return 2 * (_gumbel_centre(len(self._factor)) - float(np.log(-np.log1p(-self.alpha))))

    def tidy(self) -> pd.DataFrame:
        """Return the test as one row.

        Returns
        -------
        pandas.DataFrame
            ``null, statistic, pvalue, critical_value, naive_pvalue, informative, hypothesis``.
            ``informative`` is False where the factor is so weak that the test over-rejects.
        """
        row = {
            "null": self._setting.null,
            "statistic": self.statistic,
            "pvalue": self.pvalue,
            "critical_value": self.critical_value,
            "naive_pvalue": self.naive_pvalue,
            "informative": self._warning is None,
            "hypothesis": self._setting.hypothesis,
        }
        return pd.DataFrame([row])

    def _verdict(self) -> str:
        level = self._at_level(self.pvalue)
        if self.pvalue <= self.alpha and self._warning:
            return f"none, although p = {self.pvalue:.3g}."
        if self.pvalue <= self.alpha:
            period = self._factor["statistic"].idxmax()
            return f"rejected {level}. The evidence that the factor moves is strongest in {period}."
        if self._setting.n_entities < _FEW_ENTITIES:
            return (
                f"inconclusive {level}. With fewer than {_FEW_ENTITIES} entities the test has "
                "little power, so this is no evidence for the null hypothesis."
            )
        return (
            f"not rejected {level}. That does not prove the null hypothesis: the test sees only "
            "the strongest factor, and may miss shocks that hit all entities alike."
        )

    @property
    def summary(self) -> Summary:
        """The test, the slopes, the null hypothesis and the verdict in plain words."""
        test = {"statistic": self.statistic, "critical value": self.critical_value}
        slopes = self._params.rename("CCE").rename_axis("term").reset_index()
        notes = [self._setting.null_in_words, f"Verdict: {self._verdict()}"]
        if self._warning:
            notes.append(self._warning)
        tables = [pd.DataFrame([test | {"p-value": self.pvalue}]), slopes]
        return Summary("Max-type test of a constant factor", self._setting.facts, tables, notes)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the factor, and the band that it leaves only if the test rejects."""
        margin = np.sqrt(max(self.critical_value, 0)) * self._factor["std_error"].to_numpy()
        title = f"Are {self._setting.null} enough?  p = {self.pvalue:.3g}"
        return plot_factor(self._factor["factor"], margin, self.alpha, title, ax)
