"""Latent groups on the accessor."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from groupedpanel.accessors.base import Base
from groupedpanel.data import Coding
from groupedpanel.data.namespace import caller_namespace

if TYPE_CHECKING:
    from groupedpanel.groups.results import GroupedResults
    from groupedpanel.groups.study import Study


class GroupMethods(Base):
    """Latent groups."""

    def fit(
        self,
        formula: str,
        n_groups: int | Iterable[int] | None = None,
        method: str = "pcr",
        common: str | Sequence[str] | None = None,
        weights: Any = None,
        *,
        family: str = "gaussian",
        factors: int = 0,
        varying: str | Sequence[str] | None = None,
        offset: Any = None,
        exposure: Any = None,
        gls: bool = False,
        groups: Any = None,
        inference: str | None = None,
        split: float = 0.5,
        gap: int | None = None,
        penalty: float | Iterable[float] | None = None,
        standardize: bool | None = None,
        bias_correction: str | None = None,
        criterion: str | None = None,
        cov_type: str = "auto",
        bandwidth: float | None = None,
        sigma: float | None = None,
        n_init: int = 100,
        init: Any = None,
        drop_absorbed: bool = False,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **cov_config: Any,
    ) -> GroupedResults:
        """Find groups of entities that share their coefficients.

        Parameters
        ----------
        formula : str
            As in linearmodels, with ``GroupTimeEffects``, ``lag`` and ``diff`` too. Effects and
            instruments may follow bars, as in pyfixest: ``y ~ x | id + state^year | price ~ z``. It
            is evaluated as Python code.
        n_groups : int or candidates
            The number of groups, or several such as ``range(1, 6)``. ``"fused"`` takes none.
        method : {"pcr", "tsk", "2sls", "gmm", "classo", "fused"}
            Least squares within each group; k-means on the entities' own coefficients, which
            depends on the regressors' units; two-stage least squares within each group, for
            instruments ``[x ~ z]`` or a lagged outcome; Wan et al.'s GMM, which has a first stage
            for each entity and is biased by that; the classifier-lasso; or the pairwise fused
            lasso, whose time and memory are quadratic in the number of entities.
        common : name, list of names or "all", optional
            Terms whose coefficient all groups share. ``"all"`` is every slope.
        weights : name, Series, array or DataArray, optional
            Positive weights of the rows.
        family : {"gaussian", "logit", "probit", "poisson"}
            The model of the outcome.
        factors : int
            The number of unobserved factors in each group, with a loading for each entity.
        varying : name or list of names, optional
            The terms that differ by group, in place of `common`. All the others are common.
        offset, exposure : name, expression, Series, array or DataArray, optional
            A term whose coefficient is one; and for Poisson, one whose logarithm has that
            coefficient, such as a population.
        gls : bool
            Whether to whiten the errors before the search and the estimates. Where errors persist
            it finds groups far more often. It needs strictly exogenous regressors, and gives more
            weight to their short-run changes.
        groups : name, Series, dict or DataArray, optional
            Your own label for each entity, in place of a search and of `n_groups`.
        inference : {"conditional", "bias-aware", "split", "known"}, optional
            How the p-values and intervals allow for the search. ``"conditional"``, the default,
            conditions on the groups found. ``"bias-aware"`` bounds the bias that the search can
            cause, and usually gives far shorter intervals. ``"split"`` finds the groups on the
            early periods, and estimates and tests them on the late ones. With `groups` the default
            is ``"known"``; use ``"bias-aware"`` if you chose the labels by looking at these data.
            With a nonlinear `family`, `factors` or ``"2sls"`` it is ``"split"``. Other fits that
            cannot condition on their search, such as the lassos, default to ``"bias-aware"``.
        split : float
            The share of each entity's periods on which ``"split"`` finds the groups.
        gap : int, optional
            The periods that it then skips. By default they follow from the serial correlation.
        penalty : number or candidates, optional
            The λ of ``"classo"`` and ``"fused"``. By default the criterion chooses from a grid.
        standardize : bool, optional
            Whether the penalty applies to standardised variables, so that units do not matter. By
            default it does for the grid, and does not for a `penalty` that you give.
        bias_correction : {"jackknife"}, optional
            The half-panel jackknife, which removes a bias of the order 1/T, such as that of a
            lagged outcome with entity effects. The default `inference` is then ``"bias-aware"``.
        criterion : {"noise", "ssp", "bic", "liu", "mehrabani", "cv"}, optional
            Chooses among the candidates. The default, ``"noise"``, asks each further group to
            explain more than the entities' own noise could. With group-time effects it is
            ``"bic"``, and for ``"classo"`` its authors' ``"ssp"``.
        cov_type : str
            ``"auto"`` is ``"envelope"``, which allows persistent errors and unequal variances, and
            in long panels dependence across entities. Also ``"ewc"``, ``"unit-ar1"``,
            ``"mean-group"``, ``"jackknife"`` (the default of split inference),
            ``"fixed-t"`` (Bonhomme and Manresa's, for common slopes with group-time effects),
            and linearmodels' ``"unadjusted"``, ``"robust"``, ``"clustered"``
            (by entity unless told otherwise), ``"kernel"`` and ``"autocorrelated"``.
        bandwidth : number, optional
            The number of cosines of ``"ewc"``, or a kernel's bandwidth.
        sigma : float, optional
            The known standard deviation of independent errors.
        n_init : int
            The number of random starts.
        init : array (starts, groups), dict of those by number of groups, or "regressors", optional
            Explicit starts: positions, from 0, among the sorted entities that have data. Random
            starts are drawn by such positions, and a conditional p-value depends on its starts.
            "regressors" draws them in an order that the entities' names cannot change.
        drop_absorbed : bool
            Whether to drop regressors that are collinear or absorbed by the effects. With `groups`,
            a coefficient is then dropped in just those groups that cannot estimate it.
        seed : int
            Fixes the random starts.
        n_jobs : int, optional
            Threads for the search and the tests; all cores by default.
        progress : bool, optional
            Whether to show a progress bar; by default only for long work in a terminal or notebook.
        **cov_config
            linearmodels' settings of its covariances, such as ``cluster_time`` or ``kernel``.

        Returns
        -------
        GroupedResults

        Notes
        -----
        The model is ``y_it = x_it' β_g(i) + w_it' γ + effects + e_it``, where ``g(i)`` is the group
        of entity i, x holds the terms that differ by group and w the common ones. The default
        method minimises the sum of squared residuals over the coefficients and the labels together.
        docs/methods/groups.md has the search, the criteria and the covariances. Bias-aware
        inference, the ``"noise"`` criterion and the ``"envelope"`` covariance are this library's
        own.

        - ``1 +`` gives each group an intercept. Beside any effects there is one for all groups.
        - An entity that cannot tell the groups apart, such as one that is never treated, gets no
          label, and needs none in `groups`. It still informs the common terms and the effects.
          Any other entity that `groups` lacks is left out, with a warning.
        - ``"tsk"`` reports the mean of each group's own estimates. Beside time effects, other
          effects or common terms it reports least squares within each group.
        - ``"gmm"`` removes entity effects by first differences, and keeps the bracketed
          instruments in levels. ``"2sls"`` recognises a lag of the outcome that you made as a
          column, up to six periods back.
        - Under a split, the effects are removed in each part separately, and an entity gets a label
          only if both parts can use it. A term that the late periods cannot estimate is left out,
          with a warning.
        - ``predict(data=...)`` reuses the fit's categories, centres, knots and means. A term that
          depends on the other rows in another way, such as ``x.rank()``, must be made a column.
        - ``criterion="cv"`` serves only fits with conditional inference and no group-time effects.
        - ``"kernel"``, and clusters of your own, take memory for every entity in every period,
          even where most of those rows are missing.

        References
        ----------
        Bonhomme and Manresa (2015) for group-time effects; Akgün and Okui (2025) for the
        conditional tests of ``"pcr"`` and ``"tsk"``; Wan, Sun and Xu (2025) for ``"gmm"``; Su, Shi
        and Phillips (2016) for ``"classo"``; Mehrabani (2023) for ``"fused"``; Liu, Shang, Zhang
        and Zhou (2020) for `family`; Ando and Bai (2016) for `factors`; Dhaene and Jochmans (2015)
        for `bias_correction`.

        Examples
        --------
        Find two groups on the early periods, and test them on the late ones.

        >>> import groupedpanel
        >>> panel = groupedpanel.simulate.wan(60, 20, delta=1.0)
        >>> formula = "y ~ x1 + x2 + EntityEffects"
        >>> fit = panel.grouped.fit(formula, 2, inference="split")
        >>> bool(fit.test_homogeneity()["pvalue"][0] < 0.05)
        True

        Or bring labels of your own.

        >>> panel["half"] = ["first"] * 600 + ["second"] * 600
        >>> list(panel.grouped.fit(formula, groups="half").params.index)
        ['x1[first]', 'x1[second]', 'x2[first]', 'x2[second]']
        """
        from groupedpanel import groups as latent

        estimator = latent.choose_estimator(method, family, factors)
        options = latent.SearchOptions.read(
            *(n_groups, criterion, n_init, init, seed, n_jobs, progress),
            groups=groups,
            penalty=penalty,
            standardize=standardize,
            bias_correction=bias_correction,
            needs_count="n_groups" in estimator.finder.takes_options,
        )
        settings = cov_config | {"bandwidth": bandwidth, "sigma": sigma}
        covariance = latent.read_cov_type(cov_type, settings).by_entity_if_unspecified()
        coding = Coding.for_groups(options.candidates, drop_absorbed, groups is not None)
        sample = latent.read_sample(
            self._panel(),
            formula,
            caller_namespace(),
            weights,
            estimator,
            coding,
            offset=offset,
            exposure=exposure,
        )
        fit = latent.fit_sample(
            sample,
            estimator,
            options,
            covariance,
            roles=latent.Roles.read(sample.design, common, varying, drop_absorbed),
            inference=latent.InferenceOptions(inference, split, gap),
            gls=gls,
        )
        return latent.GroupedResults(latent.issue_warnings(fit))

    def study(
        self, formula: str, n_groups: int | Iterable[int] = range(1, 6), **options: Any
    ) -> Study:
        """Ask whether the coefficients differ between groups, and get a result to report.

        It fits one group and several, lets the criterion choose, and tests whether the groups
        differ. Its inference is bias-aware where the model allows that, and otherwise split, as
        it is with ``GroupTimeEffects``.

        Parameters
        ----------
        formula : str
            As in `fit`.
        n_groups : int or candidates
            The numbers of groups to compare with one group.
        **options
            Those of `fit`, such as ``varying``, ``gls``, ``family`` or ``groups``.

        Returns
        -------
        Study

        Examples
        --------
        >>> import groupedpanel
        >>> study = groupedpanel.simulate.wan(60, 20, delta=2).grouped.study("y ~ x1 + x2 | entity")
        >>> study.verdict, study.fit.n_groups
        ('groups', 3)
        """
        from groupedpanel.groups.study import run_study

        return run_study(self.fit, formula, n_groups, options)

    def kmeans(
        self,
        columns: str | Sequence[str] | None = None,
        n_groups: int | Iterable[int] | None = None,
        *,
        groups: Any = None,
        inference: str | None = None,
        split: float = 0.5,
        gap: int | None = None,
        criterion: str | None = None,
        cov_type: str = "auto",
        bandwidth: float | None = None,
        sigma: float | None = None,
        n_init: int = 100,
        init: Any = None,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **cov_config: Any,
    ) -> GroupedResults:
        """Find groups of entities that share the means of some columns (panel k-means).

        The groups depend on the columns' units. One period is allowed, and a test then needs
        `sigma`. The keywords are those of `fit`.

        Parameters
        ----------
        columns : name or list of names, optional
            Variables or expressions; by default every numeric variable.
        n_groups : int or candidates
            The number of groups, or several such as ``range(2, 6)``, unless `groups` is given.

        Returns
        -------
        GroupedResults

        References
        ----------
        Chen and Witten (2023) for the conditional test with a known `sigma`; Akgün, Pirotte, Urga
        and Yang (2025) for panels.

        Examples
        --------
        US states with high and with low unemployment.

        >>> from linearmodels.datasets import munnell
        >>> import groupedpanel
        >>> states = munnell.load().set_index(["STATE", "YR"])
        >>> fit = states.grouped.kmeans("UNEMP", n_groups=2)
        >>> bool(fit.groups["MICHIGAN"] == fit.groups["NEBRASKA"])
        False
        """
        from groupedpanel import groups as latent
        from groupedpanel.data.lazy.sample import Sample

        options = latent.SearchOptions.read(
            n_groups, criterion, n_init, init, seed, n_jobs, progress, groups=groups
        )
        settings = cov_config | {"bandwidth": bandwidth, "sigma": sigma}
        covariance = latent.read_cov_type(cov_type, settings).by_entity_if_unspecified()
        sample = Sample.of_columns(self._panel(cross_section=True), columns, caller_namespace())
        fit = latent.fit_sample(
            sample,
            latent.KMEANS,
            options,
            covariance,
            inference=latent.InferenceOptions(inference, split, gap),
        )
        return latent.GroupedResults(latent.issue_warnings(fit))

    def pesaran_yamagata(
        self,
        formula: str,
        *,
        common: str | Sequence[str] | None = None,
        varying: str | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Test that all entities share their slopes, before looking for groups.

        This is Pesaran and Yamagata's (2008) test, with a form of it that allows for serial
        correlation and unequal variances.

        Parameters
        ----------
        formula : str
            A regression with ``EntityEffects``, and perhaps other effects.
        common, varying : name or list of names, optional
            Terms that are left out of the test, or else the only ones that are tested.

        Returns
        -------
        DataFrame
            ``test, statistic, pvalue, hypothesis``. Read ``"delta_robust"``, which is one-sided.
            ``"delta"`` and its form for short panels, ``"delta_adjusted"``, are two-sided, and
            hold only if the errors are independent over time.

        References
        ----------
        Pesaran and Yamagata (2008). The robust form is this library's own, and
        docs/methods/pesaran-yamagata.md has the formulas.

        Examples
        --------
        These states' errors are serially correlated, which misleads the first two rows.

        >>> import numpy as np
        >>> from linearmodels.datasets import munnell
        >>> import groupedpanel
        >>> states = munnell.load().set_index(["STATE", "YR"])
        >>> formula = "np.log(GSP) ~ np.log(PC) + np.log(EMP) + EntityEffects"
        >>> (states.grouped.pesaran_yamagata(formula)["pvalue"] < 0.05).tolist()
        [True, True, False]
        """
        from groupedpanel.groups.homogeneity.pesaran_yamagata import pesaran_yamagata

        return pesaran_yamagata(self._panel(), formula, caller_namespace(), common, varying)
