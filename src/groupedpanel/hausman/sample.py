"""From a design to standardised arrays, refusing the models that these methods cannot fit."""

from dataclasses import dataclass

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.data.design import Design
from groupedpanel.data.memory import check_memory
from groupedpanel.data.rank import beside_constant, without_collinear
from groupedpanel.data.read.values import refuse_extreme_scales
from groupedpanel.errors import PanelError, warn
from groupedpanel.hausman.fitting import EffectsModel
from groupedpanel.hausman.grouping import Margin
from groupedpanel.hausman.moments import ClusteringMoments
from groupedpanel.inference.families import Family

# Every draw takes time in proportion to the square of the number of regressors.
MOST_TERMS = 200
# Products of several values, as in a covariance, must neither overflow nor vanish.
_LARGEST = 1e50
# A row with a smaller share of the mean weight is lost in the rounding of the others' sums.
_LIGHTEST = 1e-12
# The fits and their contrast hold about ten arrays of floats of the size of the design.
_BYTES_PER_VALUE = 80.0


@dataclass(frozen=True, eq=False)
class ScaledDesign:
    """A design in the units that the kernels want.

    Attributes
    ----------
    design : without the constant, which any effects absorb
    outcome : (n,) standardised if the model is linear
    centre, scale : the mean and standard deviation of a linear outcome, otherwise 0 and 1
    units : (P,) what turns a standardised slope into one in the caller's units
    """

    design: Design
    model: EffectsModel
    outcome: Floats
    centre: float
    scale: float
    units: Floats


def _check_formula(design: Design, null: bool) -> None:
    if design.endogenous.any():
        raise PanelError(
            "Instruments are not supported here: the regressors must be exogenous. "
            "Remove the [x ~ z] term from the formula."
        )
    if design.group_time_effects:
        raise PanelError(
            "GroupTimeEffects belongs to fit(). Remove it: the grouped effects are added for you."
        )
    if null and not (design.entity_effects or design.time_effects):
        raise PanelError(
            "The formula has no fixed effects to test. Add '+ EntityEffects' for one-way effects, "
            "or '+ EntityEffects + TimeEffects' for two-way effects."
        )
    shape = len(design.rows.entities), len(design.rows.periods)
    if min(shape) < 2:
        raise PanelError(
            "This method needs at least two entities and two periods, but the complete rows "
            f"have {shape[0]} and {shape[1]}."
        )
    if design.lagged_outcome:
        warn(
            "A regressor is a lag of the outcome. This method is for static models: the estimates "
            "are biased in short panels and a test may reject for that reason alone."
        )


def _check_size(design: Design) -> None:
    n_rows, n_terms = design.regressors.shape
    advice = "Use fewer regressors, such as a categorical one with fewer levels."
    if n_terms > MOST_TERMS:
        raise PanelError(
            f"The formula has {n_terms:,} regressors, and the limit is {MOST_TERMS}. {advice}"
        )
    check_memory(_BYTES_PER_VALUE * n_rows * (n_terms + 2), f"A fit of {n_rows:,} rows", advice)


def check_entity_effects(design: Design) -> None:
    """Refuse a formula without the effects that a test is about."""
    if not design.entity_effects:
        raise PanelError("This test is about entity effects. Add '+ EntityEffects' to the formula.")


def scale_design(
    design: Design,
    family: Family,
    *,
    null: bool,
    drop_absorbed: bool,
    moments: ClusteringMoments | None = None,
) -> ScaledDesign:
    """Standardise `design`. With `null`, the formula's fixed effects are a model to be fitted."""
    _check_formula(design, null)
    _check_size(design)
    outcome = design.outcome
    name = design.outcome_name
    weights = design.weights
    refuse_extreme_scales([outcome, *design.regressors.T], [name, *design.names], _LARGEST)
    if np.ptp(outcome) == 0:
        raise PanelError(f"The outcome {name!r} is {outcome[0]:g} in every row. It has to vary.")
    family.check_outcome(outcome, name)
    if weights is not None and not weights.min() > _LIGHTEST:
        raise PanelError(
            f"Some weights are below {_LIGHTEST:g} of the mean weight. Drop those rows."
        )
    if not len(beside_constant(design)):
        raise PanelError("The formula needs at least one regressor besides the constant.")
    design = without_collinear(design, drop=drop_absorbed, centre=not null)
    centres = design.regressors.mean(axis=0)
    scales = design.regressors.std(axis=0)
    regressors = np.ascontiguousarray(((design.regressors - centres) / scales).T)

    variables = regressors
    with_outcome = True
    if moments is not None:
        refuse_extreme_scales(moments.others, ["moments"] * len(moments.others), _LARGEST)
        variables = moments.others
        with_outcome = moments.with_outcome
    entities, periods = (
        Margin.of(np.array(codes, np.int64), variables, weights, with_outcome)
        for codes in (design.rows.entity, design.rows.time)
    )
    effects = design.entity_effects, design.time_effects
    model = EffectsModel(family, regressors, entities, periods, *effects, weights)
    centre, scale = (outcome.mean(), outcome.std()) if family.linear else (0.0, 1.0)
    return ScaledDesign(design, model, (outcome - centre) / scale, centre, scale, scale / scales)
