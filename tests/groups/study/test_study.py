"""`study`: its verdicts, its words, its advice and its page."""

import pickle
import warnings
from functools import partial
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from model_matrix import SHARED, Shared, arguments, draw, lasting

import groupedpanel
from groupedpanel import PanelError, PanelWarning
from groupedpanel.groups.analysis import power
from groupedpanel.groups.study import words

FORMULA = "y ~ x | id + year"
APART = draw("pcr", SHARED["time"], 30, 20)
ALIKE = draw("pcr", SHARED["time"], 30, 20, slopes=(1, 1))


@pytest.fixture(autouse=True)
def few_simulations(monkeypatch):
    simulate = power._simulate
    monkeypatch.setattr(power, "_simulate", lambda *given: simulate(*given[:3], 5))
    monkeypatch.setattr(power, "_PILOT_DRAWS", 2)
    yield
    pyplot.close("all")


def test_groups_that_lie_apart():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        study = APART.grouped.study(FORMULA)
        text = " ".join(str(study).split())
        assert APART.grouped.study(FORMULA, 2).verdict == "groups"
    fit = APART.grouped.fit(FORMULA, range(1, 6), inference="bias-aware")
    assert isinstance(study, groupedpanel.Study) and study.verdict == "groups"
    pd.testing.assert_frame_equal(study.fit.tidy(), fit.tidy())
    pd.testing.assert_frame_equal(study.pooled.tidy(), APART.grouped.fit(FORMULA, 1).tidy())
    assert study.pvalue == fit.test_homogeneity().pvalue[0]
    assert list(study.candidates) == [1, 2, 3, 4, 5] and study.candidates[2] is study.fit
    high, low = fit.params.sort_values().index[::-1]
    gap = fit.estimate(f"{high} - {low}").iloc[0]
    assert f"The gap is {gap.estimate:.2f} [{gap.conf_low:.2f}, {gap.conf_high:.2f}]" in text
    assert "For 30 of 30 entities" in text and "profile" in study.next_step
    assert not study.fit._fit.remembered.keys() & {("power", 0, None, 100, 0)}


def test_many_entities_whose_slopes_differ_a_little():
    data = draw("pcr", SHARED["time"], 1000, 20, slopes=(1, 1))
    data["y"] += np.random.default_rng(1).normal(0, 0.17, 1000)[data.index.codes[0]] * data.x
    study = data.grouped.study(FORMULA, n_init=10)
    assert study.verdict == "spread" and study.fit.n_groups == 2
    assert "cannot separate any groups" in study.summary.lead[0]
    assert "no distinct groups" not in study.paragraph
    assert "estimate('mean(x)')" in study.next_step
    mean = study.fit.estimate("mean(x)").iloc[0]
    assert 0.9 < mean.conf_low < 1 < mean.conf_high < 1.1


def test_no_evidence_comes_with_the_gap_that_would_have_been_seen():
    study = ALIKE.grouped.study(FORMULA)
    assert study.verdict == "none" and study.fit.n_groups == 2
    pd.testing.assert_frame_equal(study.power, study.fit.power())
    gap = power.detectable_gap(study.power)
    assert f"80% power against a gap of {gap:.2g}" in study.paragraph
    assert "groups=" in study.next_step
    # That advice: a gap that the search cannot show is plain with the labels.
    slight = draw("pcr", SHARED["time"], 30, 20, slopes=(1, 1 + gap / 2))
    assert slight.grouped.study(FORMULA).verdict == "none"
    assert slight.grouped.study(FORMULA, groups="odd").verdict == "groups"


def test_without_evidence_the_pooled_estimates_are_the_ones_to_report():
    study = ALIKE.grouped.study(FORMULA, 2, n_init=10)
    headings, *rows = study.summary.tables[1].data
    printed = pd.DataFrame(rows, columns=headings).set_index("group")
    assert list(printed.use) == ["report", "comparison only", "comparison only"]
    assert list(printed.pvalue != "") == [True, False, False]
    note = "The pooled estimates are the ones to report."
    assert note in study.summary.notes[0] and note in study.table.notes[-1]
    found = APART.grouped.study(FORMULA, 2, n_init=10)
    assert "comparison" not in str(found) + found.table.as_text()


@pytest.mark.parametrize(
    ("gap", "pooled", "clause"),
    [
        (1.3, -1.28, ", which is about the size of the pooled coefficient"),
        (1.3, 0.5, ", which is 2.6 times the size of the pooled coefficient"),
        (1.3, 0.001, ""),
        (1.3, 0.0, ""),
    ],
)
def test_a_gap_is_measured_by_the_pooled_coefficient(gap, pooled, clause):
    assert words._beside_pooled(gap, pooled) == clause


def test_the_largest_candidate_is_no_fault_if_one_number_was_asked_for():
    with pytest.warns(PanelWarning, match="largest candidate"):
        APART.grouped.study(FORMULA, [1, 2], n_init=10)
    assert not APART.grouped.study(FORMULA, 2, n_init=10)._findings.warnings


def test_a_variable_may_be_named_like_group_time_effects():
    data = APART.rename(columns={"x": "GroupTimeEffects_2"})
    study = data.grouped.study("y ~ GroupTimeEffects_2 | id + year", 2, n_init=10)
    assert study.fit.inference == "bias-aware"


def test_the_advice_does_not_read_names_in_warnings():
    name = "both trend. Add TimeEffects"
    data = APART.rename(columns={"x": name})
    data.iloc[0, data.columns.get_loc(name)] = np.nan
    with pytest.warns(PanelWarning, match=name):
        study = data.grouped.study(f"y ~ `{name}` | id + year", 2, n_init=10)
    assert "profile" in study.next_step


def test_shared_shocks_under_gls_lead_to_time_effects():
    data = draw("pcr", Shared(), 60, 24, slopes=(1, 1))
    year = data.index.codes[1]
    path, shock = 3 * lasting(np.random.default_rng(0), (2, 1, 24), 0.8)
    data["x"] += path[year]
    data["y"] += path[year] + shock[year]
    with pytest.warns(PanelWarning, match="share shocks"):
        study = data.grouped.study("y ~ x | id", 2, n_init=10, gls=True)
    assert study.next_step.startswith("Add TimeEffects")
    assert pickle.loads(pickle.dumps(study)).next_step == study.next_step
    assert data.grouped.study(FORMULA, 2, n_init=10, gls=True).verdict == "none"


def test_shared_shocks_that_few_periods_measure_lead_to_time_effects():
    data = draw("poisson", Shared(), 200, 4, slopes=(1, 1))
    year = data.index.codes[1]
    data["x"] += np.array([1.0, -1.0, 0.5, 0.0])[year]
    shocks = np.array([0, 0.5, 1, -0.5])[year]
    data["y"] = np.random.default_rng(0).poisson(np.exp(1 + 0.5 * data.x + shocks))
    with pytest.warns(PanelWarning, match="seem to share shocks"):
        study = data.grouped.study(
            "y ~ x | id", groups="odd", family="poisson", cov_type="jackknife"
        )
    assert study.next_step.startswith("Add TimeEffects")


@pytest.mark.filterwarnings("ignore::groupedpanel.PanelWarning")
@pytest.mark.parametrize("step", ["gls", "varying"])
def test_following_the_next_step_finds_groups_more_often(step):
    formula, change = FORMULA, {"gls": True}
    design = {"slopes": (1, 1.6), "rho": 0.9}
    if step == "varying":
        formula, change = "y ~ x + w + known + weight + I(z**2) | id + year", {"varying": "x"}
        design = {"slopes": (1, 1.6)}
    before = after = 0
    for seed in range(8):
        run = partial(
            draw("pcr", SHARED["time"], 30, 20, seed=seed, **design).grouped.study,
            formula,
            2,
            n_init=10,
        )
        study = run()
        assert study.verdict != "none" or f"{step}=" in study.next_step
        before += study.verdict != "none"
        after += run(**change).verdict != "none"
    assert after >= before + 3


@pytest.mark.filterwarnings("ignore:The regressors and the errors both trend")
def test_trends_lead_to_differences():
    data = draw("pcr", Shared(), 60, 20)
    entity, year = data.index.codes
    data["x"] = year + 0.3 * data.z
    advised = []
    for rng in map(np.random.default_rng, range(10)):
        data["y"] = data.x + rng.normal(size=60)[entity] * year + lasting(rng, (60, 20), 0.8)
        study = data.grouped.study("y ~ x | id", 2)
        advised.append("diff()" in study.next_step)
        assert advised[-1] or study.verdict == "none"
    assert sum(advised) >= 8
    again = data.grouped.study("diff(y) ~ diff(x) | id", 2)
    assert again.verdict == "none" and again.pooled.params.iloc[0] == pytest.approx(1, abs=0.15)


@pytest.mark.filterwarnings("ignore::groupedpanel.PanelWarning")
@pytest.mark.parametrize(
    ("estimator", "inference"),
    [
        ("fused", "bias-aware"),
        ("poisson", "bias-aware"),
        ("2sls", "split"),
        ("gmm", "split"),
        ("logit", "split"),
    ],
)
def test_inference_is_bias_aware_where_the_model_allows_it(estimator, inference):
    data = draw(estimator, SHARED["time"], 24, 160 if estimator == "logit" else 40)
    formula, options = arguments(estimator, SHARED["time"])
    counts = {} if estimator == "fused" else {"n_groups": 2, "n_init": 10}
    study = data.grouped.study(formula, **counts, **options)
    assert (study.verdict, study.fit.inference) == ("groups", inference)
    assert study.pooled.nobs >= study.fit.nobs and "Group 1" in study.paragraph


def test_paths_on_a_grid():
    data = ALIKE.assign(y=ALIKE.y + ALIKE.odd * ALIKE.index.codes[1])
    grid = data.to_xarray().grouped(time="year")
    study = grid.study("y ~ x + EntityEffects + GroupTimeEffects", range(1, 4), common="x")
    assert study.verdict == "groups" and "time paths differ" in str(study)
    assert study.pvalue == study.fit.test_paths().pvalue[0]
    assert len(study.plot().axes) == 3


def test_an_event_study_is_told_from_the_first_period_after_its_base():
    firm, year = (codes.astype(int) for codes in ALIKE.index.codes)
    data = ALIKE.assign(since=np.where(firm % 3 == 0, -1, (year - 5 - firm % 7).clip(-2, 1)))
    study = data.grouped.study(
        "y ~ C(since, Treatment(-1)) + x | id + year", groups="odd", common="x"
    )
    assert study.verdict == "none" and "the levels of since" in study.paragraph
    assert "the coefficient of since = 0 is" in study.paragraph
    assert "since = -2" in study.table.as_text() and "since = -2" in str(study)
    assert [ax.get_xlabel() for ax in study.plot().axes][:2] == ["since", "since"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_needs_no_other_file_and_names_stay_text(tmp_path):
    term, label = "<script>é $x_{</script>", "</p><iframe> & co"
    data = APART.rename(columns={"x": term}).assign(kind=np.where(APART.odd, label, "<b>"))
    study = data.grouped.study(f"y ~ `{term}` | id + year", groups="kind")
    document = study.to_html(tmp_path / "study.html")
    assert (tmp_path / "study.html").read_text(encoding="utf-8") == document
    for page in Page(document), Page(study._repr_html_()):
        assert not page.tags & {"script", "iframe", "b", "link"}
        assert term in page.text and label in page.text
    (source,) = Page(document).sources
    assert source.startswith("data:image/png;base64,")
    with pytest.raises(PanelError, match="folder that exists"):
        study.to_html(tmp_path / "absent" / "study.html")


def test_one_figure_and_a_pickle():
    study = APART.grouped.study(FORMULA, range(1, 4))
    figure = study.plot(rename={"x": "Price"})
    assert pyplot.get_fignums() == [figure.number] and len(figure.axes) == 4
    assert figure.axes[0].get_xlabel() == "Coefficient of Price"
    assert str(pickle.loads(pickle.dumps(study)).remove_data()) == str(study)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_groups": 1}, "needs a number above 1"),
        ({"n_groups": "two"}, "whole number"),
        ({"n_groups": range(1, 10**9)}, "candidates"),
        ({"gsl": True}, "Did you mean 'gls'"),
        ({"groups": dict.fromkeys(range(30), "all")}, "nothing to compare"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(PanelError, match=message):
        APART.grouped.study(FORMULA, **options)
