"""The penalised estimators, the half-panel jackknife and Liu et al.'s criterion.

The studies `inference`, `placebo` and `jackknife` print the tables of docs/validation/penalties.md.
"""

from functools import partial

import group_designs as designs
import numpy as np
import pandas as pd
from harness import arguments, print_table, replicate
from placebo_panels import Placebo

from groupedpanel import simulate

STATIC = "y ~ x1 + x2 + EntityEffects"
DYNAMIC = "y ~ lag(y) + x1 + EntityEffects"


def dynamic_panel(seed, rho, n_entities=100, n_periods=15, gap=0.0):
    """A stationary AR(1) with entity effects, a regressor, and standard deviations from 0.5 to 2.

    Every other entity's slope on the regressor is `gap` larger. One more period serves the lag.
    """
    generator = np.random.default_rng([seed, n_entities, n_periods])
    shape = (n_entities, n_periods + 51)
    x1, errors = generator.normal(size=(2, *shape))
    slopes = 0.5 + gap * (np.arange(n_entities) % 2)[:, None]
    y = slopes * x1 + errors * generator.uniform(0.5, 2, (n_entities, 1))
    y += generator.normal(size=(n_entities, 1))
    for period in range(1, shape[1]):
        y[:, period] += rho * y[:, period - 1]
    axes = [range(n_entities), range(n_periods + 1)]
    index = pd.MultiIndex.from_product(axes, names=["entity", "time"])
    return pd.DataFrame({"y": y[:, 50:].ravel(), "x1": x1[:, 50:].ravel()}, index)


CLASSO = {"method": "classo", "n_groups": 2}
FUSED = {"method": "fused"}
JACKKNIFE = {"bias_correction": "jackknife"}


def slopes_of_signal(data, groups):
    """The true coefficients of the groups found, in the order of `tidy`. The panel is balanced."""
    cube = data[["x1", "x2", "signal"]].to_numpy().reshape(len(groups), -1, 3)
    cube = cube - cube.mean(axis=1, keepdims=True)
    rows = [cube[groups == group].reshape(-1, 3) for group in range(groups.max() + 1)]
    return np.array([np.linalg.lstsq(part[:, :2], part[:, 2])[0] for part in rows]).T.ravel()


def verdicts(fit, truth, term="x1"):
    """Whether homogeneity is rejected, and the share of a term's intervals that cover."""
    table, naive = fit.tidy(), fit.conf_int().to_numpy()
    rows = (table.term == term).to_numpy()
    found = {"Several groups": fit.n_groups > 1, "Rejects": False, "Naive rejects": False}
    if fit.n_groups > 1:
        test = fit.test_homogeneity().iloc[0]
        found |= {"Rejects": test.pvalue < 0.05, "Naive rejects": test.naive_pvalue < 0.05}
    covers = (table.conf_low <= truth) & (truth <= table.conf_high)
    naive_covers = (naive[:, 0] <= truth) & (truth <= naive[:, 1])
    return found | {"Covers": covers[rows].mean(), "Naive covers": naive_covers[rows].mean()}


def static_trial(design, settings, seed):
    data = designs.slope_panel(seed, **design)
    fit = data.grouped.fit(STATIC, n_jobs=1, **settings)
    return verdicts(fit, slopes_of_signal(data, fit.groups.to_numpy()) if design["gap"] else 1.0)


def static_rows(options, *rows):
    for label, n_entities, gap, settings in rows:
        trial = partial(static_trial, {"n_entities": n_entities, "gap": gap}, settings)
        yield {"Estimator": label, "N": n_entities, "Gap": gap, **replicate(trial, options).mean()}


def inference(options):
    return static_rows(
        options,
        ("`classo`", 60, 0, CLASSO),
        ("`classo`", 60, 1.25, CLASSO),
        ("`fused`", 40, 0, FUSED),
        ("`fused`", 40, 2.5, FUSED),
    )


def lag_trial(design, settings, seed, formula=DYNAMIC):
    data = dynamic_panel(seed, **design)
    fit = data.grouped.fit(formula, n_jobs=1, **settings, **JACKKNIFE)
    method = settings.get("method", "pcr")
    plain = data.grouped.fit(formula, groups=fit.groups, method=method, cov_type="robust")
    found = verdicts(fit, design["rho"], "lag(y)")
    lags = fit.params.index.str.startswith("lag(y)")
    low, high = plain.conf_int().to_numpy()[lags].T
    return {
        "Bias": fit.params[lags].mean() - design["rho"],
        "Covers": found["Covers"],
        "Rejects": found["Rejects"],
        "Uncorrected: bias": plain.params[lags].mean() - design["rho"],
        "Uncorrected: covers": np.mean((low <= design["rho"]) & (design["rho"] <= high)),
    }


def jackknife(options):
    rows = [
        ("One group", {"rho": 0.5}, {"n_groups": 1}),
        ("One group, ρ=0.8", {"rho": 0.8}, {"n_groups": 1}),
        ("No groups, two fitted by `pcr`", {"rho": 0.5}, {"n_groups": 2, "n_init": 10}),
    ]
    for label, design, settings in rows:
        yield {"Design": label, **replicate(partial(lag_trial, design, settings), options).mean()}


def gmm(options):
    formula = "y ~ x1 + [lag(y) ~ lag(y, 2)] + EntityEffects"
    trial = partial(lag_trial, {"rho": 0.5}, {"n_groups": 1, "method": "gmm"}, formula=formula)
    yield {"Design": "One group, `gmm`", **replicate(trial, options).mean()}


def placebo_trial(panel, settings, seed):
    return verdicts(panel.draw(seed).grouped.fit(panel.formula, n_jobs=1, **settings), 0.0)


def placebo(options):
    panel = Placebo("savings", time_effects=False)
    estimators = {"`classo`": CLASSO, "`classo`, jackknife": CLASSO | JACKKNIFE, "`fused`": FUSED}
    for label, settings in estimators.items():
        rates = replicate(partial(placebo_trial, panel, settings), options).mean()
        yield {"Estimator": label, **rates}


def choice_trial(draw, right, seed):
    data = draw(seed=seed)
    calls = {
        f"`{name}`": {"n_groups": range(1, 6), "n_init": 10, "criterion": name}
        for name in ("liu", "ssp", "noise")
    }
    return {
        name: data.grouped.fit(STATIC, n_jobs=1, cov_type="unadjusted", **call).n_groups == right
        for name, call in calls.items()
    }


def criteria(options):
    rows = [
        ("Wan et al., no groups, T=15", partial(simulate.wan, 120, 15), 1),
        ("The same, T=25", partial(simulate.wan, 120, 25), 1),
        ("The same, T=50", partial(simulate.wan, 120, 50), 1),
        ("Three groups 0.6 apart, T=25", partial(simulate.wan, 120, 25, delta=0.6), 3),
        ("Three groups 1 apart, T=15", partial(simulate.wan, 120, 15, delta=1.0), 3),
        ("The same, T=25", partial(simulate.wan, 120, 25, delta=1.0), 3),
        ("No groups, AR errors, T=12", designs.no_groups, 1),
    ]
    for label, draw, right in rows:
        yield {"Design": label, **replicate(partial(choice_trial, draw, right), options).mean()}


STUDIES = {study.__name__: study for study in (inference, jackknife, gmm, placebo, criteria)}

if __name__ == "__main__":
    options = arguments(__doc__, STUDIES)
    for name in options.studies:
        print_table(STUDIES[name](options))
