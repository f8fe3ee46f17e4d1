"""The hypotheses that groups share their coefficients."""

from collections.abc import Sequence
from itertools import combinations, product
from typing import Any

import numpy as np

from groupedpanel.arrays import Ints
from groupedpanel.errors import PanelError
from groupedpanel.groups.fit import Fit
from groupedpanel.inference.hypotheses import Hypothesis


def compared_columns(fit: Fit, terms: Any) -> Ints:
    """The design's columns that `terms` name; by default all that differ between groups."""
    design = fit.observed.sample.design
    grouped = np.sort(fit.observed.terms.grouped)
    if fit.n_groups == 1:
        raise PanelError("This fit has one group, so there are no groups to compare.")
    columns = grouped if terms is None else design.locate(terms)
    if len(columns) > 1:  # the dummy that stands for an absorbed constant is always common
        columns = columns[columns != fit.observed.terms.anchor]
    if shared := [design.names[column] for column in columns if column not in grouped]:
        raise PanelError(f"{shared[0]!r} has no coefficient by group. Leave it out of terms.")
    if not len(columns):
        raise PanelError(
            "There is no coefficient to compare. Name at least one term, and leave it out of "
            "common= in the fit."
        )
    return columns


def homogeneity(fit: Fit, terms: Any, by_term: bool) -> list[Hypothesis]:
    """All groups agree: jointly, or term by term."""
    design = fit.observed.sample.design
    columns = compared_columns(fit, terms)
    owners = np.array(design.terms or design.names)[columns]
    parts = {str(term): columns[owners == term] for term in owners}
    if not by_term:
        parts = {", ".join(parts): columns}
    return [
        _equal(fit, f"all groups share {name}", part, range(fit.n_groups))
        for name, part in parts.items()
    ]


def pairwise(fit: Fit, terms: Any) -> dict[tuple[int, int], Hypothesis]:
    """Each pair of groups agrees."""
    columns = compared_columns(fit, terms)
    names = fit.group_names
    return {
        (a, b): _equal(fit, f"group {names[a]} = group {names[b]}", columns, (a, b))
        for a, b in combinations(range(fit.n_groups), 2)
    }


def _equal(fit: Fit, label: str, columns: Ints, groups: Sequence[int]) -> Hypothesis:
    """Each of the `groups` agrees with the last of them that has a coefficient of the column."""
    parameters = fit.parameters
    identity = np.eye(len(parameters.values))
    rows = []
    for group, column in product(groups, columns):
        places = np.flatnonzero((parameters.columns == column) & np.isin(parameters.groups, groups))
        own = places[:-1][parameters.groups[places[:-1]] == group]
        rows += [identity[place] - identity[places[-1]] for place in own]
    if not rows:
        raise PanelError(
            f"'{label}' cannot be tested: no term has a coefficient in two of these groups. Name "
            "the coefficients to compare, with test()."
        )
    return Hypothesis(label, np.array(rows), np.zeros(len(rows)))
