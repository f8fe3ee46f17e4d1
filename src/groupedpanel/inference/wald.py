"""The ordinary t and Wald tests, and the record of a test's result."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from groupedpanel.arrays import Floats
from groupedpanel.errors import PanelError

# A correlation matrix with no larger an eigenvalue than this is singular but for rounding.
_SINGULAR = 1e-12


class TestResult(NamedTuple):
    """One test.

    Attributes
    ----------
    statistic, df : the Wald value on the chi-square scale, and the number of restrictions
    pvalue, naive_pvalue : with and without allowing for how the groups were chosen
    exact : False if `pvalue` is only an upper bound
    low, high : the interval for a single combination, if one was asked for
    tied : whether an exact tie decided the groups, which leaves the test no information
    refusal : why the test could not be made, if so
    """

    statistic: float = np.nan
    df: int | None = None
    pvalue: float = np.nan
    naive_pvalue: float = np.nan
    exact: bool = True
    low: float = np.nan
    high: float = np.nan
    tied: bool = False
    refusal: str | None = None


def t_pvalues(statistics: Any, df: Any = np.inf) -> Any:
    """Two-sided p-values of t statistics. Infinite `df` is the normal distribution."""
    tails = -np.abs(statistics)
    return 2 * (special.ndtr(tails) if np.all(df == np.inf) else special.stdtr(df, tails))


def t_margin(level: float, df: float = np.inf) -> float:
    """How many standard errors an interval of confidence `level` reaches to each side."""
    upper = (1 + level) / 2
    return float(special.ndtri(upper) if df == np.inf else special.stdtrit(df, upper))


def hotelling(wald: float, df: int, covariance_df: float) -> tuple[float, float]:
    """A Wald value as Hotelling's F ratio, and the degrees of freedom of its denominator.

    Notes
    -----
    If W tests q restrictions, and its covariance is an independent Wishart matrix with ν degrees of
    freedom, then ``W (ν − q + 1) / (qν)`` has the distribution ``F(q, ν − q + 1)``.
    """
    denominator_df = covariance_df - df + 1
    return wald * denominator_df / (df * covariance_df), denominator_df


def wald_pvalue(wald: float, df: int, covariance_df: float | None = None) -> float:
    """The chi-square test, or Hotelling's if the covariance has few degrees of freedom."""
    if covariance_df is None:
        return float(special.chdtrc(df, wald))
    ratio, denominator_df = hotelling(wald, df, covariance_df)
    return float(special.fdtrc(df, denominator_df, ratio))


def wald_statistic(covariance: Floats, difference: Floats) -> float:
    """The Wald statistic ``d'V⁻¹d`` of a `difference` d with the `covariance` V."""
    return float(difference @ solve_covariance(covariance, difference))


def solve_covariance(covariance: Floats, difference: Floats) -> Floats:
    """``V⁻¹d``, refusing a covariance that is singular relative to its own diagonal."""
    variances = np.diag(covariance)
    if (variances > 0).all():
        scale = np.sqrt(variances)
        correlation = covariance / np.outer(scale, scale)
        if np.linalg.eigvalsh((correlation + correlation.T) / 2)[0] > _SINGULAR:
            return np.linalg.solve(correlation, difference / scale) / scale
    raise PanelError(
        f"The estimated covariance of the {len(variances)} restriction(s) is singular, as happens "
        "when a group fits exactly or there are too few periods or clusters. Test fewer "
        "restrictions, use fewer groups, or choose another cov_type or bandwidth."
    )
