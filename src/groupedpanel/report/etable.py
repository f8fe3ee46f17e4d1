"""Coefficients and labels in the form that maketables' ``ETable`` reads."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from groupedpanel.report.labels import label_terms

# maketables' columns for an interval are those of this level.
LEVEL = 0.95
_COLUMNS = {
    "estimate": "b",
    "std_error": "se",
    "statistic": "t",
    "pvalue": "p",
    "conf_low": "ci95l",
    "conf_high": "ci95u",
}


def coefficient_frame(tidy: pd.DataFrame, names: Sequence[str], ordinary: bool) -> pd.DataFrame:
    """Rename a `tidy` frame. Unless its tests are `ordinary`, ``se`` and ``t`` print as dashes."""
    frame = tidy[list(_COLUMNS)].rename(columns=_COLUMNS)
    frame = frame.set_axis(pd.Index(names, name="Coefficient")).copy()
    if frame.empty:  # maketables cannot add its stars to an empty column of numbers.
        return frame.astype(str)
    return frame if ordinary else frame.assign(se=np.nan, t=np.nan)


def variable_labels(terms: Sequence[str], labels: Mapping[str, str]) -> dict[str, str]:
    """The data's `labels`, and those of the outcome and regressors, such as ``lag(x)``."""
    outcome, *regressors = terms
    texts = label_terms([outcome], labels, {}) | label_terms(regressors, labels, {})
    return dict(labels) | {term: text for term, text in texts.items() if text != term}


def plain_key(name: str) -> str:
    """`name` without the signs at which maketables would see an interaction or a category."""
    return re.sub(r"[:\[\]()]", "_", name)
