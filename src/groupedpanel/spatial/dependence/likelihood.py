"""The restricted likelihood (REML) of a correlation that decays exponentially with distance.

The correlation matrix is the Kronecker product of two factors: space and time in a balanced panel,
or all rows and a 1 × 1 matrix in an unbalanced one.

Notes
-----
For the correlation R, the regressors and effects X, and the generalised least-squares residuals e
with f degrees of freedom, the loss is

    (log det R + log det X'R⁻¹X) / (2f) + log(e'R⁻¹e) / 2

and the variance is ``e'R⁻¹e / f``.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from groupedpanel.arrays import Floats

# Correlations below exp(-60) change nothing, and subnormal numbers are slow.
LARGEST_EXPONENT = 60.0


@dataclass(frozen=True, eq=False)
class KroneckerFactor:
    """An m × m correlation matrix ``exp(-Σ rates[name] * distances[name])``.

    Attributes
    ----------
    distances : (m, m) for each rate that this factor depends on
    effects : (m, e) orthonormal columns along which the mean is unknown
    """

    distances: dict[str, Floats]
    effects: Floats

    @property
    def rank(self) -> int:
        """The dimension that the effects leave."""
        return self.effects.shape[0] - self.effects.shape[1]

    def whiten(self, rates: dict[str, float]) -> _Whitening:
        """Factorise the matrix. Raises `LinAlgError` if it is not positive definite."""
        exponent = np.zeros((len(self.effects),) * 2)
        for name, distance in self.distances.items():
            exponent -= rates[name] * distance
        correlation = np.exp(np.maximum(exponent, -LARGEST_EXPONENT, out=exponent), out=exponent)
        root = np.linalg.cholesky(correlation)
        operator = lapack.dtrtri(root, lower=1)[0]
        log_determinant = 2 * np.log(root.diagonal()).sum()
        if self.effects.size:
            basis, triangle = np.linalg.qr(operator @ self.effects)
            operator = operator - basis @ (basis.T @ operator)
            log_determinant += 2 * np.log(np.abs(triangle.diagonal())).sum()
        return _Whitening(correlation, operator, log_determinant)


class _Whitening(NamedTuple):
    correlation: Floats
    operator: Floats
    log_determinant: float


class Evaluation(NamedTuple):
    """The likelihood at some rates, with the variance profiled out.

    Attributes
    ----------
    loss : minus the log likelihood per degree of freedom, up to a constant
    gradient : of the loss, with respect to the logarithm of each rate
    shocks : (a * b,) the whitened residuals
    """

    loss: float
    gradient: dict[str, float]
    variance: float
    shocks: Floats


def evaluate(
    factors: tuple[KroneckerFactor, KroneckerFactor], columns: Floats, rates: dict[str, float]
) -> Evaluation:
    """Evaluate the likelihood of the last of (m, a, b) `columns`; the others are regressors."""
    first, second = whitenings = [factor.whiten(rates) for factor in factors]
    count = len(columns)
    whitened = _multiply(first.operator, columns, second.operator)
    basis, triangle = np.linalg.qr(whitened.reshape(count, -1).T)
    pivots = np.abs(triangle.diagonal())
    df_resid = factors[0].rank * factors[1].rank - (count - 1)
    loss = (
        factors[1].rank * first.log_determinant
        + factors[0].rank * second.log_determinant
        + 2 * np.log(pivots[:-1]).sum()
    ) / (2 * df_resid) + np.log(pivots[-1])
    shocks = basis[:, -1] * triangle[-1, -1]

    basis[:, -1] *= np.sqrt(df_resid)
    directions = basis.T.reshape(columns.shape)
    gradient = {}
    for axis, (factor, whitening) in enumerate(zip(factors, whitenings, strict=True)):
        if not factor.distances:
            continue
        along = np.moveaxis(directions, 1 + axis, 0).reshape(len(factor.effects), -1)
        pulled = whitening.operator.T @ along
        slope = factors[1 - axis].rank * (whitening.operator.T @ whitening.operator)
        slope -= pulled @ pulled.T
        slope *= whitening.correlation
        for name, distance in factor.distances.items():
            gradient[name] = -rates[name] * float(np.vdot(slope, distance)) / (2 * df_resid)
    return Evaluation(float(loss), gradient, float(pivots[-1] ** 2 / df_resid), shocks)


def remove_effects(factors: tuple[KroneckerFactor, KroneckerFactor], columns: Floats) -> Floats:
    """Project (m, a, b) `columns` off the effects of both factors."""
    left, right = (np.eye(len(f.effects)) - f.effects @ f.effects.T for f in factors)
    return _multiply(left, columns, right)


def _multiply(left: Floats, columns: Floats, right: Floats) -> Floats:
    """``left @ column @ right.T`` for every column, as two large products."""
    return np.tensordot(np.tensordot(left, columns, (1, 1)), right, (2, 1)).transpose(1, 0, 2)
