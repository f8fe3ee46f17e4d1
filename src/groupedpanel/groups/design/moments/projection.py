"""Common time effects as the search sees them: each entity on a basis of its own regressors."""

from __future__ import annotations

from functools import partial

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.core.search.algebra import RANK
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.groups.design.entity_fits import (
    PeriodSums,
    basis_of,
    regressor_lengths,
)

# Rows are whitened in parts of this many numbers, between which Ctrl-C is heard.
_PART = 2**20
# Compressing more rows than this costs more than it saves.
_MOST_TO_COMPRESS = 400


def project(
    sample: Sample, periods: PeriodSums, factors: Floats, size: int, origin: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """The r_i (N, k) and Z_i (N, k, P) of `CommonTerms`, for the first `size` regressors."""
    n_entities = len(factors)
    (targets, sums), _ = sample.reduce(partial(_project, size), *origin)
    sums = sums.reshape(n_entities * size, -1)
    whiten = periods.equations.whiten
    parts = np.array_split(sums, min(len(sums), 1 + sums.size // _PART))
    design = np.concatenate([whiten(part) for part in parts])
    del sums, parts

    # The common regressors join the time effects, as an orthonormal basis of what those leave.
    shared = whiten(periods.sums[size:-1])
    stacked = factors[:, :, size:]
    if len(shared):
        gram = np.tensordot(stacked, stacked, ((0, 1), (0, 1)))
        values, vectors = np.linalg.eigh(gram - shared @ shared.T)
        basis = vectors[:, values > RANK] / np.sqrt(values[values > RANK])
        crossed = stacked[:, :size].reshape(len(design), -1) - design @ shared.T
        design = np.hstack([design, crossed @ basis])
    if len(design) < min(design.shape[1] / 2, _MOST_TO_COMPRESS):
        # Only the rows' inner products matter, so a long panel's search need not see T.
        design = np.asarray(np.linalg.qr(design.T, mode="r")).T
    return targets, design.reshape(n_entities, size, -1)


def project_direction(sample: Sample, size: int, direction: Floats) -> Floats:
    """(N, k) The rates of those r_i, where the rows move in a `direction` (N, T)."""
    return np.asarray(sample.reduce(partial(_project_rows, size), direction)[0][0])


def _own_basis(size: int, block: Block) -> Floats:
    return basis_of(block.regressors[:, :size], regressor_lengths(block)[:, :size])


def _project(size: int, block: Block, slopes: Floats, time_effects: Floats) -> Reduction:
    basis = _own_basis(size, block)
    residuals = block.residuals(slopes, time_effects)[:, 0]
    return (np.einsum("nkt,nt->nk", basis, residuals), basis * block.root_weights[:, None]), ()


def _project_rows(size: int, block: Block, rows: Floats) -> Reduction:
    return (np.einsum("nkt,nt->nk", _own_basis(size, block), rows),), ()
