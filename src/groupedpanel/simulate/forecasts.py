"""The forecasting design of Akgün, Pirotte, Urga and Yang (2025)."""

import numpy as np
import pandas as pd

from groupedpanel.checks import check_between, check_count
from groupedpanel.errors import PanelError
from groupedpanel.simulate.panels import long_panel

# The paper's values. By group: the outcome's AR(1) coefficient, and the differential per unit of ψ.
_PERSISTENCE = np.array([0.1, 0.2, 0.3])
_PATTERN = np.array([-1.2, -0.8, 1.0])
# The noisy forecast's AR(1) coefficient, and its loading on the common factor.
_NOISE_PERSISTENCE = 0.2
_LOADING = 0.2
# After so many periods, no trace of the starting values is left at these coefficients.
_BURN_IN = 25


def forecast_panel(
    n_entities: int = 80,
    n_periods: int = 50,
    *,
    psi: float = 0.0,
    case: int = 1,
    structural_break: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """Draw an outcome and two forecasts from section 5 of Akgün, Pirotte, Urga and Yang (2025).

    The outcome is AR(1) with mean one, in three groups that hold a quarter, a quarter and half of
    the entities. The ``noisy`` forecast is the best one plus noise that is serially correlated
    and has a common factor. The ``biased`` forecast omits the intercept.

    Parameters
    ----------
    psi : float
        The distance from the null. At 0 the forecasts have the same expected squared error.
    case : {1, 2}
        In case 2 the groups' expected differentials, ``noisy`` minus ``biased``, are
        ``psi * (-1.2, -0.8, 1)``, and cancel over all entities. Case 1 adds ``psi / 2`` to each.
    structural_break : bool
        Whether the differentials change sign halfway, so that they are zero over the whole span.
        With ``psi=0.25`` this is the design of the paper's figure 1.

    Returns
    -------
    DataFrame
        ``y, noisy, biased, true_group`` by (entity, time).
    """
    check_count("n_entities", n_entities, 4)
    check_count("n_periods", n_periods)
    psi = check_between("psi", psi, -np.inf, np.inf)
    if check_count("case", case) > 2:
        raise PanelError(f"case must be 1 or 2, not {case}.")
    generator = np.random.default_rng(check_count("seed", seed, 0))
    groups = np.searchsorted([n_entities // 4, n_entities // 2], np.arange(n_entities), "right")
    rho = _PERSISTENCE[groups]
    periods = np.arange(-_BURN_IN, n_periods)

    signs = np.where(structural_break & (periods >= (n_periods + 1) // 2), -1, 1)
    shift = 0.5 if case == 1 else 0.0
    variances = (1 - rho) ** 2 + np.outer(signs, psi * (_PATTERN[groups] + shift))
    own_variances = variances * (1 - _NOISE_PERSISTENCE**2) - _LOADING**2
    if own_variances.min() < 0:
        raise PanelError(
            f"psi={psi:g} would give the noise a negative variance. Move it towards 0."
        )
    errors, shocks = generator.normal(size=(2, len(periods), n_entities))
    noise = np.sqrt(own_variances) * shocks + _LOADING * generator.normal(size=(len(periods), 1))
    outcome = np.ones_like(noise)
    for period in range(1, len(periods)):
        noise[period] += _NOISE_PERSISTENCE * noise[period - 1]
        outcome[period] = 1 - rho + rho * outcome[period - 1] + errors[period]

    biased = rho * outcome[_BURN_IN - 1 : -1]
    noisy = 1 - rho + biased + noise[_BURN_IN:]
    columns = {"y": outcome[_BURN_IN:].T, "noisy": noisy.T, "biased": biased.T}
    return long_panel({**columns, "true_group": groups[:, None]})
