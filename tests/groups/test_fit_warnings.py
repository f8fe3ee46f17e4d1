"""The warnings of a fit: each fires for its cause, and a sound analysis draws none."""

import warnings

import numpy as np
import pytest

from groupedpanel import PanelWarning, simulate

WITHIN = "y ~ x1 + x2 + EntityEffects"
pytestmark = pytest.mark.filterwarnings("error::groupedpanel.PanelWarning")


def messages(data, formula, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PanelWarning)
        data.grouped.fit(formula, *arguments, **options)
    return " ".join(str(warning.message) for warning in caught)


def trending(seed, own_trends):
    data, generator = simulate.wan(60, 20, seed=seed), np.random.default_rng(seed)
    entity, time = data.index.codes
    data["x1"] = time + 0.3 * data.x1
    data["y"] = data.x1 + generator.normal(size=len(data))
    return data.assign(y=data.y + own_trends * generator.normal(size=60)[entity] * time)


@pytest.mark.parametrize("seed", range(3))
def test_sound_fits_draw_no_warning(seed):
    assert not messages(simulate.akgun_okui(dgp=2, case=2, seed=seed), WITHIN, range(1, 5))
    assert not messages(simulate.wan(delta=1.0, seed=seed), WITHIN, range(1, 6))
    assert "trend" not in messages(trending(seed, 0.0), "y ~ x1 + EntityEffects", 2)


def test_the_largest_candidate():
    assert "largest candidate, n_groups=2" in messages(simulate.wan(delta=2.0), WITHIN, [1, 2])


def test_a_group_of_outliers():
    data = simulate.wan(40)
    data.loc[[3], "y"] += 30 * data.x1
    assert "only one or two entities (group 1)" in messages(data, WITHIN, 2)


def test_a_partition_that_one_start_found():
    assert "Only one start of 5" in messages(simulate.wan(), WITHIN, 6, n_init=5)


def test_trends_are_named_with_a_fix_that_works():
    data = trending(0, 0.3)
    assert "diff(y) ~ diff(x) + EntityEffects" in messages(data, "y ~ x1 + EntityEffects", 2)
    assert not messages(data, "diff(y) ~ diff(x1) + EntityEffects", 2)


def test_too_few_entities_to_split():
    few, enough = (simulate.akgun_okui(n_entities, 40, dgp=2) for n_entities in (12, 30))
    assert "12 entities show little" in messages(few, WITHIN, 2, inference="split")
    assert "Too few entities" not in messages(enough, WITHIN, 2, inference="split")


def test_too_few_entities_or_periods():
    assert "Too few entities" in messages(simulate.akgun_okui(9, 20, dgp=2), WITHIN, 2)
    assert "Too few periods" in messages(simulate.akgun_okui(60, 4), WITHIN, 2)
    assert "Too few periods" in messages(simulate.akgun_okui(60, 3), WITHIN, 2)
    # One group of many entities is clustered by entity, which needs no residual degrees of freedom.
    assert not messages(simulate.akgun_okui(200, 3), WITHIN, 1)


def test_k_means_of_random_walks():
    data = simulate.wan(60, 20)
    data["y"] = data.y.groupby("entity").cumsum()
    with pytest.warns(PanelWarning, match="trend or wander"):
        data.grouped.kmeans("y", 2)
    assert data.grouped.kmeans("diff(y)", 2).n_groups == 2
