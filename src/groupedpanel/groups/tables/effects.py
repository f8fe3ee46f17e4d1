"""Which effects a model holds, be they absorbed or written as dummies."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.effects import is_nested_in
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.results.by_row import unfiltered_design
from groupedpanel.report.labels import variables_of_dummy

# Columns span an effect if they leave less than this share of a draw of it. Rounding leaves far
# less, and one missing dummy far more.
_SPANNED = 1e-7


class PanelAxis(NamedTuple):
    """The entities or the periods, with each row's level (n,), or None if the rows are chunked."""

    name: str
    codes: Ints | None


@dataclass(frozen=True)
class ModelEffects:
    """What a model holds fixed.

    Attributes
    ----------
    entity, time, group_time : whether it has these effects, or finer ones that include them
    absorbed : the names of its other effects
    dummies : the regressors that stand for each other categorical variable
    """

    entity: bool
    time: bool
    group_time: bool = False
    absorbed: tuple[str, ...] = ()
    dummies: Mapping[str, Sequence[str]] = field(default_factory=dict)


def axes_of(fit: Fit) -> tuple[PanelAxis, PanelAxis]:
    """A fit's entities and periods."""
    sample = fit.observed.sample
    entity, time = sample.axes.source.axes
    rows = None if sample.chunks else sample.design.rows
    return (
        PanelAxis(axis_name(entity, "entity"), None if rows is None else rows.entity),
        PanelAxis(axis_name([time], "time"), None if rows is None else rows.time),
    )


def axis_name(levels: Sequence[Hashable], default: str) -> str:
    """The name of an axis as a formula writes its effects."""
    return default if None in levels else "^".join(map(str, levels))


def effects_of_fit(fit: Fit) -> ModelEffects:
    """Read the effects of one of our own results."""
    design = fit.observed.sample.design if fit.whitening is None else unfiltered_design(fit)
    entity, time = axes_of(fit)
    names = () if fit.observed.rule.of_means else design.names
    regressors = design.regressors[:, : len(names)]
    levels = () if design.other_effects is None else design.other_effects.T
    found = _read_effects(
        names,
        regressors,
        (entity, time),
        (design.entity_effects or design.differenced, design.has_time_effects),
        list(zip(design.effect_names, levels, strict=False)),
    )
    by_group = [column for column in fit.observed.terms.grouped if column < len(names)]
    group_time = design.group_time_effects or (
        fit.n_groups > 1
        and found.time
        and _has_dummies([names[j] for j in by_group], regressors[:, by_group], time)
    )
    return replace(found, group_time=group_time)


def axes_of_linearmodels(result: Any) -> tuple[PanelAxis, PanelAxis]:
    """The entities and periods of a result of linearmodels."""
    outcome = result.model.dependent
    entity, time = outcome.index.names
    return (
        PanelAxis(axis_name([entity], "entity"), outcome.entity_ids.ravel()),
        PanelAxis(axis_name([time], "time"), outcome.time_ids.ravel()),
    )


def effects_of_linearmodels(result: Any) -> ModelEffects:
    """Read the effects of a result of linearmodels."""
    model = result.model
    included = getattr(result, "included_effects", [])
    others = []
    if getattr(model, "other_effects", False):
        categories = model._other_effect_cats  # linearmodels has no public name for them.
        names = ["other" if "OtherEffect" in str(name) else str(name) for name in categories.vars]
        others = list(zip(names, categories.values2d.T.astype(np.int64), strict=True))
    differenced = type(model).__name__ == "FirstDifferenceOLS"
    return _read_effects(
        list(map(str, model.exog.vars)),
        model.exog.values2d,
        axes_of_linearmodels(result),
        ("Entity" in included or differenced, "Time" in included),
        others,
    )


def is_axis(codes: Ints, axis: PanelAxis) -> bool:
    """Whether the levels `codes` (n,) are those of the `axis` under other names."""
    own = axis.codes
    return own is not None and is_nested_in(codes, own) and is_nested_in(own, codes)


def _read_effects(
    names: Sequence[str],
    regressors: Floats,
    axes: tuple[PanelAxis, PanelAxis],
    declared: tuple[bool, bool],
    others: Sequence[tuple[str, Ints]],
) -> ModelEffects:
    """`declared` says whether the model names entity and time effects. It absorbs the `others`."""

    def is_held_fixed(axis: PanelAxis) -> bool:
        if axis.codes is not None and any(is_nested_in(codes, axis.codes) for _, codes in others):
            return True
        return _has_dummies(names, regressors, axis)

    entity = declared[0] or is_held_fixed(axes[0])
    time = declared[1] or is_held_fixed(axes[1])
    absorbed = [name for name, codes in others if not any(is_axis(codes, axis) for axis in axes)]
    columns: dict[str, list[int]] = {}
    for j, name in enumerate(names):
        if variable := _variable_of_dummy(name, regressors[:, j]):
            columns.setdefault(variable, []).append(j)
    dummies = {
        variable: [names[j] for j in own]
        for variable, own in columns.items()
        if not any(_are_dummies_of(variable, regressors[:, own], axis) for axis in axes)
    }
    return ModelEffects(entity, time, absorbed=tuple(absorbed), dummies=dummies)


def _variable_of_dummy(name: str, values: Floats) -> str | None:
    """The categorical variable, or the crossed ones, of which a column marks one level."""
    if variables := variables_of_dummy(name):
        return "^".join(variables)
    # Without a formula, dummies are named as in "region.West".
    if "." in name and "(" not in name and len(values) and np.isin(values, (0, 1)).all():
        return name.partition(".")[0]
    return None


def _has_dummies(names: Sequence[str], regressors: Floats, axis: PanelAxis) -> bool:
    """Whether the regressors and a constant can give each level of the `axis` its own effect."""
    if axis.codes is None:
        return any(_variable_of_dummy(name, np.empty(0)) == axis.name for name in names)
    return _spans(regressors, axis.codes)


def _are_dummies_of(variable: str, columns: Floats, axis: PanelAxis) -> bool:
    """Whether the `columns` of a categorical `variable` are just the effects of the `axis`."""
    if variable == axis.name or axis.codes is None:
        return variable == axis.name
    return columns.shape[1] <= len(np.unique(axis.codes)) and _spans(columns, axis.codes)


def _spans(columns: Floats, codes: Ints) -> bool:
    """Whether the `columns` and a constant span the dummies of the levels `codes`.

    A space that holds one random draw of the effects holds them all, with probability one.
    """
    n_levels = np.count_nonzero(np.bincount(codes))
    if not 1 < n_levels <= columns.shape[1] + 1:
        return False
    draw = np.random.default_rng(0).normal(size=codes.max() + 1)[codes]
    draw -= draw.mean()
    centred = columns - columns.mean(axis=0)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    residuals = draw - centred @ np.linalg.lstsq(centred, draw, rcond=None)[0]
    return bool(np.linalg.norm(residuals) < _SPANNED * np.linalg.norm(draw))
