"""The finder that descends from many random starts, and keeps the partition of least loss.

Where the model's effects cannot be refitted at each step, the search holds them fixed. It then
takes turns: the labels given the effects, and the effects given the labels.

Notes
-----
docs/methods/groups.md describes the starts and their steps, under "The search". The turns between
labels and effects are this library's own: docs/methods/model.md lists them, under the same heading.
"""

from dataclasses import replace

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.groups.design.identification import unidentified_slopes
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.finders.alternation import alternate, descend_from
from groupedpanel.groups.finders.finder import Candidate, Finder
from groupedpanel.groups.finders.search import number_by_size
from groupedpanel.groups.finders.starts import search_from_starts
from groupedpanel.groups.models.base import Model
from groupedpanel.groups.models.descent import Descent
from groupedpanel.groups.options import SearchOptions

# The preliminary searches only find effects to set out from, so this share of the starts will do.
_PRELIMINARY_SHARE = 0.2
# They take at least this many, lest one poor start decide the effects.
_FEWEST_PRELIMINARY = 5
# Labels and effects nearly always settle in a few turns. This limit ends any cycle.
_MOST_TURNS = 20
# Each further search runs all the starts again, so few are allowed.
_MOST_SEARCHES = 4
# Lloyd's steps set out from nearly settled labels here. This limit ends a cycle among ties.
_MOST_STEPS = 100
# A smaller relative fall of the loss may be only the error of the iterations that fit the effects.
_GAIN = 1e-7


def propose(model: Model, observed: Regression, options: SearchOptions) -> list[Candidate]:
    """The best partition that is found for each candidate number of groups."""
    if model.holds_shared_part(observed):
        parts = model.first_shared_parts(observed) if options.candidates != (1,) else []
        first = [model.entity_losses(observed, part) for part in parts]
        found = [
            _take_turns(model, observed, options, count, first) for count in options.candidates
        ]
    else:
        losses = model.entity_losses(observed, None)
        found = [search(losses, options, count) for count in options.candidates]
    return [candidate for candidate in found if candidate is not None]


def search(losses: Regression | Descent, options: SearchOptions, n_groups: int) -> Candidate | None:
    """Run all the starts on the entities' `losses`."""
    if isinstance(losses, Descent):
        return alternate(losses, options, n_groups)
    if (found := search_from_starts(options, losses, n_groups)) is None:
        return None
    n_starts = len(found.initial_centres)
    return Candidate(
        found.labels, found.loss, losses, hits=found.hits, n_starts=n_starts, search=found
    )


def _take_turns(
    model: Model,
    observed: Regression,
    options: SearchOptions,
    n_groups: int,
    first: list[Regression | Descent],
) -> Candidate | None:
    """Set out from each of the `first` guesses at the effects, and go on from the best end."""
    if n_groups == 1:
        return _settle(model, observed, np.zeros(observed.sample.n_entities, np.int64))[0]
    n_preliminary = max(int(_PRELIMINARY_SHARE * options.n_init), _FEWEST_PRELIMINARY)
    n_preliminary = min(n_preliminary, options.n_init)
    for n_starts in dict.fromkeys([n_preliminary, options.n_init]):
        found = [search(losses, replace(options, n_init=n_starts), n_groups) for losses in first]
        partitions = {one.labels.tobytes(): one.labels for one in found if one is not None}
        if partitions:
            break
    else:
        return None
    ends = [_settle(model, observed, labels) for labels in partitions.values()]
    best, shared = min(ends, key=lambda end: _total(end[0]))
    for _ in range(_MOST_SEARCHES):
        rival = search(model.entity_losses(observed, shared), options, n_groups)
        if rival is None:
            break
        same = np.array_equal(rival.labels, best.labels)
        settled, rival_shared = (best, shared) if same else _settle(model, observed, rival.labels)
        if _total(settled) < _total(best) - _GAIN * abs(_total(best)):
            best = replace(settled, hits=rival.hits, n_starts=rival.n_starts)
            shared = rival_shared
            continue
        if np.array_equal(settled.labels, best.labels):
            best = replace(best, hits=rival.hits, n_starts=rival.n_starts)
        break
    return best


def _settle(model: Model, observed: Regression, labels: Ints) -> tuple[Candidate, Floats]:
    """Refit the shared part and the labels in turn, until the labels stay. Returns both."""
    for _ in range(_MOST_TURNS):
        shared = model.shared_part(observed, labels)
        losses = model.entity_losses(observed, shared)
        end = (
            descend_from(losses, labels)
            if isinstance(losses, Descent)
            else _reassign(losses, labels)
        )
        if np.array_equal(end.labels, labels):
            break
        labels = end.labels
    return end, shared


def _reassign(regression: Regression, labels: Ints) -> Candidate:
    """Lloyd's steps from given labels, for as long as every group stays identified."""
    moments = regression.moments
    labelled = regression.labelled
    n_groups = int(labels.max()) + 1
    everyone = np.zeros_like(labels)
    for _ in range(_MOST_STEPS):
        fitted = moments.predict(moments.own_centres(labels).T[None], everyone)
        losses = np.sum((moments.targets[:, :, None] - fitted) ** 2, axis=1)
        nearest = np.where(labelled, losses.argmin(axis=1), 0)
        filled = len(np.unique(nearest[labelled])) == n_groups
        if (
            np.array_equal(nearest, labels)
            or not filled
            or unidentified_slopes(regression, nearest).any()
        ):
            break
        labels = nearest
    return Candidate(number_by_size(labels, labelled), moments.loss(labels), regression)


def _total(candidate: Candidate) -> float:
    """The loss in a form that can be compared between fits that hold different effects."""
    assert candidate.loss is not None
    return (
        candidate.loss
        if candidate.regression is None
        else candidate.regression.loss(candidate.labels)
    )


MANY_STARTS = Finder(
    propose,
    takes_options=("n_groups", "n_init", "init"),
    repeatable=True,
    nearest_centre=True,
    takes_group_time_effects=True,
    failure=(
        "no start ended with every group filled and its coefficients identified. Use fewer groups "
        "or group-specific terms, or raise n_init."
    ),
)
