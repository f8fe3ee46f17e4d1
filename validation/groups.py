"""Size, power and coverage of the selective tests, as the tables of docs/validation/groups.md."""

from functools import partial

import numpy as np
import pandas as pd
from group_designs import awkward_panel, persistent, variance_by_x
from harness import arguments, print_table, replicate

from groupedpanel import simulate

PLAIN = "y ~ x1 + x2"
WITHIN = PLAIN + " + EntityEffects"
PATHS = WITHIN + " + GroupTimeEffects"
DYNAMIC = "y ~ x1 + x2 + [lag(y) ~ lag(y, 2) + lag(y, 3)] + EntityEffects"

# Akgün and Okui's tables 3 and 4: (case, estimator) -> T -> the cells in the order of CELLS.
CELLS = {
    "H01, DGP1": (1, None),
    "H02, DGP1": (1, "x2"),
    "H02, DGP2": (2, "x2"),
    "H01, DGP2": (2, None),
}
PUBLISHED = {
    (2, "tsk"): {20: (0.10, 0.10, 0.08, 0.84)},
    (2, "pcr"): {20: (0.07, 0.06, 0.08, 0.95)},
    (3, "pcr"): {20: (0.06, 0.07, 0.09, 0.93)},
}


def akgun_okui(n_periods, dgp=1, case=1):
    return lambda seed: simulate.akgun_okui(120, n_periods, dgp=dgp, case=case, seed=seed)


def wan(n_periods, **design):
    return lambda seed: simulate.wan(120, n_periods, seed=seed, **design)


def awkward(n_periods, **design):
    return partial(awkward_panel, n_periods=n_periods, **design)


def homogeneity(fit):
    return fit.test_homogeneity()


def rejections(options, draw, formula, test=homogeneity, n_groups=2, **fitting):
    """The shares of replications in which the selective and the naive test reject at 5%."""

    def trial(seed):
        fit = draw(seed).grouped.fit(formula, n_groups, n_jobs=1, **fitting)
        return test(fit).iloc[0][["pvalue", "naive_pvalue"]].astype(float).to_dict()

    return (replicate(trial, options) < 0.05).mean()


def row(label, options, null, alternative, formula, **settings):
    size = rejections(options, null, formula, **settings)
    power = rejections(options, alternative, formula, **settings).pvalue if alternative else ""
    return {"Design": label, "Size": size.pvalue, "Naive size": size.naive_pvalue, "Power": power}


def defaults(options):
    add = partial(row, options=options, n_init=10, alternative=None, formula=WITHIN)
    for method, length in (("pcr", 20), ("tsk", 20), ("pcr", 50)):
        designs = {"null": akgun_okui(length), "alternative": akgun_okui(length, 2)}
        yield add(f"Akgün-Okui, T={length}, `{method}`", **designs, formula=PLAIN, method=method)
    yield add("Random-walk x, AR(0.9) errors, N=60, T=30", null=persistent)
    yield add("Error variance 0.2 + 0.8x², N=60, T=12", null=variance_by_x)
    yield add("T=7", null=awkward(7))
    yield add("Unbalanced (random), T=30", null=awkward(30, holes="random"))
    yield add("Unbalanced (spells), T=40", null=awkward(40, holes="spells"))
    yield add("Common factors, T=50", null=awkward(50, factor=1.0))
    paths = awkward(30, paths=2, factor=1.0)
    yield add("Group-time effects, common factors, T=30", null=paths, formula=PATHS, n_init=3)


def one_group(options):
    """The ordinary test of a true slope in a fit of one group."""

    def trial(draw, seed):
        return draw(seed).grouped.fit(WITHIN, 1).test("x1 = 1").iloc[0][["pvalue"]].to_dict()

    for label, draw in [
        ("Random-walk x, AR(0.9) errors, N=60, T=30", persistent),
        ("Error variance 0.2 + 0.8x², N=60, T=12", variance_by_x),
    ]:
        yield {
            "Design": label,
            "Size": (replicate(partial(trial, draw), options).pvalue < 0.05).mean(),
        }


def coverage(options):
    def trial(draw, formula, method, seed):
        data = draw(seed)
        fit = data.grouped.fit(formula, 2, method, n_init=10, n_jobs=1)
        # An interval is for the coefficients of the groups found, which may mix the true groups.
        slopes = 2.0 + 2 * data.true_group * (draw is separated) if "true_group" in data else 1.0
        exact = data.assign(y=slopes * data.x1 + data.x2, group=fit.assign().group)
        truth = exact.groupby("group").apply(
            lambda rows: pd.Series(np.linalg.lstsq(rows[["x1", "x2"]], rows.y)[0])
        )
        truth, table, naive = truth.T.to_numpy().ravel(), fit.tidy(), fit.conf_int()
        return {
            "Coverage": np.mean((table.conf_low <= truth) & (truth <= table.conf_high)),
            "Naive coverage": np.mean((naive.lower <= truth) & (truth <= naive.upper)),
            "Median width over naive": np.median(
                (table.conf_high - table.conf_low) / (naive.upper - naive.lower).to_numpy()
            ),
        }

    separated = akgun_okui(20, dgp=2)
    for label, draw, formula, method in [
        ("Akgün-Okui DGP1, T=20, `pcr`", akgun_okui(20), PLAIN, "pcr"),
        ("Akgün-Okui DGP2, T=20, `pcr`", separated, PLAIN, "pcr"),
        ("T=7, `pcr`", awkward(7), WITHIN, "pcr"),
    ]:
        results = replicate(partial(trial, draw, formula, method), options)
        summary = results.agg(dict(zip(results, ["mean", "mean", "median"], strict=True)))
        yield {"Design": label, **summary}


def cases(options):
    def trial(length, case, method, seed):
        formula, starts = (WITHIN, 10) if case == 2 else (PATHS, 3)
        fits = {
            dgp: akgun_okui(length, dgp, case)(seed).grouped.fit(
                formula, 2, method, n_init=starts, n_jobs=1
            )
            for dgp in (1, 2)
        }
        return {
            cell: fits[dgp].test_homogeneity(terms).pvalue[0]
            for cell, (dgp, terms) in CELLS.items()
        }

    for (case, method), by_length in PUBLISHED.items():
        for length, published in by_length.items():
            rates = (replicate(partial(trial, length, case, method), options) < 0.05).mean()
            pairs = zip(rates.items(), published, strict=True)
            cells = {cell: f"{ours:.3f} ({theirs:.2f})" for (cell, ours), theirs in pairs}
            yield {"Case": case, "Estimator": f"`{method}`", "T": length, **cells}


def models(options):
    def common_is_one(fit):
        return fit.test("x2 = 1")

    def by_norm(fit):
        return fit.test_pairs(statistic="norm")

    add = partial(row, options=options, n_init=10)
    static, dynamic = (wan(25), wan(25, delta=0.8)), (wan(25, dgp=4), wan(25, dgp=4, delta=1.0))
    for label, (null, alternative), formula, settings in [
        (
            "Two-way effects, T=20",
            (awkward(20), awkward(20, gap=1.5)),
            WITHIN + " + TimeEffects",
            {"n_init": 3},
        ),
        (
            "A common `x2`: homogeneity of `x1`, T=10",
            (awkward(10), awkward(10, gap=2)),
            WITHIN,
            {"common": "x2"},
        ),
        (
            "A common `x2`: its own value, T=10",
            (awkward(10), None),
            WITHIN,
            {"common": "x2", "test": common_is_one},
        ),
        ("G chosen from 2 to 4, Wan 1, T=25", static, WITHIN, {"n_groups": range(2, 5)}),
        ("Wan 1, T=25, `norm`", static, WITHIN, {"n_groups": 3, "test": by_norm}),
        ("Wan 2 (t errors), T=25", (wan(25, dgp=2), None), WITHIN, {"n_groups": 3}),
        ("Wan 4 (dynamic), T=25, `gmm`", dynamic, DYNAMIC, {"n_groups": 3, "method": "gmm"}),
        ("Wan 4, T=15, `gmm`", (wan(15, dgp=4), None), DYNAMIC, {"n_groups": 3, "method": "gmm"}),
        ("Wan 4, T=25, least squares", dynamic, WITHIN + " + lag(y)", {"n_groups": 3}),
        (
            "Wan 4, T=15, least squares",
            (wan(15, dgp=4), None),
            WITHIN + " + lag(y)",
            {"n_groups": 3},
        ),
    ]:
        yield add(label, null=null, alternative=alternative, formula=formula, **settings)


def paths(options):
    add, unseparated = partial(row, options=options, n_init=3), PLAIN + " + GroupTimeEffects"
    for label, null, alternative, formula, settings in [
        ("T=7, one path", awkward(7), awkward(7, gap=2), PATHS, {}),
        ("T=7, two paths", awkward(7, paths=2), awkward(7, paths=2, gap=0.5), PATHS, {}),
        ("Akgün-Okui case 1, T=20", akgun_okui(20), None, unseparated, {}),
    ]:
        yield add(label, null=null, alternative=alternative, formula=formula, **settings)


def dynamics(options):
    """Whether the dynamic coefficient itself can be trusted."""

    def true_value(fit):
        return fit.test("lag(y)[0] = 0.5")

    for label, formula, method in [
        ("`gmm`", DYNAMIC, "gmm"),
        ("`pcr`", WITHIN + " + lag(y)", "pcr"),
    ]:
        for length in (15, 50):
            settings = {"test": true_value, "method": method, "n_init": 10}
            label_row = f"Wan 4, T={length}, {label}"
            yield row(label_row, options, wan(length, dgp=4), None, formula, **settings)


STUDIES = {
    study.__name__: study
    for study in (defaults, one_group, coverage, cases, models, paths, dynamics)
}

if __name__ == "__main__":
    options = arguments(__doc__, STUDIES)
    for name in options.studies:
        print_table(STUDIES[name](options))
