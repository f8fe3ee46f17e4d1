"""Size and power of the Hausman tests, beside the tables of Pigini, Pionati and Valentini."""

from functools import partial

import numpy as np
from harness import arguments, print_table, replicate

from groupedpanel.simulate.hausman import unobserved_effects

SIZES = (50, 10), (100, 20)
ONE_WAY, TWO_WAY = "EntityEffects", "EntityEffects + TimeEffects"

# With 199 draws a test at 5% has the same size as with 399, and a little less power.
N_BOOT = 199

# The design, the null, and at each size the published K, L, mean H and rejection rate (γ = 0.25).
LINEAR = {
    "1, size": ("entity", ONE_WAY, (41.2, 1.0, 4.25, 0.051), (81.7, 1.0, 7.81, 0.048)),
    "2, power": ("interactive", ONE_WAY, (15.1, 4.5, 32.3, 0.682), (26.8, 7.4, 125.2, 0.960)),
    "3, size": ("additive", TWO_WAY, (16.1, 7.5, 12.9, 0.041), (28.9, 13.6, 31.7, 0.047)),
    "4, power": ("interactive", TWO_WAY, (15.1, 4.5, 27.7, 0.614), (26.8, 7.4, 108.1, 0.944)),
}
PROBIT = {
    "5, size": ("entity", ONE_WAY, (20.4, 2.0, 0.93, 0.040), (36.7, 2.3, 1.04, 0.039)),
    "5, power": ("interactive", ONE_WAY, (9.6, 6.7, 13.1, 0.731), (15.4, 11.7, 51.1, 0.988)),
    "6, size": ("additive", TWO_WAY, (13.2, 6.8, 0.92, 0.037), (21.8, 11.9, 1.87, 0.031)),
    "6, power": ("interactive", TWO_WAY, (9.8, 6.7, 1.88, 0.093), (15.1, 11.6, 4.43, 0.337)),
}
ERRORS = {
    "independent": {},
    "AR(1), 0.7": {"serial_correlation": 0.7},
    "unequal variances": {"unequal_variances": True},
    "both": {"serial_correlation": 0.7, "unequal_variances": True},
}


def draw_panel(seed, size, null, missing=0.0, **design):
    panel = unobserved_effects(*size, seed=seed, **design)
    panel = panel[np.random.default_rng([seed, 99]).random(len(panel)) >= missing]
    return panel, f"y ~ {' + '.join(panel.columns[1:])} + {null}"


def run_variants(seed, variants, family="gaussian", **design):
    """Test one simulated panel with each of the named sets of options."""
    panel, formula = draw_panel(seed, family=family, **design)
    found = {}
    for name, options in variants.items():
        options = {"n_boot": N_BOOT, "seed": seed + 10**6, "n_jobs": 1} | options
        row = panel.grouped.hausman(formula, family=family, **options).tidy().iloc[0]
        found |= {
            name: row.pvalue <= 0.05,
            f"{name} K": row.n_entity_groups,
            f"{name} L": row.n_time_groups,
            f"{name} H": row.statistic,
            f"{name} failed": row.n_failed,
        }
    return found


def published(family, tables, options):
    variants = {"random": {"clustering": "random"}, "default": {}}
    for table, (effects, null, *figures) in tables.items():
        for size, (entity_groups, time_groups, statistic, rate) in zip(SIZES, figures, strict=True):
            design = {"family": family, "size": size, "effects": effects, "null": null}
            found = replicate(partial(run_variants, variants=variants, **design), options)
            means = found.mean()
            yield {
                "Table": table,
                "N×T": "{}×{}".format(*size),
                "K, paper / random": f"{entity_groups} / {means['random K']:.1f}",
                "L": f"{time_groups} / {means['random L']:.1f}",
                "Mean H": f"{statistic} / {means['random H']:.2f}",
                "Paper": rate,
                "Random": means["random"],
                "Default": means["default"],
                "Failed draws": found["random failed"].sum() + found["default failed"].sum(),
            }


def errors(options):
    variants = {"Parametric": {}, "Wild": {"bootstrap": "wild"}}
    variants["Unconditional parametric"] = {"conditional": False}
    cases = [("entity", ONE_WAY, name, 0.0) for name in ERRORS]
    cases += [("additive", TWO_WAY, name, 0.0) for name in ERRORS]
    cases += [("additive", TWO_WAY, name, 0.25) for name in ("independent", "both")]
    cases += [("interactive", TWO_WAY, name, 0.0) for name in ("independent", "both")]
    for effects, null, name, missing in cases:
        design = {"size": SIZES[0], "effects": effects, "null": null, "missing": missing}
        trial = partial(run_variants, variants=variants, **design, **ERRORS[name])
        rates = replicate(trial, options).mean()[list(variants)]
        yield {"Effects": effects, "Errors": name, "Rows missing": f"{missing:.0%}", **rates}


def fine(options):
    """The one-way design has one time group at the default γ. A tiny γ gives it several."""
    variants = {"Parametric": {"gamma": 0.002}, "Wild": {"gamma": 0.002, "bootstrap": "wild"}}
    for name in "independent", "both":
        design = {"size": SIZES[0], "effects": "entity", "null": ONE_WAY, **ERRORS[name]}
        means = replicate(partial(run_variants, variants=variants, **design), options).mean()
        yield {"Errors": name, "K": means["Wild K"], "L": means["Wild L"], **means[list(variants)]}


def families(options):
    for family in "logit", "poisson":
        for effects, null in ("entity", ONE_WAY), ("additive", TWO_WAY), ("interactive", ONE_WAY):
            design = {"family": family, "size": SIZES[0], "effects": effects, "null": null}
            means = replicate(
                partial(run_variants, variants={"rate": {}}, **design), options
            ).mean()
            yield {"Family": family, "Effects": effects, "Null": null, "Default": means["rate"]}


def stability(options):
    design = {"size": SIZES[0], "effects": "interactive", "null": ONE_WAY}
    for clustering in "random", "ward":
        variants = {
            seed: {"clustering": clustering, "seed": seed, "n_boot": 399} for seed in (0, 1)
        }
        verdicts = replicate(partial(run_variants, variants=variants, **design), options)
        yield {"Clustering": clustering, "Verdicts differ": (verdicts[0] != verdicts[1]).mean()}


def run_differences(seed, **design):
    panel, formula = draw_panel(seed, null=ONE_WAY, **design)
    row = panel.grouped.first_difference_test(formula).tidy().iloc[0]
    return {"naive_pvalue": row.naive_pvalue <= 0.05, "pvalue": row.pvalue <= 0.05}


def differences(options):
    for effects, rates in ("entity", (0.077, 0.048)), ("interactive", (0.111, 0.137)):
        for size, rate in zip(SIZES, rates, strict=True):
            found = replicate(partial(run_differences, size=size, effects=effects), options).mean()
            yield {"Effects": effects, "N×T": "{}×{}".format(*size), "Paper": rate, **found}


STUDIES = {
    "linear": partial(published, "gaussian", LINEAR),
    "probit": partial(published, "probit", PROBIT),
    "errors": errors,
    "fine": fine,
    "families": families,
    "stability": stability,
    "differences": differences,
}

if __name__ == "__main__":
    options = arguments(__doc__, STUDIES, replications=500)
    for study in options.studies:
        print_table(STUDIES[study](options))
