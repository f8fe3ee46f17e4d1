"""Groups with unobserved factors of their own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core.alternation.factors import minimise_squares
from groupedpanel.core.alternation.steps import Iterate, Observations
from groupedpanel.data.effects import demean
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.data.read.labels import listed, warn_of_left_out
from groupedpanel.errors import PanelError, warn
from groupedpanel.groups.design.absorber import Absorber
from groupedpanel.groups.design.interacted import Interacted
from groupedpanel.groups.design.other_effects import shares_a_level
from groupedpanel.groups.design.regression import Regression, prepare
from groupedpanel.groups.design.shared_part import has_shared_effects
from groupedpanel.groups.design.terms import Roles
from groupedpanel.groups.models.base import Estimates, Model
from groupedpanel.groups.models.descent import Descent, read_observations, whitening
from groupedpanel.groups.models.interactive import (
    count_interactions,
    leading_factors,
    normalise,
    with_interactions,
)
from groupedpanel.groups.models.least_squares import first_shared_effects, shared_effects
from groupedpanel.groups.partition import Partition

# A search has settled once the sum of squares falls by less than this share: it needs only labels.
_ROUGH = 1e-5
# A final fit goes on nearly to rounding, since the slopes have only half the digits of the loss.
_FINE = 1e-13
# Residuals below this share of the outcome are what the iteration leaves of an exact fit.
_EXACT = 1e-7
# The iteration settles a regressor only to about this share of its length.
_ABSORBED = 1e-6
# Alternation crawls if a factor is weak. After this many cycles the fit gives up, and warns.
_MOST_CYCLES = 5000
# Gauss-Newton steps need far fewer. One that is halved this often gains nothing.
_MOST_JOINT_STEPS = 500
_MOST_HALVINGS = 20
# A fit holds about this many copies of each regressor, each factor, the outcome and the weights.
_COPIES = 6
# A joint step needs only a rough solution: the next one mends it.
_ROUGH_STEP = 1e-4


class _Solution(NamedTuple):
    """A fit of given labels. `data` has the outcome less the `shared` effects (n,)."""

    state: Iterate
    loss: float
    settled: bool
    data: Observations
    shared: Floats


class Factors(Model):
    """``y = x'β_g + λ_i'F_gt + s + u``, with so many factors in each group.

    Notes
    -----
    The labels, slopes, factors and loadings minimise the weighted sum of squared u. The working
    regression is Bai's linearisation: the regressors, projected off the factors and the loadings.
    docs/methods/nonlinear-and-factors.md has the steps. The two starts of the final fit, and its
    joint steps beside other effects, are the library's own.

    The biases of order 1/N and 1/T that correlated or unequal errors cause are not corrected.

    References
    ----------
    Ando and Bai (2016), for the groups. Bai (2009), for the fit of given groups.
    """

    criteria = ("bic",)

    def __init__(self, n_factors: int) -> None:
        self.n_loadings = n_factors
        self.call = f"factors={n_factors}"

    def screen(self, sample: Sample) -> Sample:
        """Leave out the entities that their own loadings would fit exactly."""
        n_factors = self.n_loadings
        sample.check_rows_fit(
            _COPIES * (len(sample.design.names) + n_factors + 2), "A factor model"
        )
        sample = sample.loaded()
        fewest = n_factors + sample.design.entity_effects + 1
        usable = np.diff(sample.design.rows.offsets) >= fewest
        if usable.sum() <= n_factors:
            raise PanelError(
                f"{self.call} needs more than {n_factors} entities with {fewest} periods, and "
                f"there are {usable.sum()}. Use fewer factors."
            )
        if usable.all():
            return sample
        warn(
            f"{(~usable).sum():,} of {len(usable):,} entities are left ungrouped, and their rows "
            f"unused: {self.call} needs {fewest} periods of each."
        )
        return sample.keep(usable)

    def reduce(self, sample: Sample, roles: Roles, *, searching: bool) -> Regression:
        # With factors, every entity tells the groups apart, also if all slopes are common.
        sample = self.screen(sample)
        if searching and sample.design.other_effects is not None:
            usable = shares_a_level(sample.design)
            if usable.any() and not usable.all():
                cause = "each of their rows is alone in a level of an effect"
                warn_of_left_out(sample.axes.entities, ~usable, cause)
                sample = sample.keep(usable)
        return prepare(sample, self.rule, roles, searching=False)

    def fit(self, observed: Regression, partition: Partition) -> Estimates:
        self._check_groups(observed, partition)
        interacted = Interacted.of(observed, partition).identified()
        design = interacted.design
        labels = partition.labels
        rows = design.rows
        level = int(design.entity_effects)
        state, loss, settled, data, _ = self._solve(observed, labels, _FINE)
        if not settled:
            warn(
                "The factors did not converge, as when one is not needed, or is nearly a "
                "regressor. Use fewer factors, or EntityEffects in place of an intercept."
            )
        residuals = _residuals(data, state, rows.entity)
        if np.linalg.norm(residuals) <= _EXACT * np.linalg.norm(data.outcome):
            residuals = np.zeros_like(residuals)
            loss = 0.0
        absorber = with_interactions(interacted.absorber, rows, state, level)
        raw = interacted.regressors()
        swept = absorber.residuals(raw)
        table = np.zeros((partition.n_groups, len(design.names)))
        table[:, observed.terms.slopes] = state.slopes @ whitening(observed).T
        slopes = table[interacted.groups.clip(0), interacted.columns]
        kept = self._beside_factors(interacted, raw, swept)
        n_effects = count_interactions(rows, labels, self.n_loadings, level)
        if (
            kept.all()
            and interacted.complete
            and not (has_shared_effects(observed) or observed.is_pooled)
        ):
            # Each group has factors of its own, so its columns stay within its rows.
            regressors = np.array(design.regressors)
            columns = observed.terms.slopes
            regressors[:, columns] += absorber.residuals(
                regressors[:, columns]
            ) - interacted.absorber.residuals(regressors[:, columns])
            # The entities' means go back in, for a constant that the entity effects absorb.
            outcome = swept @ slopes + residuals + design.outcome - data.outcome
            working = replace(design, outcome=outcome, regressors=regressors)
            parameters = interacted.by_group(working, n_other_effects=n_effects)
        else:
            slopes = absorber.regress(absorber.residuals(design.outcome), swept[:, kept])
            parameters = interacted.only(kept).by_parameter(
                design, swept[:, kept], slopes, residuals, n_effects
            )
        factors, loadings = normalise(state, rows, level)
        index = design.outcome - residuals
        return Estimates(parameters, max(loss, 0.0), index, factors=factors, loadings=loadings)

    def _check_groups(self, observed: Regression, partition: Partition) -> None:
        if not observed.labelled.all():
            raise PanelError(f"With {self.call} every entity needs a label in groups=.")
        if (sizes := np.bincount(partition.labels)).min() <= self.n_loadings:
            raise PanelError(
                f"Group {partition.group_names[sizes.argmin()]} has {sizes.min()} entities, which "
                f"{self.call} would fit exactly. Use fewer factors, or larger groups."
            )

    def _beside_factors(self, interacted: Interacted, raw: Floats, swept: Floats) -> Bools:
        """(q,) The slopes that the factors leave identified."""
        within = np.linalg.norm(interacted.absorber.residuals(raw), axis=0)
        names = np.array(interacted.design.names)[interacted.columns]
        if (absorbed := np.linalg.norm(swept, axis=0) < _ABSORBED * within).any():
            raise PanelError(
                f"The factors absorb {str(names[absorbed][0])!r}. Leave it out, or use fewer "
                "factors."
            )
        kept = interacted.independent(swept, raw)[0]
        if not kept.all():
            warn(
                "Some terms, such as a set of period dummies, are identified only up to a multiple "
                f"of a factor. {listed(dict.fromkeys(names[~kept]), 4)} is left out, and the "
                "coefficients of the rest of that set mean nothing alone. Write TimeEffects in "
                "place of period dummies."
            )
        return kept

    def _solve(self, observed: Regression, labels: Ints, tolerance: float) -> _Solution:
        if not has_shared_effects(observed):
            return self._alternate(observed, labels, None, tolerance)
        shared = shared_effects(Interacted.of(observed, Partition(labels)))
        return _step_jointly(observed, self._alternate(observed, labels, shared, _ROUGH), tolerance)

    def _alternate(
        self, observed: Regression, labels: Ints, shared: Floats | None, tolerance: float
    ) -> _Solution:
        """The better fit of two starts, with the `shared` effects held fixed.

        The loss can have several minima. One start gives the regressors the first claim on the
        outcome, and the other gives it to the factors.
        """
        design = observed.sample.design
        rows = design.rows
        level = int(design.entity_effects)
        shared = np.zeros(len(rows)) if shared is None else shared
        data = _observations(observed, shared)
        fits = []
        ordinary = _without_factors(observed, data, labels)
        for slopes in (ordinary, np.zeros(ordinary.shape)):
            fitted = np.einsum("nk,nk->n", data.regressors, slopes[labels[rows.entity]])
            factors = leading_factors(data.outcome - fitted, rows, labels, self.n_loadings)
            factors = np.pad(factors, ((0, 0), (0, 0), (level, 0)), constant_values=1.0)
            loadings = np.zeros((len(labels), level + self.n_loadings))
            state = Iterate(np.array(labels), slopes, loadings, np.ascontiguousarray(factors))
            loss, settled = minimise_squares(level, data, state, False, _MOST_CYCLES, tolerance)
            if not settled:
                loss = _fit_slopes_and_loadings(level, data, state)
            fits.append(_Solution(state, loss, settled, data, shared))
        return min(fits, key=lambda fit: fit.loss)

    def shared_part(self, observed: Regression, labels: Ints) -> Floats:
        return self._solve(observed, labels, _ROUGH).shared

    def first_shared_parts(self, observed: Regression) -> list[Floats]:
        everyone = Partition.of_one_group(observed.sample.n_entities)
        without_factors = first_shared_effects(Interacted.of(observed, everyone))[0]
        return [*super().first_shared_parts(observed), without_factors]

    def entity_losses(self, observed: Regression, shared: Floats | None) -> Descent:
        sample = observed.sample
        n_factors = self.n_loadings
        level = int(sample.design.entity_effects)
        everyone = np.zeros(sample.n_entities, np.int64)
        solution = self._alternate(observed, everyone, shared, _ROUGH)
        pooled = solution.state
        data = solution.data
        per_group = n_factors * max(sample.n_periods - n_factors - level, 0)
        n_shared = sum(len(np.unique(codes)) for codes in Absorber.of(sample.design).levels)

        def initial_state(n_groups: int) -> Iterate:
            slopes = pooled.slopes.repeat(n_groups, 0)
            factors = pooled.factors.repeat(n_groups, 0)
            return Iterate(everyone.copy(), slopes, pooled.own.copy(), factors)

        def fitted_state(labels: Ints) -> Iterate:
            return self._alternate(observed, labels, shared, _ROUGH).state

        def dispersion(state: Iterate, loss: float) -> float:
            used = state.own.size + state.slopes.size + len(state.slopes) * per_group + n_shared
            return loss / max(sample.n_rows - used, 1)

        def descend(states: Sequence[Iterate], *limits: Any) -> list[tuple[float, bool]]:
            return [minimise_squares(level, data, state, *limits) for state in states]

        # A group with no more entities than factors fits exactly, and one more leaves no variance.
        return Descent(
            observed,
            descend,
            _ROUGH,
            initial_state,
            fitted_state,
            dispersion,
            smallest=n_factors + 2,
            n_others=per_group,
        )


def _observations(observed: Regression, shared: Floats) -> Observations:
    design = observed.sample.design
    swept = demean(
        design.outcome - shared,
        design.rows,
        entity=design.entity_effects,
        time=False,
        weights=design.weights,
    )
    return read_observations(observed, swept, design.row_weights)


def _without_factors(observed: Regression, data: Observations, labels: Ints) -> Floats:
    """(G, K) The whitened slopes of least squares, if there were no factors."""
    slopes = np.zeros((labels.max() + 1, data.regressors.shape[1]))
    no_factors = np.zeros((len(slopes), observed.sample.n_periods, 0))
    _fit_slopes_and_loadings(
        0, data, Iterate(np.array(labels), slopes, np.zeros((len(labels), 0)), no_factors)
    )
    return slopes


def _fit_slopes_and_loadings(level: int, data: Observations, state: Iterate) -> float:
    """Bring them up to date with the factors, and return the loss."""
    return minimise_squares(level, data, state, False, 1, np.inf)[0]


def _residuals(data: Observations, state: Iterate, entity: Ints) -> Floats:
    groups = state.labels[entity]
    interactions = np.einsum("nr,nr->n", state.factors[groups, data.time], state.own[entity])
    return np.asarray(
        data.outcome - np.einsum("nk,nk->n", data.regressors, state.slopes[groups]) - interactions
    )


def _step_jointly(observed: Regression, solution: _Solution, tolerance: float) -> _Solution:
    """Gauss-Newton steps on the shared effects and the factors together.

    Taking turns would crawl, since a factor with loadings of one sign is nearly a time effect.
    """
    design = observed.sample.design
    labels = solution.state.labels
    rows = design.rows
    level = int(design.entity_effects)
    effects = replace(Absorber.of(design), keeps_mean=False)
    n_effects = len(effects.levels)
    groups = labels[rows.entity]
    for _ in range(_MOST_JOINT_STEPS):
        state, loss, _, data, shared = solution
        absorber = with_interactions(effects, rows, state, level)
        n_grouped = data.n_grouped
        n_factors = state.own.shape[1] - level
        absorber = absorber.with_slopes(groups, data.regressors[:, :n_grouped])
        absorber = absorber.with_slopes(np.zeros_like(groups), data.regressors[:, n_grouped:])
        changes = absorber.coefficients(_residuals(data, state, rows.entity), _ROUGH_STEP)
        shared_step = sum(
            change[codes] for change, codes in zip(changes, effects.levels, strict=False)
        )
        factor_step = np.zeros(state.factors.shape)
        for factor, change in enumerate(changes[n_effects : n_effects + n_factors]):
            factor_step.reshape(-1, level + n_factors)[: len(change), level + factor] = change
        for halvings in range(_MOST_HALVINGS):
            trial_shared = shared + shared_step / 2**halvings
            trial = Iterate(
                labels,
                state.slopes.copy(),
                state.own.copy(),
                state.factors + factor_step / 2**halvings,
            )
            trial_data = _observations(observed, trial_shared)
            if (trial_loss := _fit_slopes_and_loadings(level, trial_data, trial)) <= loss:
                break
        else:
            return solution._replace(settled=True)
        settled = loss - trial_loss <= tolerance * trial_loss
        solution = _Solution(trial, trial_loss, settled, trial_data, trial_shared)
        if settled:
            break
    return solution
