"""The degrees of freedom that a fit's effects use, counted as PanelOLS does."""

import numpy as np
import pandas as pd

from groupedpanel.arrays import Ints
from groupedpanel.data.effects import is_nested_in
from groupedpanel.groups.design.other_effects import spans_constant
from groupedpanel.groups.design.parameters import Parameters


def axis_effect(parameters: Parameters) -> Ints:
    """The entity effects' levels, or else the time effects', to broadcast to (N, T)."""
    sample = parameters.regression.sample
    if sample.design.entity_effects:
        return np.arange(sample.n_entities)[:, None]
    return np.arange(sample.n_periods)[None]


def count_effects(parameters: Parameters) -> int:
    """The degrees of freedom that the effects use, counted as PanelOLS does."""
    sample = parameters.regression.sample
    design = sample.design
    constant = parameters.regression.terms.constant is not None
    others = () if design.other_effects is None else design.other_effects.T
    counts = [len(np.unique(codes)) for codes in others]
    if design.entity_effects and not any(
        is_nested_in(codes, design.rows.entity) for codes in others
    ):
        counts.append(sample.n_entities)
    if design.group_time_effects:
        counts.append(int(parameters.periods_seen.sum()))
    elif design.time_effects:
        counts.append(sample.n_periods)
    if len(others) and not (design.entity_effects or design.has_time_effects):
        constant = spans_constant(design)
    return sum(counts) - max(len(counts) - 1, 0) - constant + parameters.regression.n_other_effects


def residual_df(parameters: Parameters) -> int:
    """Rows less parameters and effects. Each outcome of k-means counts its own means."""
    regression = parameters.regression
    used = len(parameters.values) // len(regression.remainder) + count_effects(parameters)
    return regression.sample.n_rows - used


def count_levels(parameters: Parameters, codes: Ints) -> int:
    """How many of the `codes`, which broadcast to (N, T), occur in the rows."""
    # Every entity and every period has a row, so codes along one axis need no rows.
    return len(pd.unique(_on_rows(parameters, codes) if min(codes.shape) > 1 else codes.ravel()))


def is_nested(parameters: Parameters, effect: Ints, clusters: Ints) -> bool:
    """Whether each level of an `effect` lies within one cluster. Both broadcast to (N, T)."""
    if min(effect.shape) == min(clusters.shape) == 1:
        return effect.shape == clusters.shape
    levels = _on_rows(parameters, effect)
    codes = _on_rows(parameters, clusters)
    return len(np.unique(levels * (codes.max() + 1) + codes)) == len(np.unique(levels))


def _on_rows(parameters: Parameters, codes: Ints) -> Ints:
    sample = parameters.regression.sample
    rows = sample.loaded().design.rows
    return np.broadcast_to(codes, (sample.n_entities, sample.n_periods))[rows.entity, rows.time]
