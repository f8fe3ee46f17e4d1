"""Panels like the user's own, in which two groups are planted a known gap apart.

The design is this library's own, and docs/methods/study.md describes it.
"""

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

# A regressor varies in an entity if its length there is over 1e-9 of the largest, which is more
# than demeaning a constant leaves. This is the square of that.
_VARIES = 1e-18
# The step of a numerical derivative of the mean in the index, whose own scale is one.
_INDEX_STEP = 1e-4
# Log weights that differ by less than this are equal, but for rounding.
_EQUAL_WEIGHTS = 1e-9
# The shocks' serial correlation is a noisy ratio of moments. This cap keeps them stationary.
_MOST_PERSISTENT = 0.95
# NumPy refuses to draw from a far larger mean, and floats still hold whole numbers of this size.
_LARGEST_POISSON_MEAN = 1e15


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
        design = pooled.observed.sample.loaded().design
        values = row_values(pooled)
        residuals = values.residuals[:, 0]
        linear = pooled.model.linear
        index = design.outcome - residuals if linear else pooled.estimates.index_in(design)
        assert index is not None
        series = np.column_stack([design.regressors, design.outcome])
        probe = irregular_series(len(design.rows.kept_periods))[design.rows.time, None]
        signatures = np.add.reduceat(series * probe, design.rows.offsets[:-1])
        order = order_by_data(signatures)
        new_place = np.argsort(order)
        moved = np.argsort(new_place[design.rows.entity], kind="stable")
        design = _in_order(design, moved, np.diff(design.rows.offsets)[order])
        regressor = demean(
            design.regressors[:, column], design.rows, entity=design.entity_effects, time=False
        )
        return cls(pooled.model, design, order, index[moved], residuals[moved], regressor)

    @cached_property
    def responsive(self) -> Bools:
        """(N,) The entities in which the regressor varies, so that a slope can show."""
        squares = np.bincount(self.design.rows.entity, self.regressor**2)
        return np.asarray(squares > _VARIES * squares.max())

    @property
    def typical_error(self) -> float:
        """The median standard error of an entity's own slope, if its errors were independent."""
        entity = self.design.rows.entity
        derivative = np.ones(len(entity))
        if not self.model.linear:
            rise = self.model.mean(self.index + _INDEX_STEP) - self.model.mean(self.index)
            derivative *= rise / _INDEX_STEP
        variances = np.bincount(entity, self.residuals**2) / np.bincount(entity)
        information = np.bincount(entity, (derivative * self.regressor) ** 2)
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
        counts = np.diff(rows.offsets)
        starts = rows.offsets[:-1]
        # The entities stand by their length, then by their first period, and then at random.
        # Each takes from the next one.
        queue = np.lexsort([generator.random(len(counts)), rows.time[starts], counts])
        longest = queue[counts[queue] == counts.max()]
        donors = np.empty_like(queue)
        donors[queue] = np.append(queue[1:], longest[0] if len(longest) > 1 else queue[-2])
        donor = donors[rows.entity]
        # The one entity that outlasts its donor runs back through the donor's residuals.
        place = (np.arange(len(rows)) - starts[rows.entity]) % (2 * counts[donor])
        place = np.minimum(place, 2 * counts[donor] - 1 - place)
        signs = generator.choice([-1.0, 1.0], len(counts))
        multipliers = signs * self._scales / self._scales[donors]
        return np.asarray(multipliers[rows.entity] * self.residuals[starts[donor] + place])

    @cached_property
    def _scales(self) -> Floats:
        """(N,) The size of each entity's errors, as far as its mean weight w predicts it.

        The variance goes with a power of w between -1, as for precisions, and 0.
        """
        entity = self.design.rows.entity
        counts = np.bincount(entity)
        log_weights = np.log(np.bincount(entity, self.design.row_weights) / counts)
        variances = np.bincount(entity, self.residuals**2) / counts
        usable = variances > 0
        if usable.sum() < 2 or np.ptp(log_weights[usable]) < _EQUAL_WEIGHTS:
            return np.ones(len(counts))
        elasticity = np.polyfit(log_weights[usable], np.log(variances[usable]), 1)[0]
        return np.asarray(np.exp(np.clip(elasticity, -1, 0) * log_weights / 2))

    def _counts(self, means: Floats, generator: np.random.Generator) -> Floats:
        """Poisson draws, times lognormal AR(1) shocks if the real counts are overdispersed.

        The draws match the variance ``unit · μ + overdispersion · μ²`` of the real counts.
        """
        fitted = self.model.mean(self.index)
        # In units of which the outcome holds many, Poisson noise is small beside the residuals.
        unit = min(1.0, float(np.sum(self.residuals**2) / np.sum(fitted)))
        # Dividing by the mean keeps a few large entities from deciding the moments.
        overdispersion = np.sum(self.residuals**2 / fitted - unit) / np.sum(fitted)
        log_variance = np.log1p(max(overdispersion, 0.0))
        shocks: Floats = generator.normal(size=len(means))
        if log_variance > 0:
            rho = self._serial_correlation(fitted, overdispersion)
            shocks = _autoregressive(shocks, self.design.rows, rho)
        means = means * np.exp(np.sqrt(log_variance) * shocks - log_variance / 2)
        return unit * generator.poisson((means / unit).clip(max=_LARGEST_POISSON_MEAN))

    def _serial_correlation(self, fitted: Floats, overdispersion: float) -> float:
        """That of the shocks. Poisson noise is independent, so all autocovariance is theirs."""
        later = np.flatnonzero(np.diff(self.design.rows.entity) == 0) + 1
        if not len(later):
            return 0.0
        sizes = np.sqrt(fitted[later] * fitted[later - 1])
        products = self.residuals[later] * self.residuals[later - 1]
        autocovariance = np.sum(products / sizes) / sizes.sum()
        return float(np.clip(autocovariance / overdispersion, 0, _MOST_PERSISTENT))


def _autoregressive(innovations: Floats, rows: Rows, rho: float) -> Floats:
    """(n,) An AR(1) of variance one along each entity's rows, from standard normal draws."""
    series = innovations.copy()
    place = np.arange(len(rows)) - rows.offsets[rows.entity]
    by_place = np.split(np.argsort(place, kind="stable"), np.cumsum(np.bincount(place))[:-1])
    for now in by_place[1:]:
        series[now] = rho * series[now - 1] + np.sqrt(1 - rho**2) * innovations[now]
    return series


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
