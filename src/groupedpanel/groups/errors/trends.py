"""How nearly an entity's regressors are a trend, which could then pass for another slope."""

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.groups.design.entity_fits import lengths
from groupedpanel.inference.errors.process import beyond_basis

# A value within about this share of the range from one of its ends is that end, but for rounding.
_AT_AN_END = 1e-9


def adjusted_share(shares: Floats, ranks: Ints, residual_df: Ints) -> float:
    """The entities' mean adjusted R², ``1 − (1 − R²)(1 + k/df)``, for `ranks` k. All are (N,)."""
    usable = (ranks > 0) & (residual_df > 0)
    if not usable.any():
        return 0.0
    unexplained = (1 - shares[usable]) * (1 + ranks[usable] / residual_df[usable])
    return float(1 - np.mean(unexplained))


def has_continuous(block: Block, n_slopes: int) -> Bools:
    """(n,) Whether a regressor takes over two values. A treatment's dummies are no trend."""
    root_weights = np.where(block.observed, block.root_weights, np.nan)
    values = block.regressors[:, :n_slopes] / root_weights[:, None]
    low = np.fmin.reduce(values, axis=2, keepdims=True)
    high = np.fmax.reduce(values, axis=2, keepdims=True)
    inside = (values - low) * (high - values) > _AT_AN_END * (high - low) ** 2
    return inside.any(axis=(1, 2))


def own_trend_shares(basis: Floats, line: Floats) -> Floats:
    """The R² (n,) of each entity's `line` (n, T) on the slopes of its `basis`, beyond the level."""
    trend = beyond_basis(basis[:, :1], line[:, None])
    explained = ((basis[:, 1:] @ trend.transpose(0, 2, 1)) ** 2).sum(axis=(1, 2))
    return explained / np.maximum(lengths(trend)[:, 0] ** 2, 1e-300)
