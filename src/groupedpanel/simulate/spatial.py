"""The designs of Cao, Hansen, Kozbur and Villacorta (2022), section 4.1."""

from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats
from groupedpanel.checks import check_between, check_choice, check_count
from groupedpanel.errors import PanelError
from groupedpanel.simulate.panels import long_panel

# The paper's values, which the docstring of `spatial_panel` explains.
_SPACE_RANGE = 3.0
_TIME_RANGE = 1.0
_SAR_WEIGHT = 0.15
_SAR_RADIUS = 0.3
_FIRST_STAGE = 2.0
_ENDOGENEITY = 0.8
_COLLINEARITY = 0.5
# Generated places lie about as densely as the paper's districts: so many gather around each centre,
# with this standard deviation, on a map whose sides are these times the root of their number.
_PER_CENTRE = 10
_AROUND_CENTRE = 0.35
_MAP_SIDES = (0.75, 0.5)
# Added to the diagonal, so that entities at one place leave the correlation positive definite.
_JITTER = 1e-10
# At these sizes the matrices and the panel take up to a few gigabytes.
_MOST_ENTITIES = 10_000
_MOST_PERIODS = 5000
_MOST_VALUES = 200_000_000


def spatial_panel(
    n_entities: int = 205,
    n_periods: int = 2,
    *,
    errors: str = "baseline",
    iv: bool = False,
    slope: float = 0.0,
    n_controls: int = 10,
    coords: Any = None,
    seed: int = 0,
    design_seed: int | None = None,
) -> pd.DataFrame:
    """Simulate a regression whose regressors and errors are dependent over space and time.

    The outcome is ``y = slope * x + u``. The controls and ``x`` are standard normal, correlate 0.5
    with each other, and each has the correlation ``exp(-distance / 3 - |lag|)`` with itself.

    Parameters
    ----------
    n_entities, n_periods : int
        The size of the panel. `coords` overrides `n_entities`.
    errors : {"baseline", "sar"}
        Under "baseline" ``u`` has the regressors' correlation. Under "sar" it is 0.15 times the sum
        of the errors within a distance of 0.3, plus a shock that is correlated over time only.
    iv : bool
        Make ``x = 2 z + v``, where the instrument ``z`` takes the place of ``x`` above, and ``v``
        is distributed like ``u`` and correlates 0.8 with it.
    slope : float
        The coefficient of ``x``.
    n_controls : int
        The number of controls, whose coefficients are zero.
    coords : (N, 2) array, optional
        Longitudes and latitudes. By default entities gather around random centres, about as densely
        as the paper's Afghan districts.
    seed : int
    design_seed : int, optional
        A separate seed for the places, the controls and the exogenous ``x`` or ``z``. Fix it while
        `seed` varies to redraw the errors alone, as the paper does.

    Returns
    -------
    DataFrame
        Indexed by (entity, time), with ``y, x, z, w1, w2, ..., lon, lat``; ``z`` only under `iv`.
    """
    check_choice("errors", errors, ("baseline", "sar"))
    n_periods = check_count("n_periods", n_periods)
    n_controls = check_count("n_controls", n_controls, 0)
    slope = check_between("slope", slope, -np.inf, np.inf)
    seed = check_count("seed", seed, 0)
    design_seed = seed if design_seed is None else check_count("design_seed", design_seed, 0)
    fixed = np.random.default_rng([design_seed, 0])
    varying = np.random.default_rng([seed, 1])
    places = _places(coords, n_entities, fixed)
    _check_size(len(places), n_periods, n_controls)
    distances = np.hypot(*(axis[:, None] - axis for axis in places.T))
    periods = np.arange(n_periods)
    in_time = np.linalg.cholesky(np.exp(-np.abs(periods[:, None] - periods) / _TIME_RANGE))
    in_space = np.linalg.cholesky(np.exp(-distances / _SPACE_RANGE) + _JITTER * np.eye(len(places)))

    def shocks(rng: np.random.Generator, count: int, correlation: float) -> Floats:
        normals = rng.standard_normal((count + 1, len(places), n_periods)) @ in_time.T
        return np.sqrt(correlation) * normals[0] + np.sqrt(1 - correlation) * normals[1:]

    exogenous, *controls = in_space @ shocks(fixed, 1 + n_controls, _COLLINEARITY)
    if errors == "baseline":
        u, v = in_space @ shocks(varying, 2, _ENDOGENEITY)
    else:
        feedback = np.where(distances < _SAR_RADIUS, -_SAR_WEIGHT, 0.0)
        np.fill_diagonal(feedback, 1.0)
        u, v = np.linalg.solve(feedback, shocks(varying, 2, _ENDOGENEITY))
    x = _FIRST_STAGE * exogenous + v if iv else exogenous
    columns = {"y": slope * x + u, "x": x} | ({"z": exogenous} if iv else {})
    columns |= {f"w{number}": values for number, values in enumerate(controls, 1)}
    return long_panel({**columns, "lon": places[:, :1], "lat": places[:, 1:]})


def _places(coords: Any, n_entities: int, rng: np.random.Generator) -> Floats:
    if coords is None:
        count = check_count("n_entities", n_entities)
        _check_size(count, 1, 0)
        centres = rng.uniform(size=(max(count // _PER_CENTRE, 1), 2)) * _MAP_SIDES * np.sqrt(count)
        own_centres = centres[rng.integers(len(centres), size=count)]
        return own_centres + rng.normal(0, _AROUND_CENTRE, (count, 2))
    try:
        places = np.asarray(coords, dtype=float)
    except (TypeError, ValueError):
        places = np.empty(0)
    if places.shape[1:] != (2,) or not places.size or not (np.abs(places) < 1e100).all():
        raise PanelError("coords must hold a finite longitude and latitude for each entity.")
    return places


def _check_size(n_entities: int, n_periods: int, n_controls: int) -> None:
    if n_entities > _MOST_ENTITIES or n_periods > _MOST_PERIODS:
        raise PanelError(
            f"This design factorises an N × N and a T × T matrix, so it allows at most "
            f"{_MOST_ENTITIES:,} entities and {_MOST_PERIODS:,} periods, not {n_entities:,} and "
            f"{n_periods:,}."
        )
    if (values := n_entities * n_periods * (n_controls + 5)) > _MOST_VALUES:
        raise PanelError(
            f"The panel would hold {values:,} values, and the limit is {_MOST_VALUES:,}. Use fewer "
            "entities, periods or controls."
        )
