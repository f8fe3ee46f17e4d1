"""From a design to its groups, slopes and cell effects.

Notes
-----
docs/methods/hausman.md has the formulas.

References
----------
Bonhomme, Lamadon and Manresa (2022); Pigini, Pionati and Valentini, section 2.
"""

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.checks import check_choice
from groupedpanel.core.glm.fitting import Fits
from groupedpanel.data.design import Design
from groupedpanel.errors import PanelError, warn
from groupedpanel.hausman import estimates
from groupedpanel.hausman.counts import CountRule
from groupedpanel.hausman.estimates import COV_TYPES, Grouping
from groupedpanel.hausman.gfe.results import TwoWayGFEResults
from groupedpanel.hausman.moments import ClusteringMoments
from groupedpanel.hausman.sample import ScaledDesign, scale_design
from groupedpanel.hausman.setting import Setting
from groupedpanel.inference.families import get_family


def _cell_effects(sample: ScaledDesign, fit: Fits, grouping: Grouping) -> Floats:
    """Return the (K, L) effects of the cells. They take in any term that is not identified."""
    used = fit.used[0]
    rows = sample.design.rows
    explained = sample.design.regressors @ np.nan_to_num(fit.slopes[0] * sample.units)
    effects = sample.centre + sample.scale * fit.predictor[0] - explained
    table = np.full(grouping.shape, np.nan)
    cells = grouping.entity_labels[rows.entity[used]], grouping.time_labels[rows.time[used]]
    table[cells] = effects[used]
    return table


def two_way_gfe(
    design: Design,
    moments: ClusteringMoments | None,
    *,
    family: str,
    rule: CountRule,
    clustering: str,
    cov_type: str,
    drop_absorbed: bool,
    seed: int,
) -> TwoWayGFEResults:
    """Group the entities and periods of `design`, and fit it with an effect for each cell."""
    check_choice("cov_type", cov_type, COV_TYPES)
    sample = scale_design(
        design, get_family(family), null=False, drop_absorbed=drop_absorbed, moments=moments
    )
    grouping = estimates.discretise(sample, rule, clustering, seed)
    fit, estimate = estimates.estimate_grouped(sample, grouping, cov_type)
    cells = "{} × {} cells".format(*grouping.shape)
    reason = "is absorbed by the cells"
    if not sample.model.family.linear:
        reason += " or predicts the outcome"
    if estimate.df_resid <= 0 or np.isnan(estimate.params).all():
        raise PanelError(
            f"With {rule.label} there are {cells} for {len(sample.outcome)} rows, and no slope "
            f"can be estimated: every regressor {reason}, or no rows are left over. "
            f"{rule.to_coarsen} for fewer cells."
        )
    if blank := estimate.unidentified:
        warn(
            f"With {cells} the slopes of {blank} are left blank: each {reason}. {rule.to_coarsen}."
        )
    residuals = (sample.outcome - estimates.expected_outcome(sample, fit)) * sample.scale
    return TwoWayGFEResults(
        _setting=Setting.of(sample, moments),
        _rows=design.rows,
        _grouping=grouping,
        _estimate=estimate,
        _effects=_cell_effects(sample, fit, grouping),
        _residuals=residuals,
        cov_type=cov_type,
        clustering=clustering,
    )
