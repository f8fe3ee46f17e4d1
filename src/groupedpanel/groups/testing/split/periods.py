"""Cutting the periods into early ones that find the groups, and late ones that test them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Ints
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.errors import PanelError, warn
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.errors.entities import estimate_errors
from groupedpanel.groups.options import InferenceOptions
from groupedpanel.groups.testing.split.cut import Cut
from groupedpanel.groups.testing.split.gap import default_gap
from groupedpanel.inference.errors.process import ErrorProcess


class SplitSample(NamedTuple):
    """The two parts, which hold the same entities, and the periods skipped between them."""

    early: Sample
    late: Sample
    gap: int

    @property
    def facts(self) -> dict[str, str]:
        """What a summary should say of the parts."""
        return {
            "Groups found on": f"{_span(self.early)} ({self.early.n_rows:,} rows)",
            "Estimated on": f"{_span(self.late)}, after a gap of {self.gap}",
        }


def _span(sample: Sample) -> str:
    first, last = (str(p).removesuffix(" 00:00:00") for p in sample.axes.periods[[0, -1]])
    return first if first == last else f"{first} to {last}"


def split_sample(
    whole: Regression, options: InferenceOptions, n_loadings: int, fitted: Callable[[], Parameters]
) -> SplitSample:
    """Cut the sample of `whole`. Besides any effect, each entity has `n_loadings` of its own.

    The default gap follows from the residuals of the fit that `fitted` gives.
    """
    sample = whole.sample
    n_own = whole.terms.n_grouped if whole.rule.own_estimates else 1
    fewest = sample.design.entity_effects + n_loadings + n_own
    cut = Cut(options.split, 0, fewest)
    if (gap := options.gap) is None:
        errors = estimate_errors(fitted(), before_search=True)
        process = ErrorProcess(0.0) if errors is None else errors.process
        gap = default_gap(whole, process, cut)
    cut = replace(cut, gap=gap)

    task = partial(_count_late, cut, sample.axes.period_positions)
    (n_late,), _ = sample.reduce(task, packed=True)
    if (n_used := np.count_nonzero(n_late)) < 2:
        raise PanelError(
            f"inference='split' needs entities with {fewest} period(s) on each side of the cut, "
            f"and with split={cut.share:g} and gap={gap} this panel of {sample.n_periods} "
            f"period(s) has {n_used}. Change split or gap, fit one group, or pass labels of your "
            "own as groups=. Least squares and Poisson also have inference='bias-aware'."
        )
    if options.gap and np.median(n_late[n_late > 0]) <= fewest:
        warn(
            f"gap={gap} leaves most entities only {fewest} late period(s), which cannot show "
            "shocks that the entities share. Tests over-reject if there are any. "
            "Lower gap or split."
        )
    if n_used < sample.n_entities:
        warn(
            f"{sample.n_entities - n_used:,} of {sample.n_entities:,} entities are left ungrouped, "
            f"and their rows unused: they lack {fewest} period(s) on each side of a gap of {gap}."
        )
    unsorted = replace(sample, columns=np.arange(sample.design.regressors.shape[1]))
    early, late = (unsorted.keep_rows(partial(cut.select, part)) for part in (0, 1))
    return SplitSample(early, late, gap)


def _count_late(cut: Cut, periods: Ints, block: Block) -> Reduction:
    """Each entity's late rows, of which it has none if either part is too short."""
    _, late = cut.parts(block.observed, periods[block.periods])
    return (late.sum(axis=1),), ()
