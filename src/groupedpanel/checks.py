"""The checks of options that every method shares."""

import numbers
from collections.abc import Iterable
from contextlib import suppress

from groupedpanel.errors import PanelError, also


def check_choice(option: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`."""
    allowed = list(choices)
    if not isinstance(value, str) or value not in allowed:
        listed = ", ".join(map(repr, allowed))
        raise also("UnknownOptionError")(f"{option}={value!r} is unknown. Use one of {listed}.")
    return value


def check_count(option: str, value: object, minimum: int = 1) -> int:
    """Return `value` if it is a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise PanelError(f"{option} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def check_between(option: str, value: object, low: float, high: float) -> float:
    """Return `value` if it is a number strictly between `low` and `high`."""
    with suppress(OverflowError):  # a whole number beyond any float
        if isinstance(value, numbers.Real) and low < float(value) < high:
            return float(value)
    raise PanelError(
        f"{option} must be a number strictly between {low:g} and {high:g}, not {value!r}."
    )


def _or_complement(name: str, value: object, default: float, other: str, given: object) -> float:
    own = check_between(name, value, 0, 1)
    if given is None:
        return own
    # Rounded, so that a level of 0.9 gives an alpha of exactly 0.1.
    complement = check_between(name, round(1 - check_between(other, given, 0, 1), 15), 0, 1)
    if own not in (default, complement):
        raise PanelError(f"{name}={value!r} and {other}={given!r} disagree. Give one of them.")
    return complement


def read_level(level: object, alpha: object) -> float:
    """Return the confidence level, given as `level` (by default 0.95) or as ``1 - alpha``."""
    return _or_complement("level", level, 0.95, "alpha", alpha)


def read_alpha(alpha: object, level: object) -> float:
    """Return a test's level, given as `alpha` (by default 0.05) or as ``1 - level``."""
    return _or_complement("alpha", alpha, 0.05, "level", level)
