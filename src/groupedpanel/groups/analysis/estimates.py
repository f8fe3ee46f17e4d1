"""`estimate`: functions of the parameters, with the intervals of the fit's kind of inference."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.errors import PanelError, warn
from groupedpanel.groups.analysis.levels import explaining_printed_names
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.results.coefficient_table import TOO_WIDE, warn_of_wide
from groupedpanel.groups.testing import ordinary
from groupedpanel.groups.testing.kinds import kind_of, run_tests
from groupedpanel.inference.expressions import Linearised, Vocabulary
from groupedpanel.inference.hypotheses import Hypothesis
from groupedpanel.inference.wald import t_margin


def estimate_table(
    fit: Fit, expressions: Any, options: TestOptions, level: float, selective: bool = True
) -> pd.DataFrame:
    """A row for each expression.

    Notes
    -----
    The delta method replaces ``f(θ)`` by ``g'θ − c``, where g is its gradient at the estimates and
    ``c = g'θ̂ − f(θ̂)``. So ``f = 0`` is tested as ``g'θ = c``, and the interval for f is that for
    ``g'θ``, less c.
    """
    texts = _read_expressions(expressions)
    if not len(fit.parameters.values):
        raise PanelError("This fit has no coefficient. For its time paths, see tidy_paths().")
    vocabulary = _vocabulary(fit)
    functions = [_linearise(fit, vocabulary, text, level) for text in texts]
    constants = np.array([one.gradient @ fit.parameters.values - one.value for one in functions])
    nulls = [
        Hypothesis(text, function.gradient[None], np.array([constant]))
        for text, function, constant in zip(texts, functions, constants, strict=True)
    ]
    kind = kind_of(fit, options)
    run = run_tests if selective else ordinary.run_tests
    tests = run(fit, nulls, options, level)
    table = pd.DataFrame(
        {
            "expression": texts,
            "estimate": [function.value for function in functions],
            "std_error": [_std_error(fit, function) for function in functions],
            "pvalue": [test.pvalue for test in tests],
            "conf_low": np.array([test.low for test in tests]) - constants,
            "conf_high": np.array([test.high for test in tests]) - constants,
        }
    )
    if kind == "conditional" and selective:
        naive_widths = 2 * t_margin(level, fit.covariance.df) * table["std_error"]
        wide = table["conf_high"] - table["conf_low"] > TOO_WIDE * naive_widths
        exact = np.array([test.exact for test in tests])
        warn_of_wide(table["expression"][wide & exact])
    return table


def _read_expressions(expressions: Any) -> list[str]:
    several = isinstance(expressions, Iterable) and not isinstance(expressions, str)
    texts = list(expressions) if several else [expressions]
    if not (texts and all(isinstance(text, str) for text in texts)):
        raise PanelError("estimate takes text such as 'x[0] - x[1]', or a list of such texts.")
    return texts


def _linearise(fit: Fit, vocabulary: Vocabulary, text: str, level: float) -> Linearised:
    """The expression's value and gradient, with a warning if the delta method may fail for it."""
    with explaining_printed_names(fit, text):
        function, denominators = vocabulary.linearise(text)
    if any(_may_be_zero(fit, denominator, level) for denominator in denominators):
        warn(
            f"A denominator of {text!r} cannot be told from zero, so the ratio may be of any "
            "size and its interval is too short. Report the numerator and the denominator."
        )
    return function


def _vocabulary(fit: Fit) -> Vocabulary:
    """The parameters, and for each term that differs by group the places of its parameters."""
    parameters = fit.parameters
    names = fit.observed.sample.design.names
    places = parameters.by_group_and_term(np.arange(len(parameters.values), dtype=float))
    places = np.nan_to_num(places, nan=-1).astype(np.int64)
    terms = {
        names[column]: own
        for column, own in zip(fit.observed.terms.reported, places.T, strict=True)
    }
    terms = {term: own for term, own in terms.items() if term not in parameters.names}
    return Vocabulary(parameters.names, parameters.values, terms, parameters.sizes)


def _std_error(fit: Fit, function: Linearised) -> float:
    """The naive standard error, which takes the groups as known."""
    return float(np.sqrt(function.gradient @ fit.covariance.matrix @ function.gradient))


def _may_be_zero(fit: Fit, function: Linearised, level: float) -> bool:
    """Whether a denominator's interval holds zero, so that Fieller's for the ratio is unbounded."""
    return abs(function.value) < t_margin(level) * _std_error(fit, function)
