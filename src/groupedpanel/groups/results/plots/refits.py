"""The numbers behind the plots that fit a model again: of its candidates, and of its power."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from groupedpanel.checks import read_level
from groupedpanel.errors import collecting_warnings
from groupedpanel.groups.analysis.levels import readable_labels, varying_column
from groupedpanel.groups.analysis.power import ALPHA, ENOUGH_POWER, power_table
from groupedpanel.groups.analysis.refit import candidate, counts_tried
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.results.coefficient_table import coefficient_table
from groupedpanel.groups.results.plots.naming import (
    intervals_in_words,
    variable_labels,
)
from groupedpanel.groups.testing.kinds import available_kinds, kind_of
from groupedpanel.plotting.estimates import draw_candidates, draw_power
from groupedpanel.report.labels import label_terms, read_rename

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_candidates(
    fit: Fit,
    ax: Axes | None,
    term: str | None = None,
    level: float = 0.95,
    alpha: float | None = None,
    rename: Any = None,
    **testing: Any,
) -> Axes:
    """One term's estimates against the number of groups."""
    options = TestOptions(**testing)
    level = read_level(level, alpha)
    kind_of(fit, options)  # It refuses a kind that the fit cannot give, before any refit.
    name = fit.observed.sample.design.names[varying_column(fit, term)]
    tables = []
    for count in counts_tried(fit):
        refit = candidate(fit, count)
        usable = options if options.inference in available_kinds(refit) else TestOptions()
        with collecting_warnings():  # An interval that runs off the axes speaks for itself.
            table = coefficient_table(refit, usable, level)
        sizes = refit.parameters.sizes
        shares = sizes[refit.parameters.groups] / sizes.sum()
        tables.append(table.assign(n_groups=count, share=shares)[table["term"] == name])
    title = intervals_in_words(candidate(fit, counts_tried(fit)[-1]), options, level)
    label = _label(fit, name, rename)
    return draw_candidates(pd.concat(tables), fit.n_groups, label, title, ax)


def plot_power(
    fit: Fit,
    ax: Axes | None,
    term: str | None = None,
    gaps: Any = None,
    n_sim: int = 100,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
    rename: Any = None,
) -> Axes:
    """The frame of `power`, as curves."""
    table = power_table(fit, term, gaps, n_sim, seed, n_jobs, progress)
    name = table.attrs["term"]
    return draw_power(table, _label(fit, name, rename), (ALPHA, ENOUGH_POWER), ax)


def _label(fit: Fit, name: str, rename: Any) -> str:
    labels = readable_labels(fit) | variable_labels(fit, rename)
    return label_terms([name], labels, read_rename(rename))[name]
