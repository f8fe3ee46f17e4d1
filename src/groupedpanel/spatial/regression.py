"""OLS and two-stage least squares for one coefficient, on the whole sample or on a cluster."""

from dataclasses import dataclass

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.data.design import Design
from groupedpanel.data.effects import demean

# What is left of a column counts as nothing below this share of its length: after a sweep, and
# after partialling out, which rounds more.
_ROUNDING = 1e-12
_NEGLIGIBLE = 1e-10
# A standard error below this share of the textbook one is the rounding error of a zero.
_CANCELLED = 1e-8
# A decomposition of so many products ends before Ctrl-C is missed.
_PRODUCTS_AT_ONCE = 300_000_000


@dataclass(frozen=True, eq=False)
class SpatialRegression:
    """A fit with the controls and the effects partialled out of every column.

    The p regressors are the term and then any other endogenous ones. An exogenous term is its own
    instrument, so that OLS is the case p = q = 1.

    Attributes
    ----------
    controls : (n, r) an orthonormal basis of the exogenous regressors other than the term
    instruments : (n, q) an orthonormal basis, with a column of zeros for each that is redundant
    regressors : (n, p)
    influence : (n,) the estimate is the inner product of this and the outcome
    residuals : (n,)
    """

    design: Design
    controls: Floats
    instruments: Floats
    regressors: Floats
    influence: Floats
    residuals: Floats
    estimate: float

    def partial_out(self, values: Floats) -> Floats:
        """Remove the effects and the controls from (n, m) values."""
        return _project_off(sweep(values, self.design), self.controls)

    @property
    def fitted_regressors(self) -> Floats:
        """The (n, p) part of the regressors that the instruments explain."""
        return self.instruments @ (self.instruments.T @ self.regressors)

    def cancelled(self, std_error: float) -> bool:
        """Whether `std_error` is so far below the textbook one that it is zero by construction."""
        plain = np.linalg.norm(self.influence) * np.sqrt(np.mean(self.residuals**2))
        return bool(std_error <= _CANCELLED * plain)

    @property
    def scores(self) -> Floats:
        """Each row's share in the error of the estimate: its influence times its residual."""
        return self.influence * self.residuals


def regress(design: Design, term: int) -> SpatialRegression | None:
    """Estimate the coefficient of regressor `term`, or return None if it is not identified.

    Controls and instruments that are collinear on these rows are dropped. With the controls and
    effects partialled out, and P the projection on the instruments, the slopes are
    ``(X'PX)⁻¹X'Py``.
    """
    others = np.arange(len(design.names)) != term
    focus = design.regressors[:, [term, *np.flatnonzero(design.endogenous & others)]]
    excluded = design.instruments if design.endogenous.any() else focus[:, :0]
    own = focus[:, :0] if design.endogenous[term] else focus[:, :1]
    raw = np.column_stack(
        [design.outcome, focus, own, excluded, design.regressors[:, ~design.endogenous & others]]
    )
    lengths = np.linalg.norm(raw, axis=0)
    lengths[lengths == 0] = 1.0
    p = focus.shape[1]
    q = own.shape[1] + excluded.shape[1]
    swept = sweep(raw, design) / lengths
    controls = span(swept[:, 1 + p + q :], _ROUNDING)
    partialled = _project_off(swept[:, : 1 + p + q], controls)
    basis = span(partialled[:, 1 + p :])
    first_stage = basis.T @ partialled[:, 1 : 1 + p]
    if len(first_stage) < p or np.linalg.matrix_rank(first_stage, tol=_NEGLIGIBLE) < p:
        return None
    outcome = partialled[:, 0] * lengths[0]
    regressors = partialled[:, 1 : 1 + p] * lengths[1 : 1 + p]
    influence = np.linalg.pinv(first_stage) @ basis.T / lengths[1 : 1 + p, None]
    slopes = influence @ outcome
    instruments = np.zeros((len(raw), q))
    instruments[:, : basis.shape[1]] = basis * np.where(first_stage[:, 0] < 0, -1.0, 1.0)
    residuals = outcome - regressors @ slopes
    return SpatialRegression(
        design, controls, instruments, regressors, influence[0], residuals, float(slopes[0])
    )


def sweep(values: Floats, design: Design) -> Floats:
    """Remove the design's effects from (n, m) values."""
    return demean(values, design.rows, entity=design.entity_effects, time=design.time_effects)


def span(columns: Floats, tolerance: float = _NEGLIGIBLE) -> Floats:
    """An orthonormal basis of columns that had at most unit length before any sweep."""
    if not columns.size:
        return columns[:, :0]
    pieces = len(columns) * columns.shape[1] ** 2 // _PRODUCTS_AT_ONCE
    pieces = min(pieces, len(columns) // (8 * columns.shape[1]))
    if pieces < 2:
        basis, singular_values, _ = np.linalg.svd(columns, full_matrices=False)
        return basis[:, singular_values > tolerance]
    # The blocks' triangles have the same singular values, and Ctrl-C is heard between blocks.
    factors = [np.linalg.qr(block) for block in np.array_split(columns, pieces)]
    rotations = np.split(span(np.vstack([factor.R for factor in factors]), tolerance), pieces)
    return np.vstack([f.Q @ rotation for f, rotation in zip(factors, rotations, strict=True)])


def _project_off(values: Floats, basis: Floats) -> Floats:
    return values - basis @ (basis.T @ values)
