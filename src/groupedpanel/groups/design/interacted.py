"""The regressors interacted with given groups, and the regressions that are made of them.

Covariances and tests work on a *working regression*: least squares with the same estimates and
influence as the model itself. It comes in two forms. `by_group` keeps each entity's own columns,
which bias-aware inference and membership need. `by_parameter` has a column for each parameter, and
serves any model. This device is the library's own.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data import Design
from groupedpanel.data.effects import demean
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.data.rank import independent_from_factor, triangular_factor
from groupedpanel.errors import also, collecting_warnings, warn
from groupedpanel.groups.design.absorber import Absorber, Projection
from groupedpanel.groups.design.entity_fits import pool_entities
from groupedpanel.groups.design.identification import refusal_of_unidentified
from groupedpanel.groups.design.other_effects import effect_levels, effect_leverage, with_unnamed
from groupedpanel.groups.design.parameters import (
    Parameters,
    estimate,
    list_parameters,
    name_parameters,
)
from groupedpanel.groups.design.regression import SQUARES, Regression
from groupedpanel.groups.design.terms import Terms, has_effects_to_absorb
from groupedpanel.groups.partition import Partition

# A fit holds the interacted regressors about this many times: raw, swept, weighted, and in blocks.
_COPIES = 5
# Residuals below this share of the outcome's length are what rounding leaves of an exact fit.
_EXACT = 1e-12


class AbsorbedFit(NamedTuple):
    """Least squares on some regressors and the effects.

    Attributes
    ----------
    slopes : (q,)
    rest, residuals : (n,) what the slopes leave of the outcome, before and after the effects
    effects : the coefficients of each of the absorber's levels
    """

    slopes: Floats
    rest: Floats
    residuals: Floats
    effects: list[Floats]


def fit_absorbed(
    absorber: Absorber, outcome: Floats, regressors: Floats, swept: Projection
) -> AbsorbedFit:
    """Fit the `outcome` (n,), given the `regressors` (n, q) and their projection on the effects."""
    own = absorber.project(outcome[:, None])
    slopes = absorber.regress(own.residuals[:, 0], swept.residuals)
    # A projection is linear, so that of what the slopes leave needs no iteration of its own.
    rest = outcome - regressors @ slopes
    residuals = own.residuals[:, 0] - swept.residuals @ slopes
    if residuals @ residuals <= _EXACT**2 * (outcome @ outcome):
        residuals[:] = 0.0
    effects = absorber.by_effect(own.coefficients[:, 0] - swept.coefficients @ slopes)
    return AbsorbedFit(slopes, rest, residuals, effects)


@dataclass(frozen=True, eq=False)
class Interacted:
    """The q slopes of a partition: its parameters, but for a constant that the effects absorb.

    Attributes
    ----------
    observed : a regression; the methods that return rows need them in memory
    columns, groups : (q,) as in `Parameters`
    complete : whether every group has every term
    """

    observed: Regression
    partition: Partition
    columns: Ints
    groups: Ints
    complete: bool = True

    @classmethod
    def of(cls, observed: Regression, partition: Partition) -> Self:
        """All the slopes, identified or not, with the rows loaded."""
        if observed.sample.chunks:
            observed = replace(observed, sample=observed.sample.loaded())
        interacted = cls.without_loading(observed, partition)
        size = len(interacted.columns)
        observed.sample.check_rows_fit(_COPIES * size, f"A regression on {size:,} columns")
        return interacted

    @classmethod
    def without_loading(cls, observed: Regression, partition: Partition) -> Self:
        """All the slopes, for a caller that reads the rows itself."""
        columns, groups = list_parameters(observed.terms, partition.n_groups)
        is_slope = columns != observed.terms.anchor
        return cls(observed, partition, columns[is_slope], groups[is_slope])

    @property
    def design(self) -> Design:
        """The data as they came."""
        return self.observed.sample.design

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the q slopes, as results show them."""
        group_names = self.partition.group_names
        return name_parameters(self.design.names, self.columns, self.groups, group_names)

    @cached_property
    def absorber(self) -> Absorber:
        """The model's effects."""
        return Absorber.of(self.design, self.partition.labels)

    def members(self, group: int, column: int = -1) -> Bools:
        """(n,) The rows to which a group's coefficient of `column` applies."""
        is_member = (self.partition.labels == group) | (group < 0)
        counts_for_all = column >= 0 and column not in self.observed.terms.members_only
        if self.partition.n_groups > 1 and group >= 0 and not counts_for_all:
            is_member &= self.observed.labelled
        return np.asarray(is_member[self.design.rows.entity])

    def regressors(self, values: Floats | None = None) -> Floats:
        """(n, q) The design's regressors, or other `values` (n, K), in each slope's own rows."""
        values = self.design.regressors if values is None else values
        if self.partition.n_groups == 1 and np.array_equal(self.columns, range(values.shape[1])):
            return values
        result = np.empty((len(values), len(self.columns)), order="F")
        for index, (column, group) in enumerate(zip(self.columns, self.groups, strict=True)):
            result[:, index] = values[:, column]
            if self.partition.n_groups > 1 and group >= 0:
                result[:, index] *= self.members(group, column)
        return result

    @cached_property
    def swept(self) -> Projection:
        """The projection of the `regressors` on the effects."""
        return self.absorber.project(self.regressors())

    @cached_property
    def ordinary_fit(self) -> AbsorbedFit:
        """Least squares of the design's own outcome."""
        return fit_absorbed(self.absorber, self.design.outcome, self.regressors(), self.swept)

    @property
    def places(self) -> tuple[Ints, Ints]:
        """Where each of the q slopes stands in a table (G, K) of groups and `Terms.slopes`."""
        slopes = self.observed.terms.slopes
        order = np.argsort(slopes)
        return self.groups.clip(0), order[np.searchsorted(slopes[order], self.columns)]

    def independent(self, swept: Floats, raw: Floats) -> tuple[Bools, list[str]]:
        """(q,) The slopes that can be estimated, from their columns after and before the effects.

        Of collinear ones the later go. Also returns the warning that names them.
        """
        root_weights = np.sqrt(self.design.row_weights)[:, None]
        factor = triangular_factor(swept * root_weights)
        return self.independent_given(factor, np.linalg.norm(raw * root_weights, axis=0))

    def independent_given(self, factor: Floats, norms: Floats) -> tuple[Bools, list[str]]:
        """The same from a `factor` (m, q) of the swept cross products, and the raw `norms` (q,)."""
        with collecting_warnings() as messages:
            kept = independent_from_factor(factor, norms, self.names, drop=True, with_constant=True)
        return np.isin(np.arange(len(self.columns)), kept), messages

    def renamed(self, partition: Partition) -> Self:
        """The same slopes, and any fit of them, under a `partition` with the same labels."""
        twin = copy.copy(self)
        object.__setattr__(twin, "partition", partition)
        return twin

    def only(self, kept: Bools) -> Self:
        """The slopes that are `kept` (q,)."""
        complete = self.complete and bool(kept.all())
        return replace(
            self, columns=self.columns[kept], groups=self.groups[kept], complete=complete
        )

    def identified(self) -> Self:
        """Leave out the slopes that a group cannot estimate, if the caller allows it, or refuse."""
        if self.partition.n_groups == 1 or not len(self.columns):
            return self
        kept, messages = self.independent(self.swept.residuals, self.regressors())
        if kept.all():
            return self
        self.check_may_drop(kept)
        warn(messages[0], also("AbsorbingEffectWarning"))
        return self.only(kept)

    def check_may_drop(self, kept: Bools) -> None:
        """Refuse to go on with only the `kept` (q,) slopes, unless the caller allows it."""
        if self.partition.data_driven or not self.observed.roles.drop_absorbed or not kept.any():
            lost = int(np.argmin(kept))
            raise refusal_of_unidentified(
                self.observed, self.partition, self.columns[lost], self.groups[lost]
            )

    def least_squares(self, outcome: Floats, weights: Floats | None = None) -> Parameters:
        """The working regression of `outcome` (n,) on these slopes and all the effects."""
        design = replace(self.design, outcome=outcome)
        if weights is not None:
            design = replace(design, weights=weights)
        by_entity = self.complete and not self.observed.is_pooled
        if by_entity and not has_effects_to_absorb(design):
            return self.by_group(design)
        raw = self.regressors()
        absorber = self.absorber if weights is None else self.absorber.weighted(weights)
        swept = self.swept if weights is None else absorber.project(raw)
        if weights is None and outcome is self.design.outcome:
            fit = self.ordinary_fit
        else:
            fit = fit_absorbed(absorber, outcome, raw, swept)
        other_effects = absorber.total(fit.effects, slice(int(design.has_time_effects), None))
        if not (design.entity_effects or design.has_time_effects or absorber.keeps_mean):
            other_effects += np.average(fit.rest, weights=design.weights)
        if not by_entity:
            return self.by_parameter(design, swept.residuals, fit.slopes, fit.rest - other_effects)
        # By the theorem of Frisch, Waugh and Lovell, the other effects matter only through what
        # they explain of these columns. So that stands in for them, whatever their number.
        within = self._before_other_effects(design, raw)
        lengths = np.sqrt(np.einsum("n,nq,nq->q", absorber.weights, within, within))
        within -= swept.residuals
        within /= lengths
        design = with_unnamed(replace(design, outcome=outcome - other_effects), within)
        return self.by_group(design, effect_leverage(design))

    def _before_other_effects(self, design: Design, columns: Floats) -> Floats:
        """What entity, time and group-time effects leave of `columns` (n, q)."""
        if design.rows.balanced and design.weights is None and not design.group_time_effects:
            swept = np.empty_like(columns)
            for place, column in enumerate(columns.T):
                swept[:, place] = demean(
                    column, design.rows, entity=design.entity_effects, time=design.time_effects
                )
            return swept
        return Absorber.of(design, self.partition.labels, others=False).residuals(columns)

    def by_group(
        self, design: Design, leverage: Floats | None = None, n_other_effects: int = 0
    ) -> Parameters:
        """The fit of `design`, which has the observed columns and perhaps some unnamed ones."""
        observed = self.observed
        terms = observed.terms
        unnamed = np.arange(observed.sample.design.regressors.shape[1], design.regressors.shape[1])
        if len(unnamed):
            constant = None if terms.constant is None else np.pad(terms.constant, (0, len(unnamed)))
            slopes = np.append(terms.slopes, unnamed)
            terms = replace(terms, slopes=slopes, constant=constant, n_unnamed=len(unnamed))
        sample = replace(observed.sample, design=design, columns=terms.slopes)
        working = replace(
            observed.on_rows(sample),
            terms=terms,
            leverage=leverage,
            n_other_effects=n_other_effects,
        )
        return replace(estimate(working, self.partition.labels), observed=observed)

    def by_parameter(
        self,
        design: Design,
        swept: Floats,
        slopes: Floats,
        residuals: Floats,
        n_other_effects: int = 0,
        rotate: Callable[[Floats], Floats] | None = None,
    ) -> Parameters:
        """The fit with these `slopes` (q,) and `residuals` (n,), of which `swept` are the scores.

        `swept` (n, q) is free of the effects, and orthogonal to the residuals. Those may still
        hold entity and time effects. `rotate` is an orthogonal map of each entity's rows, for a
        model whose scores have a mean of zero in each period only after it.
        """
        observed = self.observed
        terms = observed.terms
        columns = self.columns
        groups = self.groups
        outcome: Floats = swept @ slopes + residuals
        constant = None
        anchor = -1
        if terms.constant is not None:
            # As in linearmodels, the grand means give the absorbed constant a coefficient.
            swept = swept + np.average(self.regressors(), axis=0, weights=design.weights)
            outcome = outcome + np.average(design.outcome - outcome, weights=design.weights)
            anchor = int(np.searchsorted(columns, terms.anchor))
            columns = np.insert(columns, anchor, terms.anchor)
            groups = np.insert(groups, anchor, 0 if self.partition.n_groups == 1 else -1)
            swept = np.insert(swept, anchor, 0.0, axis=1)
            constant = terms.constant[columns]
        names = name_parameters(design.names, columns, groups, self.partition.group_names)
        leverage = effect_leverage(design, with_periods=rotate is not None)
        if rotate is not None:
            counts = [len(np.unique(codes)) - 1 for codes in effect_levels(design)]
            n_other_effects += sum(counts) + (constant is None)
            if constant is not None:  # With the effects gone, the constant needs its column.
                swept[:, anchor] = (1 - swept @ constant) / constant[anchor]
                constant = None
                anchor = -1
            swept = np.column_stack([rotate(column) for column in swept.T])
            outcome = rotate(outcome)
            design = replace(design, entity_effects=False, time_effects=False, other_effects=None)
        design = replace(
            design,
            outcome=outcome,
            regressors=swept,
            names=names,
            terms=names,
            endogenous=np.zeros(len(names), bool),
            instruments=np.empty((len(outcome), 0)),
        )
        used = np.flatnonzero(np.arange(len(names)) != anchor)
        sample = replace(Sample.in_memory(design), columns=used)
        working = Regression(
            SQUARES,
            sample,
            Terms(used, 0, constant, anchor),
            pool_entities(sample),
            np.ones(sample.n_entities, bool),
            n_other_effects=n_other_effects,
            leverage=leverage,
        )
        parameters = estimate(working, self.partition.labels)
        return replace(parameters, observed=observed, columns=columns, groups=groups)
