"""`Descent`: a model whose entities' losses are no fixed quadratics, as its kernel sees it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.alternation.steps import Iterate, Observations
from groupedpanel.data.effects import demean
from groupedpanel.groups.design.regression import Regression


@dataclass(frozen=True, eq=False)
class Descent:
    """What a search needs of such a model.

    Attributes
    ----------
    descend : moves some states, given whether to relabel, the most steps, and the tolerance. It
        returns each one's loss, and whether it has settled.
    initial_state : gives a new state of so many groups, each a copy of the fit of one group
    fitted_state : gives the state that fits given labels
    dispersion : the loss that one free parameter explains by chance, given a fit and its loss
    smallest : the fewest entities that a group may have
    n_others : a group's parameters besides its slopes
    of_one_group : gives the loss and the dispersion of one group, if those need no descent
    in_passes : whether each step reads the chunks, so that many starts should take it together
    """

    observed: Regression
    descend: Callable[[Sequence[Iterate], bool, int, float], list[tuple[float, bool]]]
    tolerance: float
    initial_state: Callable[[int], Iterate]
    fitted_state: Callable[[Ints], Iterate]
    dispersion: Callable[[Iterate, float], float]
    smallest: int = 1
    n_others: int = 0
    of_one_group: Callable[[], tuple[float, float]] | None = None
    in_passes: bool = False


def read_observations(
    observed: Regression, outcome: Floats, weights: Floats, known: Floats | None = None
) -> Observations:
    """The rows of a sample in memory, with its regressors at unit variance within entities."""
    design = observed.sample.design
    rows = design.rows
    columns = design.regressors[:, observed.terms.slopes]
    swept = demean(columns, rows, entity=design.entity_effects, time=False, weights=design.weights)
    # Fresh arrays have the one type for which the kernels are compiled.
    return Observations(
        outcome=np.array(outcome, np.float64),
        regressors=np.ascontiguousarray(np.dot(swept, whitening(observed))),
        weights=np.array(weights, np.float64),
        known=np.empty(0) if known is None else np.array(known, np.float64),
        time=np.array(rows.time, np.int64),
        offsets=np.array(rows.offsets, np.int64),
        n_grouped=observed.terms.n_grouped,
        has_effects=bool(design.entity_effects),
    )


def whitening(observed: Regression) -> Floats:
    """(K, K) Turns the slopes of `read_observations` into the caller's."""
    if not len(observed.terms.slopes):
        return np.empty((0, 0))
    unwhiten = np.linalg.inv(observed.entity_fits.pooled_factor)
    return np.asarray(unwhiten * np.sqrt(observed.sample.n_rows))
