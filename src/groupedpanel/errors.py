"""The library's errors and warnings."""

import difflib
import functools
import importlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum, auto
from pathlib import Path
from types import FrameType
from typing import Any, Self

_PACKAGE = str(Path(__file__).parent)
_collected: ContextVar[tuple[list[str], type | None] | None] = ContextVar("collected", default=None)


class PanelError(ValueError):
    """The data or the options cannot be used. The message names the cause and the fix."""


class PanelWarning(UserWarning):
    """The call went through, but the result needs care."""


class DroppedTermsWarning(PanelWarning):
    """Regressors that cannot be estimated were left out."""


class WarningCause(Enum):
    """The causes of warnings on which other code acts, as a study does in its advice."""

    TRENDS = auto()
    OMITTED_TIME_EFFECTS = auto()
    LARGEST_CANDIDATE = auto()


class CausedWarning(str):
    """A warning's message that also carries its cause, so that no code need read its words."""

    cause: WarningCause | None

    def __new__(cls, message: str, cause: WarningCause | None = None) -> Self:
        text = super().__new__(cls, message)
        text.cause = cause
        return text


def cause_of(message: str) -> WarningCause | None:
    """The cause that a warning's message carries, if any."""
    return message.cause if isinstance(message, CausedWarning) else None


# The classes of linearmodels that can catch ours, and their modules.
_COUNTERPARTS = {
    "AbsorbingEffectError": "linearmodels.panel.utility",
    "AbsorbingEffectWarning": "linearmodels.panel.utility",
    "AmbiguityError": "linearmodels.panel.model",
    "MissingValueWarning": "linearmodels.shared.exceptions",
    "SingletonWarning": "linearmodels.shared.exceptions",
    "TypeError": "builtins",
    "UnknownOptionError": "linearmodels.shared.exceptions",
}


def also(name: str) -> Any:
    """Return a `PanelError` or `PanelWarning` that is also the class that linearmodels would use.

    A program that has not imported linearmodels cannot name its classes, and is spared the import.
    """
    return _joint_class(name) if _COUNTERPARTS[name] in sys.modules else _our_class(name)


def _our_class(name: str) -> type:
    if name == "AbsorbingEffectWarning":
        return DroppedTermsWarning
    return PanelWarning if name.endswith("Warning") else PanelError


@functools.cache
def _joint_class(name: str) -> type:
    theirs = getattr(importlib.import_module(_COUNTERPARTS[name]), name)
    return type(f"Panel{name}", (_our_class(name), theirs), {"__module__": __name__})


def __getattr__(name: str) -> type:
    """Let pickle find the joint classes, as when a worker process raises one."""
    if name.startswith("Panel") and name.removeprefix("Panel") in _COUNTERPARTS:
        return _joint_class(name.removeprefix("Panel"))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


@contextmanager
def collecting_warnings(ignored: type[PanelWarning] | None = None) -> Iterator[list[str]]:
    """Gather the messages that `warn` would issue in this thread, and leave the filters alone.

    Warnings of the class `ignored` are dropped.
    """
    messages: list[str] = []
    token = _collected.set((messages, ignored))
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str, category: type[PanelWarning] = PanelWarning) -> None:
    """Issue a `PanelWarning` that points at the caller's line, however deep it arises."""
    if (collecting := _collected.get()) is not None:
        messages, ignored = collecting
        if ignored is None or not issubclass(category, ignored):
            messages.append(message)
        return
    frame: FrameType | None = sys._getframe()
    stack_level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        stack_level += 1
    warnings.warn(str(message), category, stacklevel=stack_level)


def suggest(name: object, known: Iterable[object]) -> str:
    """Return `` Did you mean 'x'?`` for the known name nearest to `name`, or nothing."""
    by_folded = {str(item).casefold(): str(item) for item in known}
    nearest = difflib.get_close_matches(str(name).casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""
