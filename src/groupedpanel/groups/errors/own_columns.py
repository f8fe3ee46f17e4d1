"""The columns on which each entity is fitted alone, before its errors are studied."""

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.groups.design.entity_fits import basis_of, lengths, regressor_lengths
from groupedpanel.groups.design.regression import Regression

# Data arrived demeaned if the entities' means hold no more than this share of the outcome's sum of
# squares. It leaves room for data that were stored in single precision.
_DEMEANED = 1e-10


def has_level(regression: Regression) -> bool:
    """Whether each entity has lost its mean, to entity effects or before the data arrived."""
    if regression.rule.of_means or regression.sample.design.differenced:
        return False
    fits = regression.entity_fits
    total = np.vdot(fits.targets, fits.targets) + fits.remainder[0, 0]
    between = (fits.sums[:, -1] ** 2 / fits.weights).sum()
    return regression.sample.design.entity_effects or bool(between <= _DEMEANED * total)


def own_columns(n_slopes: int, with_level: bool, block: Block) -> Floats:
    """An orthonormal basis (n, 1 + slopes, T) of each entity's level, or zeros, and its slopes."""
    level = block.root_weights[:, None]
    first = level if with_level else np.zeros_like(level)
    columns = np.concatenate([first, block.regressors[:, :n_slopes]], axis=1)
    raw_lengths = np.concatenate([lengths(level), regressor_lengths(block)[:, :n_slopes]], axis=1)
    return basis_of(columns, raw_lengths)
