"""`gls=True` and `study` on the placebo's panels, as the tables of docs/validation/study.md."""

import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
from harness import arguments, print_table, replicate
from placebo_panels import PANELS, Placebo

from groupedpanel import PanelError

QUICK = {"n_init": 10, "n_jobs": 1}
GAP_IN_UNITS = 2
OVER_REJECTS = re.compile("tests may over-reject")


def unit(placebo):
    """1.48 times the median absolute error of an entity's own first slope in the placebo."""
    errors = []
    for seed in range(10):
        for _, rows in placebo.draw(10**6 + seed).grouped.within().groupby(level=0):
            regressors = rows[placebo.slopes].to_numpy()
            if np.abs(regressors[:, 0]).max() > 1e-9:
                errors.append(np.linalg.lstsq(regressors, rows.y.to_numpy(), rcond=None)[0][0])
    return 1.48 * np.median(np.abs(errors))


def planted(data, gap, seed):
    """Add `gap` to the first slope of a random half of the entities."""
    codes = pd.factorize(data.index.get_level_values(0))[0]
    half = np.random.default_rng([seed, 1]).permutation(codes.max() + 1) % 2
    return data.assign(y=data.y + gap * half[codes] * data.x1)


def warns(caught):
    return any(OVER_REJECTS.search(str(warning.message)) for warning in caught)


def power_trial(placebo, gap, seed):
    data, result = planted(placebo.draw(seed), gap, seed), {}
    for name, gls in (("LS", False), ("GLS", True)):
        fit = partial(data.grouped.fit, placebo.formula, inference="bias-aware", gls=gls, **QUICK)
        chosen = fit([1, 2])
        tested = chosen if chosen.n_groups == 2 else fit(2)
        result[f"Power, {name}"] = tested.test_homogeneity().pvalue[0] < 0.05
        result[f"Found, {name}"] = chosen.n_groups == 2
    return result


def size_trial(placebo, seed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = placebo.draw(seed).grouped.fit(placebo.formula, 2, gls=True, **QUICK)
    return {
        "Size, GLS": fit.test_homogeneity(inference="bias-aware").pvalue[0] < 0.05,
        "Conditional": fit.test_homogeneity().pvalue[0] < 0.05,
        "Warned": warns(caught),
    }


def verdict_trial(placebo, seed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            verdict = placebo.draw(seed).grouped.study(placebo.formula, **QUICK).verdict
        except PanelError:
            return {"Refused": True}
    false = verdict != "none"
    return {"Not none": false, "Warned": warns(caught), "Unwarned": false and not warns(caught)}


def on_each_panel(trial_of, options):
    rows = []
    for name in PANELS:
        for time_effects in (False, True):
            means = replicate(trial_of(Placebo(name, time_effects)), options).astype(float).mean()
            rows.append(means.sort_index())
            yield {"Panel": name, "Time effects": "yes" if time_effects else "no", **rows[-1]}
    yield {"Panel": "Mean", "Time effects": "", **pd.DataFrame(rows).mean()}


def power(options):
    """Groups two units apart: how often the test rejects, and the criterion finds them."""
    return on_each_panel(
        lambda placebo: partial(power_trial, placebo, GAP_IN_UNITS * unit(placebo)), options
    )


def size(options):
    """No groups: how often the tests reject after whitening."""
    return on_each_panel(lambda placebo: partial(size_trial, placebo), options)


def verdict(options):
    """No groups: how often a study says otherwise."""
    return on_each_panel(lambda placebo: partial(verdict_trial, placebo), options)


STUDIES = {study.__name__: study for study in (power, size, verdict)}

if __name__ == "__main__":
    options = arguments(__doc__, STUDIES, replications=200)
    for name in options.studies:
        print_table(STUDIES[name](options))
