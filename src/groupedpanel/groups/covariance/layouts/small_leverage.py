"""Left-out residuals by a series, where no entity has much leverage.

Notes
-----
``(I − H)⁻¹ e = e + H e + H² e + …``, and m terms leave an error below ``tr(H)^m`` of e. With
``H = U U'`` a term needs only an entity's sums ``U'e``, and no matrix of its own. This shortcut is
the library's own.
"""

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.lazy.blocks import Block, sweep
from groupedpanel.groups.covariance.layouts.by_rows import RowWeights

# Up to this leverage the series takes at most seven terms, and is faster than solving.
_MOST_LEVERAGE = 0.02
# The share of the residuals that the series may leave out.
_ACCURACY = 1e-12


def left_out_by_series(
    columns: RowWeights, block: Block, residuals: Floats, labels: Ints
) -> Floats | None:
    """``(I − H)⁻¹ e`` (n, 1, T) under entity and common time effects, where `columns` give U.

    Returns None if some entity's leverage may be too large, or the block is packed.
    """
    n_slopes = block.regressors.shape[1]
    root_weights = block.root_weights
    n_sets, _, n_periods = columns.time_effects.shape
    if n_sets > 1 or root_weights.shape[1] < n_periods or not block.swept:
        return None
    shape = (len(columns.slopes), *columns.time_effects.shape[1:])
    on_periods = np.broadcast_to(columns.time_effects, shape)
    roots = np.concatenate([columns.slopes, on_periods], axis=2)
    inverse_grams = roots.transpose(0, 2, 1) @ roots
    variances = np.einsum("gjj->gj", inverse_grams).max(axis=0)
    squares = np.einsum("nkt,nkt->nk", block.regressors, block.regressors)
    # The triangle inequality bounds the length of U, which the sweep can only shorten.
    length = np.sqrt(squares) @ np.sqrt(variances[:n_slopes])
    length += np.sqrt(root_weights**2 @ variances[n_slopes:])
    leverage = max(length.max() ** 2, _ACCURACY)
    if not leverage <= _MOST_LEVERAGE:
        return None
    term = residuals[:, 0]
    total = term.copy()
    for _ in range(int(np.log(_ACCURACY) / np.log(leverage))):
        sums = np.hstack([np.einsum("nkt,nt->nk", block.regressors, term), root_weights * term])
        changes = sums @ inverse_grams[0]
        for group in range(1, len(inverse_grams)):
            changes[labels == group] = sums[labels == group] @ inverse_grams[group]
        term = sweep((root_weights * changes[:, n_slopes:])[:, None], root_weights)[:, 0]
        term += np.einsum("nkt,nk->nt", block.regressors, changes[:, :n_slopes])
        total += term
    return total[:, None]
