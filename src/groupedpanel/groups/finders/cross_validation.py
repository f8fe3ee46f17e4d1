"""Choosing the number of groups by cross-validation over blocks of time."""

from collections.abc import Callable, Sequence

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.effects import demean
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.errors import PanelError
from groupedpanel.groups.design.entity_fits import own_basis, regress_entities
from groupedpanel.groups.design.regression import Regression, informative
from groupedpanel.groups.finders.search import Search

# The customary number. Each further fold costs one more search for every candidate.
_MOST_FOLDS = 10


def cross_validate(
    regression: Regression,
    candidates: Sequence[int],
    find: Callable[[Regression, int], Search | None],
) -> dict[int, float]:
    """Each candidate's mean squared error on held-out blocks of consecutive periods.

    Entity and time effects are estimated afresh in the held-out block. Under GMM the error is
    that of the moment conditions.

    Notes
    -----
    The criterion is ``Σ_folds Σ_it (y_it − x_it'β_g(i))²/n`` over the held-out rows, where the
    labels g and the slopes β come from the other periods. Blocks are consecutive so that serial
    correlation links few held-out errors to the training ones. Akgün, Pirotte, Urga and Yang (2025)
    choose the number of clusters by cross-validation. The treatment of effects and instruments is
    this library's own.

    References
    ----------
    Akgün, Pirotte, Urga and Yang (2025). Testing clustered equal predictive ability with unknown
    clusters.
    """
    sample = regression.sample
    design = regression.sample.design
    if design.group_time_effects:
        raise PanelError(
            "criterion='cv' cannot predict group-time effects in held-out periods. Use 'bic'."
        )
    # A held-out block must have something left once its own effects or instruments are used up.
    shortest = 1 + design.entity_effects
    if regression.rule.instrumented:
        shortest = 2 * (len(sample.columns) + design.instruments.shape[1])
    n_folds = min(_MOST_FOLDS, sample.n_periods // shortest)
    if n_folds < 2:
        raise PanelError(
            f"criterion='cv' needs at least {2 * shortest} periods for this model, and there are "
            f"{sample.n_periods}. Use 'bic' or 'ssp'."
        )
    folds = np.arange(sample.n_periods) * n_folds // sample.n_periods
    blocks = (sample.keep(periods=folds == fold) for fold in range(n_folds))
    if not any(
        informative(part, regression.terms, regress_entities(part)).any() for part in blocks
    ):
        raise PanelError(
            "criterion='cv' cannot judge these groups: what differs between them, such as a "
            "treatment, never changes within a held-out block of periods. Use 'bic' or 'ssp'."
        )
    errors = dict.fromkeys(candidates, 0.0)
    for fold in range(n_folds):
        training = sample.keep(periods=folds != fold)
        trained = _train(regression, training)
        known = np.isin(sample.axes.kept_entities, training.axes.kept_entities)
        held_out = sample.keep(known, folds == fold)
        if not held_out.n_rows:
            continue
        at = np.searchsorted(training.axes.kept_entities, held_out.axes.kept_entities)
        for n_groups in candidates:
            found = find(trained, n_groups)
            error = np.nan if found is None else _error(trained, found.labels, held_out, at)
            errors[n_groups] += error / sample.n_rows
    return errors


def _train(regression: Regression, training: Sample) -> Regression:
    """The regression on the training periods, with the terms of the whole sample."""
    entity_fits = regress_entities(training)
    if entity_fits.collinear.any():
        raise PanelError(
            "criterion='cv' fails here: without one block of periods, the regressors are collinear "
            "or constant. Use 'bic' or 'ssp'."
        )
    labelled = informative(training, regression.terms, entity_fits)
    return Regression(regression.rule, training, regression.terms, entity_fits, labelled)


def _error(trained: Regression, labels: Ints, held_out: Sample, at: Ints) -> float:
    """The held-out sum of squared errors. `at` places its entities among the training ones."""
    slopes = trained.natural(trained.moments.own_centres(labels))[0][labels[at]]
    if not held_out.design.time_effects:
        return float(held_out.reduce(_squared_error, slopes)[1][0])
    design = held_out.loaded().design
    fitted = np.einsum(
        "nk,nk->n", design.regressors[:, held_out.columns], slopes[design.rows.entity, 0]
    )
    errors = demean(
        design.outcome - fitted,
        design.rows,
        entity=design.entity_effects,
        time=True,
        weights=design.weights,
    )
    return float(np.average(errors**2, weights=design.weights) * len(errors))


def _squared_error(block: Block, slopes: Floats) -> Reduction:
    errors = block.residuals(slopes)
    if block.instruments.shape[1]:
        errors = errors @ own_basis(block).transpose(0, 2, 1)
    return (), (np.vdot(errors, errors),)
