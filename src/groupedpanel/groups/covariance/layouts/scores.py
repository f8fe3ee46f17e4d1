"""Passes over the rows that turn a fit's residuals into what each covariance needs."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.groups.design.entity_fits import lengths
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.groups.design.regression import OWN_ROUNDING, POOLED_ROUNDING
from groupedpanel.inference.cosines import CosineBasis, Cosines

# Given a block, its residuals (n, P, T), and the Q (n, K, T) that turns its rows into moments. Q is
# None under time effects, where the moments are the rows themselves.
ResidualPass = Callable[..., Reduction]

# All the scores are held about this many times over: by block, joined, and in a product.
_COPIES_OF_SCORES = 3


def reduce_residuals(
    parameters: Parameters,
    function: ResidualPass,
    *by_entity: Any,
    with_q: bool = True,
    **options: Any,
) -> Reduction:
    """Apply `function` to every block. Without `with_q` it gets None in place of Q.

    Its further arguments are the block's rows of `by_entity`. `Sample.reduce` takes the `options`.
    """
    regression = parameters.regression
    to_moments = regression.rule.to_moments if with_q and not regression.moments.timed else None
    own = regression.entity_fits
    squares = (own.targets**2).sum(axis=(0, 1)) + np.diag(own.remainder)
    typical = np.sqrt(squares / regression.sample.n_entities)
    fitted = regression.by_entity(parameters.centres, parameters.labels)
    with_mean = regression.terms.constant is not None
    task = partial(_apply, function, to_moments, with_mean, typical, len(fitted))
    return regression.sample.reduce(task, *fitted, *by_entity, **options)


def _apply(
    function: ResidualPass,
    to_moments: Callable[[Block], Floats] | None,
    with_mean: bool,
    typical: Floats,
    n_fitted: int,
    block: Block,
    *by_entity: Any,
) -> Reduction:
    rows = None if to_moments is None else to_moments(block)
    if rows is not None and with_mean:
        mean = block.root_weights[:, None]
        rows = np.concatenate([rows, mean / lengths(mean)[:, :, None]], axis=1)
    residuals = block.residuals(*by_entity[:n_fitted])
    # An exact fit leaves rounding errors, which must not pass for a tiny variance. They come from
    # the entity's own outcome, and through the pooled fit from a `typical` (P,) entity's.
    rounding = OWN_ROUNDING * lengths(block.outcomes) + POOLED_ROUNDING * typical
    residuals[lengths(residuals) <= rounding] = 0.0
    return function(block, residuals, rows, *by_entity[n_fitted:])


def score_products(parameters: Parameters) -> Floats:
    """(N, M, M) The covariance of each entity's moments if its periods were independent."""
    return np.asarray(collect_scores(parameters, _outer_products, packed=True))


def cosine_scores(parameters: Parameters, basis: CosineBasis) -> Floats:
    """(N, B, M) The cosine transforms of each entity's scores."""
    return np.asarray(
        collect_scores(parameters, partial(_transform, basis), packed=basis.has_table)
    )


def _outer_products(block: Block, scores: Floats) -> Floats:
    return scores @ scores.transpose(0, 2, 1)


def _transform(basis: CosineBasis, block: Block, scores: Floats) -> Floats:
    return Cosines(basis, block.observed, block.periods).transform(scores).transpose(0, 2, 1)


def _shaped(
    shape: Callable[[Block, Floats], Floats], block: Block, residuals: Floats, rows: Floats | None
) -> Reduction:
    # There is either one outcome or one regressor, so the product has a row for each moment.
    return (residuals[:, 0] if rows is None else shape(block, rows * residuals),), ()


def _by_period(block: Block, scores: Floats) -> Floats:
    return scores.transpose(0, 2, 1)


def collect_scores(
    parameters: Parameters,
    shape: Callable[[Block, Floats], Floats] | None = None,
    *,
    packed: bool = False,
) -> Any:
    """Each entity's scores (N, T, M), or what `shape` makes of a block's scores (n, M, T).

    Under time effects they are the residuals (N, T), which stand for diagonal matrices.
    """
    regression = parameters.regression
    if shape is None:
        width = _COPIES_OF_SCORES * max(len(regression.slope_at), 1)
        regression.sample.check_fits(width, "This covariance")
    return reduce_residuals(parameters, partial(_shaped, shape or _by_period), packed=packed)[0][0]
