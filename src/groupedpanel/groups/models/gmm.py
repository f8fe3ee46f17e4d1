"""Wan et al.'s GMM, whose first stage is fitted entity by entity, and the bias that this causes.

Each entity's L instruments fit about L/T of its errors by chance, and without entity effects they
also pick up whatever is constant in it. That does not average out over entities, while the standard
errors shrink with N. So each fit is compared with two-stage least squares on the same labels.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data import Design
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.groups.covariance.layouts.scores import reduce_residuals
from groupedpanel.groups.design.absorber import Absorber
from groupedpanel.groups.design.identification import check_identified
from groupedpanel.groups.design.interacted import Interacted
from groupedpanel.groups.design.moments.normal_equations import sum_by_group
from groupedpanel.groups.design.parameters import Parameters, estimate
from groupedpanel.groups.design.regression import PROJECTED_SQUARES, Regression
from groupedpanel.groups.design.terms import Roles
from groupedpanel.groups.models.base import Estimates, Model
from groupedpanel.groups.models.first_stage import WEAK
from groupedpanel.groups.models.two_stage import TwoStage
from groupedpanel.groups.partition import Partition

# Cross products of columns of length one show a lack of rank as an eigenvalue below this.
_SINGULAR = 1e-12
_BIASED = (
    "GMM fits its first stage entity by entity, which biases it toward least squares. Here that "
    "bias may exceed a standard error, or the instruments are too weak to tell, so tests and "
    "intervals mislead. Use method='2sls', which has no such bias, and handles a lagged outcome "
    "too."
)


class Gmm(Model):
    """Each entity's loss is its sum of squares, projected on its own instruments.

    Notes
    -----
    The loss is ``‖P_i (Δy_i − ΔX_i β_g)‖²``, in first differences if there are entity effects. The
    check against two-stage least squares, and the first-order bias, are the library's own.

    References
    ----------
    Wan, Sun and Xu (2025).
    """

    call = "method='gmm'"
    rule = PROJECTED_SQUARES
    inference = ("bias-aware", "split")
    default_covariance = "envelope"
    has_membership = True
    differences = True
    instrumented = True

    def fit(self, observed: Regression, partition: Partition) -> Estimates:
        if not partition.data_driven and partition.n_groups > 1:
            check_identified(observed, partition)
        parameters = estimate(observed, partition.labels)
        if not observed.sample.design.endogenous.any():
            return Estimates(parameters)
        distance = parameters.values - _two_stage_from_sums(parameters)
        return Estimates(parameters, suspected=np.array([distance, _first_order_bias(parameters)]))

    def distortion(self, estimates: Estimates, contrasts: Floats, errors: Floats) -> str | None:
        if estimates.suspected is None:
            return None
        distances = np.abs(estimates.suspected @ contrasts.T)
        return _BIASED if (np.isnan(distances) | (distances > errors)).any() else None

    def takes(self, design: Design, roles: Roles) -> bool:
        return not design.has_time_effects

    def searches_exactly(self, design: Design) -> bool:
        return True


class GmmWithTimeEffects(TwoStage):
    """The same moments, in regressors and instruments from which each period's mean is gone.

    Its tests allow for any bias from none to its whole distance from two-stage least squares. This
    extension is the library's own.
    """

    call = Gmm.call
    differences = True
    warn_of_lags = Model.warn_of_lags

    def excluded(self, interacted: Interacted) -> Floats:
        """Each entity's own first-stage fits."""
        design = interacted.design
        slopes = interacted.observed.terms.slopes
        endogenous = design.endogenous[slopes]
        regressors = interacted.absorber.residuals(design.regressors[:, slopes])
        excluded = interacted.absorber.residuals(design.instruments)
        by_entity = Absorber(design.rows.offsets, design.row_weights, (), (), ())
        by_entity = by_entity.with_own(np.hstack([regressors[:, ~endogenous], excluded]))
        return np.asarray(
            regressors[:, endogenous] - by_entity.residuals(regressors[:, endogenous])
        )

    def fit(self, observed: Regression, partition: Partition) -> Estimates:
        estimates = super().fit(observed, partition)
        pooled = TwoStage().fit(observed, partition)
        bias = estimates.parameters.values - pooled.parameters.values
        assert pooled.first_stage is not None
        weak = (pooled.first_stage["f_statistic"] < WEAK).any()
        suspected = np.full(len(bias), np.nan) if weak else bias
        return replace(estimates, bias=bias, suspected=suspected[None], first_stage=None)

    distortion = Gmm.distortion  # type: ignore[assignment]


def _first_order_bias(parameters: Parameters) -> Floats:
    """(p,) What the share of the errors that the instruments fit by chance would cause.

    Each entity's score has the expectation ``(L / T_i) X_i'u_i``, with residuals in place of u.
    """
    (scores,), _ = reduce_residuals(parameters, _chance_scores, with_q=False)
    totals = sum_by_group(scores, parameters.labels) @ parameters.regression.unwhiten
    return np.tensordot(totals, parameters.influence, 2)


def _chance_scores(block: Block, residuals: Floats, _: Floats | None) -> Reduction:
    share = np.minimum(block.instruments.shape[1] / block.observed.sum(axis=1), 1.0)
    return (share[:, None] * (block.regressors * residuals).sum(axis=2),), ()


def _two_stage_from_sums(parameters: Parameters) -> Floats:
    """(p,) Two-stage least squares from one pass over the rows; NaN if the instruments are weak."""
    regression = parameters.regression
    labels = parameters.labels
    terms = regression.terms
    n_groups = len(parameters.centres)
    _, (products,) = regression.sample.reduce(partial(_products, n_groups), labels, packed=True)
    size = len(terms.slopes)
    gram = np.zeros((len(parameters.values),) * 2)
    right = np.zeros(len(parameters.values))
    explained_total = np.zeros(size)
    residual_total = np.zeros(size)
    n_excluded = 0
    counts = np.bincount(labels, regression.entity_fits.counts)
    endogenous = regression.sample.design.endogenous[terms.slopes]
    exogenous = np.arange(size + 1, size + 1 + (~endogenous).sum())
    for group, sums in enumerate(products):
        fitted, rank = _explained(sums, np.arange(size + 1, len(sums)), size + 1)
        controlled, n_controls = _explained(sums, exogenous, size + 1)
        places = parameters.on_slopes[group]
        gram += places.T @ fitted[:size, :size] @ places
        right += places.T @ fitted[:size, size]
        explained_total += np.diag(fitted - controlled)[:size]
        residual_total += np.diag(sums)[:size] - np.diag(fitted)[:size]
        n_excluded += rank - n_controls
    # The first stage's F statistic, over all the groups, for errors of equal variance.
    strong = explained_total * counts.sum() >= WEAK * max(n_excluded, 1) * residual_total
    if not strong[endogenous].all():
        return np.full(len(right), np.nan)
    scale = np.sqrt(np.diag(gram).clip(min=1e-300))
    return np.asarray(
        np.linalg.pinv(gram / np.outer(scale, scale), hermitian=True) @ (right / scale) / scale
    )


def _explained(sums: Floats, instruments: Ints, size: int) -> tuple[Floats, int]:
    """The cross products of the first `size` columns' fits on the `instruments`, and their rank."""
    scale = np.sqrt(np.diag(sums)[instruments].clip(min=1e-300))
    values, axes = np.linalg.eigh(sums[np.ix_(instruments, instruments)] / np.outer(scale, scale))
    kept = values > _SINGULAR
    coordinates = (axes[:, kept] / np.sqrt(values[kept])).T @ (
        sums[instruments, :size] / scale[:, None]
    )
    return coordinates.T @ coordinates, int(kept.sum())


def _products(n_groups: int, block: Block, labels: Ints) -> Reduction:
    """Each group's cross products of the regressors, the outcome and the instruments."""
    series = np.concatenate([block.regressors, block.outcomes, block.instruments], axis=1)
    members = labels == np.arange(n_groups)[:, None]
    return (), (np.tensordot(members.astype(float), series @ series.transpose(0, 2, 1), 1),)
