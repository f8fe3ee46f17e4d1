"""The words and the table in which a result prints."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from groupedpanel.report import format_value
from groupedpanel.spatial.tuning.rules import StudentRule
from groupedpanel.spatial.tuning.tuner import CandidatePartition

# Ibragimov and Müller (2010) prove that their t test keeps any level up to this one.
IM_PROVED_LEVEL = 0.083

_ABOUT = {
    "im": "IM is a t test on the clusters' own estimates, "
    f"proved for levels up to {IM_PROVED_LEVEL}.",
    "crs": "CRS changes the signs of the clusters' own estimates and needs no standard error.",
    "cce": "CCE uses clustered standard errors. It has no proof with learned clusters and can "
    "reject too often, above all with instruments: prefer IM or CRS.",
}
_ABOUT_REGIONS = _ABOUT | {
    "cce": "CCE uses clustered standard errors. With few regions it needs them to be alike in size "
    "and in their regressors, which IM and CRS do not."
}
_PASSED_OVER = {
    ("im", "crs"): "some cluster does not identify the coefficient of",
    ("cce",): "clustering gives a standard error of zero for",
}
_COLUMNS = {
    "method": "Method",
    "n_clusters": "Clusters",
    "estimate": "Estimate",
    "std_error": "Std. err.",
    "pvalue": "P-value",
    "threshold": "Threshold",
    "reject": "Reject",
    "conf_low": "Lower",
    "conf_high": "Upper",
}


def describe_methods(methods: list[str], given: bool, alpha: float, n_sim: int) -> list[str]:
    """How to read the table. `given` says that the clusters are the user's own regions."""
    about = _ABOUT_REGIONS if given else _ABOUT
    tests = [about[method] for method in methods if method in about]
    if not tests:
        return []
    reading = "A test rejects when its p-value is at most its threshold."
    if n_sim:
        choice = "The threshold gives" if given else "The threshold and the clusters give"
        reading += (
            f" {choice} the most power at a size of at most {alpha:g}, in {n_sim:,} draws from a "
            "fitted model of the dependence."
        )
    else:
        reading += (
            " The tests take your regions to be independent of each other. If neighbours share "
            "shocks across borders, pass coords= as well, which tunes the threshold for that."
        )
    return [reading, " ".join(tests)]


def describe_tuning(
    term: str, tradeoff: pd.DataFrame, passed_over: dict[str, list[int]], alpha: float
) -> list[str]:
    """Where a test cannot reject, misses its level, or could not use a partition."""
    notes = []
    for row in tradeoff[tradeoff["chosen"]].itertuples():
        name = row.method.upper()
        if row.threshold == 0:
            notes.append(f"{name} cannot reject here, so its interval is the whole line.")
        elif row.size > alpha:
            notes.append(
                f"{name} misses the level: its simulated size is {row.size:.3f} even at its "
                "smallest p-value, so its interval may be too short."
            )
    for family, cause in _PASSED_OVER.items():
        if names := [method for method in family if method in passed_over]:
            counts = ", ".join(map(str, passed_over[names[0]]))
            notes.append(
                f"{' and '.join(map(str.upper, names))} passed over the partitions into {counts} "
                f"clusters, where {cause} {term}."
            )
    return notes


def describe_comparators(
    chosen: Sequence[CandidatePartition], baseline: dict[str, Any] | None
) -> list[str]:
    """The tests that are there for comparison. `baseline` is the row for clustering by entity."""
    notes = [
        f"SK is Sun and Kim's spatial standard error, with {test.rule.df} degrees of freedom. It "
        "is not tuned, and rejects far too often if the dependence reaches far: report IM or CRS."
        for test in chosen
        if test.method == "sk" and isinstance(test.rule, StudentRule)
    ]
    if baseline is not None:
        error, low, high = (
            format_value(baseline[n]) for n in ("std_error", "conf_low", "conf_high")
        )
        notes.append(
            "Clustering by entity ignores dependence between entities and is not tuned. It gives "
            f"a standard error of {error} and the interval ({low}, {high})."
        )
    return notes


def for_print(table: pd.DataFrame) -> pd.DataFrame:
    """The tidy `table` with headings and words for a reader."""
    shown = table.replace({"method": {method: method.upper() for method in (*_ABOUT, "sk")}})
    shown["n_clusters"] = table["n_clusters"].astype("Int64")
    shown["reject"] = table["reject"].map({True: "yes", False: "no"})
    return shown[list(_COLUMNS)].rename(columns=_COLUMNS)


def shorten(formula: str) -> str:
    """The formula on one line. A long one loses whole words from its middle."""
    line = " ".join(formula.split())
    if len(line) <= 68:
        return line
    start = line[:37].rpartition(" ")[0]
    end = line[-29:].partition(" ")[2]
    return f"{start or line[:36]} ... {end}"
