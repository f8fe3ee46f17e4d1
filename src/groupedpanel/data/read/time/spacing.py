"""The regular calendar on which lags are counted, found from the periods' own spacing."""

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.read.labels import counted

IRREGULAR = "irregular"
_DAY = 86_400_000_000  # in microseconds
_FEWEST_WORKING_DAYS = 15
_CLOCK = {"day": _DAY, "hour": 3_600_000_000, "minute": 60_000_000, "second": 1_000_000}
# The periods' places on a calendar, from zero, and that calendar's step in words.
Spacing = tuple[Ints, str]


def is_cftime(labels: pd.Index) -> bool:
    """Whether `labels` are dates of the cftime package."""
    return labels.dtype == object and type(labels[0]).__module__.startswith("cftime")


def read_spacing(times: pd.Index) -> Spacing:
    if isinstance(times, pd.PeriodIndex):
        if times.freqstr == "D":
            return read_spacing(pd.DatetimeIndex(times.asi8.astype("M8[D]").astype("M8[s]")))
        units = {"Y": "year", "Q": "quarter", "M": "month", "W": "week", "B": "business day"}
        return _count(times.asi8, units.get(times.freqstr.split("-")[0], "period"))
    if isinstance(times, pd.TimedeltaIndex):
        ticks = times.as_unit("us").asi8
        return _best([_clock(ticks)], ticks)
    if isinstance(times, pd.DatetimeIndex):
        return _date_spacing(times)
    if is_cftime(times):
        ticks = pd.to_timedelta(np.diff(times.to_numpy())).as_unit("us").asi8
        ticks = np.concatenate([[0], np.cumsum(ticks)])
        months = np.array([12 * moment.year + moment.month - 1 for moment in times])
        return _best([*_long_steps(months, ticks), _clock(ticks)], ticks)
    return _number_spacing(times.to_numpy())


def _date_spacing(times: pd.DatetimeIndex) -> Spacing:
    """Try each way to count time. Across a change of clocks, local and elapsed time differ."""
    ticks = times.as_unit("us").asi8
    local = times.tz_localize(None).as_unit("us").to_numpy()
    options = _long_steps(local.astype("M8[M]").astype(np.int64), ticks)
    if np.diff(ticks).min() > 0.8 * _DAY:
        days = local.astype("M8[D]")
        options.append(_count(days.astype(np.int64), "day"))
        if np.is_busday(days).all():
            options.append(_count(np.busday_count(days[0], days), "business day"))
        elif len(days) >= _FEWEST_WORKING_DAYS:
            # Another working week, such as Sunday to Thursday, or Monday to Saturday.
            worked = np.isin(np.arange(7), times.day_of_week).astype(int)
            if worked.sum() in (5, 6):
                options.append(_count(np.busday_count(days[0], days, worked), "business day"))
    return _best([*options, _clock(ticks), _clock(local.astype(np.int64))], ticks)


def _long_steps(months: Ints, ticks: Ints) -> list[Spacing]:
    """Count in years and in months, if the dates lie that far apart. The day may vary."""
    shortest = np.diff(ticks).min() / _DAY
    units = [(months // 12, "year", 300), (months, "month", 25)]
    return [_count(counts, unit) for counts, unit, days in units if shortest >= days]


def _number_spacing(numbers: Floats) -> Spacing:
    if (numbers == np.round(numbers)).all() and np.abs(numbers).max() < 2.0**62:
        whole = numbers.astype(np.int64)
        spacing = _packed(whole) or _count(whole, "")
        if whole[0] > 3000 and np.diff(spacing[0]).min() >= 28:  # a spreadsheet's serial dates
            rough = _best([spacing], whole)
            spacing = spacing if rough[1] == IRREGULAR else rough
        # Whole numbers are taken at their word, unless they are as sparse as clock readings.
        return spacing if spacing[0][-1] < 1000 * len(whole) else _best([spacing], whole)
    for scale, per_year in ((10, 4), (100, 12)):  # 2001.3 for a quarter, 2001.11 for a month
        scaled = np.round(numbers * scale)
        if np.abs(scaled - numbers * scale).max() < 0.02 and (
            packed := _year_and_part(scaled.astype(np.int64), scale, per_year)
        ):
            return packed
    return _roughly(numbers)


def _packed(numbers: Ints) -> Spacing | None:
    """Read 20013 as a quarter, 200103 as a month or a week, and 20010331 as a date."""
    if numbers[0] >= 1800_00_00 and numbers[-1] < 2200_00_00:
        dates = pd.to_datetime(numbers.astype(str), format="%Y%m%d", errors="coerce")
        return None if dates.hasnans else _date_spacing(dates)
    if spacing := _year_and_part(numbers, 10, 4) or _year_and_part(numbers, 100, 12):
        return spacing
    if _year_and_part(numbers, 100, 53):
        mondays = pd.to_datetime([f"{n}-1" for n in numbers], format="%G%V-%u", errors="coerce")
        return None if mondays.hasnans or not mondays.is_unique else _date_spacing(mondays)
    return None


def _year_and_part(numbers: Ints, scale: int, per_year: int) -> Spacing | None:
    year, part = np.divmod(numbers, scale)
    if 1800 <= year[0] < year[-1] < 2200 and part.min() >= 1 and part.max() <= per_year:
        return _count(year * per_year + part, "quarter" if per_year == 4 else "month")
    return None


def _count(ticks: Ints, unit: str) -> Spacing:
    """Count in the longest step that reaches every period."""
    length = max(int(np.gcd.reduce(np.diff(ticks))), 1)
    words = counted(length, unit) if unit else str(length)
    return (ticks - ticks[0]) // length, words


def _clock(ticks: Ints) -> Spacing:
    for unit, length in _CLOCK.items():
        if not (np.diff(ticks) % length).any():
            return _count((ticks - ticks[0]) // length, unit)
    return _count(ticks, "microsecond")


def _best(options: list[Spacing], ticks: Ints) -> Spacing:
    """Choose the calendar with the fewest gaps, if a fair share of periods are neighbours on it."""
    valid = [option for option in options if np.diff(option[0]).min() > 0]
    best = min(valid, key=lambda option: option[0][-1], default=None)
    if best is not None and np.mean(np.diff(best[0]) == 1) >= 0.25:
        return best
    steps, step = _roughly((ticks - ticks[0]).astype(np.float64))
    return steps, step if step == IRREGULAR else "the usual distance between periods"


def _roughly(times: Floats) -> Spacing:
    """Allow for rounded decimals and shifted dates. Failing that, number the periods."""
    distances = np.diff(times)
    length = np.median(distances[distances <= 1.5 * distances.min()])
    if length > 0 and distances.max() < 2.0**40 * length:
        jumps = np.round(distances / length)
        if np.abs(distances / length - jumps).max() <= 0.25 and np.mean(jumps == 1) >= 0.25:
            return np.concatenate([[0], np.cumsum(jumps)]).astype(np.int64), f"{length:.3g}"
    return np.arange(len(times)), IRREGULAR
