"""Given the same partition, no number depends on names, order, or options that cannot matter."""

import expects
import numpy as np
import pandas as pd
import pytest
from model_matrix import ESTIMATORS, SHARED, Shared, arguments, draw

from groupedpanel import PanelError, simulate
from groupedpanel.groups.errors import series

N_ENTITIES = 24
COLUMNS = ["estimate", "std_error", "pvalue", "conf_low", "conf_high"]


def renamed(data, seed):
    """The same rows under other names and in another order, and each old entity's new name."""
    rng = np.random.default_rng(seed)
    names = rng.permutation(N_ENTITIES)
    rows = data.reset_index()
    rows["id"] = names[rows.id]
    return rows.sample(frac=1, random_state=seed).set_index(["id", "year"]), names


def numbers(fit, entities):
    """All that a fit reports, in an order that the groups' own numbers do not affect."""
    parts = [fit.tidy().sort_values(["term", "estimate"])[COLUMNS], [fit.objective], fit.selection]
    if fit.n_groups > 1:
        parts.append(fit.test_homogeneity()[["statistic", "pvalue"]])
        try:
            parts.append(fit.membership().pvalue.reindex(entities))
        except PanelError:
            assert not fit._fit.model.has_membership
    return np.concatenate([np.ravel(part) for part in parts])


def pairs():
    for estimator in ESTIMATORS:
        for inference in ("conditional", "bias-aware", "split", "known", "chosen by eye"):
            only_split = estimator in ("2sls", "logit", "probit", "factors")
            if inference == "conditional" and estimator not in ("pcr", "tsk", "gmm"):
                continue
            if not (only_split and inference in ("bias-aware", "chosen by eye")):
                yield estimator, inference


@expects.ONE_START
@pytest.mark.filterwarnings("ignore:Dropped .* rows")
@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("estimator", "inference"), list(pairs()))
def test_names_and_order_change_nothing(estimator, inference, seed, monkeypatch):
    plain = estimator == "gmm" or (estimator, inference) == ("tsk", "conditional")
    shared = SHARED["offset"] if plain else SHARED["all" if seed else "time"]
    # The second seed fits the errors to a part of the entities, as a large panel would.
    monkeypatch.setattr(series, "_ROWS_TO_FIT", 200 if seed else 30_000)
    data = draw(estimator, shared, N_ENTITIES, 30, 2, (0.3, 1.0), seed, gaps=bool(seed), rho=0.5)
    other, names = renamed(data, seed)
    formula, options = arguments(estimator, shared)
    found = []
    for panel, entities in ((data, np.arange(N_ENTITIES)), (other, names)):
        if inference in ("known", "chosen by eye"):
            labels = pd.Series(np.arange(N_ENTITIES) % 3, entities)
            given = {"groups": labels if panel is data else 2 - labels}
            given["inference"] = "known" if inference == "known" else "bias-aware"
        else:
            given = {"inference": inference, "n_groups": None if estimator == "fused" else 2}
            if estimator not in ("classo", "fused"):
                given |= {"init": "regressors", "n_init": 6}
        found.append(numbers(panel.grouped.fit(formula, **options, **given), entities))
    np.testing.assert_allclose(*found, rtol=2e-4, atol=1e-8)


@expects.WIDE_INTERVALS
@pytest.mark.parametrize("inference", ["conditional", "bias-aware", "split"])
def test_nor_do_they_in_k_means(inference):
    data = draw("pcr", Shared(), N_ENTITIES, 20, rho=0.5)
    other, names = renamed(data, 0)
    found = [
        numbers(
            panel.grouped.kmeans(
                ["y", "x"], 3, inference=inference, init=entities[np.arange(12).reshape(4, 3)]
            ),
            entities,
        )
        for panel, entities in ((data, np.arange(N_ENTITIES)), (other, names))
    ]
    np.testing.assert_allclose(*found, rtol=1e-6, atol=1e-8)


def test_with_three_groups_only_the_default_starts_follow_the_names():
    data = draw("pcr", Shared(), N_ENTITIES, 20, rho=0.5)
    formula, options = arguments("pcr", Shared())

    def statistics(panel, init):
        fit = panel.grouped.fit(formula, 3, init=init, **options)
        return fit.test_homogeneity(conditioning="path")[["statistic", "pvalue"]].to_numpy()[0]

    panels = [renamed(data, seed)[0] for seed in range(4)]
    by_name = np.array([statistics(panel, None) for panel in panels])
    by_regressors = np.array([statistics(panel, "regressors") for panel in panels])
    assert np.ptp(by_name[:, 1]) > 0.01
    np.testing.assert_allclose(np.ptp(by_regressors, axis=0), 0, atol=1e-8)


def test_starts_by_regressors_ignore_the_outcome_and_the_regressors_units():
    data = draw("pcr", SHARED["common"], N_ENTITIES, 20)
    other = data.assign(y=data.y.to_numpy()[::-1], x=-1000 * data.x)
    starts = [
        panel.grouped.fit(formula, 2, init="regressors")._fit.partition.history.searches[2]
        for panel, formula in ((data, "y ~ x + w | id"), (other, "y ~ w + x | id"))
    ]
    np.testing.assert_array_equal(starts[0].initial_centres, starts[1].initial_centres)


def test_entities_with_the_same_regressors_cannot_be_ordered():
    data = draw("pcr", Shared(), N_ENTITIES, 20).assign(x=lambda rows: rows.index.codes[1] % 3)
    with pytest.raises(PanelError, match="same regressors"):
        data.grouped.fit("y ~ x | id", 2, init="regressors")
    with pytest.raises(PanelError, match="same regressors"):
        data.grouped.kmeans("y", 2, init="regressors")
    with pytest.raises(PanelError, match="regressors"):
        data.grouped.fit("y ~ x | id", 2, init="random")


def test_nor_in_the_dispersion_test():
    data = draw("pcr", SHARED["time"], N_ENTITIES, 20, gaps=True, rho=0.5)
    found = [
        one.grouped.pesaran_yamagata("y ~ x | id + year") for one in (data, renamed(data, 0)[0])
    ]
    pd.testing.assert_frame_equal(*found)


@pytest.mark.parametrize("seed", [1, 4, 7])
def test_the_fused_lasso_finds_the_same_groups(seed):
    data = simulate.wan(N_ENTITIES * 2, 20, delta=0.6, seed=seed).reset_index()
    paths = []
    for shuffle in range(3):
        names = np.random.default_rng(shuffle).permutation(2 * N_ENTITIES)[data.entity]
        panel = data.assign(entity=names).set_index(["entity", "time"])
        paths.append(panel.grouped.fit("y ~ x1 + x2 + EntityEffects", method="fused").penalty_path)
    pd.testing.assert_frame_equal(paths[0], paths[1])
    pd.testing.assert_frame_equal(paths[0], paths[2])


DATA = draw("pcr", SHARED["all"], 20, 24, slopes=(1, 1), rho=0.7)


@pytest.mark.parametrize("estimator", [name for name in ESTIMATORS if name != "fused"])
@pytest.mark.parametrize("n_groups", [1, [1, 2]])
def test_with_one_group_common_changes_nothing(estimator, n_groups):
    data = draw(estimator, SHARED["common"], 20, 24, slopes=(1, 1), rho=0.5)
    formula, options = arguments(estimator, SHARED["common"])
    del options["varying"]
    if estimator == "tsk" and n_groups != 1:
        pytest.skip("With common terms its candidates are least-squares fits, one group too.")
    if estimator == "classo":
        options["criterion"] = "noise"
    if n_groups != 1 and estimator not in ("pcr", "classo", "gmm"):
        options["gap"] = 0
    plain, named = (
        data.grouped.fit(formula, n_groups, common=common, **options) for common in (None, "w")
    )
    if plain.n_groups == named.n_groups == 1:
        np.testing.assert_allclose(plain.std_errors, named.std_errors, rtol=1e-5)
    else:
        assert estimator == "factors"  # Its two factors make two groups.


@pytest.mark.filterwarnings("ignore:Dropped regressors that cannot")
@pytest.mark.parametrize("inference", ["bias-aware", "split"])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ w + x | year + id", {}),
        ("y ~ 1 + x + w | id + year", {}),
        ("y ~ x + w | id + year", {"weights": np.full(len(DATA), 3.0)}),
        ("y ~ x + w | id + year", {"offset": np.zeros(len(DATA)), "varying": ["w", "x"]}),
        ("y ~ x + w + state | id + year", {"drop_absorbed": True}),
        ("I(y + 5 * state) ~ I(x + state) + w | id + year", {"seed": 3, "n_jobs": 2}),
    ],
)
def test_options_that_cannot_matter_do_not(formula, options, inference):
    expected = DATA.grouped.fit("y ~ x + w | id + year", 2, inference=inference).tidy()
    found = DATA.grouped.fit(formula, 2, inference=inference, **options).tidy()
    found = found[found.term != "Intercept"]
    np.testing.assert_allclose(
        *(one.sort_values("estimate")[COLUMNS] for one in (found, expected)), rtol=1e-4
    )


@pytest.mark.parametrize("inference", ["conditional", "bias-aware", "split"])
@pytest.mark.parametrize("effects", ["GroupTimeEffects", "EntityEffects + GroupTimeEffects"])
@pytest.mark.parametrize("gaps", [False, True])
def test_group_time_effects_absorb_a_regressors_period_constants(inference, effects, gaps):
    data = draw("pcr", SHARED["time"], 40, 12, gaps=gaps, rho=0.5)
    constants = 5 * np.random.default_rng(0).normal(size=12)[data.index.codes[1]]
    fits = [
        one.grouped.fit(f"y ~ x + {effects}", 2, inference=inference, n_init=10)
        for one in (data, data.assign(x=data.x + constants))
    ]
    np.testing.assert_allclose(*(numbers(fit, np.arange(40)) for fit in fits), rtol=1e-4)
    np.testing.assert_allclose(*(fit.resids for fit in fits), atol=1e-8)


@pytest.mark.parametrize(
    "options", [{"n_groups": 1}, {"n_groups": 2, "common": "w", "inference": "bias-aware"}]
)
def test_time_effects_absorb_those_of_a_common_regressor(options):
    constants = 5 * np.random.default_rng(0).normal(size=24)[DATA.index.codes[1]]
    fits = [
        one.grouped.fit("y ~ x + w | id + year", **options)
        for one in (DATA, DATA.assign(w=DATA.w + constants))
    ]
    np.testing.assert_allclose(*(numbers(fit, np.arange(20)) for fit in fits), rtol=1e-4)
