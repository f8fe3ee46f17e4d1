"""`estimate`, and the estimate that `test` gives of a single restriction."""

import numpy as np
import pytest
from model_matrix import SHARED, draw

from groupedpanel import PanelError, PanelWarning

DATA = draw("pcr", SHARED["common"], 30, 20, slopes=(1, 2.5)).query("id != 1")
ENDS = ["estimate", "std_error", "conf_low", "conf_high"]
KNOWN = DATA.grouped.fit("y ~ x + w | id", groups="odd", varying="x")


@pytest.fixture(params=["conditional", "bias-aware", "split", "known"])
def fit(request):
    if request.param == "known":
        return KNOWN
    return DATA.grouped.fit("y ~ x + w | id", 2, varying="x", inference=request.param, n_init=10)


def test_a_coefficient_gets_its_row_of_tidy(fit):
    table = fit.estimate(list(fit.params.index), level=0.9)
    assert list(table) == ["expression", "estimate", "std_error", "pvalue", "conf_low", "conf_high"]
    columns = [*ENDS, "pvalue"]
    np.testing.assert_allclose(table[columns], fit.tidy(alpha=0.1)[columns], rtol=1e-6)
    naive = fit.estimate("x[0]", selective=False)[columns]
    np.testing.assert_allclose(naive, fit.tidy(selective=False)[columns][:1], rtol=1e-6)


def test_a_dummy_named_as_a_study_prints_it_gets_its_own_name():
    firm, year = (codes.astype(int) for codes in DATA.index.codes)
    data = DATA.assign(since=np.where(firm % 3 == 0, -1, (year - 5 - firm % 7).clip(-2, 3)))
    fit = data.grouped.fit("y ~ C(since, Treatment(-1)) | id + year", groups="odd")
    term = "C(since, Treatment(-1))[T.3]"
    for call, text in [
        (fit.estimate, "since = 3"),
        (fit.estimate, "`since = 3`[0] - `since = 3`[1]"),
        (fit.estimate, "mean(since=3)"),
        (fit.test, "since = 3[0] = 0"),
        (fit.test_homogeneity, "since = 3"),
        (fit.power, "since = 3"),
    ]:
        with pytest.raises(PanelError, match="only how a study prints") as refusal:
            call(text)
        assert repr(term) in str(refusal.value)
        assert str(refusal.value).endswith(f"params: '{term}[0]', '{term}[1]'.")
    assert fit.estimate(f"{term}[0]").estimate[0] == fit.coefficients[term][0]
    with pytest.raises(PanelError, match="not a parameter"):
        fit.estimate("since = 30")


def test_a_gap_agrees_with_its_test_and_inverts_it(fit):
    gap, test = fit.estimate("x[0] - x[1]"), fit.test("x[0] = x[1]")
    np.testing.assert_allclose(gap[[*ENDS, "pvalue"]], test[[*ENDS, "pvalue"]], rtol=1e-6)
    assert gap.estimate[0] == pytest.approx(fit.params["x[0]"] - fit.params["x[1]"])
    for end in gap.conf_low[0], gap.conf_high[0]:
        assert fit.test("x[0] - x[1]", end).pvalue[0] == pytest.approx(0.05, abs=1e-3)
    shifted = fit.estimate("x[0] - x[1] + 3")
    np.testing.assert_allclose(shifted[ENDS], gap[ENDS] + [3, 0, 3, 3], rtol=1e-6)


def test_a_joint_test_has_no_estimate():
    assert "estimate" not in KNOWN.test("x[0] = 0, x[1] = 0")


def test_the_mean_weighs_groups_by_their_entities():
    by_hand = KNOWN.estimate("(15 * x[0] + 14 * x[1]) / 29")
    np.testing.assert_allclose(KNOWN.estimate("mean(x)")[ENDS], by_hand[ENDS])
    np.testing.assert_allclose(KNOWN.estimate("mean(w)")[ENDS], KNOWN.estimate("w")[ENDS])
    ratio = KNOWN.estimate(["mean(x / (1 - w))", "mean(x) / (1 - w)"])
    np.testing.assert_allclose(*ratio[ENDS].to_numpy())


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("x[1] / (1 - w)", lambda a, b, w: b / (1 - w)),
        ("100 * (np.exp(x[0]) - 1)", lambda a, b, w: 100 * np.expm1(a)),
        ("-sqrt(x[1])^3 + log(x[0] * w)**2", lambda a, b, w: -(b**1.5) + np.log(a * w) ** 2),
    ],
)
def test_the_delta_method_agrees_with_finite_differences(text, function):
    values = KNOWN.params.to_numpy()
    gradient = [
        (function(*values + step) - function(*values - step)) / 2e-6 for step in 1e-6 * np.eye(3)
    ]
    row = KNOWN.estimate(text).iloc[0]
    assert row.estimate == pytest.approx(function(*values))
    assert row.std_error == pytest.approx(np.sqrt(gradient @ KNOWN.cov @ gradient), rel=1e-6)


def test_a_long_run_effect_names_the_lag():
    fit = DATA.grouped.fit("y ~ lag(y) + np.log(weight) + x | id", groups="odd", method="2sls")
    expected = fit.params["x[1]"] / (1 - fit.params["lag(y)[1]"])
    table = fit.estimate(["x[1] / (1 - lag(y)[1])", "np.log(weight)[0]", "mean(np.log(weight))"])
    assert table.estimate[:2].tolist() == pytest.approx([expected, fit.params["np.log(weight)[0]"]])


def test_the_mean_leaves_out_groups_that_lack_the_term():
    data = DATA.assign(extra=DATA.z**2 * (DATA.state > 0))
    with pytest.warns(PanelWarning, match="Dropped"):
        fit = data.grouped.fit("y ~ x + extra | id", groups="state", drop_absorbed=True)
    expected = np.average(fit.coefficients.extra[1:], weights=fit.group_sizes[1:])
    assert fit.estimate("mean(extra)").estimate[0] == pytest.approx(expected)


def test_a_denominator_near_zero_draws_a_warning():
    with pytest.warns(PanelWarning, match="cannot be told from zero"):
        KNOWN.estimate(f"x[0] / (w - {KNOWN.params.w:.2f})")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x[2]", "not a parameter"),
        ("x", r"differs by group.*'mean\(x\)'"),
        ("x[0] = 1", "takes equations"),
        ("x[0], x[1]", "A list holds several"),
        ("x[0] +", "cannot be read"),
        ("", "cannot be read"),
        ("open('file')", "not a parameter"),
        ("log(-x[1])", "no finite value"),
        ("x[0] / 0", "no finite value"),
        ("9**9**9**9 * x[0]", "no finite value"),
        ("x[0] - x[0]", "does not depend"),
        ([], "takes text"),
        (3, "takes text"),
    ],
)
def test_bad_expressions(text, message):
    with pytest.raises(PanelError, match=message):
        KNOWN.estimate(text)
