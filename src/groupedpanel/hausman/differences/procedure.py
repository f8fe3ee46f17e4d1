"""From a design to the contrast of an estimator on all periods with one on consecutive pairs.

Notes
-----
The statistic is in docs/methods/hausman.md, under "All periods against consecutive pairs". The
sandwich form is the published one. The jackknife and its F distribution are this library's own.
With time effects, a linear model's differences get an effect for each period.

References
----------
Bartolucci, Belotti and Peracchi (2015), as section 3.3.2 of Pigini, Pionati and Valentini
describes it.
"""

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats, Ints
from groupedpanel.checks import check_choice
from groupedpanel.data.design import Design
from groupedpanel.data.effects import demean
from groupedpanel.data.gaps import IN_GAP, Gaps, earlier_rows
from groupedpanel.errors import PanelError, warn
from groupedpanel.hausman.differences import conditional
from groupedpanel.hausman.differences.jackknife import JackknifeFit, solve_by_entity
from groupedpanel.hausman.differences.results import COINCIDE, FirstDifferenceResults
from groupedpanel.hausman.estimates import PERFECT, Estimate, perfect_fit
from groupedpanel.hausman.fitting import wald_contrast
from groupedpanel.hausman.sample import check_entity_effects, scale_design
from groupedpanel.hausman.setting import Setting
from groupedpanel.inference.families import Family, get_family
from groupedpanel.inference.wald import wald_pvalue

# A standardised regressor that moves less than this within an entity is constant but for rounding.
_CONSTANT = 1e-9


def _check_family(family: str) -> Family:
    if isinstance(family, str) and family == "probit":
        raise PanelError(
            "A probit has no conditional likelihood. Use family='logit', or "
            "hausman(family='probit')."
        )
    return get_family(check_choice("family", family, ("gaussian", "logit", "poisson")))


def _count_clusters(design: Design, demeaned: Floats, family: Family) -> int:
    """Count the entities that say something about the slopes, and refuse too few."""
    entities = design.rows.entity
    informative = np.abs(demeaned).max(axis=1) > _CONSTANT
    if not family.linear:
        informative &= conditional.informative(design.outcome, entities, family.name == "logit")
    n_clusters = len(np.unique(entities[informative]))
    if n_clusters <= (too_few := len(design.names) + design.time_effects):
        changing = "regressors" if family.linear else "outcome and regressors"
        raise PanelError(
            f"The test needs more entities whose {changing} change over time: at least "
            f"{too_few + 1}, but there are {n_clusters}. Add entities or use fewer regressors."
        )
    return n_clusters


def _consecutive_rows(design: Design) -> tuple[Ints, Ints]:
    """Return the earlier and the later row of every pair of consecutive periods."""
    previous = design.rows.previous()
    later = np.flatnonzero(previous >= 0)
    if len(later) <= len(design.names):
        raise PanelError(
            f"Only {len(later)} rows follow a row of the same entity in the period before, which "
            "is too few to difference. If the gaps do not matter, number the periods 1, 2, 3, ..."
        )
    lost = int(np.sum(earlier_rows(design.rows, 1) == IN_GAP))
    Gaps.of(lost, design.rows.take(previous >= 0)).warn()
    return previous[later], later


def _fit_linear(
    design: Design, table: Floats, demeaned: Floats
) -> tuple[JackknifeFit, JackknifeFit]:
    """Regress the first of the (n, 1 + P) columns on the rest, within entities and in changes."""
    rows = design.rows

    def regress(columns: Floats, entities: Ints) -> JackknifeFit:
        least = _CONSTANT**2 * len(columns)
        return solve_by_entity(columns.T[1:], columns.T, entities, len(rows.entities), least)

    within = regress(demeaned, rows.entity)
    if np.abs(demeaned[:, 0] - demeaned[:, 1:] @ within.slopes).max() < PERFECT:
        raise perfect_fit(design)
    earlier, later = _consecutive_rows(design)
    changes = pd.DataFrame(table[later] - table[earlier])
    if design.time_effects:
        changes -= changes.groupby(rows.time[later]).transform("mean")
    return within, regress(changes.to_numpy(), rows.entity[later])


def _fit_nonlinear(
    design: Design, demeaned: Floats, binary: bool
) -> tuple[JackknifeFit, JackknifeFit]:
    """Condition on each entity's total outcome, and on that of each consecutive pair."""
    conditional.check_size(design, binary)
    pairs = np.column_stack(_consecutive_rows(design)).ravel()
    every_row = np.arange(len(design.rows))
    return (
        conditional.fit_conditional(design, demeaned.T, every_row, design.rows.entity, binary),
        conditional.fit_conditional(design, demeaned.T, pairs, np.arange(len(pairs)) // 2, binary),
    )


def _estimate(design: Design, fit: JackknifeFit, units: Floats, n_clusters: int) -> Estimate:
    params = fit.slopes * units
    scaled = fit.jackknife * units[:, None]
    cov = scaled @ scaled.T * (n_clusters - 1) / n_clusters
    cov[np.isnan(params)] = cov[:, np.isnan(params)] = np.nan
    return Estimate(design.names, params, cov, fit.n_rows, n_clusters - 1)


def first_difference_test(
    design: Design, *, family: str, alpha: float, drop_absorbed: bool
) -> FirstDifferenceResults:
    """Contrast the slopes of `design` from all periods with those from consecutive pairs."""
    model = _check_family(family)
    check_entity_effects(design)
    sample = scale_design(design, model, null=True, drop_absorbed=drop_absorbed)
    design = sample.design
    table = np.column_stack([sample.outcome, *sample.model.regressors])
    demeaned = demean(table, design.rows, entity=True, time=design.time_effects)
    n_clusters = _count_clusters(design, demeaned[:, 1:], model)
    if model.linear:
        whole, pairs = _fit_linear(design, table, demeaned)
        units = sample.units
    else:
        scales = demeaned[:, 1:].std(axis=0)
        whole, pairs = _fit_nonlinear(design, demeaned[:, 1:] / scales, family == "logit")
        units = sample.units / scales

    delta = (whole.slopes - pairs.slopes)[None]
    if np.isnan(delta).all():
        raise PanelError(
            "No slope can be estimated from changes between consecutive periods. Use regressors "
            "that change from one period to the next, and do not predict the outcome perfectly."
        )
    statistics, ranks = wald_contrast(delta, whole.jackknife[None], pairs.jackknife[None])
    naive, naive_ranks = wald_contrast(delta, whole.sandwich[None], pairs.sandwich[None])
    if not ranks[0]:
        warn(f"The test says nothing: {COINCIDE}.")
    from_pairs = _estimate(design, pairs, units, n_clusters)
    if from_pairs.unidentified and not model.linear:
        warn(
            f"The terms {from_pairs.unidentified} predict the outcome perfectly in consecutive "
            "periods, or change only where it does not. The test compares the other terms."
        )
    return FirstDifferenceResults(
        _setting=Setting.of(sample),
        _whole=_estimate(design, whole, units, n_clusters),
        _pairs=from_pairs,
        statistic=float(statistics[0]) * n_clusters / (n_clusters - 1),
        df=int(ranks[0]),
        naive_pvalue=wald_pvalue(naive[0], naive_ranks[0]) if naive_ranks[0] else 1.0,
        alpha=alpha,
    )
