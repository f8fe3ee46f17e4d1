"""The members through which the maketables package reads a result."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.groups.fit import Fit
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.results.coefficient_table import coefficient_table
from groupedpanel.groups.testing.kinds import is_ordinary
from groupedpanel.report.etable import LEVEL, coefficient_frame, plain_key, variable_labels
from groupedpanel.report.labels import group_headings


class MaketablesMembers:
    """What ``maketables.ETable`` asks of a model.

    The p-values, and so the stars, and the intervals are those of ``tidy``. maketables prints the
    standard error under the stars, so it is left out wherever the test does not follow from it.
    """

    _fit: Fit

    # maketables reads a member for every cell, and a conditional test is costly.
    @cached_property
    def _maketables_tidy(self) -> dict[str, tuple[Any, ...]]:
        tidy = coefficient_table(self._fit, TestOptions(), LEVEL)
        return {name: tuple(column) for name, column in tidy.items()}

    @cached_property
    def _maketables_statistics(self) -> dict[str, Any]:
        # The tables import the results.
        from groupedpanel.groups.tables import entries, statistics

        fit = self._fit
        r_squared = statistics.r_squared(fit)
        clusters = statistics.clusters_of_fit(fit)
        design = fit.observed.sample.design
        has_effects = design.entity_effects or design.has_time_effects or design.effect_names
        return {
            "N": fit.observed.sample.n_rows,
            # These two mean what they do in pyfixest.
            "r2": r_squared.inclusive,
            "r2_within": r_squared.net if has_effects else np.nan,
            "ll": statistics.log_likelihood(fit),
            "n_clusters": clusters[0].n_clusters if clusters else None,
            "Entities": fit.observed.sample.n_entities,
            "Groups": fit.n_groups,
            "Inference": entries.inference_in_words(fit, fit.inference),
            "Estimator": entries.estimator_in_words(fit),
            "Factors": fit.model.n_loadings,
        }

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        """A group's coefficient is named as an interaction: ``x[0]`` would print as "x=0"."""
        fit = self._fit
        tidy = pd.DataFrame(self._maketables_tidy)
        groups = list(_group_keys(fit))
        names = [
            f"{term}:{groups[group]}" if group >= 0 and fit.n_groups > 1 else term
            for term, group in zip(tidy["term"], fit.parameters.groups, strict=True)
        ]
        return coefficient_frame(tidy, names, is_ordinary(fit, fit.inference))

    def __maketables_stat__(self, key: str) -> Any:
        value = self._maketables_statistics.get(key)
        return None if isinstance(value, float) and np.isnan(value) else value

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        # maketables takes the rows' labels from the first model, so our own keys are their labels.
        keys = ["N", "r2" if self._fit.model.linear else "ll"]
        return keys + [key for key in ("Factors", "Inference") if self.__maketables_stat__(key)]

    @property
    def __maketables_depvar__(self) -> str:
        return self._fit.observed.sample.design.outcome_name

    @property
    def __maketables_fixef_string__(self) -> str | None:
        from groupedpanel.groups.tables.effects import axes_of, effects_of_fit

        effects = effects_of_fit(self._fit)
        entity, time = axes_of(self._fit)
        design = self._fit.observed.sample.design
        # As in pyfixest, state^year stands alone, although it holds the effects of the years.
        time_is_implied = design.absorbs_periods and not design.has_time_effects
        names = []
        if effects.entity:
            names.append(entity.name)
        if effects.time and not time_is_implied:
            names.append(time.name)
        names += effects.absorbed
        if effects.group_time:
            names.append(f"group × {time.name}")
        return "+".join(names) or None

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        sample = self._fit.observed.sample
        terms = (sample.design.outcome_name, *sample.design.names)
        groups = {key: name for key, name in _group_keys(self._fit).items() if key != name}
        labels = variable_labels(terms, sample.axes.variable_labels)
        # maketables would hand the sign of state^year to LaTeX as it is.
        crossed = {
            name: " × ".join(labels.get(part, part) for part in name.split("^"))
            for name in (self.__maketables_fixef_string__ or "").split("+")
            if "^" in name
        }
        return crossed | labels | groups

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        from groupedpanel.groups.tables.statistics import clusters_of_fit

        names = [way.name or "clusters" for way in clusters_of_fit(self._fit)]
        return {"vcov_type": self._fit.covariance.kind, "clustervar": "+".join(names) or None}


def _group_keys(fit: Fit) -> dict[str, str]:
    """The groups' headings, by names that maketables does not take apart."""
    keys: dict[str, str] = {}
    for heading in group_headings(fit.group_names, {}):
        key = plain_key(heading)
        while key in keys:
            key += "'"
        keys[key] = heading
    return keys
