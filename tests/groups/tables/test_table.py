"""A paper's table holds the numbers to report, and is well formed in every format."""

import csv
import functools
import io
import shutil
import subprocess
from xml.etree import ElementTree

import expects
import numpy as np
import pytest
from linearmodels import PanelOLS

from groupedpanel import PanelError, PanelWarning, simulate, table
from groupedpanel.report.markup import display_width

STATIC = "y ~ x1 + x2 + EntityEffects"
NAMES = {"x1": "[R&D_50%] <b>$x^2~{ #|\\\n*", "x2": "Côte ΔCO₂ ≤ Łódź", 0: "_a*", 1: "</td>"}


@functools.cache
def fits():
    data = simulate.wan(30, 12, delta=3)
    pooled = PanelOLS.from_formula(STATIC + " + TimeEffects", data)
    return {
        "Pooled": pooled.fit(cov_type="clustered", cluster_entity=True),
        "Found": data.grouped.fit(STATIC, 2, common="x1", n_init=5, inference="bias-aware"),
        "Known": data.grouped.fit(STATIC, groups="true_group"),
    }


def test_the_cells_are_those_of_tidy():
    frame, fit = table(fits(), level=0.9).to_frame(), fits()["Found"]
    for row in fit.tidy(0.9).itertuples():
        cells = frame["Found", "All" if row.term == "x1" else f"Group {row.group}"][row.term]
        assert cells.tolist() == [
            f"{row.estimate:.3f}",
            f"[{row.conf_low:.3f}, {row.conf_high:.3f}]",
        ]
    found = frame["Found"].droplevel(1)
    assert found.loc["Entities"].tolist() == [*map(str, fit.group_sizes), "30"]
    assert found.loc["x1"].iloc[0].tolist()[:2] == ["", ""]
    assert set(found.loc["Inference"]) == {"bias-aware"}
    assert set(found.loc["Homogeneity p-value"]) == {"< 0.001"}


def test_a_linearmodels_result_is_a_column():
    theirs = fits()["Pooled"]
    cells = table(theirs, show="std_errors", terms="x2").to_frame().iloc[:, 0].tolist()
    assert cells[:2] == [f"{theirs.params.x2:.3f}", f"({theirs.std_errors.x2:.3f})"]
    # The last two are read from private attributes, since linearmodels has no public ones.
    described = ["yes", "yes", "y", "PanelOLS", "clustered", "entity (30)"]
    assert cells[2:] == ["30", "360", f"{theirs.rsquared:.3f}", *described]


def test_a_standard_error_that_is_no_test_comes_with_the_interval():
    paper = table(fits(), show="std_errors")
    intervals = paper.to_frame().loc["x2", "interval"]
    assert intervals["Found", "Group 0"].startswith("[")
    assert not any(intervals[["Pooled", "Known"]])
    assert "is no test" in " ".join(paper.notes)
    assert "is no test" not in " ".join(table(fits()["Known"], show="std_errors").notes)


def test_stars_follow_the_reported_pvalue_and_not_the_naive_one():
    fit = simulate.wan(30, 12).eval("y = y - x1").grouped.fit(STATIC, 2, common="x2", n_init=5)
    tidy = fit.tidy(inference="bias-aware").iloc[:2]
    assert tidy.naive_pvalue.min() < 0.01 < 0.1 < tidy.pvalue.min()
    estimates = table(fit, stars=True, inference="bias-aware").to_frame().xs("estimate", level=1)
    assert "*" not in "".join(estimates.loc["x1"])
    assert estimates.loc["x2"].iloc[-1].endswith("***")


def test_bounds_are_marked():
    fit = simulate.wan(30, 12, delta=1).grouped.fit(STATIC, 3, n_init=5)
    with pytest.warns(PanelWarning, match="budget ran out"):
        paper = table(fit, budget=1e-9)
    assert "]†" in paper.as_text() and "<= " in paper.as_text()
    assert r"\infty]{}^{\dagger}$" in paper.as_latex()


@pytest.mark.parametrize("scale", [1e-9, 1e-4, 1e5, 1e12])
def test_no_scale_rounds_a_coefficient_away(scale):
    data = simulate.wan(30, 12)
    fit = data.assign(y=scale * data.y).grouped.fit(STATIC, 1)
    estimate, error = table(fit, show="std_errors").to_frame().loc["x1"].iloc[:, 0]
    np.testing.assert_allclose(float(estimate), fit.params.x1, rtol=0.05)
    np.testing.assert_allclose(float(error.strip("()")), fit.std_errors.x1, rtol=0.5)


def test_names_survive_html_markdown_and_a_terminal():
    paper = table(fits(), rename=NAMES | {"y": "人均产出"})
    root = ElementTree.fromstring(paper.as_html())
    rows = list(root.iter("tr"))
    assert {sum(int(cell.get("colspan", 1)) for cell in row) for row in rows} == {8}
    texts = {cell.text for row in rows for cell in row}
    assert {name.replace("\n", " ") for name in NAMES.values()} <= texts
    lines = [line for line in paper.as_markdown().splitlines() if line.startswith("|")]
    assert {line.replace("\\\\", "").replace("\\|", "").count("|") for line in lines} == {9}
    assert "<" not in paper.as_markdown()
    narrow = table(fits(), rename=NAMES | {"y": "12345678"}).as_text()
    assert paper.as_text().replace("人均产出", "12345678") == narrow
    assert display_width("e\u0301") == 1
    with pytest.warns(PanelWarning, match="pdflatex cannot set the characters '人均产出'"):
        paper.as_latex()


@expects.FEW_ENTITIES
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_latex_compiles_and_fits_the_page(tmp_path):
    paper = table(fits(), show=["std_errors", "pvalues"], stars=True, rename=NAMES, notes="5% & _")
    data = simulate.wan(12, 8)
    tiny = table(data.assign(y=1e-9 * data.y).grouped.fit(STATIC, 1))
    parts = [
        r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}",
        paper.as_latex(r"Slopes $\beta$", "tab:slopes"),
        tiny.as_latex(bare=True),
        fits()["Known"].summary.as_latex(),
        r"\end{document}",
    ]
    (tmp_path / "paper.tex").write_text("\n\n".join(parts), encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-draftmode", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, stdin=subprocess.DEVNULL)
    assert run.returncode == 0, run.stdout[-800:]
    assert b"Overfull" not in run.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fits": []}, "empty"),
        ({"fits": "fit"}, "not a str"),
        ({"fits": simulate.wan(3, 3)}, "not a DataFrame"),
        ({"show": "stars"}, "show='stars' is unknown"),
        ({"terms": "X1"}, "Did you mean 'x1'"),
        ({"inference": "split"}, "No result here can give"),
        ({"level": 0.9, "alpha": 0.2}, "disagree"),
        ({"rename": ["a"]}, "dict"),
        *(
            ({"stars": bad}, "stars must")
            for bad in ("yes", 3, [5, 1], [0.1, 0.1], [np.nan], [True])
        ),
        ({"stars": {0.05: "*"}}, "stars must"),
        ({"statistics": ["rsqared"]}, "Did you mean 'rsquared'"),
        ({"statistics": [], "terms": []}, "no row"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(PanelError, match=message):
        table(**{"fits": fits()} | options)


@pytest.mark.parametrize("levels", [[0.05, 0.01, 0.001], np.array([0.001, 0.05, 0.01]), [0.2], 0.2])
def test_stars_are_at_the_callers_levels(levels):
    data = simulate.wan(30, 12).eval("y = y - x1 - 0.6 * x2")
    fit = data.grouped.fit(STATIC, groups=data.index.codes[0] % 6)
    paper, ordered = table(fit, stars=levels), np.sort(np.atleast_1d(levels))[::-1]
    counts = [cell.count("*") for cell in paper.to_frame().xs("estimate", level=1).values.flat]
    assert counts == [(pvalue < ordered).sum() for pvalue in fit.tidy().pvalue]
    assert len(set(counts)) > 1
    marks = [f"{'*' * count} p < {level}" for count, level in enumerate(ordered, start=1)]
    assert paper.notes[-1] == ", ".join(marks) + "."


def test_terms_that_are_renamed_alike_share_a_row():
    data = simulate.wan(30, 12)
    first, second, both = (data.grouped.fit(f"y ~ {x}", 1) for x in ("x1", "x2", "x1 + x2"))
    for rename, label in (({"x1": "Price", "x2": "Price"}, "Price"), ({"x2": "x1"}, "x1")):
        rows = table([first, second], rename=rename).to_frame().xs("estimate", level=1)
        assert rows.index.tolist() == [label]
        assert rows.iloc[0].tolist() == [f"{fit.params.iloc[0]:.3f}" for fit in (first, second)]
    rows = table(both, rename={"x1": "Price", "x2": "Price"}).to_frame().xs("estimate", level=1)
    assert rows.iloc[:, 0].to_dict() == {f"Price ({x})": f"{b:.3f}" for x, b in both.params.items()}


@expects.FEW_ENTITIES
@pytest.mark.parametrize(
    ("names", "rename", "headings"),
    [
        (["All", "Some"], {}, ["All", "Some", "Common"]),
        (["Common", "all"], {}, ["Common", "all", "(All)"]),
        ([0, 1], {1: "All"}, ["Group 0", "All", "Common"]),
        ([0, 1], {0: "Same", 1: "Same"}, ["Same (0)", "Same (1)", "All"]),
    ],
)
def test_no_two_columns_have_one_heading(names, rename, headings):
    data = simulate.wan(12, 8)
    data["g"] = np.array(names)[data.index.codes[0] % 2]
    fit = data.grouped.fit(STATIC, groups="g", common="x2")
    assert table(fit, rename=rename).to_frame().columns.get_level_values(1).tolist() == headings


@expects.FEW_ENTITIES
def test_a_spreadsheet_reads_the_cells_as_they_are_printed():
    data = simulate.wan(12, 8).eval("y = -y")
    fit = data.grouped.fit(STATIC, 1)
    paper = table({"@a": fit}, show="std_errors", stars=True, rename={"x1": "=SUM(A1)"}, terms="x1")
    head, estimate, error, *_, notes = csv.reader(io.StringIO(paper.as_csv()))
    assert head == ["", "'@a"]
    assert estimate == ["'=SUM(A1)", f"'{fit.params.x1:.3f}***"]
    assert error == ["", f"'({fit.std_errors.x1:.3f})"]
    assert notes == [" ".join(paper.notes), ""]
