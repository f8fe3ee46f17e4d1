"""The clustering problem as the kernels see it.

Entity i has the loss ``‖r_i − R_i θ‖²`` at the coefficients θ. That is ``θ'A_iθ − 2θ's_i + c_i``
with ``A_i = R_i'R_i`` and ``s_i = R_i'r_i``, but free of cancellation, so one huge outlier does not
blur the comparisons among the other entities. On a line, ``r_i`` is linear in a position t.

θ holds K slopes and then the time effects, if any. `group_time.py` eliminates those of each group
from the normal equations, and `common.py` those that all groups share.
"""

from typing import NamedTuple

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.references import by_reference

# Losses closer than this, relatively, count as tied, so that rounding does not break ties.
TIE = 1e-12

# The leading columns of `Problem.sums` hold random whole numbers. Their sums over a group are
# exact, and so name its members without a list of them.
N_TAGS = 2


class Layout(NamedTuple):
    """Sizes that all entities share.

    Attributes
    ----------
    n_factors, n_rows : F distinct entries and M rows in each R_i
    n_grams : L distinct entries in the slopes' part of each A_i
    n_slopes, n_grouped : K, and how many of them, counted from the first, belong to a group
    n_periods : T under group-time effects, and otherwise 0. Period m is row m, and factor m is the
        root of its weight.
    levelled : whether the last row is subtracted from the loss. That sweeps an entity effect out
        of the time effects without a T × T matrix. Its entries are the last T factors.
    moving : whether there is a line, and so S = 2 sides (value and rate) instead of one
    """

    n_factors: int
    n_rows: int
    n_grams: int
    n_slopes: int
    n_grouped: int
    n_periods: int
    levelled: bool
    moving: bool


@by_reference
class CommonTerms(NamedTuple):
    """Common time effects or many common slopes, as P coefficients τ with a Gram matrix of I.

    Their Gram matrix does not depend on the partition, so it is factorised once, outside the core.
    An entity then needs only K rows, on a basis of its own group-specific regressors: what τ does
    to the rest of its outcome is the same in every group. Its loss is ``‖r_i − Z_i τ − R_i β‖²``.

    Attributes
    ----------
    design, lengths : (N, K, P) the Z_i, and (N,) their Frobenius norms
    products : (N, K P) each ``R_i' Z_i``
    targets : (N, S K) r_i and its rate
    squares : a, b and c of the whole outcome's sum of squares, ``a + 2bt + ct²``
    strict : whether a start is discarded if τ absorbs its slopes. Time effects are not strict, so
        that the fit can refuse such groups by name.
    """

    design: Floats
    lengths: Floats
    products: Floats
    targets: Floats
    squares: Floats
    strict: bool


@by_reference
class Problem(NamedTuple):
    """Each entity's loss, in the two forms that assignment and update need.

    Attributes
    ----------
    records : (N, F + S M) the entries of R_i, then r_i and its rate
    terms : (E, 3) row, coefficient and factor of each entry of R_i, sorted by row
    sums : (N, N_TAGS + L + S K) tags, the slopes' entries of A_i, then those of s_i and its rate.
        Under group-time effects 1 + K + S series of T follow: the weights, and the time dummies'
        products with each regressor and each side.
    cells : (C, 3) row, column and entry for the upper triangle of the slopes' part of A_i
    reach, drift : (N,) and a number, such that the root of entity i's loss changes by at most
        ``reach[i] * (‖Δθ‖ + drift |Δt|)``
    """

    records: Floats
    terms: Ints
    sums: Floats
    cells: Ints
    reach: Floats
    drift: float
    layout: Layout


class Packed(NamedTuple):
    """All that a search needs. `common` is None without common time effects or many slopes."""

    problem: Problem
    common: CommonTerms | None = None

    @property
    def n_coefficients(self) -> int:
        """D, the length of a centre: the slopes, any group-time effects, and any common terms."""
        layout = self.problem.layout
        n_common = 0 if self.common is None else self.common.design.shape[2]
        return layout.n_slopes + layout.n_periods + n_common
