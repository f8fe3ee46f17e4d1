"""The strength of the instruments in each group."""

import numpy as np
import pandas as pd
from scipy import linalg

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data import Design
from groupedpanel.data.rank import independent_columns
from groupedpanel.errors import collecting_warnings
from groupedpanel.groups.design.interacted import Interacted
from groupedpanel.groups.design.other_effects import effect_leverage

# Staiger and Stock's (1997) rule: below this F, the bias may exceed a tenth of least squares'.
WEAK = 10.0
# Directions shorter than this share of the longest are rounding error.
_RANK = 1e-9
# Keeps the statistic of an exact first stage finite, at one over this.
_LEAST_VARIANCE = 1e-24


def orthonormal(columns: Floats) -> Floats:
    """A basis (n, rank) of columns (n, k)."""
    lengths = np.linalg.norm(columns, axis=0)
    basis, sizes, _ = np.linalg.svd(columns[:, lengths > 0] / lengths[lengths > 0], False)
    return np.asarray(basis[:, sizes > _RANK])


def first_stage_table(
    interacted: Interacted, regressors: Floats, fitted: Floats, instruments: Floats, owners: Ints
) -> pd.DataFrame:
    """The conditional first-stage F statistic of each endogenous slope.

    The arrays are free of the effects, and times the roots of the weights: the `regressors` (n, q),
    their `fitted` values, and the excluded `instruments` (n, l), of the groups `owners` (l,).

    Notes
    -----
    The term is first cleared of what the other endogenous terms take of the instruments. The
    group's excluded instruments are then tested by a Wald statistic W, and ``F = W / df``, where df
    is their number less that of the other endogenous terms.

    Two changes are the library's own. W is the smaller of the statistics that are robust by row and
    clustered by entity. It is also scaled down for the degrees of freedom that the columns, the
    absorbed effects and the clusters take.

    References
    ----------
    Sanderson and Windmeijer (2016).
    """
    design = interacted.design
    groups = interacted.groups
    endogenous = design.endogenous[interacted.columns]
    n_exogenous = int(np.sum(~endogenous))
    controls = np.hstack([regressors[:, ~endogenous], instruments])
    owners = np.append(np.full(n_exogenous, -1), owners)  # No group's test counts the controls.
    usable = _independent(controls)
    basis, triangle = np.linalg.qr(controls[:, usable])
    # Each row's part in each first-stage coefficient.
    influence = linalg.solve_triangular(triangle, basis.T)
    owners = owners[usable]
    gram = fitted.T @ fitted
    rows = []
    variance_left = _variance_left(design, basis.shape[1])
    for slope in np.flatnonzero(endogenous):
        group = groups[slope]
        rivals = endogenous & ((groups == group) | (groups < 0) | (group < 0))
        rivals[slope] = False
        outcome = regressors[:, slope]
        if rivals.any():  # What other endogenous terms take of the instruments is no help to this.
            others = rivals | ~endogenous
            norms = np.sqrt(np.diag(gram)[others])
            shares = np.linalg.solve(
                gram[np.ix_(others, others)] / np.outer(norms, norms), gram[others, slope] / norms
            )
            outcome = outcome - regressors[:, others] @ (shares / norms)
        tested = orthonormal(influence[(owners == group) if group >= 0 else (owners >= 0)].T)
        explained = tested.T @ outcome
        rest = outcome - basis @ (outcome @ basis)
        df = max(tested.shape[1] - int(rivals.sum()), 1)
        wald = variance_left * _robust_wald(explained, tested * rest[:, None], design.rows.offsets)
        explained_squares = explained @ explained
        residual_squares = np.sum(rest[interacted.members(group)] ** 2)
        partial_rsquared = explained_squares / (explained_squares + residual_squares)
        term = design.names[interacted.columns[slope]]
        rows.append((group, term, wald / df, df, partial_rsquared))
    return pd.DataFrame(rows, columns=["group", "term", "f_statistic", "df", "partial_rsquared"])


def _variance_left(design: Design, n_columns: int) -> float:
    """About the share of the first stage's error variance that its fit leaves in the residuals."""
    n_rows = len(design.rows)
    n_entities = len(design.rows.kept_entities)
    leverage = effect_leverage(design)
    by_effects = 1.0 if leverage is None else 1 - float(leverage.mean())
    return by_effects * (1 - n_columns / n_rows) * (1 - 1 / max(n_entities, 2))


def _independent(columns: Floats) -> Ints:
    """The columns that the earlier ones do not span."""
    with collecting_warnings():
        return independent_columns(columns, columns, [""] * columns.shape[1], drop=True)


def _robust_wald(explained: Floats, scores: Floats, offsets: Ints) -> float:
    """The smaller of the Wald statistics that are robust by row, and clustered by entity.

    Clustering alone would flatter a group of few entities.
    """
    statistics = []
    for parts in (scores, np.add.reduceat(scores, offsets[:-1])):
        variances, axes = np.linalg.eigh(parts.T @ parts)
        floor = max(_LEAST_VARIANCE * float(explained @ explained), 1e-300)
        statistics.append(np.sum((explained @ axes) ** 2 / variances.clip(min=floor)))
    return float(min(statistics))
