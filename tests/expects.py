"""Marks for the warnings that small panels and few starts draw. Any other one fails a test."""

import warnings
from contextlib import contextmanager

import pytest


def _expecting(beginning):
    return pytest.mark.filterwarnings(f"ignore:{beginning}:groupedpanel.PanelWarning")


# tests/groups/test_fit_warnings.py checks when these come, and test_printed_tests.py the last.
ONE_START = _expecting("Only one start")
TINY_GROUP = _expecting("A group has only one or two")
LARGEST_CANDIDATE = _expecting("The criterion chose the largest")
FEW_ENTITIES = _expecting("Too few entities")
WIDE_INTERVALS = _expecting("Conditional intervals are infinite or over")


@contextmanager
def one_start():
    """`ONE_START` for a fit that several tests share, any of which may be the first to make it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Only one start")
        yield
