"""The members of a result that allow for the search: `tidy` and the tests."""

from functools import cached_property
from typing import Any

import pandas as pd

from groupedpanel.checks import read_level
from groupedpanel.errors import PanelError
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.results.coefficient_table import coefficient_table
from groupedpanel.groups.results.membership import Membership
from groupedpanel.groups.results.printed_tests import PrintedTests, tests_to_print
from groupedpanel.groups.testing.conditional import whole_set
from groupedpanel.groups.testing.hypotheses import homogeneity, pairwise
from groupedpanel.groups.testing.kinds import run_tests
from groupedpanel.inference.hypotheses import Hypothesis, read_hypothesis
from groupedpanel.inference.merging import adjust_pvalues


class Inference(Membership):
    """Tests and intervals that allow for the way in which the groups were chosen."""

    @property
    def inference(self) -> str:
        """The kind of inference that `tidy` and the tests give, unless they are told otherwise."""
        return self._fit.inference

    @cached_property
    def _printed_tests(self) -> PrintedTests:
        return tests_to_print(self)

    def tidy(
        self,
        level: float = 0.95,
        selective: bool = True,
        *,
        alpha: float | None = None,
        inference: str | None = None,
        conditioning: str = "partition",
        direction: str = "auto",
        small_sample: bool = True,
        budget: float = 1.0,
    ) -> pd.DataFrame:
        """Return a row for each group and term, with a p-value for zero and an interval.

        Parameters
        ----------
        level : float
            The confidence level. An interval holds the values that `test` would not reject, and
            may be infinite. ``alpha=0.1`` is another way to say ``level=0.9``.
        selective : bool
            If False, ``pvalue`` and the interval are the naive ones.

        Returns
        -------
        DataFrame
            ``group, term, estimate, std_error, pvalue, naive_pvalue, conf_low, conf_high,
            statistic, exact``. A common coefficient has a missing ``group``. ``statistic`` is the
            estimate over its standard error. ``exact`` is false where the p-value is only an upper
            bound, or the interval only an outer one.

        Examples
        --------
        >>> import groupedpanel
        >>> data = groupedpanel.simulate.wan(60, 20, delta=2)
        >>> fit = data.grouped.fit("y ~ x1 + x2 + EntityEffects", 3, inference="bias-aware")
        >>> positive = fit.tidy().query("conf_low > 0")
        >>> positive[["group", "term", "estimate"]].round(2)
           group term  estimate
        1      1   x1      0.98
        2      2   x1      2.05
        3      0   x2      0.98
        4      1   x2      2.72
        5      2   x2      0.95
        """
        options = TestOptions(conditioning, direction, small_sample, budget, inference=inference)
        return coefficient_table(self, options, read_level(level, alpha), selective)

    def test(
        self,
        restriction: Any,
        value: Any = None,
        *,
        inference: str | None = None,
        conditioning: str = "partition",
        direction: str = "auto",
        small_sample: bool = True,
        budget: float = 1.0,
    ) -> pd.DataFrame:
        """Test any linear hypothesis, allowing for the search.

        Parameters
        ----------
        restriction : str or array
            Text such as ``"x1[0] = x1[1], x2[0] = 0"``, or a matrix with a column for each of
            `params`.
        value : array, optional
            The right-hand side for a matrix; zero by default.

        Returns
        -------
        DataFrame
            One row: ``hypothesis, statistic, df, pvalue, naive_pvalue, exact``. ``statistic`` is
            the Wald value, and ``pvalue`` is the one to report.

        Examples
        --------
        >>> import groupedpanel
        >>> data = groupedpanel.simulate.wan(60, 20, delta=2)
        >>> fit = data.grouped.fit("y ~ x1 + x2 + EntityEffects", 3, inference="bias-aware")
        >>> fit.test("x1[0] = x1[1]")[["hypothesis", "df", "pvalue"]].round(3)
              hypothesis  df  pvalue
        0  x1[0] = x1[1]   1     0.0
        """
        hypothesis = read_hypothesis(restriction, value, self._fit.parameters.names)
        options = TestOptions(conditioning, direction, small_sample, budget, inference=inference)
        return self._table([hypothesis], options)

    def test_homogeneity(
        self,
        terms: Any = None,
        by_term: bool = False,
        *,
        inference: str | None = None,
        conditioning: str = "partition",
        direction: str = "auto",
        small_sample: bool = True,
        budget: float = 1.0,
    ) -> pd.DataFrame:
        """Test that all groups share their coefficients. The columns are those of `test`.

        Parameters
        ----------
        terms : name or list of names, optional
            The terms to compare; by default all that differ between groups.
        by_term : bool
            Whether to give each term a row of its own.

        Examples
        --------
        >>> import groupedpanel
        >>> data = groupedpanel.simulate.wan(60, 20, delta=2)
        >>> fit = data.grouped.fit("y ~ x1 + x2 + EntityEffects", 3, inference="bias-aware")
        >>> fit.test_homogeneity(by_term=True)[["hypothesis", "df", "pvalue"]].round(3)
                    hypothesis  df  pvalue
        0  all groups share x1   2     0.0
        1  all groups share x2   2     0.0
        """
        options = TestOptions(conditioning, direction, small_sample, budget, inference=inference)
        return self._table(homogeneity(self._fit, terms, by_term), options)

    def test_pairs(
        self,
        terms: Any = None,
        adjust: str | None = "holm",
        *,
        inference: str | None = None,
        statistic: str = "wald",
        conditioning: str = "partition",
        direction: str = "auto",
        small_sample: bool = True,
        budget: float = 1.0,
    ) -> pd.DataFrame:
        """Test each pair of groups for equal coefficients.

        Parameters
        ----------
        terms : name or list of names, optional
            The terms to compare; by default all that differ between groups.
        adjust : str or None
            A method of statsmodels' ``multipletests``, or None.
        statistic : {"wald", "norm"}
            ``"norm"`` is Wan et al.'s test, which has a direction of its own. The ``statistic``
            column then holds their squared length.

        Returns
        -------
        DataFrame
            ``group_a, group_b``, the columns of `test`, and ``adjusted_pvalue``.

        Examples
        --------
        >>> import groupedpanel
        >>> data = groupedpanel.simulate.wan(60, 20, delta=2)
        >>> fit = data.grouped.fit("y ~ x1 + x2 + EntityEffects", 3, inference="bias-aware")
        >>> fit.test_pairs("x1")[["group_a", "group_b", "adjusted_pvalue"]].round(3)
           group_a  group_b  adjusted_pvalue
        0        0        1              0.0
        1        0        2              0.0
        2        1        2              0.0
        """
        options = TestOptions(conditioning, direction, small_sample, budget, statistic, inference)
        if statistic == "norm" and direction != "auto":
            raise PanelError("statistic='norm' has a direction of its own. Leave direction out.")
        pairs = pairwise(self._fit, terms)
        adjust_pvalues([1.0], adjust)  # an unknown method should fail before the work
        table = self._table(list(pairs.values()), options)
        names = self._fit.group_names
        table.insert(0, "group_a", names[[a for a, _ in pairs]])
        table.insert(1, "group_b", names[[b for _, b in pairs]])
        table.insert(6, "adjusted_pvalue", adjust_pvalues(table["pvalue"], adjust))
        return table

    def truncation_set(
        self,
        restriction: Any,
        value: Any = None,
        *,
        conditioning: str = "partition",
        direction: str = "auto",
        small_sample: bool = True,
        budget: float = 1.0,
    ) -> pd.IntervalIndex:
        """Return the roots of the Wald statistic at which the search gives what it gave.

        The arguments are those of `test`. The set does not depend on `small_sample`.
        """
        hypothesis = read_hypothesis(restriction, value, self._fit.parameters.names)
        options = TestOptions(conditioning, direction, small_sample, budget)
        return pd.IntervalIndex.from_arrays(*whole_set(self._fit, hypothesis, options).T, "both")

    def _table(self, hypotheses: list[Hypothesis], options: TestOptions) -> pd.DataFrame:
        results = run_tests(self._fit, hypotheses, options)
        return pd.DataFrame(
            [(null.label, *found[:5]) for null, found in zip(hypotheses, results, strict=True)],
            columns=["hypothesis", "statistic", "df", "pvalue", "naive_pvalue", "exact"],
        )
