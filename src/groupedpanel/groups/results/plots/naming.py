"""What a plot calls the variables, the terms and the groups."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from groupedpanel.groups.fit import Fit
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.testing.kinds import is_ordinary, kind_of
from groupedpanel.report.labels import label_terms, read_rename


def variable_labels(fit: Fit, rename: Any) -> dict[str, str]:
    """What to call the data's variables. The caller's `rename` comes before their own labels."""
    named = {name: str(text) for name, text in read_rename(rename).items() if isinstance(name, str)}
    return fit.observed.sample.axes.variable_labels | named


def term_labels(fit: Fit, names: Sequence[str], rename: Any) -> dict[str, str]:
    """What to call each of the terms `names`."""
    return label_terms(names, variable_labels(fit, rename), read_rename(rename))


def coefficient_labels(fit: Fit, names: Sequence[str], rename: Any) -> dict[str, str]:
    """What to call an axis that shows each term's coefficient, or for k-means its mean."""
    quantity = "Mean" if fit.observed.rule.of_means else "Coefficient"
    return {
        name: label if name == "Intercept" else f"{quantity} of {label}"
        for name, label in term_labels(fit, names, rename).items()
    }


def group_names(fit: Fit, rename: Any) -> pd.Index:
    """What to call each group."""
    renamed = read_rename(rename)
    return pd.Index([renamed.get(name, name) for name in fit.group_names], tupleize_cols=False)


def intervals_in_words(fit: Fit, options: TestOptions, level: float) -> str:
    """Such as "95% bias-aware intervals". Where no search is allowed for, the kind goes unsaid."""
    kind = kind_of(fit, options)
    return f"{100 * level:g}% {'' if is_ordinary(fit, kind) else f'{kind} '}intervals"
