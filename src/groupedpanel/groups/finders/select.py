"""Choosing one of a finder's candidates, and with it the number of groups.

Notes
-----
For each number of groups the candidate of least loss is kept, and of those the one with the least
criterion is chosen. Ties go to the fewest groups. criteria.py gives the criteria's sources.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.read.labels import listed
from groupedpanel.errors import CausedWarning, PanelError, WarningCause, warn
from groupedpanel.groups.design.half_panels import HalfPanels
from groupedpanel.groups.design.identification import unidentified_slopes
from groupedpanel.groups.design.parameters import estimate
from groupedpanel.groups.design.rare_terms import rare_terms_advice, warn_of_lone_entities
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.errors.entities import estimate_errors
from groupedpanel.groups.finders.criteria import Criterion, likelihood_bic
from groupedpanel.groups.finders.cross_validation import cross_validate
from groupedpanel.groups.finders.finder import Candidate, Finder
from groupedpanel.groups.finders.search import number_by_size
from groupedpanel.groups.finders.starts import search_from_starts
from groupedpanel.groups.models.base import Model
from groupedpanel.groups.options import SearchOptions
from groupedpanel.groups.partition import Partition, PenaltyPath, SearchHistory

_CROSS_VALIDATED = (
    "The selective tests take the number of groups as given: they do not allow for its choice by "
    "cross-validation."
)
_FOUND_ONCE = (
    "Only one start of {:,} found these groups, so better ones may exist. Raise n_init, or use "
    "fewer groups."
)
_LARGEST = (
    "The criterion chose the largest candidate, n_groups={}, and might choose more. Add larger "
    "candidates. If it still takes the largest, the entities probably vary smoothly, and any "
    "number of groups is only a summary."
)
# Where the groups fit exactly, further ones gain only rounding errors. The noise is at least this
# share of the pooled loss, which lies well above those.
_LEAST_NOISE = 1e-10

# The criterion's value for each number of groups, given one candidate for each.
Scorer = Callable[[Mapping[int, Candidate]], dict[int, float]]


def select(model: Model, finder: Finder, observed: Regression, options: SearchOptions) -> Partition:
    """Let the finder propose partitions, and the criterion choose among the best of each size."""
    options.check_work(observed.n_labelled)
    name = _criterion_name(model, finder, observed, options)
    candidates = _with_losses(model, observed, options, finder.propose(model, observed, options))
    leaders = _leaders(candidates)
    if not leaders:
        count = f"{options.candidates[0]} groups" if options.candidates else "groups"
        halves = " in each half of the periods" if options.bias_correction else ""
        raise PanelError(
            f"The data cannot hold {count}{halves}: it has {observed.n_labelled:,} usable "
            f"entities, and {finder.failure}{rare_terms_advice(observed)}"
        )
    criterion, score = _read_criterion(name, observed, leaders, options)
    name = name if criterion is None else criterion.name
    values = score(leaders)
    selection = {count: float(values.get(count, np.nan)) for count in options.candidates or leaders}
    if failed := [count for count, value in selection.items() if np.isnan(value)]:
        warn(
            f"The data cannot hold n_groups=[{listed(failed)}], so the choice is among the others."
            + rare_terms_advice(observed)
        )
    chosen = leaders[min(leaders, key=lambda count: np.nan_to_num(selection[count], nan=np.inf))]

    facts = {}
    history = None
    path = None
    warnings: list[str] = []
    cross_validated = name == "cv" and len(options.candidates) > 1
    compared = {chosen.n_groups: chosen} if cross_validated else leaders
    if chosen.n_groups > 1:
        warn_of_lone_entities(observed, chosen.labels)
    if chosen.n_groups > 1 and chosen.n_starts:
        facts["Search"] = f"{chosen.hits:,} of {chosen.n_starts:,} starts found these groups"
    if len(options.candidates) > 1 and chosen.n_groups == options.candidates[-1]:
        message = _LARGEST.format(chosen.n_groups)
        warnings.append(CausedWarning(message, WarningCause.LARGEST_CANDIDATE))
    if chosen.hits == 1 < chosen.n_starts:
        warnings.append(_FOUND_ONCE.format(chosen.n_starts))
    if chosen.search is not None and model.searches_exactly(observed.sample.design):
        history = SearchHistory({count: one.search for count, one in compared.items()}, criterion)
    if chosen.penalty is not None:
        path = PenaltyPath(chosen.penalty, _penalty_table(candidates, leaders, score))
        facts["Penalty"] = _describe_penalty(path, name, options)
    return Partition(
        labels=chosen.labels,
        data_driven=list(compared) != [1] if history else options.candidates != (1,),
        criterion=name,
        selection=selection,
        history=history,
        penalties=path,
        nearest_centre=finder.nearest_centre,
        facts=facts | finder.report(chosen, observed, options),
        notes=(_CROSS_VALIDATED,) if cross_validated else (),
        warnings=tuple(warnings),
    )


def _criterion_name(
    model: Model, finder: Finder, observed: Regression, options: SearchOptions
) -> str:
    """The caller's criterion, or else the default. Refuses one that cannot serve."""
    group_time_effects = observed.sample.design.group_time_effects
    usual = "bic" if group_time_effects else "noise"
    if model.criteria:
        usual = model.criteria[0]
    name = options.criterion or finder.default_criterion or usual
    if model.criteria is not None and name not in model.criteria:
        raise PanelError(f"criterion={name!r} does not apply with {model.call}. Use {usual!r}.")
    if name == "noise" and group_time_effects:
        raise PanelError("criterion='noise' does not count group-time effects. Use 'bic'.")
    if name == "cv" and not (finder.repeatable and model.searches_exactly(observed.sample.design)):
        raise PanelError(
            "This fit takes no criterion='cv', which serves only the searches that conditional "
            "inference does. Use another criterion, or none."
        )
    return name


def _with_losses(
    model: Model, observed: Regression, options: SearchOptions, candidates: Sequence[Candidate]
) -> list[Candidate]:
    """Refit the candidates that have only labels. The loss is NaN if a slope is not identified."""
    known: dict[bytes, tuple[float, Regression]] = {}
    halves = None
    finished = []
    for candidate in candidates:
        if candidate.loss is None:
            labels = number_by_size(candidate.labels, observed.labelled)
            if options.bias_correction and halves is None:
                halves = HalfPanels.of(observed, model.screen)
            if labels.tobytes() not in known:
                known[labels.tobytes()] = _refit(model, observed, halves, labels)
            loss, regression = known[labels.tobytes()]
            candidate = replace(candidate, labels=labels, loss=loss, regression=regression)
        finished.append(candidate)
    return finished


def _refit(
    model: Model, observed: Regression, halves: HalfPanels | None, labels: Ints
) -> tuple[float, Regression]:
    """The loss at the slopes that would be reported, and the regression that measures it."""
    if unidentified_slopes(observed, labels).any() or (
        halves and halves.unidentified(labels).any()
    ):
        return np.nan, observed
    if model.holds_shared_part(observed):
        held = model.entity_losses(observed, model.shared_part(observed, labels))
        assert isinstance(held, Regression), "a finder for such a model must give its own losses"
        return held.moments.loss(labels), held
    moments = observed.moments
    if halves is None:
        return moments.loss(labels), observed
    centres = moments.own_centres(labels)
    correction = halves.correction(observed.natural(centres)[0][:, 0], labels)
    # Away from the minimum, the loss rises by the squared length of the change in the fit.
    step = np.zeros(centres.shape)
    step[:, observed.slope_at] = np.linalg.solve(observed.unwhiten, correction.T).T
    change = moments.predict(step[:, :, None], labels)
    return moments.loss(labels) + float(np.vdot(change, change)), observed


def _leaders(candidates: Sequence[Candidate]) -> dict[int, Candidate]:
    """The best of each size. Of equal ones, it is the first that placed the fewest by rule."""
    usable = [one for one in candidates if one.loss is not None and np.isfinite(one.loss)]
    leaders: dict[int, Candidate] = {}
    for candidate in sorted(usable, key=lambda one: (_comparable_loss(one), one.placed)):
        leaders.setdefault(candidate.n_groups, candidate)
    return dict(sorted(leaders.items()))


def _comparable_loss(candidate: Candidate) -> float:
    """With the part that no partition changes, which differs between fits that hold effects."""
    regression = candidate.regression
    assert candidate.loss is not None
    if regression is None or not (regression.holds_shared_part and regression.rule.sums_squares):
        return candidate.loss
    return candidate.loss + float(np.trace(regression.remainder))


def _read_criterion(
    name: str, observed: Regression, leaders: Mapping[int, Candidate], options: SearchOptions
) -> tuple[Criterion | None, Scorer]:
    """The criterion, and the function that scores candidates by it.

    ``"noise"`` gives way to another if there is only one candidate, or if the entities' own
    regressions have no residual degrees of freedom from which to estimate the noise.
    """
    largest = leaders[max(leaders)]
    if largest.dispersion is not None:
        return None, partial(_score_descents, observed, largest.dispersion)
    regression = largest.regression
    assert regression is not None
    noise = (
        _noise(regression, largest.labels, options.sigma)
        if name == "noise" and len(leaders) > 1
        else None
    )
    if name == "noise" and noise is None:
        name = "bic" if regression.rule.of_means else "ssp"
    criterion = Criterion(name, regression, noise or 0.0, options.bic_constant)
    if name == "cv":
        find = partial(search_from_starts, options)
        return criterion, lambda some: cross_validate(regression, list(some), find)
    return criterion, partial(_score_squares, criterion, bool(options.bias_correction))


def _noise(regression: Regression, labels: Ints, sigma: float | None) -> float | None:
    """ν of the criterion ``"noise"``, from the largest candidate's `labels`; None if unknown."""
    errors = estimate_errors(estimate(regression, labels), sigma)
    if errors is None or not (errors.own_slopes or sigma is not None):
        return None
    rounding = _LEAST_NOISE * regression.moments.loss(np.zeros_like(labels))
    return max(errors.scores.noise(), rounding)


def _score_descents(
    observed: Regression, dispersion: float, leaders: Mapping[int, Candidate]
) -> dict[int, float]:
    """The BIC of each candidate of a likelihood or of factors."""
    return {
        count: likelihood_bic(
            observed, count, _comparable_loss(one) / max(dispersion, 1e-300), one.n_others
        )
        for count, one in leaders.items()
    }


def _score_squares(
    criterion: Criterion, corrected: bool, leaders: Mapping[int, Candidate]
) -> dict[int, float]:
    """The criterion of each least-squares candidate, whose slopes may be bias-`corrected`."""
    scatters: dict[int, Floats] = {}
    for count, candidate in leaders.items():
        assert candidate.regression is not None
        own = replace(criterion, regression=candidate.regression)
        # A loss at corrected slopes is not that of its labels.
        if own.needs_labels and not (corrected and candidate.search is None):
            scatters[count] = own.scatter_of_labels(candidate.labels)[None]
        else:
            loss = _comparable_loss(candidate) if own.name == "noise" else candidate.loss
            scatters[count] = own.scatter_of_loss(np.array([[loss, 0.0, 0.0]]))
    values = criterion.values(scatters, np.zeros((1, 1))).ravel()
    return dict(zip(scatters, values.tolist(), strict=True))


def _penalty_table(
    candidates: Sequence[Candidate], leaders: Mapping[int, Candidate], score: Scorer
) -> pd.DataFrame:
    def value(candidate: Candidate) -> float:
        if not np.isfinite(_comparable_loss(candidate)):
            return np.nan
        return score({**leaders, candidate.n_groups: candidate})[candidate.n_groups]

    rows = [
        (one.penalty, one.n_groups, value(one), one.placed, one.converged) for one in candidates
    ]
    return pd.DataFrame(rows, columns=["penalty", "n_groups", "criterion", "placed", "converged"])


def _describe_penalty(path: PenaltyPath, criterion: str, options: SearchOptions) -> str:
    units = "on standardised data" if options.standardized else "in the data's units"
    n_tried = path.table["penalty"].nunique()
    return f"{path.chosen:.4g} {units}" + (
        f", the best of {n_tried} by {criterion}" if n_tried > 1 else ""
    )
