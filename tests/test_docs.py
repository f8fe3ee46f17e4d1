"""Every example script, and every Python block of the README and the manual, runs."""

import runpy
import tomllib
from pathlib import Path

import pytest
from manual_pages import BLOCK, ROOT, read, run
from matplotlib import pyplot

import groupedpanel

PAGES = [
    page.relative_to(ROOT).as_posix()
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if BLOCK.search(read(page))
]


@pytest.mark.parametrize("page", PAGES)
def test_page(page):
    run(page)


# An example may show a warning on purpose.
@pytest.mark.filterwarnings("default::groupedpanel.PanelWarning")
@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda s: s.name)
def test_example(script, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [script.name])
    runpy.run_path(str(script), run_name="__main__")
    pyplot.close("all")
    assert capsys.readouterr().out or list(Path().rglob("*.png"))


def test_the_version_is_the_same_everywhere():
    version = groupedpanel.__version__
    assert tomllib.loads(read("pyproject.toml"))["project"]["version"] == version
    assert f"\nversion: {version}\n" in read("CITATION.cff")
    assert read("docs/upgrading.md").startswith(f"# Upgrading to {version.rpartition('.')[0]}\n")
