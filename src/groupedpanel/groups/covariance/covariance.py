"""`CovarianceKind`, a way to estimate a fit's covariance, and `Covariance`, what it gives."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.errors import PanelError
from groupedpanel.groups.covariance.layouts import layout_of
from groupedpanel.groups.covariance.options import CovarianceOptions
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.groups.errors.entities import EntityErrors
from groupedpanel.inference.moment_covariance import MomentCovariance

NO_COVARIANCE = (
    "No entity has a residual degree of freedom for its error variance, so nothing can be tested. "
    "Pass the known standard deviation of the errors as sigma=."
)


def warning_of_shrinkage(name: str) -> str:
    """The selective warning of a covariance that rests on the variation between entities."""
    return (
        f"A selective test under cov_type={name!r} over-rejects: the search shrinks the variation "
        "between a group's entities, on which this covariance rests. Use cov_type='auto', or a "
        "known sigma."
    )


@dataclass(frozen=True)
class CovarianceKind:
    """All that the rest of the package knows of one value of ``cov_type=``.

    Attributes
    ----------
    title : what a result of linearmodels calls it; None if PanelOLS has it under this name
    settings, aliases : the `CovarianceOptions` that it reads, and its other names
    explanation : a sentence for the notes of a paper's table, if a reader would need one
    selective_warning : why selective tests should never be trusted with it, if so
    sets_direction : whether a conditional test moves the data as it says, and not as white noise
    """

    name: str
    title: str | None
    estimate: Callable[[Parameters, CovarianceOptions], "Covariance"]
    settings: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    explanation: str | None = None
    selective_warning: str | None = None
    sets_direction: bool = False


@dataclass(frozen=True, eq=False)
class Covariance:
    """The covariance of the moments, `of_moments`, and of the parameters, `matrix` (p, p).

    Attributes
    ----------
    of_moments : None, with a `matrix` of NaN, if the data cannot give one
    n_cosines, rho : the number of cosines in use, and the errors' fitted serial correlation
    df : the degrees of freedom of a naive t statistic; infinite for the normal distribution
    selective_warning : why selective tests should not be trusted with it, if so
    errors : the model of each entity's errors, where this covariance has fitted it
    variance_inflation : (B,) the factors that correct the cosines for persistence, if asked for
    df_of : gives the degrees of freedom of combinations (q, p), where they differ between those
    words : a description in place of its name
    warning : what the user should be told of it, whatever the kind of inference
    record : the kind that gave it
    """

    options: CovarianceOptions
    of_moments: MomentCovariance | None
    matrix: Floats
    n_cosines: int | None = None
    rho: float | None = None
    df: float = np.inf
    selective_warning: str | None = None
    errors: EntityErrors | None = None
    variance_inflation: Floats | None = None
    df_of: Callable[[Floats], float] | None = None
    words: str | None = None
    warning: str | None = None
    record: CovarianceKind | None = None

    @classmethod
    def of(
        cls, parameters: Parameters, options: CovarianceOptions, of_moments: MomentCovariance | None
    ) -> "Covariance":
        """The parameters' covariance that follows from that of the moments."""
        if of_moments is None:
            return cls(options, None, np.full((len(parameters.values),) * 2, np.nan))
        return cls(options, of_moments, layout_of(parameters).matrix(of_moments))

    @property
    def kind(self) -> str:
        """Its value of ``cov_type=``."""
        return self.options.kind if self.record is None else self.record.name

    @cached_property
    def df_by_parameter(self) -> Floats:
        """(p,) As `df`, which under the jackknife differs between the parameters."""
        return np.array([self.degrees_of_freedom(row) for row in np.eye(len(self.matrix))[:, None]])

    def degrees_of_freedom(self, matrix: Floats) -> float:
        """Those of the covariance of the combinations `matrix` (q, p)."""
        return self.df if self.df_of is None else self.df_of(matrix)

    def check_restrictions(self, count: int) -> None:
        """Refuse a test of more restrictions than there are cosines."""
        if self.n_cosines is not None and count > self.n_cosines:
            raise PanelError(
                f"A test of {count} restrictions needs at least as many cosines, and there are "
                f"{self.n_cosines}. Raise bandwidth, or test fewer terms or groups."
            )

    @property
    def description(self) -> str:
        """The covariance in words."""
        if self.words is not None:
            return self.words
        if self.variance_inflation is not None and self.variance_inflation.max() > 1:
            return f"{self.kind} ({self.n_cosines} cosines, corrected for persistence)"
        if self.n_cosines is not None:
            return f"{self.kind} ({self.n_cosines} cosines)"
        if self.rho is not None:
            return f"{self.kind} (serial correlation {self.rho:.3f})"
        return self.kind
