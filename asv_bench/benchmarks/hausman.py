"""The bootstrap Hausman test: 399 draws on 100 entities and 20 periods, in one thread."""

from groupedpanel.simulate.hausman import unobserved_effects

from .measure import seconds, target, yardstick


def _yardsticks(family, **options):
    panel = unobserved_effects(100, 20, effects="additive", family=family)
    formula = f"y ~ {' + '.join(panel.columns[1:])} + EntityEffects + TimeEffects"
    options = {"family": family, "n_boot": 399, "n_jobs": 1, **options}
    return seconds(lambda: panel.grouped.hausman(formula, **options)) / yardstick()


@target(4, "yardsticks", "hausman, two-way linear, N=100, T=20, 399 draws")
def track_linear():
    return _yardsticks("gaussian")


@target(4, "yardsticks", "the same with clustering='random', which clusters every draw afresh")
def track_linear_random():
    return _yardsticks("gaussian", clustering="random")


@target(25, "yardsticks", "hausman, two-way probit, N=100, T=20, 399 draws")
def track_probit():
    return _yardsticks("probit")
