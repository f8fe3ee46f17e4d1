"""How often the tests find two groups in a difference-in-differences that has one effect."""

from functools import partial

import numpy as np
import pandas as pd
from harness import arguments, print_table, replicate
from scipy.signal import lfilter

import groupedpanel  # noqa: F401

N_ENTITIES, N_PERIODS, BURN_IN = 90, 12, 30
FORMULA = "y ~ treat + EntityEffects + TimeEffects"


def draw(seed, correlation):
    """A third are never treated, and the others adopt in period 4, 6 or 8 with an effect of one."""
    generator = np.random.default_rng(seed)
    adoption = np.resize([np.inf, 4, 6, np.inf, 8, 4, np.inf, 6, 8], N_ENTITIES)
    treat = np.arange(N_PERIODS) >= adoption[:, None]
    shocks = generator.normal(size=(N_ENTITIES, BURN_IN + N_PERIODS))
    errors = lfilter([1], [1, -correlation], shocks)[:, BURN_IN:]
    outcome = treat + generator.normal(size=N_PERIODS) + errors
    index = pd.MultiIndex.from_product([range(N_ENTITIES), range(N_PERIODS)], names=["id", "year"])
    return pd.DataFrame({"y": outcome.ravel(), "treat": treat.ravel().astype(float)}, index)


def pvalues(correlation, seed):
    fit = draw(seed, correlation).grouped.fit(FORMULA, 2, n_init=10, n_jobs=1)
    conditional, aware = (fit.test_homogeneity(inference=k) for k in ("conditional", "bias-aware"))
    return {
        "naive": conditional.naive_pvalue[0],
        "conditional": conditional.pvalue[0],
        "bias-aware": aware.pvalue[0],
    }


if __name__ == "__main__":
    options = arguments(__doc__, ["size"], replications=400)
    print_table(
        {"Serial correlation": rho, **(replicate(partial(pvalues, rho), options) < 0.05).mean()}
        for rho in (0.0, 0.5)
    )
