"""Moments without time effects, where an entity has a row for each coefficient."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core.search.problem import CommonTerms, Packed
from groupedpanel.groups.design.moments.base import Moments
from groupedpanel.groups.design.moments.normal_equations import solve_groups, sum_by_group
from groupedpanel.groups.design.moments.packing import (
    Pattern,
    pack_line,
    pack_pattern,
    side_by_side,
)

# From this many common slopes on, the search is faster if it treats them like time effects.
_MANY_COMMON = 8


@dataclass(frozen=True, eq=False)
class EntityMoments(Moments):
    """Moments without time effects: a `diagonal` for k-means, or else upper triangular `dense`."""

    targets: Floats
    diagonal: Floats | None
    dense: Floats | None
    n_grouped: int
    labelled: Bools = field(default_factory=lambda: np.empty(0, bool))  # `centred` sets it

    @property
    def slope_at(self) -> Ints:
        return np.arange(self.targets.shape[1])

    @property
    def squares(self) -> float:
        return float(np.vdot(self.targets, self.targets))

    @cached_property
    def pattern(self) -> Pattern:
        """All of the packed problem that does not depend on the outcome."""
        return pack_pattern(self.diagonal, self.dense, self.targets.shape[1], self.n_grouped)

    def predict(self, coefficients: Floats, labels: Ints) -> Floats:
        if self.diagonal is not None:
            return self.diagonal[:, :, None] * coefficients.take(labels, axis=0)
        assert self.dense is not None
        return self.dense @ coefficients.take(labels, axis=0)

    def scores(self, rows: Floats) -> Floats:
        if self.diagonal is not None:
            return self.diagonal * rows
        assert self.dense is not None
        return np.asarray(np.einsum("nmk,nm->nk", self.dense, rows))

    def solve(self, labels: Ints, right: Floats) -> Floats:
        n_groups, size = right.shape[:2]
        rows, columns, entries = self.pattern.cells.T
        grams = np.zeros((n_groups, size, size))
        grams[:, rows, columns] = sum_by_group(self.pattern.grams, labels, n_groups)[:, entries]
        return solve_groups(grams, right, self.n_grouped, np.einsum("gkk->gk", grams))

    def centred(self, labelled: Bools) -> tuple[Moments, Floats]:
        dense = self.dense
        if dense is not None and not labelled.all():
            # What rounding leaves of a regressor that does not vary must not favour any group.
            dense = dense.copy()
            dense[~labelled, :, : self.n_grouped] = 0.0
        moments = replace(self, dense=dense, labelled=labelled)
        targets, pooled = moments.residuals(np.zeros(len(labelled), np.int64), self.targets)
        centred = replace(moments, targets=targets)
        centred.__dict__["pattern"] = moments.pattern
        return centred, pooled[0]

    @cached_property
    def _own_rows(self) -> OwnRows | None:
        size = self.n_grouped
        if self.dense is None or self.dense.shape[2] - size < _MANY_COMMON:
            return None
        # Whitening has made the common regressors orthonormal, and the later rows hold only them.
        design = self.dense[:, :size, size:]
        factors = self.dense[:, :size, :size]
        return OwnRows.of(self, self.targets[:, :size], factors, design)

    def packed(self, direction: Floats | None = None) -> Packed:
        if self._own_rows is not None and direction is None:
            return self._own_rows.packed()
        if self._own_rows is not None and direction is not None:
            return self._own_rows.on_line(self.targets, direction, direction[:, : self.n_grouped])
        sides = [self.targets] if direction is None else [self.targets, direction]
        return Packed(pack_line(self.pattern, self.tags, sides, list(map(self.scores, sides))))


class OwnRows(NamedTuple):
    """Each entity on the basis of its own group-specific regressors: see `CommonTerms`."""

    own: EntityMoments
    terms: CommonTerms

    @classmethod
    def of(cls, whole: Moments, targets: Floats, factors: Floats, design: Floats) -> OwnRows:
        """From the r_i (N, K), R_i (N, K, K) and Z_i (N, K, P) of the moments `whole`."""
        terms = CommonTerms(
            design=np.ascontiguousarray(design),
            lengths=np.sqrt(np.einsum("nkp,nkp->n", design, design)),
            products=(factors.transpose(0, 2, 1) @ design).reshape(len(factors), -1),
            targets=np.ascontiguousarray(targets),
            squares=np.array([whole.squares, 0.0, 0.0]),
            strict=not whole.timed,
        )
        return cls(EntityMoments(targets, None, factors, targets.shape[1], whole.labelled), terms)

    def packed(self, rates: Floats | None = None) -> Packed:
        """Pack them for the core."""
        problem = self.own.packed(rates).problem
        reach = np.hypot(problem.reach, self.terms.lengths)
        return Packed(problem._replace(reach=reach), self.terms)

    def on_line(self, targets: Floats, direction: Floats, rates: Floats) -> Packed:
        """Pack the line of the whole `targets` and `direction`, whose own part is `rates`."""
        squares = self.terms.squares[0], np.vdot(targets, direction), np.vdot(direction, direction)
        sides = side_by_side([self.own.targets, rates])
        terms = self.terms._replace(targets=sides, squares=np.array(squares))
        return self._replace(terms=terms).packed(rates)
