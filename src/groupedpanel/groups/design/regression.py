"""A sample, reduced to the moments that the search and the inference work on.

Notes
-----
Entity i's loss at the coefficients θ is ``‖r_i − R_i θ‖²``, with the moments ``r_i = Q_i y_i``.
docs/methods/groups.md gives Q_i and R_i for each estimator, under "Moments".
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import ByGroup, Reduction
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.data.memory import check_means, is_too_wide
from groupedpanel.data.read.labels import listed
from groupedpanel.errors import PanelError, warn
from groupedpanel.groups.design.entity_fits import (
    EntityFits,
    PooledFits,
    own_basis,
    pool_entities,
    regress_entities,
)
from groupedpanel.groups.design.moments.base import Moments
from groupedpanel.groups.design.moments.entities import EntityMoments
from groupedpanel.groups.design.moments.pooled import PooledMoments
from groupedpanel.groups.design.moments.timed import COPIES_UNDER_GROUP_TIME_EFFECTS, TimedMoments
from groupedpanel.groups.design.other_effects import effect_leverage, shares_a_level
from groupedpanel.groups.design.terms import Roles, Terms, choose_terms

_ALONE = (
    "Each of their rows is alone in a level of an effect, which fits it exactly. Absorb coarser "
    "effects to keep them."
)
# A residual below this share of the entity's own outcome is the rounding of an exact fit. It allows
# for some digits lost in the entity's regression.
OWN_ROUNDING = 1e-11
# The pooled fit passes on rounding from the other entities too: this share of a typical outcome,
# which is some tens of times the machine's precision.
POOLED_ROUNDING = 1e-14


class BuiltMoments(NamedTuple):
    """Moments before they are centred. `Regression` describes the other two."""

    moments: Moments
    unwhiten: Floats
    remainder: Floats


@dataclass(frozen=True)
class MomentRule:
    """How an entity's outcomes become its moments, ``r_i = Q_i y_i``.

    Attributes
    ----------
    build : makes the moments from the entities' own regressions
    to_moments : gives Q, (n, K, T), for a block of entities
    of_means : the outcomes are several columns, and the only regressor is a constant
    own_estimates : the moments are each entity's own coefficients
    instrumented : the regressors are projected on instruments, and first differences remove
        entity effects
    """

    build: Callable[[Sample, Terms, EntityFits], BuiltMoments]
    to_moments: Callable[[Block], Floats] = own_basis
    of_means: bool = False
    own_estimates: bool = False
    instrumented: bool = False

    @property
    def sums_squares(self) -> bool:
        """Whether the loss, with the remainder, is the sum of squared residuals."""
        return not (self.own_estimates or self.instrumented)


@dataclass(frozen=True, eq=False)
class Regression:
    """Everything about a fit that does not depend on the partition.

    The search works in coordinates that are centred on the pooled fit and, for regressions,
    whitened. That keeps it accurate whatever the scales of the columns.

    Attributes
    ----------
    labelled : (N,) whether each entity can tell the groups apart. The others, such as the never
        treated, inform only what all groups share. Their loss is the same in every group, so an
        array of labels has them in group 0, of which they are no part.
    roles : what decided the terms
    n_other_effects : how many effects were removed before the data came, as factors are
    leverage : (N,) the share of each entity's error variance that effects took before the data
        came, or None
    holds_shared_part : whether the outcome is net of a shared part that was fitted elsewhere
    """

    rule: MomentRule
    sample: Sample
    terms: Terms
    entity_fits: EntityFits
    labelled: Bools
    roles: Roles = field(default_factory=Roles)
    n_other_effects: int = 0
    leverage: Floats | None = None
    holds_shared_part: bool = False

    @cached_property
    def _centred(self) -> tuple[BuiltMoments, Floats]:
        built = self.rule.build(self.sample, self.terms, self.entity_fits)
        moments, pooled = built.moments.centred(self.labelled)
        return built._replace(moments=moments), pooled

    @property
    def moments(self) -> Moments:
        """Each entity's loss. The moments are built when they are first needed."""
        return self._centred[0].moments

    @property
    def pooled(self) -> Floats:
        """(D,) The origin of the search's coordinates."""
        return self._centred[1]

    @property
    def unwhiten(self) -> Floats:
        """(K, K) Turns the slopes in those coordinates into the caller's."""
        return self._centred[0].unwhiten

    @property
    def remainder(self) -> Floats:
        """(P, P) The part of the residual cross products that no partition changes."""
        return self._centred[0].remainder

    @property
    def is_pooled(self) -> bool:
        """Whether the entities have no regressions of their own."""
        return isinstance(self.entity_fits, PooledFits)

    @cached_property
    def variance_left(self) -> Floats:
        """(N,) The share of each entity's error variance that the other effects leave."""
        leverage = effect_leverage(self.sample.design) if self.leverage is None else self.leverage
        return np.ones(self.sample.n_entities) if leverage is None else 1 - leverage

    def on_rows(self, sample: Sample, labelled: Bools | None = None) -> "Regression":
        """The same terms in another sample, by default of the same entities."""
        regress = pool_entities if self.is_pooled else regress_entities
        labelled = self.labelled if labelled is None else labelled
        return replace(self, sample=sample, entity_fits=regress(sample), labelled=labelled)

    @property
    def n_labelled(self) -> int:
        """The number of entities that get a group."""
        return int(self.labelled.sum())

    @property
    def n_labelled_rows(self) -> int:
        """The number of their rows."""
        return int(self.entity_fits.counts[self.labelled].sum())

    @cached_property
    def remembered(self) -> dict[Any, Any]:
        """What several steps of a fit need, such as the errors' process, by any key."""
        return {}

    @cached_property
    def labelled_remainder(self) -> Floats:
        """(P, P) Their part of `remainder`."""
        if self.labelled.all() or not self.remainder.any():
            return self.remainder
        return np.asarray(self.sample.reduce(_remainder_of, self.labelled)[1][0])

    @property
    def slope_at(self) -> Ints:
        """Where the slopes, or the means of k-means, stand among the D coefficients."""
        return self.moments.slope_at

    def natural(self, centres: Floats) -> tuple[Floats, Floats | None]:
        """Turn centres (G, D) into slopes (G, P, K) and time effects (G, T) or None."""
        total = centres + self.pooled
        slopes = total[:, self.slope_at] @ self.unwhiten.T
        time_effects = total[:, self.moments.period_at] if self.moments.timed else None
        slopes = slopes[:, :, None] if self.rule.of_means else slopes[:, None]
        return slopes, time_effects

    def loss(self, labels: Ints) -> float:
        """The loss of a partition: the sum of squared residuals, where the rule has one."""
        remainder = np.trace(self.remainder) if self.rule.sums_squares else 0.0
        return float(self.moments.loss(labels) + remainder)

    def moment_residuals(self, labels: Ints) -> Floats:
        """(N, M) What a partition leaves of the moments. The rounding of an exact fit is zero."""
        moments = self.moments
        residuals = moments.residuals(labels, moments.targets)[0]
        if not residuals.size:  # Factors alone leave no slopes.
            return residuals
        pooled = moments.predict(self.pooled[None, :, None], np.zeros_like(labels))[:, :, 0]
        typical = np.sqrt(np.mean(pooled**2 + moments.targets**2))
        rounding = OWN_ROUNDING * np.abs(moments.targets) + POOLED_ROUNDING * typical
        residuals[np.abs(residuals) <= rounding] = 0.0
        return residuals

    def by_entity(self, centres: Floats, labels: Ints) -> list[Floats | ByGroup]:
        """Each entity's arguments of `Block.residuals`. Common time effects have one row."""
        slopes, time_effects = self.natural(centres)
        if time_effects is None:
            return [slopes[labels]]
        by_group = self.sample.design.group_time_effects
        return [slopes[labels], ByGroup(time_effects, labels) if by_group else time_effects[:1]]


class NothingToGroupError(PanelError):
    """In a part of the rows, no term that differs by group can be estimated."""


def prepare(sample: Sample, rule: MomentRule, roles: Roles, *, searching: bool) -> Regression:
    """Reduce a sample. If `searching`, entities that cannot tell groups apart get no label."""
    if sample.design.group_time_effects and not sample.chunks:
        width = COPIES_UNDER_GROUP_TIME_EFFECTS * (len(sample.columns) + 1)
        advice = "Use fewer entities or periods, or pass xarray data in Dask chunks."
        sample.check_fits(width, "A model with group-time effects", advice)
    if rule.of_means:
        size = len(sample.design.names)
        check_means(sample.n_entities if sample.n_periods > 1 else 1, size)
        terms = Terms(np.arange(size), size, None, -1)
        entity_fits = regress_entities(sample)
    else:
        pooled = (
            rule.sums_squares
            and not searching
            and is_too_wide(sample.n_entities, len(sample.design.names))
        )
        sample = sample.loaded() if pooled else sample
        terms, sample, entity_fits = choose_terms(sample, roles, pooled=pooled)
    if roles.whole is not None and roles.whole.n_grouped and not terms.n_grouped:
        names = [sample.design.names[column] for column in roles.whole.grouped]
        raise NothingToGroupError(f"{listed(names, 4)} does not vary, or only with other terms.")
    has_effects = sample.design.entity_effects or sample.design.other_effects is not None
    within_only = has_effects and rule.sums_squares and not searching
    if not len(terms.slopes) and not sample.design.has_time_effects and not within_only:
        raise PanelError(
            "The formula has no regressor that the effects leave. Add one that varies."
        )
    if searching and not terms.n_grouped and not sample.design.group_time_effects:
        raise PanelError(
            "Nothing in this model differs between groups. Leave a term out of common=, name one "
            "in varying=, or with method='pcr' add GroupTimeEffects to the formula."
        )

    labels_everyone = not searching and not rule.own_estimates
    labelled = informative(sample, terms, entity_fits) | labels_everyone
    unusable, cause = _unusable(sample, rule, entity_fits)
    left_out = unusable & ~labelled
    if searching and not left_out.any() and sample.design.other_effects is not None:
        left_out = ~shares_a_level(sample.design)
        cause = _ALONE
    if left_out.all():
        raise PanelError(f"No entity can be given a group. {cause} Add periods, or drop an effect.")
    if left_out.any():
        examples = listed(list(sample.axes.entities[left_out][:6]), 5)
        warn(
            f"{left_out.sum():,} of {len(left_out):,} entities are left ungrouped, and their rows "
            f"unused ({examples}). {cause}"
        )
        kept = sample.keep(~left_out)
        whole = replace(kept, columns=np.arange(kept.design.regressors.shape[1]))
        return prepare(whole, rule, roles, searching=searching)
    return Regression(rule, sample, terms, entity_fits, labelled, roles)


def informative(sample: Sample, terms: Terms, entity_fits: EntityFits) -> Bools:
    """(N,) Whether an entity's loss depends on its group at all."""
    if sample.design.group_time_effects:
        return entity_fits.counts > sample.design.entity_effects
    return np.asarray(entity_fits.varies[:, : terms.n_grouped].any(axis=1))


def _unusable(sample: Sample, rule: MomentRule, entity_fits: EntityFits) -> tuple[Bools, str]:
    """(N,) The entities that cannot stay in the sample without a label, and why."""
    if sample.design.group_time_effects:
        cause = "Under entity effects, their single row says nothing of a group's time effects."
        return np.ones(sample.n_entities, bool), cause
    if rule.sums_squares:
        return np.zeros(sample.n_entities, bool), ""
    cause = (
        "This method works entity by entity, and their regressors or instruments do not vary. To "
        "keep them as controls, use method='pcr' with TimeEffects."
    )
    return entity_fits.ranks == 0, cause


def _remainder_of(block: Block, chosen: Bools) -> Reduction:
    basis = own_basis(block)
    residuals = (block.outcomes - block.outcomes @ basis.transpose(0, 2, 1) @ basis)[chosen]
    return (), (np.tensordot(residuals, residuals, ((0, 2), (0, 2))),)


def regression_moments(sample: Sample, terms: Terms, entity_fits: EntityFits) -> BuiltMoments:
    """Each entity's triangular factor, or under time effects its rows, in whitened slopes."""
    factors = entity_fits.factors
    size = len(terms.slopes)
    unwhiten: Floats = np.eye(size)
    if size:  # An upper triangular map mixes nothing of a group into the common coefficients.
        unwhiten = np.linalg.inv(entity_fits.pooled_factor)
    if isinstance(entity_fits, PooledFits):
        pooled = PooledMoments.of_pool(sample, entity_fits, unwhiten)
        return BuiltMoments(pooled, unwhiten, np.zeros((1, 1)))
    if sample.design.has_time_effects:
        timed = TimedMoments.of(sample, entity_fits, unwhiten, terms.n_grouped)
        return BuiltMoments(timed, unwhiten, np.zeros((1, 1)))
    dense = (factors.reshape(len(factors) * size, size) @ unwhiten).reshape(factors.shape)
    moments = EntityMoments(entity_fits.targets[:, :, 0], None, dense, terms.n_grouped)
    return BuiltMoments(moments, unwhiten, entity_fits.remainder)


SQUARES = MomentRule(regression_moments)
PROJECTED_SQUARES = MomentRule(regression_moments, instrumented=True)
