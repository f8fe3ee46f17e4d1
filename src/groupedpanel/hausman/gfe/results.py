"""The result of a two-way grouped fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from groupedpanel.arrays import Floats
from groupedpanel.checks import read_level
from groupedpanel.data.rows import Rows
from groupedpanel.hausman.estimates import COV_TYPES, Estimate, Grouping
from groupedpanel.hausman.setting import Setting
from groupedpanel.inference.wald import t_margin, t_pvalues
from groupedpanel.plotting.hausman import plot_cells
from groupedpanel.report import Printable, Summary, etable

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class TwoWayGFEResults(Printable):
    """A fit with an effect for every pair of an entity group and a time group.

    Standard errors, p-values and intervals treat the groups as known, and make no allowance for
    the bias from approximating the heterogeneity by groups.

    Attributes
    ----------
    cov_type : str
        The covariance estimator.
    clustering : str
        How the groups were found.
    """

    _setting: Setting
    _rows: Rows
    _grouping: Grouping
    _estimate: Estimate
    _effects: Floats
    _residuals: Floats
    cov_type: str
    clustering: str

    def _by_term(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, list(self._estimate.names), name=name, copy=True)

    @property
    def params(self) -> pd.Series:
        """The slopes, NaN for a term that the cells absorb."""
        return self._by_term(self._estimate.params, "parameter")

    @property
    def std_errors(self) -> pd.Series:
        """The standard errors of the slopes."""
        return self._by_term(self._estimate.std_errors, "std_error")

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the slopes."""
        names = list(self._estimate.names)
        return pd.DataFrame(self._estimate.cov, names, names, copy=True)

    @property
    def tstats(self) -> pd.Series:
        """The slopes over their standard errors."""
        return (self.params / self.std_errors).rename("tstat")

    @property
    def _df(self) -> int:
        if self.cov_type == "clustered":
            return min(self._estimate.df_resid, self._setting.n_entities - 1)
        return self._estimate.df_resid

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values from Student's t."""
        return self._by_term(t_pvalues(self.tstats.to_numpy(), self._df), "pvalue")

    def conf_int(self, level: float = 0.95, *, alpha: float | None = None) -> pd.DataFrame:
        """Return intervals at `level`, or ``1 - alpha``, as columns ``lower`` and ``upper``."""
        margin = t_margin(read_level(level, alpha), self._df) * self.std_errors
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    @property
    def nobs(self) -> int:
        """The number of rows fitted, without those whose outcome is predicted perfectly."""
        return self._estimate.n_used

    @property
    def gamma(self) -> float:
        """The tolerance that set the numbers of groups, NaN if both were given."""
        return self._grouping.rule.gamma

    @property
    def n_entity_groups(self) -> int:
        """The number of entity groups, K."""
        return self._grouping.shape[0]

    @property
    def n_time_groups(self) -> int:
        """The number of time groups, L."""
        return self._grouping.shape[1]

    @property
    def entity_groups(self) -> Any:
        """Labels 0..K-1, rising with the mean outcome: a Series, or a map on the input's grid."""
        return self._rows.by_entity(self._grouping.entity_labels.copy(), "entity_group")

    @property
    def time_groups(self) -> pd.Series:
        """Labels 0..L-1 by period, rising with the mean outcome."""
        labels = self._grouping.time_labels
        periods = self._rows.periods.copy()
        return pd.Series(labels, periods, name="time_group", copy=True)

    @property
    def cell_effects(self) -> pd.DataFrame:
        """The effects, entity groups by time groups; NaN where a cell is empty or set aside."""
        table = pd.DataFrame(self._effects, copy=True)
        return table.rename_axis(index="entity_group", columns="time_group")

    @property
    def resids(self) -> pd.Series:
        """The outcome less its fitted mean."""
        return pd.Series(self._residuals, self._rows.index.copy(), name="residual", copy=True)

    def tidy(self, level: float = 0.95, *, alpha: float | None = None) -> pd.DataFrame:
        """Return ``term, estimate, std_error, statistic, pvalue, conf_low, conf_high``."""
        bounds = self.conf_int(level, alpha=alpha)
        columns = {
            "estimate": self.params,
            "std_error": self.std_errors,
            "statistic": self.tstats,
            "pvalue": self.pvalues,
            "conf_low": bounds["lower"],
            "conf_high": bounds["upper"],
        }
        return pd.DataFrame(columns).rename_axis("term").reset_index()

    @property
    def summary(self) -> Summary:
        """The groups and the slopes, with what the fit had to leave out."""
        facts = self._setting.facts | {
            "Clustering": f"{self.clustering}, {self._grouping.rule.label}",
            "Entity groups": self.n_entity_groups,
            "Time groups": self.n_time_groups,
            "Std. errors": COV_TYPES[self.cov_type],
        }
        notes = self._estimate.omissions("The fit", self._setting.nobs)
        notes += self._grouping.rule.notes
        if any(self._setting.effects):
            notes.append(f"The cell effects take the place of the formula's {self._setting.null}.")
        notes.append(
            "The standard errors treat the groups as known. They make no allowance for the bias "
            "from approximating the heterogeneity by groups."
        )
        return Summary("Two-way grouped fixed effects", facts, [self.tidy()], notes)

    # What maketables' ETable asks of a model.

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        return etable.coefficient_frame(self.tidy(etable.LEVEL), self._estimate.names, True)

    def __maketables_stat__(self, key: str) -> Any:
        statistics = {
            "N": self.nobs,
            "n_clusters": self._setting.n_entities if self.cov_type == "clustered" else None,
            "Entities": self._setting.n_entities,
            "Groups": f"{self.n_entity_groups} × {self.n_time_groups}",
            "Inference": "groups taken as known",
            "Estimator": "two-way grouped effects",
        }
        return statistics.get(key)

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "Inference"]

    @property
    def __maketables_depvar__(self) -> str:
        return self._setting.outcome

    @property
    def __maketables_fixef_string__(self) -> str:
        return "entity group × time group"

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        terms = (self._setting.outcome, *self._estimate.names)
        return etable.variable_labels(terms, self._rows.variable_labels)

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        entity = "^".join(str(name or "entity") for name in self._rows.entities.names)
        clustered = self.cov_type == "clustered"
        return {"vcov_type": self.cov_type, "clustervar": entity if clustered else None}

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the cell effects as a heat map, on `ax` or in a new figure."""
        return plot_cells(self.cell_effects.to_numpy(), ax)
