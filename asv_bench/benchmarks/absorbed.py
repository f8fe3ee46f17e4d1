"""Absorbed effects, in least squares and in Poisson models. pyfixest is the fastest peer."""

import numpy as np

from .groups import regression_panel
from .measure import seconds, target

WITHIN = "y ~ x1 + x2 + EntityEffects"
TWO_WAY = WITHIN + " + TimeEffects"


def _effect(generator, levels):
    return generator.normal(0, 0.3, levels.max() + 1)[levels]


def count_panel(n_entities, n_periods, gap=0.0):
    """Counts with entity and time effects, in three groups whose slopes lie `gap` apart."""
    panel, generator = regression_panel(n_entities, n_periods, 2), np.random.default_rng(1)
    entity, time = (codes.astype(int) for codes in panel.index.codes)
    index = (0.2 + gap * (entity % 3)) * (panel.x1 + panel.x2)
    index += _effect(generator, entity) + _effect(generator, time)
    return panel.assign(y=generator.poisson(np.exp(index)).astype(float))


def _beside_pyfixest(panel, formula, peer_name, **options):
    """Our fit and `tidy` over the peer's, which clusters by entity. The slopes must agree."""
    try:
        import pyfixest
    except ImportError:
        return np.nan
    panel = panel.rename_axis(["entity", "time"])
    frame = panel.reset_index()

    def ours():
        return panel.grouped.fit(formula, 1, **options).tidy()

    def peer():
        return getattr(pyfixest, peer_name)(formula, frame, vcov={"CRV1": "entity"}).tidy()

    def check():
        np.testing.assert_allclose(ours()["estimate"], peer()["Estimate"], atol=1e-6)

    return seconds(ours, warm_up=check) / seconds(peer, warm_up=lambda: None)


@target(0.5, "× `fepois`", "Poisson, one group, two-way, N=50,000, T=20, K=2: fit and `tidy`")
def track_poisson():
    formula = "y ~ x1 + x2 | entity + time"
    return _beside_pyfixest(count_panel(50_000, 20), formula, "fepois", family="poisson")


@target(0.7, "× `feols`", "least squares on as many rows, with a third effect of 1,000 levels")
def track_third_effect():
    panel, generator = regression_panel(50_000, 20, 2), np.random.default_rng(1)
    panel["firm"] = generator.integers(1000, size=len(panel))
    panel["y"] += _effect(generator, panel["firm"].to_numpy())
    return _beside_pyfixest(panel, "y ~ x1 + x2 | entity + time + firm", "feols")


@target(5, "× time effects", "state-by-year effects of 50 states, G=2, 20 starts; N=3,000, T=30")
def track_state_by_year():
    panel, generator = regression_panel(3000, 30, 2), np.random.default_rng(1)
    panel = panel.rename_axis(["entity", "year"])
    entity, year = (codes.astype(int) for codes in panel.index.codes)
    panel["state"] = entity // 60
    panel["y"] += (entity % 2) * (panel.x1 + panel.x2)
    panel["y"] += _effect(generator, entity // 60 * 30 + year)
    by_state = seconds(lambda: panel.grouped.fit("y ~ x1 + x2 | entity + state^year", 2, n_init=20))
    return by_state / seconds(lambda: panel.grouped.fit(TWO_WAY, 2, n_init=20))


@target(3, "× entity effects", "Poisson, two-way, G=3, 20 starts; N=1,000, T=40, K=2")
def track_poisson_groups():
    panel, options = count_panel(1000, 40, gap=0.3), {"family": "poisson", "n_init": 20}
    two_way = seconds(lambda: panel.grouped.fit(TWO_WAY, 3, **options))
    return two_way / seconds(lambda: panel.grouped.fit(WITHIN, 3, **options))
