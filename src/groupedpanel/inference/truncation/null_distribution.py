"""The null distribution of a test statistic, and its tail probability after truncation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.inference.truncation.chi import log_chi_masses
from groupedpanel.inference.truncation.intervals import clip
from groupedpanel.inference.wald import wald_pvalue

if TYPE_CHECKING:
    from groupedpanel.inference.truncation.weighted_chi import WeightedChi

# The mixture's grid covers the u whose density is within about e^-20, or 2e-9, of its peak.
_LOG_RANGE = 20
# The grid's step in log u: this many of its standard deviations, which are about √(2/ν). The
# trapezoid rule converges geometrically, so a coarse grid is accurate.
_STEP_IN_DEVIATIONS = 0.7
# With few degrees of freedom log u is skewed, and needs no larger a step than this.
_LARGEST_STEP = 0.35
# So many times the statistic away, the mass is negligible even under the heaviest mixture.
_HORIZON = 1e6


def log_total(logs: Floats) -> Floats:
    """The log of the sum over the last axis; -inf for a sum of nothing."""
    return np.logaddexp.reduce(logs, axis=-1, initial=-np.inf)


def log_share(above: Floats, below: Floats) -> Floats:
    """``log(above / (above + below))`` from logs. With no mass at all it is 0, which is safe."""
    with np.errstate(invalid="ignore"):
        return np.where(below == -np.inf, 0.0, above - np.logaddexp(above, below))


@dataclass(frozen=True)
class NullDistribution:
    """χ with `df` degrees of freedom, or the weighted law `weighted`.

    Notes
    -----
    With `n_cosines` (B) the covariance is itself an estimate. The statistic and the set are then
    both scaled by a random k, and the p-value is averaged over k: docs/methods/groups.md has its
    law, under "The test". Without truncation that is Hotelling's F test. With truncation it is an
    approximation of this library's own.
    """

    df: int
    n_cosines: int | None = None
    weighted: WeightedChi | None = None

    @property
    def unit(self) -> float:
        """The scale of the statistic."""
        return self.weighted.unit if self.weighted else 1.0

    def mixture(self, statistic: float) -> tuple[Floats, Floats]:
        """The scales k, and the logs of their weights."""
        if self.n_cosines is None:
            return np.ones(1), np.zeros(1)
        shape = (self.n_cosines - self.df + 1) / 2  # u is a gamma variable of mean one.
        normal_reach = np.sqrt(2 * _LOG_RANGE / shape)
        skewed_reach = _LOG_RANGE / shape
        # A large statistic moves the peak of the integrand down to this log u.
        peak = -np.log1p((statistic / self.unit) ** 2 / self.n_cosines)
        lowest = peak - normal_reach - skewed_reach
        highest = np.log1p(normal_reach + skewed_reach)
        step = min(_LARGEST_STEP, _STEP_IN_DEVIATIONS / np.sqrt(shape))
        log_u = np.arange(highest, lowest, -step)
        log_weights = shape * (log_u - np.exp(log_u))
        scales = np.sqrt(np.exp(log_u) * 2 * shape / self.n_cosines)
        return scales, log_weights - log_total(log_weights)

    def log_masses(self, statistic: float, offsets: Floats, scales: Floats) -> Floats:
        """Log masses (scales, intervals) of ``statistic + offsets``, up to a factor per scale."""
        if self.weighted:
            return self.weighted.log_masses(statistic, offsets, scales)
        return log_chi_masses(self.df, statistic, offsets, scales)

    def log_pvalue(self, statistic: float, offsets: Floats) -> float:
        """The log of the chance of at least `statistic`, within ``statistic + offsets``."""
        below = clip(offsets, -statistic, 0.0)
        above = clip(offsets, 0.0, self.horizon(statistic))
        scales, log_weights = self.mixture(statistic)
        masses = self.log_masses(statistic, np.concatenate([below, above]), scales)
        mass_below = log_total(masses[:, : len(below)])
        mass_above = log_total(masses[:, len(below) :])
        return min(float(log_total(log_weights + log_share(mass_above, mass_below))), 0.0)

    def horizon(self, statistic: float) -> float:
        """An offset beyond which the mass is negligible."""
        return _HORIZON * (self.unit + statistic)

    def naive_pvalue(self, statistic: float) -> float:
        """The p-value without truncation."""
        if self.weighted:
            return float(np.exp(self.log_pvalue(statistic, np.array([[-np.inf, np.inf]]))))
        return wald_pvalue(statistic**2, self.df, self.n_cosines)
