"""The accessor's methods for two-way grouped effects and the tests of fixed effects."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from groupedpanel.accessors.base import Base
from groupedpanel.checks import read_alpha
from groupedpanel.data.namespace import caller_namespace

if TYPE_CHECKING:
    from groupedpanel.hausman.differences import FirstDifferenceResults
    from groupedpanel.hausman.factors import FactorTestResults
    from groupedpanel.hausman.gfe import TwoWayGFEResults
    from groupedpanel.hausman.results import HausmanResults


class HausmanMethods(Base):
    """Are one-way or two-way fixed effects enough?"""

    def two_way_gfe(
        self,
        formula: str,
        *,
        family: str = "gaussian",
        gamma: float = 0.25,
        n_entity_groups: int | None = None,
        n_time_groups: int | None = None,
        clustering: str = "ward",
        moments: str | Sequence[str] | None = None,
        weights: Any = None,
        cov_type: str = "robust",
        drop_absorbed: bool = False,
        seed: int = 0,
    ) -> TwoWayGFEResults:
        """Fit common slopes with an effect for every pair of an entity group and a time group.

        Entities, and separately periods, are grouped by their means of the outcome and the
        regressors. The cells approximate heterogeneity of unknown form, interactive effects
        included (Bonhomme, Lamadon and Manresa, 2022).

        Parameters
        ----------
        formula : str
            Such as ``"y ~ x1 + x2"``. The cell effects take the place of a constant,
            ``EntityEffects`` and ``TimeEffects``. A formula is evaluated as Python code.
        family : {"gaussian", "probit", "logit", "poisson"}
            The model of the outcome.
        gamma : float
            The error allowed within groups, as a share of the sampling noise in the means.
            Smaller values give more groups.
        n_entity_groups, n_time_groups : int, optional
            The numbers of groups, in place of the rule by `gamma`. If you give only one of them,
            `gamma` sets the other.
        clustering : {"ward", "random"}
            Ward's tree polished by single moves, or k-means from one random start.
        moments : name or list of names, optional
            The variables or expressions whose means by entity and by period make the groups.
            The default is the outcome and the regressors.
        weights : name, Series, array or DataArray, optional
            Positive weights of the rows, in the fits and in those means.
        cov_type : {"robust", "clustered"}
            Standard errors robust to unequal variances, or clustered by entity.
        drop_absorbed : bool
            Whether to drop collinear regressors instead of raising an error.
        seed : int
            The seed of ``clustering="random"``.

        Returns
        -------
        TwoWayGFEResults
            The slopes, both groupings and the cell effects.

        Notes
        -----
        The manual's page on the method of the Hausman test has the formulas. The weights of the
        moments and Ward's clustering are this library's own.

        References
        ----------
        Bonhomme, Lamadon and Manresa (2022), "Discretizing unobserved heterogeneity".

        Examples
        --------
        >>> from linearmodels.datasets import wage_panel
        >>> men = wage_panel.load().set_index(["nr", "year"])
        >>> fit = men.grouped.two_way_gfe("lwage ~ expersq + union + married")
        >>> fit.params.round(2).to_dict()
        {'expersq': -0.0, 'union': 0.08, 'married': 0.02}
        """
        from groupedpanel.hausman.counts import read_rule
        from groupedpanel.hausman.gfe import two_way_gfe
        from groupedpanel.hausman.moments import read_model

        return two_way_gfe(
            *read_model(self._panel(ordered=False), formula, caller_namespace(), weights, moments),
            family=family,
            rule=read_rule(gamma, n_entity_groups, n_time_groups),
            clustering=clustering,
            cov_type=cov_type,
            drop_absorbed=drop_absorbed,
            seed=seed,
        )

    def hausman(
        self,
        formula: str,
        *,
        family: str = "gaussian",
        gamma: float | Iterable[float] = 0.25,
        n_entity_groups: int | None = None,
        n_time_groups: int | None = None,
        n_boot: int = 399,
        clustering: str = "ward",
        moments: str | Sequence[str] | None = None,
        weights: Any = None,
        bootstrap: str = "auto",
        conditional: bool | None = None,
        alpha: float = 0.05,
        level: float | None = None,
        drop_absorbed: bool = False,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> HausmanResults:
        """Test whether the formula's fixed effects capture the unobserved heterogeneity.

        The test of Pigini, Pionati and Valentini contrasts the fixed-effects slopes with those
        of `two_way_gfe`, and takes the null distribution from a bootstrap.

        Parameters
        ----------
        formula : str
            The null model: ``"y ~ x + EntityEffects"`` or ``"y ~ x + EntityEffects +
            TimeEffects"``. It must be static. A formula is evaluated as Python code.
        family : {"gaussian", "probit", "logit", "poisson"}
            The model of the outcome.
        gamma : float or sequence of float
            Smaller values give more groups. Several values give a row each, on the same draws.
        n_entity_groups, n_time_groups : int, optional
            The numbers of groups, in the data and in every draw, in place of the rule by `gamma`.
            If you give only one of them, `gamma` sets the other. Fix them before you see a p-value.
        n_boot : int
            The number of bootstrap draws.
        clustering : {"ward", "random"}
            Ward's tree polished by single moves, which is deterministic, or k-means from one
            random start. The paper does not say how it starts k-means: one random start is
            inferred from its tables.
        moments : name or list of names, optional
            The variables or expressions whose means by entity and by period make the groups.
            The default is the outcome and the regressors. The outcome may be one, but no other
            variable that is made from it.
        weights : name, Series, array or DataArray, optional
            Positive weights of the rows, in the fits and in those means. Parametric linear draws
            have variances inversely proportional to them.
        bootstrap : {"auto", "wild", "parametric"}
            Flip the signs of each entity's residuals, or draw from the fitted distribution.
            "wild" allows serial correlation and unequal variances, and is for linear models.
            "auto" is "wild" for those and "parametric" for the rest.
        conditional : bool, optional
            Whether linear draws reproduce the fitted slopes, effects and error variance. The
            default is True with "ward", which otherwise rejects too rarely, and False with
            "random". The paper's draws are parametric and not conditional.
        alpha : float
            The level of the critical value and of the verdict.
        level : float, optional
            The same as a confidence level, ``1 - alpha``.
        drop_absorbed : bool
            Whether to drop regressors that the fixed effects absorb instead of raising an error.
        seed : int
            The seed of the draws and of ``clustering="random"``.
        n_jobs : int, optional
            The number of threads. The default is every core. The result does not depend on it.
        progress : bool, optional
            Whether to show a bar. By default one appears when the work takes a while.

        Returns
        -------
        HausmanResults
            The test, both fits and the draws.

        Notes
        -----
        The manual's page on the method has the formulas. Ward's clustering, the wild and the
        conditional draws, and `weights` are this library's own. The periods need no order, so
        exporters and importers may stand for entities and periods.

        References
        ----------
        Pigini, Pionati and Valentini, "Specification testing with grouped fixed effects",
        section 3.2.

        Examples
        --------
        >>> from linearmodels.datasets import wage_panel
        >>> men = wage_panel.load().set_index(["nr", "year"])
        >>> result = men.grouped.hausman("lwage ~ expersq + union + married + EntityEffects")
        >>> result.pvalue < 0.05
        True
        """
        from groupedpanel.hausman.moments import read_model
        from groupedpanel.hausman.procedure import hausman_test

        return hausman_test(
            *read_model(self._panel(ordered=False), formula, caller_namespace(), weights, moments),
            family=family,
            gamma=gamma,
            n_entity_groups=n_entity_groups,
            n_time_groups=n_time_groups,
            n_boot=n_boot,
            clustering=clustering,
            bootstrap=bootstrap,
            conditional=conditional,
            alpha=read_alpha(alpha, level),
            drop_absorbed=drop_absorbed,
            seed=seed,
            n_jobs=n_jobs,
            progress=progress,
        )

    def first_difference_test(
        self,
        formula: str,
        *,
        family: str = "gaussian",
        alpha: float = 0.05,
        level: float | None = None,
        drop_absorbed: bool = False,
    ) -> FirstDifferenceResults:
        """Test entity effects by contrasting slopes from all periods and from consecutive pairs.

        This is the test of Bartolucci, Belotti and Peracchi (2015). It needs no bootstrap and
        allows any dependence within entities, but has little power unless the neglected
        heterogeneity persists over time. No pair spans a gap in time.

        Parameters
        ----------
        formula : str
            The null model, with ``EntityEffects`` and perhaps ``TimeEffects``. A formula is
            evaluated as Python code.
        family : {"gaussian", "logit", "poisson"}
            A linear model contrasts the within and first-difference estimators. The others
            contrast the conditional likelihood and the pairwise conditional likelihood. The
            Poisson test allows overdispersion, and amounts as well as counts. The logit's slopes
            are consistent only if an entity's outcomes are independent given its effect.
        alpha : float
            The level of the verdict.
        level : float, optional
            The same as a confidence level, ``1 - alpha``.
        drop_absorbed : bool
            Whether to drop regressors that the fixed effects absorb instead of raising an error.

        Returns
        -------
        FirstDifferenceResults
            The test and both fits.

        Examples
        --------
        >>> from linearmodels.datasets import wage_panel
        >>> men = wage_panel.load().set_index(["nr", "year"])
        >>> formula = "union ~ married + expersq + EntityEffects"
        >>> result = men.grouped.first_difference_test(formula, family="logit")
        >>> result.coefficients.estimator.tolist()
        ['cml', 'cml', 'pcml', 'pcml']
        """
        from groupedpanel.hausman.differences import first_difference_test

        return first_difference_test(
            self._panel().design(formula, caller_namespace()),
            family=family,
            alpha=read_alpha(alpha, level),
            drop_absorbed=drop_absorbed,
        )

    def factor_test(
        self,
        formula: str,
        *,
        alpha: float = 0.05,
        level: float | None = None,
        drop_absorbed: bool = False,
    ) -> FactorTestResults:
        """Test entity effects against a common factor that changes over time.

        This is the max-type test of Castagnetti, Rossi and Trapani (2015), with one factor. It
        needs a linear model and a balanced panel. It warns where the entity effects are so small,
        or the panel so short, that it rejects true nulls too often.

        Parameters
        ----------
        formula : str
            The null model, with ``EntityEffects`` and perhaps ``TimeEffects``. A formula is
            evaluated as Python code.
        alpha : float
            The level of the critical value and of the verdict.
        level : float, optional
            The same as a confidence level, ``1 - alpha``.
        drop_absorbed : bool
            Whether to drop regressors that the fixed effects absorb instead of raising an error.

        Returns
        -------
        FactorTestResults
            The test, the slopes and the estimated factor.

        Examples
        --------
        >>> from groupedpanel.simulate import unobserved_effects
        >>> panel = unobserved_effects(100, 20, effects="interactive")
        >>> panel.grouped.factor_test("y ~ x1 + x2 + EntityEffects").pvalue < 0.001
        True
        """
        from groupedpanel.hausman.factors import factor_test

        design = self._panel(ordered=False).design(formula, caller_namespace())
        return factor_test(design, alpha=read_alpha(alpha, level), drop_absorbed=drop_absorbed)
