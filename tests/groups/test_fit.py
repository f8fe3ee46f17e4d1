"""What a fit promises whatever the data: invariance, awkward entities, and the choice of G."""

import pickle

import expects
import numpy as np
import pandas as pd
import pytest
from linearmodels.datasets import wage_panel
from plain_search import same_partition

from groupedpanel import PanelError, PanelWarning, simulate

WITHIN = "y ~ x1 + x2 + EntityEffects"


@pytest.fixture(scope="module")
def data():
    return simulate.akgun_okui(45, 10, seed=3)


def everything(fit):
    return [fit.groups.to_frame(), fit.tidy(), fit.test_homogeneity(), fit.test_pairs()]


@expects.ONE_START
@expects.WIDE_INTERVALS
@pytest.mark.parametrize("formula", [WITHIN, "y ~ x1 + x2 + GroupTimeEffects"])
def test_row_order_changes_nothing(data, formula):
    shuffled, before = data.sample(frac=1, random_state=0), data.copy()
    fits = [frame.grouped.fit(formula, 3, n_init=5) for frame in (data, shuffled)]
    for first, second in zip(*map(everything, fits), strict=True):
        pd.testing.assert_frame_equal(first, second, check_exact=True)
    pd.testing.assert_frame_equal(data, before)


def test_the_thread_count_changes_nothing():
    data = simulate.wan(4000, 6, delta=1.5)  # large enough for several batches of starts
    fits = [data.grouped.fit(WITHIN, 3, n_init=60, n_jobs=jobs) for jobs in (1, 3)]
    pd.testing.assert_series_equal(fits[0].groups, fits[1].groups)
    pd.testing.assert_frame_equal(*(fit.test_pairs() for fit in fits), check_exact=True)


@expects.ONE_START
@expects.WIDE_INTERVALS
@pytest.mark.parametrize("scales", [(1e9, 1, 1), (1e-9, 1, 1), (1, 1e9, 1), (1e-9, 1e-4, 1e5)])
@pytest.mark.parametrize("formula", [WITHIN, "y ~ 1 + x1 + x2", WITHIN + " + GroupTimeEffects"])
def test_units_change_nothing(data, formula, scales):
    plain = data.grouped.fit(formula, 2, n_init=5)
    scaled = (data[["y", "x1", "x2"]] * list(scales)).grouped.fit(formula, 2, n_init=5)
    pd.testing.assert_series_equal(plain.groups, scaled.groups)
    np.testing.assert_allclose(plain.tidy().pvalue, scaled.tidy().pvalue, rtol=1e-3)
    np.testing.assert_allclose(*(fit.test_pairs().pvalue for fit in (plain, scaled)), rtol=1e-3)


@expects.TINY_GROUP
def test_groups_are_numbered_by_size_and_then_by_first_entity():
    points = pd.DataFrame({"a": [9.0, 0.0, 5.0, 5.1, 0.1, 9.1, 5.2]})
    assert list(points.grouped.kmeans("a", 3).groups) == [1, 2, 0, 0, 2, 1, 0]


@expects.TINY_GROUP
def test_ties_go_to_the_lowest_label():
    points = pd.DataFrame({"a": [0.1, 0.2, 0.3]})
    assert list(points.grouped.kmeans("a", 2, init=[[0, 2]]).groups) == [0, 0, 1]
    assert list(points.grouped.kmeans("a", 2, init=[[2, 0]]).groups) == [1, 0, 0]


@expects.TINY_GROUP
def test_a_huge_outlier_does_not_blur_the_other_entities():
    values = np.random.default_rng(0).normal(size=40)
    alone = pd.DataFrame({"a": values}).grouped.kmeans("a", 3, n_init=300)
    joined = pd.DataFrame({"a": [*values, 1e9]}).grouped.kmeans("a", 4, n_init=300)
    assert same_partition(alone.groups, joined.groups[:-1])
    assert joined.objective == pytest.approx(alone.objective, rel=1e-6)


def test_identical_entities_give_finite_pvalues(data):
    twins = pd.concat(dict.fromkeys(range(3), data.loc[:9]), names=["copy"])
    fit = twins.grouped(entity=["copy", "entity"], time="time").fit(WITHIN, 3)
    assert (fit.groups.groupby("entity").nunique() == 1).all()
    assert fit.tidy().notna().all(axis=None)
    assert fit.test_pairs().pvalue.between(0, 1).all()


@expects.LARGEST_CANDIDATE
@expects.WIDE_INTERVALS
def test_entities_without_information_are_left_ungrouped(data):
    thin = data.drop([(4, period) for period in range(1, 10)]).copy()
    thin.loc[7, ["x1", "x2"]] = [0.1, 3e7]
    with pytest.warns(PanelWarning, match="2 of 45 entities are left ungrouped"):
        fit = thin.grouped.fit(WITHIN, 2, "tsk")
    assert list(fit.groups.index[fit.groups.isna()]) == [4, 7]
    without = data.drop([4, 7]).grouped
    pd.testing.assert_frame_equal(fit.tidy(), without.fit(WITHIN, 2, "tsk").tidy())

    kept, dropped = (
        panel.fit(WITHIN, range(1, 4), criterion="ssp", sigma=1.0)
        for panel in (thin.grouped, without)
    )
    assert list(kept.groups.index[kept.groups.isna()]) == [4, 7]
    assert kept.nobs == len(thin)
    pd.testing.assert_frame_equal(kept.tidy(), dropped.tidy())
    pd.testing.assert_series_equal(kept.selection, dropped.selection)


def test_entities_whose_own_slopes_are_not_identified():
    wages = wage_panel.load().set_index(["nr", "year"])
    formula = "lwage ~ expersq + union + married + EntityEffects"
    fit = wages.grouped.fit(formula, 3, n_init=10)
    assert fit.groups.notna().all()
    assert fit.test_homogeneity().pvalue.between(0, 1).all()
    with pytest.raises(PanelError, match=r"of 545 entities are not identified\. Use method='pcr'"):
        wages.grouped.fit(formula, 3, "tsk")


def test_a_lagged_outcome_with_entity_effects_warns(data):
    with pytest.warns(PanelWarning, match="bias_correction='jackknife'"):
        data.grouped.fit("y ~ lag(y) + x1 + EntityEffects", 2)
    with pytest.warns(PanelWarning, match="Give it an instrument"):
        data.grouped.fit("y ~ lag(y) + x1 + EntityEffects", 2, "gmm")


@pytest.mark.parametrize("criterion", ["ssp", "bic", "cv"])
@pytest.mark.parametrize("formula", [WITHIN, WITHIN + " + TimeEffects"])
def test_each_criterion_finds_well_separated_groups(criterion, formula):
    data = simulate.wan(60, 40, delta=2.0)
    fit = data.grouped.fit(formula, range(1, 6), criterion=criterion, n_init=10)
    assert (fit.selection.name, fit.selection.idxmin(), fit.n_groups) == (criterion, 3, 3)
    assert same_partition(fit.groups, data.true_group.groupby("entity").first())
    assert ("cross-validation" in str(fit)) == (criterion == "cv")


@expects.LARGEST_CANDIDATE
def test_cross_validation_is_the_error_on_held_out_blocks():
    data = simulate.wan(20, 20, delta=2.0)
    fit, squares = data.grouped.kmeans("y", [2, 3], criterion="cv"), 0.0
    for fold in range(10):
        held = data.index.codes[1] // 2 == fold
        trained = data[~held].grouped.kmeans("y", 3)
        means = trained.groups.map(trained.coefficients.y)
        squares += (data.y[held].sub(means, level="entity") ** 2).sum()
    assert fit.selection[3] == pytest.approx(squares / len(data))


@expects.TINY_GROUP
def test_a_candidate_that_the_data_cannot_hold_is_passed_over():
    points = pd.DataFrame({"a": [0.0, 0.0, 1.0, 1.0, 4.0]})
    with pytest.warns(PanelWarning, match=r"cannot hold n_groups=\[4, 6\]"):
        assert points.grouped.kmeans("a", [2, 4, 6]).n_groups == 2


def test_a_result_pickles_in_proportion_to_the_data():
    data = simulate.akgun_okui(300, 30)
    fit = data.grouped.fit(WITHIN, 2, n_init=5)
    expected, stored = fit.test_homogeneity(), pickle.dumps(fit)
    assert len(stored) < 6 * data.memory_usage().sum()
    pd.testing.assert_frame_equal(pickle.loads(stored).test_homogeneity(), expected)


@expects.LARGEST_CANDIDATE
def test_cross_validation_skips_a_block_whose_entities_are_seen_nowhere_else():
    data = simulate.wan(12, 4).query("(entity < 4) == (time == 0)")
    assert data.grouped.kmeans("y", [1, 2], criterion="cv", sigma=1.0).selection.notna().all()
