"""The models of an outcome given its linear index: Gaussian, probit, logit and Poisson."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from groupedpanel.arrays import Bools, Floats
from groupedpanel.checks import check_choice
from groupedpanel.core.glm.likelihoods import GAUSSIAN, LOGIT, POISSON, PROBIT
from groupedpanel.errors import PanelError


@dataclass(frozen=True)
class Family:
    """One model of the outcome.

    Attributes
    ----------
    code : its number in the kernels of `core.glm`
    support, admits : the outcomes that it allows, in words and as a test of each value
    mean : the expected outcome at each value of the index
    draw : random outcomes with the given means; Gaussian ones have unit variance
    """

    name: str
    code: int
    support: str
    admits: Callable[[Floats], Bools]
    mean: Callable[[Floats], Floats]
    draw: Callable[[Floats, np.random.Generator], Floats]

    @property
    def linear(self) -> bool:
        """Whether least squares fits it."""
        return self.code == GAUSSIAN

    def check_outcome(self, outcome: Floats, name: str) -> None:
        """Refuse an outcome with values outside the support."""
        if len(wrong := outcome[~self.admits(outcome)]):
            raise PanelError(
                f"With family={self.name!r} the outcome {name!r} must be {self.support}, but "
                f"{len(wrong)} values are not, such as {wrong[0]:g}. Recode it or change the "
                "family."
            )


def _is_binary(outcome: Floats) -> Bools:
    return np.isin(outcome, (0, 1))


def _is_non_negative(outcome: Floats) -> Bools:
    return outcome >= 0


def _draw_normal(mean: Floats, rng: np.random.Generator) -> Floats:
    return rng.normal(mean)


def _draw_binary(mean: Floats, rng: np.random.Generator) -> Floats:
    return (rng.random(mean.shape) < mean).astype(float)


def _draw_counts(mean: Floats, rng: np.random.Generator) -> Floats:
    return rng.poisson(mean).astype(float)


FAMILIES = {
    "gaussian": Family("gaussian", GAUSSIAN, "finite", np.isfinite, np.asarray, _draw_normal),
    "probit": Family("probit", PROBIT, "0 or 1", _is_binary, special.ndtr, _draw_binary),
    "logit": Family("logit", LOGIT, "0 or 1", _is_binary, special.expit, _draw_binary),
    "poisson": Family("poisson", POISSON, "non-negative", _is_non_negative, np.exp, _draw_counts),
}


def get_family(name: str) -> Family:
    """Look up the option ``family``."""
    return FAMILIES[check_choice("family", name, FAMILIES)]
