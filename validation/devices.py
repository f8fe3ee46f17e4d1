"""What each device of the default covariance, and each rule for a warning, buys in the placebo.

Each is switched off in turn, on the same draws. The tables are in docs/validation.md.
"""

import warnings
from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from harness import arguments, print_table, replicate
from placebo_panels import PANELS, Placebo
from study import GAP_IN_UNITS, planted, unit

from groupedpanel.groups import fit_warnings
from groupedpanel.groups.covariance import envelope
from groupedpanel.groups.errors import entities, series
from groupedpanel.inference.errors import likelihood

QUICK = {"n_init": 10, "n_jobs": 1}
TOLERATED = 0.1

# Each entry: the module, the name in it, and the value that switches the device or the rule off.
DEVICES = {
    "nothing": None,
    "the second lag": (likelihood, "_LARGEST_PHI2", 0.0),
    "the random trend": (likelihood, "_LARGEST_LOG_TREND", 0.0),
    "variances that follow x": (series, "_MOST_VARIANCE_REGRESSORS", 0),
    "the swap of residuals": (series, "swap_ratio", lambda *_: 1.0),
    "the cap": (entities, "_cap", lambda *_: 1.0),
    "the time effects' leverage": (entities, "_left_by_time_effects", lambda _: 1.0),
    "clustering by entity": (envelope, "_clustered_by_entity", lambda _: None),
    "the cosines": (envelope, "_FEWEST_PERIODS_FOR_COSINES", np.inf),
}
RULES = {
    "nothing": None,
    "few periods": (fit_warnings, "_few_periods", lambda *_: None),
    "few entities, persistent errors": (fit_warnings, "_few_entities_persist", lambda *_: False),
    "few entities, few residuals": (fit_warnings, "_FEWEST_RESIDUALS", 0),
    "trends beside slow errors": (fit_warnings, "_TREND_SHARE", 1.0),
    "trends in a short panel": (fit_warnings, "_TREND_SHARE_IF_SHORT", 1.0),
    "trends that could hide": (fit_warnings, "_trends_could_hide", lambda _: False),
}


def without(switch):
    return patch.object(*switch) if switch else nullcontext()


def rejections(fit):
    kinds = ("conditional", "bias-aware")
    return {kind: fit.test_homogeneity(inference=kind).pvalue[0] < 0.05 for kind in kinds}


def device_trial(placebo, gap, switch, seed):
    data = placebo.draw(seed)
    with without(switch):
        result = rejections(data.grouped.fit(placebo.formula, 2, **QUICK))
        apart = planted(data, gap, seed).grouped.fit(placebo.formula, 2, **QUICK)
        return result | {"power": apart.test_homogeneity(inference="bias-aware").pvalue[0] < 0.05}


def rule_trial(placebo, seed):
    fit = placebo.draw(seed).grouped.fit(placebo.formula, 2, **QUICK)
    result = rejections(fit)
    for rule, switch in RULES.items():
        with without(switch):
            result[rule] = any(
                "may over-reject" in text for text in fit_warnings.warnings_of(fit._fit)
            )
    return result


def placebos():
    return {(name, both): Placebo(name, both) for name in PANELS for both in (False, True)}


def worst(rates):
    return f"{rates.max():.2f} ({rates.idxmax()[0]})"


def devices(options):
    models = placebos()
    gaps = {key: GAP_IN_UNITS * unit(placebo) for key, placebo in models.items()}
    for device, switch in DEVICES.items():
        trials = {key: partial(device_trial, models[key], gaps[key], switch) for key in models}
        rates = pd.DataFrame({key: replicate(trials[key], options).mean() for key in models}).T
        size = rates[["conditional", "bias-aware"]].max(axis=1)
        yield {
            "Switched off": device,
            "Conditional": rates["conditional"].mean(),
            "Bias-aware": rates["bias-aware"].mean(),
            "Worst": worst(size),
            "Models over 0.1": int((size > TOLERATED).sum()),
            "Power": rates["power"].mean(),
        }


def rules(options):
    draws = {key: replicate(partial(rule_trial, one), options) for key, one in placebos().items()}
    draws = pd.concat(draws)
    rejected = draws["conditional"] | draws["bias-aware"]
    for rule in RULES:
        alone = draws["nothing"] & ~draws[rule]
        yield {
            "Switched off": rule,
            "Warnings lost": int(alone.sum()),
            "Share of them rejected": rejected[alone].mean(),
            "Most in": alone.groupby(level=0).sum().idxmax() if alone.any() else "",
            "Worst rate with no warning": worst(
                (rejected & ~draws[rule]).groupby(level=[0, 1]).mean()
            ),
        }


STUDIES = {"devices": devices, "rules": rules}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    options = arguments(__doc__, STUDIES, replications=100)
    for name in options.studies:
        print_table(STUDIES[name](options))
