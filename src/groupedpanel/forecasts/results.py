"""`ForecastComparison`: the tests of equal predictive ability, and where each forecast wins."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from groupedpanel.checks import read_level
from groupedpanel.forecasts.by_group import describe_groups, infer_by_group
from groupedpanel.forecasts.procedure import Comparison
from groupedpanel.forecasts.summary import NULLS, summarise
from groupedpanel.groups import GroupedResults
from groupedpanel.report import Immutable, Printable, Summary
from groupedpanel.report.labels import label_terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Printing runs the groups' own conditional tests up to this many entities, which takes a moment.
_MOST_ENTITIES_TO_TEST = 500


class ForecastComparison(Printable, Immutable):
    """Tests that two forecasts are equally good, overall and in groups of entities.

    A differential is the loss of the first forecast minus that of the second, so a negative one
    favours the first.
    """

    _comparison: Comparison
    _by_level: dict[float | None, pd.DataFrame]

    def __init__(self, comparison: Comparison) -> None:
        self.__dict__.update(_comparison=comparison, _by_level={})

    @property
    def fit(self) -> GroupedResults | None:
        """The k-means fit of the differentials, for further tests. None if `groups` were given."""
        return GroupedResults(self._comparison.fit) if self._comparison.searched else None

    @property
    def groups(self) -> Any:
        """Each entity's group: a Series, or a map on the input's grid."""
        parameters = self._comparison.fit.parameters
        labels = self._comparison.names.to_numpy()[parameters.labels]
        return parameters.regression.sample.axes.by_entity(labels, "group")

    @property
    def n_groups(self) -> int:
        """The number of groups, given or chosen."""
        return len(self._comparison.names)

    @property
    def inference(self) -> str:
        """How the tests allow for the choice of the groups; ``"known"`` if they need not."""
        return self._comparison.fit.inference

    def tidy(self) -> pd.DataFrame:
        """Return a row for each test.

        Returns
        -------
        DataFrame
            ``test, statistic, df, pvalue, exact, hypothesis``. The tests are ``overall``,
            ``homogeneity``, ``clustered``, ``joint``, ``split_sample`` and ``naive``; with given
            groups, ``overall`` and ``known``. ``hypothesis`` is the null in words, and
            ``statistic`` is the Wald value on the chi-square scale.
            ``homogeneity`` and ``clustered`` merge p-values, and have no statistic or ``df``.
            Where ``exact`` is false, the p-value is an upper bound.
        """
        rows = [
            (name, *found[:3], found.exact) for name, found in self._comparison.outcomes.items()
        ]
        table = pd.DataFrame(rows, columns=["test", "statistic", "df", "pvalue", "exact"])
        return table.astype({"df": "Int64"}).assign(hypothesis=table["test"].map(NULLS))

    def by_group(self, level: float = 0.95, *, alpha: float | None = None) -> pd.DataFrame:
        """Say where which forecast is better.

        Parameters
        ----------
        level : float
            The confidence level of the intervals, which may be infinite.
        alpha : float, optional
            One minus that level, in place of it.

        Returns
        -------
        DataFrame
            ``group, n_entities, mean_differential, better, std_error, pvalue, naive_pvalue,
            conf_low, conf_high``. ``better`` names the forecast with the lower mean loss, and
            ``pvalue`` says whether that is more than chance. It and the interval allow for the
            search, but not for there being several groups. They concern the mean differential
            alone, also with conditioning variables, and are NaN where it never varies.
        """
        return self._group_tests(read_level(level, alpha))

    def _group_tests(self, level: float | None) -> pd.DataFrame:
        if level not in self._by_level:
            self._by_level[level] = infer_by_group(self._comparison, level)
        return self._by_level[level].copy()

    @property
    def summary(self) -> Summary:
        """The comparison in tables and plain words. It exports to text, HTML and LaTeX."""
        comparison = self._comparison
        slow = self.inference == "conditional" and (
            comparison.fit.regression.sample.n_entities > _MOST_ENTITIES_TO_TEST
        )
        groups = describe_groups(comparison) if slow else self._group_tests(None)
        return summarise(comparison, self.tidy(), groups)

    def plot(
        self, ax: Axes | None = None, *, level: float = 0.95, alpha: float | None = None
    ) -> Axes:
        """Draw each entity's mean differential, and each group's with the interval of `by_group`.

        The axis turns logarithmic away from zero if a few entities would hide the others.
        """
        from groupedpanel.plotting.forecasts import plot_differentials

        level = read_level(level, alpha)
        parameters = self._comparison.fit.parameters
        regressions = parameters.regression.entity_fits
        # The first sum is that of the constant.
        own = regressions.sums[:, 1] / regressions.weights
        kinds = {"conditional": "selective interval", "known": "interval"}
        kind = kinds.get(self.inference, f"{self.inference} interval")
        first, second = self._comparison.specification.forecasts
        labels = label_terms([first, second], parameters.regression.sample.axes.variable_labels, {})
        return plot_differentials(
            own,
            parameters.labels,
            self.by_group(level),
            (labels[first], labels[second]),
            f"{100 * level:g}% {kind}",
            ax,
        )
