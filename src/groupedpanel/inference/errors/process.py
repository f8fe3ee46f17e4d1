"""`ErrorProcess`: AR(2) errors around a random trend, as filters that never form a T × T matrix."""

from dataclasses import dataclass

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core import autoregression as kernels

# No correlation that the models allow survives a longer gap.
_LONGEST_GAP = 20_000


def previous_columns(observed: Bools) -> Ints:
    """(n, T) Each entity's last observed column before this one, or -1."""
    latest = np.maximum.accumulate(np.where(observed, np.arange(observed.shape[1]), -1), axis=1)
    return np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=-1)


def trend_line(steps: Ints) -> Floats:
    """(T,) The shape of the errors' trend: the calendar's `steps`, centred and scaled."""
    return np.asarray((steps - steps.mean()) / max(steps.std(), 1.0))


def gaps_between(observed: Bools, steps: Ints) -> Ints:
    """(n, T) The steps since each entity's previous row; 0 at its first, -1 where it has none.

    `steps` are the columns' places on the calendar: (T,), or each entity's own (n, T).
    """
    steps = np.broadcast_to(steps, observed.shape)
    if observed.all():
        return np.ascontiguousarray(np.diff(steps, prepend=steps[:, :1]).clip(max=_LONGEST_GAP))
    previous = previous_columns(observed)
    gaps = np.where(previous >= 0, steps - np.take_along_axis(steps, previous, 1), 0)
    return np.where(observed, gaps.clip(max=_LONGEST_GAP), -1)


def beyond_basis(basis: Floats, residuals: Floats) -> Floats:
    """What each entity's orthonormal `basis` (n, K, T) leaves of its residuals (n, P, T)."""
    rest = residuals - (residuals @ basis.transpose(0, 2, 1)) @ basis
    # An exact fit leaves rounding errors, which must not be taken for data.
    rest[(rest**2).sum(axis=2) <= 1e-20 * (residuals**2).sum(axis=2)] = 0.0
    return rest


def partial_out(grams: Floats, trend_at: int, log_determinants: Floats) -> None:
    """Partial the regressors and the trend out of whitened cross products (n, q, q), in place."""
    grams[:, trend_at, trend_at] += 1.0  # A random slope is a regressor with a ridge.
    kernels.eliminate(grams, trend_at + 1, log_determinants)


@dataclass(frozen=True)
class ErrorProcess:
    """A stationary AR(2) of variance one, plus a trend with a random slope.

    Attributes
    ----------
    first, second : the partial autocorrelations; with `second` zero it is an AR(1)
    trend : the variance of the slope
    differenced : whether the errors are first differences of that AR(2), scaled to variance one
    """

    first: float
    second: float = 0.0
    trend: float = 0.0
    differenced: bool = False

    def correlate(self, series: Floats, gaps: Ints, line: Floats | None = None) -> Floats:
        """Multiply series (n, q, T) by the errors' covariance. `line` (n, T) is the trend."""
        next_lag = self.first
        if self.differenced:
            next_lag = (self.first * (1 - self.second) - self.second - 1) / 2
        series = np.ascontiguousarray(series, dtype=np.float64)
        result = series.copy()
        kernels.add_covariances(series, gaps, self._moves(gaps), np.array([next_lag, 1.0]), result)
        if self.trend and line is not None:
            result += self.trend * (series @ line[..., None]) * line[..., None, :]
        return result

    def regress(self, columns: Floats, n_outcomes: int, gaps: Ints) -> tuple[Floats, Floats]:
        """Fit each entity's regression by generalised least squares.

        `columns` (n, q, T) holds the regressors, then the trend's shape, then the outcomes. Returns
        the residual cross products (n, P, P), in their upper triangles, and the log determinants
        (n,) of the restricted likelihood.
        """
        white, logs = np.array(columns, order="C"), np.empty(len(columns))
        trend_at = columns.shape[1] - n_outcomes - 1
        white[:, trend_at] *= np.sqrt(self.trend)
        kernels.whiten(white, gaps, self._moves(gaps), np.empty((2, gaps.shape[1])), logs)
        grams = white @ white.transpose(0, 2, 1)
        partial_out(grams, trend_at, logs)
        return grams[:, trend_at + 1 :, trend_at + 1 :], logs

    def _moves(self, gaps: Ints) -> Floats:
        """The table of transitions that the kernels read. Row 0 forgets the past."""
        rho, second = self.first, self.second
        moves = [(0.0, 0.0, 0.0, 0.0, 1.0, rho, 1.0)]
        a, b, c, d = 1.0, 0.0, 0.0, 1.0
        for _ in range(gaps.max(initial=0)):
            a, b, c, d = (
                rho * (1 - second) * a + second * c,
                rho * (1 - second) * b + second * d,
                a,
                b,
            )
            upper, lower = a + rho * b, rho * a + b
            shocks = 1 - upper * a - lower * b, rho - upper * c - lower * d
            moves.append((a, b, c, d, *shocks, 1 - c * c - d * d - 2 * rho * c * d))
        return np.array(moves)
