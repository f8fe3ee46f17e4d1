"""The max-type test of Castagnetti, Rossi and Trapani, that a common factor is constant."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import linalg, special

from groupedpanel.arrays import Floats
from groupedpanel.data.design import Design
from groupedpanel.data.rank import independent_columns
from groupedpanel.errors import PanelError, warn
from groupedpanel.hausman.estimates import perfect_fit
from groupedpanel.hausman.sample import check_entity_effects, scale_design
from groupedpanel.hausman.setting import Setting, SpecificationTest
from groupedpanel.inference.families import FAMILIES
from groupedpanel.plotting.hausman import plot_factor
from groupedpanel.report import Summary
from groupedpanel.runtime import interruptible

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In simulations the test over-rejects when the factor's eigenvalue, in units of the errors'
# variance, is below the first number, or with serial correlation below the second times N.
_WEAK, _WEAK_PER_ENTITY = 25, 1 / 3
_FEW_ENTITIES = 50
# The principal component takes time in proportion to the cube of the panel's shorter side.
MOST_ON_SHORTER_SIDE = 2_000


def _gumbel_centre(n_periods: int) -> float:
    """Half the largest of that many chi-square(1) values, less this, tends to Gumbel's law."""
    return float(np.log(n_periods) - np.log(np.log(n_periods)) / 2 - special.gammaln(0.5))


def _gumbel_pvalue(statistic: float, n_periods: int) -> float:
    return float(-np.expm1(-np.exp(_gumbel_centre(n_periods) - statistic / 2)))


@dataclass(frozen=True, eq=False, repr=False)
class FactorTestResults(SpecificationTest):
    """The test that the leading factor in a linear model's errors is constant over time.

    Attributes
    ----------
    naive_pvalue : float
        The test with variances from the factor model's residuals, not those of the null model.
        It rejects too often when entities are few or periods many.
    alpha : float
        The level of the critical value and of the verdict.
    """

    _params: pd.Series
    _factor: pd.DataFrame
    _caution: str | None
    naive_pvalue: float

    @property
    def params(self) -> pd.Series:
        """The pooled common correlated effects (CCE) slopes."""
        return self._params.copy()

    @property
    def factor(self) -> pd.DataFrame:
        """By period: the ``factor``, its ``std_error``, and its squared distance from its mean.

        That distance, ``statistic``, is in standard errors. The factor's mean square is one.
        """
        return self._factor.copy()

    @property
    def statistic(self) -> float:
        """The largest of the periods' statistics."""
        return float(self._factor["statistic"].max())

    @property
    def pvalue(self) -> float:
        """The p-value from Gumbel's distribution."""
        return _gumbel_pvalue(self.statistic, len(self._factor))

    @property
    def critical_value(self) -> float:
        """The value that `statistic` must exceed to reject at the level `alpha`."""
        return 2 * (_gumbel_centre(len(self._factor)) - float(np.log(-np.log1p(-self.alpha))))

    def tidy(self) -> pd.DataFrame:
        """Return the test as one row.

        Returns
        -------
        pandas.DataFrame
            ``null, statistic, pvalue, critical_value, naive_pvalue, informative, hypothesis``.
            ``informative`` is False where the factor is so weak that the test over-rejects.
        """
        row = {
            "null": self._setting.null,
            "statistic": self.statistic,
            "pvalue": self.pvalue,
            "critical_value": self.critical_value,
            "naive_pvalue": self.naive_pvalue,
            "informative": self._caution is None,
            "hypothesis": self._setting.hypothesis,
        }
        return pd.DataFrame([row])

    def _verdict(self) -> str:
        level = self._at_level(self.pvalue)
        if self.pvalue <= self.alpha and self._caution:
            return f"none, although p = {self.pvalue:.3g}."
        if self.pvalue <= self.alpha:
            period = self._factor["statistic"].idxmax()
            return f"rejected {level}. The evidence that the factor moves is strongest in {period}."
        if self._setting.n_entities < _FEW_ENTITIES:
            return (
                f"inconclusive {level}. With fewer than {_FEW_ENTITIES} entities the test has "
                "little power, so this is no evidence for the null hypothesis."
            )
        return (
            f"not rejected {level}. That does not prove the null hypothesis: the test sees only "
            "the strongest factor, and may miss shocks that hit all entities alike."
        )

    @property
    def summary(self) -> Summary:
        """The test, the slopes, the null hypothesis and the verdict in plain words."""
        test = {"statistic": self.statistic, "critical value": self.critical_value}
        slopes = self._params.rename("CCE").rename_axis("term").reset_index()
        notes = [self._setting.null_in_words, f"Verdict: {self._verdict()}"]
        if self._caution:
            notes.append(self._caution)
        tables = [pd.DataFrame([test | {"p-value": self.pvalue}]), slopes]
        return Summary("Max-type test of a constant factor", self._setting.facts, tables, notes)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the factor, and the band that it leaves only if the test rejects."""
        reach = np.sqrt(max(self.critical_value, 0)) * self._factor["std_error"].to_numpy()
        title = f"Are {self._setting.null} enough?  p = {self.pvalue:.3g}"
        return plot_factor(self._factor["factor"], reach, self.alpha, title, ax)


def _check_shape(design: Design) -> None:
    n_entities, n_periods = len(design.rows.entities), len(design.rows.periods)
    if n_missing := n_entities * n_periods - len(design.rows):
        raise PanelError(
            f"The factor test needs a balanced panel, but {n_missing:,} rows are "
            "missing. Keep the entities with every period, or use hausman()."
        )
    # Each entity has coefficients of its own on a constant and on each variable's period means.
    if min(n_entities, n_periods) < (needed := len(design.names) + 4):
        raise PanelError(
            f"With {len(design.names)} regressors the factor test needs at least {needed} entities "
            f"and as many periods, but there are {n_entities} and {n_periods}. Use fewer "
            "regressors, or hausman()."
        )
    if min(n_entities, n_periods) > MOST_ON_SHORTER_SIDE:
        raise PanelError(
            f"The factor test takes at most {MOST_ON_SHORTER_SIDE:,} entities or as many periods, "
            f"but there are {n_entities:,} and {n_periods:,}. Use a random sample of the entities."
        )


def _pooled_cce(cube: Floats, names: tuple[str, ...]) -> Floats:
    """Return Pesaran's (P,) pooled slopes for the (1 + P, N, T) outcome and regressors."""
    averages = np.vstack([np.ones(cube.shape[2]), cube.mean(axis=1)])
    basis = linalg.orth(averages.T, rcond=1e-10)
    swept = (cube - cube @ basis @ basis.T).reshape(len(cube), -1).T
    try:
        independent_columns(swept[:, 1:], cube[1:].reshape(len(names), -1).T, names)
    except PanelError as error:
        raise PanelError(
            "A regressor follows the period means exactly, as a trend or a common shock does, so "
            "it cannot be told from a factor. Remove it, or use TimeEffects in its place."
        ) from error
    return np.asarray(np.linalg.lstsq(swept[:, 1:], swept[:, 0], rcond=None)[0])


def _leading_factor(errors: Floats) -> Floats:
    """Return the (T,) first principal component of (N, T) `errors`, with mean square one."""
    n_entities, n_periods = errors.shape
    if n_periods <= n_entities:
        factor = np.linalg.eigh(errors.T @ errors)[1][:, -1]
    else:
        factor = np.linalg.eigh(errors @ errors.T)[1][:, -1] @ errors
    return np.asarray(factor / np.copysign(np.sqrt(np.mean(factor**2)), factor.sum()))


def _weakness(loadings: Floats, residuals: Floats) -> str | None:
    """Return a caution if the factor is too weak for the test to hold its size."""
    n_entities, n_periods = residuals.shape
    noise = np.sum(residuals**2) / (n_entities * (n_periods - 1))
    strength = n_periods * np.mean(loadings**2) / noise
    if strength >= (needed := max(_WEAK, _WEAK_PER_ENTITY * n_entities)):
        return None
    return (
        f"The entity effects are too small beside the errors for {n_entities:,} entities and "
        f"{n_periods} periods: the factor's strength is {strength:.3g}, and should be at least "
        f"{needed:.0f}. The test then rejects true nulls too often, above all with serially "
        "correlated errors. Use a longer panel, or hausman()."
    )


def factor_test(design: Design, *, alpha: float, drop_absorbed: bool) -> FactorTestResults:
    """Test that the first principal component of the errors of `design` is constant."""
    check_entity_effects(design)
    sample = scale_design(design, FAMILIES["gaussian"], null=True, drop_absorbed=drop_absorbed)
    design, periods = sample.design, design.rows.periods.copy()
    _check_shape(design)
    cube = np.vstack([sample.outcome, sample.model.regressors])
    cube = cube.reshape(len(cube), -1, len(periods))
    slopes = _pooled_cce(cube, design.names)
    # The variables are centred, so the errors are too, and the outcome's origin does not matter.
    errors = cube[0] - np.tensordot(slopes, cube[1:], 1)
    if design.time_effects:
        errors -= errors.mean(axis=0)
    null_residuals = errors - errors.mean(axis=1, keepdims=True)
    if np.abs(null_residuals).max() < 1e-9:
        raise perfect_fit(design)
    factor = interruptible(_leading_factor, errors.size > 100_000)(errors)
    loadings = errors @ factor / len(periods)
    residuals = errors - np.outer(loadings, factor)

    def variances(residuals: Floats) -> Floats:
        # The floor keeps a period that is fitted exactly from turning rounding into evidence.
        return np.asarray(np.maximum(loadings**2 @ residuals**2 / np.sum(loadings**2) ** 2, 1e-20))

    distances, null_variances = (factor - factor.mean()) ** 2, variances(null_residuals)
    table = {"factor": factor, "std_error": np.sqrt(null_variances)}
    table["statistic"] = distances / null_variances
    with np.errstate(divide="ignore"):
        caution = _weakness(loadings, residuals)
    if caution:
        warn(caution)
    return FactorTestResults(
        _setting=Setting.of(sample),
        _params=pd.Series(slopes * sample.units, list(design.names), name="parameter"),
        _factor=pd.DataFrame(table, periods),
        _caution=caution,
        naive_pvalue=_gumbel_pvalue(np.max(distances / variances(residuals)), len(periods)),
        alpha=alpha,
    )
