"""Split inference: groups from the early periods, estimates and tests from the late ones."""

import pickle

import expects
import numpy as np
import pandas as pd
import pytest

from groupedpanel import GroupedPanelOLS, PanelError, PanelWarning, simulate
from groupedpanel.data.lazy.sample import Sample

FORMULA = "y ~ x1 + x2 + EntityEffects"
DATA = simulate.wan(45, 30, delta=1.0).assign(w=np.linspace(1, 3, 45 * 30))
PLACE = DATA.groupby("entity").cumcount()
SPLIT = {"inference": "split", "n_init": 5}


@expects.ONE_START
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (FORMULA, {}),
        (FORMULA, {"method": "tsk"}),
        (FORMULA, {"weights": "w"}),
        (FORMULA + " + TimeEffects", {"common": "x2"}),
        ("y ~ x1 + x2 + GroupTimeEffects", {}),
        ("y ~ x2 + [x1 ~ I(x1**3)]", {"method": "gmm"}),
    ],
)
@pytest.mark.filterwarnings("ignore:GMM fits its first stage")
def test_a_split_fit_is_a_search_on_early_rows_and_a_fit_on_late_ones(formula, options):
    fit = DATA.grouped.fit(formula, 3, split=0.4, gap=2, **SPLIT, **options)
    early = DATA[PLACE < 12].grouped.fit(formula, 3, n_init=5, **options)
    late = DATA[PLACE >= 14].grouped.fit(
        formula, groups=early.groups, cov_type="jackknife", **options
    )
    pd.testing.assert_series_equal(fit.groups, early.groups)
    pd.testing.assert_frame_equal(fit.tidy(), late.tidy())
    pd.testing.assert_frame_equal(fit.test_homogeneity(), late.test_homogeneity())
    pd.testing.assert_series_equal(fit.resids, late.resids)
    assert (fit.inference, fit.nobs) == ("split", 45 * 16)
    np.testing.assert_allclose(fit.tidy()[["conf_low", "conf_high"]], fit.conf_int())


def test_late_outcomes_cannot_move_the_groups_or_their_number():
    other = DATA.assign(y=DATA.y.where(PLACE < 15, -DATA.x1 * DATA.y))
    first, second = (d.grouped.fit(FORMULA, range(1, 5), gap=0, **SPLIT) for d in (DATA, other))
    pd.testing.assert_series_equal(first.groups, second.groups)
    pd.testing.assert_series_equal(first.selection, second.selection)


def test_each_entity_is_cut_in_its_own_periods_and_holes_count_toward_the_gap():
    entity = DATA.groupby("entity").ngroup()
    kept = ~((entity == 0) & (PLACE < 20)) & ~((entity == 1) & PLACE.isin([14, 15]))
    kept &= ~((entity == 2) & (PLACE > 4))
    with pytest.warns(PanelWarning, match="1 of 45 entities are left ungrouped"):
        fit = DATA[kept].grouped.fit(FORMULA, 2, gap=2, **SPLIT)
    firsts = PLACE[fit.resids.index].groupby("entity").min()
    assert firsts.tolist()[:3] == [27, 16, 17]
    assert fit.groups.isna().tolist()[:4] == [False, False, True, False]


def persistent_means(n_entities, rho, n_periods=40):
    series = np.random.default_rng(0).normal(size=(n_entities, n_periods))
    for period in range(1, n_periods):
        series[:, period] = rho * series[:, period - 1] + np.sqrt(1 - rho**2) * series[:, period]
    return pd.DataFrame(series).stack().to_frame("y")


@expects.ONE_START
def test_the_default_gap_grows_with_persistence_and_with_the_entities():
    def gap(n_entities, rho):
        fit = persistent_means(n_entities, rho).grouped.kmeans("y", 2, **SPLIT)
        return 20 - fit.nobs // n_entities

    assert gap(100, 0.0) == 0 < gap(100, 0.5) < gap(3000, 0.5) < gap(3000, 0.65)
    with pytest.warns(PanelWarning, match="too persistent for any gap"):
        gap(500, 0.97)


def test_chunked_data_are_split_without_being_loaded(monkeypatch):
    grid = DATA.to_xarray()
    whole = grid.grouped.fit(FORMULA, 3, **SPLIT)
    loaded = Sample.loaded
    monkeypatch.setattr(Sample, "loaded", lambda s: pytest.fail() if s.chunks else loaded(s))
    lazy = grid.chunk(entity=25).grouped.fit(FORMULA, 3, **SPLIT)
    pd.testing.assert_frame_equal(lazy.tidy(), whole.tidy())
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(lazy)).tidy(), whole.tidy())


def test_the_drop_in_splits_too():
    model = GroupedPanelOLS.from_formula(FORMULA, DATA, n_groups=3, n_init=5)
    fit = model.fit(inference="split", gap=1)
    pd.testing.assert_frame_equal(fit.tidy(), DATA.grouped.fit(FORMULA, 3, gap=1, **SPLIT).tidy())
    np.testing.assert_allclose(fit.to_linearmodels().pvalues, fit.tidy().pvalue)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gap": 1}, "gap= applies to inference='split'"),
        ({"split": 0.3, "inference": "bias-aware"}, "split= applies to inference='split'"),
        ({"split": 1, **SPLIT}, "strictly between 0 and 1"),
        ({"gap": -1, **SPLIT}, "at least 0"),
        ({"gap": 14, **SPLIT}, r"needs entities with 2 period\(s\) on each side"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(PanelError, match=message):
        DATA.grouped.fit(FORMULA, 2, **options)


def test_dummies_of_the_periods_split_as_time_effects_do():
    options = {"gap": 1, **SPLIT}
    with pytest.warns(PanelWarning, match=r"late periods.*T.29.* becomes the base.*TimeEffects"):
        dummies = DATA.assign(t=PLACE).grouped.fit(FORMULA + " + C(t)", 2, common="C(t)", **options)
    late = DATA[PLACE > 15].grouped.fit(FORMULA + " + TimeEffects", groups=dummies.groups)
    np.testing.assert_allclose(dummies.params[late.params.index], late.params)


def test_a_term_that_the_late_periods_cannot_estimate_is_named():
    with pytest.warns(PanelWarning, match=r"In the late periods.*'x2' is absorbed"):
        fit = DATA.assign(x2=PLACE > 5).astype(float).grouped.fit(FORMULA, 2, **SPLIT)
    assert list(fit.params.index) == ["x1[0]", "x1[1]"]


def test_controls_stay_and_entities_treated_only_late_are_left_out():
    entity = DATA.groupby("entity").ngroup()
    data = DATA.assign(x1=DATA.x1.mask((entity < 5) | ((entity < 8) & (PLACE < 20)), 0.0))
    with pytest.warns(PanelWarning, match="3 of 45 entities are left out"):
        fit = data.grouped.fit("y ~ x1 + EntityEffects + TimeEffects", 2, gap=0, **SPLIT)
    assert fit.nobs == 42 * 15
    assert fit.groups.isna().tolist() == [True] * 8 + [False] * 37


@pytest.mark.filterwarnings("ignore:The errors are too persistent")
def test_the_default_gap_leaves_periods_in_which_to_see_shared_shocks():
    data = persistent_means(1500, 0.5, n_periods=12)
    data["x"] = np.tile([0.0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 0.5, 0], 1500) ** 2
    data["x"] += np.random.default_rng(1).normal(0, 0.01, len(data))
    assert data.grouped.fit("y ~ x + EntityEffects", 2, **SPLIT).nobs >= 3 * 1500


def test_a_gap_that_leaves_two_late_periods_is_warned_of():
    with pytest.warns(PanelWarning, match="only 2 late period"):
        simulate.wan(40, 12).grouped.fit("y ~ x1 + EntityEffects", 2, inference="split", gap=4)
