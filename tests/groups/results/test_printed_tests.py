"""A printed fit shows the numbers to report, and issues no warning."""

import warnings

import expects
import numpy as np
import pytest
from matplotlib import pyplot

from groupedpanel import PanelError, PanelWarning, simulate
from groupedpanel.groups.results import printed_tests
from groupedpanel.groups.testing import conditional
from groupedpanel.report import format_value, pvalue_in_words

STATIC = "y ~ x1 + x2 + EntityEffects"
SEARCH = {"n_init": 5, "n_jobs": 1}


def fitted(delta=1.0, n_groups=3, **options):
    return simulate.wan(30, 12, delta=delta).grouped.fit(STATIC, n_groups, **SEARCH, **options)


def quietly(call):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return call()


def printed(fit):
    """The facts, the coefficients' cells by heading, and the notes. Nothing may warn."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        summary = fit.summary
    assert not caught
    facts, (headings, *rows) = (table.data for table in summary.tables[:2])
    return dict(facts), dict(zip(headings, zip(*rows, strict=True), strict=True)), summary.notes


def assert_shows(fit, inference):
    facts, cells, notes = printed(fit)
    table, test = fit.tidy(inference=inference), fit.test_homogeneity(inference=inference)
    for heading, column in {"pvalue": "pvalue", "lower": "conf_low", "upper": "conf_high"}.items():
        assert cells[heading] == tuple(map(format_value, table[column]))
    assert facts["Homogeneity test:"].startswith(f"{pvalue_in_words(test.pvalue[0])} ")
    assert facts["Inference:"] == inference
    assert facts["Group sizes:"] == ", ".join(map(str, fit.group_sizes))
    return " ".join(notes)


@pytest.mark.parametrize("inference", ["conditional", "bias-aware", "split"])
def test_the_printed_numbers_are_those_of_tidy(inference):
    fit = quietly(lambda: fitted(inference=inference))
    notes = assert_shows(fit, inference)
    assert ("Report pvalue" in notes) == (inference != "split")
    assert format_value(fit.tidy().conf_low[0]) in fit._repr_html_()


def test_a_pvalue_that_underflows_prints_as_a_bound():
    fit = fitted(delta=20, inference="bias-aware")
    underflowed = list(fit.tidy().naive_pvalue == 0)
    assert any(underflowed) and fit.test_homogeneity().naive_pvalue[0] == 0
    facts, cells, _ = printed(fit)
    assert [cell == "< 1e-300" for cell in cells["naive pvalue"]] == underflowed
    assert "0.0000" not in cells["pvalue"]
    assert facts["Homogeneity test:"].endswith("naive p < 1e-300)")


def test_a_dear_fit_prints_its_own_inference_too(monkeypatch):
    monkeypatch.setattr(conditional, "_UNIT_OF_BUDGET", 1e4)
    fit = fitted()
    assert "budget ran out" in quietly(lambda: assert_shows(fit, "conditional"))


def test_bias_aware_intervals_stand_beside_conditional_ones_that_say_little():
    fit = quietly(lambda: fitted(delta=0))
    quietly(lambda: assert_shows(fit, "conditional"))
    cells, other = printed(fit)[1], fit.tidy(inference="bias-aware")
    assert cells["bias-aware lower"] == tuple(map(format_value, other.conf_low))
    assert cells["bias-aware upper"] == tuple(map(format_value, other.conf_high))
    assert "bias-aware lower" not in printed(fitted(delta=6))[1]


@expects.WIDE_INTERVALS
def test_wide_intervals_name_the_alternative_everywhere():
    fit = quietly(lambda: fitted(delta=0))
    with pytest.warns(PanelWarning, match="over 10 times.*inference='bias-aware'") as caught:
        table = fit.tidy()
    ratios = (table.conf_high - table.conf_low) / np.ptp(fit.conf_int().to_numpy(), axis=1)
    assert repr(fit.params.index[ratios > 10][0]) in str(caught[0].message)
    assert not any(repr(name) in str(caught[0].message) for name in fit.params.index[ratios <= 10])
    assert str(caught[0].message) in printed(fit)[2]
    assert "bias-aware" in fit.plot().get_title()
    assert not fit.plot(inference="bias-aware").get_title()
    pyplot.close("all")


def test_short_intervals_draw_no_warning():
    fit = fitted(delta=6)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.tidy()


def test_a_spent_budget_names_the_alternative():
    fit = fitted()
    for call in (fit.tidy, fit.test_homogeneity):
        with pytest.warns(PanelWarning, match="budget ran out.*inference='bias-aware'"):
            assert not call(budget=1e-9).exact.all()


@pytest.mark.parametrize(
    ("periods", "options", "note"),
    [
        (12, {"cov_type": "clustered"}, "over-rejects"),
        (12, {"bandwidth": 2}, "Homogeneity was not tested. A test of 4 restrictions"),
        (12, {"bandwidth": 2, "inference": "bias-aware"}, "Homogeneity was not tested"),
    ],
)
def test_warnings_and_refusals_become_notes(periods, options, note):
    data = simulate.wan(30, periods, delta=2)
    fit = quietly(lambda: data.grouped.fit(STATIC, 3, **SEARCH, **options))
    _, cells, notes = printed(fit)
    assert note in " ".join(notes)
    assert all(cells["pvalue"])


def test_an_exact_fit_prints():
    data = simulate.wan(12, 6).assign(y=lambda d: d.x1 * (d.index.codes[0] % 2))
    _, cells, notes = printed(quietly(lambda: data.grouped.fit(STATIC, 2, **SEARCH)))
    assert not any(cells["pvalue"])
    assert "the estimated variance is zero" in " ".join(notes)


def test_a_failure_leaves_the_estimates_and_no_naive_number_in_their_place(monkeypatch):
    def fail(*arguments):
        raise MemoryError

    monkeypatch.setattr(printed_tests, "coefficient_table", fail)
    _, cells, notes = printed(fitted())
    assert all(cells["estimate"]) and not any(cells["pvalue"] + cells["lower"])
    assert "The tests could not be made. MemoryError" in notes


def test_alpha_is_the_complement_of_level():
    fit = fitted(inference="bias-aware")
    assert fit.tidy(alpha=0.1).equals(fit.tidy(0.9))
    assert fit.conf_int(alpha=0.1).equals(fit.conf_int(0.9))
    legend = fit.plot(alpha=0.1).get_legend().get_texts()
    assert [text.get_text() for text in legend] == ["90% bias-aware interval", "90% naive interval"]
    with pytest.raises(PanelError, match="Pass inference='conditional'"):
        fit.plot("test")
    assert fit.plot("test", inference="conditional").get_title().startswith("Null")
    pyplot.close("all")


def test_the_users_own_labels_name_the_groups():
    data = simulate.wan(12, 8).assign(side=lambda d: np.where(d.index.codes[0] < 4, "_up", "$down"))
    data = data.assign(east=data.index.codes[0] % 3, north=data.index.codes[0] // 3)
    fit = quietly(lambda: data.grouped.fit(STATIC, groups="side", common="x2"))
    assert fit.tidy().group.fillna("").tolist() == ["$down", "_up", ""]
    assert fit.test_pairs().iloc[0, :2].tolist() == ["$down", "_up"]
    assert printed(fit)[0]["Group sizes:"] == "$down (8), _up (4)"
    ticks = fit.plot(terms="x1").get_yticklabels()
    assert [tick.get_text() for tick in ticks] == [r"\$down", "_up"]
    for kind, options in {
        "entities": {},
        "paths": {},
        "map": {"coords": ["east", "north"]},
    }.items():
        texts = fit.plot(kind, **options).get_legend().get_texts()
        assert [text.get_text().split()[0] for text in texts] == [r"\$down", "_up"]
    pyplot.close("all")
