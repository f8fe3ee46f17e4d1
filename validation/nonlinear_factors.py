"""Size and coverage of the nonlinear and factor models, as the tables in docs/validation."""

from functools import partial

import numpy as np
import pandas as pd
from harness import arguments, print_table, replicate

from groupedpanel import PanelError
from groupedpanel.inference.families import FAMILIES

WITHIN = "y ~ x1 + x2 + EntityEffects"
SLOPES = np.array([1.0, -0.5])


def _frame(outcome, regressors):
    index = pd.MultiIndex.from_product(map(range, outcome.shape), names=["entity", "time"])
    columns = {"y": outcome, "x1": regressors[0], "x2": regressors[1]}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)


def _first_slopes(n_entities, gap):
    return SLOPES[0] - gap * (np.arange(n_entities) % 2)[:, None]


def nonlinear_panel(family, n_entities, n_periods, gap, seed):
    """Entity effects that the regressors share. Counts have twice the Poisson variance or so."""
    generator = np.random.default_rng([seed, n_entities, n_periods])
    effects = generator.normal(0, 0.5, (n_entities, 1))
    x = generator.normal(size=(2, n_entities, n_periods)) + effects / 2
    mean = FAMILIES[family].mean(_first_slopes(n_entities, gap) * x[0] + SLOPES[1] * x[1] + effects)
    if family == "poisson":
        mean *= generator.gamma(2, 1 / 2, mean.shape)
    return _frame(FAMILIES[family].draw(mean, generator), x)


def factor_panel(holes, n_entities, n_periods, gap, seed):
    """One factor, which the regressors share, and errors with standard deviations of 0.5 to 1.5."""
    generator = np.random.default_rng([seed, n_entities, n_periods])
    shape = (n_entities, n_periods)
    factors = generator.normal(size=(2, n_periods))[np.arange(n_entities) % 2 if gap else [0]]
    shared = generator.normal(1, 1, (n_entities, 1)) * factors
    x = generator.normal(size=(2, *shape)) + shared / 2
    errors = generator.normal(size=shape) * generator.uniform(0.5, 1.5, (n_entities, 1))
    y = _first_slopes(n_entities, gap) * x[0] + SLOPES[1] * x[1] + shared + errors
    data = _frame(y + generator.normal(size=(n_entities, 1)), x)
    return data[generator.random(len(data)) >= holes]


MODELS = {
    "Logit": (partial(nonlinear_panel, "logit"), {"family": "logit"}),
    "Probit": (partial(nonlinear_panel, "probit"), {"family": "probit"}),
    "Poisson": (partial(nonlinear_panel, "poisson"), {"family": "poisson"}),
    "One factor": (partial(factor_panel, 0.0), {"factors": 1}),
}


def _covers(low, high, truth):
    return np.mean((np.asarray(low) <= truth) & (truth <= np.asarray(high)))


def _naive(data, model):
    """Search every period, and then treat the groups as known.

    The library offers no such fit. A split of the panel followed by its own copy makes one.
    """
    times = data.index.get_level_values("time")
    twice = pd.concat([data, data.rename(lambda time: time + len(times), level="time")])
    return twice.grouped.fit(WITHIN, 2, gap=0, n_init=3, n_jobs=1, **model)


def under_the_null(options, draw, model, with_naive):
    def trial(seed):
        data, truth = draw(0.0, seed), SLOPES.repeat(2)
        try:
            fit = data.grouped.fit(WITHIN, 2, n_init=3, n_jobs=1, **model)
        except PanelError:
            return {"Refused": 1.0}
        table, limits = fit.tidy(), fit.conf_int()
        found = {
            "Size": float(fit.test_homogeneity().pvalue[0] < 0.05),
            "Coverage": _covers(table.conf_low, table.conf_high, truth),
            "Without the allowance for bias": _covers(limits.lower, limits.upper, truth),
            "Refused": 0.0,
        }
        # The naive rates are far from their levels, so every fifth replication is enough.
        if with_naive and seed % 5 == 0:
            try:
                naive = _naive(data, model)
            except PanelError:
                return found
            found["Naive size"] = float(naive.test_homogeneity().naive_pvalue[0] < 0.05)
            found["Naive coverage"] = _covers(*naive.conf_int().to_numpy().T, truth)
        return found

    return replicate(trial, options).mean().to_dict()


def size(n_entities, n_periods, options, with_naive=False):
    for label, (draw, model) in MODELS.items():
        rates = under_the_null(options, partial(draw, n_entities, n_periods), model, with_naive)
        yield {f"N={n_entities:,}, T={n_periods}": label, **rates}


def jackknife(options):
    for label, (draw, model) in MODELS.items():
        corrected = model | {"bias_correction": "jackknife"}
        rates = under_the_null(options, partial(draw, 120, 40), corrected, with_naive=False)
        yield {"With the jackknife": label, **rates}


def power(options):
    def trial(draw, model, seed):
        fit = draw(120, 40, 1.0, seed).grouped.fit(WITHIN, 2, n_init=10, n_jobs=1, **model)
        groups = fit.groups.dropna()
        agreement = np.mean(groups == groups.index % 2)
        return {
            "Rejects homogeneity": float(fit.test_homogeneity().pvalue[0] < 0.05),
            "Labels right": max(agreement, 1 - agreement),
        }

    for label, (draw, model) in MODELS.items():
        rates = replicate(partial(trial, draw, model), options).mean()
        yield {"Two groups, N=120, T=40": label, **rates.to_dict()}


STUDIES = {
    "size": partial(size, 120, 40, with_naive=True),
    "short": partial(size, 500, 20),
    "jackknife": jackknife,
    "power": power,
}

if __name__ == "__main__":
    options = arguments(__doc__, STUDIES)
    for study in options.studies:
        print_table(STUDIES[study](options))
