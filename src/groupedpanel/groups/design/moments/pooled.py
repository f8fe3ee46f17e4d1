"""Moments of a regression whose coefficients are all common, at a cost that follows its rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.data.time_equations import TimeEquations
from groupedpanel.groups.design.entity_fits import PeriodSums, PooledFits
from groupedpanel.groups.design.moments.slope_equations import SlopeEquations
from groupedpanel.groups.design.moments.timed import TimedMoments


@dataclass(frozen=True, eq=False)
class PooledMoments(TimedMoments):
    """The rows themselves, as under time effects, with no matrix for each entity.

    A model without time effects has periods of no weight, whose effects are therefore zero.
    """

    @classmethod
    def of_pool(cls, sample: Sample, pool: PooledFits, unwhiten: Floats) -> Self:
        """`unwhiten` (K, K) must give the pooled regressors a Gram matrix of I."""
        size = len(unwhiten)
        n_periods = sample.n_periods
        periods = pool.periods
        if periods is None:
            equations = TimeEquations.diagonal(np.zeros(n_periods))
            periods = PeriodSums(equations, np.zeros((size + 1, n_periods)), False)
        sums = np.vstack([unwhiten.T @ periods.sums[:-1], periods.sums[-1:]])
        return cls(
            sample=sample,
            unwhiten=unwhiten,
            n_own=0,
            factors=pool.factors,
            entity_scores=pool.scores @ unwhiten,
            periods=periods._replace(sums=sums),
            origin=(np.zeros((1, 1, size)), np.zeros((1, n_periods))),
            total_squares=float(pool.remainder[0, 0]),
            labelled=np.ones(sample.n_entities, bool),
        )

    def _grams(self, labels: Ints) -> Floats:
        # Common slopes enter only by their total over the groups.
        grams = np.zeros((labels.max() + 1, *self.unwhiten.shape))
        grams[0] = np.eye(len(self.unwhiten))
        return grams

    def _equations(self, labels: Ints) -> tuple[SlopeEquations, Floats]:
        if self.by_group or not labels.any():
            return super()._equations(labels)
        n_groups = int(labels.max()) + 1
        pooled, by_period = self.equations(np.zeros_like(labels))
        places = np.repeat(pooled.places, n_groups, axis=0)
        equations = SlopeEquations(
            places, pooled.gram, pooled.reduced, pooled.equations, pooled.time_effects
        )
        return equations, np.pad(by_period, ((0, n_groups - 1), (0, 0)))
