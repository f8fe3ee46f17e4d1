"""The tests' decision rules. Each holds a batch of B data sets: simulated ones, or the real one.

Notes
-----
The three tests are defined in docs/methods/learned-clusters.md. The inversion of the randomisation
test without a grid is this library's own.

References
----------
Ibragimov and Müller (2010); Canay, Romano and Shaikh (2017); Bester, Conley and Hansen (2011).
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from groupedpanel.arrays import Floats
from groupedpanel.inference.wald import t_pvalues

# All sign changes are used up to twelve clusters, and more where the level is small.
_SIGN_CHANGES = 2**11
_MOST_SIGN_CHANGES = 2**16
# A sample of sign changes is large enough to put so many in the tail that rejects.
_IN_TAIL = 20
# The signs of so many clusters are drawn as the bits of one integer, so that no draw repeats.
_CODED_CLUSTERS = 40
# So many means of halves at a time stay in cache.
_CELLS_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class StudentRule:
    """Compares ``(estimates - value) / (inflation * std_errors)`` with a t distribution."""

    estimates: Floats
    std_errors: Floats
    df: int
    inflation: float = 1.0
    smallest_pvalue = 0.0

    def pvalues(self, value: float) -> Floats:
        """(B,) two-sided p-values for the hypothesis that the coefficient is `value`."""
        with np.errstate(divide="ignore"):  # a draw from a tiny sample can fit exactly
            distance = np.abs(self.estimates - value) / (self.inflation * self.std_errors)
        return t_pvalues(distance, self.df)

    def intervals(self, threshold: float) -> tuple[Floats, Floats]:
        """(B,) ends of the set of values whose p-value is above `threshold`."""
        # Not `t_margin`: a tuned threshold can be too small to survive ``1 - threshold``.
        critical = -special.stdtrit(self.df, threshold / 2) if threshold > 0 else np.inf
        margin = critical * self.inflation * self.std_errors
        return self.estimates - margin, self.estimates + margin

    def attainable(self, level: float) -> float:
        """The largest p-value that can occur and is at most `level`."""
        return level


class SignRule:
    """The randomisation test over changes of sign of the clusters' estimates (CRS).

    A change of sign splits the clusters in two. It gives at least the observed ``|t|`` exactly
    when the tested value lies between the two halves' means, which makes inversion exact.

    Attributes
    ----------
    by_cluster : (B, k) estimates
    flips : (M, k) ones where a sign changes; no row is constant, and none mirrors another
    """

    def __init__(self, by_cluster: Floats, flips: Floats) -> None:
        self.by_cluster = by_cluster
        self.flips = flips
        self.smallest_pvalue = 1 / (1 + len(flips))
        student = im_rule(by_cluster)
        self.estimates = student.estimates
        self.std_errors = student.std_errors

    def pvalues(self, value: float) -> Floats:
        """(B,) two-sided p-values for the hypothesis that the coefficient is `value`."""
        counts = [((low <= value) & (value <= high)).sum(axis=1) for low, high in self._halves()]
        return (1 + np.concatenate(counts)) / (1 + len(self.flips))

    def intervals(self, threshold: float) -> tuple[Floats, Floats]:
        """(B,) ends of the set of values whose p-value is above `threshold`."""
        rank = self._rank(threshold)
        if rank == 0:
            return np.full(len(self.by_cluster), -np.inf), np.full(len(self.by_cluster), np.inf)
        lows = []
        highs = []
        for low, high in self._halves():
            lows.append(np.partition(low, rank - 1)[:, rank - 1].copy())
            highs.append(np.partition(high, -rank)[:, -rank].copy())
        return np.concatenate(lows), np.concatenate(highs)

    def attainable(self, level: float) -> float:
        """The largest p-value that can occur and is at most `level`, or zero."""
        return self._rank(level) / (1 + len(self.flips))

    def _rank(self, level: float) -> int:
        total = 1 + len(self.flips)
        return int((np.arange(1, total) / total <= level).sum())

    def _halves(self) -> Iterator[tuple[Floats, Floats]]:
        """For some data sets at a time, the lower and the higher half's mean under each flip."""
        flipped, kept = (w / w.sum(axis=1, keepdims=True) for w in (self.flips, 1 - self.flips))
        stride = max(1, _CELLS_AT_ONCE // len(self.flips))
        for start in range(0, len(self.by_cluster), stride):
            block = self.by_cluster[start : start + stride]
            one = block @ flipped.T
            other = block @ kept.T
            yield np.minimum(one, other), np.maximum(one, other)


Rule = StudentRule | SignRule


def im_rule(by_cluster: Floats) -> StudentRule:
    """Ibragimov and Müller's t test on the (B, k) estimates of the clusters."""
    count = by_cluster.shape[1]
    std_errors = by_cluster.std(axis=1, ddof=1) / np.sqrt(count)
    return StudentRule(by_cluster.mean(axis=1), std_errors, count - 1)


def cce_rule(estimates: Floats, std_errors: Floats, count: int) -> StudentRule:
    """Bester, Conley and Hansen's test with a standard error from `count` clusters."""
    return StudentRule(estimates, std_errors, count - 1, np.sqrt(count / (count - 1)))


def count_sign_changes(count: int, alpha: float) -> int:
    """How many changes of sign of `count` clusters are used, with the identity among them."""
    return min(2 ** (count - 1), int(np.clip(_IN_TAIL / alpha, _SIGN_CHANGES, _MOST_SIGN_CHANGES)))


def sign_changes(count: int, alpha: float, seed: int) -> Floats:
    """(M, k) All changes of sign of `count` clusters up to mirroring, or a sample of them."""
    wanted = count_sign_changes(count, alpha)
    coded = min(count - 1, _CODED_CLUSTERS)
    rng = np.random.default_rng([seed, 1])
    if 2**coded == wanted:
        codes = np.arange(1, wanted)
    else:
        codes = 1 + rng.choice(2**coded - 1, wanted - 1, replace=False)
    flips = np.zeros((len(codes), count))
    flips[:, :coded] = (codes[:, None] >> np.arange(coded)) & 1
    flips[:, coded:-1] = rng.integers(2, size=(len(codes), count - 1 - coded))
    return flips
