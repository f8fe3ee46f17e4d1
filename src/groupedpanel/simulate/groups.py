"""The latent-group designs of Akgün and Okui (2025) and of Wan et al. (2025)."""

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats, Ints
from groupedpanel.checks import check_count
from groupedpanel.errors import PanelError
from groupedpanel.simulate.panels import autoregress, long_panel

# Akgün and Okui's values, beginning with each DGP's slopes by group.
_AKGUN_OKUI_SLOPES = {1: [[2, 1], [2, 1]], 2: [[2, 1], [4, 1]], 3: [[2, 1], [4, 2]]}
_PERSISTENCE = 0.5
# The share of a shock's variance that is spatially correlated, and the range of that correlation.
_SPATIAL_SHARE = 0.2
_SPATIAL_RANGE = 0.3
_REGRESSOR_CORRELATION = 0.4
_STUDENT_DF = 6
_EFFECT_STD_DEV = 0.5

# For Wan et al.'s designs: the regressors' loading on the entity effect, and the lag's coefficient.
_EFFECT_LOADING = 0.2
_LAG_COEFFICIENT = 0.5


def akgun_okui(
    n_entities: int = 120, n_periods: int = 20, *, dgp: int = 1, case: int = 1, seed: int = 0
) -> pd.DataFrame:
    """Draw a panel from section 6 of Akgün and Okui (2025).

    A third of the entities form group 0. Regressors and errors are AR(1) with coefficient 0.5,
    and spatially correlated within each group. The errors turn from normal to t(6) halfway.

    Parameters
    ----------
    dgp : {1, 2, 3}
        Group 0 has the slopes (2, 1), and group 1 has (2, 1), (4, 1) or (4, 2).
    case : {1, 2, 3}
        No effects; entity effects; or entity effects and group-time effects.

    Returns
    -------
    DataFrame
        ``y, x1, x2, true_group`` by (entity, time).
    """
    generator = _generator(n_entities, n_periods, seed, dgp=(dgp, 3), case=(case, 3))
    groups = (np.arange(n_entities) >= n_entities // 3).astype(np.int64)
    shocks: Floats = generator.normal(size=(3, n_entities, n_periods))
    for group in (0, 1):
        places = np.linspace(0, 1, int((groups == group).sum()))
        nearness = np.exp(-np.abs(places[:, None] - places) / _SPATIAL_RANGE)
        correlation = _SPATIAL_SHARE * nearness + (1 - _SPATIAL_SHARE) * np.eye(len(places))
        root = np.linalg.cholesky(correlation)
        shocks[:, groups == group] = root @ shocks[:, groups == group]
    own_part = np.sqrt(1 - _REGRESSOR_CORRELATION**2) * shocks[1]
    shocks[1] = _REGRESSOR_CORRELATION * shocks[0] + own_part
    late = np.arange(1, n_periods + 1) > n_periods / 2
    shocks[2][:, late] *= np.sqrt((_STUDENT_DF - 2) / generator.chisquare(_STUDENT_DF, late.sum()))
    shocks = autoregress(shocks, _PERSISTENCE)

    slopes = np.array(_AKGUN_OKUI_SLOPES[dgp])[groups]
    outcome = np.einsum("ik,kit->it", slopes, shocks[:2]) + shocks[2]
    if case > 1:
        outcome += generator.normal(0, _EFFECT_STD_DEV, (n_entities, 1))
    if case == 3:
        angle = 2 * np.pi * np.arange(1, n_periods + 1) / n_periods
        time_effects = np.array([0.8 * np.sin(angle), 2 + np.sin(angle + np.pi / 4)])
        outcome += time_effects[groups]
    return _frame(outcome, shocks[:2], groups)


def wan(
    n_entities: int = 120, n_periods: int = 25, *, dgp: int = 1, delta: float = 0.0, seed: int = 0
) -> pd.DataFrame:
    """Draw a panel from one of the six designs in section 5 of Wan et al. (2025).

    There are three equal groups and standard normal entity effects. The coefficients and the
    heavy-tailed error laws are this library's choices: the groups stand at the corners of an
    equilateral triangle, and coincide when `delta` is 0.

    Parameters
    ----------
    dgp : {1, ..., 6}
        1 to 3 are static, with ``x = 0.2 * effect + N(0, 1)`` and slopes around (1, 1) whose
        distance is `delta`. Their errors are normal, t(3) and centred chi-square(3), all with
        variance one. 4 is design 1 with independent regressors and ``0.5 * lag(y)``; it has
        two extra initial periods, for the lag and its instrument. 5 and 6 are design 1 with 4 and
        6 regressors, whose slopes repeat its pair.
    delta : float
        The distance between the groups' pairs of slopes.

    Returns
    -------
    DataFrame
        ``y, x1, x2, ..., true_group`` by (entity, time).
    """
    generator = _generator(n_entities, n_periods, seed, dgp=(dgp, 6))
    groups = np.arange(n_entities) * 3 // n_entities
    n_pairs = {5: 2, 6: 3}.get(dgp, 1)
    corners = np.array([[-0.5, 0.0], [0.0, np.sqrt(0.75)], [0.5, 0.0]])
    slopes = np.tile(1 + delta * corners, n_pairs)[groups]
    dynamic = dgp == 4
    shape = (n_entities, n_periods + 2 if dynamic else n_periods)
    effects = generator.normal(size=(n_entities, 1))
    regressors = generator.normal(size=(2 * n_pairs, *shape))
    if not dynamic:
        regressors += _EFFECT_LOADING * effects
    if dgp == 2:
        errors = generator.standard_t(3, shape) / np.sqrt(3)
    elif dgp == 3:
        errors = (generator.chisquare(3, shape) - 3) / np.sqrt(6)
    else:
        errors = generator.normal(size=shape)
    outcome = np.einsum("ik,kit->it", slopes, regressors) + errors
    if dynamic:
        outcome[:, 0] /= np.sqrt(1 - _LAG_COEFFICIENT**2)  # the stationary variance
        for period in range(1, shape[1]):
            outcome[:, period] += _LAG_COEFFICIENT * outcome[:, period - 1]
    return _frame(outcome + effects, regressors, groups)


def _generator(
    n_entities: int, n_periods: int, seed: int, **numbered: tuple[int, int]
) -> np.random.Generator:
    check_count("n_entities", n_entities, 3)
    check_count("n_periods", n_periods)
    for name, (value, last) in numbered.items():
        if check_count(name, value) > last:
            raise PanelError(f"{name} must be from 1 to {last}, not {value}.")
    return np.random.default_rng(check_count("seed", seed, 0))


def _frame(outcome: Floats, regressors: Floats, groups: Ints) -> pd.DataFrame:
    columns = {f"x{number}": values for number, values in enumerate(regressors, 1)}
    return long_panel({"y": outcome, **columns, "true_group": groups[:, None]})
