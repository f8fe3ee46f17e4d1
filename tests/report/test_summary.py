"""Summaries are well formed in every format, whatever the names in the data."""

import csv
import io
import re
from xml.etree import ElementTree

import expects
import numpy as np
import pandas as pd
import pytest

from groupedpanel import simulate
from groupedpanel.report import Summary, format_value
from groupedpanel.report.markup import display_width

NAMES = [
    "R&D_share",
    "<b>50%</b>",
    "US$ per $",
    "[a] #1",
    "*x^2~{y",
    "back\\slash|",
    'say "a, b"',
    "long" * 40,
]
ESCAPES = {
    r"\textbackslash{}": "\\",
    r"\textasciitilde{}": "~",
    r"\textasciicircum{}": "^",
    **{f"\\{sign}": sign for sign in "&%$#_{}"},
    **{f"${sign}$": sign for sign in "<>|"},
    **{f"{{{sign}}}": sign for sign in "[]*"},
}
ESCAPE = re.compile("|".join(map(re.escape, ESCAPES)))


def awkward():
    frame = pd.DataFrame({"name_<i>": NAMES, "p & q": np.linspace(0, 1, len(NAMES))})
    facts = {"Model_1": "y ~ a_b +\n\n c", "Cells": "3 × 4"}
    return Summary("A & B <i>", facts, [frame, frame.iloc[:0]], ["5% of <all> x_1"])


def grouped():
    data = simulate.wan(12, 8, delta=2).rename(columns={"x1": NAMES[0], "x2": NAMES[1]})
    formula = f"y ~ `{NAMES[0]}` + `{NAMES[1]}` + EntityEffects"
    return data.grouped.fit(formula, range(1, 4), n_init=3, n_jobs=1).summary


def latex_tables(text):
    """Check the structure as LaTeX would, and return each table's cells as they would print."""
    hidden = ESCAPE.sub("?", text.replace(r"$\times$", "?"))
    assert hidden.isascii()
    assert not set(hidden) & set("%$#_^~<>|[]")
    commands = {"begin", "end", "textbf", "toprule", "midrule", "bottomrule", "\\"}
    assert set(re.findall(r"\\([a-z]+|.)", hidden)) <= commands
    depths = np.cumsum([{"{": 1, "}": -1}.get(sign, 0) for sign in hidden])
    assert depths.min() == depths[-1] == 0
    opened = []
    for verb, name in re.findall(r"\\(begin|end)\{(\w+)\}", hidden):
        if verb == "begin":
            opened.append(name)
        else:
            assert opened.pop() == name
    assert not opened
    tables = []
    for columns, body in re.findall(
        r"\\begin\{tabular\}\{(\w+)\}(.*?)\\end\{tabular\}", text, re.S
    ):
        assert "\n\n" not in body
        rows = re.sub(r"\\(top|mid|bottom)rule", "", body).strip().splitlines()
        rows = [re.split(r"(?<!\\)&", row.removesuffix(r"\\")) for row in rows if row]
        assert {len(row) for row in rows} == {len(columns)}
        tables.append([[ESCAPE.sub(lambda m: ESCAPES[m[0]], c.strip()) for c in r] for r in rows])
    return tables


def html_tables(text):
    root = ElementTree.fromstring(text.replace("&nbsp;", " "))
    tags = {"div", "h4", "table", "thead", "tbody", "tr", "th", "td", "p"}
    assert {element.tag for element in root.iter()} <= tags
    return [[[c.text for c in row] for row in table.iter("tr")] for table in root.iter("table")]


def test_names_survive_every_format():
    summary = awkward()
    for _, table in latex_tables(summary.as_latex()), html_tables(summary.as_html()):
        assert table[0] == ["name_<i>", "p & q"]
        assert [row[0] for row in table[1:]] == NAMES
    rows = list(csv.reader(io.StringIO(summary.as_csv())))
    assert [row[0] for row in rows[-len(NAMES) :]] == NAMES
    assert all(name in summary.as_text() for name in NAMES)


def test_titles_and_notes_are_escaped():
    summary = awkward()
    root = ElementTree.fromstring(summary.as_html())
    assert (root.find("h4").text, root.find("p").text) == (summary.title, summary.notes[0])
    assert r"\textbf{A \& B $<$i$>$}" in summary.as_latex()
    assert r"5\% of $<$all$>$ x\_1" in summary.as_latex()


@expects.FEW_ENTITIES
@expects.LARGEST_CANDIDATE
@expects.ONE_START
def test_a_fit_exports_its_facts_parameters_and_selection():
    summary = grouped()
    in_latex, in_html = latex_tables(summary.as_latex()), html_tables(summary.as_html())
    assert in_latex == in_html
    assert len(in_html) == len(summary.tables) == 3
    assert in_html[1][1][0] == "R&D_share[0]"
    assert in_html[1][-1][0].startswith("<b>50%</b>[")


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.0, "0.0000"),
        (1.23456, "1.2346"),
        (-1234.5678, "-1234.57"),
        (1.23456e-7, "1.235e-07"),
        (np.inf, "inf"),
        (12, "12"),
        *((missing, "") for missing in (None, pd.NA, pd.NaT, np.nan, np.float32("nan"))),
    ],
)
def test_cells(value, text):
    assert format_value(value) == text


@pytest.mark.parametrize("heading", ["pvalue", "naive pvalue", "p-value", "P-value"])
def test_only_a_pvalue_of_zero_is_a_bound(heading):
    frame = pd.DataFrame({"estimate": [0.0, 1.0], heading: [0.0, 2.4e-283]})
    _, *rows = Summary("", {"Rows": 2}, [frame]).tables[1].data
    assert rows == [["0.0000", "< 1e-300"], ["1.0000", "2.4e-283"]]


@expects.FEW_ENTITIES
@expects.LARGEST_CANDIDATE
@expects.ONE_START
def test_the_text_is_that_of_the_statsmodels_tables():
    summary = grouped()
    for table in summary.tables:
        lines = [line.rstrip() for line in table.as_text().splitlines()]
        assert "\n".join(lines) in summary.as_text()


@pytest.mark.parametrize("name", ["=SUM(A1)", "+a", "-a", "@a", " =a", "\t=a", "-1+a", "(1)"])
def test_a_spreadsheet_reads_names_as_text_and_numbers_as_numbers(name):
    frame = pd.DataFrame({name: [name], "b": [-0.5], "c": [-1e-9], "d": [-np.inf], "e": [-3]})
    text = Summary("", {name: name}, [frame]).as_csv()
    facts, _, head, row = csv.reader(io.StringIO(text))
    assert facts[1] == head[0] == row[0] == "'" + name.replace("\t", " ")
    assert facts[0][0] not in "=+-@ \t"
    assert [float(cell) for cell in row[1:]] == [-0.5, -1e-9, -np.inf, -3]


def summary_of(name):
    frame = pd.DataFrame({name: [name, "b"], "estimate": [1.0, 2.0]})
    return Summary(name, {name: name, "Rows": 2}, [frame], [f"{name} and " * 20])


@pytest.mark.parametrize("control", ["\n", "\r", "\t", "\x1b", "\u2028", "\u202e"])
def test_a_name_keeps_to_its_line(control):
    broken, plain = summary_of(f"Net{control}sales"), summary_of("Net sales")
    for form in ("as_text", "as_csv", "as_html", "as_latex"):
        assert getattr(broken, form)() == getattr(plain, form)()


def test_columns_and_notes_are_measured_as_a_terminal_shows_them():
    wide, narrow = (summary_of(name).as_text() for name in ("北京市海淀区", "123456789012"))
    assert wide.replace("北京市海淀区", "123456789012") == narrow
    note = Summary("", {}, [], ["a" + "北京" * 100]).as_text()
    assert max(map(display_width, note.splitlines())) <= 88
    assert "".join(note.split()) == "a" + "北京" * 100


@pytest.mark.filterwarnings("ignore::groupedpanel.PanelWarning")
def test_every_kind_of_result_keeps_a_name_as_text():
    name = "=净\nsales"
    data = simulate.wan(16, 12).rename(columns={"x1": name})
    data["east"] = data.index.codes[0]
    panel, formula = data.grouped, f"y ~ `{name}` + EntityEffects"
    results = [
        panel.fit(formula, 1),
        panel.hausman(formula, n_boot=19, n_jobs=1),
        panel.two_way_gfe(formula),
        panel.first_difference_test(formula),
        panel.factor_test(formula),
        panel.compare_forecasts("y", [name, "x2"], groups="true_group"),
        panel.learned_clusters(formula, name, coords="east", method="im", n_sim=100, n_init=1),
    ]
    for result in results:
        assert "=净 sales" in str(result) and name not in str(result)
        cells = [cell for row in csv.reader(io.StringIO(result.summary.as_csv())) for cell in row]
        assert not [cell for cell in cells if cell.startswith("=") or "\n" in cell]
