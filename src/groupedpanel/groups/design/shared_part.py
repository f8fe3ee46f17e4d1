"""The part of the outcome that all groups share, held fixed while labels are sought.

Write the model as ``y = x'β_g + s``. Removing s by demeaning is wrong where the slopes differ,
because the means hold a mixture of them. So s comes from a fit in which every entity has its own
slopes, or from the fit of given labels.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.groups.design.absorber import Absorber
from groupedpanel.groups.design.entity_fits import basis_of, lengths, regressor_lengths
from groupedpanel.groups.design.other_effects import effect_leverage
from groupedpanel.groups.design.regression import MomentRule, Regression
from groupedpanel.groups.design.terms import Terms, has_effects_to_absorb

# Cross products of columns of length one show a lack of rank as an eigenvalue below this.
_SINGULAR = 1e-11
# A block is large enough to outweigh the T × T matrix that it adds to.
_BLOCK_CELLS = 2**19


def has_shared_effects(observed: Regression) -> bool:
    """Whether there are effects other than the entities', for which no columns stand."""
    design = observed.sample.design
    return design.has_time_effects or has_effects_to_absorb(design)


def change_under_own_slopes(
    observed: Regression, residuals: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """What the effects (n,) and the common terms (n,) gain if every entity gets its own slopes.

    `residuals` are those of one group. What the entities' own slopes leave undetermined, as when
    all share a regressor's path, stays as in that fit.
    """
    design = observed.sample.design
    terms = observed.terms
    pooled = replace(Absorber.of(design), weights=weights, keeps_mean=False)
    absorber = pooled.with_own(design.regressors[:, terms.grouped])
    common = design.regressors[:, terms.slopes[terms.n_grouped :]]
    gain = common @ absorber.regress(absorber.residuals(residuals), absorber.residuals(common))
    coefficients = absorber.coefficients(residuals - gain)
    effects = np.zeros(len(residuals))
    for values, levels in zip(coefficients, absorber.levels, strict=True):
        effects += values[levels]
    return effects, gain


def time_effects_under_own_slopes(sample: Sample, n_grouped: int) -> Floats:
    """(T,) `change_under_own_slopes` of time effects, by one pass over a `sample` of residuals.

    Its first `n_grouped` columns differ by group. Of many solutions this is the same shortest one.
    """
    task = partial(_sums_beside_own_slopes, n_grouped)
    totals, explained, by_period, products, squares = sample.reduce(task, cells=_BLOCK_CELLS)[1]
    solved = _generalised_inverse(np.diag(totals) - explained, totals) @ by_period
    products = products - by_period.T @ solved
    common = _generalised_inverse(products[:-1, :-1], squares) @ products[:-1, -1]
    return np.asarray(solved[:, -1] - solved[:, :-1] @ common)


def _sums_beside_own_slopes(n_grouped: int, block: Block) -> Reduction:
    """The normal equations of the time dummies, the common terms and the outcome, in that order."""
    root_weights = block.root_weights[:, None]
    raw_lengths = regressor_lengths(block)
    basis = basis_of(block.regressors[:, :n_grouped], raw_lengths[:, :n_grouped])
    common = block.regressors[:, n_grouped:]
    rest = np.concatenate([common, block.outcomes], axis=1)
    rest -= rest @ basis.transpose(0, 2, 1) @ basis
    if block.swept:
        basis = np.concatenate([basis, root_weights / lengths(root_weights)[:, :, None]], axis=1)
    links = (basis * root_weights).reshape(-1, root_weights.shape[2])
    return (), (
        np.sum(block.root_weights**2, axis=0),
        links.T @ links,
        np.sum(rest * root_weights, axis=0).T,
        np.tensordot(rest, rest, ((0, 2), (0, 2))),
        np.sum(lengths(common) ** 2, axis=0),
    )


def _generalised_inverse(gram: Floats, squares: Floats) -> Floats:
    """That of what is left of the cross products of columns with these sums of `squares`."""
    scale = np.where(squares > 0, squares, np.inf) ** -0.5
    values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
    kept = values > _SINGULAR
    root = scale[:, None] * vectors[:, kept] / np.sqrt(values[kept])
    return np.asarray(root @ root.T)


def holding(
    observed: Regression, shared: Floats, rule: MomentRule | None = None, *, common: bool = False
) -> Regression:
    """The regression of what `shared` (n,) leaves, without the effects that it holds.

    With `common` it holds the common terms too. Entity and group-time effects stay in the model.
    """
    design = observed.sample.design
    terms = observed.terms
    slopes = terms.grouped if common else terms.slopes
    sample = observed.sample.with_design(
        outcome=design.outcome - shared, time_effects=False, other_effects=None
    )
    return replace(
        observed.on_rows(replace(sample, columns=slopes)),
        rule=rule or observed.rule,
        terms=Terms(slopes, terms.n_grouped, None, -1),
        leverage=effect_leverage(design, with_periods=True),
        holds_shared_part=True,
    )
