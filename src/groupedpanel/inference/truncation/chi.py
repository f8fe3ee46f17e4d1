"""The mass of a chi distribution on intervals, in logs, far into the tail and for any width.

Intervals are offsets from the observed statistic, and masses are relative to the factor
``exp(-statistic² / 2)``. Both keep their digits where the statistic is large.

Notes
-----
If χ has q degrees of freedom, ``χ²/2`` is a gamma variable of shape ``q/2``. So a mass is a
difference of incomplete gamma functions, in whichever tail is the smaller.
"""

import numpy as np
from scipy import special

from groupedpanel.arrays import Floats

# A Gauss-Legendre rule for narrow intervals, over which the log density changes by about one.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
# A Gauss-Laguerre rule for the far tail, where the integrand is nearly a pure exponential.
_TAIL_NODES, _TAIL_WEIGHTS = np.polynomial.laguerre.laggauss(20)
# That rule takes over below this tail probability, safely above the smallest float.
_UNDERFLOW = 1e-280


def _log_upper(shape: float, x: Floats) -> Floats:
    """The log of the regularised upper incomplete gamma function, plus x."""
    plain = special.gammaincc(shape, x)
    result = np.log(np.maximum(plain, _UNDERFLOW)) + x
    far = plain <= _UNDERFLOW
    if far.any():
        integral = (1 + _TAIL_NODES / x[far, None]) ** (shape - 1) @ _TAIL_WEIGHTS
        result[far] = (shape - 1) * np.log(x[far]) + np.log(integral) - special.gammaln(shape)
    return result


def _log_lower(shape: float, x: Floats) -> Floats:
    """The log of the regularised lower incomplete gamma function, for x below the shape."""
    series = special.hyp1f1(1.0, shape + 1, x)
    return special.xlogy(shape, x) - x + np.log(series) - special.gammaln(shape + 1)


def log_chi_masses(df: int, statistic: float, offsets: Floats, scales: Floats) -> Floats:
    """Log masses (scales, intervals) of χ with `df` degrees of freedom, up to a factor per scale.

    Entry (u, i) is for the finite interval ``scales[u] * (statistic + offsets[i])``.
    """
    shape = df / 2
    origin = np.repeat(scales * statistic, len(offsets))
    low = np.outer(scales, offsets[:, 0]).ravel()
    width = np.outer(scales, offsets[:, 1] - offsets[:, 0]).ravel()
    start = np.maximum(origin + low, 0.0)
    stop = start + width
    result = np.empty(len(origin))

    # Where the density changes little, a difference of tails would cancel: integrate instead.
    narrow = (width * stop < 1) & ((df - 1) * width <= start)
    if narrow.any():
        half = width[narrow, None] / 2
        nodes = half * (1 + _NODES)
        at = low[narrow, None] + nodes
        log_power = special.xlogy(df - 1, start[narrow, None] + nodes)
        logs = log_power - at * (origin[narrow, None] + at / 2)
        peak = logs[:, 0]
        integral = (half * np.exp(logs - peak[:, None])) @ _WEIGHTS
        result[narrow] = peak + np.log(integral) - (shape - 1) * np.log(2) - special.gammaln(shape)

    left = ~narrow & (stop**2 < df)
    if left.any():
        inner = _log_lower(shape, start[left] ** 2 / 2)
        outer = _log_lower(shape, stop[left] ** 2 / 2)
        result[left] = outer + np.log1p(-np.exp(inner - outer)) + origin[left] ** 2 / 2

    right = ~narrow & ~left
    if right.any():
        inner = _log_upper(shape, start[right] ** 2 / 2)
        outer = _log_upper(shape, stop[right] ** 2 / 2)
        # These are (stop² - start²) / 2 and (start² - origin²) / 2, in forms that do not cancel.
        decay = width[right] * (start[right] + stop[right]) / 2
        level = low[right] * (origin[right] + low[right] / 2)
        result[right] = inner - level + np.log1p(-np.exp(outer - inner - decay))
    return result.reshape(len(scales), len(offsets))
