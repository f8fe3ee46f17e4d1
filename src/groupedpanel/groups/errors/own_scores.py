"""Each entity's scores for the coefficients that differ by group, beside their covariance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.data.rank import triangular_factor
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.groups.design.regression import Regression


class OwnScores(NamedTuple):
    """An entity's loss is ``‖targets − factors θ‖²`` in the k coefficients θ of its group.

    Attributes
    ----------
    factors, targets : (N, k, k) and (N, k), in the search's coordinates
    covariances : (N, k, k) of the scores ``factors' targets``
    """

    factors: Floats
    targets: Floats
    covariances: Floats

    @classmethod
    def of(
        cls,
        parameters: Parameters,
        residuals: Floats,
        moment_covariances: Floats,
        centred_factors: Floats | None,
    ) -> OwnScores:
        """From the `residuals` (N, M) and the covariances (N, M, M) of the entities' moments.

        `centred_factors` (N, k, k) are those of regressors that have lost their time effects. They
        get coordinates of their own, which serve only to measure the entities against each other.
        """
        regression = parameters.regression
        size = regression.terms.n_grouped
        centres = parameters.centres[:, regression.slope_at[:size]][parameters.labels]
        factors = _factors(regression)
        if centred_factors is not None and size:
            pooled = triangular_factor(centred_factors.reshape(-1, size))
            factors = centred_factors @ np.linalg.inv(pooled)
            centres = centres @ (pooled @ regression.unwhiten[:size, :size]).T
        targets = residuals[:, :size] + np.einsum("nmk,nk->nm", factors, centres)
        covariances = factors.transpose(0, 2, 1) @ moment_covariances[:, :size, :size] @ factors
        return cls(factors, targets, covariances)

    @property
    def information(self) -> Floats:
        """(N,) The trace of each entity's Gram matrix."""
        return np.einsum("nmk,nmk->n", self.factors, self.factors)

    @property
    def effective_entities(self) -> float:
        """How many entities of equal noise would measure its total as precisely."""
        traces = np.einsum("nkk->n", self.covariances)
        return float(traces.sum() ** 2 / max(traces @ traces, 1e-300))

    def dispersion(self) -> float:
        """The largest eigenvalue of ``Σ s_i s_i'`` relative to ``Σ Var(s_i)``.

        The scores s are taken at the pooled fit. It is about one if the entities differ by noise
        alone, and the model of that noise is right.
        """
        scores = np.einsum("nmk,nm->nk", self.factors, self.targets)
        return _largest_ratio(scores.T @ scores, self.covariances.sum(axis=0))

    def noise(self) -> float:
        """ν of the default criterion: the loss that noise puts into one coefficient, at most.

        docs/methods/groups.md defines it, under "The number of groups".
        """
        gram = np.einsum("nmk,nml->kl", self.factors, self.factors)
        ratio = _largest_ratio(self.covariances.sum(axis=0), gram)
        return np.count_nonzero(self.information) * ratio


def _largest_ratio(numerator: Floats, denominator: Floats) -> float:
    """The largest ratio of two quadratic forms; infinite if the second is zero somewhere."""
    scale = np.sqrt(np.diag(denominator))
    if not (len(scale) and (scale > 0).all()):
        return np.inf
    eigenvalues, axes = np.linalg.eigh(denominator / np.outer(scale, scale))
    whitening = axes / np.sqrt(eigenvalues.clip(min=1e-12)) / scale[:, None]
    return float(np.linalg.eigvalsh(whitening.T @ numerator @ whitening)[-1])


def _factors(regression: Regression) -> Floats:
    """(N, k, k) The part of R_i that belongs to the k coefficients that differ by group."""
    size = regression.terms.n_grouped
    if regression.rule.own_estimates:
        return np.broadcast_to(np.eye(size), (regression.sample.n_entities, size, size))
    if regression.rule.of_means:
        return regression.entity_fits.factors * np.eye(size)
    return regression.entity_fits.factors[:, :size, :size] @ regression.unwhiten[:size, :size]
