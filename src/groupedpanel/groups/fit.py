"""From a panel to a fit: read the sample, find a partition, and estimate."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data import Coding, Offset, Panel
from groupedpanel.data.formula.coding import warn_of_full_set
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.errors import PanelError, collecting_warnings
from groupedpanel.groups.bias_correction import correct_bias
from groupedpanel.groups.covariance.covariance import NO_COVARIANCE, Covariance
from groupedpanel.groups.covariance.kinds import estimate_covariance
from groupedpanel.groups.covariance.options import CovarianceOptions
from groupedpanel.groups.design.other_effects import has_few_levels, with_dummies
from groupedpanel.groups.design.parameters import Parameters, name_parameters
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.design.terms import Roles
from groupedpanel.groups.errors.entities import EntityErrors, estimate_errors
from groupedpanel.groups.estimator import Estimator
from groupedpanel.groups.finders.select import select
from groupedpanel.groups.gls import refusal_of_gls, whiten
from groupedpanel.groups.labelling import supplied_groups
from groupedpanel.groups.models.base import Estimates, Model
from groupedpanel.groups.options import InferenceOptions, SearchOptions
from groupedpanel.groups.partition import Partition
from groupedpanel.groups.testing.split.early_groups import groups_of_early_periods


@dataclass(frozen=True, eq=False)
class FitArguments:
    """What `fit_sample` was given, so that a fit can be repeated with some of it changed."""

    sample: Sample
    estimator: Estimator
    options: SearchOptions
    covariance: CovarianceOptions
    roles: Roles
    inference: InferenceOptions
    gls: bool

    def fit(self) -> "Fit":
        """Fit the sample."""
        return fit_sample(
            self.sample,
            self.estimator,
            self.options,
            self.covariance,
            roles=self.roles,
            inference=self.inference,
            gls=self.gls,
        )


@dataclass(frozen=True, eq=False)
class Fit:
    """A finished fit, in arrays.

    Attributes
    ----------
    estimates : the model's fit of the partition
    parameters : those to report: the estimates' own, unless the half-panel jackknife corrects them
    inference : the kind of inference that its tests give unless told otherwise
    uncorrected : the fit before the half-panel jackknife, or None without it
    n_jobs, progress : how the tests may use threads and show their progress
    arguments : what the caller asked for, but for any ``groups=``; None for a fit of bare labels
    whitening : how ``gls=True`` whitened the errors, in words; `observed` is then filtered
    """

    estimator: Estimator
    partition: Partition
    estimates: Estimates
    parameters: Parameters
    covariance: Covariance
    inference: str
    uncorrected: "Fit | None" = None
    n_jobs: int | None = None
    progress: bool | None = None
    arguments: FitArguments | None = None
    whitening: str | None = None

    @property
    def model(self) -> Model:
        """What the user said of the outcome."""
        return self.estimator.model

    @property
    def observed(self) -> Regression:
        """The data as they came, with their terms."""
        return self.parameters.observed

    @property
    def regression(self) -> Regression:
        """The least-squares problem on which covariances and tests work."""
        return self.parameters.regression

    @property
    def bias(self) -> Floats:
        """(p,) The first-order bias that is left in the parameters. The tests allow for it."""
        if self.estimates.bias is None or self.uncorrected is not None:
            return np.zeros(len(self.parameters.values))
        return self.estimates.bias

    def distortion(self, contrasts: Floats) -> str | None:
        """The model's warning, if tests of the combinations `contrasts` (q, p) may mislead."""
        variances = np.sum(contrasts @ self.covariance.matrix * contrasts, axis=1)
        return self.model.distortion(self.estimates, contrasts, np.sqrt(variances.clip(min=0)))

    @property
    def group_names(self) -> pd.Index:
        """(G,) What the user calls the groups."""
        return self.partition.group_names

    @property
    def labels(self) -> Ints:
        """(N,) Each entity's group."""
        return self.partition.labels

    @property
    def n_groups(self) -> int:
        """The number of groups, G."""
        return self.partition.n_groups

    @property
    def given(self) -> FitArguments:
        """The `arguments`, which every fit that a user holds has."""
        assert self.arguments is not None
        return self.arguments

    @cached_property
    def remembered(self) -> dict[Any, Any]:
        """What is costly and may be asked for again, such as the other candidates' fits."""
        return {}

    @cached_property
    def errors(self) -> EntityErrors:
        """The model of each entity's errors, whichever covariance was asked for."""
        plain = self.uncorrected or self
        errors = self.covariance.errors or estimate_errors(
            plain.parameters, self.covariance.options.sigma
        )
        if errors is None:
            raise PanelError(NO_COVARIANCE)
        return errors


def read_sample(
    panel: Panel,
    formula: str,
    context: Mapping[str, Any],
    weights: Any,
    estimator: Estimator,
    coding: Coding | None = None,
    *,
    offset: Any = None,
    exposure: Any = None,
) -> Sample:
    """Evaluate a formula, chunk by chunk if Dask holds the data and no effect spans chunks."""
    model = estimator.model
    if exposure is not None and not model.has_log_link:
        raise PanelError(
            "exposure= is for family='poisson'. For a term whose coefficient is one, pass offset=."
        )
    if coding is not None and not model.is_least_squares:  # It has no PanelOLS to agree with.
        coding = Coding(any_width=coding.any_width)
    options = {"weights": weights, "differences": model.differences, "coding": coding}
    options["offset"] = Offset.read(offset, exposure, model.linear)
    if panel.chunked and not panel.has_other_effects(formula):
        return Sample.in_chunks(panel.chunk_designs(formula, context, **options), panel.all_rows())
    return Sample.in_memory(panel.design(formula, context, absorbing=True, **options))


def fit_sample(
    sample: Sample,
    estimator: Estimator,
    options: SearchOptions,
    covariance: CovarianceOptions,
    *,
    roles: Roles | None = None,
    inference: InferenceOptions | None = None,
    gls: bool = False,
) -> Fit:
    """Find the groups, or read the caller's, and estimate their coefficients and covariance.

    Notes
    -----
    The steps are:

    1. Whiten the errors if `gls`, and settle the estimator, the inference and the covariance.
    2. Reduce the sample to each entity's moments, with `Model.reduce`.
    3. Take the labels from the caller, from the early periods of a split, or from `select`.
    4. Estimate the coefficients and their covariance given those labels, with `fit_partition`.

    The covariance takes the labels as given. It is the tests that allow for their choice.
    """
    roles = roles or Roles()
    inference = inference or InferenceOptions()
    kept_options = replace(options, groups=None, init=copy.deepcopy(options.init))
    arguments = FitArguments(sample, estimator, kept_options, covariance, roles, inference, gls)
    init_among = sample.axes.kept_entities
    whitening = None
    if not isinstance(gls, bool | np.bool_):
        raise PanelError(f"gls must be True or False, not {gls!r}.")
    if gls:
        sample, whitening = _whitened(arguments, supplied=options.groups is not None)
    if _needs_dummies(sample, estimator, options, covariance, inference):
        sample = Sample.in_memory(with_dummies(sample.design))
    if options.candidates == (1,):
        roles = roles.for_one_group(sample.design)
    estimator = estimator.for_design(sample.design, roles, options)
    kind = estimator.choose_inference(inference.kind, supplied=options.groups is not None)
    inference.check_applies(kind)
    if kind == "split" and inference.kind is None and options.candidates == (1,):
        kind = "known"  # There is nothing to find, and so no reason to give up any periods.
    covariance = estimator.choose_covariance(covariance, kind, sample.design)
    options = replace(options, init_among=init_among, sigma=covariance.sigma)
    model = estimator.model
    if options.groups is not None:
        observed, partition = supplied_groups(sample, partial(model.reduce, roles=roles), options)
    elif kind == "split":
        observed, partition = groups_of_early_periods(sample, roles, estimator, options, inference)
    else:
        observed = model.reduce(sample, roles, searching=options.candidates != (1,))
        partition = select(model, estimator.finder, observed, options)
    if partition.n_groups > 1 and observed.terms.constant is not None:
        warn_of_full_set([sample.design.names[j] for j in observed.terms.constant.nonzero()[0]])
    if model.screened_out:
        facts = _left_out(sample, observed.sample, model.screened_out, kind == "split")
        partition = replace(partition, facts={**partition.facts, **facts})
    fit = fit_partition(observed, estimator, partition, covariance, kind)
    if partition.n_groups == 1 and roles.has_common:
        fit = _with_pooled_covariance(fit)
    return replace(
        fit,
        n_jobs=options.n_jobs,
        progress=options.progress,
        arguments=arguments,
        whitening=whitening,
    )


def _whitened(arguments: FitArguments, *, supplied: bool) -> tuple[Sample, str]:
    """The sample that ``gls=True`` fits, and how it was whitened."""
    sample = arguments.sample.loaded()
    estimator = arguments.estimator
    if refusal := refusal_of_gls(sample.design, estimator, arguments.covariance.sigma):
        raise PanelError(refusal)
    kind = arguments.inference.kind or estimator.kinds(supplied)[0]
    return whiten(sample, arguments.roles, backward=kind == "split")


def _with_pooled_covariance(fit: Fit) -> Fit:
    """Where one group was chosen, all terms are common, whichever of them were named so."""
    sample = fit.observed.sample
    roles = fit.observed.roles.for_one_group(sample.design).for_part(fit.observed.terms)
    with collecting_warnings():  # The fit has given them.
        observed = fit.model.reduce(sample, roles, searching=False)
        everyone = Partition.of_one_group(observed.sample.n_entities)
        pooled = fit_partition(observed, fit.estimator, everyone, fit.covariance.options).covariance
    # A conditional test moves the fit's own moments, and so needs their covariance.
    return replace(
        fit,
        covariance=replace(
            pooled, of_moments=fit.covariance.of_moments, errors=fit.covariance.errors
        ),
    )


def _needs_dummies(
    sample: Sample,
    estimator: Estimator,
    options: SearchOptions,
    covariance: CovarianceOptions,
    inference: InferenceOptions,
) -> bool:
    """Whether other effects get a column for each level, and are not absorbed.

    With few levels that is cheap. The search can then be conditioned on, and a fit that leaves out
    some rows refits the effects exactly.
    """
    if sample.design.other_effects is None:
        return False
    searching = options.groups is None and options.candidates != (1,)
    refits = inference.kind == "split" or covariance.kind == "jackknife" or options.bias_correction
    exact = estimator.model.is_least_squares and estimator.finder.repeatable
    return exact and bool(searching or refits) and has_few_levels(sample.design)


def _left_out(whole: Sample, used: Sample, cause: str, split: bool) -> dict[str, str]:
    """What a summary should say of the entities and rows that the model's screen left out."""
    facts = {}
    if lost := whole.n_entities - used.n_entities:
        where = " in the early or the late periods" if split else ""
        facts["Left out"] = f"{lost:,} of {whole.n_entities:,} entities, as when {cause}{where}"
    if not split and (lost := whole.n_rows - used.n_rows):
        facts["Rows set aside"] = f"{lost:,} of {whole.n_rows:,}, which are predicted perfectly"
    return facts


def find_groups(sample: Sample, estimator: Estimator, options: SearchOptions) -> Partition:
    """Find the groups alone, without estimating them."""
    observed = estimator.model.reduce(sample, Roles(), searching=options.candidates != (1,))
    options = replace(options, init_among=sample.axes.kept_entities)
    return select(estimator.model, estimator.finder, observed, options)


def fit_labels(
    sample: Sample, estimator: Estimator, labels: Ints, covariance: CovarianceOptions
) -> Fit:
    """Estimate groups that were fixed in advance, given as a label (N,) for each entity."""
    observed = estimator.model.reduce(sample, Roles(), searching=False)
    return fit_partition(observed, estimator, Partition(labels, supplied=True), covariance)


def fit_partition(
    observed: Regression,
    estimator: Estimator,
    partition: Partition,
    covariance: CovarianceOptions,
    inference: str = "known",
) -> Fit:
    """Estimate a partition's coefficients and their covariance, however it was chosen."""
    estimates = estimator.model.fit(observed, partition)
    design = observed.sample.design
    parameters = estimates.parameters
    names = name_parameters(
        design.names, parameters.columns, parameters.groups, partition.group_names
    )
    parameters = replace(parameters, names=names)
    if covariance.kind == "unadjusted" and (sigma := estimator.model.known_sigma(design)):
        covariance = replace(covariance, sigma=sigma)
    uncertainty = estimate_covariance(parameters, covariance)
    fit = Fit(estimator, partition, estimates, parameters, uncertainty, inference)
    if not estimator.half_panel_corrected:
        return fit
    corrected, widened = correct_bias(estimator.model, partition, parameters, uncertainty)
    return replace(fit, parameters=corrected, covariance=widened, uncorrected=fit)
