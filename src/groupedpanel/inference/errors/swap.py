"""A placebo within the fit: does the model of the errors hold if entities swap their residuals?

An entity's own fit hides its errors along its own regressors, so there the model can only
extrapolate. Other entities' residuals show how large real errors are in that direction. The check
is this library's own, and its constants were set on the placebo's panels (docs/validation.md).
"""

import numpy as np

from groupedpanel.arrays import Ints
from groupedpanel.inference.errors.likelihood import ResidualSeries
from groupedpanel.inference.errors.process import ErrorProcess

# Each entity gets the residuals of several others, up to about this many pairs in all. Each pair
# costs a regression, and a large panel has enough pairs with one donor each.
_TARGET_PAIRS = 600
# In a small panel, further donors would only use the same few residuals again.
_MOST_DONORS = 8
# The ratio is raised by this many standard errors, a one-sided limit at about 93%. That matters
# where a few entities' errors dominate.
_STANDARD_ERRORS = 1.5


def swap_ratio(series: ResidualSeries, process: ErrorProcess) -> float:
    """The squared scores that swapped residuals give, over the variance that the model finds.

    Notes
    -----
    Let recipient i have the orthonormal regressors Q_i, and let the `process` give it the
    covariance Ω_i. With donor j's residuals e_j, and the variance σ̂²_ij of their GLS regression on
    i's level and regressors, each donor has::

        a_j = Σ_i ‖Q_i e_j‖²,    b_j = Σ_i σ̂²_ij tr(Q_i Ω_i Q_i').

    The ratio is ``R = Σ a_j / Σ b_j``, with the standard error ``√(Σ (a_j − R b_j)²) / Σ b_j``.
    """
    columns = series.columns
    steps_since_last = series.steps_since_last
    residual_norms = np.linalg.norm(columns[:, -1], axis=1)
    recipients, donors = _pair_entities(series)
    usable = (residual_norms[donors] > 0) & (series.residual_df[recipients] > 0)
    recipients = recipients[usable]
    donors = donors[usable]
    if not len(recipients):
        return 1.0

    # The columns are the level, the regressors, the trend's shape, and the residuals.
    regressors = columns[:, 1:-2]
    line = columns[:, -2]
    traces = (process.correlate(regressors, steps_since_last) * regressors).sum(axis=(1, 2))
    traces += process.trend * (np.einsum("nkt,nt->nk", regressors, line) ** 2).sum(axis=1)

    swapped = columns[recipients]
    # Scaled like this, a donor counts by its standard deviation, as it does in a search's bias.
    swapped[:, -1] = columns[donors, -1] / np.sqrt(residual_norms[donors, None])
    scores = np.einsum("nkt,nt->nk", swapped[:, 1:-2], swapped[:, -1])
    scatter, _ = process.regress(swapped, 1, steps_since_last[recipients])
    variances = scatter[:, 0, 0] / series.residual_df[recipients]

    observed = np.bincount(donors, (scores**2).sum(axis=1))
    modelled = np.bincount(donors, variances * traces[recipients])
    if not modelled.sum() > 1e-12 * observed.sum():  # The regressors fit the residuals exactly.
        return 1.0
    ratio = observed.sum() / modelled.sum()
    standard_error = np.linalg.norm(observed - ratio * modelled) / modelled.sum()
    return float(ratio + _STANDARD_ERRORS * standard_error)


def _pair_entities(series: ResidualSeries) -> tuple[Ints, Ints]:
    """Recipients and their donors: the next few entities, if they have as many rows."""
    counts = (series.steps_since_last >= 0).sum(axis=1)
    n_entities = len(counts)
    order = np.argsort(counts, kind="stable")
    n_donors = min(_MOST_DONORS, 1 + _TARGET_PAIRS // n_entities, n_entities - 1)
    shifts = np.arange(1, n_donors + 1)
    recipients = np.tile(order, n_donors)
    donors = order[(np.arange(n_entities) + shifts[:, None]) % n_entities].ravel()
    same_length = counts[recipients] == counts[donors]
    return recipients[same_length], donors[same_length]
