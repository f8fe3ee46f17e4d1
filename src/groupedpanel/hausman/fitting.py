"""The second step: fit with fixed effects or with cell effects, and contrast the two.

Notes
-----
The formulas are in docs/methods/hausman.md, under "Statistic". Both fits use least squares or
Newton's method with the effects concentrated out, so no dummies are built. A nonlinear fit sets
aside the entities, periods or cells whose outcome is constant (for Poisson, zero), and then the
rows that it predicts perfectly. Such rows have no influence.

References
----------
Pigini, Pionati and Valentini, equation 5. Its covariance is that of Bartolucci, Belotti and
Peracchi (2015).
"""

from dataclasses import dataclass

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.glm.fitting import Fits, fit_linear, fit_nonlinear
from groupedpanel.hausman.grouping import Margin
from groupedpanel.inference.families import Family
from groupedpanel.runtime import interruptible

# A direction in which the contrast has less than this share of the estimators' own variance is
# one in which they coincide.
_COINCIDE = 1e-10
# With no more values of the regressors than this, a fit ends before Ctrl-C is missed.
_QUICK_VALUES = 50_000
# With this many cells to a row most are empty, and numbering only the others saves memory.
_SPARSE = 4


@dataclass(frozen=True, eq=False)
class EffectsModel:
    """All that stays the same from one bootstrap draw to the next.

    Attributes
    ----------
    regressors : (P, n) with mean zero and variance one
    entity_effects, time_effects : the fixed effects of the null hypothesis
    weights : (n,) with mean one, or None
    """

    family: Family
    regressors: Floats
    entities: Margin
    periods: Margin
    entity_effects: bool
    time_effects: bool
    weights: Floats | None = None

    @property
    def effects(self) -> list[Margin]:
        """The margins that have fixed effects, the one with more levels first."""
        margins = [self.entities] if self.entity_effects else []
        if self.time_effects:
            margins.append(self.periods)
        return sorted(margins, key=lambda margin: -len(margin.counts))

    def sum_of_squares(self, residuals: Floats) -> Floats:
        """Add up the weighted squares of (B, n) or (n,) `residuals`, along the rows."""
        weighted = residuals if self.weights is None else residuals * self.weights
        return np.asarray(np.einsum("...n,...n->...", weighted, residuals))

    def fit_fixed(self, outcomes: Floats) -> Fits:
        """Fit (B, n) outcomes with the fixed effects."""
        first, *second = self.effects
        return self._fit(outcomes, first.codes[None], len(first.counts), *second)

    def cells(self, entity_labels: Ints, time_labels: Ints) -> Ints:
        """Number the cell of each row, (B, n), from (B, N) and (B, T) labels; either B may be 1."""
        rows = (entity_labels * (time_labels.max() + 1)).take(self.entities.codes, axis=1)
        cells = rows + time_labels.take(self.periods.codes, axis=1)
        if cells.max() >= _SPARSE * cells.shape[1]:
            cells = np.stack([np.unique(draw, return_inverse=True)[1] for draw in cells])
        return cells

    def fit_grouped(self, outcomes: Floats, cells: Ints) -> Fits:
        """Fit (B, n) outcomes with an effect for each of the `cells`."""
        return self._fit(outcomes, cells, int(cells.max()) + 1)

    def _fit(
        self, outcomes: Floats, firsts: Ints, n_first: int, second: Margin | None = None
    ) -> Fits:
        n_draws = len(outcomes)
        n_terms, n_rows = self.regressors.shape
        fits = Fits(
            slopes=np.zeros((n_draws, n_terms)),
            influence=np.empty((n_draws, n_terms, n_rows)),
            predictor=np.empty((n_draws, n_rows)),
            used=np.ones((n_draws, n_rows), bool),
            converged=np.zeros(n_draws, bool),
        )
        codes, n_second = (second.codes, len(second.counts)) if second else (firsts[0], 0)
        weights = np.empty(0) if self.weights is None else self.weights
        long = self.regressors.size > _QUICK_VALUES
        problem = (outcomes, self.regressors, weights, firsts, n_first, codes, n_second, fits)
        if self.family.linear:
            interruptible(fit_linear, long)(*problem)
        else:
            interruptible(fit_nonlinear, long)(self.family.code, *problem)
        return fits


def wald_contrast(delta: Floats, left: Floats, right: Floats) -> tuple[Floats, Ints]:
    """Return ``δ'(Σ DD')⁻δ`` and the rank of ``Σ DD'``, each (B,).

    `delta` is the (B, P) difference of two estimates, with NaN for terms to leave out. D is the
    difference of the estimators' (B, P, n) influences `left` and `right`.
    """
    differences = left - right
    covariance = differences @ differences.transpose(0, 2, 1)
    variances = np.einsum("bpn,bpn->bp", left, left) + np.einsum("bpn,bpn->bp", right, right)
    compared = np.isfinite(delta) & (variances > 0) & np.isfinite(variances)
    scales = np.where(compared, variances, np.inf) ** -0.5
    covariance[~np.isfinite(covariance)] = 0
    eigenvalues, eigenvectors = np.linalg.eigh(covariance * scales[:, :, None] * scales[:, None, :])
    rotated = np.einsum("bpq,bp->bq", eigenvectors, np.where(compared, delta, 0) * scales)
    kept = eigenvalues > _COINCIDE
    return np.sum(rotated**2 / np.where(kept, eigenvalues, np.inf), axis=1), kept.sum(axis=1)


def contrast(fixed: Fits, grouped: Fits) -> tuple[Floats, Ints]:
    """Return the (B,) Hausman statistics, NaN where a fit failed, and their degrees of freedom."""
    delta = fixed.slopes - grouped.slopes
    statistics, ranks = wald_contrast(delta, fixed.influence, grouped.influence)
    sound = fixed.converged & grouped.converged & np.isfinite(delta).any(axis=1)
    return np.where(sound, statistics, np.nan), ranks
