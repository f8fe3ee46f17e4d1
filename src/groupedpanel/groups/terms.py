"""Which regressors can be estimated, which belong to a group, and where the constant is."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data import Design
from groupedpanel.data.effects import demean
from groupedpanel.data.rank import independent_from_factor, triangular_factor
from groupedpanel.groups.estimators import Regressions, regress_entities
from groupedpanel.groups.sample import Sample


@dataclass(frozen=True, eq=False)
class Terms:
    """The roles of a design's columns.

    Attributes
    ----------
    slopes : the columns that the search uses, those of a group first
    n_grouped : how many of them belong to a group
    constant : None, or weights on the design's columns that give a constant which the effects
        absorb. As in linearmodels, the grand means then give it a coefficient.
    anchor : the column that stands for that constant, and is not among the slopes; or -1
    """

    slopes: Ints
    n_grouped: int
    constant: Floats | None
    anchor: int

    @property
    def reported(self) -> Ints:
        """The columns that get coefficients, in the design's order."""
        return np.sort(np.append(self.slopes, self.anchor) if self.anchor >= 0 else self.slopes)

    @property
    def grouped(self) -> Ints:
        """The columns whose coefficients belong to a group."""
        return self.slopes[: self.n_grouped]


def has_time_effects(design: Design) -> bool:
    """Whether the model has effects by period, common or by group."""
    return design.time_effects or design.group_time_effects


def choose_terms(
    sample: Sample, common: Any, drop_absorbed: bool
) -> tuple[Terms, Sample, Regressions]:
    """Sort the columns into their roles, and regress each entity on those that the search uses."""
    design = sample.design
    names, absorbing = design.names, design.entity_effects or has_time_effects(design)
    is_intercept = np.array([name == "Intercept" for name in names], dtype=bool)
    shared = _shared(design, common, is_intercept)
    constant = is_intercept.astype(float) if absorbing and is_intercept.any() else None
    columns = np.flatnonzero(~(is_intercept & absorbing))
    slopes = columns[np.argsort(shared[columns], kind="stable")]
    sample = replace(sample, columns=slopes)
    regressions = regress_entities(sample)

    back = np.argsort(slopes)
    swept, raw = (factor[:, back] for factor in _pooled_factors(sample, regressions))
    if absorbing and constant is None:
        sums = regressions.sums[:, : len(slopes)].sum(axis=0)[back]
        constant = _find_constant(swept, raw, sums, regressions.weights.sum())
    anchor = -1 if constant is None else int(np.flatnonzero(constant)[-1])
    if (others := columns != anchor).any():
        kept = independent_from_factor(
            swept[:, others],
            np.linalg.norm(raw[:, others], axis=0),
            [names[column] for column in columns[others]],
            drop=drop_absorbed,
        )
        slopes = slopes[np.isin(slopes, columns[others][kept])]
    else:
        slopes = slopes[:0]
    if len(slopes) < len(columns):
        sample = replace(sample, columns=slopes)
        regressions = regress_entities(sample)
    return Terms(slopes, int((~shared[slopes]).sum()), constant, anchor), sample, regressions


def _shared(design: Design, common: Any, is_intercept: Bools) -> Bools:
    if isinstance(common, str) and common == "all" and "all" not in design.names:
        return ~is_intercept
    return np.isin(np.arange(len(design.names)), design.locate(() if common is None else common))


def _pooled_factors(sample: Sample, regressions: Regressions) -> tuple[Floats, Floats]:
    """Small matrices with the cross products of the regressors after and before the effects."""
    design, size = sample.design, len(sample.columns)
    if not size:
        return np.empty((0, 0)), np.empty((0, 0))
    swept = raw = triangular_factor(regressions.factors.reshape(-1, size))
    if design.entity_effects:
        between = regressions.sums[:, :size] / np.sqrt(regressions.weights)[:, None]
        raw = np.vstack([swept, triangular_factor(between)])
    if has_time_effects(design):
        columns = demean(
            design.regressors[:, sample.columns],
            design.rows,
            entity=design.entity_effects,
            time=True,
            weights=design.weights,
        )
        roots = 1.0 if design.weights is None else np.sqrt(design.weights)[:, None]
        swept = triangular_factor(columns * roots)
    return swept, raw


def _find_constant(swept: Floats, raw: Floats, sums: Floats, total: float) -> Floats | None:
    """Find a column that is constant, or else dummies that add up to one."""
    norms = np.linalg.norm(raw, axis=0)
    usable = np.flatnonzero(norms)
    for chosen in [*usable[:, None], usable]:
        unit = raw[:, chosen] / norms[chosen]
        scaled = np.linalg.lstsq(unit.T @ unit, sums[chosen] / norms[chosen], rcond=1e-12)[0]
        weights = np.zeros(len(norms))
        weights[chosen] = scaled * (np.abs(scaled) > 1e-6 * np.sqrt(total)) / norms[chosen]
        if (
            abs(weights @ sums / total - 1) < 1e-9
            and np.sum((swept @ weights) ** 2) < 1e-16 * total
        ):
            return weights
    return None
