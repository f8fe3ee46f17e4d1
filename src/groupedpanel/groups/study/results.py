"""`Study`: a verdict, the fits behind it, and what to report."""

from __future__ import annotations

import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from groupedpanel.errors import PanelError, collecting_warnings
from groupedpanel.groups.analysis.levels import dummy_labels
from groupedpanel.groups.results import GroupedResults
from groupedpanel.groups.results.summary import (
    GLS_NOTE,
    inference_fact,
    pooled_with_and_without_gls,
)
from groupedpanel.groups.study import words
from groupedpanel.groups.study.findings import Findings
from groupedpanel.groups.study.next_step import next_step
from groupedpanel.groups.tables import table
from groupedpanel.report import Immutable, Printable, Summary
from groupedpanel.report.paper import PaperTable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = {"estimate": "estimate", "conf_low": "lower", "conf_high": "upper", "pvalue": "pvalue"}


class Study(Printable, Immutable):
    """Whether a model's coefficients differ between groups, and what to report either way.

    Print it, or show it in a notebook. Where there is no evidence of groups, that first simulates
    the `power`, which takes from seconds to minutes.

    Notes
    -----
    The procedure is this library's own, and has not been refereed. A criterion chooses the number
    of groups (docs/methods/groups.md). The homogeneity test then runs on that number, or on the
    smallest above one, with bias-aware inference where the model allows it
    (docs/methods/bias-aware.md) and otherwise on a split (docs/methods/split.md). If both slopes
    and time effects may differ, Bonferroni's rule joins the two tests. docs/methods/study.md has
    the simulation of power.

    References
    ----------
    Those of ``fit`` for the estimator, and of `GroupedResults.tidy` for the inference.
    """

    _findings: Findings

    def __init__(self, findings: Findings) -> None:
        self.__dict__["_findings"] = findings

    def __reduce__(self) -> tuple[type, tuple[Findings]]:
        return Study, (self._findings,)

    @property
    def verdict(self) -> str:
        """``"groups"``, ``"spread"`` or ``"none"``.

        For ``"groups"`` the test rejects equal coefficients at 5%, and the criterion chooses
        several groups. For ``"spread"`` the test rejects and the criterion chooses one, so the
        slopes differ, but this panel cannot separate any groups. For ``"none"`` the test does not
        reject.
        """
        return self._findings.verdict

    @property
    def pvalue(self) -> float:
        """The p-value behind the verdict: of `fit`'s homogeneity test, or of its test of paths."""
        return self._findings.pvalue

    @cached_property
    def fit(self) -> GroupedResults:
        """The fit that is tested: of the chosen number of groups, or of two if one was chosen."""
        return GroupedResults(self._findings.tested)

    @cached_property
    def pooled(self) -> GroupedResults:
        """The fit of one group, on all the periods."""
        return GroupedResults(self._findings.pooled)

    @property
    def candidates(self) -> dict[int, GroupedResults]:
        """The fit of each number of groups. `table` takes it as it is."""
        fits = GroupedResults(self._findings.chosen).candidates
        return dict(sorted((fits | {1: self.pooled, self.fit.n_groups: self.fit}).items()))

    @property
    def power(self) -> pd.DataFrame:
        """``fit.power()``, which is worked out when it is first needed."""
        return self.fit.power()

    @property
    def next_step(self) -> str:
        """The one step that is most likely to help."""
        return next_step(self._findings)

    @property
    def paragraph(self) -> str:
        """The method and the findings, as a first draft for a paper."""
        paragraphs, _ = self._evidence
        return " ".join([words.method(self._findings), *paragraphs])

    @property
    def table(self) -> PaperTable:
        """The pooled fit beside `fit`, for a paper. ``groupedpanel.table`` has more options."""
        return self._table()

    def _table(self, rename: Any = None) -> PaperTable:
        fits = {"Pooled": self.pooled, f"{self.fit.n_groups} groups": self.fit}
        labels = dummy_labels(self._findings.tested, rename)
        with collecting_warnings():  # The study has given them.
            return table(fits, rename=labels, notes=words.what_to_report(self._findings))

    @cached_property
    def _evidence(self) -> tuple[list[str], list[str]]:
        """The paragraphs of findings, and all the warnings."""
        paragraphs = [words.evidence(self._findings)]
        warnings = list(self._findings.warnings)
        if self.verdict == "none":
            on_power, warnings_of_power = words.what_could_be_seen(self._findings)
            if on_power:
                paragraphs.append(on_power)
            warnings += warnings_of_power
        return paragraphs, warnings

    @property
    def summary(self) -> Summary:
        """The verdict in plain words, the estimates, and the next step."""
        findings = self._findings
        fit = findings.tested
        paragraphs, warnings = self._evidence
        facts = {
            "Model": fit.given.sample.design.formula,
            "Data": fit.given.sample.description,
            "Inference": inference_fact(fit),
        }
        frames = [self._estimates()]
        notes = words.what_to_report(findings)
        notes += [f"Warning: {warning}" for warning in warnings]
        if fit.whitening is not None:
            facts["GLS"] = f"errors whitened {fit.whitening}"
            frames.append(pooled_with_and_without_gls(fit))
            notes.append(GLS_NOTE)
        notes.append(f"Next step: {self.next_step}")
        lead = [words.headline(findings), *paragraphs]
        return Summary("A study of groups", facts, frames, notes, lead=lead)

    def _estimates(self) -> pd.DataFrame:
        """Term by term, the pooled estimate and then the groups', with honest intervals."""
        tested = self._findings.tested
        pooled = self.pooled._printed_tests.coefficients.assign(
            group="pooled", entities=self._findings.pooled.observed.sample.n_entities
        )
        grouped = self.fit._printed_tests.coefficients
        by_group = tested.parameters.groups >= 0
        group_sizes = tested.parameters.sizes[tested.parameters.groups]
        grouped = grouped.assign(
            group=grouped["group"].astype(object).where(by_group, "common"),
            entities=np.where(by_group, group_sizes, tested.observed.sample.n_entities),
        )
        columns = ["term", "group", "entities", *_SHOWN]
        if self.verdict == "none":
            # A group's tiny p-value against zero would be taken for evidence of the group.
            pooled = pooled.assign(use="report")
            grouped = grouped.assign(use="comparison only", pvalue=np.nan)
            columns.append("use")
        rows = pd.concat([pooled[columns], grouped[columns]])
        order = np.argsort(pd.factorize(rows["term"])[0], kind="stable")
        rows["term"] = rows["term"].replace(dummy_labels(tested))
        return rows.iloc[order].rename(columns=_SHOWN)

    def plot(self, *, rename: Any = None) -> Figure:
        """Draw the entities' own slopes, the groups', each number of groups, and the power.

        An event study or time paths take the place of the first panels, where the model has them.
        `rename` is a dict of what to print for variables, terms and groups.
        """
        from groupedpanel.groups.study.figure import draw_study
        from groupedpanel.plotting.style import get_axes

        ax = get_axes(None)
        figure: Any = ax.figure
        ax.remove()
        return draw_study(self._findings, figure, rename)

    def to_html(self, path: str | os.PathLike[str] | None = None, *, rename: Any = None) -> str:
        """Return a page with the words, the table and the figure, and write it to any `path`.

        The page needs no other file, and runs no script. `rename` applies to the table and figure.
        """
        from groupedpanel.groups.study.figure import page

        if not isinstance(path, str | os.PathLike | None):
            raise PanelError(f"path must be the name of a file, not a {type(path).__name__}.")
        if path is not None and (Path(path).is_dir() or not Path(path).parent.is_dir()):
            raise PanelError(
                f"{os.fspath(path)!r} cannot be written. Name a file in a folder that exists."
            )
        findings = self._findings
        paragraphs, warnings = self._evidence
        sections = {
            "Findings": [words.method(findings), *paragraphs, *words.what_to_report(findings)],
            "Warnings": warnings,
            "Next step": [self.next_step],
        }
        document = page(findings, sections, self._table(rename), rename)
        if path is not None:
            Path(path).write_text(document, encoding="utf-8")
        return document
