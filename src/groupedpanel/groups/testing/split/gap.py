"""The default gap between the early and the late periods."""

from dataclasses import replace
from functools import partial

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.errors import warn
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.errors.series import regular_steps
from groupedpanel.groups.testing.split.cut import Cut, count_early
from groupedpanel.inference.errors.process import ErrorProcess, steps_since_last_row, trend_line

# The bias that the search may carry across the gap, in standard errors of a difference between
# groups. A test at 5% then rejects 5.7% of true nulls.
_TARGET_BIAS = 0.25
# If no gap does so well, this much bias still draws no warning. A test at 5% then rejects 7.9%.
_LIMIT_BIAS = 0.5
# Halving a normal sample moves each half's mean by this many standard deviations.
_SEARCH_SHIFT = np.sqrt(2 / np.pi)
# Each gap that is tried costs a pass over the rows. They are spaced geometrically, so that the
# short ones, where a period matters most, are all among them.
_MOST_GAPS_TRIED = 16
# A regressor is constant in a part if the entity effect leaves less than this share of its length.
_CONSTANT = 1e-8


def default_gap(whole: Regression, process: ErrorProcess, cut: Cut) -> int:
    """The shortest gap across which serial correlation carries little of the search's bias.

    Notes
    -----
    The rule is this library's own: docs/methods/split.md has it, under "The default gap". The
    correlation of an entity's early and late scores comes from its regressors as they are, and
    from the errors' `process`.
    """
    # Neighbouring differences share an error, whatever the correlation of the errors.
    least = int(whole.sample.design.differenced)
    n_rows = int(np.median(whole.entity_fits.counts))
    n_late = n_rows - int(count_early(n_rows, cut.share))
    # Without a residual degree of freedom, shocks that the entities share could not be seen.
    longest = max(n_late - cut.fewest - 1, least)
    gaps = np.unique(np.geomspace(least + 1, longest + 1, _MOST_GAPS_TRIED).round()).astype(int) - 1

    biases = _carried_biases(whole, process, cut, gaps)
    for tolerance in (_TARGET_BIAS, _LIMIT_BIAS):
        if (biases <= tolerance).any():
            return int(gaps[np.argmax(biases <= tolerance)])
    # No gap suffices, so it is not worth more than half of the late periods.
    best = np.argmin(np.where(gaps <= max(n_late // 2, least), biases, np.inf))
    warn(
        f"The errors are too persistent for any gap to keep the late periods apart from the early "
        f"ones. With gap={gaps[best]}, differences between groups may be biased by "
        f"{biases[best]:.1f} standard errors, so tests over-reject. Use more periods, take diff() "
        "of trending variables, or where the model has it use inference='bias-aware'."
    )
    return int(gaps[best])


def _carried_biases(whole: Regression, process: ErrorProcess, cut: Cut, gaps: Ints) -> Floats:
    """For each gap, the largest bias over the terms, in standard errors: ``0.8 |Σ c_i| / √N``."""
    sample = whole.sample
    calendar = sample.axes.period_positions, regular_steps(sample.axes.steps)
    time_effects = whole.entity_fits.time_effects
    if time_effects is None and sample.design.absorbs_periods:
        _, (sums, total_weights) = sample.reduce(_sum_by_period)
        time_effects = (sums / total_weights)[None]
    n_terms = whole.terms.n_grouped or None
    task = partial(_correlate_scores, cut, gaps, calendar, process, time_effects, n_terms)
    _, (sums, counts) = sample.reduce(task, packed=True)
    by_term = np.abs(sums) / np.sqrt(np.maximum(counts, 1))
    return _SEARCH_SHIFT * np.max(by_term, axis=1, initial=0)


def _sum_by_period(block: Block) -> Reduction:
    """Each period's weighted sums (K, T) of the regressors, and its weight (T,)."""
    sums = np.einsum("nkt,nt->kt", block.regressors, block.root_weights)
    return (), (sums, np.sum(block.root_weights**2, axis=0))


def _correlate_scores(
    cut: Cut,
    gaps: Ints,
    calendar: tuple[Ints, Ints],
    process: ErrorProcess,
    time_effects: Floats | None,
    n_terms: int | None,
    block: Block,
) -> Reduction:
    """Add up the entities' correlations (gaps, terms), and count the entities that have one."""
    regressors = block.less_time_effects(time_effects).regressors[:, :n_terms]
    positions, steps = calendar
    periods = positions[block.periods]
    steps_since_last = steps_since_last_row(block.observed, steps[block.periods])
    line = trend_line(steps)[block.periods]

    early_cells, _ = cut.parts(block.observed, periods)
    early = _unit_loadings(block, regressors, early_cells)
    with_early = process.correlate(early, steps_since_last, line)
    early_variances = np.einsum("nkt,nkt->nk", with_early, early)
    sums = []
    counts = []
    for gap in gaps:
        _, late_cells = replace(cut, gap=int(gap)).parts(block.observed, periods)
        late = _unit_loadings(block, regressors, late_cells)
        with_late = process.correlate(late, steps_since_last, line)
        products = early_variances * np.einsum("nkt,nkt->nk", with_late, late)
        covariances = np.einsum("nkt,nkt->nk", with_early, late)
        correlations = covariances / np.sqrt(np.maximum(products, 1e-300))
        sums.append(np.sum(correlations, axis=0))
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
    return part / np.where(lengths > _CONSTANT * raw_lengths, lengths, np.inf)
