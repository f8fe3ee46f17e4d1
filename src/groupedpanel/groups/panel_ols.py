"""`GroupedPanelOLS`: linearmodels' PanelOLS with latent groups."""

import copy
import inspect
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from groupedpanel.arrays import Bools
from groupedpanel.data import Coding, Design, Panel
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.data.memory import refusing_excess
from groupedpanel.data.namespace import caller_namespace
from groupedpanel.data.rank import independent_columns
from groupedpanel.data.read.arrays import design_from_arrays, without_labels
from groupedpanel.data.read.columns import without_panel_data
from groupedpanel.data.read.exog import read_exog
from groupedpanel.errors import PanelError, suggest
from groupedpanel.groups.covariance.kinds import read_cov_type
from groupedpanel.groups.design.other_effects import (
    effect_levels,
    read_other_effects,
    spans_constant,
    without_singletons,
)
from groupedpanel.groups.design.terms import Roles
from groupedpanel.groups.fit import fit_sample
from groupedpanel.groups.fit_warnings import issue_warnings
from groupedpanel.groups.methods import PCR
from groupedpanel.groups.options import InferenceOptions, SearchOptions
from groupedpanel.groups.results import GroupedResults
from groupedpanel.groups.results.by_row import input_index


class GroupedPanelOLS:
    """A drop-in for ``linearmodels.PanelOLS`` whose entities fall into latent groups.

    With one group, the default, the numbers and the parameter names are those of PanelOLS.

    Parameters
    ----------
    dependent, exog, weights, entity_effects, time_effects, singletons, drop_absorbed
        As in PanelOLS.
    other_effects
        As in PanelOLS, or a column's name. All groups share these effects.
    check_rank : bool
        Whether collinear regressors are refused here rather than by `fit`, which never reports a
        coefficient that is not identified. `drop_absorbed` drops them instead.
    n_groups : int or candidates
        The number of groups, or several from which `criterion` chooses.
    group_time_effects : bool
        Whether each group has its own effect in every period.
    common, criterion, n_init, init, seed, n_jobs, progress
        As in ``.grouped.fit``.

    Notes
    -----
    It minimises ``Σ_it w_it (y_it − x_it'β_g(i) − effects)²`` over the labels g and the
    coefficients β, as ``.grouped.fit(method="pcr")`` does. Given the labels, that is PanelOLS on
    the regressors interacted with the groups.

    References
    ----------
    Akgün and Okui (2025). Robust inference methods for latent group panel models under possible
    group non-separation.

    Bonhomme and Manresa (2015). Grouped patterns of heterogeneity in panel data.

    Examples
    --------
    >>> from linearmodels.datasets import munnell
    >>> from groupedpanel import GroupedPanelOLS
    >>> states = munnell.load().set_index(["STATE", "YR"])
    >>> formula = "np.log(GSP) ~ np.log(EMP) + EntityEffects"
    >>> list(GroupedPanelOLS.from_formula(formula, states, n_groups=2).fit().params.index)
    ['np.log(EMP)[0]', 'np.log(EMP)[1]']
    """

    formula: str | None = None

    @refusing_excess
    def __init__(
        self,
        dependent: Any,
        exog: Any,
        *,
        weights: Any = None,
        entity_effects: bool = False,
        time_effects: bool = False,
        other_effects: Any = None,
        singletons: bool = True,
        drop_absorbed: bool = False,
        check_rank: bool = True,
        n_groups: Any = 1,
        group_time_effects: bool = False,
        common: Any = None,
        criterion: str | None = None,
        n_init: int = 100,
        init: Any = None,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> None:
        self._options = SearchOptions.read(
            n_groups, criterion, n_init, init, seed, n_jobs, progress
        )
        self._common = copy.copy(common)
        self._drop_absorbed = drop_absorbed
        self._of_arrays = isinstance(dependent, np.ndarray) and isinstance(exog, np.ndarray)
        if self._of_arrays:
            weights = without_labels(weights)
            other_effects = without_labels(other_effects)
        design = dependent
        self.formula = design.formula if isinstance(design, Design) else None
        if not isinstance(design, Design):
            effects = (entity_effects, time_effects, group_time_effects)
            design = design_from_arrays(dependent, exog, weights, effects)
        if other_effects is not None:
            design = read_other_effects(design, other_effects)
        self._complete_rows = design.rows.positions
        if not singletons:
            design = without_singletons(design)
        self._design = design
        if not design.names and not effect_levels(design):
            raise PanelError("There is nothing to estimate. Add a regressor, or effects.")
        if check_rank and not drop_absorbed and design.names:
            independent_columns(design.regressors, design.regressors, design.names)

    @classmethod
    @refusing_excess
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        weights: Any = None,
        other_effects: Any = None,
        singletons: bool = True,
        drop_absorbed: bool = False,
        check_rank: bool = True,
        n_groups: Any = 1,
        common: Any = None,
        criterion: str | None = None,
        n_init: int = 100,
        init: Any = None,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **refused: Any,
    ) -> Self:
        """Make the model from a formula, which is evaluated as Python code.

        ``EntityEffects``, ``TimeEffects`` and ``GroupTimeEffects`` go in the formula. The keywords
        are those of the constructor, and any other is refused.
        """
        if refused:
            name = next(iter(refused))
            if name in ("entity_effects", "time_effects", "group_time_effects"):
                advice = f" Write {name.title().replace('_', '')} in the formula."
            else:
                advice = suggest(name, inspect.signature(cls).parameters)
            raise PanelError(f"from_formula takes no {name}=.{advice}")
        candidates = SearchOptions.read(n_groups).candidates
        coding = Coding.for_groups(candidates, drop_absorbed)
        panel = Panel.read(without_panel_data(data))
        return cls(
            panel.design(
                formula, caller_namespace(), weights=weights, coding=coding, absorbing=True
            ),
            None,
            other_effects=other_effects,
            singletons=singletons,
            drop_absorbed=drop_absorbed,
            check_rank=check_rank,
            n_groups=candidates,
            common=common,
            criterion=criterion,
            n_init=n_init,
            init=init,
            seed=seed,
            n_jobs=n_jobs,
            progress=progress,
        )

    def __repr__(self) -> str:
        design = self._design
        n_other = 0 if design.other_effects is None else design.other_effects.shape[1]
        return (
            f"GroupedPanelOLS\nNum exog: {len(design.names)}, Constant: {self.has_constant}\n"
            f"Entity Effects: {self.entity_effects}, Time Effects: {self.time_effects}, "
            f"Num Other Effects: {n_other}\n"
            f"Groups: {', '.join(map(str, self._options.candidates))}"
        )

    @cached_property
    def _ungrouped(self) -> Any:
        from groupedpanel.groups.results.bridge import as_panel_ols

        one_group = np.zeros(len(self._design.rows), np.int64)
        return as_panel_ols(self._design, self._design.regressors, self._design.names, one_group)

    @property
    def dependent(self) -> Any:
        """The outcome on the rows in use, as linearmodels' ``PanelData``."""
        return self._ungrouped.dependent

    @property
    def exog(self) -> Any:
        """The regressors on the rows in use, as ``PanelData``."""
        return self._ungrouped.exog

    @property
    def weights(self) -> Any:
        """The weights of the rows in use, with mean one, as ``PanelData``."""
        return self._ungrouped.weights

    @property
    def not_null(self) -> Bools:
        """Whether each row of the input is complete. Singletons are, even if they are dropped."""
        complete = np.zeros(self._design.rows.source.n_rows, bool)
        complete[self._complete_rows] = True
        return complete

    @property
    def has_constant(self) -> bool:
        """Whether the regressors hold a constant, be it a column or a sum of dummies."""
        return spans_constant(self._design)

    @property
    def other_effects(self) -> bool:
        """Whether the model has other effects."""
        return self._design.other_effects is not None

    @property
    def entity_effects(self) -> bool:
        """Whether the model has entity effects."""
        return self._design.entity_effects

    @property
    def time_effects(self) -> bool:
        """Whether the model has time effects."""
        return self._design.time_effects

    @property
    def group_time_effects(self) -> bool:
        """Whether each group has its own effect in every period."""
        return self._design.group_time_effects

    def reformat_clusters(self, clusters: Any) -> Any:
        """Return the clusters of the rows in use, as ``PanelData``. Text becomes whole numbers."""
        from linearmodels.panel.data import PanelData

        from groupedpanel.groups.results.bridge import as_frame

        rows = self._design.rows
        clusters = without_labels(clusters) if self._of_arrays else clusters
        table = rows.align(clusters, "clusters").reshape(len(rows), -1)
        if pd.isna(table).any():
            raise PanelError("clusters has missing values. Give every row in use a cluster.")
        if table.dtype.kind not in "iuf":
            table = np.column_stack([pd.factorize(column, sort=True)[0] for column in table.T])
        names = [f"cov.cluster.{j}" for j in range(table.shape[1])]
        return PanelData(as_frame(rows, table, *names), convert_dummies=False)

    def predict(self, params: Any, *, exog: Any = None, data: Any = None) -> pd.DataFrame:
        """Multiply new regressors by one coefficient each. For groups, use the result's `predict`.

        The regressors are `exog`, or those that the formula makes of `data`.
        """
        design = self._design
        if (exog is None) == (data is None):
            raise PanelError("Give either exog or data, and not both.")
        try:
            coefficients = np.asarray(params, dtype=float).ravel()
        except (TypeError, ValueError):
            raise PanelError("params must be numbers, one for each regressor.") from None
        if len(coefficients) != len(design.names):
            raise PanelError(
                f"params has {len(coefficients)} values, and the model has {len(design.names)} "
                "regressors. With groups or dropped regressors, use the result's predict."
            )
        if exog is None:
            rows, regressors = design.evaluate(data, caller_namespace())
        else:
            rows, regressors = read_exog(exog, design, np.arange(len(design.names)))
        order = rows.input_order
        predictions = pd.DataFrame({"predictions": regressors @ coefficients}, rows.index)
        return predictions.iloc[order].reindex(input_index(rows))

    @refusing_excess
    def fit(
        self,
        *,
        use_lsdv: bool = False,
        use_lsmr: bool = False,
        low_memory: bool | None = None,
        cov_type: str | None = None,
        debiased: bool = True,
        auto_df: bool = True,
        count_effects: bool = True,
        inference: str | None = None,
        split: float = 0.5,
        gap: int | None = None,
        bias_correction: str | None = None,
        **cov_config: Any,
    ) -> GroupedResults:
        """Find the groups and estimate their coefficients.

        Parameters
        ----------
        cov_type : str, optional
            Any of PanelOLS's, or of ``.grouped.fit``. The default is ``"unadjusted"`` for one
            group, as in PanelOLS, and ``"auto"`` once groups are searched for.
        debiased, auto_df, count_effects, **cov_config
            As in PanelOLS; also ``sigma``, and ``bandwidth`` for ``"ewc"``.
        inference, split, gap, bias_correction
            As in ``.grouped.fit``.
        use_lsdv, use_lsmr, low_memory
            Accepted and ignored. They choose among solvers, and here there is one, which is exact.
        """
        from groupedpanel.groups.results.drop_in import GroupedPanelResults

        if self._of_arrays and "clusters" in cov_config:
            cov_config["clusters"] = without_labels(cov_config["clusters"])
        if cov_type is None:
            cov_type = "unadjusted" if self._options.candidates == (1,) else "auto"
        scaling = {"debiased": debiased, "auto_df": auto_df, "count_effects": count_effects}
        changed = {name: value for name, value in scaling.items() if not value}
        covariance = read_cov_type(cov_type, cov_config | changed)
        fit = fit_sample(
            Sample.in_memory(self._design),
            PCR,
            replace(self._options, bias_correction=bias_correction),
            covariance,
            roles=Roles(self._common, self._drop_absorbed),
            inference=InferenceOptions(inference, split, gap),
        )
        return GroupedPanelResults(issue_warnings(fit))
