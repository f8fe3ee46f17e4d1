"""The designs of Pigini, Pionati and Valentini's study of the bootstrap Hausman test."""

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats
from groupedpanel.checks import check_between, check_choice, check_count
from groupedpanel.errors import PanelError
from groupedpanel.simulate.panels import autoregress, long_panel

_EFFECTS = ("entity", "additive", "interactive")
_LINEAR_EFFECTS = ("additive-dynamic", "interactive-dynamic", "uninformative")
_FAMILIES = ("gaussian", "probit", "logit", "poisson")
# The paper's values: the dynamic factor's AR(1) coefficient, the correlation between an entity's
# effects in the outcome and in the regressors, and the mean that this implies for the former.
_FACTOR_PERSISTENCE = 0.8
_CORRELATION = 0.5
_MEAN_ALPHA = _CORRELATION + np.sqrt(1 - _CORRELATION**2)
# The paper's κ², which multiplies the variance of the nonlinear designs' regressor.
_NONLINEAR_VARIANCE = 0.1
# The standard deviation of the linear designs' effects that gives the published numbers of groups.
_LINEAR_STD_DEV = 3.0
# The errors' log standard deviation varies this much by entity, if their variances are unequal.
_LOG_STD_DEV = 0.5


def _heterogeneity(
    effects: str, linear: bool, shape: tuple[int, int], rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return the (N, T) effects in the outcome and in the regressors."""
    std_dev = _LINEAR_STD_DEV if linear else 1.0
    if effects == "uninformative":
        loading, own = np.sqrt(rng.random((2, shape[0], 1)))
    else:
        loading, own = std_dev * rng.normal(size=(2, shape[0], 1))
    alpha = _CORRELATION * loading + np.sqrt(1 - _CORRELATION**2) * own
    zeta: Floats = rng.normal(size=shape[1])
    if effects in ("entity", "uninformative"):
        return np.broadcast_to(alpha, shape), np.broadcast_to(loading, shape)
    if effects == "additive-dynamic":
        zeta = autoregress(zeta, _FACTOR_PERSISTENCE)
        in_outcome = alpha + zeta
        in_regressors = loading + zeta
    elif effects == "interactive-dynamic":
        zeta = autoregress(zeta, _FACTOR_PERSISTENCE)
        in_outcome = (1 + alpha) * zeta
        in_regressors = (_MEAN_ALPHA + loading) * zeta
    elif effects == "additive":
        in_outcome = alpha + std_dev * zeta
        in_regressors = loading + std_dev * zeta
    else:
        # These means reproduce the published biases; the linear ones are the text's, swapped.
        means = (1, _MEAN_ALPHA) if linear else (_MEAN_ALPHA, 1)
        in_outcome = (means[0] + alpha) * (1 + zeta)
        in_regressors = (means[1] + loading) * (1 + zeta)
    if not linear:
        in_outcome = (in_outcome - in_outcome.mean()) / in_outcome.std()
    return in_outcome, in_regressors


def unobserved_effects(
    n_entities: int = 100,
    n_periods: int = 20,
    *,
    effects: str = "entity",
    family: str = "gaussian",
    serial_correlation: float = 0.0,
    unequal_variances: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """Simulate a panel whose regressors are correlated with its unobserved effects.

    These are the designs of Pigini, Pionati and Valentini, "Specification testing with grouped
    fixed effects", section 4. Every slope is one. The constants that the paper leaves open were
    tuned to its numbers of groups and biases.

    Parameters
    ----------
    n_entities, n_periods : int
        The size of the panel.
    effects : str
        The heterogeneity. "entity", "additive" and "interactive" are ``α_i``, ``α_i + ζ_t`` and
        ``α_i ζ_t`` (the paper's FE, AFE and IFE). Section 4.4 adds three linear designs. In
        "additive-dynamic" and "interactive-dynamic", ``ζ_t`` is an AR(1) with coefficient 0.8
        (ADF and IDF). In "uninformative", ``α_i`` varies so little that entity means say little
        about it (NIM).
    family : {"gaussian", "probit", "logit", "poisson"}
        The linear design has two regressors and the others one. Logit and Poisson are not in
        the paper: they use the probit design's index.
    serial_correlation : float
        The AR(1) coefficient of the errors and of the regressors' own shocks. Linear only.
    unequal_variances : bool
        Whether the errors' variance differs by entity and grows with the size of the shock to
        ``x1``. It averages one. Linear only.
    seed : int
        The seed of the random numbers.

    Returns
    -------
    pandas.DataFrame
        Columns ``y``, ``x1`` and, in the linear design, ``x2``, indexed by entity and time.

    Notes
    -----
    The paper's text leaves some constants open, and its tables contradict others. Here the linear
    designs' entity effects have a standard deviation of 3, as has the additive ``ζ_t``. In the
    interactive design ``ζ_t`` is N(1, 1), and the loadings have the mean 1 in the outcome and 1.366
    in the regressors. In the nonlinear designs those means are swapped, and the effect in the index
    is standardised. Agreement with the paper's numbers of groups is therefore no check of the test.
    """
    shape = check_count("n_entities", n_entities, 2), check_count("n_periods", n_periods, 2)
    check_choice("effects", effects, _EFFECTS + _LINEAR_EFFECTS)
    linear = check_choice("family", family, _FAMILIES) == "gaussian"
    persistence = check_between("serial_correlation", serial_correlation, -1, 1)
    if not linear and (persistence or unequal_variances):
        raise PanelError("serial_correlation and unequal_variances need family='gaussian'.")
    if not linear and effects in _LINEAR_EFFECTS:
        raise PanelError(f"effects={effects!r} needs family='gaussian'.")
    rng = np.random.default_rng(check_count("seed", seed, minimum=0))
    in_outcome, in_regressors = _heterogeneity(effects, linear, shape, rng)
    shocks = autoregress(rng.normal(size=(2 if linear else 1, *shape)), persistence)
    regressors = (in_regressors + shocks) * (1 if linear else np.sqrt(_NONLINEAR_VARIANCE))
    index = regressors.sum(axis=0) + in_outcome
    if linear:
        errors = autoregress(rng.normal(size=shape), persistence)
        if unequal_variances:
            by_entity = rng.lognormal(-(_LOG_STD_DEV**2), _LOG_STD_DEV, size=(shape[0], 1))
            errors *= by_entity * np.sqrt((1 + shocks[0] ** 2) / 2)
        outcome = index + errors
    elif family == "poisson":
        outcome = rng.poisson(np.exp(index))
    else:
        errors = rng.normal(size=shape) if family == "probit" else rng.logistic(size=shape)
        outcome = (index + errors >= 0).astype(np.int64)
    columns = {f"x{number}": values for number, values in enumerate(regressors, 1)}
    return long_panel({"y": outcome, **columns})
