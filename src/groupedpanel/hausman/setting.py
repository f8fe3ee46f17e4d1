"""What every result here remembers of its model, and the words for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from groupedpanel.hausman.estimates import Estimate
from groupedpanel.hausman.sample import Sample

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
    names: tuple[str, ...]
    effects: tuple[bool, bool]
    nobs: int
    n_entities: int
    n_periods: int

    @classmethod
    def of(cls, sample: Sample) -> Setting:
        """Describe `sample`."""
        design, rows = sample.design, sample.design.rows
        return cls(
            design.formula,
            sample.model.family,
            sample.names,
            (design.entity_effects, design.time_effects),
            len(sample.outcome),
            len(rows.entities),
            len(rows.periods),
        )

    @property
    def null(self) -> str:
        """The name of the null model."""
        return _NULLS[self.effects][0]

    @property
    def null_in_words(self) -> str:
        """The null hypothesis as a sentence."""
        return (
            f"Null hypothesis: {self.null} are enough. The unobserved heterogeneity that matters "
            f"for the slopes {_NULLS[self.effects][1]}."
        )

    @property
    def facts(self) -> dict[str, object]:
        """The first lines of a summary."""
        sizes = f"{self.nobs} rows, {self.n_entities} entities, {self.n_periods} periods"
        return {"Formula": self.formula, "Family": self.family, "Sample": sizes}

    def table(self, estimator: str, estimate: Estimate) -> pd.DataFrame:
        """Return a row for each term of `estimate`."""
        columns = {"estimate": estimate.params, "std_error": estimate.std_errors}
        return pd.DataFrame({"estimator": estimator, "term": self.names, **columns})

    def side_by_side(self, estimates: Sequence[tuple[str, Estimate]]) -> pd.DataFrame:
        """Return a row for each term, with two columns for each of the labelled `estimates`."""
        headings, columns = ["term"], [pd.Series(self.names)]
        for label, estimate in estimates:
            headings += [label, "std. error"]
            columns += [pd.Series(estimate.params), pd.Series(estimate.std_errors)]
        return pd.concat(columns, axis=1).set_axis(headings, axis=1)

    def blanks(self, label: str, estimate: Estimate) -> list[str]:
        """Say which terms the fit called `label` does not identify, if any."""
        blank = [self.names[term] for term in np.flatnonzero(np.isnan(estimate.params))]
        return [f"{label} does not identify {', '.join(blank)}."] if blank else []

    def omissions(self, label: str, estimate: Estimate) -> list[str]:
        """Say which rows and terms the fit called `label` had to do without."""
        n_aside = self.nobs - estimate.n_used
        aside = f"{label} sets aside {n_aside} of {self.nobs} rows that it predicts perfectly."
        return [aside] * (n_aside > 0) + self.blanks(label, estimate)
