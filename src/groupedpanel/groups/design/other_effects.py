"""Effects other than those of entities and periods: their levels, and dummies for a few."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data import Design
from groupedpanel.data.effects import demean
from groupedpanel.data.formula.missing import Missing
from groupedpanel.data.memory import is_too_wide
from groupedpanel.data.rank import triangular_factor
from groupedpanel.errors import PanelError, also, warn

# A direction is rounding error if it is shorter than this share of the columns that made it.
_NEGLIGIBLE = 1e-10
# Dummies take about 40 bytes for each row and level, so this many take 4 GB.
_MOST_CELLS_OF_DUMMIES = 10**8
# An entity that outweighs all others in its levels leaves too little residual to scale up further.
_MOST_LEVERAGE = 0.9
# A fit of a column of ones is exact if it errs by less than this, which rounding does not reach.
_EXACT = 1e-8


def read_other_effects(design: Design, values: Any) -> Design:
    """Add the caller's effects to a design, and drop the rows that have no level."""
    by_row = isinstance(values, pd.Series | pd.DataFrame) and values.index.nlevels == 2
    if by_row and len(values) < len(design.rows):
        raise PanelError(
            f"other_effects must have a value for each of the {len(design.rows):,} rows, and has "
            f"{len(values):,}. Give it the data's index."
        )
    table = design.rows.align(values, "other_effects").reshape(len(design.rows), -1)
    if not table.shape[1]:
        return design
    codes = np.column_stack([pd.factorize(column)[0] for column in table.T])
    name = values if isinstance(values, str) else getattr(values, "name", None)
    names = tuple(map(str, getattr(values, "columns", [name])))
    if len(names) != codes.shape[1] or "None" in names:
        names = ("other",) * codes.shape[1]
    if design.other_effects is not None:
        codes = np.hstack([design.other_effects, codes])
        names = design.effect_names + names
    design = replace(design, other_effects=codes, effect_names=names)
    known = np.asarray((codes >= 0).all(axis=1))
    if not known.any():
        raise PanelError("other_effects is missing in every row. Check its labels.")
    n_missing = int((~known).sum())
    Missing(n_missing, {"other_effects": n_missing}).warn()
    design = design.take(known)
    effects = effect_levels(design)
    if len(effects) > 2:
        raise PanelError(
            f"At most two effects are supported, and there are {len(effects)}. Write them after a "
            "bar in the formula, as in 'y ~ x | id + year + region^year', which takes any number."
        )
    for first, second in combinations(effects, 2):
        n_pairs = len(np.unique(first * (second.max() + 1) + second))
        if n_pairs in (len(np.unique(first)), len(np.unique(second))):
            raise PanelError(
                "other_effects nest or are nested by another effect, so one of the two adds "
                "nothing. Keep the one with more levels."
            )
    return design


def effect_levels(design: Design) -> list[Ints]:
    """Each row's level (n,) of each of the design's effects."""
    levels = [design.rows.entity] if design.entity_effects else []
    if design.has_time_effects:
        levels.append(design.rows.time)
    return levels if design.other_effects is None else [*levels, *design.other_effects.T]


def spans_constant(design: Design) -> bool:
    """Whether some combination of the named regressors is one in every row."""
    named = design.regressors[:, : len(design.names)]
    named = named / np.maximum(np.linalg.norm(named, axis=0), 1e-300)
    fitted = named @ np.linalg.lstsq(named, np.ones(len(named)), rcond=None)[0]
    return bool(np.allclose(fitted, 1, rtol=0, atol=_EXACT))


def has_few_levels(design: Design) -> bool:
    """Whether the other effects can have a column for each level, beside the regressors."""
    if design.other_effects is None:
        return True
    n_levels = sum(len(np.unique(codes)) for codes in design.other_effects.T)
    fits = len(design.rows) * n_levels <= _MOST_CELLS_OF_DUMMIES
    return fits and not is_too_wide(len(design.rows.entities), len(design.names) + n_levels)


def with_dummies(design: Design) -> Design:
    """Append regressors that span the other effects, beside the rest and any constant."""
    assert design.other_effects is not None
    columns = np.hstack([codes[:, None] == np.unique(codes) for codes in design.other_effects.T])
    columns = demean(
        columns.astype(float),
        design.rows,
        entity=design.entity_effects,
        time=design.has_time_effects,
        weights=design.weights,
    )
    if spans_constant(design):
        columns -= np.average(columns, axis=0, weights=design.weights)
    return with_unnamed(design, columns)


def with_unnamed(design: Design, columns: Floats) -> Design:
    """Append as regressors an orthonormal basis of `columns` (n, k), scaled to about one."""
    weighted = columns if design.weights is None else columns * np.sqrt(design.weights)[:, None]
    _, lengths, directions = np.linalg.svd(triangular_factor(weighted), full_matrices=False)
    kept = lengths > _NEGLIGIBLE
    n_named = design.regressors.shape[1]
    regressors = np.empty((len(columns), n_named + kept.sum()), order="F")
    regressors[:, :n_named] = design.regressors
    np.matmul(directions[kept] / lengths[kept, None], columns.T, out=regressors.T[n_named:])
    return replace(design, regressors=regressors, endogenous=np.zeros(regressors.shape[1], bool))


def shares_a_level(design: Design) -> Bools:
    """(N,) Whether an entity has a row that no effect fits exactly, as one does a singleton."""
    assert design.other_effects is not None
    rows = design.rows
    alone = np.any([np.bincount(codes)[codes] == 1 for codes in design.other_effects.T], axis=0)
    return np.asarray(np.bincount(rows.entity, ~alone) > 0)


def effect_leverage(design: Design, *, with_periods: bool = False) -> Floats | None:
    """(N,) About the share of an entity's error variance that the other effects take.

    A row's part is its share of its level's weight. A level that lies within one entity does not
    count, since the regressors lose that direction too. `with_periods` counts time effects too.
    """
    effects = [] if design.other_effects is None else list(design.other_effects.T)
    if with_periods and design.time_effects and not design.group_time_effects:
        effects.append(design.rows.time)
    if not effects:
        return None
    entity = design.rows.entity
    weights = design.row_weights
    left = weights.copy()  # each row's weight, times the share of its variance that is left
    for codes in effects:
        totals = np.bincount(codes, weights)
        example = np.empty(len(totals), np.int64)
        example[codes] = entity
        is_shared = np.bincount(codes, entity != example[codes]) > 0
        left *= 1 - weights * (1 / np.where(is_shared, totals, np.inf))[codes]
    firsts = design.rows.offsets[:-1]
    leverage = 1 - np.add.reduceat(left, firsts) / np.add.reduceat(weights, firsts)
    return np.asarray(leverage.clip(max=_MOST_LEVERAGE))


def without_singletons(design: Design) -> Design:
    """Drop, until none is left, the rows that are alone in a level of an effect."""
    n_rows = len(design.rows)
    while True:
        effects = effect_levels(design)
        alone = np.any([np.bincount(codes)[codes] == 1 for codes in effects], axis=0)
        if not alone.any():
            break
        if alone.all():
            raise PanelError("Every row is a singleton. Remove an effect, or add rows.")
        design = design.take(~alone)
    if dropped := n_rows - len(design.rows):
        warn(f"{dropped:,} singleton observations dropped.", also("SingletonWarning"))
    return design
