"""The same model again, with another number of groups."""

from dataclasses import replace

import numpy as np

from groupedpanel.errors import collecting_warnings
from groupedpanel.groups.finders.many_starts import MANY_STARTS
from groupedpanel.groups.fit import Fit, FitArguments
from groupedpanel.groups.options import InferenceOptions


def with_groups(arguments: FitArguments, *counts: int) -> FitArguments:
    """The arguments of a search for these numbers of groups."""
    options = arguments.options
    init = options.init
    if isinstance(init, dict):
        init = {count: starts for count, starts in init.items() if count in counts} or None
    elif counts != options.candidates:
        init = None
    return replace(arguments, options=replace(options, candidates=counts, init=init))


def pooled(arguments: FitArguments) -> FitArguments:
    """The arguments of a fit of one group on all the periods, which needs no finder."""
    options = replace(
        arguments.options,
        candidates=(1,),
        init=None,
        starts_by_regressors=False,
        criterion=None,
        penalties=(),
        standardize=None,
    )
    estimator = replace(arguments.estimator, finder=MANY_STARTS)
    if estimator.otherwise is not None:
        estimator = replace(estimator, otherwise=(estimator.otherwise[0], MANY_STARTS))
    return replace(arguments, estimator=estimator, options=options, inference=InferenceOptions())


def candidate(fit: Fit, n_groups: int) -> Fit:
    """The fit of one of the numbers of groups that were tried. Its warnings are in its summary."""
    if n_groups == fit.n_groups:
        return fit
    key = ("candidate", n_groups)
    if key not in fit.remembered:
        with collecting_warnings():
            fit.remembered[key] = _arguments_of(fit, n_groups).fit()
    found: Fit = fit.remembered[key]
    return found


def counts_tried(fit: Fit) -> list[int]:
    """The numbers of groups for which the search found a partition."""
    selection = fit.partition.selection
    return sorted({fit.n_groups, *(count for count in selection if not np.isnan(selection[count]))})


def _arguments_of(fit: Fit, n_groups: int) -> FitArguments:
    """The arguments that give `n_groups`: that number, or the best penalty that led to it."""
    given = fit.given
    if "n_groups" in fit.estimator.finder.takes_options:
        return with_groups(given, n_groups)
    assert fit.partition.penalties is not None
    path = fit.partition.penalties.table
    best = path[path["n_groups"] == n_groups].sort_values(["criterion", "placed"]).iloc[0]
    options = replace(
        given.options, penalties=(float(best["penalty"]),), standardize=given.options.standardized
    )
    return replace(given, options=options)
