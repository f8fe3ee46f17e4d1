"""For one partition: each test on the data, its threshold, and its simulated size and power.

Notes
-----
The threshold is the largest level up to `alpha` whose simulated size is at most `alpha`. The
default alternatives, and the last resort of CRS, are this library's own.

References
----------
Cao, Hansen, Kozbur and Villacorta (2022), algorithm 1.
"""

from dataclasses import dataclass

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.spatial.options import SEPARATE, Options
from groupedpanel.spatial.regression import SpatialRegression, regress
from groupedpanel.spatial.tuning.rules import Rule, SignRule, cce_rule, im_rule, sign_changes
from groupedpanel.spatial.tuning.simulation import Simulator

# The default alternatives, in standard deviations of the whole-sample estimator.
_STEPS = np.arange(1, 11) / 2
# The interquartile range of a standard normal variable.
_NORMAL_INTERQUARTILE = 1.349
# CRS has no p-value between zero and its smallest. That one is kept, as a last resort and with a
# warning, if its size is at most this multiple of the level.
EXCESS = 2


@dataclass(frozen=True, eq=False)
class CandidatePartition:
    """One test on one partition.

    Attributes
    ----------
    labels : (N,) each entity's cluster
    rule : the test on the real data
    threshold : the largest p-value at which to reject
    size, power : simulated at the threshold
    untuned_size : simulated at the nominal level
    """

    method: str
    labels: Ints
    rule: Rule
    threshold: float
    size: float = np.nan
    power: float = np.nan
    untuned_size: float = np.nan

    @property
    def n_clusters(self) -> int:
        """The number of clusters."""
        return int(self.labels.max()) + 1


@dataclass(frozen=True, eq=False)
class Tuner:
    """Tunes `methods` for regressor `term`. `alternatives` are departures from the null."""

    simulator: Simulator
    term: int
    methods: tuple[str, ...]
    alpha: float
    alternatives: Floats

    def __call__(self, labels: Ints) -> list[CandidatePartition]:
        """The methods that can use this partition of the entities, tuned."""
        regression = self.simulator.regression
        by_row = labels[regression.design.rows.entity]
        count = int(labels.max()) + 1
        rules: dict[str, tuple[Rule, Rule]] = {}
        if SEPARATE & set(self.methods) and (fits := fit_clusters(regression, self.term, by_row)):
            estimates, instruments = fits
            drawn = self.simulator.separate(by_row, instruments)
            flips = sign_changes(count, self.alpha, self.simulator.seed)
            rules["im"] = im_rule(estimates), im_rule(drawn)
            rules["crs"] = SignRule(estimates, flips), SignRule(drawn, flips)
        if "cce" in self.methods and (observed := cluster_scores(regression, by_row)):
            rules["cce"] = observed, cce_rule(*self.simulator.pooled(by_row), count)
        return [self._tune(name, labels, *rules[name]) for name in self.methods if name in rules]

    def _tune(self, method: str, labels: Ints, observed: Rule, drawn: Rule) -> CandidatePartition:
        pvalues = np.sort(drawn.pvalues(0.0))
        affordable = int((np.arange(1, len(pvalues)) / len(pvalues) <= self.alpha).sum())
        first_to_keep = pvalues[affordable]
        threshold = drawn.attainable(min(self.alpha, float(np.nextafter(first_to_keep, 0))))
        strictest = drawn.smallest_pvalue
        tolerable = np.mean(pvalues <= strictest) <= EXCESS * self.alpha
        if threshold < strictest <= self.alpha and tolerable:
            threshold = strictest
        # An alternative shifts every estimate, so one interval per draw decides them all.
        low, high = drawn.intervals(threshold)
        power = np.mean([np.mean((low > -shift) | (high < -shift)) for shift in self.alternatives])
        size, untuned = (float(np.mean(pvalues <= level)) for level in (threshold, self.alpha))
        return CandidatePartition(method, labels, observed, threshold, size, float(power), untuned)


def untuned_tests(
    regression: SpatialRegression, term: int, labels: Ints, options: Options
) -> list[CandidatePartition]:
    """The tests at the nominal level, as they stand where no model of the dependence exists."""
    by_row = labels[regression.design.rows.entity]
    count = int(labels.max()) + 1
    rules: dict[str, Rule] = {}
    if SEPARATE & set(options.methods) and (fits := fit_clusters(regression, term, by_row)):
        rules["im"] = im_rule(fits[0])
        rules["crs"] = SignRule(fits[0], sign_changes(count, options.alpha, options.seed))
    if observed := cluster_scores(regression, by_row):
        rules["cce"] = observed
    return [
        CandidatePartition(name, labels, rules[name], rules[name].attainable(options.alpha))
        for name in options.methods
        if name in rules
    ]


def fit_clusters(whole: SpatialRegression, term: int, by_row: Ints) -> tuple[Floats, Floats] | None:
    """(1, k) estimates and the (n, q) instruments behind them, if every cluster has one."""
    estimates = np.empty((1, by_row.max() + 1))
    instruments = np.empty_like(whole.instruments)
    for cluster in range(estimates.size):
        inside = by_row == cluster
        fit = regress(whole.design.take(inside), term)
        if fit is None:
            return None
        estimates[0, cluster] = fit.estimate
        instruments[inside] = fit.instruments
    return None if whole.cancelled(np.ptp(estimates)) else (estimates, instruments)


def cluster_scores(regression: SpatialRegression, by_row: Ints) -> Rule | None:
    """The test with clustered standard errors, or None if these clusters make them zero."""
    sums = np.bincount(by_row, regression.scores)
    std_error = np.linalg.norm(sums)
    if regression.cancelled(float(std_error)):
        return None
    return cce_rule(np.array([regression.estimate]), np.array([std_error]), len(sums))


def default_alternatives(simulator: Simulator) -> Floats:
    """A grid in the estimator's standard deviations, taken from quartiles: IV has no variance."""
    errors, _ = simulator.pooled(np.zeros(len(simulator.regression.residuals), np.int64))
    std_dev = np.ptp(np.quantile(errors, [0.25, 0.75])) / _NORMAL_INTERQUARTILE
    return std_dev * np.concatenate([-_STEPS[::-1], _STEPS])
