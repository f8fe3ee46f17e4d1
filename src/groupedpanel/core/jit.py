"""The one way in which the core is compiled."""

import gc
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import lower_builtin, type_callable

Function = TypeVar("Function", bound=Callable[..., Any])

# numba compiles a kernel anew for each literal that it is passed, but not for these.
YES, NO, NONE = cast(bool, np.True_), cast(bool, np.False_), cast(int, np.int64(-1))


def _fingerprint() -> str:
    """A digest of every source file of the core."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


_FINGERPRINT = _fingerprint()


class _WhileCompiling(event.Listener):
    """Says once that kernels are being compiled, which numba does one at a time."""

    def __init__(self) -> None:
        self.announced = False
        self.frozen_for: Any = None

    def on_start(self, compilation: Any) -> None:
        dispatcher = compilation.data["dispatcher"]
        if not str(dispatcher.py_func.__module__).startswith("groupedpanel."):
            return
        if not self.announced:
            self.announced = True
            logging.getLogger("groupedpanel").warning(
                "groupedpanel is compiling its kernels for this machine. That takes some seconds, "
                "and later runs reuse them."
            )
        # Otherwise a tenth of the time goes on the garbage collector's scans of older objects.
        if self.frozen_for is None and not gc.get_freeze_count():
            self.frozen_for = dispatcher
            gc.freeze()

    def on_end(self, compilation: Any) -> None:
        if compilation.data["dispatcher"] is self.frozen_for:
            self.frozen_for = None
            gc.unfreeze()


event.register("numba:compile", _WhileCompiling())


def _compile(function: Function, **options: Any) -> Function:
    # numba checks only a kernel's own file, but its machine code holds every kernel that it calls.
    # The cache is filed by qualified name, so this makes any change to the core start a new one.
    function.__qualname__ += f"_{_FINGERPRINT}"
    # No fastmath: with it, fresh and cached code can round differently.
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # a read-only install with no folder for the cache
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile `function` on first use, cached on disk and free of the GIL."""
    return _compile(function)


def lean_kernel(function: Function) -> Function:
    """Like `kernel`, for code that allocates no array.

    Without reference counts it compiles faster, and passing records of arrays costs nothing.
    """
    return _compile(function, _nrt=False)


def inner_kernel(function: Function) -> Function:
    """Like `lean_kernel`, for code that only other kernels call: no Python wrapper is compiled."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def compile_compactly() -> None:
    """Called first in a kernel whose loops are short: they are neither unrolled nor vectorised."""


def compile_apart() -> None:
    """Called first in a kernel with many callers, so that its loops are not copied into each."""


def _sets_attribute(marker: Callable[[], None], attribute: str) -> None:
    """Make a call of `marker` give its caller an LLVM `attribute`. In Python it does nothing."""

    def mark(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.function.attributes.add(attribute)
        return context.get_dummy_value()

    type_callable(marker)(lambda context: lambda: numba.types.none)
    lower_builtin(marker)(mark)


_sets_attribute(compile_compactly, "optsize")
_sets_attribute(compile_apart, "noinline")


def inlined(function: Function) -> Function:
    """For large code with one caller. Every level of calls would optimise all below it again."""
    return cast(Function, numba.njit(inline="always")(function))
