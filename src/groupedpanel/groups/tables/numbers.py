"""How a table rounds its numbers, and marks them with stars."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from groupedpanel.data.source import as_names
from groupedpanel.errors import PanelError

PARTS = ("std_errors", "intervals", "pvalues")
# The convention of economics journals.
_STARS = (0.1, 0.05, 0.01)
# With more decimals than this, a reader has to count zeros, so a power of ten is written.
_MOST_DECIMALS = 6
# The same holds for a number of eight digits.
_LARGEST = 1e7
# A number of five digits is precise enough without decimals.
_WHOLE_FROM = 1e4
# Fewer decimals could not show on which side of 0.01 a p-value lies.
_FEWEST_PVALUE_DECIMALS = 3


def read_stars(stars: Any) -> tuple[float, ...]:
    """The p-values below which an estimate gets one star, two stars, and so on."""
    if stars is None or (isinstance(stars, Integral | np.bool_) and stars in (0, 1)):
        return _STARS if stars else ()
    levels = as_names(stars)
    valid = all(isinstance(level, Real) and 0 < float(level) < 1 for level in levels)
    if not valid or isinstance(stars, Mapping) or len(set(levels)) < len(levels):
        raise PanelError(
            f"stars must be True, False, or distinct p-values between 0 and 1, such as "
            f"[0.05, 0.01, 0.001], not {stars!r}."
        )
    return tuple(sorted(map(float, levels), reverse=True))


def coefficient_texts(row: Any, stars: Sequence[float], digits: int) -> dict[str, str]:
    """One coefficient's cells, with the same decimals. What is unknown stays blank."""
    size = np.fmax(abs(row.estimate), row.std_error)
    decimals = digits
    if 0 < size < 1:  # Two significant digits must show.
        decimals = max(digits, 1 - int(np.floor(np.log10(size))))
    texts = dict.fromkeys(PARTS, "")
    texts["estimate"] = number(row.estimate, decimals)
    texts["estimate"] += "*" * sum(row.pvalue < limit for limit in stars)
    if row.std_error > 0:
        needed = -int(np.floor(np.log10(row.std_error)))  # It must not print as zero.
        texts["std_errors"] = f"({number(row.std_error, max(decimals, needed))})"
    if not np.isnan(row.pvalue):
        low, high = (number(end, decimals) for end in (row.conf_low, row.conf_high))
        texts["intervals"] = f"[{low}, {high}]" + ("" if row.exact else "†")
        text = pvalue(row.pvalue, row.exact, digits)
        texts["pvalues"] = f"p {text}" if text.startswith("<") else f"p = {text}"
    return texts


def number(value: float, decimals: int) -> str:
    """A number with so many `decimals`, or with a power of ten if it is very large or small."""
    if value and (abs(value) >= _LARGEST or decimals > _MOST_DECIMALS):
        return f"{value:.2e}"
    return f"{value:.{0 if abs(value) >= _WHOLE_FROM else decimals}f}"


def pvalue(value: float, exact: bool, digits: int) -> str:
    """A p-value, marked as a bound if it is tiny or not `exact`."""
    digits = max(digits, _FEWEST_PVALUE_DECIMALS)
    if value < 10.0**-digits:
        return f"< {10.0**-digits:.{digits}f}"
    return f"{'' if exact else '<= '}{value:.{digits}f}"
