"""The README and the manual quote the figures that their code gives, and their advice works."""

import re

import numpy as np
import pandas as pd
import pytest
from manual_pages import read, run, tables_of, words_of
from scipy.signal import lfilter

from groupedpanel import PanelError, PanelWarning
from groupedpanel.groups.analysis.power import detectable_gap

EVENTS = "docs/examples/difference-in-differences.md"
RIVALS = "docs/guides/stata-and-r.md"


def covers(rows, truth):
    return bool(((rows.conf_low < truth) & (truth < rows.conf_high)).all())


def table_with(path, heading):
    """The page's table that has this column."""
    (rows,) = (rows for rows in tables_of(path) if heading in rows[0])
    return pd.DataFrame(rows)


def test_the_readmes_example():
    page = run("README.md")
    study = page["study"]
    assert re.search(r'print\(study\) # "(.*?)"', page.words)[1] in str(study)
    assert "{} in one group, and {} in the other".format(*study.fit.group_sizes) in page.words
    for row in study.fit.tidy().itertuples():
        assert f"{row.estimate:.2f} [{row.conf_low:.2f}, {row.conf_high:.2f}]" in page.words
    test = study.fit.test_homogeneity().iloc[0]
    assert test.naive_pvalue < 1e-6
    assert f"naive p < 0.000001, honest p = {test.pvalue:.3f}" in page.words


def test_the_readmes_size_and_power_are_those_of_the_validation():
    words = words_of("README.md")
    placebo = table_with("docs/validation.md", "Warned")
    planted = table_with("docs/validation.md", "Power, GLS")
    assert f"on {placebo.Panel.nunique()} real panels" in words
    plain_power = planted["Power, LS"].astype(float)
    gls_power = planted["Power, GLS"].astype(float)
    for name, sizes, warned, power in [
        ("`study`", placebo["Bias-aware"], placebo["Warned"], f"{plain_power.mean():.0%}"),
        ("`gls=True`", planted["Size, GLS"], planted["Warned, GLS"], f"{gls_power.mean():.0%}"),
        ("`fit`", placebo["Conditional"], placebo["Warned"], "not measured"),
    ]:
        sizes = sizes.astype(float)
        assert f"{name} | {sizes.mean():.1%} | {sizes.max():.0%} | {power} |" in words
        assert (warned[sizes > 0.1].str.split().str[0].astype(float) > 0.5).all()
    assert f"from {plain_power.min():.0%} to {plain_power.max():.0%} by panel" in words


def test_the_readmes_power_in_the_papers_design():
    rows = (row for table in tables_of("docs/validation/groups.md") for row in table)
    power = [float(row["Power"]) for row in rows if "Okui, T=20" in row.get("Design", "")]
    assert f"has {min(power):.0%} to {max(power):.0%} power" in words_of("README.md")


def test_the_quickstarts_placebo_misleads_only_the_naive_test():
    page = run("docs/index.md")
    test = page["fit"].test_homogeneity().iloc[0]
    assert test.naive_pvalue < 0.001
    assert test.pvalue > 0.1
    assert page["study"].verdict == "groups"


def test_the_tutorial():
    page = run("docs/tutorial.md")
    study, checks = page["study"], page["checks"]
    assert (study.verdict, study.fit.n_groups) == ("groups", 2)
    assert f"goes with {-study.pooled.params.iloc[0]:.2f} points less" in page.words
    falls = -study.fit.params
    assert "is {:.2f} points in the larger, and {:.2f} in".format(*falls) in page.words
    assert f"At {study.pvalue:.2f} it is evidence" in page.words
    assert f"{len(page['members']) - len(page['sure'])} states could be in either" in page.words
    for test, pvalue in [
        ("at the 5% level", study.pvalue),
        ("the estimated groups", checks["conditional"]),
        ("a split-sample test", checks["split"]),
        ("Yamagata's test", checks["Pesaran-Yamagata, robust"]),
    ]:
        assert f"{test} (p = {pvalue:.2f})" in page.words
    sure = page["sure"].group
    assert set(sure[["ILLINOIS", "INDIANA", "MICHIGAN", "OHIO"]]) == {0}
    assert set(sure[["MONTANA", "NEBRASKA", "NORTH_DAKOT", "SOUTH_DAKOT"]]) == {1}


def test_a_study_without_groups_says_what_it_could_have_seen():
    page = run("docs/no-groups.md")
    study = page["study"]
    assert (study.verdict, study.fit.n_groups) == ("none", 2)
    gap = f"against a gap of {detectable_gap(study.power):.1f},"
    assert gap in page.words
    assert gap in study.paragraph
    assert f"price is {study.pooled.params['price']:.2f} [" in study.paragraph
    assert "which is about the size of the pooled coefficient" in study.paragraph
    assert "only for comparison" in page.words and "only for comparison" in study.summary.notes[0]


def test_each_step_toward_more_power_helps():
    page = run("docs/no-groups.md")
    varying, whitened, named = page["studies"].values()
    assert page["study"].pvalue > varying.pvalue > max(whitened.pvalue, named.pvalue)
    assert (whitened.verdict, named.verdict) == ("spread", "groups")
    # These firms do form two groups, so the verdict must not deny that there are any.
    assert whitened.summary.lead[0].endswith("this panel cannot separate any groups.")
    assert "panel cannot separate any groups" in page.words
    assert covers(whitened.fit.estimate("mean(price)"), 1.25)
    assert whitened.fit.groups[1::2].value_counts(normalize=True).max() > 0.75


def share_wrong(labels):
    """Of two groups that truly alternate, under the better naming of them."""
    share = np.mean(labels.to_numpy() != np.arange(len(labels)) % 2)
    return min(share, 1 - share)


def test_differences_show_the_groups_that_trends_hide():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(60), range(25)], names=["firm", "year"])
    drifts = rng.normal(size=(2, 60, 1))
    x, errors = lfilter([1], [1, -1], drifts + rng.normal(size=(2, 60, 25))).reshape(2, -1)
    firms = pd.DataFrame({"x": x, "y": (1 + index.codes[0] % 2) * x + errors}, index)
    with pytest.warns(PanelWarning, match="both trend"):
        levels = firms.grouped.study("y ~ x | firm + year")
    changes = firms.grouped.study("diff(y) ~ diff(x) | firm + year")
    assert changes.verdict == "groups"
    # A firm's own slope in changes has an error of 0.2, so about 1% of the labels should be wrong.
    assert share_wrong(changes.fit.groups) < 0.05 < share_wrong(levels.fit.groups)
    np.testing.assert_allclose(sorted(changes.fit.params), [1, 2], atol=0.15)


def test_the_guide_to_studies():
    study = run("docs/guides/study.md")["study"]
    assert study.power.gap[0] == 0
    gap = "diff(output)[0] - diff(output)[1]"
    honest, naive = (study.fit.estimate(gap, selective=flag).iloc[0] for flag in (True, False))
    assert honest.std_error == naive.std_error and honest.pvalue > 1000 * naive.pvalue
    assert "`std_error` is naive" in words_of("docs/guides/study.md")
    assert "``std_error`` is naive" in study.fit.estimate.__doc__
    assert study.fit.profile("EMP").loc["EMP"].idxmax() == 0


def test_the_guide_to_groups():
    page = run("docs/guides/groups.md")
    fit = page["fit"]
    assert fit.n_groups == 3
    assert fit.test_homogeneity().pvalue[0] < 0.001
    assert (fit.test_pairs("x2").adjusted_pvalue > 0.05).sum() == 1
    assert set(page["cycles"].groups[["IOWA", "NEBRASKA", "WYOMING"]]) == {1}
    high, low = page["levels"].tidy().itertuples()
    assert round(high.estimate - low.estimate) == 2
    assert high.conf_low < low.conf_high


def test_the_guide_to_the_model_finds_its_true_slopes():
    page = run("docs/guides/model.md")
    assert covers(page["counts"].tidy().sort_values("estimate"), [0, 0.2])
    assert covers(page["iv"].tidy().query("term == 'price'").sort_values("estimate"), [-2, -1])
    assert page["lagged"].params["lag(y)"] == pytest.approx(0.5, abs=0.05)


def test_the_guide_to_data_loses_the_rows_that_it_says():
    page = run("docs/guides/data.md")
    used = page["panel"].fit("y ~ lag(x) | firm", 1).resids.index
    lost = set(page["index"]) - set(used)
    assert lost == {(firm, 1980) for firm in range(30)} | {(0, 1995), (0, 2000)}
    assert page["df"].grouped(entity="firm", time="wave").describe()["step"] == "1"


def test_the_event_study():
    page = run(EVENTS)
    fit, effects = page["study"].fit, page["effects"]
    assert (page["study"].verdict, fit.n_groups) == ("groups", 2)
    assert f"The {fit.groups.isna().sum()} controls get no label" in page.words
    gap, average = effects.estimate
    assert f"gap is {gap:.1f} points and the average effect on the treated is {average:.1f}." in (
        page.words
    )
    true_average = page["counties"].dropna().rural.mean() * -4
    assert f"true values, -4 and {true_average:.1f}." in page.words
    assert covers(effects, [-4, true_average])
    rural = fit.profile("rural").iloc[-1]
    assert f"{rural[1]:.0%} of group 1 is rural, and none" in page.words
    assert rural[0] == 0
    assert covers(fit.tidy().query("term.str.contains('T.-', regex=False)"), 0)


def test_the_event_study_by_cohort():
    page = run(EVENTS)
    short = page["panel"].query("year <= 2012")  # The last cohort is seen for two years.
    with pytest.warns(PanelWarning, match="T.3"):
        fit = short.grouped.fit(page["events"], groups="cohort", drop_absorbed=True)
    last = fit.coefficients[page["last"]]
    assert list(last.isna()) == [False, False, True]
    np.testing.assert_allclose(last.dropna(), -1.6, atol=0.8)


def test_a_count_with_a_treatment_that_starts_once():
    panel = run(EVENTS)["panel"].query("cohort != 2005 and cohort != 2008")
    treated = 1.0 * (panel.since >= 0)
    closures = np.random.default_rng(0).poisson(20 * np.exp(0.5 * treated * panel.rural))
    panel = panel.assign(treated=treated, closures=closures)
    model = {"formula": "closures ~ treated | county + year", "n_groups": 2, "family": "poisson"}
    with pytest.raises(PanelError, match="bias-aware"):
        panel.grouped.fit(**model, n_init=5)
    fit = panel.grouped.fit(**model, n_init=5, inference="bias-aware")
    np.testing.assert_allclose(sorted(fit.params), [0, 0.5], atol=0.1)


def test_the_curves_follow_the_truth():
    page = run("docs/examples/time-varying.md")
    np.testing.assert_allclose(page["curves"], page["truth"], atol=0.3)
    assert page["panel"].grouped.fit("y ~ x | entity", range(1, 5)).n_groups == 1


def names_of_the_rivals_page():
    page = run(RIVALS)
    formulas = {
        "iv": re.search(r'`iv` is a formula such as `"(.*?)"`', page.words)[1],
        "g": re.search(r'`g` is `"(.*?)"`', page.words)[1],
    }
    calls = {name: getattr(page["pyfixest"], name) for name in ("feols", "fepois")}
    return page.variables | formulas | calls | {"fit": page["panel"].grouped.fit}


@pytest.mark.filterwarnings("ignore::groupedpanel.PanelWarning")  # These levels trend.
def test_pyfixests_calls_give_our_estimates():
    names = names_of_the_rivals_page()
    for row in table_with(RIVALS, "pyfixest").itertuples():
        theirs, ours = (eval(call.strip("`"), names) for call in (row.pyfixest, row.Here))
        assert ours.params["output"] == pytest.approx(theirs.coef()["output"], rel=1e-5), row


@pytest.mark.filterwarnings("ignore::groupedpanel.PanelWarning")
def test_the_calls_beside_statas_commands_run():
    names = names_of_the_rivals_page()
    calls = re.findall(r"\| `((?:fit|panel\.grouped\.\w+)\(.*?\))`", read(RIVALS))
    assert any("fixed-t" in call for call in calls)
    for call in calls:
        eval(call, names)


@pytest.mark.parametrize(
    "path",
    [
        "README.md",
        EVENTS,
        "docs/examples/time-varying.md",
        *(f"docs/{name}.md" for name in ("index", "tutorial", "inference", "no-groups")),
        *(f"docs/guides/{name}.md" for name in ("study", "groups", "model", "data")),
        "docs/guides/linearmodels.md",
    ],
)
def test_a_sound_analysis_draws_no_warning(path):
    assert not run(path).warnings
