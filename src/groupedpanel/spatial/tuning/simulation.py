"""Estimates under the fitted dependence, drawn without simulating any data set.

An estimator's error depends on the errors U and V only through a few weighted sums of them. Those
are jointly Gaussian, so one small vector stands for a whole data set.

Notes
-----
With the controls partialled out of the instrument z within a cluster, its estimate's error is
``z'u / (z'x̂ + z'v)``, where x̂ is the whole-sample first stage. For OLS, z = x and v = 0. This
shortcut is the library's own.
"""

from dataclasses import dataclass

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.spatial.dependence.field import Field
from groupedpanel.spatial.regression import SpatialRegression

# A smaller eigenvalue of a correlation matrix is the rounding error of a zero.
_SINGULAR = 1e-13


@dataclass(frozen=True, eq=False)
class Simulator:
    """Draws the errors of estimates. The same normal draws serve every partition."""

    regression: SpatialRegression
    field: Field
    n_sim: int
    seed: int

    def separate(self, labels: Ints, instruments: Floats) -> Floats:
        """(B, k) errors of the clusters' own estimates, from their own (n, q) `instruments`."""
        sums, regressors = self._draw(_by_cluster(instruments, labels))
        return (_left_inverse(regressors)[:, :, 0] * sums).sum(axis=-1)

    def pooled(self, labels: Ints) -> tuple[Floats, Floats]:
        """(B,) errors of the whole-sample estimate, and its clustered standard errors."""
        split = _by_cluster(self.regression.instruments, labels)
        # Residuals are orthogonal to the controls, so a cluster's score involves every error.
        weights = self.regression.partial_out(split.reshape(len(split), -1))
        sums, regressors = self._draw(weights.reshape(split.shape))
        inverse = _left_inverse(regressors.sum(axis=1))
        errors = (inverse * sums.sum(axis=1)[:, None, :]).sum(axis=-1)
        residuals = sums - (regressors * errors[:, None, None, :]).sum(axis=-1)
        scores = (inverse[:, None, 0] * residuals).sum(axis=-1)
        return errors[:, 0], np.linalg.norm(scores, axis=1)

    def _draw(self, weights: Floats) -> tuple[Floats, Floats]:
        """Draw Z'U (B, k, q) and Z'X (B or 1, k, q, p), where Z is the (n, k, q) `weights`."""
        shape = weights.shape[1:]
        flat = weights.reshape(len(weights), -1)
        dependence = self.field.dependence
        # Draws are made for positive ρ and then signed, so that no variable's sign changes them.
        signs = np.where(dependence.correlation[0] < 0, -1.0, 1.0)
        if len(signs) > 1:
            signs = signs * signs[1]
        signs = np.repeat(signs, flat.shape[1])
        root = _root(self.field.covariance(flat) * np.outer(signs, signs)) * signs
        normals = np.random.default_rng([self.seed, 0]).standard_normal((len(root), self.n_sim))
        sums = (normals.T @ root).reshape(self.n_sim, -1, *shape)
        regressors = (flat.T @ self.regression.fitted_regressors).reshape(1, *shape, -1)
        if len(dependence.instrumented):
            regressors = np.repeat(regressors, self.n_sim, axis=0)
            regressors[..., dependence.instrumented] += np.moveaxis(sums[:, 1:], 1, -1)
        return sums[:, 0], regressors


def _by_cluster(values: Floats, labels: Ints) -> Floats:
    """(n, k, q) copies of (n, q) values, each zero outside one cluster."""
    split = np.zeros((len(values), labels.max() + 1, values.shape[1]))
    split[np.arange(len(values)), labels] = values
    return split


def _root(covariance: Floats) -> Floats:
    """R with ``R.T @ R == covariance``, which follows any rescaling and may be singular."""
    scales = np.sqrt(covariance.diagonal())
    divisors = np.where(scales > 0, scales, 1.0)
    eigenvalues, eigenvectors = np.linalg.eigh(covariance / np.outer(divisors, divisors))
    roots = np.sqrt(np.where(eigenvalues > _SINGULAR, eigenvalues, 0.0))
    return (eigenvectors * roots) @ eigenvectors.T * scales


def _left_inverse(matrices: Floats) -> Floats:
    """``(A'A)⁻¹A'`` for a stack of q × p matrices."""
    transposed = matrices.swapaxes(-1, -2)
    if matrices.shape[-1] == 1:
        return transposed / (transposed**2).sum(axis=-1, keepdims=True)
    return np.asarray(np.linalg.solve(transposed @ matrices, transposed), dtype=float)
