"""Linear filters that make each entity's errors nearly white, and leave its level alone.

A filter maps columns (n, k) in which each entity starts from zero.

Notes
-----
Both filters are feasible generalised least squares. docs/methods/study.md says when each serves.
Choosing the share of a quasi-difference by the slopes' variance is this library's own.

References
----------
Cochrane and Orcutt (1949), for quasi-differences.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data import Design, Rows
from groupedpanel.data.effects import demean
from groupedpanel.data.lazy.blocks import Block
from groupedpanel.data.lazy.reduction import Reduction
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.groups.errors.series import regular_steps
from groupedpanel.inference.errors.process import ErrorProcess, steps_since_last_row, trend_line

# Each distinct set of m periods needs the eigenvectors of an m × m matrix. This bound on the sum of
# m³ keeps that to a few seconds.
_MOST_WORK = 4e9
# This bound on the sum of m² keeps the matrices to a few hundred megabytes.
_MOST_CELLS = 2e7
# The shares of the previous row that quasi-differences may subtract: from -0.5, the correlation of
# differenced white noise, to first differences. The variance is flat near its least, so tenths do.
_SHARES = np.arange(-5, 11) / 10
# A filter has removed a regressor if it leaves less than this share of its length.
_REMOVED = 1e-8


@dataclass(frozen=True, eq=False)
class WholeProcess:
    """``(M Σ M)^(-1/2)``, where Σ is the errors' covariance and M takes out an entity's mean.

    It leaves errors with the covariance M, as white noise has under entity effects, and keeps every
    row. `roots` pairs the rows (entities, m) that share their periods with their matrix (m, m).
    """

    roots: list[tuple[Ints, Floats]]

    description = "by their whole process"

    @classmethod
    def of(cls, rows: Rows, process: ErrorProcess) -> Self | None:
        """The filter, or None if the entities' periods are too many and too varied."""
        spells = list(spells_of(rows))
        lengths = np.array([cells.shape[1] for cells in spells], float)
        if np.sum(lengths**3) > _MOST_WORK or np.sum(lengths**2) > _MOST_CELLS:
            return None
        roots = []
        for cells, covariance in zip(spells, covariances_of(rows, spells, process), strict=True):
            length = len(covariance)
            centring = np.eye(length) - 1 / length
            variances, axes = np.linalg.eigh(centring @ covariance @ centring)
            # The first axis is the entity's mean, whose variance is now zero.
            roots.append((cells, axes[:, 1:] / np.sqrt(variances[1:]) @ axes[:, 1:].T))
        return cls(roots)

    def apply(self, columns: Floats) -> Floats:
        """Filter columns (n, k)."""
        result = np.empty(columns.shape)
        for cells, root in self.roots:
            result[cells] = root @ columns[cells]
        return result


def spells_of(rows: Rows) -> Iterator[Ints]:
    """The rows (entities, m) of the entities that have the same m periods, set by set."""
    counts = np.diff(rows.offsets)
    for length in np.unique(counts):
        cells = rows.offsets[:-1][counts == length, None] + np.arange(length)
        sets = np.unique(rows.time[cells], axis=0, return_inverse=True)[1].ravel()
        order = np.argsort(sets, kind="stable")
        yield from np.split(cells[order], np.cumsum(np.bincount(sets))[:-1])


def covariances_of(rows: Rows, spells: list[Ints], process: ErrorProcess) -> Iterator[Floats]:
    """The errors' covariance (m, m) in each of the `spells`."""
    steps = regular_steps(rows.steps)
    line = trend_line(steps)
    for cells in spells:
        periods = rows.time[cells[0]]
        steps_since_last = steps_since_last_row(np.ones((1, len(periods)), bool), steps[periods])
        identity = np.eye(len(periods))[None]
        yield process.correlate(identity, steps_since_last, line[None, periods])[0]


@dataclass(frozen=True, eq=False)
class QuasiDifferences:
    """``y − share · lag(y)``, for the rows (n,) that are `kept` because they have a lag.

    It turns time effects into other time effects whatever the gaps, and looks only backward.
    Without entity effects it is divided by ``1 − share``, which keeps a constant as it is.
    """

    share: float
    kept: Bools
    divisor: float

    @classmethod
    def of(cls, design: Design, columns: Ints, process: ErrorProcess) -> Self:
        """The share under which the `process` gives the slopes of `columns` the least variance."""
        has_lag = _has_lag(design.rows)
        filters = [cls(0.0, np.ones(len(has_lag), bool), 1.0)]
        for share in _SHARES[_SHARES != 0] if has_lag.any() else ():
            if design.entity_effects or share < 1:
                divisor = 1 if design.entity_effects else 1 - share
                filters.append(cls(float(share), has_lag, divisor))
        return min(filters, key=lambda one: one._log_variance(design, columns, process))

    @property
    def description(self) -> str:
        """The filter in words."""
        if not self.share:
            return "not at all, since quasi-differences would gain nothing"
        return f"by quasi-differences with {self.share:g} of the previous period"

    def apply(self, columns: Floats) -> Floats:
        """Filter columns (n, k). The rows that are not kept mean nothing."""
        return (columns - self.share * np.roll(columns, 1, axis=0)) / self.divisor

    def _log_variance(self, design: Design, columns: Ints, process: ErrorProcess) -> float:
        """The log determinant of the slopes' modelled covariance, without time effects.

        With F the filter, Z the filtered regressors and Σ the errors' covariance, that covariance
        is ``(Z'Z)⁻¹ Z'FΣF'Z (Z'Z)⁻¹``.
        """
        filtered = self.apply(design.regressors[:, columns])[self.kept]
        rows = design.rows.take(self.kept)
        regressors = np.zeros((len(self.kept), len(columns)))
        regressors[self.kept] = demean(filtered, rows, entity=design.entity_effects, time=False)
        norms = np.linalg.norm(design.regressors[:, columns], axis=0)
        singular_values = np.linalg.svd(regressors / norms, compute_uv=False)
        if len(singular_values) < len(columns) or singular_values.min(initial=1.0) < _REMOVED:
            return np.inf
        # The transposed filter turns weights on the filtered errors into weights on the errors.
        weights = (regressors - self.share * np.roll(regressors, -1, axis=0)) / self.divisor
        meat = _covariance_of_sums(design, weights, process)
        gram = regressors.T @ regressors
        return float(np.linalg.slogdet(meat)[1] - 2 * np.linalg.slogdet(gram)[1])


def _has_lag(rows: Rows) -> Bools:
    """(n,) Whether the row before is the same entity's, and one usual step earlier."""
    steps = regular_steps(rows.steps)[rows.time]
    return np.append(False, (np.diff(rows.entity) == 0) & (np.diff(steps) == 1))


def _covariance_of_sums(design: Design, weights: Floats, process: ErrorProcess) -> Floats:
    """(k, k) The covariance of the errors' sums with `weights` (n, k)."""
    steps = regular_steps(design.rows.steps)
    line = trend_line(steps)

    def products(block: Block) -> Reduction:
        steps_since_last = steps_since_last_row(block.observed, steps[block.periods])
        correlated = process.correlate(block.regressors, steps_since_last, line[block.periods])
        return (), (np.tensordot(block.regressors, correlated, ((0, 2), (0, 2))),)

    plain = replace(design, regressors=weights, weights=None, entity_effects=False)
    sample = replace(Sample.in_memory(plain), instrumented=False)
    return np.asarray(sample.reduce(products, packed=True)[1][0])
