"""Runs a page of the manual once, for every test that reads it."""

import re
import warnings
from contextlib import chdir
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from matplotlib import pyplot

from groupedpanel import PanelWarning

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
# The extra "test" lacks these, which the extra "dev" has.
DEV_ONLY = re.compile(r"^(?:import|from) (maketables|polars|pyfixest)\b", re.MULTILINE)


@dataclass(frozen=True)
class Page:
    """A page's words, and the variables and warnings that its Python blocks gave."""

    words: str
    variables: dict
    warnings: list[str]

    def __getitem__(self, name):
        return self.variables[name]


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def words_of(path):
    """The text without line breaks or marks of quotation, and with plain minus signs."""
    return " ".join(read(path).replace("\n>", "\n").replace("−", "-").split())


def tables_of(path):
    """Each table of a page, as a list of rows that map its headings to its cells."""
    for table in re.findall(r"(?:^\|.*\n)+", read(path), re.MULTILINE):
        headings, _, *rows = (
            [cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()
        )
        yield [dict(zip(headings, row, strict=False)) for row in rows]


@cache
def run(path):
    text = read(path)
    variables = {"__name__": "__main__"}
    with (
        TemporaryDirectory() as folder,
        chdir(folder),
        warnings.catch_warnings(record=True) as told,
    ):
        warnings.simplefilter("always", PanelWarning)  # A page may show one on purpose.
        try:
            for block in BLOCK.finditer(text):
                for package in DEV_ONLY.findall(block[1]):
                    pytest.importorskip(package)
                padding = "\n" * text.count("\n", 0, block.start(1))  # Errors then name the line.
                exec(compile(padding + block[1], ROOT / path, "exec"), variables)
        finally:
            pyplot.close("all")
    ours = [str(one.message) for one in told if issubclass(one.category, PanelWarning)]
    return Page(words_of(path), variables, ours)
