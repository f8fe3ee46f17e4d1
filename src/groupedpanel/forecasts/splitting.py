"""Splitting the sample: find the groups in the early periods, and test them in the later ones.

Notes
-----
The early periods are the first ``⌊γT⌋``, where γ is `split`, and the next ``max(⌊√(γT)⌋, horizon)``
are skipped. That is the paper's rule, but for the horizon. The longer gap for persistent
differentials is this library's own. An entity takes part if it has an early row and two late ones.

References
----------
Akgün, Pirotte, Urga and Yang (2025), appendix B and section 5.1; Patton and Weller (2023).
"""

from dataclasses import replace
from functools import partial

import numpy as np

from groupedpanel.arrays import Bools, Ints
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.errors import PanelError, warn
from groupedpanel.forecasts.differentials import Specification
from groupedpanel.forecasts.options import ComparisonOptions
from groupedpanel.forecasts.screening import rows_among
from groupedpanel.groups import (
    KMEANS,
    CovarianceOptions,
    Fit,
    find_groups,
    fit_labels,
)
from groupedpanel.inference.cosines import CosineBasis, Cosines
from groupedpanel.inference.persistence import cosines_to_inspect, own_autocovariances

# The bias that the search may carry across the gap, in standard errors. A 5% test then rejects 7%.
_LARGEST_BIAS = 0.4
# The early share of the periods in the paper's simulations.
_DEFAULT_SHARE = 0.2
# Added before rounding down, since a product such as 0.29 * 100 falls just short of a whole number.
_ROUNDING = 1e-9
_TOO_PERSISTENT = (
    "the differentials are too persistent, or the periods too few, for any gap to keep the late "
    "periods apart from the early ones"
)


class SplitError(PanelError):
    """The periods cannot be split. The message is a clause that says why."""


def fit_split(
    sample: Sample,
    specification: Specification,
    options: ComparisonOptions,
    *,
    required: bool = False,
) -> Fit:
    """Group on the early periods, choosing the number of groups there too, and fit the late.

    If no gap is long enough for the differentials' persistence, a `required` fit is made anyway,
    with a warning.
    """
    search = options.search
    covariance = options.covariance
    horizon = specification.horizon
    share = options.split or _DEFAULT_SHARE
    early, late = split_periods(sample.n_periods, share, horizon)
    if late.sum() < 2:
        raise SplitError(
            "fewer than two periods are left for it after a gap of at least the horizon. Lower "
            "split"
        )
    if covariance.horizon is not None:
        late, apart = _after_persistence(sample, early, late, horizon)
        if not (apart or required):
            raise SplitError(f"{_TOO_PERSISTENT}. Add periods")
        if not apart:
            warn(
                f"The split tests may reject too often: {_TOO_PERSISTENT}. Add periods, or use "
                "inference='bias-aware'."
            )
    training = sample.keep(periods=early)
    if training.n_entities < sample.n_entities:
        search = replace(search, init=None)  # Explicit starts number the whole sample's entities.
    try:
        found = find_groups(training, KMEANS, replace(search, sigma=covariance.sigma))
    except PanelError as error:
        raise SplitError("the early periods hold too little to find groups. Raise split") from error
    labels = np.full(sample.n_entities, -1)
    labels[np.searchsorted(sample.axes.kept_entities, training.axes.kept_entities)] = found.labels
    fit = fit_held_out(sample, labels, late, covariance)
    facts = {
        "Periods": f"the first {early.sum():,} find the groups, the last {late.sum():,} test them"
    }
    partition = replace(found, labels=fit.labels, data_driven=False, history=None, facts=facts)
    return replace(fit, partition=partition, inference="split")


def split_periods(n_periods: int, share: float, horizon: int) -> tuple[Bools, Bools]:
    """The early and the late periods (T,), with a gap that keeps them nearly independent."""
    early = max(int(share * n_periods + _ROUNDING), 1)
    gap = max(int(np.sqrt(share * n_periods) + _ROUNDING), horizon)
    return np.arange(n_periods) < early, np.arange(n_periods) >= early + gap


def fit_held_out(sample: Sample, labels: Ints, late: Bools, covariance: CovarianceOptions) -> Fit:
    """Fit the groups `labels` (N,) on the `late` periods. An entity labelled -1 takes no part."""
    usable = (labels >= 0) & (sample.reduce(partial(rows_among, late))[0][0] > 1)
    if not usable.any():
        raise SplitError("no entity is seen in both the early and the late periods")
    held_out = sample.keep(usable, late)
    if covariance.bandwidth is not None:
        covariance = replace(
            covariance, bandwidth=min(covariance.bandwidth, held_out.n_periods - 1)
        )
    present = np.unique(labels[usable], return_inverse=True)[1]
    try:
        return fit_labels(held_out, KMEANS, present, covariance)
    except PanelError as error:
        raise SplitError("the late periods hold too little for this cov_type") from error


def _after_persistence(
    sample: Sample, early: Bools, late: Bools, horizon: int
) -> tuple[Bools, bool]:
    """Shorten the `late` periods until they forget the search's sorting, and say if they do.

    If an entity's early and late means have the correlation c, the search biases a late difference
    between two groups by about ``c √(2N/π)`` standard errors. At least half of the late periods
    must stay, or they could not show their own variance.
    """
    n_periods = sample.n_periods
    n_early = int(early.sum())
    most = int(late.sum())
    basis = CosineBasis(n_periods, cosines_to_inspect(n_periods, 1))
    (transforms,), _ = sample.reduce(partial(_own_transforms, basis))
    if not transforms.any():
        return late, True
    autocovariances = own_autocovariances(transforms, n_periods, horizon)
    # The variance of a sum over 0, 1, ..., T adjacent periods.
    variances = np.append(0.0, np.cumsum(2 * np.cumsum(autocovariances) - autocovariances[0]))

    n_late = np.arange(most, max(most // 2, 2) - 1, -1)
    gaps = n_periods - n_early - n_late
    without_one_end = variances[n_early + gaps] + variances[gaps + n_late]
    covariances = (variances[n_periods] + variances[gaps] - without_one_end) / 2
    correlations = covariances / np.sqrt(variances[n_early] * variances[n_late])
    biases = correlations * np.sqrt(2 * sample.n_entities / np.pi)
    harmless = biases <= _LARGEST_BIAS
    kept = n_late[harmless][0] if harmless.any() else n_late[-1]
    return np.arange(n_periods) >= n_periods - kept, bool(harmless.any())


def _own_transforms(basis: CosineBasis, block: Block) -> Reduction:
    """The cosine transforms (n, J) of the differentials, less each entity's mean."""
    differentials = block.outcomes[:, :1]
    observed = block.observed
    return (Cosines(basis, observed).transform(differentials)[:, 0],), ()
