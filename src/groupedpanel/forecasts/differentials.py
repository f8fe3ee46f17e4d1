"""The series that are grouped and tested: loss differentials, times any conditioning variables.

docs/methods/forecasts.md defines them, under "The series".
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from groupedpanel.arrays import Floats
from groupedpanel.checks import check_count
from groupedpanel.data import Columns, Design, Panel
from groupedpanel.data.design import design_of_means
from groupedpanel.data.formula.build import named_terms
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.data.read.values import refuse_infinite
from groupedpanel.data.source import as_names
from groupedpanel.errors import PanelError
from groupedpanel.forecasts.scaling import entity_scales

DIFFERENTIAL = "differential"

Loss = Callable[[Floats, Floats], Any]


def _squared(actual: Floats, forecast: Floats) -> Floats:
    return (actual - forecast) ** 2


def _absolute(actual: Floats, forecast: Floats) -> Floats:
    return np.abs(actual - forecast)


_LOSSES: dict[str, Loss] = {"squared": _squared, "absolute": _absolute}


@dataclass(frozen=True)
class Specification:
    """What is compared, in words: two `forecasts`, their `loss`, and the lagged `conditions`."""

    forecasts: tuple[str, str]
    loss: str
    conditions: tuple[str, ...]
    horizon: int
    scaled: bool


def read_differentials(
    panel: Panel,
    context: Mapping[str, Any],
    *,
    actual: Any,
    forecasts: Any,
    differential: Any,
    loss: Any,
    condition_on: Any,
    horizon: int,
    scale: bool,
) -> tuple[Sample, Specification]:
    """Return the differential and its products with the lagged conditioning variables."""
    horizon = check_count("horizon", horizon)
    if not isinstance(scale, bool | np.bool_):
        raise PanelError(f"scale must be True or False, not {scale!r}.")
    inputs = _read_inputs(actual, forecasts, differential, loss)
    function = _read_loss(loss) if differential is None else None
    conditions = list(dict.fromkeys(_names("condition_on", condition_on)))
    own_past = DIFFERENTIAL in conditions and DIFFERENTIAL not in panel.source.variables
    variables = [name for name in conditions if not (own_past and name == DIFFERENTIAL)]
    ready = [] if function else inputs[1:]
    inputs = inputs[: len(inputs) - len(ready)]

    lagged = [_lag(panel, name, horizon) for name in variables]
    earlier = [_lag(panel, name, horizon) for name in inputs] if own_past else []
    instruments = [*lagged, _spell_lag(DIFFERENTIAL, horizon)] if own_past else lagged
    names = (DIFFERENTIAL, *ready, *(f"{DIFFERENTIAL}:{name}" for name in instruments))
    widths = len(inputs), len(ready), len(lagged)
    build = partial(_build_design, function, widths, names, horizon if scale else None)
    sample = Sample.of_columns(panel, inputs + ready + lagged + earlier, context, build)

    if function is None:
        pair = ("first", "second")
        described = f"given as {inputs[0]}"
    else:
        kind = f"{loss} error" if isinstance(loss, str) else getattr(loss, "__name__", "<lambda>")
        pair = str(inputs[1]), str(inputs[2])
        described = f"{kind.replace('<lambda>', 'own loss')} in {inputs[0]}"
    return sample, Specification(
        pair, described, (*map(str, ready), *instruments), horizon, bool(scale)
    )


def _names(option: str, given: Any) -> list[Any]:
    holders = (pd.Series, pd.DataFrame, xr.DataArray, xr.Dataset)
    names = [given] if isinstance(given, holders) else as_names(given)
    if any(isinstance(name, (*holders, np.ndarray, list, float)) for name in names):
        raise PanelError(
            f"{option} takes names of variables, not their values. Add those to the data first."
        )
    return sorted(names, key=str) if isinstance(given, set | frozenset) else names


def _read_inputs(actual: Any, forecasts: Any, differential: Any, loss: Any) -> list[Any]:
    """The outcome and the two forecasts, or else the ready series."""
    if differential is not None:
        if actual is not None or forecasts is not None or loss != "squared":
            raise PanelError(
                "differential= is the difference of the losses already. Leave out actual, "
                "forecasts and loss."
            )
        if names := list(dict.fromkeys(_names("differential", differential))):
            return names
    outcome = _names("actual", actual)
    pair = _names("forecasts", forecasts)
    if len(outcome) != 1 or len(pair) != 2:
        raise PanelError(
            "Name one outcome and two forecasts, as in compare_forecasts('y', ['model_a', "
            "'model_b']), or a ready loss differential as differential='d'. Found "
            f"{len(outcome)} outcome(s) and {len(pair)} forecast(s)."
        )
    if pair[0] == pair[1]:
        raise PanelError(f"forecasts names {pair[0]!r} twice. Name two different forecasts.")
    return outcome + pair


def _read_loss(loss: Any) -> Loss:
    if callable(loss):
        return loss
    if not isinstance(loss, str) or loss not in _LOSSES:
        raise PanelError(
            f"loss={loss!r} is unknown. Use 'squared', 'absolute' or a function of the arrays "
            "(actual, forecast)."
        )
    return _LOSSES[loss]


def _lag(panel: Panel, name: Any, horizon: int) -> str:
    (factor,) = named_terms(panel.source, [name])[0].factors
    plain = factor.is_code or factor.text.isidentifier()
    return _spell_lag(factor.text if plain else f"`{factor.text}`", horizon)


def _spell_lag(text: str, horizon: int) -> str:
    return f"lag({text})" if horizon == 1 else f"lag({text}, {horizon})"


def _build_design(
    loss: Loss | None,
    widths: tuple[int, ...],
    names: tuple[str, ...],
    scaling_horizon: int | None,
    columns: Columns,
) -> Design:
    inputs, ready, lagged, earlier = np.split(columns.values, np.cumsum(widths), axis=1)
    now = _differential(loss, inputs)
    past = _differential(loss, earlier) if earlier.shape[1] else earlier
    if scaling_horizon is not None and len(now):
        refuse_infinite(now, names[:1])
        scales, corrected = entity_scales(now[:, 0], columns.rows, scaling_horizon)
        now = now / corrected[:, None]
        ready = ready / corrected[:, None]
        past = past / scales[:, None]
    with np.errstate(over="ignore"):
        values = np.concatenate([now, ready, now * lagged, now * past], axis=1)
    refuse_infinite(values, names)
    return design_of_means(Columns(columns.rows, values, names, columns.missing))


def _differential(loss: Loss | None, inputs: Floats) -> Floats:
    """The (n, 1) loss differential, from the outcome and the forecasts (n, 3), or as given."""
    if loss is None or not len(inputs):
        return inputs[:, :1]
    first, second = (_losses(loss, inputs[:, 0], inputs[:, column]) for column in (1, 2))
    return (first - second)[:, None]


def _losses(loss: Loss, actual: Floats, forecast: Floats) -> Floats:
    advice = "It must take the arrays (actual, forecast), and return one number for each row."
    try:
        with np.errstate(all="ignore"):
            # Copies, since the caller's function may work in place.
            losses = np.asarray(loss(actual.copy(), forecast.copy()), dtype=np.float64)
    except (TypeError, ValueError, AttributeError) as error:
        raise PanelError(f"loss failed with {type(error).__name__}: {error}. {advice}") from error
    if losses.shape != actual.shape:
        raise PanelError(
            f"loss returned the shape {losses.shape} for {len(actual):,} rows. {advice}"
        )
    if (broken := ~np.isfinite(losses)).any():
        row = broken.argmax()
        raise PanelError(
            f"The loss is infinite or undefined in {broken.sum():,} row(s), as for the outcome "
            f"{actual[row]:g} and the forecast {forecast[row]:g}. Drop those rows, or change loss."
        )
    return losses
