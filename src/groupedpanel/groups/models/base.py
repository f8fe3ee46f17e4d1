"""`Model`: what the user says of the outcome, apart from any way to find the labels."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data import Design
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.errors import PanelError, warn
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.groups.design.regression import SQUARES, MomentRule, Regression, prepare
from groupedpanel.groups.design.shared_part import has_shared_effects, holding
from groupedpanel.groups.design.terms import Roles
from groupedpanel.groups.models.descent import Descent
from groupedpanel.groups.partition import Partition

# What a search holds fixed: a value (n,) for each row, unless the model has a form of its own.
SharedPart = Any


@dataclass(frozen=True, eq=False)
class Estimates:
    """A model's fit of given labels. What is None does not apply, or follows from `parameters`.

    Attributes
    ----------
    parameters : those of a regression with the model's own estimates and influence
    objective : the minimised loss
    index : (n,) the fitted linear index, with all its effects; or for rows that stay in their
        chunks, the function that gives it once they are loaded
    bias : (p,) the first-order bias. Tests allow for any share of it, from none to all.
    factors, loadings : (G, T, r) and (N, r)
    first_stage : the strength of the instruments
    warning : what the user should be told of this fit
    suspected : (k, p) measures of a bias for which the tests do not allow; NaN if it is unknown
    """

    parameters: Parameters
    objective: float | None = None
    index: Floats | Callable[[Design], Floats] | None = None
    bias: Floats | None = None
    factors: Floats | None = None
    loadings: Floats | None = None
    first_stage: pd.DataFrame | None = None
    warning: str | None = None
    suspected: Floats | None = None

    def index_in(self, design: Design) -> Floats | None:
        """The `index` (n,), given the `design` of all the fitted rows."""
        return self.index(design) if callable(self.index) else self.index


class Model(ABC):
    """A model screens a sample, fits given labels, and gives each entity's loss in each group.

    Only `fit` must be written. The other methods are those of a linear model whose labels are
    sought by least squares.

    Attributes
    ----------
    call : the argument that chooses it, as messages quote it
    rule : how an entity's outcomes become its moments
    inference : the kinds that serve it after any search, the default first
    criteria : the criteria for the number of groups that serve it, or None for all
    default_covariance : what ``cov_type="auto"`` means without a split
    linear : whether the expected outcome is the linear index itself
    has_log_link : whether it is the exponential of the index, so that an exposure applies
    is_least_squares : whether, given the groups, it is a regression that PanelOLS can run
    has_membership : whether its working regression gives each entity's loss in each group
    differences, instrumented : whether first differences remove its entity effects, and whether it
        takes instruments
    n_loadings : how many numbers it fits to each entity alone, besides an entity effect
    screened_out : why `screen` leaves rows out, if that is routine and draws no warning
    """

    call = "this model"
    rule: MomentRule = SQUARES
    inference: tuple[str, ...] = ("split",)
    criteria: tuple[str, ...] | None = None
    default_covariance = "jackknife"
    linear = True
    has_log_link = False
    is_least_squares = False
    has_membership = False
    differences = False
    instrumented = False
    n_loadings = 0
    screened_out: str | None = None

    @abstractmethod
    def fit(self, observed: Regression, partition: Partition) -> Estimates:
        """Estimate the groups' coefficients together with all that they share."""

    def mean(self, index: Floats) -> Floats:
        """The expected outcome at a linear index."""
        return index

    def known_sigma(self, design: Design) -> float | None:
        """The standard deviation of the working regression's errors, if the model fixes it."""
        return None

    def distortion(self, estimates: Estimates, contrasts: Floats, errors: Floats) -> str | None:
        """A warning, if tests of `contrasts` (q, p) with standard `errors` (q,) may mislead."""
        return None

    # Reading a sample.

    def takes(self, design: Design, roles: Roles) -> bool:
        """Whether it can fit this shared part. If not, `Estimator.otherwise` takes over."""
        return True

    def check(self, design: Design, call: str, corrected: bool) -> None:
        """Refuse a formula that it cannot fit, and warn of one that biases it unless `corrected`.

        `call` is the argument by which the caller asked for it.
        """
        if design.instrument_names and not self.instrumented:
            raise PanelError(
                f"{call} takes no instruments. Use method='2sls', which fits a linear model."
            )
        n_endogenous = int(design.endogenous.sum())
        n_instruments = len(design.instrument_names)
        if n_instruments < n_endogenous:
            raise PanelError(
                f"There are {n_endogenous} endogenous regressors but {n_instruments} instruments. "
                "Add instruments that are not regressors themselves, as in [x1 + x2 ~ z1 + z2]."
            )
        if design.group_time_effects and not self.is_least_squares:
            raise group_time_refusal(call)
        self.warn_of_lags(design, corrected)

    def warn_of_lags(self, design: Design, corrected: bool) -> None:
        """Warn if a lag of the outcome biases the estimates."""
        if design.lagged_outcome and design.differenced:
            warn(
                "After differencing, a lag of the outcome is correlated with the error. Give it "
                "an instrument, as in [lag(y) ~ lag(y, 2)], or use method='2sls'."
            )
        elif design.lagged_outcome and design.entity_effects and not corrected:
            warn(
                "A lag of the outcome with entity effects biases least squares by about 1/T, and "
                "its tests with it. Pass bias_correction='jackknife', which removes that bias."
            )

    def screen(self, sample: Sample) -> Sample:
        """Refuse a sample that it cannot use, or leave out the rows that it cannot."""
        return sample

    def reduce(self, sample: Sample, roles: Roles, *, searching: bool) -> Regression:
        """Screen a sample, and sort its columns and entities into their roles."""
        return prepare(self.screen(sample), self.rule, roles, searching=searching)

    def pooled_fit(self, observed: Regression) -> Parameters:
        """A fit of one group, whose residuals show how long the errors last."""
        return self.fit(observed, Partition.of_one_group(observed.sample.n_entities)).parameters

    # Serving a finder.

    def searches_exactly(self, design: Design) -> bool:
        """Whether the search refits the whole model at each step, as conditioning on it needs."""
        return False

    def holds_shared_part(self, observed: Regression) -> bool:
        """Whether a search must hold some effects fixed while it moves entities."""
        return has_shared_effects(observed)

    def shared_part(self, observed: Regression, labels: Ints) -> SharedPart:
        """What a search holds fixed, as it is fitted beside these labels."""
        estimates = self.fit(observed, Partition(labels))
        design = observed.sample.design
        index = estimates.index_in(design)
        assert index is not None
        table = estimates.parameters.entity_table[design.rows.entity][:, observed.terms.slopes]
        fitted = np.einsum("nk,nk->n", design.regressors[:, observed.terms.slopes], table)
        return np.asarray(index - fitted)

    def first_shared_parts(self, observed: Regression) -> list[SharedPart]:
        """Those from which a search sets out."""
        return [self.shared_part(observed, np.zeros(observed.sample.n_entities, np.int64))]

    def entity_losses(self, observed: Regression, shared: SharedPart) -> Regression | Descent:
        """Each entity's loss at any coefficients, with the `shared` part, or None, held fixed."""
        return observed if shared is None else holding(observed, shared)


def group_time_refusal(call: str) -> PanelError:
    """The error for group-time effects beside a model or a finder that has none."""
    return PanelError(
        f"{call} takes no GroupTimeEffects. For effects that the groups share, write TimeEffects. "
        "For a path in each group, use a linear model with method='pcr'."
    )
