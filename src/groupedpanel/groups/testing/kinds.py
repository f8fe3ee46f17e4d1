"""The kinds of inference, and the one call that runs a fit's tests by any of them."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from groupedpanel.checks import check_choice
from groupedpanel.errors import PanelError, warn
from groupedpanel.groups.covariance.covariance import NO_COVARIANCE
from groupedpanel.groups.fit import Fit
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.testing import bias_aware, conditional, ordinary
from groupedpanel.inference.hypotheses import Hypothesis
from groupedpanel.inference.wald import TestResult

_BY_PARAMETER = "it needs every term in every group, and few enough terms to fit each entity"
Runner = Callable[[Fit, Sequence[Hypothesis], TestOptions, float | None], list[TestResult]]

RUNNERS: dict[str, Runner] = {
    "conditional": conditional.run_tests,
    "bias-aware": bias_aware.run_tests,
    "split": ordinary.run_tests,
    "known": ordinary.run_tests,
}


def run_tests(
    fit: Fit, hypotheses: Sequence[Hypothesis], options: TestOptions, level: float | None = None
) -> list[TestResult]:
    """Test each hypothesis, and with a `level` give the interval of its one restriction too."""
    kind = check_choice("inference", kind_of(fit, options), RUNNERS)
    if fit.covariance.of_moments is None:
        raise PanelError(NO_COVARIANCE)
    if kind == "bias-aware" and fit.parameters.is_interacted and fit.n_groups > 1:
        raise PanelError(
            f"Bias-aware inference cannot serve this fit: {_BY_PARAMETER}. Fit again with "
            "inference='known'."
        )
    results = RUNNERS[kind](fit, hypotheses, options, level)
    warn_of_distortion(fit, hypotheses)
    return results


def warn_of_distortion(fit: Fit, hypotheses: Sequence[Hypothesis]) -> None:
    """Warn where a fault of the model's own, for which no test allows, would distort these."""
    if hypotheses and (message := fit.distortion(np.vstack([null.matrix for null in hypotheses]))):
        warn(message)


def is_ordinary(fit: Fit, kind: str) -> bool:
    """Whether the inference `kind` gives what the estimates and standard errors alone would."""
    if fit.bias.any():
        return False
    if kind == "bias-aware":
        return fit.n_groups == 1
    return not fit.partition.data_driven


def available_kinds(fit: Fit) -> tuple[str, ...]:
    """The kinds of inference that a finished fit can give, its own first."""
    if fit.inference == "split":
        return ("split",)
    others = [kind for kind in fit.estimator.kinds(fit.partition.supplied) if kind != "split"]
    if fit.parameters.is_interacted and fit.n_groups > 1:
        others = []
    return tuple(dict.fromkeys([fit.inference, *others]))


def kind_of(fit: Fit, options: TestOptions) -> str:
    """The kind of inference that `options` ask of this fit, if the fit can give it."""
    kind = options.inference or fit.inference
    available = available_kinds(fit)
    if kind in available:
        return kind
    if "split" in (kind, fit.inference):
        cause = "a split fit has other groups and estimates than a whole-sample one, so fit again"
    elif kind in fit.estimator.kinds(fit.partition.supplied):
        cause = _BY_PARAMETER
    else:
        cause = fit.estimator.why_not(kind, fit.partition.supplied)
    valid = " or ".join(map(repr, available))
    raise PanelError(f"This fit cannot give inference={kind!r}: {cause}. It can give {valid}.")
