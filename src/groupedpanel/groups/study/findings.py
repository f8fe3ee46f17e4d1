"""`Findings`: the fits of a study, and its one test."""

from dataclasses import dataclass

from groupedpanel.errors import WarningCause, cause_of
from groupedpanel.groups.analysis.power import ALPHA
from groupedpanel.groups.fit import Fit


@dataclass(frozen=True, eq=False)
class Findings:
    """What a study found.

    Attributes
    ----------
    chosen : the fit whose number of groups the criterion chose, or that of the caller's own groups
    tested : that fit, or if it has one group the fit of two
    pooled : the fit of one group, on all the periods
    pvalue : of the test that the groups of `tested` are alike
    warnings : those that the fits and the test gave
    """

    chosen: Fit
    tested: Fit
    pooled: Fit
    pvalue: float
    warnings: tuple[str, ...]

    @property
    def verdict(self) -> str:
        """``"groups"``, ``"spread"`` or ``"none"``."""
        if not self.pvalue < ALPHA:
            return "none"
        return "groups" if self.chosen.n_groups > 1 else "spread"

    @property
    def compared(self) -> str:
        """What may differ between the groups, in words."""
        observed = self.tested.observed
        parts = []
        if observed.terms.n_grouped:
            parts.append("slopes")
        if observed.sample.design.group_time_effects:
            parts.append("time paths")
        return " and ".join(parts)

    def warns_of(self, cause: WarningCause) -> bool:
        """Whether one of the warnings has this cause."""
        return any(cause_of(warning) is cause for warning in self.warnings)
