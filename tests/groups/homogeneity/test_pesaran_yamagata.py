"""Pesaran and Yamagata's test, against a loop over entities and under its null."""

import numpy as np
import pandas as pd
import pytest
from linearmodels.datasets import munnell
from scipy import signal, stats

from groupedpanel import PanelError, PanelWarning

FORMULA = "y ~ a + b + EntityEffects"


def draw(n_entities, n_periods, seed, spread=0.0, rho=0.0):
    """Entities differ in their level, their error variance and their regressors' scale."""
    generator = np.random.default_rng(seed)
    level, scale, noise = generator.uniform(0.5, 2, (3, n_entities, 1))
    a, b, errors = generator.normal(size=(3, n_entities, n_periods))
    a, errors = signal.lfilter([1], [1, -rho], [a, errors])
    a = scale * a + level
    y = level + (1 + spread * generator.normal(size=(n_entities, 1))) * a - b + noise * errors
    index = pd.MultiIndex.from_product([range(n_entities), range(n_periods)], names=["id", "time"])
    return pd.DataFrame({"y": y.ravel(), "a": a.ravel(), "b": b.ravel()}, index)


def by_loop(data):
    parts = [(rows - rows.mean()).to_numpy() for _, rows in data[["y", "a", "b"]].groupby(level=0)]
    parts, k = [(part[:, 0], part[:, 1:]) for part in parts], 2

    def pool(variances):
        pairs = list(zip(parts, variances, strict=True))
        gram = sum(x.T @ x / v for (_, x), v in pairs)
        return np.linalg.solve(gram, sum(x.T @ y / v for (y, x), v in pairs))

    fixed = pool(np.ones(len(parts)))
    variances = [np.sum((y - x @ fixed) ** 2) / (len(y) - 1) for y, x in parts]
    weighted, plain, adjusted = pool(variances), 0.0, 0.0
    for (y, x), variance in zip(parts, variances, strict=True):
        gap = np.linalg.solve(x.T @ x, x.T @ y) - weighted
        excess = gap @ x.T @ x @ gap / variance - k
        plain += excess / np.sqrt(2 * k)
        adjusted += excess / np.sqrt(2 * k * (len(y) - k - 1) / (len(y) + 1))
    return np.array([plain, adjusted]) / np.sqrt(len(parts))


def robust_by_loop(data):
    """The robust statistic from whole matrices, one entity at a time."""
    periods = data.index.levels[1].sort_values()
    entities = [
        (
            periods.get_indexer(rows.index.get_level_values(1)),
            rows.y.values,
            rows[["a", "b"]].values,
        )
        for _, rows in data.sort_index().groupby(level=0)
    ]
    within = data - data.groupby(level=0).transform("mean")
    first = np.linalg.lstsq(within[["a", "b"]], within.y, rcond=None)[0]
    ratios = []
    for times, y, x in entities:
        errors = pd.Series(y - x @ first, times).reindex(range(len(periods)))
        steps = pd.concat([errors.diff(), errors.diff().shift()], axis=1).dropna().to_numpy()
        ratios += [2 * np.sum(steps.sum(axis=1) ** 2) / np.sum(steps**2)] if len(steps) else []
    rho = np.clip(np.mean(ratios) - 1, 0, 0.98)

    filters, stacked = [], []
    for times, y, x in entities:
        root = np.linalg.inv(np.linalg.cholesky(rho ** np.abs(times[:, None] - times)))
        constant = root.sum(axis=1, keepdims=True)
        filters.append(root - constant @ np.linalg.pinv(constant) @ root)
        spread = np.linalg.norm(filters[-1] @ (y - x @ first)) / np.sqrt(len(y) - 1)
        stacked.append(filters[-1] @ np.column_stack([y, x]) / spread)
    slopes = np.linalg.lstsq(np.vstack(stacked)[:, 1:], np.vstack(stacked)[:, 0], rcond=None)[0]

    forms, changes = np.full((2, len(entities), len(periods), len(periods)), np.nan)
    for index, ((times, y, x), whiten) in enumerate(zip(entities, filters, strict=True)):
        errors, count = y - x @ slopes, len(y)
        errors /= np.linalg.norm(whiten @ errors) / np.sqrt(count - 1)
        projection = whiten @ x @ np.linalg.pinv(whiten @ x)
        neighbours = np.eye(count, k=1) + np.eye(count, k=-1)
        band = projection * neighbours * (min(rho / 0.3, 1) if count >= 6 else 0)
        centre = whiten @ np.linalg.pinv(whiten, rcond=1e-10)
        remaining = np.diag(projection - centre @ band @ centre)
        band += np.diag(np.linalg.solve((np.eye(count) - 1 / count) ** 2, remaining))
        forms[index][np.ix_(times, times)] = whiten.T @ (projection - band) @ whiten
        changes[index][np.ix_(times, times)] = (errors[:, None] - errors) ** 2
    products = (forms - np.nanmean(forms, axis=0)) * (changes - np.nanmean(changes, axis=0))
    contributions = -np.nansum(products, axis=(1, 2))
    return contributions.sum() / np.linalg.norm(contributions)


def states():
    raw = munnell.load().set_index(["STATE", "YR"])
    return pd.DataFrame({"y": np.log(raw.GSP), "a": np.log(raw.PC), "b": raw.EMP})


@pytest.mark.parametrize(
    "data", [states(), states().sample(600, random_state=0), draw(30, 6, 0), draw(5, 9, 1)]
)
@pytest.mark.parametrize("constant", ["", "1 + "])
def test_statistics_are_those_of_a_loop_over_entities(data, constant):
    table = data.grouped.pesaran_yamagata(FORMULA.replace("~ ", "~ " + constant))
    assert table.test.tolist() == ["delta", "delta_adjusted", "delta_robust"]
    classic = by_loop(data)
    np.testing.assert_allclose(table.statistic[:2], classic, rtol=1e-8)
    np.testing.assert_allclose(table.pvalue[:2], 2 * stats.norm.sf(np.abs(classic)), rtol=1e-6)


@pytest.mark.parametrize(
    "data",
    [states(), states().sample(600, random_state=0), draw(30, 6, 0), draw(9, 30, 1, rho=0.6)],
)
def test_the_robust_statistic_is_that_of_whole_matrices(data):
    robust = data.grouped.pesaran_yamagata(FORMULA).iloc[2]
    np.testing.assert_allclose(robust.statistic, robust_by_loop(data), rtol=1e-6)
    np.testing.assert_allclose(robust.pvalue, stats.norm.sf(robust.statistic))


def test_only_the_robust_statistic_keeps_its_size_under_serial_correlation():
    tables = [draw(100, 10, seed, rho=0.7).grouped.pesaran_yamagata(FORMULA) for seed in range(100)]
    _, adjusted, robust = np.array([table.statistic for table in tables]).T
    assert adjusted.mean() > 1.96
    assert -0.5 < robust.mean() < 0.2
    assert 0.8 < robust.std() < 1.25


@pytest.mark.parametrize("data", [states(), states().sample(600, random_state=0)])
def test_time_effects_are_swept_out(data):
    dummies = np.hstack([pd.get_dummies(data.index.get_level_values(level)) for level in (0, 1)])
    swept = data - dummies @ np.linalg.lstsq(dummies.astype(float), data, rcond=1e-10)[0]
    shocked = data.assign(y=data.y + np.sin(data.index.get_level_values(1)))
    table = shocked.grouped.pesaran_yamagata(FORMULA.replace("~", "~ 1 +") + " + TimeEffects")
    np.testing.assert_allclose(table.statistic, [*by_loop(swept), robust_by_loop(swept)], rtol=1e-6)


def test_the_robust_row_says_why_it_is_missing():
    few = draw(2, 9, 1)
    with pytest.warns(PanelWarning, match="needs 5 entities"):
        table = few.grouped.pesaran_yamagata(FORMULA)
    np.testing.assert_allclose(table.statistic, [*by_loop(few), np.nan], rtol=1e-8)
    common = draw(20, 9, 1).assign(a=lambda data: data.a.groupby("time").transform("mean"))
    with pytest.warns(PanelWarning, match="same path in every entity"):
        table = common.grouped.pesaran_yamagata("y ~ a + EntityEffects")
    assert table.pvalue.isna().tolist() == [False, False, True]


def test_a_lagged_outcome_draws_a_warning():
    with pytest.warns(PanelWarning, match="lag of the outcome"):
        draw(20, 9, 1).grouped.pesaran_yamagata("y ~ lag(y) + a + EntityEffects")


def test_chunked_data():
    data = draw(20, 8, 0)
    table = data.to_xarray().chunk(id=7).grouped.pesaran_yamagata(FORMULA)
    np.testing.assert_allclose(table.statistic, [*by_loop(data), robust_by_loop(data)], rtol=1e-8)


def test_entities_without_their_own_slopes_are_left_out():
    data = draw(20, 8, 0).drop([(0, time) for time in range(5)])
    data.loc[1, "b"] = 4.0
    with pytest.warns(PanelWarning, match="2 of 20 entities"):
        table = data.grouped.pesaran_yamagata(FORMULA)
    kept = data.drop([0, 1])
    np.testing.assert_allclose(table.statistic, [*by_loop(kept), robust_by_loop(kept)], rtol=1e-8)


def test_the_adjusted_statistic_is_standard_normal_under_the_null_in_a_short_panel():
    tables = [draw(200, 6, seed).grouped.pesaran_yamagata(FORMULA) for seed in range(200)]
    plain, adjusted = np.array([table.statistic[:2] for table in tables]).T
    assert stats.kstest(adjusted, "norm").pvalue > 0.001
    assert 0.85 < adjusted.std() < 1.15
    assert plain.std() < 0.8


def test_different_slopes_are_found():
    assert draw(50, 20, 0, spread=0.4).grouped.pesaran_yamagata(FORMULA).pvalue.max() < 1e-4


@pytest.mark.parametrize(
    ("formula", "n_periods", "message"),
    [
        ("y ~ 1 + a", 8, "Add EntityEffects"),
        (FORMULA + " + GroupTimeEffects", 8, "GroupTimeEffects"),
        ("y ~ [a ~ b] + EntityEffects", 8, "instruments"),
        ("y ~ 1 + EntityEffects", 8, "needs a regressor"),
        (FORMULA, 3, "residual degree of freedom"),
    ],
)
def test_refusals(formula, n_periods, message):
    with pytest.raises(PanelError, match=message):
        draw(10, n_periods, 0).grouped.pesaran_yamagata(formula)
