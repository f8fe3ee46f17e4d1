"""The half-panel jackknife: twice the estimate, less the mean of those from the two halves.

A bias of the order 1/T is twice as large in a half, so it cancels. The groups stay as they are.

Notes
-----
docs/methods/penalties.md has the formulas. The corrected estimate is Dhaene and Jochmans's. In the
limit it has the variance of the uncorrected one, but in short panels a clearly larger one. The
widened covariance that allows for this is the library's own. It does not give the covariance with
each entity's moments, which a conditional test would need, so that inference is refused.

Each half has effects of its own, also where entity means were removed from the data beforehand.

References
----------
Dhaene, G. and Jochmans, K. (2015). Split-panel jackknife estimation of fixed-effect models.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.errors import PanelError, collecting_warnings, warn
from groupedpanel.groups.covariance.covariance import Covariance
from groupedpanel.groups.covariance.envelope import larger_of
from groupedpanel.groups.design.half_panels import NEEDS_BOTH_HALVES, HalfPanels
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.models.base import Model
from groupedpanel.groups.partition import Partition

# A correction that multiplies a standard error by more than this draws a warning. Halves that are
# alike give about one, and a linear trend gives two, so this marks a term that a half hardly sees.
_MOST_INFLATION = 4.0


def _fit_halves(
    model: Model, partition: Partition, parameters: Parameters
) -> list[tuple[Parameters, Ints]]:
    """The model's fit in each half, and the places of that half's entities in the whole."""
    # A half leaves out the entities that it cannot use, but the fit as a whole keeps them.
    with collecting_warnings():
        panels = HalfPanels.of(parameters.observed, model.screen)
    fits = []
    try:
        lacking = panels.unidentified(partition.labels)
        for half, members in () if lacking.any() else panels.halves:
            half = replace(half, roles=replace(half.roles, drop_absorbed=False))
            labels = partition.labels[members]
            fits.append((model.fit(half, replace(partition, labels=labels)).parameters, members))
    except PanelError as error:
        raise PanelError(f"{NEEDS_BOTH_HALVES}one half cannot be fitted. {error}") from None
    _check_identified(parameters.observed, partition.labels, lacking)
    return fits


def correct_bias(
    model: Model, partition: Partition, parameters: Parameters, covariance: Covariance
) -> tuple[Parameters, Covariance]:
    """Return the corrected parameters, and their covariance.

    The effects, and an intercept that they absorb, are fitted again given the corrected slopes. A
    nonlinear model is fitted in each half on the entities that it can use there.
    """
    halves = _fit_halves(model, partition, parameters)
    regression = parameters.regression
    labels = parameters.labels
    # Columns that stand for absorbed effects differ between the fits, and get no correction.
    n_named = len(regression.terms.slopes) - regression.terms.n_unnamed
    on_slopes = parameters.on_slopes[:, :n_named]
    whole, first, second = (
        fitted.regression.natural(fitted.centres)[0][:, 0, :n_named]
        for fitted in (parameters, halves[0][0], halves[1][0])
    )
    shift = np.tensordot(whole - (first + second) / 2, on_slopes, 2)
    changes, white = _influence(regression, labels, on_slopes)
    # Of all the centres with the corrected slopes, these fit best. That settles any time effects.
    free = parameters.columns != parameters.observed.terms.anchor
    steps = np.linalg.solve(white[np.ix_(free, free)], shift[free])
    centres = parameters.centres + parameters.influence[:, :, free] @ steps
    corrected = replace(parameters, values=parameters.values + shift, centres=centres)
    if not np.isfinite(covariance.matrix).all():
        return corrected, covariance

    corrected_changes = 2 * changes
    corrected_white = np.zeros_like(white)
    for half, members in halves:
        half_changes, half_white = _influence(half.regression, labels[members], on_slopes)
        corrected_changes[members] -= half_changes / 2
        corrected_white += half_white / 4
    # An intercept also carries the noise of the outcome's mean, which the correction leaves alone.
    of_mean = (
        np.outer(parameters.on_mean, parameters.on_mean) / regression.entity_fits.weights.sum()
    )
    white = white + of_mean
    corrected_white += of_mean
    # The search shrinks both of these sums alike, and largely cancels from their difference.
    excess = corrected_changes.T @ corrected_changes - changes.T @ changes
    matrix = _widen(covariance.matrix, excess, white, corrected_white)
    _warn_of_noise(parameters, np.diag(white), np.diag(corrected_white))
    return corrected, replace(covariance, matrix=matrix)


def _warn_of_noise(parameters: Parameters, variances: Floats, corrected: Floats) -> None:
    """Warn if the correction raises one of the `variances` under white noise too far."""
    inflation = np.sqrt(corrected / variances)
    if len(inflation) and inflation.max() > _MOST_INFLATION:
        warn(
            f"{NEEDS_BOTH_HALVES}a half says little about "
            f"{parameters.names[np.argmax(inflation)]!r}: the correction multiplies its standard "
            f"error by {inflation.max():,.0f}. Leave out terms that vary in few periods or are "
            "functions of time, or leave out bias_correction."
        )


def _check_identified(regression: Regression, labels: Ints, lacking: Bools) -> None:
    """Refuse the correction if a half is `lacking` (G, K) some group's coefficient."""
    if lacking.any():
        group = int(np.argmax(lacking.any(axis=1)))
        term = regression.sample.design.names[
            regression.terms.slopes[np.flatnonzero(lacking[group])[-1]]
        ]
        size = np.sum(labels[regression.labelled] == group)
        raise PanelError(
            f"{NEEDS_BOTH_HALVES}one half cannot estimate the coefficient of {term!r} in a group "
            f"of {size:,} entities. Use fewer groups or terms, or leave bias_correction out."
        )


def _influence(regression: Regression, labels: Ints, on_slopes: Floats) -> tuple[Floats, Floats]:
    """What each entity adds to the parameters, (N, p), and their covariance under white noise."""
    moments = regression.moments
    right = np.zeros((len(on_slopes), moments.n_coefficients, on_slopes.shape[2]))
    right[:, regression.slope_at] = regression.unwhiten[: on_slopes.shape[1]].T @ on_slopes
    influence = moments.solve(labels, right)
    scores = moments.scores(moments.residuals(labels, moments.targets)[0])
    changes = np.empty((len(labels), right.shape[2]))
    for group, weights in enumerate(influence):
        changes[labels == group] = scores[labels == group] @ weights
    return changes, np.tensordot(right, influence, ((0, 1), (0, 1)))


def _widen(matrix: Floats, excess: Floats, white: Floats, corrected_white: Floats) -> Floats:
    """Add to a covariance the `excess` that the entities show, or at least what white noise would.

    The correction turns the covariance under white noise from `white` into `corrected_white`. That
    floor matters in a small group, whose entities say little about the excess. Shocks that
    entities share enter only through `matrix`.
    """
    ratios, directions = linalg.eigh(corrected_white, white)
    stretch = white @ directions * np.sqrt(np.maximum(ratios, 1.0)) @ directions.T
    return larger_of(stretch @ matrix @ stretch.T, matrix + excess)
