"""The jackknife over entities where each has a few moments, as it does without time effects.

Notes
-----
With e_i an entity's residual moments and ``H_i = R_i A⁻¹ R_i'`` its leverage, leaving it out
changes the parameters by ``−W_i'(I − H_i)⁻¹ e_i``. The covariance is CR3, as in MacKinnon, Nielsen
and Webb (2023), with no factor ``(N − 1)/N``. docs/methods/split.md defines it, under "The
jackknife".

Where an entity alone decides a coefficient, ``I − H_i`` is singular. In that direction the entity
gives its own heteroskedasticity-robust variance instead. This rule is the library's own.

References
----------
MacKinnon, Nielsen and Webb (2023). Fast and reliable jackknife and bootstrap methods for
cluster-robust inference.
"""

from dataclasses import dataclass

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.groups.covariance.layouts.protocol import JackknifeParts
from groupedpanel.groups.covariance.layouts.scores import score_products
from groupedpanel.groups.design.parameters import Parameters

# Keeps ``I − H`` invertible where an entity alone decides a coefficient.
_RIDGE = 1e-9
# The ridge times the trace of that inverse is near one where a leverage is one, and near the ridge
# otherwise. Only entities above this need their eigenvalues.
_NEARLY_SINGULAR = 1e-3
# An entity alone decides a direction in which its leverage is this close to one. That lies far
# beyond the ridge, which must not pass for residual variation.
_ALONE = 1e4 * _RIDGE
# The leverages are built from this many numbers at a time, which take 16 MB.
_CELLS_AT_ONCE = 2**21


@dataclass(frozen=True, eq=False)
class MomentJackknife:
    """The jackknife without time effects, where each entity has a few moments.

    Attributes
    ----------
    residuals : (N, M) each entity's moments, less their prediction by the fit without it
    within : (N, M, M) their covariance if the periods were independent
    lone, lone_blocks, lone_df : (n,) the entities that alone decide some coefficient, and so cannot
        be left out; (n, M, M) the part of `within` in that direction; (n,) its degrees of freedom
    """

    parameters: Parameters
    residuals: Floats
    within: Floats
    lone: Ints
    lone_blocks: Floats
    lone_df: Floats

    @classmethod
    def of(cls, parameters: Parameters, residual_df: Floats) -> "MomentJackknife":
        """`residual_df` (N,) are the degrees of freedom of an entity's own residuals."""
        residuals, lone, projections = _left_out_residuals(parameters)
        if (absorbed := parameters.regression.leverage) is not None:
            residuals /= 1 - absorbed[:, None]
        size = residuals.shape[1]
        counts = parameters.regression.entity_fits.counts
        within = score_products(parameters)[:, :size, :size]
        corrections = (counts / residual_df)[lone, None, None]
        blocks = corrections * (projections @ within[lone] @ projections)
        return cls(parameters, residuals, within, lone, blocks, residual_df[lone])

    @property
    def matrix(self) -> Floats:
        return self.parameters.covariance(self)

    def apply(self, weights: Floats) -> Floats:
        size = self.residuals.shape[1]  # A further row is the entity's mean, which fits exactly.
        result = np.zeros_like(weights)
        changes = self.residuals[:, None] @ weights[:, :size]
        result[:, :size] = self.residuals[:, :, None] * changes
        result[self.lone, :size] += self.lone_blocks @ weights[self.lone, :size]
        return result

    def parts(self, matrix: Floats) -> JackknifeParts:
        labels = self.parameters.labels
        own = self.parameters.weights(matrix)
        own = own[:, : self.residuals.shape[1]]
        lone_parts = own[self.lone].transpose(0, 2, 1) @ self.lone_blocks @ own[self.lone]
        product = self.within @ own
        product[self.lone] = 0.0
        members = labels == np.arange(labels.max() + 1)[:, None]
        return JackknifeParts(
            squares=np.einsum("nmq,nmq->nq", own, own),
            changes=(self.residuals[:, None] @ own)[:, 0],
            within=np.array([_inner(own[member], product[member]) for member in members]),
            lone=list(zip(lone_parts, self.lone_df, strict=True)),
        )


def _inner(left: Floats, right: Floats) -> Floats:
    return np.tensordot(left, right, ((0, 1), (0, 1)))


def _left_out_residuals(parameters: Parameters) -> tuple[Floats, Ints, Floats]:
    """``(I − H_i)⁻¹ e_i``; the entities whose H_i has an eigenvalue of one; and its projection."""
    moments = parameters.regression.moments
    labels = parameters.labels
    residuals = parameters.regression.moment_residuals(labels)
    n_groups, size = parameters.centres.shape
    n_rows = residuals.shape[1]
    lone = []
    projections = []
    step = max(1, _CELLS_AT_ONCE // max(n_rows * max(n_rows, size), 1))
    for group in range(n_groups):
        unit = np.zeros((n_groups, size, size))
        unit[group] = np.eye(size)
        inverse_gram = moments.solve(labels, unit)[group]
        members = np.flatnonzero(labels == group)
        for first in range(0, len(members), step):
            some = members[first : first + step]
            factors = _factors(parameters, some)
            leverage = factors @ inverse_gram @ factors.transpose(0, 2, 1)
            inverse = np.linalg.inv((1 + _RIDGE) * np.eye(n_rows) - leverage)
            alone = _RIDGE * np.abs(np.einsum("nmm->n", inverse)) > _NEARLY_SINGULAR
            values, vectors = np.linalg.eigh(leverage[alone])
            decided = values > 1 - _ALONE
            inflation = 1 / np.where(decided, np.inf, 1 - values)
            inverse[alone] = vectors * inflation[:, None] @ vectors.transpose(0, 2, 1)
            directions = np.where(decided[:, None], vectors, 0.0)
            projections.append(directions @ directions.transpose(0, 2, 1))
            lone.append(some[alone])
            residuals[some] = (inverse @ residuals[some, :, None])[:, :, 0]
    return residuals, np.concatenate(lone), np.concatenate(projections)


def _factors(parameters: Parameters, entities: Ints) -> Floats:
    """R_i of some entities as full matrices, (n, M, D)."""
    moments = parameters.regression.moments
    if moments.dense is not None:
        return moments.dense[entities]
    assert moments.diagonal is not None
    return moments.diagonal[entities, :, None] * np.eye(moments.n_coefficients)
