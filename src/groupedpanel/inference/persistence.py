"""How many cosines persistent series allow, and how much variance each of them misses.

The cosine variance takes a series' slow cosine transforms to vary as much as its mean does. If the
series is persistent they vary less. A cosine's *variance inflation* is the variance of the mean
over that of its transform, and multiplying by it removes the bias.

A *spectrum* here is (1 + J,): the variance of ``√T`` times the mean, and then of the J transforms.

Notes
-----
The correction is this library's own, and serves the comparison of forecasts.
docs/methods/forecasts.md has its steps. Only simulation supports it and its constants.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from groupedpanel.arrays import Floats, Ints
from groupedpanel.inference.cosines import cosine_basis, default_cosines

# The candidates' AR(1) correlations. They crowd toward one, where the spectrum changes fastest.
_CORRELATIONS = (0.0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.87, 0.92, 0.96, 0.98, 0.99)
# The candidates' variances relative to the rest, from hardly visible to all that there is.
_SIZES = 2.0 ** np.arange(-2, 13)
# The prior probability that any of the series has a persistent component: a little over even odds.
_PRIOR = 0.6
# A cosine that needs more correction than this rests on the model rather than on the data.
_LARGEST_INFLATION = 2.0
# Below this average inflation a 5% test stays under 6.5%, and the cosines are left as they are.
_HARMLESS_INFLATION = 1.1
# Persistence shows against faster cosines, so this many times those of the variance are inspected.
_INSPECTED_PER_USED = 3
# With fewer degrees of freedom, Student's t has no variance.
_FEWEST_COSINES = 3


def cosines_to_inspect(n_periods: int, n_coefficients: int) -> int:
    """J, the number of cosines from which persistence is judged."""
    return min(_INSPECTED_PER_USED * default_cosines(n_periods, n_coefficients), n_periods - 1)


def estimate_variance_inflation(
    transforms: Floats, labels: Ints, n_periods: int, horizon: int
) -> Floats:
    """Each cosine's inflation (J,), from the entities' `transforms` (N, J, P) and groups (N,).

    Each is the largest over the P series, in every group and in the whole panel, and at least
    what the overlap of forecasts made `horizon` periods ahead gives to squared errors.
    """
    _, n_cosines, n_series = transforms.shape
    candidates = _candidates(n_periods, n_cosines, horizon)
    memberships = [labels == group for group in range(labels.max() + 1)]
    if len(memberships) > 1:
        memberships.append(np.ones(len(labels), bool))
    prior = _PRIOR / (len(memberships) * n_series)
    inflation = candidates.overlap[0] / candidates.overlap[1:]
    for members in memberships:
        for series in transforms[members].transpose(2, 0, 1):
            if series.any():
                scaled = series / np.abs(series).max()
                spectrum = _spectrum_of_sum(scaled, candidates.spectra, prior)
                inflation = np.maximum(inflation, spectrum[0] / spectrum[1:])
    # No cosine is deflated, and none is inflated less than a slower one.
    return np.maximum.accumulate(np.maximum(inflation, 1.0))


def usable_variance_inflation(inflation: Floats, n_coefficients: int) -> Floats:
    """The leading factors (B,) that are small, but enough to test all the coefficients."""
    if inflation.mean() <= _HARMLESS_INFLATION:
        return np.ones(len(inflation))
    n_small = int((inflation <= _LARGEST_INFLATION).sum())
    return inflation[: max(n_small, n_coefficients + 1, _FEWEST_COSINES)]


def own_autocovariances(transforms: Floats, n_periods: int, horizon: int) -> Floats:
    """(T,) A typical entity's autocovariances, up to a factor, from `transforms` (N, J)."""
    candidates = _candidates(n_periods, transforms.shape[1], horizon)
    transforms = transforms / np.abs(transforms).max()
    probabilities, _ = _own_noise(transforms, candidates.spectra, _PRIOR)
    white = np.eye(1, n_periods)[0]
    return probabilities @ _with_components(white, candidates.autocovariances, 1.0)


def _spectrum_of_sum(transforms: Floats, candidates: Floats, prior: float) -> Floats:
    """The spectrum of the sum of entities (n, J), as their own noise plus a common shock.

    Many entities give a precise picture of their own noise. A common shock is a single series, so
    the candidates are averaged by their posterior probabilities, and none is picked.
    """
    probabilities, spectra = _own_noise(transforms, candidates, prior)
    own_noise = np.exp(probabilities @ np.log(spectra))
    spectra = _with_components(own_noise, candidates, own_noise[1:].mean())
    probabilities = _posterior(spectra, transforms.sum(axis=0) ** 2, 1.0, prior)
    return np.exp(probabilities @ np.log(spectra))


def _own_noise(transforms: Floats, candidates: Floats, prior: float) -> tuple[Floats, Floats]:
    """The probabilities and spectra of white noise plus each candidate, for entities (n, J)."""
    squares = transforms**2
    variances = squares.sum(axis=1)
    n_effective = variances.sum() ** 2 / (variances**2).sum()
    totals = squares.sum(axis=0)
    spectra = _with_components(np.ones(candidates.shape[1]), candidates, 1.0)
    # Each candidate gets the scale that maximises its likelihood.
    spectra *= (totals / spectra[:, 1:]).mean(axis=1, keepdims=True)
    return _posterior(spectra, totals, n_effective, prior), spectra


def _with_components(base: Floats, candidates: Floats, unit: float) -> Floats:
    """`base` alone, and then with each candidate added at each size."""
    added = unit * _SIZES[:, None, None] * candidates
    return np.vstack([base, base + added.reshape(-1, len(base))])


def _posterior(spectra: Floats, squares: Floats, n_series: float, prior: float) -> Floats:
    """The probabilities of `spectra`, given the mean `squares` (J,) of normal transforms."""
    deviances = n_series * (np.log(spectra[:, 1:]) + squares / spectra[:, 1:]).sum(axis=1)
    priors = np.full(len(spectra), prior / (len(spectra) - 1))
    priors[0] = 1 - prior
    return special.softmax(np.log(priors) - deviances / 2)


class _Candidates(NamedTuple):
    """Persistent components whose transforms average one, and the spectrum of overlap alone."""

    autocovariances: Floats
    spectra: Floats
    overlap: Floats


@lru_cache(maxsize=16)
def _candidates(n_periods: int, n_cosines: int, horizon: int) -> _Candidates:
    """AR(1) processes, alone and on top of each kind of overlap.

    Errors that add up `horizon` shocks have autocorrelations that fall in a straight line. Their
    squares have the squares of those.
    """
    horizon = min(horizon, n_periods)
    line = 1 - np.abs(np.arange(1 - horizon, horizon)) / horizon
    lags = np.abs(np.arange(1 - horizon, n_periods + horizon - 1))
    autocovariances = []
    for correlation in _CORRELATIONS:
        if correlation <= 1 - 1 / n_periods:
            decay = correlation**lags
            autocovariances.append(decay[horizon - 1 : horizon - 1 + n_periods])
            if horizon > 1:
                autocovariances += [np.convolve(decay, shape, "valid") for shape in (line, line**2)]
    weights = _lag_weights(n_periods, n_cosines)
    spectra = np.array(autocovariances) @ weights
    levels = spectra[:, 1:].mean(axis=1, keepdims=True)
    overlap = line[horizon - 1 :] ** 2 @ weights[:horizon]
    return _Candidates(autocovariances / levels, spectra / levels, overlap)


def _lag_weights(n_periods: int, n_cosines: int) -> Floats:
    """(T, 1 + J) weights that turn autocovariances into a spectrum."""
    basis = np.column_stack([np.ones(n_periods), cosine_basis(n_periods, n_cosines)])
    basis /= np.linalg.norm(basis, axis=0)
    power = np.abs(fft.rfft(basis, 2 * n_periods, axis=0)) ** 2
    weights = fft.irfft(power, axis=0)[:n_periods]
    weights[1:] *= 2
    return weights
