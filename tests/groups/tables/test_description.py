"""The rows below the coefficients tell the truth about each model."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels import (
    BetweenOLS,
    FamaMacBeth,
    FirstDifferenceOLS,
    PanelOLS,
    PooledOLS,
    RandomEffects,
)

from groupedpanel import GroupedPanelOLS, table

EFFECTS = ["Entity effects", "Time effects", "Other effects", "Group-time effects"]


def panel():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(24), range(2000, 2008)], names=["id", "year"])
    data = pd.DataFrame(rng.normal(size=(192, 3)), index, ["y", "x", "z"])
    entity, time = (codes.astype(int) for codes in index.codes)
    data["y"] += 2 + data.x * (1 + entity % 2) + 0.1 * entity + 0.2 * time
    return data.assign(
        manager=rng.integers(0, 5, 192),
        state=entity // 6,
        g=entity % 2,
        wave=time,
        w=rng.uniform(1, 3, 192),
        count=rng.poisson(3, 192),
        won=rng.integers(0, 2, 192),
        instrument=data.x + rng.normal(size=192),
    )


DATA = panel()


def below(fits, **options):
    """The rows below the coefficients, with one cell for each model."""
    cells = table(fits, **options).to_frame().xs("", level=1)
    cells = cells.loc[:, ~cells.columns.get_level_values("model").duplicated()]
    return {label: row.tolist() for label, row in cells.iterrows()}


def effects(fit, **options):
    rows = below(fit, statistics=EFFECTS, **options)
    return "".join(label[0] for label in EFFECTS if rows[label] == ["yes"])


@pytest.mark.filterwarnings("ignore:Too few periods")
@pytest.mark.parametrize(
    ("right", "options", "expected"),
    [
        ("x", {}, ""),
        ("x + EntityEffects + TimeEffects", {}, "ET"),
        ("x + C(year) + EntityEffects", {}, "ET"),
        ("x + C(wave, Sum) + EntityEffects", {}, "ET"),
        ("x + C(id)", {}, "E"),
        ("x + wave + EntityEffects", {}, "E"),
        ("x + C(manager)", {}, "O"),
        ("x + C(manager):z", {}, ""),
        ("x + C(state):C(year)", {}, "TO"),
        ("x | id + manager", {}, "EO"),
        ("x | state^year", {}, "TO"),
        ("x + GroupTimeEffects", {"groups": "g"}, "TG"),
        ("x + C(year) + EntityEffects", {"groups": "g"}, "ETG"),
        ("x + C(year) + EntityEffects", {"groups": "g", "varying": "x"}, "ET"),
        ("[x ~ instrument] + EntityEffects", {"method": "gmm"}, "E"),
    ],
)
def test_effects_however_they_are_written(right, options, expected):
    fit = DATA.grouped.fit(
        f"y ~ {right}", **(options if "groups" in options else {"n_groups": 1} | options)
    )
    assert effects(fit, terms="x") == expected


@pytest.mark.parametrize("model", [PanelOLS, GroupedPanelOLS])
def test_effects_of_the_arguments_of_panel_ols(model):
    def fit(exog=DATA[["x"]], **options):
        return model(DATA.y, exog, entity_effects=True, **options).fit()

    assert effects(fit(other_effects=DATA.manager)) == "EO"
    assert below(fit(other_effects=DATA.manager))["Controls for"] == ["manager"]
    assert effects(fit(other_effects=DATA.wave)) == "ET"
    assert effects(fit(other_effects=DATA.state * 10 + DATA.wave)) == "ETO"
    by_hand = pd.get_dummies(DATA.wave, prefix="d", drop_first=True, dtype=float)
    assert effects(fit(by_hand.assign(x=DATA.x)), terms="x") == "ET"
    assert effects(fit(by_hand.iloc[:, 1:].assign(x=DATA.x)), terms="x") == "E"
    assert effects(fit(DATA[["x", "manager"]].astype({"manager": "category"})), terms="x") == "EO"
    assert effects(model.from_formula("y ~ x + C(wave)", DATA).fit(), terms="x") == "T"


def test_dummies_are_effects_where_hidden_or_beside_the_same_absorbed():
    dummies, absorbed, other = (
        DATA.grouped.fit(f"y ~ x {right}", 1)
        for right in ("+ C(manager)", "| manager", "| state^year")
    )
    assert effects(dummies) == ""
    rows = below([dummies, absorbed, other], rename={"year": "Year"})
    assert rows["Other effects"] == ["yes"] * 3
    assert rows["Controls for"] == ["manager", "manager", "state × Year"]


def test_the_other_models_of_linearmodels():
    models = (PooledOLS, RandomEffects, FirstDifferenceOLS, BetweenOLS)
    fits = [model(DATA.y, DATA[["x"]]).fit(cov_type="robust") for model in models]
    fits.append(FamaMacBeth(DATA.y, DATA[["x"]]).fit())
    fits.append(
        FirstDifferenceOLS(DATA.y, DATA[["x"]]).fit(cov_type="clustered", cluster_entity=True)
    )
    rows = below(fits)
    assert rows["Entity effects"] == ["no", "random", "yes", "no", "no", "yes"]
    assert rows["R²"] == [f"{fit.rsquared:.3f}" for fit in fits]
    assert rows["Clusters"] == [""] * 5 + ["24"]


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    "right",
    [
        *("x", "1 + x", "1 + x + EntityEffects", "x + TimeEffects", "x | id + year", "x | manager"),
        *("1 + x | manager", "x | id + state^year", "x + EntityEffects + GroupTimeEffects"),
    ],
)
def test_r_squared_is_that_of_panel_ols(right, weights):
    fit = DATA.iloc[3:].grouped.fit(f"y ~ {right}", groups="g", weights=weights)
    rows = below(fit, statistics=["rsquared", "rsquared_inclusive"], digits=6)
    assert rows == {
        "R²": [f"{fit.rsquared:.6f}"],
        "R² with effects": [f"{fit.rsquared_inclusive:.6f}"],
    }


def test_r_squared_with_more_effects_than_panel_ols_takes():
    fit = DATA.grouped.fit("y ~ x | id + year + manager", 1)
    dummies = "y ~ C(id) + C(year) + C(manager)"
    short, long = (smf.ols(dummies + x, DATA.reset_index()).fit() for x in ("", " + x"))
    assert below(fit, digits=6)["R²"] == [f"{1 - long.ssr / short.ssr:.6f}"]


def test_a_chunked_fit_has_the_rows_of_one_in_memory():
    pytest.importorskip("dask")
    grid = DATA[["y", "x", "w"]].to_xarray()
    fits = [
        data.grouped(time="year").fit("y ~ x + EntityEffects", 1, weights="w", cov_type="clustered")
        for data in (grid, grid.chunk(id=10))
    ]
    rows = below(fits)
    assert all(first == second for first, second in rows.values())
    assert (rows["Weights"][0], rows["Clusters"][0]) == ("w", "id (24)")
    unnamed = grid.chunk(id=10).grouped(time="year").fit("y ~ x + EntityEffects", 1, weights=grid.w)
    assert below(unnamed)["Weights"] == ["yes"]


@pytest.mark.parametrize(("outcome", "family"), [("won", "logit"), ("count", "poisson")])
def test_a_likelihood_is_that_of_statsmodels(outcome, family):
    formula = f"{outcome} ~ 1 + x + C(year)"
    rows = below(DATA.grouped.fit(formula, 1, family=family), terms="x")
    theirs = getattr(smf, family)(formula, DATA.reset_index()).fit(disp=False)
    assert rows["Log-likelihood"] == [f"{theirs.llf:.3f}"]
    assert rows["Time effects"] == ["yes"] and "R²" not in rows


def test_weights_clusters_factors_instruments_and_offsets():
    formula, fit = "y ~ x + EntityEffects", DATA.grouped.fit
    theirs = PanelOLS.from_formula(formula, DATA, weights=DATA.w)
    rows = below(
        [
            fit(formula, 1, weights="w", cov_type="clustered", clusters="state", cluster_time=True),
            fit(formula, 1, weights=DATA.w, offset="z", cov_type="clustered"),
            theirs.fit(cov_type="clustered", clusters=DATA.state, cluster_time=True),
            fit(formula, 1, factors=2),
            fit("y ~ [x ~ instrument] + EntityEffects", 1, method="2sls"),
            fit("count ~ x + EntityEffects", 1, family="poisson", exposure="w"),
        ]
    )
    assert rows["Weights"] == ["w", "yes", "yes", "no", "no", "no"]
    assert rows["Clusters"] == ["state (4), year (8)", "id (24)", "4, year (8)", "", "", ""]
    assert rows["Factors"] == ["0", "0", "0", "2", "0", "0"]
    assert rows["Instruments"] == ["", "", "", "", "instrument", ""]
    assert rows["Offset"] == ["no", "z", "no", "no", "no", "no"]
    assert rows["Exposure"] == ["no"] * 5 + ["w"]


def test_the_caller_chooses_the_rows_and_their_order():
    fit = DATA.grouped.fit("y ~ x + EntityEffects", 2, n_init=3, inference="bias-aware")
    rows = below(fit, statistics=["R2", "weights", "N", "effects", "Number of groups"])
    assert list(rows) == ["R²", "Weights", "Observations", "Entity effects", "Number of groups"]
    assert (rows["Weights"], rows["Number of groups"]) == (["no"], ["2"])
    bare = table(fit, statistics=[])
    assert set(bare.to_frame().index.get_level_values(0)) == {"x"}
    notes = " ".join(bare.notes)
    assert "Bias-aware" in notes and "homogeneity" not in notes and "R²" not in notes


def test_k_means_has_no_outcome_and_no_effects():
    rows = below(DATA.grouped.kmeans(["y", "x"], n_groups=2, n_init=3, inference="bias-aware"))
    assert not {"Outcome", "R²", *EFFECTS} & set(rows)
    assert rows["Estimator"] == ["k-means"]
