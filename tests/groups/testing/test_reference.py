"""Agreement with the authors' R packages."""

import json
from pathlib import Path

import expects
import numpy as np
import pandas as pd
import pytest

import groupedpanel  # noqa: F401

FOLDER = Path(__file__).parents[2] / "reference"
DIRECTIONS = {"xi": "estimated", "euclidean": "spherical"}


def load(name):
    case = json.loads((FOLDER / f"{name}.json").read_text())
    return pd.read_csv(FOLDER / case["input"]).set_index(["unit", "time"]), case


def our_labels(fit, theirs):
    """Our number for each of their groups, which must be the same partition."""
    pairs = set(zip(theirs, fit.groups, strict=True))
    assert len(pairs) == len(set(theirs)) == fit.n_groups
    return dict(pairs)


def restriction(test, ours, columns):
    if test.get("hypothesis") == "joint_cepa":
        return ", ".join(f"{column}[{group}] = 0" for column in columns for group in ours)
    pairs = [test["pair"]] if test["pair"] else [(0, group) for group in range(1, len(ours))]
    return ", ".join(f"{c}[{ours[a]}] = {c}[{ours[b]}]" for a, b in pairs for c in columns)


def ends(intervals, ceiling):
    values = np.array([[low, np.inf if high is None else high] for low, high in intervals])
    return np.minimum(values[values[:, 0] < ceiling], ceiling)


@pytest.mark.parametrize("name", ["known_sigma_01", "known_sigma_02", "known_sigma_03"])
def test_known_sigma(name):
    data, case = load(name)
    fit = data.grouped.kmeans(
        list(data), case["K"], sigma=case["settings"]["sigma"], init=[case["initial_units"]]
    )
    ours = our_labels(fit, case["labels"])
    for test in case["tests"]:
        null = restriction(test, ours, data)
        row = fit.test(null, conditioning="path", small_sample=False).iloc[0]
        assert row.statistic == pytest.approx(test["statistic"] ** 2, rel=1e-9)
        assert row.pvalue == pytest.approx(test["p_value_exact"], rel=1e-3, abs=0)
        assert row.naive_pvalue == pytest.approx(test["p_value_naive"], rel=1e-6, abs=0)
        found = fit.truncation_set(null, conditioning="path").to_tuples()
        np.testing.assert_allclose(ends(found, 1e3), ends(test["truncation_set"], 1e3), rtol=1e-6)


@expects.LARGEST_CANDIDATE
@pytest.mark.parametrize("number", ["01", "02", "03", "05", "06", "07", "10"])
def test_panel_kmeans(number):
    data, case = load(f"selective_{number}")
    init = {one["K"]: [start["initial_units"] for start in one["starts"]] for one in case["by_K"]}
    fit = data.grouped.kmeans(
        list(data), list(init), criterion="bic", cov_type="ewc", bandwidth=case["B"], init=init
    )
    ours = our_labels(fit, case["labels"])
    if len(init) > 1:
        np.testing.assert_allclose(fit.selection, [one["ic"] for one in case["by_K"]], rtol=1e-9)

    for test in case["tests"]:
        by_path = test["conditioning"] == "paths"
        if by_path and case["settings"]["n_starts"] > 1:
            continue  # theirs conditions on every start's path, and ours on the winner's
        null, expected = restriction(test, ours, data), test["default" if by_path else "full"]
        options = {
            "conditioning": "path" if by_path else "partition",
            "direction": DIRECTIONS[test["metric"]],
        }
        row = fit.test(null, small_sample=False, **options).iloc[0]
        assert row.exact
        assert row.statistic == pytest.approx(test["statistic"] ** 2, rel=1e-9)
        assert row.pvalue == pytest.approx(expected["p_value"], rel=1e-3, abs=0)
        ceiling = 4 * test["statistic"] if by_path else expected["searched"][1]
        found = fit.truncation_set(null, **options).to_tuples()
        np.testing.assert_allclose(
            ends(found, ceiling), ends(expected["truncation_set"], ceiling), rtol=1e-5, atol=1e-6
        )
