"""Cutting the periods into early ones that find the groups, and late ones that test them."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data import Design
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.sample import Reduction, Sample
from groupedpanel.errors import DroppedTermsWarning, PanelError, collecting_warnings, warn
from groupedpanel.groups.covariance.entity_errors import estimate_errors, regular_steps
from groupedpanel.groups.model.model import Model
from groupedpanel.groups.model.parameters import Parameters, estimate
from groupedpanel.groups.options import InferenceOptions
from groupedpanel.inference.errors.process import ErrorProcess, gaps_between, trend_line

# The bias that the search may carry across the gap, in standard errors of a difference between
# groups. A test at 5% then rejects 5.7% of true nulls, or at the limit 7.9%.
_TARGET_BIAS, _LIMIT_BIAS = 0.25, 0.5
# Halving a normal sample moves each half's mean by this many standard deviations.
_SEARCH_SHIFT = np.sqrt(2 / np.pi)
_MOST_GAPS_TRIED = 16


@dataclass(frozen=True)
class Cut:
    """Where the periods are cut.

    Attributes
    ----------
    share, gap : the early share of an entity's rows, and the panel's periods skipped after them
    fewest : the rows that an entity needs in each part, to be in either
    """

    share: float
    gap: int
    fewest: int

    def parts(self, observed: Bools, periods: Ints) -> tuple[Bools, Bools]:
        """The early and the late cells among those `observed` (n, T) in the `periods` (T,)."""
        n_early = np.floor(self.share * observed.sum(axis=1, keepdims=True) + 1e-9)
        early = observed & (observed.cumsum(axis=1) <= n_early)
        last = np.where(early, periods, periods[0]).max(axis=1, keepdims=True)
        late = observed & (periods > last + self.gap)
        enough = np.minimum(early.sum(axis=1), late.sum(axis=1)) >= self.fewest
        return early & enough[:, None], late & enough[:, None]

    def select(self, part: int, design: Design) -> Bools:
        """(n,) The rows of the early part, 0, or of the late one, 1."""
        rows = design.rows
        if not len(rows):
            return np.zeros(0, bool)
        observed = np.zeros((len(rows.kept_entities), len(rows.kept_periods)), bool)
        observed[rows.entity, rows.time] = True
        return self.parts(observed, rows.period_positions)[part][rows.entity, rows.time]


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
    whole: Model, options: InferenceOptions, n_loadings: int, fitted: Parameters | None = None
) -> SplitSample:
    """Cut the sample of `whole`. Besides any effect, each entity has `n_loadings` of its own.

    The default gap follows from the residuals of `fitted`, or else from those of one group.
    """
    sample = whole.sample
    n_own = whole.terms.n_grouped if whole.rule.own_estimates else 1
    fewest = sample.design.entity_effects + n_loadings + n_own
    cut = Cut(options.split, 0, fewest)
    if (gap := options.gap) is None:
        errors = estimate_errors(fitted or estimate(whole, np.zeros(sample.n_entities, np.int64)))
        process = ErrorProcess(0.0) if errors is None else errors.process
        gap = default_gap(whole, process, cut)
    cut = replace(cut, gap=gap)

    (n_late,), _ = sample.reduce(partial(_count_late, cut, sample.axes.period_positions))
    if (n_used := np.count_nonzero(n_late)) < 2:
        raise PanelError(
            f"inference='split' needs entities with {fewest} period(s) on each side of the cut, "
            f"and with split={cut.share:g} and gap={gap} this panel of {sample.n_periods} "
            f"period(s) has {n_used}. Change split or gap, or use another kind of inference."
        )
    if n_used < sample.n_entities:
        warn(
            f"{sample.n_entities - n_used:,} of {sample.n_entities:,} entities are left ungrouped, "
            f"and their rows unused: they lack {fewest} period(s) on each side of a gap of {gap}."
        )
    unsorted = replace(sample, columns=np.arange(sample.design.regressors.shape[1]))
    early, late = (unsorted.keep_rows(partial(cut.select, part)) for part in (0, 1))
    return SplitSample(early, late, gap)


@contextmanager
def naming_part(part: str) -> Iterator[None]:
    """Say in which part of the periods a fault arose, since the whole sample may not have it."""
    place = f"In the {part} periods of inference='split'"
    try:
        # A part is bound to lack some dummies of periods. `check_same_terms` finds what matters.
        with collecting_warnings(ignored=DroppedTermsWarning) as messages:
            yield
    except PanelError as error:
        raise PanelError(f"{place}: {error}") from None
    for message in dict.fromkeys(messages):
        warn(f"{place}: {message}")


def check_same_terms(whole: Model, part: Model) -> None:
    """Refuse a part of the periods that cannot estimate a term which differs by group."""
    if len(lost := np.setdiff1d(whole.terms.grouped, part.terms.grouped)):
        raise PanelError(
            f"{whole.sample.design.names[lost[0]]!r} does not vary, or only with other terms. "
            "Name it in common=, change split, or use another kind of inference."
        )


def _count_late(cut: Cut, periods: Ints, block: Block) -> Reduction:
    return (cut.parts(block.observed, periods)[1].sum(axis=1),), ()


def default_gap(whole: Model, process: ErrorProcess, cut: Cut) -> int:
    """The shortest gap across which serial correlation carries little of the search's bias.

    The search sorts the entities by their early scores. If an entity's early and late scores have
    the correlation c, that biases a late difference between groups by about ``0.8 c √N`` standard
    errors. Here c comes from the regressors as they are, and the errors' `process`.
    """
    sample = whole.sample
    # Neighbouring differences share an error, whatever the correlation of the errors.
    least = int(sample.design.differenced)
    n_rows = int(np.median(whole.regressions.counts))
    n_late = n_rows - int(cut.share * n_rows + 1e-9)
    # With no period to spare, shocks that the entities share could not be seen.
    longest = max(n_late - cut.fewest - 1, least)
    gaps = np.unique(np.geomspace(least + 1, longest + 1, _MOST_GAPS_TRIED).round()).astype(int) - 1

    biases = _carried_biases(whole, process, cut, gaps)
    for tolerance in (_TARGET_BIAS, _LIMIT_BIAS):
        if (biases <= tolerance).any():
            return int(gaps[np.argmax(biases <= tolerance)])
    best = np.argmin(np.where(gaps <= max(n_late // 2, least), biases, np.inf))
    warn(
        f"The errors are too persistent for any gap to keep the late periods apart from the early "
        f"ones. With gap={gaps[best]}, differences between groups may be biased by "
        f"{biases[best]:.1f} standard errors, so tests over-reject. Use more periods, take diff() "
        "of trending variables, or in a linear model use inference='bias-aware'."
    )
    return int(gaps[best])


def _carried_biases(whole: Model, process: ErrorProcess, cut: Cut, gaps: Ints) -> Floats:
    """For each gap, the largest bias over the terms, in standard errors."""
    sample = whole.sample
    calendar = sample.axes.period_positions, regular_steps(sample.axes.steps)
    by_period = np.zeros((len(sample.columns), sample.n_periods))
    if sample.design.has_time_effects:
        sums, totals = sample.reduce(_sum_by_period)[1]
        by_period = sums / totals
    by_period = by_period[: whole.terms.n_grouped or None]
    task = partial(_correlate_scores, cut, gaps, calendar, process, by_period)
    sums, counts = sample.reduce(task)[1]
    return _SEARCH_SHIFT * np.max(np.abs(sums) / np.sqrt(np.maximum(counts, 1)), axis=1, initial=0)


def _sum_by_period(block: Block) -> Reduction:
    sums = np.einsum("nkt,nt->kt", block.regressors, block.root_weights)
    return (), (sums, np.sum(block.root_weights**2, axis=0))


def _correlate_scores(
    cut: Cut,
    gaps: Ints,
    calendar: tuple[Ints, Ints],
    process: ErrorProcess,
    by_period: Floats,
    block: Block,
) -> Reduction:
    """Add up the entities' correlations (gaps, terms), and count the entities that have one."""
    regressors = block.regressors[:, : len(by_period)] - by_period * block.root_weights[:, None]
    periods, steps = calendar
    line = trend_line(steps)
    correlate = partial(process.correlate, gaps=gaps_between(block.observed, steps), line=line)
    early = _unit_loadings(block, regressors, cut.parts(block.observed, periods)[0])
    crossed = correlate(early)
    variances = np.einsum("nkt,nkt->nk", crossed, early)
    sums, counts = [], []
    for gap in gaps:
        cells = replace(cut, gap=int(gap)).parts(block.observed, periods)[1]
        late = _unit_loadings(block, regressors, cells)
        products = variances * np.einsum("nkt,nkt->nk", correlate(late), late)
        covariances = np.einsum("nkt,nkt->nk", crossed, late)
        sums.append(np.sum(covariances / np.sqrt(np.maximum(products, 1e-300)), axis=0))
        counts.append(np.count_nonzero(products, axis=0))
    return (), (np.array(sums), np.array(counts))


def _unit_loadings(block: Block, regressors: Floats, cells: Bools) -> Floats:
    """The regressors in `cells` alone, less any entity effect, at length one or else zero."""
    part = np.where(cells[:, None], regressors, 0.0)
    raw_lengths = np.linalg.norm(part, axis=2, keepdims=True)
    if block.swept:
        level = np.where(cells, block.root_weights, 0.0)[:, None]
        totals = np.maximum(np.sum(level**2, axis=2, keepdims=True), 1e-300)
        part -= level * np.sum(part * level, axis=2, keepdims=True) / totals
    lengths = np.linalg.norm(part, axis=2, keepdims=True)
    return part / np.where(lengths > 1e-8 * raw_lengths, lengths, np.inf)
