"""The partition of a split fit: found on the early periods, and handed to the late ones."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from groupedpanel.data.lazy.sample import Sample
from groupedpanel.data.read.labels import listed
from groupedpanel.errors import DroppedTermsWarning, PanelError, collecting_warnings, warn
from groupedpanel.groups.design.regression import NothingToGroupError, Regression
from groupedpanel.groups.design.terms import Roles
from groupedpanel.groups.estimator import Estimator
from groupedpanel.groups.finders.search import number_by_size
from groupedpanel.groups.finders.select import select
from groupedpanel.groups.labelling import attach_labels
from groupedpanel.groups.options import InferenceOptions, SearchOptions
from groupedpanel.groups.partition import Partition
from groupedpanel.groups.testing.split.periods import split_sample


def groups_of_early_periods(
    sample: Sample,
    roles: Roles,
    estimator: Estimator,
    options: SearchOptions,
    inference: InferenceOptions,
) -> tuple[Regression, Partition]:
    """The regression of the late periods, and the groups that the early ones give its entities.

    Notes
    -----
    The terms and their coding are those of the whole sample, and each part decides for itself which
    of them it can estimate. A column that is constant or collinear in a part is left out by name,
    and never becomes an intercept. That draws a warning, except for a common term in the early
    periods. If no other term differs by group, the fit is refused.

    `predict` covers the late rows. A dropped column was a combination of the others and the effects
    there, so a new row can be predicted only if it obeys that relation. With ``response=True`` its
    period must also have an estimated time effect.
    """
    model = estimator.model
    searching = options.candidates != (1,)
    whole = model.reduce(sample, roles, searching=searching)
    # The errors' persistence shows only once the groups' factors are known and taken out.
    gap_waits = model.n_loadings > 0 and inference.gap is None
    provisional = replace(inference, gap=0) if gap_waits else inference
    parts = split_sample(whole, provisional, model.n_loadings, partial(model.pooled_fit, whole))
    reduce = partial(model.reduce, roles=roles.for_part(whole.terms))

    # The early periods' common coefficients are not reported, so their loss is no news.
    with _naming_part("early", estimator, ignored=DroppedTermsWarning):
        early = reduce(parts.early, searching=searching)
        if searching and len(lost := np.setdiff1d(whole.terms.grouped, early.terms.grouped)):
            warn(
                f"The groups are found without {listed(np.array(sample.design.names)[lost], 4)}, "
                "which does not vary there. Raise split, or name it in common=."
            )
        found = select(model, estimator.finder, early, options)
        fitted = model.fit(early, found).parameters if gap_waits else None
    if fitted is not None:
        final = split_sample(whole, inference, model.n_loadings, lambda: fitted)
        parts = final._replace(early=parts.early)

    grouped = early.sample.axes.kept_entities
    codes = np.full(len(sample.axes.source.entities), -1)
    codes[grouped] = np.where(early.labelled, found.labels, -1)
    with _naming_part("late", estimator):
        late_sample = parts.late
        if not (known := np.isin(late_sample.axes.kept_entities, grouped)).all():
            late_sample = late_sample.keep(known)
        cause = "their regressors vary in the late periods only, so the early ones give no label"
        late, labels, present = attach_labels(
            late_sample, codes, partial(reduce, searching=False), cause
        )
        if len(present) < found.n_groups:
            raise PanelError("A group has no entity that can be used. Use fewer groups.")
    partition = replace(
        found,
        labels=number_by_size(labels, late.labelled),
        data_driven=False,
        history=None,
        facts={**found.facts, **parts.facts},
    )
    return late, partition


@contextmanager
def _naming_part(
    part: str, estimator: Estimator, ignored: type[DroppedTermsWarning] | None = None
) -> Iterator[None]:
    """Say in which part of the periods a fault arose, since the whole sample may not have it."""
    place = f"In the {part} periods of inference='split'"
    try:
        with collecting_warnings(ignored) as messages:
            yield
    except NothingToGroupError as error:
        if "bias-aware" in estimator.model.inference:
            advice = "Use inference='bias-aware', which keeps all the periods."
        else:
            advice = "Pass labels of your own as groups=, which keeps all the periods."
        raise PanelError(
            f"{place}: {error} A split needs it to change in both parts, for the same entities, "
            f"which a policy that starts once does not. {advice}"
        ) from None
    except PanelError as error:
        raise PanelError(f"{place}: {error}") from None
    for message in dict.fromkeys(messages):
        if message.startswith("Dropped") and "becomes the base" in message:
            message += " Period dummies that are written as TimeEffects need no base."
        warn(f"{place}: {message}")
