"""What every result here remembers of its model, and the words for it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from groupedpanel.hausman.estimates import Estimate
from groupedpanel.hausman.moments import ClusteringMoments
from groupedpanel.hausman.sample import ScaledDesign
from groupedpanel.report import Printable

_NULLS = {
    (True, False): ("entity effects", "is constant over time for each entity"),
    (False, True): ("time effects", "is the same for all entities in each period"),
    (True, True): ("entity and time effects", "is an entity effect plus a time effect"),
}


@dataclass(frozen=True)
class Setting:
    """The model and the size of the sample. `effects` is (entity effects, time effects)."""

    formula: str
    family: str
    effects: tuple[bool, bool]
    nobs: int
    n_entities: int
    n_periods: int
    weighted: bool
    moments: tuple[str, ...]
    outcome: str = ""
    variable_labels: Mapping[str, str] | None = None

    @classmethod
    def of(cls, sample: ScaledDesign, moments: ClusteringMoments | None = None) -> Setting:
        """Describe `sample`."""
        design = sample.design
        rows = sample.design.rows
        effects = design.entity_effects, design.time_effects
        sizes = len(rows), len(rows.entities), len(rows.periods)
        weighted = design.weights is not None
        names = moments.names if moments else ()
        used = {str(key) for key in rows.source.used} | {design.outcome_name}
        labels = {name: label for name, label in rows.variable_labels.items() if name in used}
        family = sample.model.family.name
        outcome = design.outcome_name
        return cls(design.formula, family, effects, *sizes, weighted, names, outcome, labels)

    @property
    def null(self) -> str:
        """The name of the null model."""
        return _NULLS[self.effects][0]

    @property
    def hypothesis(self) -> str:
        """The null hypothesis in a few words."""
        return f"{self.null} are enough"

    @property
    def null_in_words(self) -> str:
        """The null hypothesis as a sentence."""
        return (
            f"Null hypothesis: {self.hypothesis}. The unobserved heterogeneity that matters "
            f"for the slopes {_NULLS[self.effects][1]}."
        )

    @property
    def facts(self) -> dict[str, object]:
        """The first lines of a summary."""
        sizes = f"{self.nobs} rows, {self.n_entities} entities, {self.n_periods} periods"
        if self.weighted:
            sizes += ", weighted"
        facts: dict[str, object] = {"Formula": self.formula, "Family": self.family, "Sample": sizes}
        if self.moments:
            facts["Moments"] = ", ".join(self.moments)
        return facts


@dataclass(frozen=True, eq=False, repr=False)
class SpecificationTest(Printable):
    """What the results of the tests of fixed effects share."""

    _setting: Setting
    alpha: float

    @property
    def level(self) -> float:
        """The confidence level, ``1 - alpha``."""
        return 1 - self.alpha

    def _at_level(self, pvalue: float) -> str:
        return f"at the {100 * self.alpha:g}% level (p = {pvalue:.3g})"


def stacked(estimates: Sequence[tuple[str, Estimate]]) -> pd.DataFrame:
    """Return a row for each term of each of the labelled `estimates`."""
    rows = [
        (label, *row)
        for label, fit in estimates
        for row in zip(fit.names, fit.params, fit.std_errors, strict=True)
    ]
    return pd.DataFrame(rows, columns=["estimator", "term", "estimate", "std_error"])


def side_by_side(estimates: Sequence[tuple[str, Estimate]]) -> pd.DataFrame:
    """Return a row for each term, with two columns for each of the labelled `estimates`."""
    headings = ["term"]
    columns = [pd.Series(estimates[0][1].names)]
    for label, estimate in estimates:
        headings += [label, "std. error"]
        columns += [pd.Series(estimate.params), pd.Series(estimate.std_errors)]
    return pd.concat(columns, axis=1).set_axis(headings, axis=1)
