"""Size and coverage of split inference, as the tables of docs/validation/split.md."""

import warnings
from functools import partial

from group_designs import no_groups, persistent, variance_by_x
from harness import arguments, print_table, replicate
from placebo_panels import PANELS, Placebo

from groupedpanel import PanelError, PanelWarning

WITHIN = "y ~ x1 + x2 + EntityEffects"
# The size does not depend on how well the early periods are searched.
SPLIT = {"inference": "split", "n_init": 3, "n_jobs": 1}


def regression(formula=WITHIN, n_groups=2, **options):
    return lambda data: data.grouped.fit(formula, n_groups, **SPLIT, **options)


def means(data):
    return data.assign(y=data.y - data.signal + 1).grouped.kmeans("y", 2, **SPLIT)


def instrumented(data):
    return regression("y ~ x2 + [x1 ~ I(x1 + w)] + EntityEffects", method="gmm")(data)


def under_the_null(options, draw, fitting, truth=1.0):
    """How often the homogeneity test rejects, and the intervals cover the slopes' `truth`."""

    def trial(seed):
        data = draw(seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PanelWarning)
            try:
                fit = fitting(data)
                table = fit.tidy()
                pvalue = fit.test_homogeneity().pvalue[0] if fit.n_groups > 1 else 1.0
            except PanelError:
                return {"Refused": 1.0}
        covered = (table.conf_low <= truth) & (truth <= table.conf_high)
        return {
            "Size": float(pvalue < 0.05),
            "Coverage": covered.mean(),
            "Gap": float(fit._fit.partition.facts["Estimated on"].split()[-1]),
            "Warned": float(any("over-reject" in str(one.message) for one in caught)),
            "Refused": 0.0,
        }

    columns = ["Size", "Coverage", "Gap", "Warned", "Refused"]
    rates = replicate(trial, options).reindex(columns=columns).mean().to_dict()
    return rates | {"Gap": f"{rates['Gap']:.1f}"}


# label: (design, fit)
ERRORS = {
    "AR(0.5), unequal variances": (no_groups, regression()),
    "Random-walk x, AR(0.9), T=30": (persistent, regression()),
    "Variance rises with x": (variance_by_x, regression()),
    "t(3) errors": (partial(no_groups, errors="t3"), regression()),
    "Common factors": (partial(no_groups, factor=1.0), regression()),
    "k-means, T=24": (partial(no_groups, n_periods=24), means),
}
MODELS = {
    "`tsk`": (no_groups, regression(method="tsk")),
    "`gmm`, T=24": (partial(no_groups, n_periods=24), instrumented),
    "k-means, T=12": (no_groups, means),
    "k-means, common factors, T=24": (partial(no_groups, n_periods=24, factor=1.0), means),
    "Weak common factors": (partial(no_groups, factor=0.4), regression()),
    "Common factors, `gap=4`: two late periods": (
        partial(no_groups, factor=1.0),
        regression(gap=4),
    ),
    "Common term and weights": (no_groups, regression(common="x2", weights="w")),
    "Time effects": (no_groups, regression(WITHIN + " + TimeEffects")),
    "Group-time effects": (no_groups, regression(WITHIN + " + GroupTimeEffects")),
    "A quarter of the rows missing": (partial(no_groups, holes=0.25), regression()),
    "G chosen from 2 to 4": (no_groups, regression(n_groups=range(2, 5))),
    "Small groups: N=20, G=3": (partial(no_groups, n_entities=20), regression(n_groups=3)),
    "Small groups: `tsk`, G=5, t(3)": (
        partial(no_groups, errors="t3"),
        regression(n_groups=5, method="tsk"),
    ),
}


def size(n_entities, options):
    for label, (draw, fitting) in ERRORS.items():
        draw = partial(draw, n_entities=n_entities)
        yield {f"Design, N={n_entities:,}": label, **under_the_null(options, draw, fitting)}


def models(options):
    for label, (draw, fitting) in MODELS.items():
        yield {"Model": label, **under_the_null(options, draw, fitting)}


def placebo(options):
    for name in PANELS:
        panel = Placebo(name, time_effects=False)
        yield {"Panel": name, **under_the_null(options, panel.draw, regression(panel.formula), 0.0)}


STUDIES = {
    "size": partial(size, 120),
    "large": partial(size, 2000),
    "models": models,
    "placebo": placebo,
}

if __name__ == "__main__":
    options = arguments(__doc__, STUDIES)
    for study in options.studies:
        print_table(STUDIES[study](options))
