"""Pesaran and Yamagata's test that all entities share their slopes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from groupedpanel.arrays import Bools, Floats
from groupedpanel.data import Panel
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.errors import PanelError, warn
from groupedpanel.groups.design.absorber import Absorber
from groupedpanel.groups.design.entity_fits import lengths
from groupedpanel.groups.design.terms import Roles, choose_terms
from groupedpanel.groups.fit import read_sample
from groupedpanel.groups.homogeneity.robust_dispersion import FEWEST_ROWS, pool, robust_dispersion
from groupedpanel.groups.methods import PCR
from groupedpanel.inference.wald import t_pvalues

# The robust statistic is at most √N, so with fewer entities it could hardly reject at 5%.
_FEWEST_ENTITIES = 5


def pesaran_yamagata(
    panel: Panel, formula: str, context: Mapping[str, Any], common: Any = None, varying: Any = None
) -> pd.DataFrame:
    """The standardised dispersion Δ̃ of the entities' slopes, and its adjusted and robust forms.

    Notes
    -----
    Entity i has T_i rows and k slopes β̂_i of its own. Its variance σ̃_i² is the sum of its squared
    residuals at the pooled within estimate, over ``T_i − 1``. With β̃ the pooled estimate that
    weighs the entities by ``1/σ̃_i²``::

        d_i = (β̂_i − β̃)' X_i'X_i (β̂_i − β̃) / σ̃_i²,    Δ̃ = Σ_i (d_i − k) / √(N v_i).

    Here v_i is 2k, or in the adjusted form ``2k (T_i − k − 1) / (T_i + 1)``. Both are referred to
    the standard normal distribution. The third row is `robust_dispersion`, this library's own.

    References
    ----------
    Pesaran and Yamagata (2008).
    """
    sample = read_sample(panel, formula, context, None, PCR)
    design = sample.design
    if design.group_time_effects or design.instrument_names:
        raise PanelError(
            "The Pesaran-Yamagata test takes neither instruments nor GroupTimeEffects. For time "
            "effects that all entities share, use TimeEffects."
        )
    if not design.entity_effects:
        raise PanelError(
            "The Pesaran-Yamagata test gives each entity its own intercept. Add EntityEffects to "
            "the formula."
        )
    if design.lagged_outcome:
        warn(
            "A lag of the outcome depends on past errors, so the Pesaran-Yamagata test rejects too "
            "often unless the periods far outnumber the entities. Leave the lag out: delta_robust "
            "allows for the serial correlation that this leaves."
        )
    roles = Roles.read(design, common, varying, drop_absorbed=False)
    if design.time_effects or design.other_effects is not None or roles.has_common:
        sample = _without_shared_part(sample, roles)
    terms, sample, entity_fits = choose_terms(sample, Roles())
    n_slopes = len(terms.slopes)
    usable = (entity_fits.ranks == n_slopes) & (entity_fits.counts > n_slopes + 1)
    if not n_slopes or usable.sum() < 2:
        raise PanelError(
            "The Pesaran-Yamagata test needs a regressor, and two entities whose own slopes are "
            "identified with a residual degree of freedom. Use fewer regressors."
        )
    if not usable.all():
        warn(
            f"{(~usable).sum():,} of {len(usable):,} entities are left out, because their own "
            "slopes are not identified, or leave no residual degrees of freedom."
        )
    factors = entity_fits.factors[usable]
    targets = entity_fits.targets[usable]
    counts = entity_fits.counts[usable]

    pooled = pool(factors, targets)
    for_everyone = np.broadcast_to(pooled.T, (len(usable), 1, n_slopes))
    squares = sample.reduce(_residual_squares, for_everyone)[0][0][usable]
    if not squares.all():
        raise PanelError("The pooled slopes fit an entity exactly, so it has no variance. Drop it.")
    deviations = np.sqrt(squares / (counts - 1))[:, None, None]
    weighted_pooled = pool(factors / deviations, targets / deviations)
    standardised = (targets - factors @ weighted_pooled) / deviations
    excess = (standardised**2).sum(axis=(1, 2)) - n_slopes
    variances = [
        np.full(len(counts), 2 * n_slopes),
        2 * n_slopes * (counts - n_slopes - 1) / (counts + 1),
    ]
    statistics = [(excess / np.sqrt(v)).sum() / np.sqrt(len(counts)) for v in variances]
    robust = _robust(sample, usable & (entity_fits.counts >= FEWEST_ROWS), pooled[:, 0])
    return pd.DataFrame(
        {
            "test": ["delta", "delta_adjusted", "delta_robust"],
            "statistic": [*statistics, robust],
            "pvalue": [*t_pvalues(statistics), special.ndtr(-robust)],
            "hypothesis": "all entities share their slopes",
        }
    )


def _without_shared_part(sample: Sample, roles: Roles) -> Sample:
    """The sample of the terms to test, without the effects and the common terms.

    Under the null all slopes are equal, so the pooled fit estimates what the entities share.
    """
    terms, sample, _ = choose_terms(sample.loaded(), roles)
    design = sample.design
    absorber = Absorber.of(design)
    regressors = absorber.residuals(design.regressors[:, terms.slopes])
    outcome = absorber.residuals(design.outcome)
    slopes = absorber.regress(outcome, regressors)
    n_tested = terms.n_grouped
    return Sample.in_memory(
        replace(
            design,
            outcome=outcome - regressors[:, n_tested:] @ slopes[n_tested:],
            regressors=regressors[:, :n_tested],
            names=tuple(design.names[column] for column in terms.grouped),
            terms=(),
            endogenous=np.zeros(n_tested, bool),
            time_effects=False,
            other_effects=None,
        )
    )


def _robust(sample: Sample, usable: Bools, pooled: Floats) -> float:
    """The robust statistic on the `usable` (N,) entities, or NaN with the reason."""
    if usable.sum() < _FEWEST_ENTITIES:
        warn(
            f"delta_robust needs {_FEWEST_ENTITIES} entities with at least {FEWEST_ROWS} rows "
            f"each, and there are {usable.sum()}. Add entities or periods."
        )
        return np.nan
    statistic = robust_dispersion(sample if usable.all() else sample.keep(usable), pooled)
    if np.isnan(statistic):
        warn(
            "delta_robust cannot be computed, because the regressors follow the same path in "
            "every entity. Different slopes then look just like serially correlated errors. If "
            "the errors are independent, use delta_adjusted."
        )
    return statistic


def _residual_squares(block: Block, slopes: Floats) -> Reduction:
    """Each entity's sum of squared residuals at its `slopes`."""
    return (lengths(block.residuals(slopes))[:, 0] ** 2,), ()
