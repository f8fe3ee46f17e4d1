"""The two estimators on the observed data, in the caller's units and with their covariances."""

from dataclasses import dataclass

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.checks import check_choice, check_count
from groupedpanel.core.glm.fitting import Fits
from groupedpanel.data.design import Design
from groupedpanel.errors import PanelError, warn
from groupedpanel.hausman.counts import OPTIONS, CountRule
from groupedpanel.hausman.grouping import Margin, choose_groups, count_distinct
from groupedpanel.hausman.sample import ScaledDesign

COV_TYPES = {"robust": "robust", "clustered": "clustered by entity"}

# Clustering takes time in proportion to the square of the number of points.
MOST_POINTS = {"ward": 20_000, "random": 5_000}
# Residuals of a standardised outcome that all lie below this are rounding errors.
PERFECT = 1e-9


@dataclass(frozen=True, eq=False)
class Estimate:
    """One estimator on the observed data.

    Attributes
    ----------
    names, params, cov : (P,), (P,) and (P, P); NaN for a term that is not identified
    n_used : the rows left once those that are predicted perfectly are set aside
    df_resid : those rows less the effects and slopes
    """

    names: tuple[str, ...]
    params: Floats
    cov: Floats
    n_used: int
    df_resid: int

    @property
    def std_errors(self) -> Floats:
        """The (P,) standard errors of the slopes."""
        return np.sqrt(np.diag(self.cov))

    @property
    def unidentified(self) -> str:
        """A list of the terms that are left blank."""
        return ", ".join(repr(self.names[term]) for term in np.flatnonzero(np.isnan(self.params)))

    def omissions(self, label: str, nobs: int) -> list[str]:
        """Say which of `nobs` rows, and which terms, the fit called `label` had to do without."""
        notes = []
        if aside := nobs - self.n_used:
            notes.append(f"{label} sets aside {aside} of {nobs} rows that it predicts perfectly.")
        if self.unidentified:
            notes.append(f"{label} does not identify {self.unidentified}.")
        return notes


@dataclass(frozen=True, eq=False)
class Grouping:
    """The (N,) and (T,) labels that `rule` leads to, and the (n,) cell of each row."""

    rule: CountRule
    entity_labels: Ints
    time_labels: Ints
    cells: Ints

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of entity groups and of time groups, K and L."""
        return int(self.entity_labels.max()) + 1, int(self.time_labels.max()) + 1


def _check_count(option: str, count: int, name: str, margin: Margin, outcome: Floats) -> None:
    """Refuse more groups than there are entities or periods, or than their moments allow."""
    n_points = len(margin.counts)
    if count > n_points:
        raise PanelError(
            f"{option}={count} is too many: the complete rows have {n_points:,} {name}. Lower it."
        )
    if count < n_points and count > (n_distinct := count_distinct(margin, outcome)):
        raise PanelError(
            f"{option}={count} is too many: the moments of the {n_points:,} {name} take only "
            f"{n_distinct:,} different values, so further groups would be arbitrary. Use at most "
            f"{n_distinct}, or add moments that tell the {name} apart."
        )


def discretise(sample: ScaledDesign, rule: CountRule, clustering: str, seed: int) -> Grouping:
    """Group the entities and the periods of the observed data, unless there are too many."""
    model = sample.model
    margins = {"entities": model.entities, "periods": model.periods}
    limit = MOST_POINTS[check_choice("clustering", clustering, MOST_POINTS)]
    for (name, margin), option, given in zip(margins.items(), OPTIONS, rule.given, strict=True):
        count = len(margin.counts)
        if count > limit:
            other = ", or clustering='ward'" if count <= MOST_POINTS["ward"] else ""
            raise PanelError(
                f"The panel has {count:,} {name}. With clustering={clustering!r} the limit is "
                f"{limit:,}, because the time grows with their square. Use a random sample of the "
                f"{name}{other}."
            )
        if given is not None:
            _check_count(option, given, name, margin, sample.outcome)
    rng = np.random.default_rng([check_count("seed", seed, minimum=0), 1])
    entity_labels, time_labels = (
        choose_groups(margin, sample.outcome, rule.gamma, given, clustering, rng)
        for margin, given in zip(margins.values(), rule.given, strict=True)
    )
    cells = model.cells(entity_labels[None], time_labels[None])[0]
    return Grouping(rule, entity_labels, time_labels, cells)


def expected_outcome(sample: ScaledDesign, fit: Fits) -> Floats:
    """Return the (n,) fitted mean of the outcome, which in rows set aside is the outcome."""
    mean = sample.model.family.mean(np.where(fit.used[0], fit.predictor[0], 0))
    return np.where(fit.used[0], mean, sample.outcome)


def _estimate(
    sample: ScaledDesign, fit: Fits, effects: list[Ints], cov_type: str, nested: bool = False
) -> Estimate:
    """Summarise `fit`, whose effects have the codes `effects`, with linearmodels' scaling.

    The covariance is the sandwich ``Σ ψψ'`` of the rows' influences ψ, which are first summed by
    entity if it is clustered, times the rows over the residual degrees of freedom.
    """
    used = fit.used[0]
    known = np.isfinite(fit.slopes[0])
    n_used = int(used.sum())
    n_terms = int(known.sum())
    n_effects = sum(len(np.unique(codes[used])) - 1 for codes in effects) + 1
    df_resid = n_used - n_effects - n_terms
    influence = fit.influence[0] * sample.units[:, None]
    if cov_type == "clustered":
        influence = np.add.reduceat(influence, sample.design.rows.offsets[:-1], axis=1)
    divisor = n_used - n_terms if nested else df_resid
    cov = influence @ influence.T * (n_used / divisor if df_resid > 0 else np.nan)
    cov[~known] = cov[:, ~known] = np.nan
    return Estimate(sample.design.names, fit.slopes[0] * sample.units, cov, n_used, df_resid)


def perfect_fit(design: Design) -> PanelError:
    """Return the refusal of a null model that leaves no residuals."""
    return PanelError(
        f"The fixed effects and regressors predict {design.outcome_name!r} perfectly, so there is "
        "nothing to test. It has to vary within entities, and no regressor may determine it."
    )


def estimate_fixed(sample: ScaledDesign, cov_type: str) -> tuple[Fits, Estimate]:
    """Fit the null model, and refuse a fit that leaves nothing to test."""
    model = sample.model
    fit = model.fit_fixed(sample.outcome[None])
    # As in PanelOLS, effects that are nested in the clusters cost no degrees of freedom.
    nested = cov_type == "clustered" and not model.time_effects
    estimate = _estimate(sample, fit, [margin.codes for margin in model.effects], cov_type, nested)
    residuals = sample.outcome - expected_outcome(sample, fit)
    if estimate.df_resid <= 0 or np.abs(residuals).max() < PERFECT:
        raise perfect_fit(sample.design)
    if not fit.converged[0]:
        raise PanelError(
            "The fixed-effects fit did not converge. Look for extreme values of the regressors, "
            f"and for regressors that almost determine {sample.design.outcome_name!r}."
        )
    if blank := estimate.unidentified:
        linear = model.family.linear
        cause = (
            "they are all but collinear. Centre the variables before taking powers, or drop one"
            if linear
            else "they predict the outcome perfectly, or vary only where it is constant"
        )
        message = f"The fixed-effects fit cannot estimate the terms {blank}: {cause}."
        if linear or np.isnan(estimate.params).all():
            raise PanelError(message)
        warn(f"{message} The test compares the other terms.")
    return fit, estimate


def estimate_grouped(
    sample: ScaledDesign, grouping: Grouping, cov_type: str
) -> tuple[Fits, Estimate]:
    """Fit the model with an effect for each cell."""
    fit = sample.model.fit_grouped(sample.outcome[None], grouping.cells[None])
    if not fit.converged[0]:
        raise PanelError(
            f"With {grouping.rule.label} the grouped fit did not converge. "
            f"{grouping.rule.to_coarsen} for larger cells, and look for extreme values of the "
            "regressors."
        )
    return fit, _estimate(sample, fit, [grouping.cells], cov_type)
