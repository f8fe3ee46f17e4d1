"""Instruments for lags under entity effects, by forward orthogonal deviations.

Demeaning mixes earlier errors into each row's, and a lag of the outcome depends on those. Forward
deviations (Arellano and Bover, 1995) mix in only later ones, so a lag less its own mean so far is
a valid instrument (Hayakawa, 2009). With F those deviations, F'F is the demeaning. So two-stage
least squares on ``F y`` with the instrument w is the same as on y with entity effects and ``F'w``,
and that form takes any further effects as they are. Fitting it so is the library's own device.
docs/methods/model.md has the formula of F.
"""

from dataclasses import replace

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data import Design, Rows
from groupedpanel.data.effects import demean

# A column of the caller's own is recognised as a lag of up to this many periods.
_LONGEST_LAG = 6
# A normal statistic exceeds this by chance once in a hundred times.
_CRITICAL_VALUE = 2.576
# A column equals a lag to this relative precision, which a file in single precision keeps, or to
# the second share of the lag's range.
_SAME_VALUE = 1e-6
_SAME_NEAR_ZERO = 1e-9


def with_valid_instruments(design: Design) -> Design:
    """Mark lags as endogenous, and make instruments of them that entity effects leave valid."""
    if not design.entity_effects:
        return design
    # In first differences, a lag is instrumented by the one before it. Forward deviations need
    # only the same assumption to use the lag itself, which is far stronger.
    orders = _lag_orders(design, design.regressors, design.observed_outcome)
    deeper = _lag_orders(design, design.instruments, design.observed_outcome)
    is_lag = find_lags(design, design.regressors, design.names) & ~design.endogenous
    is_lag |= (orders > 0) & np.isin(orders + 1, deeper)
    lagged = find_lags(design, design.instruments, design.instrument_names)
    if not (is_lag.any() or lagged.any()):
        return design
    instruments = np.hstack([design.instruments, design.regressors[:, is_lag]])
    for column in np.flatnonzero(np.append(lagged, is_lag[is_lag])):
        instruments[:, column] = _instrument_of(
            instruments[:, column], design.rows, design.row_weights
        )
    names = design.instrument_names + tuple(np.array(design.names, object)[is_lag])
    return replace(
        design,
        endogenous=design.endogenous | is_lag,
        instruments=instruments,
        instrument_names=names,
    )


def find_lags(design: Design, columns: Floats, names: tuple[str, ...]) -> Bools:
    """Which `columns` are lags of the outcome or of an endogenous regressor, by name or value."""
    found = np.array([name in design.predetermined for name in names], bool)
    for source in (design.observed_outcome, *design.regressors[:, design.endogenous].T):
        found |= _lag_orders(design, columns, source) > 0
    return found


def _lag_orders(design: Design, columns: Floats, source: Floats) -> Ints:
    """By how many periods each of the `columns` lags behind `source` (n,); 0 if it is no lag."""
    orders = np.zeros(columns.shape[1], np.int64)
    for steps in range(_LONGEST_LAG, 0, -1):
        earlier = design.rows.previous(steps)
        paired = np.flatnonzero(earlier >= 0)
        before = source[earlier[paired], None]
        if len(before) > 1 and np.ptp(before) > 0:
            same = np.isclose(
                columns[paired], before, _SAME_VALUE, _SAME_NEAR_ZERO * np.ptp(before)
            )
            orders[same.all(axis=0)] = steps
    return orders


def serial_correlation_warning(design: Design, residuals: Floats) -> str | None:
    """A warning, if the differenced errors two periods apart are related.

    Notes
    -----
    With ``m_i = Σ_t w_it Δe_it Δe_i,t−2``, the statistic ``Σ m_i / √(Σ m_i²)`` is standard normal.
    Unlike the original it leaves out the noise of the slopes, and so is read at a strict level.

    References
    ----------
    Arellano and Bond (1991).
    """
    rows = design.rows
    previous = design.rows.previous()
    changes = np.where(previous >= 0, residuals - residuals[previous], 0.0)
    earlier = rows.previous(2)
    products = np.where(earlier >= 0, changes * changes[earlier], 0.0)
    sums = np.bincount(rows.entity, design.row_weights * products)
    if not abs(sums.sum()) > _CRITICAL_VALUE * np.linalg.norm(sums):
        return None
    return (
        "The errors are serially correlated, so a lag of the outcome is no valid instrument, and "
        "its coefficient is biased. Add a further lag of the outcome and a lag of each regressor, "
        "as in 'y ~ lag(y) + lag(y, 2) + x + lag(x)'."
    )


def forward_deviations(design: Design, column: Floats) -> Floats:
    """F times a column (n,). An entity's last row, which has no deviation, gets its mean.

    Both are scaled so that the map keeps all weighted sums of products.
    """
    rows = design.rows
    weights = design.row_weights
    last = rows.offsets[1:] - 1
    deviations = demean(column, rows, entity=True, time=False, weights=weights)
    later_weight = _later(weights, rows)
    later_weight[last] = 1.0
    later_mean = _later(weights * deviations, rows) / later_weight
    result = (deviations - later_mean) * np.sqrt(later_weight / (weights + later_weight))
    totals = np.bincount(rows.entity, weights)
    result[last] = (column - deviations)[last] * np.sqrt(totals / weights[last])
    return np.asarray(result)


def _instrument_of(column: Floats, rows: Rows, weights: Floats) -> Floats:
    """``F'w``, where w is the column less its mean so far."""
    column = demean(column, rows, entity=True, time=False, weights=weights)
    backward = column - _so_far(weights * column, rows) / _so_far(weights, rows)
    later_weight = _later(weights, rows)
    on_own_row = backward * weights * np.sqrt(later_weight / (weights + later_weight))
    later_weight[rows.offsets[1:] - 1] = 1.0
    on_later_rows = on_own_row / later_weight
    return np.asarray(on_own_row / weights - (_so_far(on_later_rows, rows) - on_later_rows))


def _so_far(values: Floats, rows: Rows) -> Floats:
    """(n,) The sum over each entity's rows up to and with this one."""
    totals = np.cumsum(values)
    return np.asarray(totals - (totals - values)[rows.offsets[:-1]][rows.entity])


def _later(values: Floats, rows: Rows) -> Floats:
    """(n,) The sum over each entity's rows after this one."""
    so_far = _so_far(values, rows)
    return np.asarray(so_far[rows.offsets[1:] - 1][rows.entity] - so_far)
