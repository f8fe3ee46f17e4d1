"""`GroupedResults`: the groups, their coefficients, and tests that allow for the search."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from groupedpanel.checks import read_level
from groupedpanel.errors import PanelError
from groupedpanel.groups.analysis.estimates import estimate_table
from groupedpanel.groups.analysis.levels import explaining_printed_names, read_restriction
from groupedpanel.groups.analysis.power import power_table
from groupedpanel.groups.analysis.profile import profile_table
from groupedpanel.groups.analysis.refit import candidate, counts_tried
from groupedpanel.groups.covariance.degrees_of_freedom import residual_df
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.results import frames
from groupedpanel.groups.results.by_row import RowValues, row_values
from groupedpanel.groups.results.coefficient_table import (
    TEST_COLUMNS,
    coefficient_table,
    test_row,
    test_table,
)
from groupedpanel.groups.results.dataset import to_dataset
from groupedpanel.groups.results.maketables import MaketablesMembers
from groupedpanel.groups.results.prediction import Request, predict
from groupedpanel.groups.results.printed_tests import PrintedTests, tests_to_print
from groupedpanel.groups.results.summary import summarise
from groupedpanel.groups.testing.conditional import whole_set
from groupedpanel.groups.testing.hypotheses import homogeneity, pairwise
from groupedpanel.groups.testing.paths import test_of_paths
from groupedpanel.inference.merging import adjust_pvalues
from groupedpanel.report import Immutable, Printable, Summary

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


# What is read from the linearmodels fit of the group-interacted regression.
BORROWED = (
    *("rsquared", "rsquared_within", "rsquared_between", "rsquared_overall", "rsquared_inclusive"),
    *("corr_squared_within", "corr_squared_between", "corr_squared_overall"),
    *("s2", "loglik", "total_ss", "model_ss", "resid_ss", "variance_decomposition"),
    *("f_statistic", "f_statistic_robust", "f_pooled", "pesaran_cd"),
    *("entity_info", "time_info", "other_info", "included_effects", "model"),
)


class GroupedResults(MaketablesMembers, Printable, Immutable):
    """Latent groups with their coefficients.

    `tidy` and the methods whose names start with ``test`` allow for the search that found the
    groups. The members that follow linearmodels, such as `pvalues`, treat the groups as known.
    A least-squares fit has the rest of PanelOLS's too, such as ``rsquared`` and ``f_statistic``.

    Every selective method takes these keywords:

    - ``inference``: ``"conditional"`` or ``"bias-aware"``, in place of the fit's own `inference`.
    - ``conditioning``: ``"partition"`` conditions on the whole procedure returning these groups.
      ``"path"``, as in the papers, conditions on every step of the winning start.
    - ``direction``: how the data move to change the statistic. ``"estimated"`` follows the
      covariance, ``"spherical"`` assumes white noise as the papers do, and ``"auto"`` chooses.
    - ``small_sample``: whether to allow for the noise in an ``"ewc"`` covariance.
    - ``budget``: the work that the call may take, as a multiple of the default. If it runs out, a
      p-value is an upper bound, with ``exact`` false and a warning.
    """

    _fit: Fit

    def __init__(self, fit: Fit) -> None:
        self.__dict__["_fit"] = fit

    def __reduce__(self) -> tuple[type, tuple[Fit]]:
        return GroupedResults, (self._fit,)

    # The groups, and how they were chosen.

    @property
    def groups(self) -> Any:
        """Each entity's label: a Series by entity, or a map on the input's grid.

        Groups that were found are numbered from 0, by falling size. Your own keep their labels.
        The label is missing for an entity that cannot tell the groups apart, such as one that is
        never treated. Its rows still inform the common terms and the time effects.
        """
        return frames.groups(self._fit)

    @property
    def group_sizes(self) -> pd.Series:
        """The number of entities in each group."""
        return pd.Series(
            self._fit.parameters.sizes, self._fit.group_names.rename("group"), name="n_entities"
        )

    @property
    def n_groups(self) -> int:
        """The number of groups, given or chosen."""
        return self._fit.n_groups

    @property
    def objective(self) -> float:
        """The minimised loss: the sum of squared residuals for ``"pcr"`` and k-means.

        For logit, probit and Poisson it is minus the log-likelihood.
        """
        return frames.objective(self._fit)

    @property
    def selection(self) -> pd.Series:
        """The criterion for each candidate number of groups. The lowest wins."""
        return frames.selection(self._fit)

    @property
    def candidates(self) -> dict[int, GroupedResults]:
        """The result for each number of groups that was tried, this one among them.

        `table` takes it as it is. The others are fitted when first asked for, and their tests take
        their number of groups as given.

        Examples
        --------
        >>> from groupedpanel import simulate
        >>> fit = simulate.wan(60, 20, delta=2).grouped.fit("y ~ x1 + x2 | entity", range(1, 5))
        >>> {count: len(one.params) for count, one in fit.candidates.items()}
        {1: 2, 2: 4, 3: 6, 4: 8}
        """
        return {
            count: self if count == self.n_groups else type(self)(candidate(self._fit, count))
            for count in counts_tried(self._fit)
        }

    @property
    def penalty(self) -> float | None:
        """The penalty that gave the groups, or None for an estimator without one.

        To repeat a fit from the default grid, pass it together with ``standardize=True``.

        Examples
        --------
        >>> from groupedpanel import simulate
        >>> panel, formula = simulate.wan(45, 30, delta=2.0), "y ~ x1 + x2 + EntityEffects"
        >>> fit = panel.grouped.fit(formula, method="fused")
        >>> again = {"penalty": fit.penalty, "standardize": True}
        >>> fit.n_groups, panel.grouped.fit(formula, method="fused", **again).n_groups
        (3, 3)
        """
        penalties = self._fit.partition.penalties
        return None if penalties is None else penalties.chosen

    @property
    def penalty_path(self) -> pd.DataFrame | None:
        """A row for each ``penalty`` that gave groups, or None for an estimator without one.

        The other columns are ``n_groups``, ``criterion``, ``converged``, and ``placed``: how many
        entities the fused lasso moved out of small groups.
        """
        penalties = self._fit.partition.penalties
        return None if penalties is None else penalties.table.copy()

    @property
    def cov_type(self) -> str:
        """The covariance that was used."""
        return self._fit.covariance.kind

    @property
    def coefficients(self) -> pd.DataFrame:
        """The coefficients, with a row for each group and a column for each term.

        A common coefficient is repeated, and one that a group lacks is NaN.
        """
        return frames.coefficients(self._fit)

    @property
    def group_time_effects(self) -> pd.DataFrame | None:
        """Each group's effect in each period, or None without ``GroupTimeEffects``.

        There is a column for each group. Under entity effects each has mean zero.
        """
        return frames.group_time_effects(self._fit)

    @property
    def factors(self) -> pd.DataFrame | None:
        """The estimated factors in each period, or None without ``factors=``.

        There is a column for each (group, factor). A group's factors are orthogonal, have a mean
        square of one, and fall in importance.
        """
        return frames.factors(self._fit)

    @property
    def loadings(self) -> Any:
        """Each entity's loadings on its own group's `factors`, or None without them.

        They are a frame of entities by factors, or maps on the input's grid along ``factor``.
        """
        return frames.loadings(self._fit)

    @property
    def first_stage(self) -> pd.DataFrame | None:
        """The strength of the instruments under ``method="2sls"``, and otherwise None.

        There is a row for each ``group`` and endogenous ``term``. ``f_statistic`` tests that the
        group's excluded instruments have no effect, beyond what other endogenous terms take of
        them. It has ``df`` degrees of freedom, and is the smaller of the statistics that are robust
        to unequal variances and clustered by entity. Below 10 the instruments count as weak.
        ``partial_rsquared`` is the share of the term that they explain.

        References
        ----------
        Sanderson and Windmeijer (2016) for the statistic with several endogenous terms; Staiger and
        Stock (1997) for the limit of 10.
        """
        return frames.first_stage(self._fit)

    def membership(
        self, level: float = 0.95, joint: bool = False, *, alpha: float | None = None
    ) -> pd.DataFrame:
        """Return the groups that each entity could plausibly belong to.

        The sets take for granted that there are this many groups. They are no evidence that groups
        exist: `test_homogeneity` is for that.

        Parameters
        ----------
        level : float
            The chance that a set holds the entity's true group. ``alpha=0.1`` is another way to
            say ``level=0.9``.
        joint : bool
            Whether that is the chance that all the sets do so at once. Joint sets are far larger.

        Returns
        -------
        DataFrame
            A row for each entity in use: its ``group``; the tuple of ``plausible`` groups, which
            always holds that one; and the ``pvalue`` of its belonging to another group, so that a
            small value means a sure label. An entity without a label has every group as plausible.

        Notes
        -----
        A set holds the groups in which a one-sided test cannot reject the entity's membership. The
        statistic, and its allowance for estimated coefficients, are this library's own
        approximations. docs/methods/membership.md has the formulas.

        References
        ----------
        Dzemski and Okui (2024) for confidence sets that invert such tests.

        Examples
        --------
        >>> import groupedpanel
        >>> data = groupedpanel.simulate.wan(60, 20, delta=0.8)
        >>> sets = data.grouped.fit("y ~ x1 + x2 + EntityEffects", 3).membership()
        >>> sets.loc[[0, 19], ["group", "plausible"]]
                group plausible
        entity
        0           0      (0,)
        19          0    (0, 2)
        """
        return frames.membership(self._fit, level, joint, alpha)

    def profile(self, variables: Any, data: Any = None, *, model: bool = False) -> pd.DataFrame:
        """Describe who is in each group.

        Each entity counts once, with its mean over time. The labels are taken as they are, and
        wrong ones make the groups look more alike.

        Parameters
        ----------
        variables : name or list of names
            Numbers give means. Text and categories give the share of each level.
        data : DataFrame or Dataset, optional
            Where to find them, by entity or by entity and time, if not in the fit's own data.
        model : bool
            Whether to fit a multinomial logit of the labels on the variables instead.

        Returns
        -------
        DataFrame
            A row for each variable or level, and a column for each group. With `model`, the log
            odds against the first group and the first level: ``group, term, estimate, std_error,
            pvalue, conf_low, conf_high``.

        Notes
        -----
        The logit has robust (HC0) standard errors and 95% intervals, which take the labels as data.

        Examples
        --------
        >>> from groupedpanel import simulate
        >>> panel = simulate.wan(60, 20, delta=2)
        >>> panel.grouped.fit("y ~ x1 + x2 | entity", 3).profile(["x1", "x2"]).shape
        (2, 3)
        """
        return profile_table(self._fit, variables, data, model)

    # Inference that allows for the search.

    @property
    def inference(self) -> str:
        """The kind of inference that `tidy` and the tests give, unless they are told otherwise."""
        return self._fit.inference

    @cached_property
    def _printed_tests(self) -> PrintedTests:
        return tests_to_print(self._fit)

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

        Notes
        -----
        ``std_error``, ``statistic`` and ``naive_pvalue`` take the groups as known. ``pvalue`` and
        the interval allow for the search, in the way that `inference` names:

        - ``"conditional"`` truncates the null distribution to the values at which the search gives
          these groups. docs/methods/groups.md has the formulas. Conditioning on the partition, and
          the default covariance, are this library's own.
        - ``"bias-aware"`` widens the interval by a bound on the search's bias. It is this library's
          own, and has not been refereed: see docs/methods/bias-aware.md.
        - ``"split"`` finds the groups on the early periods, and estimates on the late ones: see
          docs/methods/split.md.

        References
        ----------
        Akgün and Okui (2025), and Wan, Sun and Xu (2025), for conditional inference. Bias-aware
        inference builds on Berk, Brown, Buja, Zhang and Zhao (2013), and on Armstrong and Kolesár
        (2018). Patton and Weller (2023) test clusters on a split sample.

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
        return coefficient_table(self._fit, options, read_level(level, alpha), selective)

    def estimate(
        self,
        expressions: str | Sequence[str],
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
        """Estimate gaps, averages, long-run effects and other functions of the coefficients.

        The other arguments are those of `tidy`.

        Parameters
        ----------
        expressions : str or list of str
            Such as ``"x[0] - x[1]"`` or ``"x[0] / (1 - lag(y)[0])"``, with ``exp``, ``log`` and
            ``sqrt`` too. ``"mean(x)"`` averages over the entities whose group has the term, and
            may hold a function: ``"mean(x / (1 - lag(y)))"``. Coefficients are spelt as in
            `params`.

        Returns
        -------
        DataFrame
            ``expression, estimate, std_error, pvalue, conf_low, conf_high``. The p-value is for 0.
            ``std_error`` is naive: it takes the groups as known, while ``pvalue`` and the interval
            allow for the search. Report those two, and do not divide the estimate by ``std_error``.

        Notes
        -----
        This is the delta method: a function is replaced by its tangent at the estimates, and that
        linear combination gets the inference of `tidy`. ``mean`` takes the groups' sizes as fixed.
        See docs/methods/study.md.

        References
        ----------
        Those of `tidy`. The delta method is standard.

        Examples
        --------
        >>> import groupedpanel
        >>> data = groupedpanel.simulate.wan(60, 20, delta=2)
        >>> fit = data.grouped.fit("y ~ x1 + x2 + EntityEffects", 3, inference="bias-aware")
        >>> fit.estimate(["x1[2] - x1[1]", "mean(x1)"])[["expression", "estimate"]].round(2)
              expression  estimate
        0  x1[2] - x1[1]      1.07
        1       mean(x1)      1.01
        """
        options = TestOptions(conditioning, direction, small_sample, budget, inference=inference)
        return estimate_table(self._fit, expressions, options, read_level(level, alpha), selective)

    def test(
        self,
        restriction: Any,
        value: Any = None,
        *,
        level: float = 0.95,
        alpha: float | None = None,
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
        level, alpha : float
            The confidence level of a single restriction's interval, or one minus it.

        Returns
        -------
        DataFrame
            One row: ``hypothesis, statistic, df, pvalue, naive_pvalue, exact``. ``statistic`` is
            the Wald value, and ``pvalue`` is the one to report. A single restriction adds
            ``estimate, std_error, conf_low, conf_high`` of its terms in the parameters, moved to
            the left: for ``"x[0] = x[1]"`` they are those of the gap. ``std_error`` is naive.

        Notes
        -----
        For the restrictions ``Rθ = r``, the statistic is ``d'V⁻¹d``, with ``d = Rθ̂ − r`` and V the
        covariance of d. ``naive_pvalue`` takes the groups as known. ``pvalue`` allows for the
        search as `tidy` does: see docs/methods/groups.md and docs/methods/bias-aware.md.

        References
        ----------
        Akgün and Okui (2025) for the conditional test of a general linear hypothesis. The
        bias-aware test is this library's own.

        Examples
        --------
        >>> import groupedpanel
        >>> data = groupedpanel.simulate.wan(60, 20, delta=2)
        >>> fit = data.grouped.fit("y ~ x1 + x2 + EntityEffects", 3, inference="bias-aware")
        >>> fit.test("x1[0] = x1[1]")[["hypothesis", "df", "pvalue"]].round(3)
              hypothesis  df  pvalue
        0  x1[0] = x1[1]   1     0.0
        """
        hypothesis = read_restriction(self._fit, restriction, value)
        options = TestOptions(conditioning, direction, small_sample, budget, inference=inference)
        level = read_level(level, alpha)
        single = len(hypothesis.matrix) == 1
        return test_table(self._fit, [hypothesis], options, level if single else None)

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
        """Test that all groups share their coefficients. The columns are those of a joint `test`.

        Parameters
        ----------
        terms : name or list of names, optional
            The terms to compare; by default all that differ between groups.
        by_term : bool
            Whether to give each term a row of its own.

        Notes
        -----
        This is `test` of the restrictions that each term's coefficient is the same in all groups.
        It concerns the groups that were found: rejecting does not prove that groups are discrete.
        docs/methods/groups.md and docs/methods/bias-aware.md have the formulas.

        References
        ----------
        Akgün and Okui (2025) for the conditional test. The bias-aware test is this library's own.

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
        with explaining_printed_names(self._fit, terms):
            hypotheses = homogeneity(self._fit, terms, by_term)
        return test_table(self._fit, hypotheses, options)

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

        Notes
        -----
        Each row is a `test` of one pair, and ``adjusted_pvalue`` allows for the number of pairs.
        docs/methods/groups.md has both statistics.

        References
        ----------
        Akgün and Okui (2025) for the conditional Wald test; Wan, Sun and Xu (2025) for ``"norm"``;
        Holm (1979) for the default adjustment. The bias-aware test is this library's own.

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
        with explaining_printed_names(self._fit, terms):
            pairs = pairwise(self._fit, terms)
        adjust_pvalues([1.0], adjust)  # an unknown method should fail before the work
        table = test_table(self._fit, list(pairs.values()), options)
        names = self._fit.group_names
        table.insert(0, "group_a", names[[first for first, _ in pairs]])
        table.insert(1, "group_b", names[[second for _, second in pairs]])
        after_pvalue = table.columns.get_loc("pvalue") + 1
        table.insert(after_pvalue, "adjusted_pvalue", adjust_pvalues(table["pvalue"], adjust))
        return table

    def test_paths(self) -> pd.DataFrame:
        """Test that the groups share their path over time, in a model with ``GroupTimeEffects``.

        It needs split inference, or groups of your own. The columns are those of a joint `test`.
        Where the smallest group has fewer than three entities for each period, the paths are
        compared in their slow movements, and ``hypothesis`` says so.

        Notes
        -----
        This is a Wald test of the differences between the groups' time effects, with a covariance
        from the jackknife over entities. It is this library's own: see docs/methods/study.md.

        References
        ----------
        Bonhomme and Manresa (2015) for the model.
        """
        label, test = test_of_paths(self._fit)
        return pd.DataFrame([test_row(label, test)], columns=TEST_COLUMNS)

    def tidy_paths(self, level: float = 0.95, *, alpha: float | None = None) -> pd.DataFrame:
        """Return the `group_time_effects` with pointwise bands, where `test_paths` applies.

        The columns are ``group, time, estimate, std_error, conf_low, conf_high``. The bands are
        this library's own, and docs/methods/study.md describes them.
        """
        return frames.tidy_paths(self._fit, read_level(level, alpha))

    def power(
        self,
        term: str | None = None,
        gaps: Any = None,
        n_sim: int = 100,
        *,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Plant two groups in this very panel, and count how often this fit's procedure finds them.

        Each entity keeps its regressors, and gets another's one-group residuals with a random sign.
        Binary outcomes and counts are drawn from the fitted one-group model. If the slopes truly
        differ, the residuals hold those differences as noise, and the power shown is too low.

        Parameters
        ----------
        term : name, optional
            The slope that differs; by default the first that may. A random half of the entities
            get the larger one, or with ``groups=`` the first group does.
        gaps : numbers, optional
            The differences to plant, in the term's units. By default they span low to high power.
        n_sim : int
            The panels for each gap. Each is fitted with this fit's options, from up to ten starts.
        seed, n_jobs, progress
            As in `fit`.

        Returns
        -------
        DataFrame
            A row for each ``gap``. The first is 0, and so a placebo. ``rejects`` is how often the
            homogeneity test does at 5%, ``chooses_groups`` how often the criterion prefers several
            groups to one, and ``labels_right`` the share of entities that are placed rightly.

        Notes
        -----
        The simulation is this library's own, and has no published source. docs/methods/study.md
        says how the panels are drawn and the gaps chosen. A share from 100 panels has a standard
        error of up to 0.05.

        Examples
        --------
        >>> from groupedpanel import simulate
        >>> fit = simulate.wan(30, 20, delta=0).grouped.fit("y ~ x1 + x2 | entity", 2)
        >>> fit.power("x1", gaps=[3], n_sim=5).iloc[-1].tolist()
        [3.0, 1.0, 1.0, 1.0]
        """
        return power_table(self._fit, term, gaps, n_sim, seed, n_jobs, progress)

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

        Notes
        -----
        This is the set S of docs/methods/groups.md, to which the conditional test truncates its
        null distribution.

        References
        ----------
        Akgün and Okui (2025), whose set is that of ``conditioning="path"``.
        """
        hypothesis = read_restriction(self._fit, restriction, value)
        options = TestOptions(conditioning, direction, small_sample, budget)
        lower, upper = whole_set(self._fit, hypothesis, options).T
        return pd.IntervalIndex.from_arrays(lower, upper, closed="both")

    # The members of linearmodels, which take the groups as known.

    def __getattr__(self, name: str) -> Any:
        if name not in BORROWED:
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        if not self._fit.estimator.has_panel_ols:
            raise AttributeError(
                f"{name!r} exists for plain least squares, as of method='pcr', and this is "
                f"{self._fit.estimator.described}."
            )
        return copy.deepcopy(self._borrow(name))

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(BORROWED if self._fit.estimator.has_panel_ols else ())]

    def _borrow(self, name: str) -> Any:
        """Read a member of the group-interacted regression, which is fitted on first use."""
        if "_interacted" not in self.__dict__:
            self.__dict__["_interacted"] = self.to_linearmodels()
        return getattr(self.__dict__["_interacted"], name)

    @cached_property
    def _rows(self) -> RowValues:
        return row_values(self._fit)

    @property
    def name(self) -> str:
        """The kind of model."""
        return "GroupedPanelOLS" if self._fit.estimator.has_panel_ols else self._fit.estimator.name

    @property
    def params(self) -> pd.Series:
        """The coefficients, named ``x[0]``, ``x[1]``, ... by group, and plain ``x`` if common."""
        return frames.by_parameter(self._fit, self._fit.parameters.values, "parameter")

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of `params`."""
        names = list(self._fit.parameters.names)
        return pd.DataFrame(self._fit.covariance.matrix, index=names, columns=names, copy=True)

    @property
    def std_errors(self) -> pd.Series:
        """The standard errors of `params`."""
        return frames.std_errors(self._fit)

    @property
    def tstats(self) -> pd.Series:
        """`params` over `std_errors`."""
        return frames.tstats(self._fit)

    @property
    def pvalues(self) -> pd.Series:
        """Naive p-values, which ignore the search. Those to report are in `tidy`."""
        return frames.naive_pvalues(self._fit)

    def conf_int(self, level: float = 0.95, *, alpha: float | None = None) -> pd.DataFrame:
        """Naive intervals, with the columns ``lower`` and ``upper``. See `tidy` for honest ones."""
        return frames.naive_intervals(self._fit, read_level(level, alpha))

    def wald_test(self, restriction: Any = None, value: Any = None, *, formula: Any = None) -> Any:
        """The naive chi-square test, as a linearmodels ``WaldTestStatistic``. See `test`."""
        from groupedpanel.groups.results.bridge import wald_test

        return wald_test(self._fit, restriction, value, formula)

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fit.observed.sample.n_rows

    @property
    def df_resid(self) -> int:
        """The residual degrees of freedom: the rows, less the parameters and the effects."""
        return residual_df(self._fit.parameters)

    @property
    def df_model(self) -> int:
        """The number of parameters and effects."""
        return self.nobs - self.df_resid

    @property
    def resids(self) -> Any:
        """The residuals in the input's order: a Series, or a frame for several outcomes."""
        return self._rows.frame(self._rows.residuals, "residual").squeeze(axis="columns")

    @property
    def wresids(self) -> Any:
        """The residuals times the roots of the weights, and whitened under ``gls=True``."""
        weighted = self._rows.weighted_residuals
        return self._rows.frame(weighted, "weighted residual").squeeze(axis="columns")

    @property
    def fitted_values(self) -> pd.DataFrame:
        """The regressors times their coefficients, and any offset, without the effects."""
        return self._rows.frame(self._rows.fitted, "fitted_values")

    @property
    def estimated_effects(self) -> pd.DataFrame:
        """The sum of all the effects in each row."""
        return self._rows.frame(self._rows.effects, "estimated_effects")

    @property
    def idiosyncratic(self) -> pd.DataFrame:
        """The residuals, as a frame."""
        return self._rows.frame(self._rows.residuals, "idiosyncratic")

    def predict(
        self,
        exog: Any = None,
        *,
        data: Any = None,
        fitted: bool = True,
        effects: bool = False,
        idiosyncratic: bool = False,
        missing: bool = False,
        response: bool = False,
        offset: Any = None,
        exposure: Any = None,
    ) -> pd.DataFrame:
        """Predict in sample, or for new rows of entities that have a group.

        Parameters
        ----------
        exog : DataFrame, optional
            New regressors by (entity, time), in the columns of the model.
        data : DataFrame or Dataset, optional
            New data on which to evaluate the formula.
        fitted, effects, idiosyncratic : bool
            Which parts to return in sample. New rows get the fitted part, as ``predictions``.
        missing : bool
            Whether to keep, as NaN, the rows that cannot be predicted.
        response : bool
            Whether to return the expected outcome instead, with the effects in it: a probability
            for logit and probit, and a count for Poisson. New rows need a model whose only effects
            are those of entities and periods.
        offset, exposure : optional
            Their values in the new rows. One that the fit was given by name is read from `data`.
        """
        offsets = {"offset": offset, "exposure": exposure}
        parts = {
            "fitted_values": fitted,
            "estimated_effects": effects,
            "idiosyncratic": idiosyncratic,
        }
        request = Request(exog, data, offsets, parts, missing, response)
        return predict(self._fit, request, lambda: self._rows)

    def to_linearmodels(self) -> Any:
        """Return the PanelOLS fit of the group-interacted regression, with this fit's covariance.

        ``linearmodels.panel.compare`` accepts it. Its p-values treat the groups as known.
        """
        from groupedpanel.groups.results.bridge import fit_interacted

        return fit_interacted(self._fit)

    # Views and exports.

    def assign(self, name: str = "group") -> Any:
        """Return a copy of the input data with the labels joined on."""
        axes, labels = self._fit.parameters.members
        return axes.join(self._fit.group_names[labels], name)

    def to_xarray(self) -> xr.Dataset:
        """Return the groups, coefficients and standard errors as a Dataset fit for NetCDF."""
        return to_dataset(self._fit)

    @property
    def summary(self) -> Summary:
        """The fit in tables, with the numbers to report. It exports to text, HTML and LaTeX."""
        return summarise(self._fit, self._printed_tests)

    def plot(self, kind: str = "coefficients", *, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the result, and return the matplotlib axes.

        Parameters
        ----------
        kind : {"coefficients", "entities", "paths", "factors", "selection", "test", "map", ...}
            The coefficients with the fit's intervals and the naive ones; the entities' own
            coefficients, coloured by group; the groups' paths over time; their factors; the
            criterion by number of groups; a conditional test's null distribution; a map of the
            groups; or ``"membership"``, each entity's plausible groups. ``"event"`` draws a
            categorical term's coefficients along its levels, ``"candidates"`` one term's estimates
            against the number of groups, and ``"power"`` the power curve.
        ax : matplotlib Axes, optional
        **options
            For ``"coefficients"``, ``terms`` and the arguments of `tidy`. For ``"entities"``, one
            or two ``terms``. For ``"paths"`` of k-means, one column as ``terms``. For ``"test"``,
            the arguments of `test`; by default the homogeneity of ``terms``. For ``"map"``,
            ``coords``: the names of two variables or a frame by entity, unless the data is a grid.
            For ``"factors"``, which ``factor`` of each group, counted from 0. For
            ``"membership"``, the arguments of `membership`. For ``"event"`` and ``"candidates"``,
            the ``term`` and the arguments of `tidy`. For ``"power"``, those of `power`. Group-time
            effects get bands, with the arguments of `tidy_paths`. All but ``"selection"`` and
            ``"test"`` take ``rename``, a dict of what to print for variables, terms and groups.
        """
        from groupedpanel.groups.results.plots.kinds import draw

        return draw(self._fit, kind, ax, options)
