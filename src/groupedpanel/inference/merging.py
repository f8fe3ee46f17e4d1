"""Merging and adjusting p-values that may depend on each other in any way."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from groupedpanel.arrays import Floats
from groupedpanel.checks import check_choice

# So low an order is close to Bonferroni's rule, but gains where several p-values are about as
# small as the least. It costs a factor of 20/19 where they are not.
_DEFAULT_ORDER = -20.0


def merge_pvalues(pvalues: ArrayLike, order: float = _DEFAULT_ORDER) -> float:
    """One p-value for the hypothesis that all of n hypotheses hold.

    Notes
    -----
    It is the scaled generalised mean of order r < -1, ``r/(r+1) n^(1+1/r) (mean p^r)^(1/r)``,
    computed in logs and capped at one. A single p-value is returned unchanged, and an order of
    minus infinity is Bonferroni's rule.

    References
    ----------
    Vovk and Wang (2020).
    """
    values = np.asarray(pvalues, dtype=float)
    if values.size == 1 or order == -np.inf:
        return min(float(values.size * values.min()), 1.0)
    logs = np.log(np.maximum(values, np.finfo(float).tiny))
    log_factor = np.log(order / (order + 1) * values.size)
    log_norm = special.logsumexp(order * logs) / order
    return min(float(np.exp(log_factor + log_norm)), 1.0)


def adjust_pvalues(pvalues: ArrayLike, method: str | None) -> Floats:
    """Adjust for multiple testing by a method of statsmodels' ``multipletests``, or not at all.

    Notes
    -----
    Holm's (1979) rule multiplies the k-th smallest of n p-values by ``n − k + 1``, and then raises
    each to the largest so far.
    """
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
