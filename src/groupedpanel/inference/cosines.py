"""The equal-weighted cosine (EWC) estimator of a long-run covariance.

Notes
-----
docs/methods/groups.md has the formula, under "Covariances". The default number of cosines, and the
scaling of series that lack periods, are this library's own.

References
----------
Lazarus, Lewis, Stock and Watson (2018).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints

# With more cosines than this, the fast transform beats a product with their table.
_MOST_IN_A_TABLE = 100
# With this many more cosines than coefficients, Hotelling's test of them all keeps four degrees of
# freedom in its denominator.
_EXTRA_COSINES = 3


def default_cosines(n_periods: int, n_coefficients: int) -> int:
    """The default number of cosines, ``B = max(⌊T^(2/3)⌋, coefficients + 3)``."""
    by_length = int(n_periods ** (2 / 3) + 1e-9)  # Otherwise 27^(2/3) could round down to 8.
    return max(by_length, n_coefficients + _EXTRA_COSINES)


def cosine_basis(n_periods: int, n_cosines: int) -> Floats:
    """(T, B) cosines. The squared transforms of a series add up to the variance of its sum."""
    angles = np.outer(np.arange(n_periods) + 0.5, np.arange(1, n_cosines + 1)) * np.pi / n_periods
    return np.sqrt(2 / n_cosines) * np.cos(angles)


@dataclass(frozen=True)
class CosineBasis:
    """Products with `cosine_basis`, which in a long panel is never formed."""

    n_periods: int
    n_cosines: int

    @property
    def has_table(self) -> bool:
        """Whether the cosines are few enough to be formed."""
        return self.n_cosines <= _MOST_IN_A_TABLE

    @cached_property
    def table(self) -> Floats:
        """(T, B) The cosines themselves."""
        return cosine_basis(self.n_periods, self.n_cosines)

    def analyse(self, series: Floats) -> Floats:
        """Turn series (..., T) into their transforms (..., B)."""
        if self.has_table:
            return np.tensordot(series, self.table, 1)
        from scipy import fft

        slowest = fft.dct(series)[..., 1 : self.n_cosines + 1]
        return np.asarray(slowest / np.sqrt(2 * self.n_cosines))

    def synthesise(self, transforms: Floats) -> Floats:
        """Turn the cosines' amplitudes (..., B) into series (..., T)."""
        if self.has_table:
            return transforms @ self.table.T
        from scipy import fft

        padded = np.insert(transforms, 0, 0.0, axis=-1)
        return np.asarray(fft.dct(padded, 3, self.n_periods) / np.sqrt(2 * self.n_cosines))

    @cached_property
    def energies(self) -> Floats:
        """(T,) Each period's sum of squared cosines, by Dirichlet's formula."""
        angles = (np.arange(self.n_periods) + 0.5) * np.pi / self.n_periods
        ratios = np.sin((2 * self.n_cosines + 1) * angles) / np.sin(angles)
        return 1 + (ratios - 1) / (2 * self.n_cosines)


@dataclass(frozen=True)
class Cosines:
    """The cosine transforms of series that are `observed` (N, T) in part.

    Each series is centred over its own periods. For a short stretch that removes much of the
    slow cosines, so its transforms are scaled up until they are unbiased for white noise. The
    scale is one for an entity that has every period. If the gaps are closed up, `periods` (N, T)
    says which period each column is.
    """

    basis: CosineBasis
    observed: Bools
    periods: Ints | None = None

    @property
    def _closed_up(self) -> bool:
        return self.observed.shape[1] < self.basis.n_periods

    @property
    def _complete(self) -> bool:
        return bool(self.observed.all()) and not self._closed_up

    def _analyse(self, series: Floats) -> Floats:
        """Turn series (N, q, T) into (N, q, B)."""
        if not self._closed_up:
            return self.basis.analyse(series)
        return np.asarray(series @ self.basis.table[self.periods])

    def _means_and_scales(self) -> tuple[Floats, Floats]:
        """Each cosine's mean (N, B) over an entity's periods, and the scales (N,).

        White noise of variance one has squared transforms that add up to the centred cosines' sum
        of squares. They should add up to the variance of its sum, which is its number of periods.
        """
        counts = self.observed.sum(axis=1)
        means = self._analyse(self.observed[:, None].astype(float))[:, 0] / counts[:, None]
        energies = self.basis.energies[self.periods] if self._closed_up else self.basis.energies
        centred_energy = np.sum(self.observed * energies, axis=1) - counts * (means**2).sum(axis=1)
        scales = np.sqrt(counts / np.maximum(centred_energy, 1e-12))
        return means, np.where(counts > 1, scales, 0.0)

    def transform(self, series: Floats) -> Floats:
        """Turn series (N, q, T), zero where unobserved, into transforms (N, q, B)."""
        transforms = self._analyse(series)
        if self._complete:
            return transforms
        means, scales = self._means_and_scales()
        return (transforms - series.sum(axis=2)[..., None] * means[:, None]) * scales[:, None, None]

    def total(self, series: Floats) -> Floats:
        """The sum (q, B) of the entities' transforms, at the cost of one."""
        if self._complete:
            return self.basis.analyse(series.sum(axis=0))
        means, scales = self._means_and_scales()
        sums = self.basis.analyse(np.tensordot(scales, series, 1))
        return sums - (scales[:, None] * series.sum(axis=2)).T @ means

    def apply(self, weights: Floats) -> Floats:
        """Act as the meat of a sandwich whose scores are on the periods (N, T, q)."""
        sums = self.total(weights.transpose(0, 2, 1))
        means, scales = self._means_and_scales()
        centred = self.basis.synthesise(sums).T - (means @ sums.T)[:, None]
        return centred * scales[:, None, None]
