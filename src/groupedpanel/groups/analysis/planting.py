"""Panels like the user's own, in which two groups are planted a known gap apart."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data import Design, Rows
from groupedpanel.data.effects import demean
from groupedpanel.groups.design.entity_fits import irregular_series, order_by_data
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.models.base import Model
from groupedpanel.groups.results.by_row import row_values


@dataclass(frozen=True, eq=False)
class Planter:
    """Draws outcomes around a fit of one group, for entities in an order that their data decide.

    Attributes
    ----------
    design : the rows, in that order. Its entities bear one another's names.
    order : (N,) each entity's place in the fit
    index, residuals : (n,) the fitted linear index with its effects, and what the fit leaves
    regressor : (n,) that of the planted slope, less what entity effects absorb
    """

    model: Model
    design: Design
    order: Ints
    index: Floats
    residuals: Floats
    regressor: Floats

    @classmethod
    def of(cls, pooled: Fit, column: int) -> Self:
        """Plant in the slope of the design's `column`."""
        design, values = pooled.observed.sample.loaded().design, row_values(pooled)
        residuals = values.residuals[:, 0]
        linear = pooled.model.linear
        index = design.outcome - residuals if linear else pooled.estimates.index_in(design)
        assert index is not None
        series = np.column_stack([design.regressors, design.outcome])
        probe = irregular_series(len(design.rows.kept_periods))[design.rows.time, None]
        order = order_by_data(np.add.reduceat(series * probe, design.rows.offsets[:-1]))
        moved = np.argsort(np.argsort(order)[design.rows.entity], kind="stable")
        design = _in_order(design, moved, np.diff(design.rows.offsets)[order])
        regressor = demean(
            design.regressors[:, column], design.rows, entity=design.entity_effects, time=False
        )
        return cls(pooled.model, design, order, index[moved], residuals[moved], regressor)

    @cached_property
    def responsive(self) -> Bools:
        """(N,) The entities in which the regressor varies, so that a slope can show."""
        squares = np.bincount(self.design.rows.entity, self.regressor**2)
        return np.asarray(squares > 1e-18 * squares.max())

    @property
    def typical_error(self) -> float:
        """About the error of one entity's own slope, if its errors were independent."""
        entity = self.design.rows.entity
        slope = np.ones(len(entity))
        if not self.model.linear:
            slope *= (self.model.mean(self.index + 1e-4) - self.model.mean(self.index)) / 1e-4
        variances = np.bincount(entity, self.residuals**2) / np.bincount(entity)
        information = np.bincount(entity, (slope * self.regressor) ** 2)
        ratios = variances[self.responsive] / information[self.responsive].clip(min=1e-300)
        return float(np.sqrt(np.median(ratios)))

    def halves(self, generator: np.random.Generator) -> Bools:
        """(N,) A random half of the responsive entities."""
        members = np.zeros(len(self.order), bool)
        members[generator.permutation(np.flatnonzero(self.responsive))[::2]] = True
        return members

    def draw(self, members: Bools, gap: float, generator: np.random.Generator) -> Design:
        """The data if the slope of the `members` (N,) exceeded the others' by `gap`."""
        index: Floats = self.index + gap * (members[self.design.rows.entity] - 0.5) * self.regressor
        if self.model.linear:
            outcome: Floats = index + self._swapped_residuals(generator)
        elif self.model.has_log_link:
            outcome = self._counts(self.model.mean(index), generator)
        else:
            outcome = (generator.random(len(index)) < self.model.mean(index)).astype(float)
        return replace(self.design, outcome=outcome)

    def _swapped_residuals(self, generator: np.random.Generator) -> Floats:
        """Another entity's residuals for each, with a random sign.

        The donor has the same periods where one has, and otherwise the next longer spell.
        """
        rows = self.design.rows
        counts, starts = np.diff(rows.offsets), rows.offsets[:-1]
        queue = np.lexsort([generator.random(len(counts)), rows.time[starts], counts])
        longest = queue[counts[queue] == counts.max()]
        donors = np.empty_like(queue)
        donors[queue] = np.append(queue[1:], longest[0] if len(longest) > 1 else queue[-2])
        donor = donors[rows.entity]
        # The one entity that outlasts its donor runs back through the donor's residuals.
        place = (np.arange(len(rows)) - starts[rows.entity]) % (2 * counts[donor])
        place = np.minimum(place, 2 * counts[donor] - 1 - place)
        factors = generator.choice([-1.0, 1.0], len(counts)) * self._scales / self._scales[donors]
        return np.asarray(factors[rows.entity] * self.residuals[starts[donor] + place])

    @cached_property
    def _scales(self) -> Floats:
        """(N,) How the errors' size goes with the weights: as for precisions, or less."""
        entity = self.design.rows.entity
        counts = np.bincount(entity)
        logs = np.log(np.bincount(entity, self.design.row_weights) / counts)
        variances = np.bincount(entity, self.residuals**2) / counts
        seen = variances > 0
        if seen.sum() < 2 or np.ptp(logs[seen]) < 1e-9:
            return np.ones(len(counts))
        power = np.clip(np.polyfit(logs[seen], np.log(variances[seen]), 1)[0], -1, 0)
        return np.asarray(np.exp(power * logs / 2))

    def _counts(self, means: Floats, generator: np.random.Generator) -> Floats:
        """Poisson draws, times lasting lognormal shocks if the real counts are overdispersed."""
        rows, fitted = self.design.rows, self.model.mean(self.index)
        # In units of which the outcome holds many, Poisson noise is small beside the residuals.
        unit = min(1.0, float(np.sum(self.residuals**2) / np.sum(fitted)))
        # Dividing by the mean keeps a few large entities from deciding the moments.
        excess = np.sum(self.residuals**2 / fitted - unit) / np.sum(fitted)
        variance, shocks = np.log1p(max(excess, 0.0)), generator.normal(size=len(means))
        later = np.flatnonzero(np.diff(rows.entity) == 0) + 1
        if variance > 0 and len(later):
            sizes = np.sqrt(fitted[later] * fitted[later - 1])
            lasting = (
                np.sum(self.residuals[later] * self.residuals[later - 1] / sizes) / sizes.sum()
            )
            rho = float(np.clip(lasting / excess, 0, 0.95))
            place = np.arange(len(rows)) - rows.offsets[rows.entity]
            by_place = np.split(
                np.argsort(place, kind="stable"), np.cumsum(np.bincount(place))[:-1]
            )
            for now in by_place[1:]:
                shocks[now] = rho * shocks[now - 1] + np.sqrt(1 - rho**2) * shocks[now]
        means = means * np.exp(np.sqrt(variance) * shocks - variance / 2)
        return unit * generator.poisson((means / unit).clip(max=1e15))


def _in_order(design: Design, moved: Ints, counts: Ints) -> Design:
    """The rows `moved` (n,), which come entity by entity with these `counts` (N,)."""
    rows = design.rows
    entity = np.repeat(np.arange(len(counts)), counts)
    arrays = {
        name: values[moved]
        for name in ("outcome", "regressors", "instruments", "weights", "other_effects", "offset")
        if (values := getattr(design, name)) is not None
    }
    axes = rows.source, rows.kept_entities, rows.kept_periods
    return replace(
        design, rows=Rows(*axes, entity, rows.time[moved], rows.positions[moved]), **arrays
    )
