"""What a paper's table needs to know of one result, be it ours or linearmodels'."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Ints
from groupedpanel.data.variable_labels import read_variable_labels
from groupedpanel.errors import PanelError
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.results.coefficient_table import coefficient_table, homogeneity_test
from groupedpanel.groups.tables import statistics
from groupedpanel.groups.tables.effects import ModelEffects, effects_of_fit, effects_of_linearmodels
from groupedpanel.groups.testing.kinds import available_kinds, is_ordinary
from groupedpanel.inference.wald import TestResult

_NET_OF_EFFECTS = "R² is of the variation that the absorbed effects leave."
_INFERENCE = {"known": "groups known", "split": "split sample"}
_CRITERIA = {
    "noise": "The noise criterion adds a group if it explains more than the entities' noise could.",
    "ssp": "The ssp criterion is that of Su, Shi and Phillips (2016).",
    "liu": "The liu criterion is that of Liu, Shang, Zhang and Zhou (2020).",
    "mehrabani": "The mehrabani criterion is that of Mehrabani (2023).",
    "cv": "The cv criterion is cross-validation over blocks of periods.",
}


@dataclass(frozen=True, eq=False)
class TableEntry:
    """One model.

    Attributes
    ----------
    groups : the label of each of its columns; None for that of the common terms, or a pooled fit's
    coefficients : ``term, estimate, std_error, pvalue, conf_low, conf_high, exact``, and the
        position of each one's ``column``
    sizes : the number of entities in each column
    facts, measures, variables : the rest of its description, by the label of the row: words,
        numbers, and names of the data's variables
    labels : what the data calls its variables
    inference : its kind of inference, or None where no groups are at stake
    ordinary : whether its p-values follow from the estimates and standard errors alone
    explanations : of the rows that a journal's reader would not understand
    """

    groups: list[Any]
    coefficients: pd.DataFrame
    sizes: list[int]
    n_rows: int
    effects: ModelEffects
    facts: dict[str, str]
    measures: dict[str, float]
    variables: dict[str, list[str]]
    clusters: list[statistics.Clustering]
    labels: dict[str, str]
    inference: str | None = None
    ordinary: bool = True
    homogeneity: TestResult | None = None
    explanations: dict[str, str] = field(default_factory=dict)


def read_entry(
    result: Any, level: float, options: TestOptions, rows: Collection[str]
) -> TableEntry:
    """Run a result's tests. It keeps its own inference if it cannot give that of `options`.

    What is costly is worked out only if it is among the labels of the `rows` to print.
    """
    if isinstance(fit := getattr(result, "_fit", None), Fit):
        return _grouped(fit, level, options, rows)
    from linearmodels.panel.results import PanelResults

    if isinstance(result, PanelResults):
        return _from_linearmodels(result, level)
    raise PanelError(
        f"A table takes the results of fit, kmeans, GroupedPanelOLS and linearmodels' panel "
        f"models, not a {type(result).__name__}. Other results export through their summary."
    )


def estimator_in_words(fit: Fit) -> str:
    """What a table calls the estimator."""
    title = fit.estimator.short_title or fit.estimator.title
    if fit.whitening is not None:
        title = "GLS" if title == "least squares" else f"{title}, GLS"
    return f"{title}, jackknifed" if fit.estimator.half_panel_corrected else title


def inference_in_words(fit: Fit, kind: str) -> str | None:
    """What a table calls the inference `kind`, or None where no groups are at stake."""
    return _INFERENCE.get(kind, kind) if fit.n_groups > 1 or fit.partition.data_driven else None


def _grouped(fit: Fit, level: float, options: TestOptions, rows: Collection[str]) -> TableEntry:
    sample = fit.observed.sample
    kind = options.inference if options.inference in available_kinds(fit) else fit.inference
    options = replace(options, inference=kind)
    groups, sizes, column_of_parameter = _columns(fit)
    facts, variables = _specification(fit)
    explanations = {"Covariance": fit.covariance.record and fit.covariance.record.explanation}
    if len(fit.partition.selection) > 1:
        facts["Number of groups"] = fit.partition.description
        explanations["Number of groups"] = _CRITERIA.get(fit.partition.criterion or "")
    if inference := inference_in_words(fit, kind):
        facts["Inference"] = inference
    wanted = "R²" in rows or "R² with effects" in rows
    r_squared = statistics.r_squared(fit) if wanted else statistics.RSquared()
    explained = {row: text for row, text in explanations.items() if text}
    return TableEntry(
        groups=groups,
        coefficients=coefficient_table(fit, options, level).assign(column=column_of_parameter),
        sizes=sizes,
        n_rows=sample.n_rows,
        effects=effects_of_fit(fit),
        facts=facts,
        measures=_measures(r_squared) | {"Log-likelihood": statistics.log_likelihood(fit)},
        variables=variables,
        clusters=statistics.clusters_of_fit(fit),
        labels=sample.axes.variable_labels,
        inference=kind if inference else None,
        ordinary=is_ordinary(fit, kind),
        homogeneity=homogeneity_test(fit, options) if "Homogeneity p-value" in rows else None,
        explanations=explained | _explained(r_squared),
    )


def _columns(fit: Fit) -> tuple[list[Any], list[int], Ints]:
    """Each column's group and number of entities, and the column of each parameter.

    A last column, of no group, holds the common terms and counts all the entities.
    """
    n_entities = fit.observed.sample.n_entities
    groups = list(fit.group_names)
    sizes = list(fit.parameters.sizes)
    column_of_parameter = fit.parameters.groups.copy()
    is_common = column_of_parameter < 0
    if fit.n_groups == 1:
        groups = [None]
    elif is_common.any() or sum(sizes) < n_entities:
        column_of_parameter[is_common] = fit.n_groups
        groups.append(None)
        sizes.append(n_entities)
    return groups, sizes, column_of_parameter


def _specification(fit: Fit) -> tuple[dict[str, str], dict[str, list[str]]]:
    """An entry's `facts` and `variables`, as far as they describe the model."""
    design = fit.observed.sample.design
    facts = {"Estimator": estimator_in_words(fit), "Covariance": fit.covariance.kind}
    if fit.model.n_loadings:
        facts["Factors"] = str(fit.model.n_loadings)
    variables = {
        "Outcome": [] if fit.observed.rule.of_means else [design.outcome_name],
        "Instruments": list(design.instrument_names),
    }
    given = {} if design.offset_source is None else dict(design.offset_source.given)
    if design.weights is not None:
        given["weights"] = design.weights_name
    for argument, name in given.items():
        if isinstance(name, str):
            variables[argument.capitalize()] = [name]
        else:
            facts[argument.capitalize()] = "yes"
    return facts, variables


def _measures(r_squared: statistics.RSquared) -> dict[str, float]:
    return {"R²": r_squared.net, "R² with effects": r_squared.inclusive}


def _explained(r_squared: statistics.RSquared) -> dict[str, str]:
    """The note on R², where it matters which of the two is meant."""
    return {} if np.isclose(*r_squared, equal_nan=True) else {"R²": _NET_OF_EFFECTS}


def _from_linearmodels(result: Any, level: float) -> TableEntry:
    model = result.model
    intervals = result.conf_int(level)
    coefficients = pd.DataFrame(
        {
            "estimate": result.params,
            "std_error": result.std_errors,
            "pvalue": result.pvalues,
            "conf_low": intervals["lower"],
            "conf_high": intervals["upper"],
        }
    )
    facts = {"Estimator": result.name, "Covariance": result._cov_type.lower()}
    if np.ptp(model.weights.values2d) > 0:
        facts["Weights"] = "yes"
    if type(model).__name__ == "RandomEffects":
        facts["Entity effects"] = "random"
    r_squared = statistics.RSquared(
        float(result.rsquared), float(getattr(result, "rsquared_inclusive", np.nan))
    )
    absorbs = bool(getattr(result, "included_effects", ()))
    terms = list(map(str, result.params.index))
    outcome_labels = read_variable_labels(model.dependent.dataframe)
    return TableEntry(
        groups=[None],
        coefficients=coefficients.assign(term=terms, exact=True, column=0),
        sizes=[int(result.entity_info["total"])],
        n_rows=int(result.nobs),
        effects=effects_of_linearmodels(result),
        facts=facts,
        measures=_measures(r_squared),
        variables={"Outcome": [str(model.dependent.vars[0])]},
        clusters=statistics.clusters_of_linearmodels(result),
        labels=outcome_labels | read_variable_labels(model.exog.dataframe),
        explanations=_explained(r_squared) if absorbs else {},
    )
