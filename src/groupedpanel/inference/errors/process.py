"""`ErrorProcess`: AR(2) errors around a random trend, as filters that never form a T × T matrix."""

from dataclasses import dataclass

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core import autoregression as kernels

# The largest serial correlation, of either sign. At one, the variance of a mean has no estimate.
LARGEST_RHO = 0.99
# No correlation that the models allow survives a longer gap: 0.999 to this power is 2e-9.
_LONGEST_GAP = 20_000
# Residuals with less than this share of their sum of squares left are the rounding of an exact fit.
_EXACT_FIT = 1e-20


def previous_columns(observed: Bools) -> Ints:
    """(n, T) Each entity's last observed column before this one, or -1."""
    latest = np.maximum.accumulate(np.where(observed, np.arange(observed.shape[1]), -1), axis=1)
    return np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=-1)


def trend_line(steps: Ints) -> Floats:
    """(T,) The shape of the errors' trend: the calendar's `steps`, centred and scaled."""
    return np.asarray((steps - steps.mean()) / max(steps.std(), 1.0))


def steps_since_last_row(observed: Bools, steps: Ints) -> Ints:
    """(n, T) The steps since each entity's previous row; 0 at its first, -1 where it has none.

    `steps` are the columns' places on the calendar: (T,), or each entity's own (n, T).
    """
    steps = np.broadcast_to(steps, observed.shape)
    if observed.all():
        return np.ascontiguousarray(np.diff(steps, prepend=steps[:, :1]).clip(max=_LONGEST_GAP))
    previous = previous_columns(observed)
    since_last = np.where(previous >= 0, steps - np.take_along_axis(steps, previous, 1), 0)
    return np.where(observed, since_last.clip(max=_LONGEST_GAP), -1)


def beyond_basis(basis: Floats, residuals: Floats) -> Floats:
    """What each entity's orthonormal `basis` (n, K, T) leaves of its residuals (n, P, T)."""
    rest = residuals - (residuals @ basis.transpose(0, 2, 1)) @ basis
    rest[(rest**2).sum(axis=2) <= _EXACT_FIT * (residuals**2).sum(axis=2)] = 0.0
    return rest


def from_upper_triangles(matrices: Floats) -> Floats:
    """The symmetric matrices (n, P, P) that have the upper triangles of these."""
    upper = np.triu(matrices)
    return upper + np.triu(upper, 1).transpose(0, 2, 1)


def partial_out(grams: Floats, trend_at: int, log_determinants: Floats) -> None:
    """Partial the regressors and the trend out of whitened cross products (n, q, q), in place."""
    grams[:, trend_at, trend_at] += 1.0  # A random slope is a regressor with a ridge.
    kernels.eliminate(grams, trend_at + 1, log_determinants)


@dataclass(frozen=True)
class ErrorProcess:
    """A stationary AR(2) of variance one, plus a trend with a random slope.

    Attributes
    ----------
    rho, phi2 : the first two partial autocorrelations ρ and φ₂; with `phi2` zero it is an AR(1)
    trend : the variance of the slope
    differenced : whether the errors are first differences of that AR(2), scaled to variance one

    Notes
    -----
    The error is ``a_t + b ℓ_t``, where ℓ is `trend_line`, b is drawn once for each entity, and::

        a_t = ρ(1 − φ₂) a_{t−1} + φ₂ a_{t−2} + shock_t.

    It is stationary whenever ρ and φ₂ lie between -1 and 1.
    """

    rho: float
    phi2: float = 0.0
    trend: float = 0.0
    differenced: bool = False

    def correlate(
        self, series: Floats, steps_since_last: Ints, line: Floats | None = None
    ) -> Floats:
        """Multiply series (n, q, T) by the errors' covariance. `line` (n, T) is the trend."""
        first_lag = self.rho
        if self.differenced:
            first_lag = (self.rho * (1 - self.phi2) - self.phi2 - 1) / 2
        series = np.ascontiguousarray(series, dtype=np.float64)
        result = series.copy()
        transitions = self._transitions(steps_since_last)
        initial = np.array([first_lag, 1.0])
        kernels.add_covariances(series, steps_since_last, transitions, initial, result)
        if self.trend and line is not None:
            result += self.trend * (series @ line[..., None]) * line[..., None, :]
        return result

    def regress(
        self, columns: Floats, n_outcomes: int, steps_since_last: Ints
    ) -> tuple[Floats, Floats]:
        """Fit each entity's regression by generalised least squares.

        `columns` (n, q, T) holds the regressors, then the trend's shape, then the outcomes. Returns
        the residual cross products (n, P, P), in their upper triangles, and the log determinants
        (n,) of the restricted likelihood.
        """
        trend_at = columns.shape[1] - n_outcomes - 1
        whitened = np.array(columns, order="C")
        whitened[:, trend_at] *= np.sqrt(self.trend)
        transitions = self._transitions(steps_since_last)
        workspace = np.empty((2, steps_since_last.shape[1]))
        log_determinants = np.empty(len(columns))
        kernels.whiten(whitened, steps_since_last, transitions, workspace, log_determinants)
        grams = whitened @ whitened.transpose(0, 2, 1)
        partial_out(grams, trend_at, log_determinants)
        return grams[:, trend_at + 1 :, trend_at + 1 :], log_determinants

    def _transitions(self, steps_since_last: Ints) -> Floats:
        """The table that `core.autoregression` reads. Row 0 forgets the past.

        The state ``(a_t, a_{t−1})`` has the covariance ``S = [[1, ρ], [ρ, 1]]``. With F its
        companion matrix, row k holds ``F^k = [[a, b], [c, d]]``, and then the upper triangle of
        ``S − F^k S F^k'``, which is the covariance that the shocks add in k steps.
        """
        rho = self.rho
        phi2 = self.phi2
        phi1 = rho * (1 - phi2)
        table = [(0.0, 0.0, 0.0, 0.0, 1.0, rho, 1.0)]
        a, b, c, d = 1.0, 0.0, 0.0, 1.0
        for _ in range(steps_since_last.max(initial=0)):
            a, b, c, d = phi1 * a + phi2 * c, phi1 * b + phi2 * d, a, b
            left = a + rho * b  # `left` and `right` are the first row of F^k S.
            right = rho * a + b
            variance = 1 - left * a - right * b
            covariance = rho - left * c - right * d
            lag_variance = 1 - c * c - d * d - 2 * rho * c * d
            table.append((a, b, c, d, variance, covariance, lag_variance))
        return np.array(table)
