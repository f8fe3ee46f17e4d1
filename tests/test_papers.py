"""docs/papers.md shows what its calls and validation/papers.py give on the papers' data."""

import doctest
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import expects
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "papers.md"

# The papers' settings draw warnings, as the page says.


@pytest.fixture
def study(shared_data, monkeypatch):
    """A function that runs one of the script's studies, and returns its rows."""
    monkeypatch.syspath_prepend(ROOT / "validation")
    studies = runpy.run_path(str(ROOT / "validation" / "papers.py"))["STUDIES"]
    return lambda name: studies[name](SimpleNamespace(folder=shared_data, jobs=1))


def numbers(text):
    return [float(found) for found in re.findall(r"-?\d+\.\d+", str(text).replace("−", "-"))]


def shown(label):
    """The decimal numbers in the row of a table of the page that starts with `label`."""
    lines = PAGE.read_text(encoding="utf-8").splitlines()
    (row,) = (line for line in lines if line.startswith(f"| {label} |"))
    return numbers(row)


@pytest.mark.filterwarnings("ignore:CRS has a simulated")
@pytest.mark.filterwarnings("ignore:Dropped .* rows")
def test_the_calls_print_what_the_page_shows(shared_data, monkeypatch):
    monkeypatch.chdir(shared_data)
    outcome = doctest.testfile(str(PAGE), False, encoding="utf-8")
    assert outcome.attempted > 20
    assert not outcome.failed


@pytest.mark.filterwarnings("ignore:A selective test under")
def test_democracy(study):
    for row in study("democracy"):
        measured = [row["Paper's p"], *numbers(row["On the path"]), row["Defaults"]]
        np.testing.assert_allclose(shown(f"`{row['Method']}`"), measured, atol=0.006)
        assert row["Largest difference"] < 0.05


@expects.LARGEST_CANDIDATE
@expects.ONE_START
@expects.TINY_GROUP
@pytest.mark.filterwarnings("ignore:Dropped .* rows")
def test_emissions(study):
    here = {row["What"]: row["Here"] for row in study("emissions")}
    assert (here["Sizes"], here["Labels that agree"]) == ("40, 30", 63)
    assert (here["Groups by Liu's criterion"], here["Groups by the default"]) == (5, 1)
    slopes = shown("Larger group's slopes")[2:] + shown("Smaller group's slopes")[2:]
    assert slopes == numbers(here["Slopes"])
    np.testing.assert_allclose(shown("Joint p-value")[1:], numbers(here["Joint p"]), atol=0.005)


def test_wages(study):
    row = next(study("wages"))
    measured = numbers([row["Paper"], row["Here"], row["Shuffled"]])
    np.testing.assert_allclose(shown("one-way | 124×9"), measured, atol=0.1)


@pytest.mark.filterwarnings("ignore:CRS has a simulated")
def test_turnout(study):
    labels = "CCE, 8 clusters", "IM, 5 clusters", "CRS, `n_clusters=6`"
    for label, row in zip(labels, study("turnout"), strict=False):
        np.testing.assert_allclose(shown(label), numbers([row["Paper"], row["Here"]]), atol=0.002)
