"""Compilation where nothing can be written."""

import numba
import pytest

from groupedpanel.core.jit import kernel


def double(value):
    return 2 * value


def test_a_kernel_works_without_a_cache_folder():
    # numba finds no folder for a function without a file, just as in a read-only install.
    homeless = type(double)(double.__code__.replace(co_filename="nowhere/none.py"), globals())
    with pytest.raises(RuntimeError, match="no locator"):
        numba.njit(cache=True)(homeless)
    assert kernel(homeless)(21) == 42
