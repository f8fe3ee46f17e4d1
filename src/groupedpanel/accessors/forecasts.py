"""Forecast comparison on the accessor."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from groupedpanel.accessors.base import Base
from groupedpanel.data.namespace import caller_namespace

if TYPE_CHECKING:
    from groupedpanel.forecasts.results import ForecastComparison


class ForecastMethods(Base):
    """Forecast comparison."""

    def compare_forecasts(
        self,
        actual: str | None = None,
        forecasts: Sequence[str] | None = None,
        loss: str | Callable[[Any, Any], Any] = "squared",
        condition_on: str | Sequence[str] | None = None,
        horizon: int = 1,
        n_groups: int | Iterable[int] = range(2, 6),
        groups: Any = None,
        *,
        differential: str | Sequence[str] | None = None,
        scale: bool = False,
        inference: str | None = None,
        split: float | None = 0.2,
        order: float = -20,
        criterion: str = "ssp",
        bic_constant: float | None = None,
        cov_type: str = "auto",
        bandwidth: float | None = None,
        sigma: float | None = None,
        n_init: int = 100,
        init: Any = None,
        conditioning: str = "partition",
        direction: str = "auto",
        small_sample: bool = True,
        budget: float = 1.0,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> ForecastComparison:
        """Test whether two forecasts are equally good, overall and in groups of entities.

        The groups are found by k-means on the loss differentials, and the tests allow for that.
        The method is that of Akgün, Pirotte, Urga and Yang (2025).

        Parameters
        ----------
        actual : name
            The outcome. This and the other names may be expressions, which are Python code.
        forecasts : two names
            The forecasts, each in the row of the period that it predicts.
        loss : {"squared", "absolute"} or function
            A function takes the arrays ``(actual, forecast)`` and returns each row's loss. It
            must work row by row.
        condition_on : name or list of names, optional
            Variables that may predict which forecast is better. They are lagged by `horizon`,
            and the groups depend on their units. ``"differential"`` is the differential's own
            past, unless the data has a variable of that name.
        horizon : int
            How many periods ahead the forecasts were made. The default variance allows for the
            overlap of their errors.
        n_groups : int or candidates
            The number of groups, or several from which `criterion` chooses.
        groups : name, Series, dict or DataArray, optional
            Each entity's group, if it was fixed without seeing the losses. There is then no
            search, and its options have no effect.
        differential : name or list of names, optional
            The first forecast's loss minus the second's, in place of `actual`, `forecasts` and
            `loss`. Further names are ready products of it with conditioning variables.
        scale : bool
            Whether to divide each entity's differentials by their own root mean square, so that
            entities with large losses do not decide the groups and the tests.
        inference : {"conditional", "bias-aware", "split"}, optional
            How the tests allow for the search. The default, ``"conditional"``, is the paper's.
            ``"bias-aware"`` bounds the search's bias. ``"split"`` finds the groups on the early
            periods, and estimates and tests them on the late ones. With `groups` the default is
            ``"known"``, and ``"bias-aware"`` is for groups chosen after seeing the losses.
        split : float or None
            The share of the periods on which the split-sample test finds its groups. None leaves
            that test out. ``inference="split"`` uses the same share, or 0.2 if it is None.
        order : float
            The order of the mean that merges p-values, below -1. ``-numpy.inf`` is Bonferroni's
            rule.
        criterion : {"ssp", "noise", "bic", "cv", "bonferroni"}
            ``"bic"`` is the paper's. It picks more groups than the default, which costs power.
            ``"noise"``, the default of `kmeans`, allows for persistent differentials.
            ``"bonferroni"`` tests with every candidate, and multiplies the smallest p-value by
            their number.
        bic_constant : float, optional
            The weight of the penalty in ``"bic"``, by default 1.5. The paper suggests up to 3.
        cov_type : str
            ``"auto"`` is the cosine variance, corrected for `horizon` and for any persistence
            that the differentials show. ``"ewc"`` is the same without the correction.
            ``"newey-west"`` (or ``"kernel"``) also allows serial and cross-sectional dependence.
            The other covariances of `fit` are accepted, and do not.
        bandwidth : number, optional
            The number of cosines, which are then not corrected, or of Newey-West lags.
        sigma, n_init, init, seed, n_jobs, progress
            As in `fit`.
        conditioning, direction, small_sample, budget
            The options of the conditional tests, as in `GroupedResults`.

        Returns
        -------
        ForecastComparison

        Notes
        -----
        The manual's page on the method has the formulas, and the options that follow the paper.
        `scale`, the default variance's correction for persistence, and the ``joint`` test are
        this library's own.

        With many times more entities than periods, or with persistent differentials, ``"ssp"``
        and ``"bic"`` pick too many groups: give the number, or use ``"noise"``. The tests take
        the choice of ``"cv"`` as given. In an unbalanced panel every row has the same weight.

        References
        ----------
        Akgün, Pirotte, Urga and Yang (2025), "Testing clustered equal predictive ability with
        unknown clusters".

        Examples
        --------
        Two forecasts are equally good on average, but each wins for half of the entities.

        >>> import groupedpanel
        >>> panel = groupedpanel.simulate.forecast_panel(40, 400, psi=0.5, case=2)
        >>> comparison = panel.grouped.compare_forecasts("y", ["noisy", "biased"], n_groups=2)
        >>> pvalues = comparison.tidy().set_index("test")["pvalue"]
        >>> print(pvalues["overall"] < 0.05, pvalues["clustered"] < 0.05)
        False True
        >>> sorted(comparison.by_group()["better"])
        ['biased', 'noisy']
        """
        from groupedpanel.forecasts import options, procedure
        from groupedpanel.forecasts.differentials import read_differentials
        from groupedpanel.forecasts.results import ForecastComparison
        from groupedpanel.groups import SearchOptions, TestOptions

        bonferroni = isinstance(criterion, str) and criterion == "bonferroni"
        criterion = "ssp" if bonferroni or criterion is None else criterion
        search = SearchOptions.read(n_groups, criterion, n_init, init, seed, n_jobs, progress)
        kind = options.read_inference(inference, given_groups=groups is not None)
        chosen = options.ComparisonOptions(
            search=options.with_bic_constant(search, bic_constant),
            covariance=options.read_covariance(cov_type, bandwidth, sigma, horizon),
            tests=TestOptions(conditioning, direction, small_sample, budget, inference=kind),
            split=split,
            order=order,
            bonferroni=bonferroni,
        )
        data = read_differentials(
            self._panel(),
            caller_namespace(),
            actual=actual,
            forecasts=forecasts,
            differential=differential,
            loss=loss,
            condition_on=condition_on,
            horizon=horizon,
            scale=scale,
        )
        return ForecastComparison(
            procedure.compare_in_found_groups(*data, chosen)
            if groups is None
            else procedure.compare_in_given_groups(groups, *data, chosen)
        )
