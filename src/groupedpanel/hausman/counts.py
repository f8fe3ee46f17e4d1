"""What sets the numbers of entity groups and time groups: the rule by γ, or the caller."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from groupedpanel.checks import check_between, check_count
from groupedpanel.errors import PanelError

# The default of both accessor methods. Any other value shows that the caller passed one.
_DEFAULT_GAMMA = 0.25
OPTIONS = ("n_entity_groups", "n_time_groups")


@dataclass(frozen=True)
class CountRule:
    """How the numbers of groups are set, and the words for changing them.

    Attributes
    ----------
    gamma : sets each number that is not given; NaN if both are given
    given : the caller's numbers of entity groups and of time groups, each None if left to `gamma`
    """

    gamma: float
    given: tuple[int | None, int | None]

    @property
    def uses_gamma(self) -> bool:
        """Whether `gamma` sets either number."""
        return None in self.given

    @property
    def _given_options(self) -> list[str]:
        pairs = zip(OPTIONS, self.given, strict=True)
        return [f"{option}={count}" for option, count in pairs if count is not None]

    @property
    def label(self) -> str:
        """The options in force, such as ``n_entity_groups=12, gamma=0.25``."""
        gamma = [f"gamma={self.gamma:g}"] if self.uses_gamma else []
        return ", ".join(self._given_options + gamma)

    @property
    def notes(self) -> list[str]:
        """A summary's note of the numbers that the caller gave, if any."""
        if not self._given_options:
            return []
        given = " and ".join(self._given_options)
        if not self.uses_gamma:
            return [f"The numbers of groups were given ({given}), and not set by gamma."]
        other = "entity" if self.given[0] is None else "time"
        return [f"One number of groups was given ({given}). That of {other} groups follows gamma."]

    @property
    def to_coarsen(self) -> str:
        """The advice that leads to fewer cells."""
        return _advice(OPTIONS, self.given, "lower", "raise")

    def to_refine(self, shape: tuple[int, int]) -> str:
        """The advice that leads to more groups, along each axis of `shape` that has only one."""
        axes = [axis for axis, count in enumerate(shape) if count == 1]
        options = [OPTIONS[axis] for axis in axes]
        return _advice(options, [self.given[axis] for axis in axes], "raise", "lower")


def _advice(
    options: Iterable[str], given: Iterable[int | None], verb: str, verb_for_gamma: str
) -> str:
    counts = dict(zip(options, given, strict=True))
    named = [option for option, count in counts.items() if count is not None]
    steps = [f"{verb} {' or '.join(named)}"] if named else []
    if len(named) < len(counts):
        steps.append(f"{verb_for_gamma} gamma")
    return ", or ".join(steps).capitalize()


def read_rule(gamma: object, n_entity_groups: object, n_time_groups: object) -> CountRule:
    """Check one value of `gamma` and the numbers of groups, which take its place."""
    entities = _read_count(OPTIONS[0], n_entity_groups)
    periods = _read_count(OPTIONS[1], n_time_groups)
    tolerance = check_between("gamma", gamma, 0, np.inf)
    if entities is None or periods is None:
        return CountRule(tolerance, (entities, periods))
    if tolerance != _DEFAULT_GAMMA:
        raise _gamma_is_idle(gamma)
    return CountRule(np.nan, (entities, periods))


def read_rules(gamma: object, n_entity_groups: object, n_time_groups: object) -> list[CountRule]:
    """Like `read_rule`, for one value of `gamma` or several."""
    if not isinstance(gamma, Iterable) or isinstance(gamma, str) or not np.iterable(gamma):
        return [read_rule(gamma, n_entity_groups, n_time_groups)]
    if n_entity_groups is not None and n_time_groups is not None:
        raise _gamma_is_idle(gamma)
    rules = [read_rule(value, n_entity_groups, n_time_groups) for value in gamma]
    if not rules or len(set(rules)) < len(rules):
        raise PanelError(f"gamma must be a number or several different ones, not {gamma!r}.")
    return rules


def _read_count(option: str, count: object) -> int | None:
    if np.iterable(count) and not isinstance(count, str):
        raise PanelError(f"{option} takes one number, not {count!r}. Make a call for each.")
    return None if count is None else check_count(option, count)


def _gamma_is_idle(gamma: object) -> PanelError:
    return PanelError(
        f"gamma={gamma!r} has nothing to set, because n_entity_groups and n_time_groups are both "
        "given. Leave out gamma, or one of those."
    )
