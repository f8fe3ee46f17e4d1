"""The null distribution of the statistic, from outcomes drawn under the fixed-effects model.

Notes
-----
The draws are defined in docs/methods/hausman.md, under "Bootstrap". The parametric ones are the
paper's. The wild and the conditional ones are this library's own additions to the test.

References
----------
Pigini, Pionati and Valentini, section 3.2.
"""

from dataclasses import dataclass

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.glm.fitting import Fits
from groupedpanel.hausman.fitting import EffectsModel, contrast
from groupedpanel.hausman.grouping import Margin, cluster
from groupedpanel.runtime import parallel_map

BOOTSTRAPS = ("auto", "wild", "parametric")

# A batch of draws has few enough values of the regressors to stay in cache, few enough distances
# to be clustered in a moment, and few enough draws to leave work for every thread. Each batch has
# its own seed, so a change to these sizes changes the draws.
_BATCH_VALUES = 2**17
_BATCH_DISTANCES = 2**25
_BATCH_DRAWS = 50
# Drawn residuals with less than this share of the observed sum of squares are rounding errors.
_NO_RESIDUALS = 1e-12


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """How to draw outcomes under the null hypothesis, and what to compute from them.

    Attributes
    ----------
    slopes, mean, residuals : (P,), (n,) and (n,) from the fixed-effects fit
    df_resid : the degrees of freedom of those residuals
    conditional : whether linear draws reproduce the fitted slopes, effects and error variance
    labels : for each grouping, the observed (N,) entity labels and (T,) time labels. Every draw
        has as many groups as these, whether γ or the caller set their numbers
    """

    model: EffectsModel
    slopes: Floats
    mean: Floats
    residuals: Floats
    df_resid: int
    wild: bool
    conditional: bool
    clustering: str
    labels: tuple[tuple[Ints, Ints], ...]
    seed: int

    def run(self, n_boot: int, n_jobs: int | None, progress: bool | None) -> tuple[Floats, Ints]:
        """Return the statistics, NaN where a fit failed, and their degrees of freedom.

        Both have a row for each draw and a column for each grouping.
        """
        n_points = max(len(self.model.entities.counts), len(self.model.periods.counts))
        size = min(_BATCH_VALUES // self.model.regressors.size, _BATCH_DISTANCES // n_points**2)
        size = min(max(size, 1), _BATCH_DRAWS)
        batches = [range(start, min(start + size, n_boot)) for start in range(0, n_boot, size)]
        done = parallel_map(
            self.batch, batches, n_jobs=n_jobs, progress=progress, label="Bootstrap"
        )
        return np.vstack([part[0] for part in done]), np.vstack([part[1] for part in done])

    def batch(self, draws: range) -> tuple[Floats, Ints]:
        """Like `run`, for the numbered `draws`. Every grouping sees the same outcomes."""
        model = self.model
        outcomes, fixed = self.draw(len(draws), np.random.default_rng([self.seed, 2, draws.start]))
        results = []
        for entity_labels, time_labels in self.labels:
            rng = np.random.default_rng([self.seed, 3, draws.start])
            cells = model.cells(
                self._regroup(model.entities, entity_labels, outcomes, rng),
                self._regroup(model.periods, time_labels, outcomes, rng),
            )
            results.append(contrast(fixed, model.fit_grouped(outcomes, cells)))
        statistics, ranks = zip(*results, strict=True)
        return np.column_stack(statistics), np.column_stack(ranks)

    def draw(self, n_draws: int, rng: np.random.Generator) -> tuple[Floats, Fits]:
        """Return (B, n) outcomes under the null hypothesis, and their fixed-effects fits."""
        model = self.model
        if not model.family.linear:
            outcomes = model.family.draw(np.tile(self.mean, (n_draws, 1)), rng)
        elif self.conditional:
            return self._condition(self._errors(n_draws, rng))
        else:
            outcomes = self.mean + self._errors(n_draws, rng)
        return outcomes, model.fit_fixed(outcomes)

    def _errors(self, n_draws: int, rng: np.random.Generator) -> Floats:
        if self.wild:
            entities = self.model.entities
            signs = rng.choice([-1.0, 1.0], (n_draws, len(entities.counts)))
            return signs.take(entities.codes, axis=1) * self.residuals
        std_dev = np.sqrt(self.model.sum_of_squares(self.residuals) / self.df_resid)
        if self.model.weights is not None:
            std_dev = std_dev / np.sqrt(self.model.weights)
        return rng.normal(0, std_dev, (n_draws, len(self.mean)))

    def _condition(self, errors: Floats) -> tuple[Floats, Fits]:
        """Like `draw`, with the residuals of `errors` rescaled to the observed length.

        Such outcomes have the observed slopes and effects, so one fit serves twice.
        """
        fits = self.model.fit_fixed(errors)
        errors -= fits.predictor
        shares = self.model.sum_of_squares(errors) / self.model.sum_of_squares(self.residuals)
        # With very few entities, some signs leave nothing outside the model: those draws fail.
        fits.converged[:] = shares > _NO_RESIDUALS
        scale = np.where(fits.converged, shares, np.inf)[:, None] ** -0.5
        fits.influence[:] *= scale[:, None]
        fits.slopes[:] = self.slopes
        fits.predictor[:] = self.mean
        errors *= scale
        errors += self.mean
        return errors, fits

    def _regroup(
        self, margin: Margin, observed: Ints, outcomes: Floats, rng: np.random.Generator
    ) -> Ints:
        """Cluster each draw into as many groups as were `observed`; one row if all draws agree."""
        n_groups = int(observed.max()) + 1
        # A conditional draw has the observed moments along every margin with fixed effects.
        same_moments = self.conditional and margin in self.model.effects
        same_moments |= not margin.with_outcome
        if n_groups in (1, len(observed)) or (same_moments and self.clustering == "ward"):
            return observed[None]
        return cluster(margin.points(outcomes)[0], n_groups, self.clustering, rng)
