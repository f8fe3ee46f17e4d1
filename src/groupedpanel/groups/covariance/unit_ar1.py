"""AR(1) errors with a variance for each entity. The search hardly shrinks what they rest on.

Notes
-----
This covariance is the library's own. docs/methods/groups.md has the formula, under "Covariances".
One ρ between -0.99 and 0.99 maximises the restricted likelihood of the entities' own regressions on
the terms that differ by group, with each variance profiled out. After first differences the errors
are a differenced AR(1), and ρ comes from the correlation of neighbouring residuals.

An entity without residual degrees of freedom gets the pooled variance. If no entity has any, the
groups' residuals serve, and selective tests warn. An entity effect is counted also when the data
arrive demeaned.

References
----------
Patterson and Thompson (1971), for the restricted likelihood.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.groups.covariance.covariance import (
    Covariance,
    CovarianceKind,
    warning_of_shrinkage,
)
from groupedpanel.groups.covariance.layouts import layout_of
from groupedpanel.groups.covariance.layouts.scores import reduce_residuals
from groupedpanel.groups.covariance.options import CovarianceOptions
from groupedpanel.groups.design.entity_fits import lengths
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.groups.errors.entities import entity_variances, lacks_residual_df
from groupedpanel.groups.errors.own_columns import has_level, own_columns
from groupedpanel.groups.errors.series import regular_steps
from groupedpanel.inference.errors import first_order
from groupedpanel.inference.errors.process import LARGEST_RHO, ErrorProcess, steps_since_last_row
from groupedpanel.inference.moment_covariance import MomentCovariance

_FEW_DEGREES = (
    "Selective tests may over-reject here, badly if the entities' variances differ. Over a quarter "
    "of the entities have fewer than two residual degrees of freedom for their variance. Move "
    "terms to common=, or pass a known sigma."
)
_TOO_SHORT = (
    "Selective tests may over-reject here. No entity has more periods than coefficients, so the "
    "variances come from residuals that the search has shrunk. Move terms such as period dummies "
    "to common=, or pass a known sigma."
)


class Autoregressive(NamedTuple):
    """The covariance, its correlation, and (N,) the degrees of freedom of each variance."""

    of_moments: MomentCovariance
    rho: float
    residual_df: Ints


def ar1_covariance(parameters: Parameters, *, own_slopes: bool) -> Autoregressive | None:
    """AR(1) errors with a variance for each entity, and their correlation.

    With `own_slopes` they come from each entity's own fit of the terms that differ by group, and
    otherwise from the group's residuals. Returns None without any residual degrees of freedom.
    """
    regression = parameters.regression
    steps = regular_steps(regression.sample.axes.steps)
    differenced = regression.sample.design.differenced
    n_slopes = regression.terms.n_grouped if own_slopes else 0
    own_basis = partial(own_columns, n_slopes, has_level(regression))
    if differenced:
        rho = _rho_from_differences(parameters, steps)
    else:
        task = partial(_deviance, own_basis, steps)
        _, (deviance,) = reduce_residuals(parameters, task, with_q=False)
        rho = first_order.best_correlation(deviance)

    process = ErrorProcess(rho, differenced=differenced)
    task = partial(_entity_parts, own_basis, steps, process)
    (scatter, residual_df, shapes), _ = reduce_residuals(parameters, task)
    if not residual_df.any():
        return None
    variances = entity_variances(scatter, residual_df)
    multiply = partial(_multiply, process, steps)
    of_moments = layout_of(parameters).modelled(variances, shapes, multiply)
    return Autoregressive(of_moments, rho, residual_df)


def _rho_from_differences(parameters: Parameters, steps: Ints) -> float:
    """Neighbouring differences of an AR(1) process have the correlation ``-(1 - ρ) / 2``."""
    _, (product, square) = reduce_residuals(parameters, partial(_neighbours, steps), with_q=False)
    if not square:
        return 0.0
    return float(np.clip(1 + 2 * product / square, -LARGEST_RHO, LARGEST_RHO))


def _neighbours(steps: Ints, block: Block, residuals: Floats, _: Floats | None) -> Reduction:
    """The sum of products of neighbouring residuals, and of their mean squares."""
    paired = block.observed[:, 1:] & block.observed[:, :-1] & (np.diff(steps) == 1)
    later = residuals[:, 0, 1:][paired]
    earlier = residuals[:, 0, :-1][paired]
    return (), (later @ earlier, (later @ later + earlier @ earlier) / 2)


def _deviance(
    own_basis: partial[Floats], steps: Ints, block: Block, residuals: Floats, _: Floats | None
) -> Reduction:
    """A block's restricted deviance at each of the candidate correlations."""
    deviance, _ = first_order.regress(
        own_basis(block), residuals, block.observed, steps, first_order.CORRELATIONS
    )
    return (), (deviance,)


def _entity_parts(
    own_basis: partial[Floats],
    steps: Ints,
    process: ErrorProcess,
    block: Block,
    residuals: Floats,
    to_moments: Floats | None,
) -> Reduction:
    """Each entity's GLS residual cross products, their degrees of freedom, and ``Q Ω Q'``."""
    basis = own_basis(block)
    # The variance of differences comes from least squares.
    rho = 0.0 if process.differenced else process.rho
    _, scatter = first_order.regress(basis, residuals, block.observed, steps, np.array([rho]))
    residual_df = block.observed.sum(axis=1) - (lengths(basis) > 0).sum(axis=1)
    shapes = np.ones(len(basis))
    if to_moments is not None:
        correlated = process.correlate(to_moments, steps_since_last_row(block.observed, steps))
        shapes = correlated @ to_moments.transpose(0, 2, 1)
    return (scatter, residual_df, shapes), ()


def _multiply(
    process: ErrorProcess, steps: Ints, block: Block, _: Floats, weights: Floats, variances: Floats
) -> Floats:
    """Multiply weights (n, q, T) on the rows by the covariance of the errors."""
    steps_since_last = steps_since_last_row(block.observed, steps[block.periods])
    correlated = process.correlate(weights, steps_since_last)
    return np.where(block.observed[:, None], variances * correlated, 0.0)


def _estimate(parameters: Parameters, options: CovarianceOptions) -> Covariance:
    rule = parameters.regression.rule
    n_periods = parameters.regression.sample.n_periods
    # An endogenous regressor would explain part of the error, so GMM keeps its residuals.
    fitted = ar1_covariance(parameters, own_slopes=not rule.instrumented)
    warning = None
    if not fitted and not rule.of_means and (n_periods > 1 or len(parameters.centres) == 1):
        fitted = ar1_covariance(parameters, own_slopes=False)
        warning = _TOO_SHORT
    elif fitted and lacks_residual_df(fitted.residual_df):
        warning = _FEW_DEGREES
    if n_periods == 1:
        warning = warning_of_shrinkage(options.kind)
    covariance = Covariance.of(parameters, options, fitted.of_moments if fitted else None)
    return replace(covariance, rho=fitted.rho if fitted else None, selective_warning=warning)


UNIT_AR1 = CovarianceKind(
    "unit-ar1",
    "AR(1) by entity",
    _estimate,
    explanation="The unit-ar1 covariance has AR(1) errors with a variance for each entity.",
    sets_direction=True,
)
