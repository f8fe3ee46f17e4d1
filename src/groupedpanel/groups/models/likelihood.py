"""Logit, probit and Poisson groups."""

from dataclasses import replace

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core.glm.likelihoods import POISSON
from groupedpanel.data import Design
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.data.read.labels import listed
from groupedpanel.errors import DroppedTermsWarning, PanelError, collecting_warnings, warn
from groupedpanel.groups.design.interacted import Interacted
from groupedpanel.groups.design.other_effects import effect_levels
from groupedpanel.groups.design.parameters import Parameters, estimate
from groupedpanel.groups.design.regression import NothingToGroupError, Regression
from groupedpanel.groups.design.shared_part import change_under_own_slopes, has_shared_effects
from groupedpanel.groups.design.terms import Roles
from groupedpanel.groups.models.base import Estimates, Model, SharedPart
from groupedpanel.groups.models.descent import Descent
from groupedpanel.groups.models.glm import chunked, search
from groupedpanel.groups.models.glm.formulas import (
    log_likelihoods,
    outcome_of_bias,
    working_residuals,
)
from groupedpanel.groups.models.glm.newton import Maximum, maximise
from groupedpanel.groups.models.glm.screening import informative_part
from groupedpanel.groups.models.glm.separation import infinite_slopes, separation_error
from groupedpanel.groups.partition import Partition
from groupedpanel.inference.families import Family

# No exposures differ by a factor of e to this power, which is 10¹³.
_WIDEST_OFFSET = 30


class Likelihood(Model):
    """``E[y] = F(x'β_g + s)``, by maximum likelihood with a parameter for every effect.

    For rows in Dask chunks, the shared part is a `LinearIndex`, and `glm.chunked` takes each step.

    Notes
    -----
    docs/methods/nonlinear-and-factors.md has the loss, the working regression and the bias. The
    tests that allow for any share of that bias are the library's own.

    References
    ----------
    Liu, Shang, Zhang and Zhou (2020), for the groups. Fernández-Val (2009), and Fernández-Val and
    Weidner (2016), for the bias.
    """

    criteria = ("bic",)
    linear = False

    def __init__(self, family: Family) -> None:
        self.family = family
        self.has_log_link = self.has_membership = family.code == POISSON
        # With few periods, the labels of a binary outcome magnify the bias of its slopes by more
        # than the bound allows for. docs/validation/models.md has the figures.
        self.inference = ("split", "bias-aware") if family.code == POISSON else ("split",)
        self.call = f"family={family.name!r}"
        self.screened_out = f"their outcome is {'zero' if family.code == POISSON else 'constant'}"

    def mean(self, index: Floats) -> Floats:
        return self.family.mean(index)

    def known_sigma(self, design: Design) -> float:
        # As statsmodels' var_weights, a weight of w counts for w times the information.
        return float(design.weight_scale**-0.5)

    def check(self, design: Design, call: str, corrected: bool) -> None:
        super().check(design, call, corrected)
        if self.has_log_link and design.offset is not None and len(design.offset):
            _warn_of_wide_offset(design.offset.min(), design.offset.max())

    def screen(self, sample: Sample) -> Sample:
        """Leave out the levels whose effect would be infinite: they say nothing of the slopes."""
        if sample.chunks and not chunked.passes_save_memory(sample):
            sample = sample.loaded()
        design = sample.design
        if (used := informative_part(self.family, sample)) is None:
            level = "level" if design.time_effects or design.other_effects is not None else "entity"
            raise PanelError(
                f"{design.outcome_name!r} does not vary within any {level}, so the effects predict "
                "it perfectly. Use fewer effects."
            )
        return used

    def reduce(self, sample: Sample, roles: Roles, *, searching: bool) -> Regression:
        """As for any model, but without the rows and the terms of a separation."""
        has_offset = self.has_log_link and sample.design.offset is not None
        if sample.chunks and has_offset and roles.whole is None:  # `check` saw no rows.
            _warn_of_wide_offset(*chunked.offset_range(sample))
        observed = self._prepare(sample, roles, searching)
        code = self.family.code
        while True:
            interacted = _one_group(observed)
            if observed.sample.chunks:
                pooled = chunked.pooled_maximum(code, observed)
                infinite = chunked.infinite_slopes(code, interacted, pooled)
            else:
                infinite = infinite_slopes(interacted, self._pooled(observed).perfect)
            if not infinite.any():
                return observed
            observed = self._without_separation(interacted, infinite, searching)

    def _prepare(self, sample: Sample, roles: Roles, searching: bool) -> Regression:
        observed = super().reduce(sample, roles, searching=searching)
        if not observed.sample.chunks:
            return observed
        # `known_sigma` reads the scale of the weights from the design.
        sample = observed.sample.with_design(weight_scale=observed.sample.weight_scale)
        return replace(observed, sample=sample)

    def _without_separation(
        self, interacted: Interacted, infinite: Bools, searching: bool
    ) -> Regression:
        observed = interacted.observed
        design = interacted.design
        if infinite.all():
            raise separation_error(interacted, infinite)
        if observed.sample.chunks:
            rest = chunked.without_perfect_rows(self.family.code, observed)
        else:
            rest = Sample.in_memory(design.take(~self._pooled(observed).perfect))
        if informative_part(self.family, rest) is None:
            raise separation_error(interacted, infinite)
        try:
            with collecting_warnings(ignored=DroppedTermsWarning):
                roles = observed.roles.for_part(observed.terms)
                reduced = self._prepare(rest, roles, searching)
        except NothingToGroupError:
            raise separation_error(interacted, infinite) from None
        lost = np.setdiff1d(observed.terms.slopes, reduced.terms.slopes)
        if not len(lost):
            raise separation_error(interacted, infinite)
        periods = observed.sample.axes.periods.difference(reduced.sample.axes.periods)
        where = f", among them all of {listed(periods, 4)}" if len(periods) else ""
        warn(
            f"Separation: the regressors predict {design.outcome_name!r} perfectly in "
            f"{observed.sample.n_rows - reduced.sample.n_rows:,} rows{where}. Those rows are set "
            f"aside, and {listed([design.names[column] for column in lost], 6)} is left out, since "
            "its coefficient would be infinite. If that is one dummy of a set whose base level was "
            "set aside, it is now the base. To keep the term, fit a linear model."
        )
        whole = observed.roles.whole or observed.terms
        return replace(reduced, roles=replace(observed.roles, whole=whole))

    def _pooled(self, observed: Regression) -> Maximum:
        """The maximum of one group, for rows in memory."""
        if "maximum" not in observed.remembered:
            observed.remembered["maximum"] = maximise(self.family.code, _one_group(observed))
        pooled: Maximum = observed.remembered["maximum"]
        return pooled

    def fit(self, observed: Regression, partition: Partition) -> Estimates:
        code = self.family.code
        if observed.sample.chunks:
            interacted = Interacted.without_loading(observed, partition)
            # Groups with different terms need a column for each parameter, and so all the rows.
            if chunked.is_complete(code, interacted):
                found = chunked.maximum_of(code, observed, partition.labels)
                infinite = chunked.infinite_slopes(code, interacted, found)
                self._check_maximum(interacted, infinite, found.converged)
                return chunked.estimates_at(code, observed, found.index)
        interacted = Interacted.of(observed, partition).identified()
        maximum = self._pooled(observed) if partition.n_groups == 1 else maximise(code, interacted)
        infinite = infinite_slopes(interacted, maximum.perfect)
        self._check_maximum(interacted, infinite, maximum.converged)
        return self._estimates_at(interacted, maximum.predictor)

    def _check_maximum(self, interacted: Interacted, infinite: Bools, converged: bool) -> None:
        if infinite.any():
            raise separation_error(interacted, infinite)
        if not converged:
            raise PanelError(
                f"The {self.family.name} likelihood has no maximum that could be found, as when a "
                "group is nearly separated. Use fewer groups or terms."
            )

    def _estimates_at(self, interacted: Interacted, index: Floats) -> Estimates:
        """The working regression at the `index` (n,) of a maximum, the likelihood, and any bias."""
        code = self.family.code
        design = interacted.design
        row_weights = design.row_weights
        residuals, information = working_residuals(code, design.outcome, index)
        weights = row_weights * information
        known = 0.0 if design.offset is None else design.offset
        bias = None
        if code != POISSON and effect_levels(design):
            variance = np.zeros(len(index))
            for codes in effect_levels(design):
                totals = np.bincount(codes, weights)[codes]
                variance += np.bincount(codes, row_weights * weights)[codes] / totals**2
            bias = interacted.least_squares(outcome_of_bias(code, index, variance), weights).values
        likelihood = row_weights @ log_likelihoods(code, design.outcome, index)
        return Estimates(
            interacted.least_squares(index - known + residuals, weights),
            objective=-float(design.weight_scale * likelihood),
            index=index,
            bias=bias,
        )

    def pooled_fit(self, observed: Regression) -> Parameters:
        if _is_plain(observed):
            return estimate(observed, np.zeros(observed.sample.n_entities, np.int64))
        return super().pooled_fit(observed)

    def shared_part(self, observed: Regression, labels: Ints) -> SharedPart:
        code = self.family.code
        if observed.sample.chunks:
            found = chunked.maximum_of(code, observed, labels, search.TOLERANCE)
            return chunked.held_fixed(code, observed, found.index)
        interacted = Interacted.of(observed, Partition(labels))
        if labels.any():
            maximum = maximise(code, interacted, search.TOLERANCE)
        else:
            maximum = self._pooled(observed)
        return maximum.predictor - interacted.regressors() @ maximum.slopes

    def first_shared_parts(self, observed: Regression) -> list[SharedPart]:
        """That of one group, and one Newton step from it toward each entity's own slopes."""
        code = self.family.code
        if observed.sample.chunks:
            return chunked.first_shared_parts(code, observed)
        (pooled,) = super().first_shared_parts(observed)
        design = observed.sample.design
        index = self._pooled(observed).predictor
        residuals, information = working_residuals(code, design.outcome, index)
        change, _ = change_under_own_slopes(observed, residuals, design.row_weights * information)
        return [pooled + change, pooled]

    def entity_losses(self, observed: Regression, shared: SharedPart) -> Descent:
        """Unless the model is plain, the slopes are measured from those of one group."""
        code = self.family.code
        known = shared
        if observed.sample.chunks:
            pooled = chunked.pooled_maximum(code, observed)
            if shared is None and not _is_plain(observed):
                known = pooled.index
            steps = search.steps_in_passes(code, observed, known, pooled)
            return search.descent_of(code, observed, steps)
        maximum = self._pooled(observed)
        if shared is not None:
            known = shared + _one_group(observed).regressors() @ maximum.slopes
        elif not _is_plain(observed):
            known = maximum.predictor
        steps = search.steps_in_memory(code, observed, known, maximum.predictor)
        return search.descent_of(code, observed, steps)


def _one_group(observed: Regression) -> Interacted:
    everyone = Partition.of_one_group(observed.sample.n_entities)
    if observed.sample.chunks:
        return Interacted.without_loading(observed, everyone)
    return Interacted.of(observed, everyone)


def _warn_of_wide_offset(least: float, greatest: float) -> None:
    if greatest - least > _WIDEST_OFFSET:
        warn(
            f"The offset runs from {least:.3g} to {greatest:.3g}, which is too wide for a "
            "logarithm. Pass a population or another size as exposure=."
        )


def _is_plain(observed: Regression) -> bool:
    """Whether entity effects are all that the model has, besides its regressors."""
    design = observed.sample.design
    return design.entity_effects and design.offset is None and not has_shared_effects(observed)
