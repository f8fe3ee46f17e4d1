"""Periods written as text. One form must fit every label, and nothing is guessed."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from groupedpanel.data.read.labels import listed
from groupedpanel.errors import PanelError

_YEAR = r"(?P<year>[12]\d{3})"
_PARTS = (  # how a year and a part of it are written, and the number of parts in a year
    (rf"{_YEAR}[-/:. ]*Q(?P<part>[1-4])", 4),
    (rf"Q(?P<part>[1-4])[-/:. ]*{_YEAR}", 4),
    (rf"(?P<part>[1-4])Q[-/:. ]*{_YEAR}", 4),
    (rf"{_YEAR}[-/:. ]*[HS](?P<part>[12])", 2),
    (rf"{_YEAR}(?:[-/ ]?M|[-/])(?P<part>0?[1-9]|1[0-2])", 12),
    (rf"(?P<part>0?[1-9]|1[0-2])[-/.]{_YEAR}", 12),
)
_NAMED = ("%b %Y", "%Y %b", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%d%b%Y", "%b%Y", "%Y%b")
_NAMED_SHORT = ("%b %y", "%d %b %y", "%b %d %y", "%b")
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_MONTH = re.compile(r"(JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)[A-Z]*")


def parse_times(labels: Sequence[str], axis: Hashable) -> pd.Index:
    """Return the numbers, periods or datetimes that `labels` spell."""
    texts = _tidy(labels)
    times = _numbers(texts)
    if times is None:
        times = _calendar_forms(texts, axis)
    if times is None:
        times = _numbered(texts)
    if times is not None:
        return times
    shapes = pd.Series([re.sub(r"[A-Z]+", "A", re.sub(r"\d+", "0", text)) for text in texts])
    odd = [label for label, rare in zip(labels, shapes != shapes.mode()[0], strict=True) if rare]
    culprit = f" Unlike the others: {listed(odd, 3)}." if odd else ""
    raise PanelError(
        f"The time axis {axis!r} holds text that cannot be put in order of time: "
        f"{listed(labels, 4)}.{culprit} Remove rows that are not data, convert it with "
        "pandas.to_datetime(..., format=...), or make it an ordered Categorical. If this is not "
        "time, name the axes: .grouped(entity=..., time=...)."
    )


def spells_dates(labels: Sequence[str]) -> bool:
    """Whether `labels` are dates, months or quarters, which no one would take for entities."""
    try:
        return _calendar_forms(_tidy(labels), None) is not None
    except PanelError:
        return True


def _tidy(labels: Sequence[str]) -> list[str]:
    return [" ".join(label.split()).upper() for label in labels]


def _match_all(pattern: str, texts: list[str]) -> list[re.Match[str]]:
    matches = []
    for text in texts:
        if (match := re.fullmatch(pattern, text, re.ASCII)) is None:
            return []
        matches.append(match)
    return matches


def _numbers(texts: list[str]) -> pd.Index | None:
    if _match_all(r"[-+]?\d+(\.\d*)?", texts) and not _match_all(r"\d\d?\.[12]\d{3}", texts):
        return _as_numbers(texts)
    return None


def _as_numbers(texts: list[str]) -> pd.Index:
    """Whole numbers keep every digit, unless they are too long for any calendar."""
    whole = all("." not in text and len(text) < 19 for text in texts)
    return pd.Index([int(text) if whole else float(text) for text in texts])


def _numbered(texts: list[str]) -> pd.Index | None:
    """Read ``wave 3`` or ``FY2001``: one number, always between the same words."""
    matches = _match_all(r"(\D*?)((?<!\w)-\d+|\d+)(\D*)", texts)
    if len({(match[1], match[3]) for match in matches}) == 1:
        return _as_numbers([match[2] for match in matches])
    return None


def _calendar_forms(texts: list[str], axis: Hashable) -> pd.Index | None:
    # Spans such as 2001/02 and 1990-1994, and the World Bank's "2001 [YR2001]".
    spans = _match_all(rf"(?:FY ?)?{_YEAR}(?: ?[-/–] ?| \[YR)(\d\d|\d{{4}})\]?", texts)
    if len({(int(span[2]) - int(span["year"])) % 100 for span in spans}) == 1:
        return pd.Index([int(span["year"]) for span in spans])
    for pattern, per_year in _PARTS:
        if matches := _match_all(pattern, texts):
            length = 12 // per_year
            months = [12 * (int(m["year"]) - 1970) + length * (int(m["part"]) - 1) for m in matches]
            return pd.DatetimeIndex(np.array(months, dtype="M8[M]").astype("M8[s]"))
    if weeks := _match_all(rf"{_YEAR}[- ]?W(\d\d?)", texts):
        return _dates([f"{week['year']} {week[2]} 1" for week in weeks], ["%G %V %u"])
    if _match_all(r"\d{4}[-/.]\d\d?[-/.]\d\d?([ T].*)?", texts):
        return _dates(texts, ["ISO8601"])
    if _match_all(r"\d\d?[-/.]\d\d?[-/.](\d\d|\d{4})( .*)?", texts):
        return _day_or_month_first(texts, axis)
    if all(_MONTH.search(text) for text in texts):
        plain = [" ".join(re.sub(r"[-/.,]", " ", _MONTH.sub(r"\1", t)).split()) for t in texts]
        return _dates(plain, [form + clock for clock in _CLOCKS for form in _NAMED + _NAMED_SHORT])
    return None


def _day_or_month_first(texts: list[str], axis: Hashable) -> pd.Index | None:
    plain = [re.sub(r"[-/.]", "/", text) for text in texts]
    forms = (("%d/%m/%Y", "%d/%m/%y"), ("%m/%d/%Y", "%m/%d/%y"))
    day_first, month_first = (
        _dates(plain, [form + clock for clock in _CLOCKS for form in pair]) for pair in forms
    )
    if day_first is None or month_first is None:
        return month_first if day_first is None else day_first
    if day_first.equals(month_first):
        return day_first
    example = texts[int(np.argmax(day_first != month_first))]
    raise PanelError(
        f"The dates in {axis!r}, such as {example!r}, could be day-first or month-first. Convert "
        "them with pandas.to_datetime(..., dayfirst=True) or with a format such as '%m/%d/%Y'."
    )


def _dates(texts: list[str], forms: Sequence[str]) -> pd.DatetimeIndex | None:
    for form in forms:
        try:
            dates = pd.to_datetime(texts, format=form, utc=True).tz_localize(None)
        except ValueError:
            continue
        return _one_century(dates) if "%y" in form else dates
    return None


def _one_century(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Read two-digit years as the shortest span: 65 to 05 is 1965 to 2005, not 2005 to 2065."""
    years = np.unique(dates.year)
    distances = np.diff(years, append=years[0] + 100)
    last = years[distances.argmax()]
    return dates.where(dates.year <= last, dates - pd.DateOffset(years=100))
