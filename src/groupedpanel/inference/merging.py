"""Merging and adjusting p-values that may depend on each other in any way."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from groupedpanel.arrays import Floats
from groupedpanel.checks import check_choice


def merge_pvalues(pvalues: ArrayLike, order: float = -20.0) -> float:
    """The scaled generalised mean of order r < -1, ``r/(r+1) n^(1+1/r) (mean p^r)^(1/r)``.

    It is computed in logs and capped at one. A single p-value is returned unchanged, and an order
    of minus infinity is Bonferroni's rule.
    """
    values = np.asarray(pvalues, dtype=float)
    if values.size == 1 or order == -np.inf:
        return min(float(values.size * values.min()), 1.0)
    logs = np.log(np.maximum(values, np.finfo(float).tiny))
    scale = np.log(order / (order + 1) * values.size)
    return min(float(np.exp(scale + special.logsumexp(order * logs) / order)), 1.0)


def adjust_pvalues(pvalues: ArrayLike, method: str | None) -> Floats:
    """Adjust for multiple testing by a method of statsmodels' ``multipletests``, or not at all."""
    values = np.asarray(pvalues, dtype=float)
    if method is None or method == "none":
        return values
    if method == "holm":
        # statsmodels runs the garbage collector for this one, which takes longer than most tests.
        order = np.argsort(values)
        stepped = np.maximum.accumulate(values[order] * np.arange(len(values), 0, -1))
        return np.minimum(stepped, 1.0)[np.argsort(order)]
    from statsmodels.stats.multitest import multipletests, multitest_alias

    with np.errstate(divide="ignore"):
        return multipletests(values, method=check_choice("adjust", method, multitest_alias))[1]
