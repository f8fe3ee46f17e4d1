"""What lasting errors carry from the early periods of a split into the late ones.

A search for paths sorts the entities by their early errors, and the late errors continue those. The
gap of a split is chosen for slopes, and no gap would do for paths in a short panel.

Notes
-----
The allowance is this library's own: docs/methods/study.md has it, under "Paths". The late errors l
are forecast from the early ones e by ``Σ_le Σ_ee⁻¹ e``, with Σ from the model of the errors.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data import Design, Rows
from groupedpanel.data.effects import demean
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.errors import collecting_warnings
from groupedpanel.groups.analysis.refit import pooled
from groupedpanel.groups.design.moments.normal_equations import sum_by_group
from groupedpanel.groups.errors.filters import spells_of
from groupedpanel.groups.errors.series import regular_steps
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.results.by_row import row_values
from groupedpanel.groups.testing.split.cut import early_rows
from groupedpanel.inference.errors.process import ErrorProcess, steps_since_last_row

# Early and late trends count as one if their correlation is this many standard errors above zero.
# That is a one-sided test at about 2.5%.
_CLEAR = 2.0


class ForecastSums(NamedTuple):
    """Weighted sums of the best linear forecasts of the late errors, if there are no groups.

    Any estimate is linear in the outcome, so these give the part of it that the forecasts explain.

    Attributes
    ----------
    by_period, with_regressors : (G, T) and (G, K) each group's products of the forecasts with the
        time dummies and the regressors, after any entity effects
    total : the sum of the forecasts themselves
    """

    by_period: Floats
    with_regressors: Floats
    total: float


class CarryOver(NamedTuple):
    """What a split's early periods say of its late errors.

    `drifts` is whether, within the groups too, an entity's early trend goes on beyond the forecast.
    """

    sums: ForecastSums
    drifts: bool


class _Forecaster(NamedTuple):
    """The errors' `process`, the early `share` of each entity's rows, and the whole's `periods`."""

    process: ErrorProcess
    share: float
    periods: Ints

    def forecast(
        self, design: Design, residuals: Floats, n_late: Ints
    ) -> tuple[Bools, Floats, Floats]:
        """Forecast each entity's last `n_late` (N,) residuals from its early ones.

        Returns which rows (n,) those are, their forecasts, and (N, 2) each entity's trend in its
        early residuals and in what the forecasts leave of its late ones.
        """
        rows = design.rows
        # A chunk may lack some periods, which must still count as steps of the calendar.
        places = np.searchsorted(self.periods, rows.period_positions)
        rows = replace(rows, kept_periods=self.periods, time=places[rows.time])
        early, _ = early_rows(rows, self.share)
        late = np.arange(len(rows)) >= (rows.offsets[1:] - n_late)[rows.entity]
        forecasts = np.zeros(len(rows))
        steps = regular_steps(rows.steps)
        for cells in spells_of(rows):
            n_early = int(early[cells[0]].sum())
            if n_early > design.entity_effects:
                steps_since_last = steps_since_last_row(
                    np.ones(cells.shape, bool), steps[rows.time[cells[0]]]
                )
                known = residuals[cells[:, :n_early]]
                forecasts[cells] = self._project(known, steps_since_last, design.entity_effects)
        trends = _trends(rows, residuals, early), _trends(rows, residuals - forecasts, late)
        return late, forecasts[late], np.column_stack(trends)

    def _project(self, known: Floats, steps_since_last: Ints, differences: bool) -> Floats:
        """Forecast (n, m) all the errors of entities that share their periods, from the `known`.

        With Σ the errors' covariance and u the early ones, that is ``Σ D'(D Σ D')⁻¹ D u``. D picks
        the early errors, or their `differences` where an entity's level says nothing.
        """
        n_early = known.shape[1]
        early_steps = np.ascontiguousarray(steps_since_last[:1, :n_early])
        covariance = self.process.correlate(np.eye(n_early)[None], early_steps)[0]
        if differences:
            known = np.diff(known, axis=1)
            covariance = np.diff(np.diff(covariance, axis=0), axis=1)
        solved = np.linalg.solve(covariance, known.T).T
        weights = np.zeros(steps_since_last.shape)
        weights[:, :n_early] = -np.diff(solved, prepend=0.0, append=0.0) if differences else solved
        return self.process.correlate(weights[:, None], steps_since_last)[:, 0]


class _LateSample(NamedTuple):
    """What a chunk must know of the late fit's `Sample`, to add up its part of `ForecastSums`."""

    n_groups: int
    periods: Ints
    columns: Ints
    weight_scale: float

    def add_up(self, design: Design, forecasts: Floats, labels: Ints) -> ForecastSums:
        """The sums over a `design` of late rows, whose entities have the `labels`."""
        rows = design.rows
        n_periods = len(self.periods)
        weights = design.row_weights / self.weight_scale
        swept = weights * _within(design, forecasts)
        time = np.searchsorted(self.periods, rows.period_positions)[rows.time]
        cells = labels[rows.entity] * n_periods + time
        by_cell = np.asarray(np.bincount(cells, swept, self.n_groups * n_periods), float)
        by_period = by_cell.reshape(self.n_groups, n_periods)
        products = swept[:, None] * design.regressors[:, self.columns]
        with_regressors = sum_by_group(products, labels[rows.entity], self.n_groups)
        return ForecastSums(by_period, with_regressors, float(weights @ forecasts))


def carry_over(fit: Fit) -> CarryOver:
    """It rests on the residuals of one group on all the periods, and the process fitted to them."""
    if "carry over" not in fit.remembered:
        fit.remembered["carry over"] = _carry_over(fit)
    found: CarryOver = fit.remembered["carry over"]
    return found


def _carry_over(fit: Fit) -> CarryOver:
    with collecting_warnings():
        whole = pooled(fit.given).fit()
    sample = whole.observed.sample
    # The process loses its trends, since real differences between paths would pass for them.
    process = replace(whole.errors.process, trend=0.0)
    forecaster = _Forecaster(process, fit.given.inference.split, sample.axes.kept_periods)
    late = fit.observed.sample if sample.chunks else fit.observed.sample.loaded()
    summing = _LateSample(fit.n_groups, late.axes.kept_periods, late.columns, late.weight_scale)
    used = np.isin(sample.axes.kept_entities, late.axes.kept_entities)
    n_late = np.zeros(sample.n_entities, np.int64)
    n_late[used] = fit.observed.entity_fits.counts

    if not sample.chunks:
        residuals = row_values(whole).residuals[:, 0]
        _, forecasts, trends = forecaster.forecast(sample.design, residuals, n_late)
        sums = summing.add_up(late.design, forecasts, fit.labels)
        return CarryOver(sums, _go_together(trends[used], fit))

    labels = np.zeros(sample.n_entities, np.int64)
    labels[used] = fit.labels
    slopes, effects = whole.regression.natural(whole.parameters.centres)
    assert effects is not None
    coefficients = np.zeros(sample.design.regressors.shape[1])
    coefficients[sample.columns] = slopes[0, 0]
    task = partial(_carry_over_chunk, forecaster, summing, coefficients, effects[0])
    (trends,), totals = sample.reduce_designs(task, n_late, labels)
    return CarryOver(ForecastSums(*totals), _go_together(trends[used], fit))


def _carry_over_chunk(
    forecaster: _Forecaster,
    summing: _LateSample,
    coefficients: Floats,
    time_effects: Floats,
    design: Design,
    n_late: Ints,
    labels: Ints,
) -> Reduction:
    """A chunk's trends and sums, given the pooled fit's `coefficients` and `time_effects`."""
    rows = design.rows
    effects = time_effects[np.searchsorted(forecaster.periods, rows.period_positions)][rows.time]
    residuals = _within(design, design.outcome - design.regressors @ coefficients - effects)
    late, forecasts, trends = forecaster.forecast(design, residuals, n_late)
    if not late.any():
        return (trends,), (0.0,) * len(ForecastSums._fields)
    return (trends,), summing.add_up(design.take(late), forecasts, labels[n_late > 0])


def _within(design: Design, values: Floats) -> Floats:
    """What any entity effects leave of `values` (n,)."""
    return demean(
        values, design.rows, entity=design.entity_effects, time=False, weights=design.weights
    )


def _trends(rows: Rows, residuals: Floats, part: Bools) -> Floats:
    """(N,) The slope on time of each entity's residuals in a `part` (n,) of the rows."""
    steps = rows.steps[rows.time]
    means = np.bincount(rows.entity, part * steps) / np.bincount(rows.entity, part).clip(min=1)
    line = part * (steps - means[rows.entity])
    squares = np.bincount(rows.entity, line**2)
    return np.asarray(np.bincount(rows.entity, line * residuals) / squares.clip(min=1e-300))


def _go_together(trends: Floats, fit: Fit) -> bool:
    """Whether the early and late `trends` (N, 2) are clearly correlated within the groups."""
    for group in range(fit.n_groups):
        trends[fit.labels == group] -= trends[fit.labels == group].mean(axis=0)
    # Without any, their correlation has the standard error 1/√N.
    (early_squares, products), (_, late_squares) = trends.T @ trends
    return bool(products * np.sqrt(len(trends)) > _CLEAR * np.sqrt(early_squares * late_squares))
