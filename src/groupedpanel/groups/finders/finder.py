"""`Finder`: a way to propose partitions, apart from any model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from groupedpanel.arrays import Ints
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.finders.search import Search
from groupedpanel.groups.models.base import Model
from groupedpanel.groups.options import SearchOptions


@dataclass(frozen=True, eq=False)
class Candidate:
    """A proposed partition. A finder need give only the `labels`.

    Attributes
    ----------
    labels : (N,) from 0, with no group empty; those of entities without a group are not read
    loss, regression : the least-squares loss, and the regression in which it was measured
    dispersion, n_others : as in `Descent`, if the loss is that of one
    hits, n_starts : how many of how many starts found it
    search : the search from many starts, if it can be repeated on other data
    penalty, placed, converged : the penalty that gave it, how many entities a rule then moved, and
        whether the solver had converged
    """

    labels: Ints
    loss: float | None = None
    regression: Regression | None = None
    dispersion: float | None = None
    n_others: int = 0
    hits: int = 0
    n_starts: int = 0
    search: Search | None = None
    penalty: float | None = None
    placed: int = 0
    converged: bool = True

    @property
    def n_groups(self) -> int:
        """The number of groups, G."""
        return int(self.labels.max()) + 1


def _nothing_to_add(
    chosen: Candidate, observed: Regression, options: SearchOptions
) -> dict[str, str]:
    return {}


@dataclass(frozen=True)
class Finder:
    """A way to propose partitions, of which `select` chooses one.

    Attributes
    ----------
    propose : gives any number of candidates, usually one for each of `SearchOptions.candidates`
    takes_options : those of `SearchOptions.given` that it reads
    default_criterion : None for the model's own
    repeatable : whether it keeps the `Candidate.search` that conditional inference needs
    nearest_centre : whether each entity ends in the group that fits it best
    takes_group_time_effects : whether it can tell groups apart by their time effects
    failure : why it may propose nothing, and what to do, as the end of a sentence
    report : warns of the chosen candidate if need be, and gives facts for the summary
    """

    propose: Callable[[Model, Regression, SearchOptions], Sequence[Candidate]]
    takes_options: tuple[str, ...] = ("n_groups",)
    default_criterion: str | None = None
    repeatable: bool = False
    nearest_centre: bool = False
    takes_group_time_effects: bool = False
    failure: str = "no partition had every group's coefficients identified. Use fewer groups."
    report: Callable[[Candidate, Regression, SearchOptions], dict[str, str]] = _nothing_to_add
