"""One pass over the differentials, for what would make the tests impossible or fragile."""

import numpy as np

from groupedpanel.arrays import Bools
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.data.read.labels import listed, warn_of_left_out
from groupedpanel.errors import PanelError

# One row dominates if it holds this share of the squared differentials, among at least so many.
# Among that many normal rows, the largest holds about a twentieth.
_DOMINANT_SHARE = 0.25
_ROWS_TO_JUDGE = 200


def screen(sample: Sample, *, needs_variance: bool) -> tuple[Sample, list[str]]:
    """Drop the entities that cannot show their variance, and return notes for the summary."""
    if needs_variance and sample.n_periods < 2:
        raise PanelError(
            "The tests need at least two periods with a differential, and lags use up the first. "
            "Add periods, or pass the differential's known standard deviation as sigma=."
        )
    (counts, largest, squares), _ = sample.reduce(_measure)
    if not squares.any():
        raise PanelError("The two forecasts have the same loss in every row: nothing to compare.")
    usable = counts > needs_variance
    if not usable.any():
        raise PanelError("Every entity has a single row, so no variance can be estimated.")
    notes = []
    worst = int(np.argmax(largest * usable))
    total = squares[usable].sum()
    if sample.n_rows >= _ROWS_TO_JUDGE and largest[worst] > _DOMINANT_SHARE * total:
        notes.append(
            f"One row, of {listed(sample.axes.entities[[worst]])}, holds "
            f"{largest[worst] / total:.0%} of the squared differentials. It drives the means and "
            "their variances, so the tests can detect little. A loss that grows more slowly, or a "
            "transformed outcome, would give the other rows a say."
        )
    return leave_out(sample, ~usable, "a single row cannot show its variance"), notes


def leave_out(sample: Sample, unusable: Bools, reason: str) -> Sample:
    """Drop the `unusable` (N,) entities, with a warning."""
    if not unusable.any():
        return sample
    warn_of_left_out(sample.axes.entities, unusable, reason)
    return sample.keep(~unusable)


def rows_among(periods: Bools, block: Block) -> Reduction:
    """Count each entity's rows in the chosen `periods` (T,)."""
    return (block.observed[:, periods].sum(axis=1),), ()


def _measure(block: Block) -> Reduction:
    squares = block.outcomes[:, 0] ** 2
    return (block.observed.sum(axis=1), squares.max(axis=1), squares.sum(axis=1)), ()
