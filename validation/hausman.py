"""Size and power of the Hausman tests, beside the tables of Pigini, Pionati and Valentini."""

from functools import cache, partial

import numpy as np
from harness import arguments, print_table, replicate
from linearmodels.datasets import munnell, wage_panel
from linearmodels.panel import PanelOLS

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
ROBUSTNESS = {
    "8, size": ("additive-dynamic", TWO_WAY, (36.3, 3.7, 3.52, 0.036), (67.8, 6.3, 5.59, 0.046)),
    "8, one-way power": (
        "interactive-dynamic",
        ONE_WAY,
        (11.4, 4.7, 27.8, 0.744),
        (12.4, 8.2, 112.4, 0.947),
    ),
    "8, two-way power": (
        "interactive-dynamic",
        TWO_WAY,
        (11.4, 4.7, 22.6, 0.612),
        (12.4, 8.2, 94.0, 0.835),
    ),
    "9, size": ("uninformative", ONE_WAY, (9.9, 2.7, 3.24, 0.011), (14.8, 3.3, 5.14, 0.017)),
}
# Table 7's rates at each size, under entity effects and under interactive effects.
DIFFERENCES = {
    "gaussian": ((0.077, 0.048), (0.111, 0.137)),
    "probit": ((0.067, 0.060), (0.135, 0.173)),
}
FACTORS = {"entity": (0.994, 1.0), "interactive": (0.998, 1.0)}
PARAMETRIC = {"bootstrap": "parametric"}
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
            f"{name} verdict": row.informative,
        }
    return found


def published(family, tables, ward, options):
    variants = {"random": {"clustering": "random", **PARAMETRIC}, "ward": ward}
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
                "Ward": means["ward"],
                "Failed draws": found["random failed"].sum() + found["ward failed"].sum(),
            }


def default(options):
    """The linear tables again, with every option at its default."""
    for table, (effects, null, *_) in LINEAR.items():
        for size in SIZES:
            design = {"size": size, "effects": effects, "null": null}
            means = replicate(
                partial(run_variants, variants={"rate": {}}, **design), options
            ).mean()
            row = {"Table": table, "N×T": "{}×{}".format(*size)}
            yield row | {"Default": means["rate"], "With a verdict": means["rate verdict"]}


@cache
def real_fit(name, null):
    """Return a real panel's regressors, and its (N, T) fitted values and residuals."""
    if name == "states":
        data = np.log(munnell.load().set_index(["STATE", "YR"])[["GSP", "PC", "EMP"]])
    else:
        data = wage_panel.load().set_index(["nr", "year"])[["lwage", "expersq", "union"]]
    data = data.set_axis(["y", "x1", "x2"], axis=1)
    residuals = PanelOLS.from_formula(f"y ~ x1 + x2 + {null}", data).fit().resids.to_numpy()
    shape = len(data.index.unique(0)), -1
    return data, (data.y.to_numpy() - residuals).reshape(shape), residuals.reshape(shape)


def run_placebo(seed, name, null, errors):
    """Test a null that is true by construction, on a real panel's regressors and fitted values."""
    data, fitted, residuals = real_fit(name, null)
    rng = np.random.default_rng(seed)
    if errors == "real":
        noise = rng.permutation(residuals) * rng.choice([-1, 1], (len(fitted), 1))
    else:
        noise = rng.normal(size=fitted.shape)
        for period in range(1, noise.shape[1]):
            noise[:, period] = 0.8 * noise[:, period - 1] + 0.6 * noise[:, period]
        noise *= residuals.std() * rng.lognormal(0, 0.5, (len(fitted), 1))
    panel, formula = data.assign(y=(fitted + noise).ravel()).grouped, f"y ~ x1 + x2 + {null}"
    options = {"n_boot": N_BOOT if name == "states" else 39, "seed": seed + 10**6, "n_jobs": 1}
    wild, factor = panel.hausman(formula, **options), panel.factor_test(formula).tidy().iloc[0]
    return {
        "Default": wild.pvalue <= 0.05,
        "Parametric": panel.hausman(formula, **options, **PARAMETRIC).pvalue <= 0.05,
        "first_difference_test": panel.first_difference_test(formula).pvalue <= 0.05,
        "factor_test": factor.pvalue <= 0.05,
        "factor_test warns": not factor.informative,
    }


def placebo(options):
    for name, errors in ("states", "AR(1), 0.8"), ("states", "real"), ("men", "real"):
        for null in ONE_WAY, TWO_WAY:
            rates = replicate(partial(run_placebo, name=name, null=null, errors=errors), options)
            yield {"Panel": name, "Errors": errors, "Null": null, **rates.mean()}


def run_options(seed, **design):
    panel, formula = draw_panel(seed, size=SIZES[0], **design)
    rng = np.random.default_rng([seed, 98])
    weights = np.repeat(rng.lognormal(size=SIZES[0][0]), SIZES[0][1])
    panel["w"] = weights * rng.lognormal(0, 0.5, len(panel))
    variants = {
        "Weights": {"weights": "w"},
        "Moments: x1 and its square": {"moments": ["x1", "I(x1**2)"]},
        "Moments: y alone": {"moments": "y"},
    }
    common = {"family": design["family"], "n_boot": 99, "seed": seed + 10**6, "n_jobs": 1}
    return {
        name: panel.grouped.hausman(formula, **common, **variant).pvalue <= 0.05
        for name, variant in variants.items()
    }


def own_options(options):
    cases = [("gaussian", "additive", TWO_WAY), ("gaussian", "interactive", TWO_WAY)]
    for family, effects, null in [*cases, ("logit", "entity", ONE_WAY)]:
        trial = partial(run_options, family=family, effects=effects, null=null)
        yield {"Family": family, "Effects": effects, **replicate(trial, options).mean()}


def errors(options):
    variants = {"Parametric": PARAMETRIC, "Wild": {}}
    variants["Unconditional parametric"] = {"conditional": False, **PARAMETRIC}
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
    variants = {"Parametric": {"gamma": 0.002, **PARAMETRIC}, "Wild": {"gamma": 0.002}}
    for name in "independent", "both":
        design = {"size": SIZES[0], "effects": "entity", "null": ONE_WAY, **ERRORS[name]}
        means = replicate(partial(run_variants, variants=variants, **design), options).mean()
        yield {"Errors": name, "K": means["Wild K"], "L": means["Wild L"], **means[list(variants)]}


def given(options):
    """Size with the numbers of groups given, in place of the rule by γ."""
    variants = {
        f"{entities}×{periods} groups": {"n_entity_groups": entities, "n_time_groups": periods}
        for entities, periods in ((5, 2), (25, 5))
    }
    for effects, null in ("entity", ONE_WAY), ("additive", TWO_WAY):
        design = {"size": SIZES[0], "effects": effects, "null": null, **ERRORS["both"]}
        rates = replicate(partial(run_variants, variants=variants, **design), options).mean()
        yield {"Null": null, **rates[list(variants)]}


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
            seed: {"clustering": clustering, "seed": seed, "n_boot": 399, **PARAMETRIC}
            for seed in (0, 1)
        }
        verdicts = replicate(partial(run_variants, variants=variants, **design), options)
        yield {"Clustering": clustering, "Verdicts differ": (verdicts[0] != verdicts[1]).mean()}


def run_counts(seed, dispersion, **design):
    """Test counts, or multiples of them, whose variance is `dispersion` times their mean."""
    panel, formula = draw_panel(seed, family="poisson", **design)
    panel["y"] *= dispersion
    options = {"family": "poisson", "n_boot": 59, "seed": seed + 10**6, "n_jobs": 1}
    return {"hausman": panel.grouped.hausman(formula, **options).pvalue <= 0.05}


def counts(options):
    cases = ("entity", ONE_WAY), ("interactive", ONE_WAY), ("interactive", TWO_WAY)
    for effects, null in cases:
        row = {"Effects": effects, "Null": null}
        for dispersion in 1, 10:
            design = {"size": SIZES[0], "effects": effects, "null": null}
            found = replicate(partial(run_counts, dispersion=dispersion, **design), options)
            row[f"Dispersion {dispersion}"] = found["hausman"].mean()
        yield row


def run_multiples(seed, strength):
    """Test counts on the wage panel's regressors, as they are and multiplied by 80."""
    data, fitted, _ = real_fit("men", TWO_WAY)
    loadings = data.x1.groupby(level=0).mean().to_numpy()
    loadings = (loadings - loadings.mean()) / loadings.std()
    shocks = strength * np.outer(loadings, np.linspace(-1, 1, fitted.shape[1]))
    values = np.random.default_rng(seed).poisson(np.exp(1.5 + fitted + shocks)).ravel()
    options = {"family": "poisson", "n_boot": 19, "seed": seed + 10**6, "n_jobs": 1}
    found = {}
    for dispersion in 1, 80:
        panel = data.assign(y=dispersion * values)
        result = panel.grouped.hausman(f"y ~ x1 + x2 + {TWO_WAY}", **options)
        found[f"Dispersion {dispersion}"] = result.pvalue <= 0.05
        found[f"No verdict at {dispersion}"] = not result.tidy().informative[0]
    return found


def overdispersion(options):
    for strength in 0.0, 0.1, 0.3:
        rates = replicate(partial(run_multiples, strength=strength), options).mean()
        yield {"Interactive effect": strength, **rates}


def run_differences(seed, family, **design):
    panel, formula = draw_panel(seed, family=family.split()[0], **design)
    if family == "poisson overdispersed":
        factors = np.random.default_rng([seed, 97]).gamma(1, size=len(panel))
        panel["y"] = np.round(5 * panel.y * factors)
    fitted = "logit" if family == "probit" else family.split()[0]
    row = panel.grouped.first_difference_test(formula, family=fitted).tidy().iloc[0]
    return {"naive_pvalue": row.naive_pvalue <= 0.05, "pvalue": row.pvalue <= 0.05}


def differences(options):
    """Probit outcomes are tested with the logit's conditional likelihoods."""
    cases = ("entity", ONE_WAY), ("interactive", ONE_WAY), ("additive", TWO_WAY)
    for family in "gaussian", "probit", "logit", "poisson", "poisson overdispersed":
        rates = [*DIFFERENCES.get(family, [("", "")] * 2), ("", "")]
        for (effects, null), paper in zip(cases, rates, strict=True):
            if null == TWO_WAY and family not in ("logit", "poisson"):
                continue
            for size, rate in zip(SIZES, paper, strict=True):
                design = {"family": family, "size": size, "effects": effects, "null": null}
                found = replicate(partial(run_differences, **design), options).mean()
                row = {"Outcome": family, "Effects": effects, "N×T": "{}×{}".format(*size)}
                yield row | {"Paper": rate, **found}


def run_factors(seed, **design):
    panel, formula = draw_panel(seed, **design)
    row = panel.grouped.factor_test(formula).tidy().iloc[0]
    rejects = {"naive_pvalue": row.naive_pvalue <= 0.05, "pvalue": row.pvalue <= 0.05}
    return rejects | {"Warns": not row.informative}


def factors(options):
    cases = [
        (effects, size, "independent", rate)
        for effects, rates in FACTORS.items()
        for size, rate in zip(SIZES, rates, strict=True)
    ]
    cases += [("entity", size, "independent", "") for size in ((20, 50), (50, 100))]
    cases += [("entity", size, "both", "") for size in ((50, 10), (200, 8), (2000, 8))]
    cases += [
        ("additive", SIZES[0], "independent", ""),
        ("interactive", (20, 10), "independent", ""),
    ]
    cases += [("uninformative", size, "independent", "") for size in SIZES]
    for effects, size, name, rate in cases:
        design = {"size": size, "effects": effects, **ERRORS[name]}
        null = TWO_WAY if effects == "additive" else ONE_WAY
        found = replicate(partial(run_factors, null=null, **design), options).mean()
        yield {
            "Effects": effects,
            "N×T": "{}×{}".format(*size),
            "Errors": name,
            "Paper": rate,
            **found,
        }


STUDIES = {
    "placebo": placebo,
    "linear": partial(published, "gaussian", LINEAR, PARAMETRIC),
    "default": default,
    "probit": partial(published, "probit", PROBIT, {}),
    "robustness": partial(published, "gaussian", ROBUSTNESS, {}),
    "errors": errors,
    "fine": fine,
    "given": given,
    "families": families,
    "counts": counts,
    "overdispersion": overdispersion,
    "options": own_options,
    "stability": stability,
    "differences": differences,
    "factors": factors,
}


if __name__ == "__main__":
    options = arguments(__doc__, STUDIES, replications=500)
    for study in options.studies:
        print_table(STUDIES[study](options))
