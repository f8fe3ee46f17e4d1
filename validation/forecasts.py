"""Size and power of the forecast comparison, beside the tables of Akgün, Pirotte, Urga and Yang."""

from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from harness import arguments, print_table, replicate

from groupedpanel.simulate import forecast_panel

FORECASTS = "y", ["noisy", "biased"]
IMF = Path(__file__).resolve().parents[2] / "shared" / "data" / "imf_weo_forecasts.csv"

# The published rates for N=80, unconditional and then conditional: predetermined groups, split
# sample and selective. The naive test's rate is 1.00 throughout.
TABLE_1 = {
    20: ((0.07, 0.07, 0.05), (0.05, 0.11, 0.05)),
    50: ((0.05, 0.05, 0.05), (0.04, 0.06, 0.06)),
    100: ((0.06, 0.06, 0.07), (0.06, 0.06, 0.05)),
    200: ((0.05, 0.03, 0.05), (0.05, 0.05, 0.05)),
}
TABLE_2 = {
    (50, 0.125): ((0.87, 0.20, 0.19), (0.76, 0.15, 0.16)),
    (50, 0.25): ((1.00, 0.68, 0.62), (1.00, 0.50, 0.58)),
    (50, 0.375): ((1.00, 0.98, 0.91), (1.00, 0.88, 0.91)),
    (50, 0.5): ((1.00, 1.00, 0.99), (1.00, 0.99, 0.99)),
    (200, 0.125): ((1.00, 0.79, 0.72), (1.00, 0.68, 0.71)),
    (200, 0.25): ((1.00, 1.00, 1.00), (1.00, 1.00, 1.00)),
    (200, 0.375): ((1.00, 1.00, 1.00), (1.00, 1.00, 1.00)),
    (200, 0.5): ((1.00, 1.00, 1.00), (1.00, 1.00, 1.00)),
}
TABLE_3 = {
    (50, 0.125): ((0.78, 0.07, 0.06), (0.65, 0.07, 0.06)),
    (50, 0.25): ((1.00, 0.30, 0.07), (1.00, 0.20, 0.07)),
    (50, 0.375): ((1.00, 0.80, 0.10), (1.00, 0.57, 0.11)),
    (50, 0.5): ((1.00, 0.99, 0.14), (1.00, 0.95, 0.20)),
    (200, 0.125): ((1.00, 0.32, 0.07), (1.00, 0.20, 0.08)),
    (200, 0.25): ((1.00, 1.00, 0.18), (1.00, 0.96, 0.27)),
    (200, 0.375): ((1.00, 1.00, 0.31), (1.00, 1.00, 0.53)),
    (200, 0.5): ((1.00, 1.00, 0.64), (1.00, 1.00, 0.67)),
}
SHOWN = "overall", "homogeneity", "clustered", "joint", "split_sample", "naive"


def rejections(data, seed, *names, **options):
    """Run the tests with ten starts, as in the paper."""
    options = {"n_init": 10, "seed": seed, "n_jobs": 1} | options
    result = data.grouped.compare_forecasts(*names, **options)
    table = result.tidy()
    return dict(zip(table.test, table.pvalue <= 0.05, strict=True)) | {"G": result.n_groups}


def paper_trial(seed, n_periods, conditional, **design):
    # The lag uses up the first period.
    panel = forecast_panel(80, n_periods + conditional, seed=seed, **design)
    run = partial(rejections, panel, seed, *FORECASTS, condition_on="y" if conditional else None)
    return run(groups="true_group") | run()


def paper_row(options, n_periods, conditional, published, **design):
    trial = partial(paper_trial, n_periods=n_periods, conditional=conditional, **design)
    rates = replicate(trial, options).mean()
    row = {"Conditional": "yes" if conditional else "no", "T": n_periods}
    row |= {"ψ": f"{design['psi']:g}"} if design else {}
    for index, name in enumerate(("known", "split_sample", "clustered")):
        row[name] = f"{rates[name]:.3f}" + (f" ({published[index]:.2f})" if published else "")
    return row | {name: rates[name] for name in ("joint", "overall", "homogeneity", "naive")}


def size(options):
    for conditional, n_periods in product((False, True), TABLE_1):
        yield paper_row(options, n_periods, conditional, TABLE_1[n_periods][conditional])


def power(case, table, options):
    for conditional, (n_periods, psi) in product((False, True), table):
        published = table[n_periods, psi][conditional]
        yield paper_row(options, n_periods, conditional, published, psi=psi, case=case)


def breaks(options):
    for n_periods, conditional in product((20, 200), (False, True)):
        yield paper_row(options, n_periods, conditional, None, psi=0.25, structural_break=True)


def choice_trial(seed, **options):
    panel = forecast_panel(80, 200, psi=0.375, case=2, seed=seed)
    return rejections(panel, seed, *FORECASTS, split=None, **options)


def choices(options):
    """What the options do to power, in table 3 at T=200 and ψ=0.375."""
    variants = {
        "the defaults": {},
        '`criterion="bic"`': {"criterion": "bic"},
        '`criterion="bic", direction="spherical"`': {"criterion": "bic", "direction": "spherical"},
    }
    for name, variant in variants.items():
        rates = replicate(partial(choice_trial, **variant), options).mean()
        yield {"Options": name, "Mean G": f"{rates['G']:.1f}"} | dict(rates[["clustered", "joint"]])


def ragged_trial(seed, n_periods, unbalanced=False, **options):
    panel = forecast_panel(80, n_periods, seed=seed)
    if unbalanced:
        generator = np.random.default_rng([seed, 1])
        entry = np.repeat(generator.integers(-n_periods // 2, n_periods // 2, 80), n_periods)
        entered = panel.index.get_level_values("time") >= entry
        panel = panel[entered & (generator.random(len(panel)) > 0.1)]
    return rejections(panel, seed, *FORECASTS, n_groups=2, **options)


def flipped_trial(seed, errors, power):
    """Swapping the two forecasts in random years makes the null true, and keeps the tails."""
    losses = errors.abs() ** power
    years = errors.index.get_level_values("year")
    signs = np.random.default_rng(seed).choice([-1, 1], years.max() + 1)[years]
    data = (signs * (losses.iloc[:, 0] - losses.iloc[:, 1])).to_frame("d")
    return rejections(data, seed, differential="d", n_groups=2)


def stress(options):
    """Size with two groups, outside the paper's designs."""
    trials = {
        "T=8": partial(ragged_trial, n_periods=8),
        "T=50, late entry and gaps": partial(ragged_trial, n_periods=50, unbalanced=True),
        "T=50, Newey-West": partial(ragged_trial, n_periods=50, cov_type="newey-west"),
    }
    if IMF.exists():
        growth = pd.read_csv(IMF).query("target == 'ngdp_rpch'").set_index(["iso3", "year"])
        errors = growth[["fall_year_ahead", "spring_year_ahead"]].sub(growth["actual"], axis=0)
        for loss, exponent in ("squared", 2), ("absolute", 1):
            trial = partial(flipped_trial, errors=errors.dropna(), power=exponent)
            trials[f"IMF growth, {loss} error"] = trial
    for name, trial in trials.items():
        yield {"Design": name} | dict(replicate(trial, options).mean()[list(SHOWN)])


STUDIES = {
    "size": size,
    "table2": partial(power, 1, TABLE_2),
    "table3": partial(power, 2, TABLE_3),
    "break": breaks,
    "choices": choices,
    "stress": stress,
}

if __name__ == "__main__":
    options = arguments(__doc__, STUDIES)
    for study in options.studies:
        print_table(STUDIES[study](options))
