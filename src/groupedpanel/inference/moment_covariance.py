"""Estimated covariances of the entities' moments, as operators.

The moments are an (N, M) array r. `MomentCovariance.apply` takes q linear combinations of them, as
weights (N, M, q), and returns the covariance of each entry of r with each combination. No
covariance is ever formed for all pairs of entities.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints

# These two choose the quickest of three equal ways to weigh lags. Up to this many periods, it is a
# product with the T × T matrix.
_MOST_IN_A_MATRIX = 256
# In a longer panel it is a moving sum up to this many lags, and beyond them a fast transform.
_MOST_LAGS_TO_FILTER = 50


class MomentCovariance(Protocol):
    """A symmetric linear map on arrays of shape (N, ·, q)."""

    def apply(self, weights: Floats) -> Floats:
        """Multiply the weights by the matrix."""


@dataclass(frozen=True)
class Spherical:
    """Uncorrelated entries of equal variance."""

    variance: float = 1.0

    def apply(self, weights: Floats) -> Floats:
        return self.variance * weights


@dataclass(frozen=True)
class Independent:
    """Independent entities, with the covariance matrices `blocks` (N or 1, M, M)."""

    blocks: Floats

    def apply(self, weights: Floats) -> Floats:
        return self.blocks @ weights


@dataclass(frozen=True)
class Sandwich:
    """``Ψ'KΨ``, for `scores` Ψ (N, S, M) and a `meat` K that says which may be correlated.

    Scores of shape (N, M) stand for diagonal matrices.
    """

    scores: Floats
    meat: MomentCovariance

    def apply(self, weights: Floats) -> Floats:
        if self.scores.ndim == 2:
            return self.scores[:, :, None] * self.meat.apply(self.scores[:, :, None] * weights)
        if isinstance(self.meat, AcrossEntities):
            # Summing over the entities at once saves an array q times the size of the scores.
            sums = np.zeros((1, self.scores.shape[1], weights.shape[2]))
            for moment in range(weights.shape[1]):
                sums += self.scores[:, :, moment].T @ weights[:, moment]
            return self.scores.transpose(0, 2, 1) @ self.meat.apply(sums)
        return self.scores.transpose(0, 2, 1) @ self.meat.apply(self.scores @ weights)


@dataclass(frozen=True)
class Combination:
    """A weighted sum of operators."""

    parts: tuple[tuple[float, MomentCovariance], ...]

    def apply(self, weights: Floats) -> Floats:
        return np.asarray(sum(factor * part.apply(weights) for factor, part in self.parts))


@dataclass(frozen=True)
class Clusters:
    """Full correlation among the cells (N, S) that share a code."""

    codes: Ints

    def apply(self, weights: Floats) -> Floats:
        flat = self.codes.ravel()
        sums = [np.bincount(flat, column) for column in weights.reshape(len(flat), -1).T]
        return np.array(sums, dtype=float).T[self.codes]


@dataclass(frozen=True)
class AcrossEntities:
    """Full correlation across entities, with a weight for each of S `lags`, or none of them."""

    lags: Floats | None = None

    def apply(self, weights: Floats) -> Floats:
        sums = weights.sum(axis=0)
        if self.lags is not None:
            sums = _weigh_lags(self.lags, sums)
        return np.broadcast_to(sums, weights.shape)


@dataclass(frozen=True)
class WithinEntities:
    """Weights for T `lags` on each entity's `observed` (N, T) periods, closed up over gaps."""

    lags: Floats
    observed: Bools

    def apply(self, weights: Floats) -> Floats:
        order = np.argsort(~self.observed, axis=1, kind="stable")[:, :, None]
        result = np.empty_like(weights)
        closed_up = np.take_along_axis(weights, order, 1)
        np.put_along_axis(result, order, _weigh_lags(self.lags, closed_up), 1)
        return result


def _weigh_lags(lags: Floats, series: Floats) -> Floats:
    """Multiply series (..., T, q) by the symmetric Toeplitz matrix whose first row is `lags`."""
    if len(lags) <= _MOST_IN_A_MATRIX:
        periods = np.arange(len(lags))
        return np.asarray(lags[np.abs(periods - periods[:, None])] @ series)
    from scipy import ndimage, signal

    reach = int(np.flatnonzero(lags).max(initial=0))
    window = np.concatenate([lags[reach:0:-1], lags[: reach + 1]])
    if reach <= _MOST_LAGS_TO_FILTER:
        return np.asarray(ndimage.convolve1d(series, window, axis=-2, mode="constant"))
    window = window.reshape(*[1] * (series.ndim - 2), -1, 1)
    return np.asarray(signal.fftconvolve(series, window, mode="same", axes=-2))
