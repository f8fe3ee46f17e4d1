"""A parameter can be named in a hypothesis, whatever signs its name holds."""

import expects
import numpy as np
import pytest

from groupedpanel import PanelError, PanelWarning, simulate
from groupedpanel.inference.hypotheses import read_hypothesis

NAMES = [
    *("a", "b", "a-b", "a:b", "a,b", "a b", "ab", "I(k == 1)", "I(k >= 1)[0]", "I(k != 1)"),
    *("lag(y, k=2)", "C(r)[T.a=b]", "x[('north', 'large')]", "x[(0, 1]]", "x[-1]", "=SUM(A1)"),
    *("Net\nsales", "50% (net)", "2x", "1e3x", "p1_", "p0_", "np.log(`R&D`)", "产出", "a\\b"),
]


def read(text, names=NAMES, value=None):
    _, matrix, right = read_hypothesis(text, value, names)
    return [{names[j]: row[j] for j in np.flatnonzero(row)} for row in matrix], right.tolist()


@pytest.mark.parametrize("name", NAMES)
def test_every_name_in_every_place(name):
    names = [*NAMES, "z"]
    assert read(f"{name} = 1", names) == read(f"`{name}` == 1", names) == ([{name: 1}], [1])
    assert read(name, names, value=2) == ([{name: 1}], [2])
    assert read(f"z = 2 * {name} - 1e-3", names) == ([{"z": 1, name: -2}], [-0.001])
    assert read([f"z = {name}", f"{name} = -.5"], names) == (
        [{"z": 1, name: -1}, {name: 1}],
        [0, -0.5],
    )


@pytest.mark.parametrize(
    ("text", "row"),
    [
        ("a - b", {"a": 1, "b": -1}),
        ("`a`-`b`", {"a": 1, "b": -1}),
        ("a : b", {"a:b": 1}),
        ("I(k==1)", {"I(k == 1)": 1}),
        ('x[("north","large")]', {"x[('north', 'large')]": 1}),
        ("Net sales", {"Net\nsales": 1}),
        ("(a + ab) / 2", {"a": 0.5, "ab": 0.5}),
    ],
)
def test_spaces_matter_only_where_they_tell_names_apart(text, row):
    assert read(f"{text} = 0") == ([row], [0])


def test_a_name_that_is_a_number():
    names = ["x", "0", "1"]
    assert read("x = 0", names) == ([{"x": 1}], [0])
    assert read("1 = 1.0", names) == ([{"1": 1}], [1])
    assert read("x = `1`", names) == ([{"x": 1, "1": -1}], [0])
    with pytest.warns(PanelWarning, match="read as the parameter"):
        assert read("x = 1", names) == ([{"x": 1, "1": -1}], [0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a  b = 0", "could mean 'a b' or 'ab'"),
        ("I(k == 2) = 0", r"'I\(k == 2\)', which is not a parameter"),
        ("p2_ = 0", "not a parameter"),
        *((text, "cannot be read") for text in ("a > 0", "2 a = 0", "a = 1 2", "a =", "a = 1e999")),
    ],
)
def test_refusals(text, message):
    with pytest.raises(PanelError, match=message):
        read(text)


@expects.FEW_ENTITIES
def test_a_fit_tests_such_a_term():
    data = simulate.wan(12, 8).assign(k=np.arange(96) % 3)
    fit = data.grouped.fit("y ~ x1 + I(k == 1) + EntityEffects", 1)
    square = fit.tstats["I(k == 1)"] ** 2
    np.testing.assert_allclose(fit.test("I(k == 1) = 0").statistic, square)
    np.testing.assert_allclose(fit.wald_test(formula="I(k == 1) == 0").stat, square)
