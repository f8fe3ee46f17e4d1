"""From a design to the leading factor of its errors, and the test that it is constant.

Notes
-----
The statistic is in docs/methods/hausman.md, under "The factor test". The description that it
follows leaves the details open, so these choices are this library's own:

1. The slopes are the pooled common correlated effects (CCE) estimates: each entity has its own
   coefficients on a constant and on the period means of the outcome and the regressors.
2. The errors are centred on their overall mean, or with time effects in each period.
3. The factor is their first principal component, with mean square one.
4. Its variance uses the null model's residuals. The naive p-value uses the factor model's, whose
   ratios have heavy tails if entities are few.

References
----------
Castagnetti, Rossi and Trapani (2015), as section 3.3.1 of Pigini, Pionati and Valentini describes
it.
"""

import numpy as np
import pandas as pd
from scipy import linalg

from groupedpanel.arrays import Floats
from groupedpanel.data.design import Design
from groupedpanel.data.rank import independent_columns
from groupedpanel.errors import PanelError, warn
from groupedpanel.hausman.estimates import PERFECT, perfect_fit
from groupedpanel.hausman.factors.results import FactorTestResults, gumbel_pvalue
from groupedpanel.hausman.sample import check_entity_effects, scale_design
from groupedpanel.hausman.setting import Setting
from groupedpanel.inference.families import FAMILIES
from groupedpanel.runtime import interruptible

# In simulations the test over-rejects when the factor's eigenvalue, in units of the errors'
# variance, is below the first number, or with serial correlation below the second times N.
_WEAK = 25
_WEAK_PER_ENTITY = 1 / 3
# The principal component takes time in proportion to the cube of the panel's shorter side.
MOST_ON_SHORTER_SIDE = 2_000
# With no more errors than this, the principal component is found before Ctrl-C is missed.
_QUICK_VALUES = 100_000
# Period means that are this close to a combination of the others add nothing but rounding.
_COLLINEAR = 1e-10
# This floor keeps a period that is fitted exactly from turning rounding into evidence.
_SMALLEST_VARIANCE = 1e-20


def _check_shape(design: Design) -> None:
    n_entities = len(design.rows.entities)
    n_periods = len(design.rows.periods)
    if n_missing := n_entities * n_periods - len(design.rows):
        raise PanelError(
            f"The factor test needs a balanced panel, but {n_missing:,} rows are "
            "missing. Keep the entities with every period, or use hausman()."
        )
    # Each entity has coefficients of its own on a constant and on each variable's period means.
    if min(n_entities, n_periods) < (needed := len(design.names) + 4):
        raise PanelError(
            f"With {len(design.names)} regressors the factor test needs at least {needed} entities "
            f"and as many periods, but there are {n_entities} and {n_periods}. Use fewer "
            "regressors, or hausman()."
        )
    if min(n_entities, n_periods) > MOST_ON_SHORTER_SIDE:
        raise PanelError(
            f"The factor test takes at most {MOST_ON_SHORTER_SIDE:,} entities or as many periods, "
            f"but there are {n_entities:,} and {n_periods:,}. Use a random sample of the entities."
        )


def _pooled_cce(cube: Floats, names: tuple[str, ...]) -> Floats:
    """Return Pesaran's (P,) pooled slopes for the (1 + P, N, T) outcome and regressors."""
    averages = np.vstack([np.ones(cube.shape[2]), cube.mean(axis=1)])
    basis = linalg.orth(averages.T, rcond=_COLLINEAR)
    partialled = (cube - cube @ basis @ basis.T).reshape(len(cube), -1).T
    try:
        independent_columns(partialled[:, 1:], cube[1:].reshape(len(names), -1).T, names)
    except PanelError as error:
        raise PanelError(
            "A regressor follows the period means exactly, as a trend or a common shock does, so "
            "it cannot be told from a factor. Remove it, or use TimeEffects in its place."
        ) from error
    return np.asarray(np.linalg.lstsq(partialled[:, 1:], partialled[:, 0], rcond=None)[0])


def _leading_factor(errors: Floats) -> Floats:
    """Return the (T,) first principal component of (N, T) `errors`, with mean square one."""
    n_entities, n_periods = errors.shape
    if n_periods <= n_entities:
        factor = np.linalg.eigh(errors.T @ errors)[1][:, -1]
    else:
        factor = np.linalg.eigh(errors @ errors.T)[1][:, -1] @ errors
    return np.asarray(factor / np.copysign(np.sqrt(np.mean(factor**2)), factor.sum()))


def _weakness(loadings: Floats, residuals: Floats) -> str | None:
    """Return a warning if the factor is too weak for the test to hold its size.

    The first component then follows the noise, or its serial correlation, and is not constant.
    """
    n_entities, n_periods = residuals.shape
    noise = np.sum(residuals**2) / (n_entities * (n_periods - 1))
    strength = n_periods * np.mean(loadings**2) / noise
    if strength >= (needed := max(_WEAK, _WEAK_PER_ENTITY * n_entities)):
        return None
    return (
        f"The entity effects are too small beside the errors for {n_entities:,} entities and "
        f"{n_periods} periods: the factor's strength is {strength:.3g}, and should be at least "
        f"{needed:.0f}. The test then rejects true nulls too often, above all with serially "
        "correlated errors. Use a longer panel, or hausman()."
    )


def factor_test(design: Design, *, alpha: float, drop_absorbed: bool) -> FactorTestResults:
    """Test that the first principal component of the errors of `design` is constant."""
    check_entity_effects(design)
    sample = scale_design(design, FAMILIES["gaussian"], null=True, drop_absorbed=drop_absorbed)
    periods = design.rows.periods.copy()
    design = sample.design
    _check_shape(design)
    cube = np.vstack([sample.outcome, sample.model.regressors])
    cube = cube.reshape(len(cube), -1, len(periods))
    slopes = _pooled_cce(cube, design.names)
    # The variables are centred, so the errors are too, and the outcome's origin does not matter.
    errors = cube[0] - np.tensordot(slopes, cube[1:], 1)
    if design.time_effects:
        errors -= errors.mean(axis=0)
    null_residuals = errors - errors.mean(axis=1, keepdims=True)
    if np.abs(null_residuals).max() < PERFECT:
        raise perfect_fit(design)
    factor = interruptible(_leading_factor, errors.size > _QUICK_VALUES)(errors)
    loadings = errors @ factor / len(periods)
    residuals = errors - np.outer(loadings, factor)

    def variances(residuals: Floats) -> Floats:
        sandwich = loadings**2 @ residuals**2 / np.sum(loadings**2) ** 2
        return np.asarray(np.maximum(sandwich, _SMALLEST_VARIANCE))

    distances = (factor - factor.mean()) ** 2
    null_variances = variances(null_residuals)
    table = {"factor": factor, "std_error": np.sqrt(null_variances)}
    table["statistic"] = distances / null_variances
    with np.errstate(divide="ignore"):
        warning = _weakness(loadings, residuals)
    if warning:
        warn(warning)
    return FactorTestResults(
        _setting=Setting.of(sample),
        _params=pd.Series(slopes * sample.units, list(design.names), name="parameter"),
        _factor=pd.DataFrame(table, periods),
        _warning=warning,
        naive_pvalue=gumbel_pvalue(np.max(distances / variances(residuals)), len(periods)),
        alpha=alpha,
    )
