"""A test that slopes are alike, for errors with any serial correlation and unequal variances.

If entity i's slopes differ from the others', its residuals e follow its own regressors, and
``e'Ae`` is large, where A is the projection on them. Serial correlation makes it large too. But
then the other entities' residuals follow i's regressors just as well, so those are the benchmark.

A is built so that ``A1 = 0``. Then ``e'Ae = -½ Σ_ts A_ts (e_t - e_s)²``, and the benchmark is the
*variogram*: the average of ``(e_t - e_s)²`` over the entities that have both periods.

Notes
-----
The statistic is this library's own. docs/methods/pesaran-yamagata.md has its formula.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.groups.design.entity_fits import basis_of, lengths, regressor_lengths
from groupedpanel.inference.errors.process import previous_columns

# With fewer rows, unequal variances can explain any residuals.
FEWEST_ROWS = 4
# The filter serves power alone, so it can stay clear of a unit root, where it would divide by zero.
_LARGEST_RHO = 0.98
# Products of neighbouring residuals are cancelled in full from this correlation on, and in
# proportion below it, since cancelling them costs power. Only simulation supports this value.
_RHO_TO_CANCEL_FULLY = 0.3
# With fewer rows, those products are too much of what an entity has. This too rests on simulation.
_FEWEST_ROWS_TO_CANCEL = 6
# Contributions of less than this for each root of a row are rounding errors.
_NEGLIGIBLE = 1e-9


def robust_dispersion(sample: Sample, pooled: Floats) -> float:
    """The standardised statistic, given first estimates `pooled` (K,) of the shared slopes.

    It is NaN if the entities' regressors follow the same paths, which leaves no benchmark.
    """
    rho = _correlation(sample, pooled)
    (factors, targets), _ = sample.reduce(partial(_whitened_regressions, rho, pooled))
    slopes = pool(factors, targets)[:, 0]

    _, (counts, squared_changes, forms) = sample.reduce(partial(_totals, rho, slopes))
    counts = np.maximum(counts, 1)
    variogram = squared_changes / counts
    mean_form = forms / counts

    (contributions,), _ = sample.reduce(partial(_contributions, rho, slopes, variogram, mean_form))
    standard_error = np.linalg.norm(contributions)
    if standard_error <= _NEGLIGIBLE * np.sqrt(sample.n_rows):
        return np.nan
    return float(contributions.sum() / standard_error)


def pool(factors: Floats, targets: Floats) -> Floats:
    """The slopes (K, 1) that best fit the entities' `factors` (N, K, K) and `targets` (N, K, 1)."""
    stacked = factors.reshape(-1, factors.shape[2])
    norms = np.linalg.norm(stacked, axis=0)
    return np.linalg.lstsq(stacked / norms, targets.reshape(-1, 1), rcond=None)[0] / norms[:, None]


class _Whitener(NamedTuple):
    """The AR(1) filter ``own * x_t - back * x_previous``, which steps over gaps. All are (n, T)."""

    previous: Ints
    own: Floats
    back: Floats

    @classmethod
    def of(cls, observed: Bools, rho: float) -> "_Whitener":
        previous = previous_columns(observed)
        periods = np.arange(observed.shape[1])
        decay = np.where(previous >= 0, rho ** (periods - previous), 0.0)
        own = np.where(observed, 1 / np.sqrt(1 - decay**2), 0.0)
        return cls(previous.clip(0), own, decay * own)

    @property
    def constant(self) -> Floats:
        """(n, 1, T) the filtered constant, of length one."""
        constant = (self.own - self.back)[:, None]
        return constant / lengths(constant)[:, :, None]

    def earlier(self, series: Floats) -> Floats:
        """Series (n, q, T) at the previous period."""
        return np.take_along_axis(series, self.previous[:, None], axis=2)

    def moved_back(self, series: Floats) -> Floats:
        """Series (n, q, T) with each value added to the previous period."""
        n_entities, n_series, n_periods = series.shape
        starts = n_periods * np.arange(n_entities * n_series).reshape(n_entities, n_series, 1)
        places = (starts + self.previous[:, None]).ravel()
        sums = np.bincount(places, series.ravel(), series.size)
        return np.asarray(sums, dtype=float).reshape(series.shape)

    def apply(self, series: Floats) -> Floats:
        """Filter series (n, q, T), and remove the constant from them."""
        filtered = self.own[:, None] * series - self.back[:, None] * self.earlier(series)
        constant = self.constant
        return filtered - (filtered @ constant.transpose(0, 2, 1)) * constant

    def transposed(self, series: Floats) -> Floats:
        """Multiply series (n, q, T) by the filter's transpose."""
        return self.own[:, None] * series - self.moved_back(self.back[:, None] * series)


class _Forms(NamedTuple):
    """The entities' matrices A, off their diagonals, which are too many to hold in full.

    A is ``left' right``, from arrays (n, K + 2, T), plus `links` (n, L) on both sides of the
    diagonal, at the `places` (n, L) of a flattened T by T matrix.
    """

    left: Floats
    right: Floats
    links: Floats
    places: Ints

    def total(self) -> Floats:
        """(T, T) their sum, with a zero diagonal."""
        n_periods = self.left.shape[2]
        links = np.bincount(self.places.ravel(), self.links.ravel(), n_periods**2)
        links = links.reshape(n_periods, n_periods)
        total = np.tensordot(self.left, self.right, ((0, 1), (0, 1))) + links + links.T
        np.fill_diagonal(total, 0.0)
        return total

    def against(self, variogram: Floats) -> Floats:
        """(n,) ``e'Ae`` as a `variogram` (T, T) predicts it."""
        products = ((self.left @ variogram) * self.right).sum(axis=(1, 2))
        return -products / 2 - (self.links * variogram.ravel()[self.places]).sum(axis=1)


def _correlation(sample: Sample, slopes: Floats) -> float:
    """The errors' AR(1) correlation. It serves power alone, so a rough one will do.

    Changes over two periods have ``1 + ρ`` times the variance of changes over one, whatever the
    entity's level.
    """
    _, (n_entities, sum_of_ratios) = sample.reduce(partial(_variance_ratios, slopes))
    if not n_entities:
        return 0.0
    return float(np.clip(sum_of_ratios / n_entities - 1, 0.0, _LARGEST_RHO))


def _variance_ratios(slopes: Floats, block: Block) -> Reduction:
    """Count and sum the entities' ratios of squared changes over two periods to those over one."""
    residuals = block.residuals(slopes[None, None])[:, 0]
    observed = block.observed
    three_in_a_row = observed[:, 2:] & observed[:, 1:-1] & observed[:, :-2]
    changes = np.diff(residuals, axis=1)
    first = np.where(three_in_a_row, changes[:, :-1], 0.0)
    second = np.where(three_in_a_row, changes[:, 1:], 0.0)
    one_step = (first**2 + second**2).sum(axis=1) / 2
    two_steps = ((first + second) ** 2).sum(axis=1)
    moving = one_step > 0
    return (), (moving.sum(), (two_steps[moving] / one_step[moving]).sum())


def _standard_deviations(whitened: Floats, block: Block) -> Floats:
    """(n, 1, 1) Those of each entity's `whitened` (n, 1, T) residuals."""
    df = block.observed.sum(axis=1, keepdims=True) - 1
    return (lengths(whitened) / np.sqrt(df))[:, :, None]


def _whitened_regressions(rho: float, slopes: Floats, block: Block) -> Reduction:
    """Each entity's factor and target for `pool`, filtered and weighted by its precision."""
    whitener = _Whitener.of(block.observed, rho)
    regressors = whitener.apply(block.regressors)
    deviations = _standard_deviations(whitener.apply(block.residuals(slopes[None, None])), block)
    weighted = basis_of(regressors, regressor_lengths(block)) / deviations
    outcomes = whitener.apply(block.outcomes)
    return [weighted @ side.transpose(0, 2, 1) for side in (regressors, outcomes)], ()


def _entity_parts(rho: float, slopes: Floats, block: Block) -> tuple[Floats, Floats, _Forms]:
    """Each entity's standardised residuals e (n, T), its ``e'Ae`` (n,), and A.

    After whitening, A is the projection on the regressors less MBM, where M removes the constant
    and B is the band of `_band`.
    """
    whitener = _Whitener.of(block.observed, rho)
    basis = basis_of(whitener.apply(block.regressors), regressor_lengths(block))
    residuals = block.residuals(slopes[None, None])
    whitened = whitener.apply(residuals)
    deviations = _standard_deviations(whitened, block)
    residuals = residuals / deviations
    whitened = whitened / deviations

    diagonal, beside = _band(basis, whitener, block.observed, rho)
    explained = ((basis @ whitened.transpose(0, 2, 1)) ** 2).sum(axis=(1, 2))
    cancelled = diagonal * whitened**2 + 2 * beside * whitened * whitener.earlier(whitened)
    values = explained - cancelled.sum(axis=(1, 2))

    partner = _partner(diagonal, beside, whitener)
    left = whitener.transposed(np.concatenate([basis, whitener.constant, partner], axis=1))
    right = np.concatenate([left[:, :-2], left[:, [-1, -2]]], axis=1)
    return residuals[:, 0], values, _Forms(left, right, *_links(diagonal, beside, whitener))


def _band(basis: Floats, whitener: _Whitener, observed: Bools, rho: float) -> tuple[Floats, Floats]:
    """B's diagonal, and its entries between each period and the previous one, both (n, 1, T).

    Errors that are large where a regressor is extreme must not pass for another slope. They show
    in squared residuals, so B cancels the projection's diagonal. Under serial correlation they
    show in products of neighbours too, so B then cancels those as well.
    """
    observed = observed[:, None]
    counts = observed.sum(axis=2, keepdims=True)
    share = np.where(counts >= _FEWEST_ROWS_TO_CANCEL, min(rho / _RHO_TO_CANCEL_FULLY, 1.0), 0.0)
    has_previous = observed & (observed.cumsum(axis=2) > 1)
    products = (basis * whitener.earlier(basis)).sum(axis=1, keepdims=True)
    beside = np.where(has_previous, share * products, 0.0)

    leverages = (basis**2).sum(axis=1, keepdims=True)
    remaining = leverages + 2 * whitener.constant * _partner(0.0, beside, whitener)
    # Removing the constant spreads each entry of the diagonal over the others.
    from_others = remaining.sum(axis=2, keepdims=True) / (counts * (counts - 1))
    return np.where(observed, (remaining - from_others) / (1 - 2 / counts), 0.0), beside


def _partner(diagonal: Floats | float, beside: Floats, whitener: _Whitener) -> Floats:
    """(n, 1, T) the v for which ``MBM = B - mv' - vm'``, where m is the filtered constant."""
    constant = whitener.constant
    product = diagonal * constant + beside * whitener.earlier(constant)
    product += whitener.moved_back(beside * constant)
    return product - constant * (product @ constant.transpose(0, 2, 1)) / 2


def _links(diagonal: Floats, beside: Floats, whitener: _Whitener) -> tuple[Floats, Ints]:
    """What -B puts below the diagonal before whitening, as entries and places (n, 3T)."""
    previous, own, back = whitener
    own_before = np.take_along_axis(own, previous, axis=1)
    back_before = np.take_along_axis(back, previous, axis=1)
    before_previous = np.take_along_axis(previous, previous, axis=1)
    diagonal = diagonal[:, 0]
    beside = beside[:, 0]
    n_periods = own.shape[1]
    periods = np.arange(n_periods)
    entries = [
        (diagonal * own * back - beside * own * own_before, n_periods * periods + previous),
        (beside * own * back_before, n_periods * periods + before_previous),
        (-beside * back * back_before, n_periods * previous + before_previous),
    ]
    links, places = zip(*entries, strict=True)
    return np.hstack(links), np.hstack(places)


def _totals(rho: float, slopes: Floats, block: Block) -> Reduction:
    """For each pair of periods: the entities that have both, their squared changes, and A."""
    residuals, _, forms = _entity_parts(rho, slopes, block)
    observed = block.observed.astype(float)
    squares = (residuals**2).T @ observed
    changes = squares + squares.T - 2 * residuals.T @ residuals
    np.fill_diagonal(changes, 0.0)
    return (), (observed.T @ observed, changes, forms.total())


def _contributions(
    rho: float, slopes: Floats, variogram: Floats, mean_form: Floats, block: Block
) -> Reduction:
    """Each entity's u_i: its excess over the benchmark, less what its residuals add to that."""
    residuals, values, forms = _entity_parts(rho, slopes, block)
    observed = block.observed.astype(float)
    excess = values - forms.against(variogram)
    actual = (residuals @ mean_form) * residuals - (observed @ mean_form) * residuals**2
    predicted = -(observed @ (mean_form * variogram)) * observed / 2
    return (excess - (actual - predicted).sum(axis=1),), ()
