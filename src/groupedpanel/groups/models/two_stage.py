"""Two-stage least squares, with one first stage for each group."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data import Design
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.data.read.labels import warn_of_left_out
from groupedpanel.errors import PanelError
from groupedpanel.groups.design.interacted import Interacted
from groupedpanel.groups.design.regression import PROJECTED_SQUARES, Regression, prepare
from groupedpanel.groups.design.shared_part import (
    change_under_own_slopes,
    has_shared_effects,
    holding,
)
from groupedpanel.groups.design.terms import Roles
from groupedpanel.groups.models.base import Estimates, Model
from groupedpanel.groups.models.first_stage import WEAK, first_stage_table, orthonormal
from groupedpanel.groups.models.instruments import (
    find_lags,
    forward_deviations,
    serial_correlation_warning,
    with_valid_instruments,
)
from groupedpanel.groups.partition import Partition


class Stages(NamedTuple):
    """Both stages. The (n, ·) arrays but `rest` are free of the effects.

    Attributes
    ----------
    regressors, fitted : (n, q) and their first-stage fits
    instruments, owners : (n, l) the excluded ones, and (l,) the group of each
    rest, residuals : (n,) what the `slopes` leave of the outcome, before and after the effects
    """

    regressors: Floats
    fitted: Floats
    instruments: Floats
    owners: Ints
    slopes: Floats
    rest: Floats
    residuals: Floats


class TwoStage(Model):
    """``y = x'β_g + s + u``, where instruments z have ``E[z u] = 0``.

    Notes
    -----
    Given the labels, ``β̂ = (X̂'X̂)⁻¹ X̂'y``. X̂ is the fit of the regressors on the instruments, after
    both are interacted with the groups and cleared of the effects.

    Labels are sought by each entity's own moments, as docs/methods/model.md has them. That pairing
    is the library's own. Least squares on pooled first-stage fits would instead group the entities
    by the strength of their first stages.

    References
    ----------
    Choi and Okui (2024), for groups under two-stage estimators.
    """

    call = "method='2sls'"
    criteria = ("noise", "bic", "ssp", "liu", "mehrabani")
    instrumented = True

    def check(self, design: Design, call: str, corrected: bool) -> None:
        super().check(design, call, corrected)
        if not (self.differences or design.instrument_names or design.lagged_outcome):
            has_rows = len(design.outcome) > 0
            if not (has_rows and find_lags(design, design.regressors, design.names).any()):
                raise PanelError(
                    "method='2sls' needs instruments, as in 'y ~ w + [x ~ z]', or a lag of the "
                    "outcome. Without them, leave method out."
                )

    def warn_of_lags(self, design: Design, corrected: bool) -> None:
        """Forward deviations leave no bias to warn of."""

    def reduce(self, sample: Sample, roles: Roles, *, searching: bool) -> Regression:
        sample = replace(sample.loaded(), instrumented=False)
        observed = prepare(sample, self.rule, roles, searching=searching)
        if not searching:
            return observed
        losses = self.entity_losses(observed, None)
        instrumented = self._instrumented(observed).sample.design.endogenous[observed.terms.grouped]
        useless = instrumented.any() and not losses.rule.instrumented
        unmoved = observed.labelled & ((losses.entity_fits.ranks == 0) | useless)
        if not unmoved.any():
            return observed
        if unmoved.sum() == observed.n_labelled:
            raise PanelError(
                "The instruments vary within no entity, so they cannot tell which group an entity "
                "is in. Fit one group, or pass labels of your own as groups=."
            )
        cause = "their instruments do not vary, and so cannot tell which group they are in"
        warn_of_left_out(observed.sample.axes.entities, unmoved, cause)
        return self.reduce(
            Sample.in_memory(observed.sample.keep(~unmoved).design), roles, searching=True
        )

    def _instrumented(self, observed: Regression) -> Regression:
        """The same regression, with the instruments that these rows allow."""
        if "instrumented" not in observed.remembered:
            sample = replace(observed.sample, design=with_valid_instruments(observed.sample.design))
            observed.remembered["instrumented"] = replace(observed, sample=sample)
        instrumented: Regression = observed.remembered["instrumented"]
        return instrumented

    def excluded(self, interacted: Interacted) -> Floats:
        """(n, L) The excluded instruments, before they are interacted with the groups."""
        return interacted.design.instruments

    def fit(self, observed: Regression, partition: Partition) -> Estimates:
        interacted = Interacted.of(self._instrumented(observed), partition).identified()
        design = interacted.design
        stages = solve_stages(interacted, self.excluded(interacted))
        moved = interacted.independent(stages.fitted, stages.regressors)[0]
        if not moved.all():
            advice = "Add an instrument that varies beside the effects and the other regressors"
            raise PanelError(
                f"The instruments do not identify {interacted.names[np.argmin(moved)]!r}. {advice}"
                + (", or use fewer groups." if partition.n_groups > 1 else ".")
            )
        is_dynamic = design.instruments.shape[1] > observed.sample.design.instruments.shape[1]
        rotate = None if design is observed.sample.design else partial(forward_deviations, design)
        root_weights = interacted.absorber.root_weights[:, None]
        regressors, fitted, instruments = (root_weights * columns for columns in stages[:3])
        return Estimates(
            interacted.by_parameter(
                design, stages.fitted, stages.slopes, stages.residuals, rotate=rotate
            ),
            objective=float(design.row_weights @ stages.residuals**2),
            index=design.outcome - stages.residuals,
            warning=serial_correlation_warning(design, stages.residuals) if is_dynamic else None,
            first_stage=first_stage_table(
                interacted, regressors, fitted, instruments, stages.owners
            ),
        )

    def distortion(self, estimates: Estimates, contrasts: Floats, errors: Floats) -> str | None:
        table = estimates.first_stage
        parameters = estimates.parameters
        if table is None or not (table["f_statistic"] < WEAK).any():
            return None
        weakest = table.loc[table["f_statistic"].idxmin()]
        advice = "Find stronger instruments, or regress the outcome on the instruments themselves"
        if len(parameters.centres) > 1:
            advice = "Use fewer groups, find stronger instruments, or regress the outcome on them"
        advice += ", which tests for an effect at any strength"
        # Only a lag is its own instrument, and the user has no other to put in its place.
        if table["term"].isin(parameters.observed.sample.design.instrument_names).all():
            advice = "Leave method out, and pass bias_correction='jackknife', which needs none"
        return (
            f"Weak instruments: a first-stage F statistic of {weakest['term']!r} is "
            f"{weakest['f_statistic']:.1f}, below {WEAK:g}. The estimates may be far off, and "
            f"tests may over-reject. See first_stage. {advice}."
        )

    def holds_shared_part(self, observed: Regression) -> bool:
        return has_shared_effects(observed) or observed.terms.n_grouped < len(observed.terms.slopes)

    def _shared_and_residuals(self, observed: Regression, labels: Ints) -> tuple[Floats, Floats]:
        interacted = Interacted.of(self._instrumented(observed), Partition(labels))
        stages = solve_stages(interacted, interacted.design.instruments)
        common = ~np.isin(interacted.columns, observed.terms.grouped)
        shared = interacted.design.regressors[:, interacted.columns[common]] @ stages.slopes[common]
        return stages.rest - stages.residuals + shared, stages.residuals

    def shared_part(self, observed: Regression, labels: Ints) -> Floats:
        """The effects and the common terms, which would use up an entity's few moments."""
        return self._shared_and_residuals(observed, labels)[0]

    def first_shared_parts(self, observed: Regression) -> list[Floats]:
        everyone = np.zeros(observed.sample.n_entities, np.int64)
        pooled, residuals = self._shared_and_residuals(observed, everyone)
        change = change_under_own_slopes(observed, residuals, observed.sample.design.row_weights)
        return [pooled + sum(change), pooled]

    def entity_losses(self, observed: Regression, shared: Floats | None) -> Regression:
        valid = self._instrumented(observed)
        design = valid.sample.design
        grouped = observed.terms.grouped
        shared = np.zeros(1) if shared is None else shared
        if design.endogenous[grouped].any():
            projecting = replace(valid, sample=replace(valid.sample, instrumented=True))
            projected = holding(projecting, shared, PROJECTED_SQUARES, common=True)
            if not projected.entity_fits.collinear.any():
                return projected
        # Least squares serves exogenous terms, and measures one group whatever its instruments.
        return holding(valid, shared, common=True)


def solve_stages(interacted: Interacted, excluded: Floats) -> Stages:
    """Both stages, with the `excluded` instruments (n, L) interacted with the groups."""
    design = interacted.design
    absorber = interacted.absorber
    endogenous = design.endogenous[interacted.columns]
    blocks = [interacted.members(group) for group in range(interacted.partition.n_groups)]
    if (interacted.groups[endogenous] < 0).any():  # Entities without a group inform such a term.
        blocks.append(~np.any(blocks, axis=0))
    owners = np.repeat(np.arange(len(blocks)), excluded.shape[1])
    instruments = absorber.residuals(np.hstack([excluded * rows[:, None] for rows in blocks]))
    raw = interacted.regressors()
    regressors = absorber.residuals(raw)
    root_weights = absorber.root_weights[:, None]
    basis = orthonormal(root_weights * np.hstack([regressors[:, ~endogenous], instruments]))
    fitted = regressors.copy()
    fitted[:, endogenous] = (
        basis @ (basis.T @ (root_weights * regressors[:, endogenous])) / root_weights
    )
    slopes = absorber.regress(absorber.residuals(design.outcome), fitted)
    rest = design.outcome - raw @ slopes
    return Stages(regressors, fitted, instruments, owners, slopes, rest, absorber.residuals(rest))
