"""The papers' applications beside this library's results: the numbers of docs/papers.md.

That page names each file's public source. The forecast paper's figure 1 is the study `breaks` of
forecasts.py.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import print_table, replicate

from groupedpanel import PanelWarning
from groupedpanel.simulate import spatial_panel, unobserved_effects

# A test that conditions on the winning start's path depends on the starts, so it is run for each.
SEEDS = range(8)
ON_THE_PATH = {"conditioning": "path", "direction": "spherical"}

DEMOCRACY = "dem ~ lag_dem + lag_income"
# Akgün and Okui's covariance, and their table 6: the groups' coefficients and the joint p-value.
TABLE_6 = {
    "pcr": ("kernel", [[0.33, -0.66], [-0.18, -0.15], [0.24, 0.23]], 0.08),
    "tsk": ("mean-group", [[0.02, -1.40], [0.14, 0.03], [-0.19, 3.05]], 0.03),
}
# Bonhomme and Manresa's objectives by the number of groups, without and with entity effects.
OBJECTIVES = {
    "GroupTimeEffects": {2: 19.847, 3: 16.599, 4: 14.319, 5: 12.593, 6: 11.132, 10: 7.749},
    "GroupTimeEffects + EntityEffects": {2: 12.859, 3: 10.400, 4: 9.221, 5: 8.174},
}

GDP, IMPORTS = "np.log(gdp_pc_current_usd)", "I(imports_pct_gdp / 100)"
EMISSIONS = f"np.log(co2_pc) ~ {GDP} + {IMPORTS} + EntityEffects"

WAGES = "ln_wage ~ age + msp + nev_mar + not_smsa + c_city + south + ttl_exp + tenure"
GAMMAS = [0.0025, 0.025, 0.05, 0.25]
# Pigini et al.'s tables 10 and 11: K, L, the statistic and its critical value, at each of GAMMAS.
TABLES_10_11 = {
    "EntityEffects": [
        (124, 9, 35.8, 16.2),
        (12, 5, 24.2, 9.8),
        (6, 4, 19.9, 9.7),
        (1, 1, 4.0, 9.8),
    ],
    "EntityEffects + TimeEffects": [
        (122, 10, 10.0, 15.9),
        (12, 4, 20.8, 52.4),
        (6, 3, 36.9, 68.5),
        (1, 1, 49.9, 89.1),
    ],
}
ONE_WAY_SLOPES = [0.004, 0.027, -0.044, -0.217, -0.036, -0.208, 0.018, 0.014]
AS_PIGINI = {"clustering": "random", "bootstrap": "parametric"}

# Cao et al.'s table 1: the estimate, the interval and the number of clusters.
TABLE_1 = {
    "cce": "-0.145 (-0.404, 0.114), 8",
    "im": "-0.122 (-1.320, 1.077), 5",
    "crs": "-0.242 (-1.497, 0.084), 6",
}


def span(values):
    return f"{min(values):.3f} to {max(values):.3f}"


def pairs(coefficients):
    return ", ".join(f"({first:.2f}, {second:.2f})" for first, second in np.asarray(coefficients))


def rates(trial, replications, options):
    return replicate(trial, argparse.Namespace(replications=replications, jobs=options.jobs)).mean()


def read_democracy(options):
    return pd.read_csv(options.folder / "democracy_bm90.csv").set_index(["code", "year"])


def democracy(options):
    """Akgün and Okui's table 6."""
    sample = read_democracy(options).query("in_n74 == 1").grouped.within(effects="twoway")
    for method, (cov_type, coefficients, pvalue) in TABLE_6.items():
        fit = partial(sample.grouped.fit, DEMOCRACY, 3, method, n_init=2000)
        fits = [fit(cov_type=cov_type, seed=seed) for seed in SEEDS]
        ours = fits[0].coefficients.sort_values("lag_income")
        yield {
            "Method": method,
            "Paper": pairs(coefficients),
            "Here": pairs(ours),
            "Largest difference": np.abs(ours.to_numpy() - coefficients).max(),
            "Objective": span([one.objective for one in fits]),
            "Paper's p": pvalue,
            "On the path": span([one.test_homogeneity(**ON_THE_PATH).pvalue[0] for one in fits]),
            "On the partition": fits[0].test_homogeneity().pvalue[0],
            "Defaults": fit().test_homogeneity().pvalue[0],
        }


def objectives(options):
    """Bonhomme and Manresa's sums of squares, with common slopes."""
    data = read_democracy(options)
    for effects, published in OBJECTIVES.items():
        for n_groups, objective in published.items():
            fit = data.grouped.fit(f"{DEMOCRACY} + {effects}", n_groups, common="all", n_init=2000)
            row = {"Effects": effects, "Groups": n_groups, "Paper": objective}
            yield row | {"Here": f"{fit.objective:.4f}"}
    given = data.grouped.fit(f"{DEMOCRACY} + GroupTimeEffects", groups="bm_G10", common="all")
    row = {"Effects": "GroupTimeEffects, on their labels", "Groups": 10, "Paper": 7.749}
    yield row | {"Here": f"{given.objective:.4f}"}


def emissions(options):
    """Wan et al.'s tables 1 and 2."""
    data = pd.read_csv(options.folder / "wdi_co2_70.csv").set_index(["iso3", "year"])
    fit = partial(data.grouped.fit, EMISSIONS)
    fits = [fit(2, cov_type="unadjusted", seed=seed) for seed in SEEDS]
    listed = fit(groups="paper_group")
    agree = np.trace(pd.crosstab(fits[0].groups, data.paper_group.groupby("iso3").first()))

    def on_the_path(terms):
        tests = (one.test_pairs(terms, statistic="norm", conditioning="path") for one in fits)
        return span([test.pvalue[0] for test in tests])

    rows = {
        "Sizes": ("45, 25", ", ".join(map(str, fits[0].groups.value_counts().sort_index()))),
        "Labels that agree": ("", max(agree, 70 - agree)),
        "Slopes": ("(0.48, 0.79), (0.02, 0.10)", pairs(fits[0].coefficients)),
        "Slopes of the listed 45 and 25": ("", pairs(listed.coefficients[::-1])),
        "Objective": ("", span([one.objective for one in fits])),
        "Groups by Liu's criterion": (2, fit(range(1, 6), criterion="liu").n_groups),
        "Groups by the default": ("", fit(range(1, 6)).n_groups),
        "Joint p": (0.089, on_the_path(None)),
        "p for GDP": (0.036, on_the_path(GDP)),
        "p for imports": (0.782, on_the_path(IMPORTS)),
        "Joint p, defaults": ("", fit(2).test_homogeneity().pvalue[0]),
    }
    for name, (paper, here) in rows.items():
        yield {"What": name, "Paper": paper, "Here": here}


def read_wages(options):
    """The panel, and a copy in which each year's rows are dealt to the women at random."""
    data = pd.read_csv(options.folder / "nlswork_balanced316.csv")
    shuffled = data.assign(idcode=data.groupby("year").idcode.transform(_shuffle))
    return [frame.set_index(["idcode", "year"]) for frame in (data, shuffled)]


def _shuffle(women):
    return np.random.default_rng(women.name).permutation(women)


def wages(options):
    """Pigini et al.'s tables 10 and 11, at their numbers of groups."""
    real, shuffled = read_wages(options)
    for effects, rows in TABLES_10_11.items():
        for n_entity_groups, n_time_groups, statistic, critical in rows:
            row = {"Null": effects, "Groups": f"{n_entity_groups} × {n_time_groups}"}
            row["Paper"] = f"{statistic} ({critical})"
            for name, data in ("Here", real), ("Shuffled", shuffled):
                test = data.grouped.hausman(
                    f"{WAGES} + {effects}",
                    n_entity_groups=n_entity_groups,
                    n_time_groups=n_time_groups,
                    **AS_PIGINI,
                ).tidy()
                row[name] = f"{test.statistic[0]:.1f} ({test.critical_value[0]:.1f})"
            yield row


def wage_models(options):
    """The numbers of groups that γ gives, the one-way slopes, and the default tests."""
    row = {"Data": "paper", "K": [row[0] for row in TABLES_10_11["EntityEffects"]]}
    yield row | {"Slopes": ONE_WAY_SLOPES, "Default p, one-way and two-way": ""}
    for name, data in zip(("here", "shuffled"), read_wages(options), strict=True):
        test = data.grouped.hausman(f"{WAGES} + EntityEffects", gamma=GAMMAS, n_boot=1, **AS_PIGINI)
        defaults = [data.grouped.hausman(f"{WAGES} + {effects}") for effects in TABLES_10_11]
        yield {
            "Data": name,
            "K": test.tidy().n_entity_groups.tolist(),
            "Slopes": test.coefficients.query("estimator == 'fe'").estimate.round(3).tolist(),
            "Default p, one-way and two-way": [default.pvalue for default in defaults],
        }


def factor_trial(size, seed):
    panel = unobserved_effects(*size, seed=seed)
    versions = {"Here": panel, "Demeaned first": panel - panel.groupby("entity").transform("mean")}
    formula = "y ~ x1 + x2 + EntityEffects"
    return {key: data.grouped.factor_test(formula).pvalue <= 0.05 for key, data in versions.items()}


def factor_size(options):
    """The factor test's size in Pigini et al.'s table 7."""
    for size, published in ((50, 10), 0.994), ((100, 20), 1.0):
        found = rates(partial(factor_trial, size), 500, options)
        yield {"N×T": "{}×{}".format(*size), "Paper": published, **found}


def read_districts(options):
    return pd.read_csv(options.folder / "condra_afghanistan.csv")


def turnout(options):
    """Cao et al.'s table 1."""
    data = read_districts(options)
    formula = "turnout ~ 1 + first + wind_pre14d + population + [attacks ~ wind]"
    formula += "".join(f" + {name} + I({name} ** 2)" for name in data.filter(regex="Z$"))
    panel = data.grouped(entity="district", time="first")
    for method, n_clusters in ("cce", None), ("im", None), ("crs", 6), ("crs", None):
        result = panel.learned_clusters(formula, "attacks", method=method, n_clusters=n_clusters)
        row = result.tidy().iloc[0]
        yield {
            "Method": method + (f", n_clusters={n_clusters}" if n_clusters else ""),
            "Paper": TABLE_1[method],
            "Here": f"{row.estimate:.3f} ({row.conf_low:.3f}, {row.conf_high:.3f}), "
            f"{row.n_clusters}",
            "Simulated size": result.tradeoff.query("chosen")["size"].item(),
        }
    moran = ", ".join(f"{value:.3f}" for value in result.moran().statistic)
    row = {"Method": "Moran", "Paper": "4.338, 2.546, 5.387, 2.755", "Here": moran}
    yield row | {"Simulated size": ""}


def sun_kim_trial(coords, errors, design_seed, seed):
    panel = spatial_panel(errors=errors, coords=coords, seed=seed, design_seed=design_seed)
    formula = f"y ~ 1 + x + {' + '.join(panel.filter(regex='^w'))}"
    test = panel.grouped.learned_clusters(formula, "x", method="sk", n_jobs=1)
    return {"reject": test.tidy().reject[0]}


def sun_kim_size(options):
    """The size of Sun and Kim's test in Cao et al.'s table 2, over five draws of the regressors."""
    coords = read_districts(options).groupby("district")[["lon", "lat"]].first().to_numpy()
    for errors, published in ("baseline", 0.381), ("sar", 0.447):
        trials = (partial(sun_kim_trial, coords, errors, draw) for draw in range(5))
        sizes = [rates(trial, 200, options).reject for trial in trials]
        yield {"Errors": errors, "Paper": published, "Here": span(sizes)}


APPLICATIONS = democracy, objectives, emissions, wages, wage_models, turnout
STUDIES = {study.__name__: study for study in (*APPLICATIONS, factor_size, sun_kim_size)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the folder that holds the data's CSV files")
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    # The papers' settings draw warnings, which the page discusses.
    warnings.simplefilter("ignore", PanelWarning)
    for name in options.studies:
        print_table(STUDIES[name](options))
