"""The numbers behind the plots of a fit's groups and coefficients."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats
from groupedpanel.checks import check_count, read_level
from groupedpanel.data.read.per_entity import entity_values
from groupedpanel.errors import PanelError
from groupedpanel.groups.analysis.levels import explaining_printed_names, read_restriction
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.results import frames
from groupedpanel.groups.results.by_row import unfiltered_design
from groupedpanel.groups.results.coefficient_table import coefficient_table, wide_intervals
from groupedpanel.groups.results.own_coefficients import own_coefficients
from groupedpanel.groups.results.plots.naming import (
    coefficient_labels,
    group_names,
    term_labels,
    variable_labels,
)
from groupedpanel.groups.testing.conditional import whole_set
from groupedpanel.groups.testing.hypotheses import homogeneity
from groupedpanel.groups.testing.kinds import is_ordinary, kind_of
from groupedpanel.groups.testing.membership import membership_pvalues
from groupedpanel.groups.testing.paths import refusal_of_paths
from groupedpanel.groups.testing.perturbation import perturb
from groupedpanel.inference.truncation.density import truncated_density
from groupedpanel.plotting import groups as drawing
from groupedpanel.plotting.coefficients import draw_coefficients
from groupedpanel.plotting.maps import draw_map
from groupedpanel.plotting.membership import draw_membership
from groupedpanel.plotting.style import literal
from groupedpanel.report.labels import unlike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Four rows of three panels still fit on a page.
_MOST_TERMS = 12
# What a legend calls each kind of inference's interval.
_INTERVALS = {"conditional": "selective", "bias-aware": "bias-aware"}


def _choose(fit: Fit, terms: Any, columns: Any, refusal: str) -> list[str]:
    """The names of the columns that `terms` mean, which must be among `columns`."""
    design = fit.observed.sample.design
    with explaining_printed_names(fit, terms):
        chosen = columns if terms is None else design.locate(terms)
    if refused := sorted(set(chosen) - set(columns)):
        raise PanelError(f"{design.names[refused[0]]!r} {refusal}. Leave it out of terms.")
    if not len(chosen):
        raise PanelError("terms is empty. Name at least one, or leave it out.")
    return [design.names[column] for column in chosen]


def plot_coefficients(
    fit: Fit,
    ax: Axes | None,
    terms: Any = None,
    level: float = 0.95,
    selective: bool = True,
    alpha: float | None = None,
    rename: Any = None,
    **testing: Any,
) -> Axes:
    """Each group's estimates, with the fit's intervals and the naive ones."""
    reported = fit.observed.terms.reported
    by_group_first = sorted(reported, key=lambda column: column not in fit.observed.terms.grouped)
    names = _choose(fit, terms, by_group_first, "was dropped from the fit")
    shown = names if terms is not None else names[:_MOST_TERMS]
    level = read_level(level, alpha)
    options = TestOptions(**testing)
    inference = kind_of(fit, options)
    table = coefficient_table(fit, options, level, selective)
    adjusted = not is_ordinary(fit, inference)
    if adjusted:
        table[["naive_low", "naive_high"]] = frames.naive_intervals(fit, level).to_numpy()
    else:
        table[["naive_low", "naive_high"]] = table[["conf_low", "conf_high"]].to_numpy()
    remarks = []
    if len(shown) < len(names):
        remarks.append(f"{len(shown)} of {len(names)} terms; choose others with terms=")
    vague = wide_intervals(fit, table, level) | ~table["exact"]
    if inference == "conditional" and vague[table["term"].isin(shown)].any():
        remarks.append("Some conditional intervals say little; compare inference='bias-aware'")
    table["group"] = pd.array(fit.parameters.groups, "Int64")
    table["group"] = table["group"].mask(table["group"] < 0)
    labels = coefficient_labels(fit, shown, rename)
    ax = draw_coefficients(
        {label: table[table["term"] == name] for name, label in labels.items()},
        level,
        adjusted,
        adjusted and selective,
        ax,
        kind=_INTERVALS.get(inference, "bias-adjusted"),
        names=group_names(fit, rename),
    )
    if remarks:
        ax.set_title(literal("\n".join(remarks)), pad=24, size="medium")
    return ax


def plot_entities(fit: Fit, ax: Axes | None, terms: Any = None, rename: Any = None) -> Axes:
    """Each entity's own coefficients of one or two terms, around those of its group."""
    grouped = fit.observed.terms.grouped
    every_name = fit.observed.sample.design.names
    slopes_first = sorted(grouped, key=lambda column: every_name[column] == "Intercept")
    names = _choose(fit, terms, slopes_first, "has no coefficient by group")
    if terms is not None and len(names) > 2:
        raise PanelError(f"This plot shows one or two terms, not {len(names)}.")
    own = pd.DataFrame(
        own_coefficients(fit.parameters), columns=[every_name[column] for column in grouped]
    )
    own = own[names[:2]]
    if own.dropna().empty:
        raise PanelError(
            f"No entity has the periods and the variation to estimate {' and '.join(own)} on its "
            "own. Choose other terms, or kind='coefficients'."
        )
    noun = "means" if fit.observed.rule.of_means else "coefficients"
    labelled = fit.parameters.labelled
    labels = list(coefficient_labels(fit, list(own), rename).values())
    centres = pd.DataFrame(
        frames.coefficients(fit)[own.columns].to_numpy(), group_names(fit, rename), labels
    )
    own = own[labelled].set_axis(labels, axis=1)
    return drawing.draw_entities(own, fit.labels[labelled], centres, noun, ax)


def _draw_series(
    fit: Fit,
    series: pd.DataFrame,
    label: str,
    ax: Axes | None,
    rename: Any,
    bands: Floats | None = None,
) -> Axes:
    """`series` has a column for each group, and may have one more for the entities without any."""
    names = list(group_names(fit, rename))
    names.append(unlike(drawing.NO_GROUP, names, "no group"))
    series = series.set_axis(pd.Index(names[: series.shape[1]], tupleize_cols=False), axis=1)
    return drawing.draw_paths(
        series, label, ax, fit.n_groups, labels=variable_labels(fit, rename), bands=bands
    )


def plot_paths(
    fit: Fit,
    ax: Axes | None,
    terms: Any = None,
    rename: Any = None,
    level: float = 0.95,
    alpha: float | None = None,
) -> Axes:
    """The group-time effects, or without them each group's mean outcome in each period."""
    if terms is not None and not fit.observed.rule.of_means:
        raise PanelError("terms= chooses among the columns of k-means. Leave it out.")
    if (effects := frames.group_time_effects(fit)) is not None:
        level = read_level(level, alpha)
        if refusal_of_paths(fit):
            return _draw_series(fit, effects, "Group-time effect", ax, rename)
        bands = frames.tidy_paths(fit, level)
        periods = effects.index.get_indexer(bands["time"])
        groups = effects.columns.get_indexer(bands["group"])
        ends = np.full((2, *effects.shape), np.nan)
        ends[:, periods, groups] = bands[["conf_low", "conf_high"]].to_numpy().T
        ax = _draw_series(fit, effects, "Group-time effect", ax, rename, ends)
        ax.set_title(literal(f"Pointwise {100 * level:g}% intervals"), size="medium")
        return ax
    return _plot_mean_outcomes(fit, ax, terms, rename)


def _plot_mean_outcomes(fit: Fit, ax: Axes | None, terms: Any, rename: Any) -> Axes:
    design = unfiltered_design(fit)
    rows = design.rows
    outcome = design.observed_outcome
    name = design.outcome_name
    if fit.observed.rule.of_means:
        name, *others = _choose(fit, terms, fit.observed.terms.slopes, "is not a column")
        if others and terms is not None:
            raise PanelError(f"This plot shows one column, not {1 + len(others)}.")
        outcome = outcome[:, design.names.index(name)]
    labelled = fit.parameters.labelled
    n_lines = fit.n_groups + (not labelled.all())
    line_of_entity = np.where(labelled, fit.labels, fit.n_groups)
    cells = rows.time * n_lines + line_of_entity[rows.entity]
    n_cells = len(rows.periods) * n_lines
    sums = np.bincount(cells, design.row_weights * outcome, n_cells)
    weights = np.bincount(cells, design.row_weights, n_cells)
    means = (sums / np.where(weights > 0, weights, np.nan)).reshape(-1, n_lines)
    name = term_labels(fit, [name], rename)[name]
    label = f"Mean {'change in' if design.differenced else 'of'} {name}"
    return _draw_series(fit, pd.DataFrame(means, rows.periods), label, ax, rename)


def plot_factors(fit: Fit, ax: Axes | None, factor: int = 0, rename: Any = None) -> Axes:
    """One of each group's factors over time."""
    factors = frames.factors(fit)
    assert factors is not None
    n_factors = fit.model.n_loadings
    if check_count("factor", factor, 0) >= n_factors:
        raise PanelError(f"factor must be below {n_factors}: the factors are numbered from 0.")
    chosen = factors.loc[:, factors.columns.get_level_values("factor") == factor]
    return _draw_series(fit, chosen, f"Factor {factor}", ax, rename)


def plot_selection(fit: Fit, ax: Axes | None) -> Axes:
    """The criterion for each number of groups."""
    return drawing.draw_selection(frames.selection(fit), fit.n_groups, ax)


def plot_test(
    fit: Fit,
    ax: Axes | None,
    restriction: Any = None,
    value: Any = None,
    terms: Any = None,
    **testing: Any,
) -> Axes:
    """A conditional test's truncated null distribution, beside the naive one."""
    options = TestOptions(**testing)
    if (inference := kind_of(fit, options)) != "conditional":
        raise PanelError(
            f"kind='test' draws the null distribution of a conditional test, and a {inference} "
            "test has none to show. Pass inference='conditional'."
        )
    if restriction is not None:
        if terms is not None:
            raise PanelError("Give either restriction or terms, not both.")
        hypothesis = read_restriction(fit, restriction, value)
    elif value is not None or fit.n_groups == 1 or not fit.observed.terms.n_grouped:
        raise PanelError(f"Say what to test, as in restriction='{fit.parameters.names[0]} = 0'.")
    else:
        (hypothesis,) = homogeneity(fit, terms, by_term=False)
    truncation_set = whole_set(fit, hypothesis, options)
    perturbation = perturb(fit, hypothesis, options)
    statistic = perturbation.statistic
    distribution = perturbation.distribution
    pvalue = float(np.exp(distribution.log_pvalue(statistic, truncation_set - statistic)))
    return drawing.draw_test(
        *truncated_density(distribution, statistic, truncation_set),
        truncation_set=truncation_set,
        statistic=statistic,
        pvalues=(pvalue, distribution.naive_pvalue(statistic)),
        hypothesis=hypothesis.label,
        ax=ax,
    )


def plot_membership(
    fit: Fit,
    ax: Axes | None,
    level: float = 0.95,
    joint: bool = False,
    alpha: float | None = None,
    rename: Any = None,
) -> Axes:
    """The groups in each entity's confidence set."""
    level = read_level(level, alpha)
    pvalues = membership_pvalues(fit, joint)
    plausible = pvalues > 1 - level
    # Within a group, entities with the same set stand together, the surest first.
    nearest_rival = np.sort(pvalues, axis=1)[:, -2]
    order = np.lexsort([nearest_rival, *plausible.T, plausible.sum(axis=1), fit.labels])
    order = order[fit.parameters.labelled[order]]
    entities = fit.observed.sample.axes.entities
    flags = pd.DataFrame(plausible, entities, group_names(fit, rename)).iloc[order]
    confidence = f"{100 * level:g}% joint" if joint else f"{100 * level:g}%"
    return draw_membership(flags, fit.labels[order], confidence, ax)


def plot_map(fit: Fit, ax: Axes | None, coords: Any = None, rename: Any = None) -> Axes:
    """The groups at their places: on the data's grid, or at `coords`."""
    axes, labels = fit.parameters.members
    keys = group_names(fit, rename)
    numbered = fit.partition.names is None and list(keys) == list(fit.group_names)
    draw_groups = partial(
        draw_map,
        ax=ax,
        keys=None if numbered else keys,
        variable_labels=variable_labels(fit, rename),
    )
    groups = axes.by_entity(labels, "group")
    if isinstance(coords, pd.DataFrame):
        if (absent := ~axes.entities.isin(coords.index)).any() or not coords.index.is_unique:
            raise PanelError(
                "A frame of coords needs one row for each entity, with the entities as its index. "
                f"It lacks {absent.sum():,} and repeats {coords.index.duplicated().sum():,}."
            )
        return draw_groups(pd.Series(labels), coords.loc[axes.entities])
    if coords is None:
        return draw_groups(groups)
    names = list(coords) if isinstance(coords, list | tuple) else []
    if len(names) != 2 or not all(isinstance(name, str) for name in names):
        raise PanelError("coords must be the names of two variables, or a frame by entity.")
    if axes.on_grid and all(name in groups.coords for name in names):
        return draw_groups(groups, names)
    places = pd.DataFrame(entity_values(names, axes), columns=names)
    return draw_groups(pd.Series(labels), places)
