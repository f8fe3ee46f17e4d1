"""Groups that the rows of a fit did not choose: reading the caller's, and attaching any."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Ints
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.data.read.labels import warn_of_left_out
from groupedpanel.data.read.per_entity import entity_labels
from groupedpanel.errors import PanelError
from groupedpanel.groups.design.regression import Regression, informative
from groupedpanel.groups.options import MOST_GROUPS, SearchOptions
from groupedpanel.groups.partition import Partition

# A float holds every whole number below this exactly.
_LARGEST_EXACT = 2**53


def supplied_groups(
    sample: Sample, reduce: partial[Regression], options: SearchOptions
) -> tuple[Regression, Partition]:
    """The model that `reduce` makes of the sample, and the partition that the caller gave."""
    codes, names = read_groups(sample, options.groups, options.candidates)
    regression, labels, present = attach_labels(
        sample, codes, partial(reduce, searching=False), "groups gives them no label"
    )
    partition = Partition(labels, supplied=True, names=names[present])
    return regression, partition


def read_groups(sample: Sample, groups: Any, counts: tuple[int, ...] = ()) -> tuple[Ints, pd.Index]:
    """Each input entity's code, or -1, and the labels that the codes stand for.

    `counts` is what the caller gave as ``n_groups``, if anything.
    """
    if isinstance(groups, Integral | range):
        raise PanelError(f"groups takes each entity's label. Did you mean n_groups={groups!r}?")
    codes, names = entity_labels(sample.axes.source, groups, "groups")
    if counts and counts != (len(names),):
        raise PanelError(f"groups has {len(names)} labels, unlike n_groups. Leave n_groups out.")
    if len(names) > MOST_GROUPS:
        raise PanelError(
            f"groups has {len(names):,} labels, and the limit is {MOST_GROUPS}. Merge some. To ask "
            "whether the entities' own slopes differ, use pesaran_yamagata."
        )
    if (codes[sample.axes.kept_entities] < 0).all():
        raise PanelError("groups is missing for every entity that has data. Check its labels.")
    names = pd.Index(list(names), tupleize_cols=False)
    if names.dtype.kind == "f" and (names % 1 == 0).all() and (abs(names) < _LARGEST_EXACT).all():
        names = names.astype(np.int64)  # Missing values make floats of whole numbers.
    return codes, names


def attach_labels(
    sample: Sample, codes: Ints, reduce: Callable[[Sample], Regression], cause: str
) -> tuple[Regression, Ints, Ints]:
    """Reduce a sample whose input entities have `codes`. `cause` says why some have only -1.

    Such an entity stays if it needs no group, as an untreated control does, and is otherwise left
    out. Returns the model, its labels (N,) from 0, and the code (G,) of each label.
    """
    regression = reduce(sample)
    kept = regression.sample.axes.kept_entities
    needs_group = informative(regression.sample, regression.terms, regression.entity_fits)
    has_controls = regression.rule.sums_squares and not sample.design.group_time_effects
    lost = (codes[kept] < 0) & (needs_group | (not has_controls))
    if lost.any():
        warn_of_left_out(regression.sample.axes.entities, lost, cause)
        regression = reduce(sample.keep(np.isin(sample.axes.kept_entities, kept[~lost])))
    codes = codes[regression.sample.axes.kept_entities]
    if not (labelled := codes >= 0).all():
        regression = replace(regression, labelled=labelled)
    present = np.unique(codes[labelled])
    return regression, np.searchsorted(present, codes), present
