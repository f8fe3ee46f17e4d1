"""Moments under time effects, whose rows are the periods.

A fit needs only sums of those rows by entity and by period, which passes over the sample give. So
its cost follows the number of rows, and chunked data stays in its chunks.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core.search.problem import Packed
from groupedpanel.data.lazy.blocks import Block, sweep
from groupedpanel.data.lazy.reduction import ByGroup, Reduction
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.groups.design.entity_fits import EntityFits, PeriodSums, time_equations
from groupedpanel.groups.design.moments.base import Moments
from groupedpanel.groups.design.moments.entities import OwnRows
from groupedpanel.groups.design.moments.normal_equations import sum_by_group
from groupedpanel.groups.design.moments.packing import Pattern, pack_group_time_effects, pack_line
from groupedpanel.groups.design.moments.projection import project, project_direction
from groupedpanel.groups.design.moments.slope_equations import SlopeEquations

# The equations of this many partitions are kept: the pooled fit's, and those in use.
_REMEMBERED = 8
# A step that lays out every row holds each variable about this many times over.
_COPIES_UNDER_TIME_EFFECTS = 8
COPIES_UNDER_GROUP_TIME_EFFECTS = 12
# The search holds each group-specific regressor's rows as they are, whitened in parts, and joined.
_COPIES_IN_SEARCH = 3
_WITHOUT_ALL_ROWS = (
    "Conditional tests hold every row. Use inference='bias-aware' or inference='split', which do "
    "not, or fewer entities or periods."
)
# A loss below this share of the sum of squares has lost three digits to cancellation, and is summed
# from the residuals instead.
_LEAST_SHARE_LEFT = 1e-3


@dataclass(frozen=True, eq=False)
class TimedMoments(Moments):
    """`diagonal` holds the roots of the weights, and `dense` the whitened regressors.

    The coefficients are the group-time effects and then the slopes; or else the groups' slopes,
    the common time effects, and the common slopes.

    Attributes
    ----------
    unwhiten, n_own : (K, K) the whitening, and how many slopes belong to a group
    factors, entity_scores : (N, K, K) and (N, K) each entity's own whitened regression
    periods : the sums by period of the whitened regressors and of the targets
    origin : slopes (1, 1, K) and time effects (1, T) that the targets are the residuals of
    """

    sample: Sample
    unwhiten: Floats
    n_own: int
    factors: Floats
    entity_scores: Floats
    periods: PeriodSums
    origin: tuple[Floats, Floats]
    total_squares: float
    labelled: Bools
    _partitions: dict[bytes, tuple[SlopeEquations, Floats]] = field(
        default_factory=dict, init=False
    )

    @classmethod
    def of(
        cls, sample: Sample, entity_fits: EntityFits, unwhiten: Floats, n_own: int
    ) -> TimedMoments:
        """The moments of the outcome itself."""
        assert entity_fits.periods is not None
        factors = entity_fits.factors @ unwhiten
        sums = entity_fits.periods.sums
        own = entity_fits.targets[:, :, 0]
        return cls(
            sample=sample,
            unwhiten=unwhiten,
            n_own=n_own,
            factors=factors,
            entity_scores=np.einsum("nmk,nm->nk", factors, own),
            periods=entity_fits.periods._replace(sums=_whitened(sums, unwhiten)),
            origin=(np.zeros((1, 1, len(unwhiten))), np.zeros((1, sample.n_periods))),
            total_squares=float(np.vdot(own, own) + entity_fits.remainder[0, 0]),
            labelled=np.ones(len(own), bool),
        )

    @property
    def by_group(self) -> bool:
        """Whether each group has its own time effects."""
        return self.sample.design.group_time_effects

    @cached_property
    def n_grouped(self) -> int:  # type: ignore[override]
        return self.n_own + (self.sample.n_periods if self.by_group else 0)

    @property
    def period_at(self) -> slice:
        first = 0 if self.by_group else self.n_own
        return slice(first, first + self.sample.n_periods)

    @property
    def slope_at(self) -> Ints:
        places = np.arange(len(self.unwhiten))
        return np.where(places < self.period_at.start, places, places + self.sample.n_periods)

    @property
    def squares(self) -> float:
        return self.total_squares

    # From sums alone.

    def equations(self, labels: Ints) -> tuple[SlopeEquations, Floats]:
        """A partition's equations, and the groups' sums by period (G, T) of the targets."""
        key = np.asarray(labels, np.int64).tobytes()
        found = self._partitions.get(key)
        if found is None:
            if len(self._partitions) >= _REMEMBERED:
                self._partitions.clear()
            found = self._partitions[key] = self._equations(labels)
        return found

    def _equations(self, labels: Ints) -> tuple[SlopeEquations, Floats]:
        n_groups = int(labels.max()) + 1
        size = len(self.unwhiten)
        equations = [self.periods.equations]
        sums = self.periods.sums[None]
        if n_groups > 1:
            task = partial(_sums_by_group, n_groups)
            totals = self.sample.reduce(task, *self.origin, labels, packed=True)[1][0]
            sums = _whitened(totals[:, 1:], self.unwhiten)
            if self.by_group:
                equations = time_equations(self.sample, labels, totals[:, 0], self.periods.levelled)
        grams = self._grams(labels)
        return SlopeEquations.of(grams, sums[:, :size], self.n_own, equations), sums[:, size]

    def _grams(self, labels: Ints) -> Floats:
        """(G, K, K) The cross products of each group's regressors."""
        size = len(self.unwhiten)
        own = (self.factors.transpose(0, 2, 1) @ self.factors).reshape(len(labels), size**2)
        return sum_by_group(own, labels).reshape(labels.max() + 1, size, size)

    def solve(self, labels: Ints, right: Floats) -> Floats:
        equations = self.equations(labels)[0]
        solution = np.empty(right.shape)
        solved = equations.solve(right[:, self.slope_at], right[:, self.period_at])
        solution[:, self.slope_at], solution[:, self.period_at] = solved
        return solution

    def _own_scores(self, labels: Ints) -> Floats:
        by_period = self.equations(labels)[1]
        right = np.empty((len(by_period), self.n_coefficients))
        right[:, self.slope_at] = sum_by_group(self.entity_scores, labels)
        right[:, self.period_at] = by_period
        return right

    def own_centres(self, labels: Ints) -> Floats:
        return self.solve(labels, self._own_scores(labels)[:, :, None])[:, :, 0]

    def refit(self, labels: Ints, slopes: Floats) -> Floats:
        return self.equations(labels)[0].refit(slopes)

    def loss(self, labels: Ints, only: Bools | None = None) -> float:
        centres = self.own_centres(labels)
        loss = self.squares - np.vdot(centres, self._own_scores(labels))
        if only is None and loss > _LEAST_SHARE_LEFT * self.squares:
            return float(loss)
        slopes = self.origin[0] + (centres[:, self.slope_at] @ self.unwhiten.T)[labels, None]
        effects = self.origin[1] + centres[:, self.period_at]
        time_effects = ByGroup(effects, labels) if self.by_group else effects[:1]
        _, (loss, _) = self.sample.reduce(
            _residual_sums, slopes, time_effects, packed=True, only=only
        )
        return float(loss)

    def centred(self, labelled: Bools) -> tuple[Moments, Floats]:
        pooled = self.own_centres(np.zeros(len(labelled), np.int64))[0]
        origin = (self.unwhiten @ pooled[self.slope_at])[None, None], pooled[None, self.period_at]
        (scores,), (squares, sums) = self.sample.reduce(_residual_sums, *origin, packed=True)
        scores = scores @ self.unwhiten
        # What rounding leaves of a regressor that does not vary must not favour any group.
        scores[~labelled, : self.n_own] = 0.0
        centred = replace(
            self,
            entity_scores=scores,
            periods=self.periods._replace(sums=np.vstack([self.periods.sums[:-1], sums])),
            origin=origin,
            total_squares=float(squares),
            labelled=labelled,
        )
        return centred, pooled

    # With a row for every entity and period.

    @cached_property
    def _dense_rows(self) -> tuple[Floats, Floats, Floats]:
        copies = COPIES_UNDER_GROUP_TIME_EFFECTS if self.by_group else _COPIES_UNDER_TIME_EFFECTS
        width = copies * (len(self.unwhiten) + 1)
        self.sample.check_fits(width, "With time effects, this step", _WITHOUT_ALL_ROWS)
        task = partial(_lay_out, self.unwhiten)
        (targets, root_weights, dense), _ = self.sample.reduce(task, *self.origin)
        dense[~self.labelled, :, : self.n_own] = 0.0
        return targets, root_weights, dense

    @property
    def targets(self) -> Floats:  # type: ignore[override]
        return self._dense_rows[0]

    @property
    def diagonal(self) -> Floats:  # type: ignore[override]
        return self._dense_rows[1]

    @property
    def dense(self) -> Floats:  # type: ignore[override]
        return self._dense_rows[2]

    def level(self, rows: Floats) -> Floats:
        if not self.sample.design.entity_effects:
            return rows
        return sweep(rows.transpose(0, 2, 1), self.diagonal).transpose(0, 2, 1)

    def predict(self, coefficients: Floats, labels: Ints) -> Floats:
        time_effects = self.diagonal[:, :, None] * coefficients[:, self.period_at][labels]
        slopes = coefficients[:, self.slope_at][labels]
        return self.level(time_effects + self.dense @ slopes)

    def scores(self, rows: Floats) -> Floats:
        scores = np.empty((len(rows), self.n_coefficients))
        scores[:, self.period_at] = self.diagonal * rows
        scores[:, self.slope_at] = (rows[:, None] @ self.dense)[:, 0]
        return scores

    # For the core.

    def packed(self, direction: Floats | None = None) -> Packed:
        if self.by_group:
            return self._pack_group_time_effects(direction)
        return self._pack_common(direction)

    def packed_centres(self, labels: Ints, rows: Floats) -> Floats:
        centres = self.centres(labels, rows)
        if self.by_group:
            return np.hstack([centres[:, self.slope_at], centres[:, self.period_at]])
        slopes = centres[:, : self.n_own]
        products = self._own_rows.terms.products
        common = -slopes[labels].ravel() @ products.reshape(len(labels) * self.n_own, -1)
        return np.hstack([slopes, np.tile(common, (len(slopes), 1))])

    @cached_property
    def _group_time_pattern(self) -> Pattern:
        return pack_group_time_effects(self.diagonal, self.dense, self.n_own, self.periods.levelled)

    def _pack_group_time_effects(self, direction: Floats | None) -> Packed:
        sides = [self.targets] if direction is None else [self.targets, direction]
        sums = [(side[:, None] @ self.dense)[:, 0] for side in sides]
        series = [self.diagonal, *self.dense.transpose(2, 0, 1), *sides]
        sums += [self.diagonal * one for one in series]
        return Packed(pack_line(self._group_time_pattern, self.tags, sides, sums))

    @cached_property
    def _own_rows(self) -> OwnRows:
        size = self.n_own
        self.sample.check_fits(_COPIES_IN_SEARCH * size, "With time effects, the search")
        targets, design = project(self.sample, self.periods, self.factors, size, self.origin)
        return OwnRows.of(self, targets, self.factors[:, :size, :size], design)

    def _pack_common(self, direction: Floats | None) -> Packed:
        if direction is None:
            return self._own_rows.packed()
        rates = project_direction(self.sample, self.n_own, direction)
        return self._own_rows.on_line(self.targets, direction, rates)


def _whitened(sums: Floats, unwhiten: Floats) -> Floats:
    """Whiten the regressors' rows of sums (..., K + 1, T)."""
    return np.concatenate([unwhiten.T @ sums[..., :-1, :], sums[..., -1:, :]], axis=-2)


def _residual_sums(block: Block, slopes: Floats, time_effects: Floats) -> Reduction:
    residuals = block.residuals(slopes, time_effects)
    together = np.zeros(len(block.outcomes), np.int64)
    scores = np.einsum("nkt,nt->nk", block.regressors, residuals[:, 0])
    weighted = block.root_weights[:, None] * residuals
    sums = block.sum_by_period(weighted, together, 1, time_effects.shape[1])[0]
    return (scores,), (np.vdot(residuals, residuals), sums)


def _sums_by_group(
    n_groups: int, block: Block, slopes: Floats, time_effects: Floats, labels: Ints
) -> Reduction:
    root_weights = block.root_weights[:, None]
    series = np.concatenate(
        [root_weights, block.regressors, block.residuals(slopes, time_effects)], axis=1
    )
    series *= root_weights
    return (), (block.sum_by_period(series, labels, n_groups, time_effects.shape[1]),)


def _lay_out(unwhiten: Floats, block: Block, slopes: Floats, time_effects: Floats) -> Reduction:
    dense = (unwhiten.T @ block.regressors).transpose(0, 2, 1)
    return (block.residuals(slopes, time_effects)[:, 0], block.root_weights, dense), ()
