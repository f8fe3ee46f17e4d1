"""Numbers of groups that the caller gives, in place of the rule by gamma."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from linearmodels.panel import PanelOLS
from matplotlib import pyplot
from plain_search import same_partition
from scipy.cluster.hierarchy import fcluster, linkage

from groupedpanel import PanelError, PanelWarning
from groupedpanel.hausman import grouping
from groupedpanel.simulate.hausman import unobserved_effects

SLOPES = "y ~ x1 + x2"
ONE_WAY = SLOPES + " + EntityEffects"
TWO_WAY = ONE_WAY + " + TimeEffects"
COUNTS = {"n_entity_groups": 7, "n_time_groups": 3}


@pytest.fixture
def panel():
    return unobserved_effects(40, 10, effects="interactive")


def plain_groups(panel, axis, n_groups):
    """SciPy's cut of Ward's tree, and then the best move of each point until none helps."""
    means = panel.groupby(axis).mean()
    between = means.var(ddof=0)
    noise = (panel.sub(means, level=axis) ** 2).mean() * len(means) / len(panel)
    points = (means * np.maximum(0, 1 - noise / between) / np.sqrt(between)).to_numpy()
    labels = fcluster(linkage(points, "ward"), n_groups, "maxclust") - 1

    def loss(labels):
        return sum(points[labels == g].var(axis=0).sum() * sum(labels == g) for g in set(labels))

    before = np.inf
    while loss(labels) < before:
        before = loss(labels)
        for moved in np.eye(len(points), dtype=bool):
            labels = min((np.where(moved, g, labels) for g in range(n_groups)), key=loss)
    return labels


def test_groups_equal_scipys_and_slopes_equal_statsmodels(panel):
    fit = panel.grouped.two_way_gfe(SLOPES, **COUNTS)
    entities = plain_groups(panel, "entity", 7)
    periods = plain_groups(panel, "time", 3)
    assert same_partition(fit.entity_groups, entities)
    assert same_partition(fit.time_groups, periods)
    cells = panel.assign(cell=np.add.outer(3 * entities, periods).ravel())
    expected = sm.OLS.from_formula(SLOPES + " + C(cell)", cells).fit(cov_type="HC1")
    np.testing.assert_allclose(fit.params, expected.params[["x1", "x2"]])
    np.testing.assert_allclose(fit.std_errors, expected.bse[["x1", "x2"]])


@pytest.mark.parametrize("clustering", ["ward", "random"])
@pytest.mark.parametrize(
    ("shape", "effects"), [((40, 1), "EntityEffects"), ((1, 10), "TimeEffects"), ((1, 1), "1")]
)
def test_the_extremes_are_fixed_effects_and_pooling(panel, clustering, shape, effects):
    panel = panel.drop(panel.index[::7]).eval("w = 1 + x1 ** 2")
    counts = dict(zip(COUNTS, shape, strict=True))
    fit = panel.grouped.two_way_gfe(SLOPES, clustering=clustering, weights="w", **counts)
    expected = PanelOLS.from_formula(f"{SLOPES} + {effects}", panel, weights=panel.w).fit()
    np.testing.assert_allclose(fit.params, expected.params[["x1", "x2"]])


def test_each_draw_is_the_statistic_of_its_own_data_with_the_given_numbers(panel):
    result = panel.grouped.hausman(ONE_WAY, n_boot=19, conditional=False, **COUNTS)
    residuals = PanelOLS.from_formula(ONE_WAY, panel).fit().resids.to_numpy()
    signs = np.random.default_rng([0, 2, 0]).choice([-1.0, 1.0], (19, 40))
    for draw in range(3):
        drawn = panel.assign(y=panel.y + (np.repeat(signs[draw], 10) - 1) * residuals)
        again = drawn.grouped.hausman(ONE_WAY, n_boot=19, **COUNTS)
        assert result.draws[draw] == pytest.approx(again.statistic)
        assert result.draws[draw] != pytest.approx(result.statistic)


@pytest.mark.parametrize("family", ["gaussian", "logit"])
@pytest.mark.parametrize("given", [["n_entity_groups"], ["n_time_groups"], list(COUNTS)])
def test_the_numbers_that_gamma_picks_give_its_test(family, given):
    panel = unobserved_effects(40, 10, effects="interactive", family=family)
    formula = "y ~ x1 + EntityEffects"
    expected = panel.grouped.hausman(formula, family=family, n_boot=19)
    counts = {option: expected.tidy()[option][0] for option in given}
    result = panel.grouped.hausman(formula, family=family, n_boot=19, **counts)
    pd.testing.assert_series_equal(result.draws, expected.draws)
    assert (result.statistic, result.pvalue) == (expected.statistic, expected.pvalue)


def test_gamma_sets_the_number_that_is_not_given(panel):
    options = {"gamma": [0.05, 2], "n_boot": 19}
    rows = panel.grouped.hausman(TWO_WAY, n_entity_groups=7, **options)
    by_rule = panel.grouped.hausman(TWO_WAY, **options).tidy()
    assert rows.tidy().n_entity_groups.tolist() == [7, 7]
    assert rows.tidy().n_time_groups.tolist() == by_rule.n_time_groups.tolist()
    assert "That of time groups follows gamma" in " ".join(str(rows).split())


def test_results_say_that_the_numbers_were_given(panel):
    test = panel.to_xarray().grouped.hausman(TWO_WAY, n_boot=19, **COUNTS)
    fit = panel.grouped.two_way_gfe(SLOPES, **COUNTS)
    for result in test, fit:
        text = " ".join(str(result).split())
        assert "were given (n_entity_groups=7 and n_time_groups=3)" in text
        assert "nan" not in text.lower()
    assert np.isnan([fit.gamma, test.tidy().gamma[0]]).all()
    np.testing.assert_allclose(test.coefficients.estimate[2:], fit.params)
    assert "7 × 3 groups" in test.plot().get_title(loc="left") + pyplot.gca().get_title()
    pyplot.close("all")
    with pytest.raises(PanelError, match="Leave it out"):
        test.plot(gamma=0.25)


def test_a_group_that_k_means_empties_is_filled():
    # From the starts 0, 1 and 20, the middle group's points leave it at the second step.
    points = np.array([[[0.0, 1, 20, 10, 10.6, 11, 11.2, 11.4]]])

    class InOrder:
        def permuted(self, positions, axis):
            return positions

    assert len(set(grouping.cluster(points, 3, "random", InOrder())[0])) == 2
    labels = grouping._exactly(points, 3, "random", InOrder())
    assert same_partition(labels, [0, 0, 1, 2, 2, 2, 2, 2])


@pytest.mark.parametrize(
    ("counts", "advice", "mended"),
    [
        ((7, 1), "Raise n_time_groups.", (7, 3)),
        ((None, 1), "Raise n_time_groups.", (None, 3)),
        ((1, None), "Raise n_entity_groups.", (7, None)),
        ((39, 9), "Lower n_entity_groups or n_time_groups.", (20, 9)),
        ((None, 10), "Lower n_time_groups, or raise gamma.", (None, 4)),
    ],
)
def test_advice_names_the_option_in_force(panel, counts, advice, mended):
    def run(counts):
        gamma = {"gamma": 0.001} if counts[0] is None else {}
        given = dict(zip(COUNTS, counts, strict=True))
        return panel.grouped.hausman(TWO_WAY, n_boot=19, **gamma, **given)

    with pytest.warns(PanelWarning, match="says nothing at n_") as caught:
        run(counts)
    assert str(caught[0].message).endswith(advice)
    assert run(mended).tidy().informative[0]


@pytest.mark.parametrize("method", ["hausman", "two_way_gfe"])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_entity_groups": 0}, "n_entity_groups must be a whole number"),
        ({"n_time_groups": 2.5}, "n_time_groups must be a whole number"),
        ({"n_time_groups": [2, 3]}, "Make a call for each"),
        ({"n_entity_groups": 41}, "have 40 entities"),
        ({"n_time_groups": 11}, "have 10 periods"),
        ({"n_entity_groups": 3, "moments": "odd"}, "Use at most 2"),
        ({"gamma": 1, **COUNTS}, "Leave out gamma"),
        ({"gamma": [0.25], **COUNTS}, "gamma"),
    ],
)
def test_refusals(panel, method, options, message):
    panel["odd"] = panel.index.get_level_values("entity") % 2
    with pytest.raises(PanelError, match=message):
        getattr(panel.grouped, method)(ONE_WAY, **options)


def test_a_cell_for_every_row_is_refused(panel):
    with pytest.raises(PanelError, match="Lower n_entity_groups or n_time_groups"):
        panel.grouped.two_way_gfe(SLOPES, n_entity_groups=40, n_time_groups=10)
