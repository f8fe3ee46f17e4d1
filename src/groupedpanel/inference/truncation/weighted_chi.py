"""The distribution of ``√(Σ λ_j z_j²)``, with relative accuracy in both tails."""

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from groupedpanel.arrays import Floats

# The trapezoid rule along the contour. The integrand falls like a normal density, and so is
# negligible by its end.
_STEP = 0.05
_CONTOUR = np.arange(0.0, 9.0, _STEP)
# The table's grid, in the log of the distance from the saddle point to the first singularity. Its
# ends lie where the density has reached its limiting forms, at zero and in the far tail.
_LARGEST_LOG_DISTANCE = 30.0
_SMALLEST_LOG_DISTANCE = -45.0
_LOG_DISTANCE_STEP = 0.05

# A tanh-sinh rule on (0, 1). Its nodes crowd at the ends, where the mass of a tail lies.
_GRID = np.linspace(-3.0, 3.0, 97)
_NODES = special.expit(np.pi * np.sinh(_GRID))
_LOG_WEIGHTS = np.log(np.pi * np.cosh(_GRID) * _NODES * _NODES[::-1] * (_GRID[1] - _GRID[0]))


class WeightedChi:
    """The law for the positive weights λ.

    Notes
    -----
    The square has the Laplace transform ``Π (1 + 2 λ_j s)^(-1/2)``. Its density is the inverse of
    that along a parabola through the saddle point, on which the integrand neither oscillates nor
    cancels. Without its Gaussian factor, its log is smooth in the log of the argument, and is kept
    as a spline.
    """

    def __init__(self, weights: Floats) -> None:
        self.unit = float(np.sqrt(weights.max()))
        ratios = weights / weights.max()
        # Each distance between the saddle and the first singularity gives one point of the table.
        largest = _LARGEST_LOG_DISTANCE - np.log(ratios.min())
        distance = np.exp(np.arange(largest, _SMALLEST_LOG_DISTANCE, -_LOG_DISTANCE_STEP))[:, None]
        square = (ratios / (1 - ratios + 2 * ratios * distance)).sum(axis=1, keepdims=True)
        slope = 1 - 1j * _CONTOUR
        path = distance * slope**2
        logs = square * path - sum(np.log(1 - ratio + 2 * ratio * path) for ratio in ratios) / 2
        terms = (np.exp(logs - logs[:, :1]) * slope).real
        integral = _STEP * (2 * terms.sum(axis=1) - terms[:, 0]) * distance[:, 0] / np.pi
        radius = np.sqrt(square[:, 0])
        self._spline = CubicSpline(np.log(radius), logs[:, 0].real + np.log(2 * radius * integral))

    def log_masses(self, statistic: float, offsets: Floats, scales: Floats) -> Floats:
        """Log masses (scales, intervals) of ``statistic + offsets``, up to a factor per scale."""
        scale = scales[:, None, None] / self.unit
        origin = scale * statistic
        low = scale * offsets[:, :1]
        start = np.maximum(origin + low, 0.0)
        # Beyond this the density has fallen by more than e^-60.
        enough = np.sqrt(start**2 + 200) - start + 5 / (1 + start)
        width = np.minimum(scale * (offsets[:, 1:] - offsets[:, :1]), enough)
        at = low + width * _NODES
        log_radius = np.clip(np.log(start + width * _NODES), *self._spline.x[[0, -1]])
        logs = self._spline(log_radius) - at * (origin + at / 2) + _LOG_WEIGHTS
        return special.logsumexp(logs, axis=2) + np.log(width[:, :, 0])
