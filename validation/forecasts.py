"""Size and power of the forecast comparison, beside the tables of Akgün, Pirotte, Urga and Yang."""

import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from forecast_designs import (
    IMF,
    broken_forecasts,
    imf_placebo,
    overlapping_forecasts,
    paper_differentials,
    ragged,
)
from harness import arguments, print_table, replicate

from groupedpanel.simulate import forecast_panel

# The published rates for N=80: predetermined groups, split sample and selective. The naive test's
# rate is 1.00 throughout. Table 1 is by (conditional, T), and the others by (table, T, ψ).
TABLE_1 = {
    (False, 20): (0.07, 0.07, 0.05),
    (False, 200): (0.05, 0.03, 0.05),
    (True, 50): (0.04, 0.06, 0.06),
}
POWER = {
    (2, 50, 0.25): (1.00, 0.68, 0.62),
    (2, 200, 0.125): (1.00, 0.79, 0.72),
    (3, 50, 0.5): (1.00, 0.99, 0.14),
    (3, 200, 0.375): (1.00, 1.00, 0.31),
}
# The split test's size in figure 1(a), by T, as the paper's text gives it.
FIGURE_1 = {20: "about 0.15", 200: "over 0.35"}
# The options that follow the paper. Its number of cosines is that of "ewc" without conditioning.
AS_PUBLISHED = {
    "criterion": "bic",
    "cov_type": "ewc",
    "conditioning": "path",
    "direction": "spherical",
    "small_sample": False,
}
REPORTED = "overall", "homogeneity", "clustered", "joint", "split_sample"


def compare(data, seed, **options):
    """Run the comparison with ten starts, as in the paper."""
    names = {"differential": "d"}
    if "d" not in data:
        names = {"actual": "y", "forecasts": ["noisy", "biased"]}
    options = {"n_init": 10, "seed": seed, "n_jobs": 1} | options
    return data.grouped.compare_forecasts(**names, **options)


def rejections(result):
    """Whether each test rejects. One that cannot be made counts as neither."""
    table = result.tidy()
    rejected = (table.pvalue <= 0.05).where(table.pvalue.notna()).astype(float)
    return dict(zip(table.test, rejected, strict=True)) | {"G": result.n_groups}


def trial(draw, seed, **options):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        found = rejections(compare(draw(seed), seed, **options))
    return found | {"Warns": any("that are tested" in str(one.message) for one in told)}


def rates(options, draw, **settings):
    return replicate(partial(trial, draw, **settings), options).mean()


def paper_trial(seed, n_periods, conditional, cov_type="auto", **design):
    # The lag uses up the first period.
    panel = forecast_panel(80, n_periods + conditional, seed=seed, **design)
    run = partial(
        compare, panel, seed, condition_on="y" if conditional else None, cov_type=cov_type
    )
    return rejections(run(groups="true_group")) | rejections(run())


def paper_cells(options, n_periods, conditional, published, **settings):
    run = partial(paper_trial, n_periods=n_periods, conditional=conditional, **settings)
    found = replicate(run, options).mean()
    cells = {
        name: f"{found[name]:.3f} ({theirs:.2f})"
        for name, theirs in zip(("known", "split_sample", "clustered"), published, strict=True)
    }
    return cells | dict(found[["joint", "overall", "homogeneity", "naive"]])


def size(options):
    for conditional, n_periods in TABLE_1:
        cells = paper_cells(options, n_periods, conditional, TABLE_1[conditional, n_periods])
        yield {"Conditional": "yes" if conditional else "no", "T": n_periods} | cells


def power(options):
    for (table, n_periods, psi), cov_type in product(POWER, ("auto", "ewc")):
        published = POWER[table, n_periods, psi]
        design = {"psi": psi, "case": table - 1, "cov_type": cov_type}
        cells = paper_cells(options, n_periods, False, published, **design)
        del cells["naive"]
        yield {"Table": table, "T": n_periods, "ψ": f"{psi:g}", "Variance": f"`{cov_type}`"} | cells


def breaks(options):
    """Figure 1: the differentials change sign halfway, so the null holds over the whole span."""
    variants = {
        "the defaults": {},
        "the paper's": AS_PUBLISHED,
        '`condition_on="y"`': {"condition_on": "y"},
    }
    for (name, variant), n_periods in product(variants.items(), FIGURE_1):
        conditional = "condition_on" in variant
        draw = partial(broken_forecasts, n_periods=n_periods + conditional)
        found = rates(options, draw, **variant)
        row = {"Options": name, "T": n_periods} | dict(found[[*REPORTED, "naive", "Warns"]])
        yield row | {"The paper's split_sample": "" if conditional else FIGURE_1[n_periods]}


def horizons(options):
    """Two equally good forecasts whose errors overlap, with two groups."""
    designs = [(1, 30), (4, 30), (4, 100), (12, 30), (12, 60), (12, 200), (24, 30), (24, 60)]
    for (horizon, n_periods), factor in product([*designs, (24, 200)], (False, True)):
        draw = partial(overlapping_forecasts, n_periods=n_periods, horizon=horizon, factor=factor)
        found = rates(options, draw, horizon=horizon, n_groups=2)
        row = {"Horizon": horizon, "T": n_periods, "Factor": "yes" if factor else "no"}
        yield row | dict(found[[*REPORTED, "Warns"]])


def persistence(options):
    """Differentials that last longer than the horizon explains, and other awkward panels."""

    def lasting(n_periods, horizon, rho, factor=True):
        design = {"n_periods": n_periods, "horizon": horizon, "rho": rho, "factor": factor}
        return partial(overlapping_forecasts, **design)

    plain = lasting(60, 12, 0.0)
    designs = {
        "AR(0.8), T=30, no factor": (lasting(30, 1, 0.8, factor=False), {}),
        "AR(0.8), T=30": (lasting(30, 1, 0.8), {}),
        "AR(0.9), T=100": (lasting(100, 1, 0.9), {}),
        "AR(0.5) and horizon 12, T=60": (lasting(60, 12, 0.5), {"horizon": 12}),
        "Horizon 12, T=60, ragged": (lambda seed: ragged(plain(seed), seed), {"horizon": 12}),
        "Horizon 12, T=60, 2 to 5 groups": (plain, {"horizon": 12, "n_groups": range(2, 6)}),
        'Horizon 12, T=60, `cov_type="ewc"`': (plain, {"horizon": 12, "cov_type": "ewc"}),
    }
    for name, (draw, settings) in designs.items():
        found = rates(options, draw, **({"n_groups": 2} | settings))
        yield {"Design": name} | dict(found[[*REPORTED, "Warns"]])


def placebo(options):
    if not IMF.exists():
        return
    designs = {
        "Squared, by year": (partial(imf_placebo, power=2), False),
        "Absolute, by year": (partial(imf_placebo, power=1), False),
        "Absolute, by spell": (partial(imf_placebo, power=1, swap="spell"), False),
        "Squared, by spell, `scale=True`": (partial(imf_placebo, power=2, swap="spell"), True),
    }
    for name, (draw, scale) in designs.items():
        found = rates(options, draw, n_groups=2, horizon=2, scale=scale)
        yield {"Loss and swap": name} | dict(found[[*REPORTED, "naive"]])


def choices(options):
    """What the options do to `clustered`, under the null and in table 3."""
    variants = {
        "the defaults": {},
        "`n_groups=3`": {"n_groups": 3},
        "`n_groups=3, order=-2`": {"n_groups": 3, "order": -2},
        "`n_groups=3, order=-np.inf`": {"n_groups": 3, "order": -np.inf},
        '`criterion="bic"`': {"criterion": "bic"},
        '`criterion="bic", bic_constant=3`': {"criterion": "bic", "bic_constant": 3},
        '`criterion="bonferroni"`': {"criterion": "bonferroni"},
        "`scale=True`": {"scale": True},
    }
    null = partial(paper_differentials, n_periods=50)
    apart = partial(paper_differentials, n_periods=200, psi=0.375, case=2)
    for name, variant in variants.items():
        false, true = (rates(options, draw, split=None, **variant) for draw in (null, apart))
        yield {
            "Options": name,
            "Size": false["clustered"],
            "Power": true["clustered"],
            "Mean G": f"{true['G']:.1f}",
        }


def interval_trial(draw, truth, seed, **options):
    """The tests, and how the groups' intervals treat their members' mean true differential."""
    result = compare(draw(seed), seed, n_groups=2, split=None, **options)
    table, groups = result.by_group(), result.groups.dropna()
    targets = pd.Series(truth, groups.index).groupby(groups).mean().to_numpy()
    covered = (table.conf_low <= targets) & (targets <= table.conf_high)
    width = (table.conf_high - table.conf_low).median()
    return rejections(result) | {"Coverage": covered.mean(), "Width": width}


def inference_row(options, name, kind, draw, truth=0.0, horizon=1):
    found = replicate(
        partial(interval_trial, draw, truth, inference=kind, horizon=horizon), options
    )
    row = {"Design": name, "Inference": kind}
    row |= dict(found[["homogeneity", "clustered", "joint", "Coverage"]].mean())
    return row | {"Width": f"{found['Width'].median():.2f}"}


def nulls(kind, options):
    """Size and coverage of one kind of inference, with two groups."""
    yield inference_row(options, "Null, T=50", kind, partial(paper_differentials, n_periods=50))
    draw = partial(overlapping_forecasts, n_periods=60, horizon=12, factor=True)
    yield inference_row(options, "Null, horizon 12, T=60, factor", kind, draw, horizon=12)


def kinds(options):
    """Power where the groups overlap, and the placebo."""
    draw = partial(paper_differentials, n_periods=50, psi=0.5, case=2)
    truth = 0.5 * np.repeat([-1.2, -0.8, 1.0], [20, 20, 40])
    for kind in "conditional", "bias-aware", "split":
        yield inference_row(options, "Table 3, T=50, ψ=0.5", kind, draw, truth)
    if IMF.exists():
        draw = partial(imf_placebo, power=1, swap="spell")
        for kind in "bias-aware", "split":
            yield inference_row(options, "IMF placebo, absolute, by spell", kind, draw, horizon=2)


STUDIES = {
    study.__name__: study
    for study in (size, power, breaks, horizons, persistence, placebo, choices, kinds)
} | {kind: partial(nulls, kind) for kind in ("bias-aware", "split")}

if __name__ == "__main__":
    options = arguments(__doc__, STUDIES)
    for study in options.studies:
        print_table(STUDIES[study](options))
