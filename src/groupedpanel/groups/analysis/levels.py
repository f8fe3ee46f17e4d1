"""A fit's categorical terms, such as the dummies of an event study, and the term to report."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from groupedpanel.data.read.labels import listed
from groupedpanel.errors import PanelError
from groupedpanel.groups.fit import Fit
from groupedpanel.inference.hypotheses import Hypothesis, read_hypothesis
from groupedpanel.report.labels import label_term, read_categorical, read_rename, with_renames

# An error lists this many names, which show the spelling and still fit in a line or two.
_MOST_LISTED = 6


class Levels(NamedTuple):
    """A term's one categorical `variable`, its `levels`, and their columns; -1 for a base."""

    variable: str
    levels: list[Any]
    columns: list[int]


def categorical_terms(fit: Fit) -> dict[str, Levels]:
    """The terms that have a dummy for each level of one variable, but perhaps for a base."""
    design = fit.observed.sample.design
    recipe: Any = design.recipe
    if getattr(recipe, "spec", None) is None:  # The model came as arrays, without a formula.
        return {}
    found = {}
    for term in recipe.terms:
        categories = _categories(term, recipe.spec)
        if len(categories) != 1:
            continue
        ((factor, levels),) = categories.items()
        of_term = [column for column, name in enumerate(design.terms) if name == term.name]
        columns = [_column_of(factor, level, of_term, design.names) for level in levels]
        if of_term and sum(column >= 0 for column in columns) == len(of_term):
            categorical = read_categorical(factor)
            variable = factor if categorical is None else categorical.variable
            found[term.name] = Levels(variable, list(levels), columns)
    return found


def _categories(term: Any, spec: Any) -> dict[str, Any]:
    """The levels of each categorical factor of a term, as formulaic's `spec` recorded them."""
    categories = {}
    for factor in term.factors:
        _, state = spec.encoder_state.get(factor.text, (None, {}))
        if "categories" in state:
            categories[factor.text] = state["categories"]
    return categories


def _column_of(factor: str, level: Any, columns: list[int], names: tuple[str, ...]) -> int:
    spellings = f"{factor}[T.{level}]", f"{factor}[{level}]"
    return next((j for j in columns if any(one in names[j] for one in spellings)), -1)


def varying_column(fit: Fit, term: Any) -> int:
    """The design's column that `term` names; by default the first slope that differs by group.

    In an event study the default is the first level after the base, and not an early lead.
    """
    design = fit.observed.sample.design
    terms = fit.observed.terms
    grouped = sorted(terms.grouped.tolist(), key=lambda column: (column == terms.intercept, column))
    if fit.n_groups == 1 and not fit.observed.rule.of_means:  # Its own terms ignore common=.
        common = fit.given.roles.common_columns(design)
        grouped = [column for column in grouped if not common[column]] or grouped
    if term is None:
        for levels in categorical_terms(fit).values():
            if grouped[0] in levels.columns and -1 in levels.columns:
                later = levels.columns[levels.columns.index(-1) :]
                return int(next((column for column in later if column in grouped), grouped[0]))
        return int(grouped[0])
    with explaining_printed_names(fit, term):
        columns = design.locate(term)
    if len(columns) != 1 or columns[0] not in grouped:
        choices = ", ".join(repr(design.names[column]) for column in grouped[:_MOST_LISTED])
        raise PanelError(f"term must be one coefficient that differs by group, such as {choices}.")
    return int(columns[0])


def readable_labels(fit: Fit) -> dict[str, str]:
    """The variables' labels. With these, a dummy reads "year = 2001" even if year has none."""
    variables = {levels.variable: levels.variable for levels in categorical_terms(fit).values()}
    return variables | fit.observed.sample.axes.variable_labels


def dummy_labels(fit: Fit, rename: Any = None) -> dict[Any, str]:
    """What a study prints for each dummy of a categorical term, and the caller's `rename`."""
    renamed = read_rename(rename)
    labels = with_renames(readable_labels(fit), renamed)
    names = fit.observed.sample.design.names
    dummies = [
        names[column]
        for levels in categorical_terms(fit).values()
        for column in levels.columns
        if column >= 0
    ]
    return {name: label_term(name, labels) for name in dummies} | renamed


@contextmanager
def explaining_printed_names(fit: Fit, text: Any) -> Iterator[None]:
    """If reading `text` fails, and it names a dummy as a study prints it, give the dummy's name."""
    try:
        yield
    except PanelError:
        if (explanation := _explain_printed_name(fit, str(text))) is None:
            raise
        raise PanelError(explanation) from None


def _explain_printed_name(fit: Fit, text: str) -> str | None:
    names = fit.observed.sample.design.names
    # The longest comes first, since "since = 3" is also a part of "since = 3 × price".
    for term, printed in sorted(dummy_labels(fit).items(), key=lambda item: -len(item[1])):
        with_any_spaces = r"\s*".join(map(re.escape, printed.split()))
        if printed == term or not re.search(rf"(?<!\w){with_any_spaces}(?![\w.])", text):
            continue
        places = np.flatnonzero(fit.parameters.columns == names.index(term))
        parameters = [fit.parameters.names[place] for place in places]
        if parameters:
            return (
                f"{printed!r} is only how a study prints the term {term!r}. Use that name, and "
                f"for a coefficient its name in params: {listed(parameters, _MOST_LISTED)}."
            )
    return None


def read_restriction(fit: Fit, restriction: Any, value: Any) -> Hypothesis:
    """Read the caller's hypothesis on the fit's parameters."""
    with explaining_printed_names(fit, restriction):
        return read_hypothesis(restriction, value, fit.parameters.names)
