"""Results in maketables' ETable: beside pyfixest's, in Word, and with no naive standard error."""

import pickle

import expects
import numpy as np
import pytest

from groupedpanel import GroupedPanelOLS, simulate
from groupedpanel.groups.results import maketables as members

ETable = pytest.importorskip("maketables").ETable


STATIC = "y ~ x1 + x2 + EntityEffects"
INTERVALS = "b:.3f* \n [ci95l:.3f, ci95u:.3f]"


def panel():
    data = simulate.wan(30, 12, delta=2)
    return data.assign(state=data.index.codes[0] // 5, count=np.arange(360) % 7)


def cells(fits, **options):
    return ETable(fits, **options).df.droplevel(0)


def test_the_same_model_has_the_same_column_as_in_pyfixest():
    feols = pytest.importorskip("pyfixest").feols
    data = panel()
    data.attrs["variable_labels"] = {"x1": "Price", "y": "Sales"}
    statistics = ["N", "r2", "r2_within", "n_clusters", "se_type"]
    for effects in ("entity + time", "entity + state^time"):
        formula = f"y ~ x1 + x2 | {effects}"
        ours = data.grouped.fit(formula, 1, cov_type="clustered", clusters="state")
        theirs = feols(formula, data.reset_index(), vcov={"CRV1": "state"})
        table = ETable([theirs, ours], model_stats=statistics, coef_fmt="b:.5f").df
        # maketables 0.2 lists pyfixest's effects, but does not mark them if there are several.
        assert table.loc["fe"].iloc[:, 1].to_dict() == dict.fromkeys(
            effects.replace("^", " × ").split(" + "), "x"
        )
        table = table.drop("fe", level=0).droplevel(0)
        assert table.iloc[:, 0].tolist() == table.iloc[:, 1].tolist()
        assert {"Price", "R²"} <= set(table.index)
        assert set(table.columns.get_level_values(0)) == {"Sales"}


@expects.WIDE_INTERVALS
@pytest.mark.parametrize("inference", ["conditional", "bias-aware"])
def test_after_a_search_the_stars_and_intervals_are_honest_and_no_standard_error_shows(inference):
    data = simulate.wan(30, 12).eval("y = y - x1")
    fit = data.grouped.fit(STATIC, 2, common="x2", n_init=5, inference=inference)
    tidy, names = fit.tidy(), ["x1 × Group 0", "x1 × Group 1", "x2"]
    assert tidy.naive_pvalue[:2].min() < 0.01 < tidy.pvalue[:2].min()
    default, intervals = (cells([fit], coef_fmt=form).iloc[:, 0] for form in (None, INTERVALS))
    for name, row in zip(names, tidy.itertuples(), strict=True):
        estimate = f"{row.estimate:.3f}" + "*" * sum(row.pvalue < p for p in (0.1, 0.05, 0.01))
        assert default[name] == f"{estimate} \n (-)"
        assert intervals[name] == f"{estimate} \n [{row.conf_low:.3f}, {row.conf_high:.3f}]"
    assert default["Inference"] == inference
    assert set(cells([fit], coef_fmt="t").iloc[:3, 0]) == {"-"}


@pytest.mark.parametrize(
    "options", [{"n_groups": 1}, {"groups": "true_group"}, {"n_groups": 2, "inference": "split"}]
)
def test_a_standard_error_shows_where_the_test_follows_from_it(options):
    fit = panel().grouped.fit(STATIC, **options)
    shown = cells([fit], coef_fmt="se:.4f").iloc[: len(fit.params), 0]
    assert shown.tolist() == [f"{error:.4f}" for error in fit.std_errors]


@expects.ONE_START
def test_every_kind_of_fit_goes_into_word(tmp_path):
    docx = pytest.importorskip("docx")
    data, search = panel(), {"n_init": 3, "inference": "bias-aware"}
    fits = [
        data.grouped.fit(STATIC + " + GroupTimeEffects", 2, **search),
        GroupedPanelOLS.from_formula(STATIC, data, n_groups=2, n_init=3).fit(),
        data.grouped.fit("count ~ x1 + C(time) + EntityEffects", 1, family="poisson"),
        data.grouped.fit(STATIC, 1, factors=1),
        data.grouped.kmeans(["x1", "x2"], n_groups=2, **search),
        data.grouped.two_way_gfe(STATIC),
    ]
    ETable(fits).save(type="docx", file_name=str(tmp_path / "paper.docx"), show=False)
    (saved,) = docx.Document(str(tmp_path / "paper.docx")).tables
    rows = {row.cells[0].text: [cell.text for cell in row.cells[1:]] for row in saved.rows}
    for place in (0, 1):
        assert rows["x1 × Group 0"][place].startswith(f"{fits[place].params['x1[0]']:.3f}")
        assert rows["x1 × Group 0"][place].endswith("(-)")
    assert rows["x1"][-1].endswith(f"({fits[-1].std_errors.x1:.3f})")
    assert rows["time"] == list("x-x---") and rows["group × time"] == list("x-----")
    assert rows["Observations"] == ["360"] * 6
    assert rows["Inference"][-1] == "groups taken as known"


def test_groups_and_terms_keep_their_names_and_labels():
    data = panel()
    data.attrs["variable_labels"] = {"x1": "Price: net", "y": "Sales"}
    data["g"] = np.where(data.true_group == 0, "a:b", "C(c)[1]")
    fit = data.grouped.fit("diff(y) ~ x1 + lag(x1) + EntityEffects", groups="g")
    table = cells([fit])
    assert set(table.index[:4]) == {
        f"{term} × {group}" for term in ("Price: net", "lag(Price: net)") for group in set(data.g)
    }
    assert table.columns[0][0] == "diff(Sales)"


def test_the_tests_run_once_and_stay_with_the_result(monkeypatch):
    calls, run = [], members.coefficient_table
    monkeypatch.setattr(members, "coefficient_table", lambda *a: calls.append(1) or run(*a))
    fit = panel().grouped.fit(STATIC, 1)
    first = cells([fit])
    handed_out = fit.__maketables_coef_table__
    handed_out.iloc[:, :] = 0.0
    assert cells([fit]).equals(first) and len(calls) == 1
    assert cells([pickle.loads(pickle.dumps(fit))]).equals(first)


def test_a_model_of_effects_alone_is_a_column():
    fit = panel().grouped.fit("y ~ EntityEffects + GroupTimeEffects", groups="true_group")
    assert cells([fit]).iloc[:3, 0].to_dict() == {"entity": "x", "group × time": "x", "time": "x"}
