"""`Absorber`: taking all of a model's effects out of columns, however many levels they have."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.absorption import SparseEffects, absorb, orthonormalise_by_entity
from groupedpanel.data import Design
from groupedpanel.errors import PanelError
from groupedpanel.groups.design.other_effects import spans_constant

# A column is absorbed if the iteration leaves less than this share of its length.
_ABSORBED = 1e-9
# In exact arithmetic there is a step for each level at most. Rounding takes a few times as many.
_STEPS_PER_LEVEL = 10
_FEWEST_STEPS = 200
# Estimated weights or loadings can leave a direction that only their rounding spans. An iteration
# that runs away along it is repeated, and stopped once its gradient has shrunk this much.
_BESIDE_ESTIMATES = 1e-6
# A squared length below this has underflowed, and counts as none.
_UNDERFLOW = 1e-200
# Normal equations of columns of length one are singular, to rounding, below this eigenvalue.
_SINGULAR = 1e-15


class Projection(NamedTuple):
    """What the effects leave of some columns, (n, k), and all their coefficients, (L, k)."""

    residuals: Floats
    coefficients: Floats


@dataclass(frozen=True, eq=False)
class Absorber:
    """Weighted least squares on effects, for n rows that are sorted by entity.

    `core.absorption` has the method.

    Attributes
    ----------
    own : columns (n,) on which each entity has its own coefficient; ones give entity effects
    levels : for each other effect, every row's level (n,)
    multipliers : for each of those None, or (n,) what its coefficient multiplies in each row
    keeps_mean : whether residuals keep the grand mean, since a regressor stands for the constant
    estimated : whether the weights or the multipliers come from a fit
    """

    offsets: Ints
    weights: Floats
    own: tuple[Floats, ...]
    levels: tuple[Ints, ...]
    multipliers: tuple[Floats | None, ...]
    keeps_mean: bool = False
    estimated: bool = False

    @classmethod
    def of(cls, design: Design, labels: Ints | None = None, *, others: bool = True) -> Self:
        """A design's effects, the `others` last. Group-time effects go by the `labels` (N,)."""
        rows = design.rows
        levels = []
        if design.group_time_effects and labels is not None:
            levels.append(labels[rows.entity] * len(rows.kept_periods) + rows.time)
        elif design.has_time_effects:
            levels.append(rows.time)
        keeps_mean = False
        if others and design.other_effects is not None:
            keeps_mean = not (levels or design.entity_effects) and spans_constant(design)
            levels.extend(design.other_effects.T)
        own = (np.ones(len(rows)),) if design.entity_effects else ()
        multipliers = (None,) * len(levels)
        return cls(rows.offsets, design.row_weights, own, tuple(levels), multipliers, keeps_mean)

    def weighted(self, weights: Floats) -> Self:
        """The same effects under other weights (n,)."""
        return replace(self, weights=weights, estimated=True)

    def with_own(self, columns: Floats) -> Self:
        """Give each entity its own coefficients on `columns` (n, k) too."""
        return replace(self, own=(*self.own, *columns.T))

    def with_slopes(self, levels: Ints, columns: Floats) -> Self:
        """Give each of the `levels` (n,) its own coefficients on `columns` (n, k) too."""
        return replace(
            self,
            levels=(*self.levels, *[levels] * columns.shape[1]),
            multipliers=(*self.multipliers, *columns.T),
            estimated=True,
        )

    @cached_property
    def root_weights(self) -> Floats:
        """(n,) What each row is multiplied by, so that plain least squares is the weighted one."""
        return np.sqrt(self.weights)

    @cached_property
    def _first_levels(self) -> Ints:
        """(m + 1,) Where each effect's coefficients begin among all of them."""
        return np.cumsum([0, *(levels.max() + 1 for levels in self.levels)])

    @cached_property
    def _effects(self) -> SparseEffects:
        n_rows = len(self.weights)
        offsets = np.array(self.offsets, np.int64)
        basis = np.empty((len(self.own), n_rows))
        for vector, column in zip(basis, self.own, strict=True):
            np.multiply(column, self.root_weights, out=vector)
        orthonormalise_by_entity(basis, offsets)
        levels: Ints = np.empty((len(self.levels), n_rows), np.uint32)  # type: ignore[assignment]
        is_plain = all(multiplier is None for multiplier in self.multipliers)
        entries = (
            self.root_weights[None] if is_plain else np.tile(self.root_weights, (len(levels), 1))
        )
        squares = np.zeros(self._first_levels[-1])
        for effect, codes in enumerate(self.levels):
            first, end = self._first_levels[effect : effect + 2]
            np.add(codes, first, out=levels[effect], casting="unsafe")
            row_squares = self.weights
            if (multiplier := self.multipliers[effect]) is not None:
                entries[effect] *= multiplier
                row_squares = entries[effect] ** 2
            squares[first:end] = np.bincount(codes, row_squares)
        preconditioner = 1 / np.where(squares > _UNDERFLOW, squares, np.inf)
        return SparseEffects(offsets, basis, levels, entries, preconditioner)

    def _solve(self, column: Floats, tolerance: float, values: Floats) -> Floats:
        """Fill `values` (n,) with the residuals, and return all the coefficients (L,)."""
        np.multiply(column, self.root_weights, out=values)
        squares = values @ values
        coefficients = np.zeros(self._first_levels[-1])
        n_steps = _STEPS_PER_LEVEL * len(coefficients) + _FEWEST_STEPS
        # A rough solution is a step of an outer iteration, which judges it.
        converged = absorb(self._effects, values, coefficients, tolerance, n_steps)
        if not (converged or tolerance) and self.estimated:
            np.multiply(column, self.root_weights, out=values)
            coefficients[:] = 0.0
            converged = absorb(self._effects, values, coefficients, _BESIDE_ESTIMATES, n_steps)
        if not (converged or tolerance):
            raise PanelError(
                "The effects cannot be absorbed accurately: very few rows, or rows of very little "
                "weight, connect their levels. Absorb fewer effects, or coarser ones."
            )
        if not tolerance and values @ values <= _ABSORBED**2 * squares:
            values[:] = 0.0
        values /= self.root_weights
        if self.keeps_mean:
            values += np.average(column, weights=self.weights)
        return coefficients

    def project(self, columns: Floats, tolerance: float = 0.0) -> Projection:
        """Fit columns (n, k) on the effects: exactly, or roughly to `tolerance`."""
        residuals = np.empty(columns.shape[::-1])
        coefficients = np.empty((len(residuals), self._first_levels[-1]))
        for place, column in enumerate(columns.T):
            coefficients[place] = self._solve(column, tolerance, residuals[place])
        return Projection(residuals.T, coefficients.T)

    def residuals(self, columns: Floats, tolerance: float = 0.0) -> Floats:
        """What the effects leave of columns (n,) or (n, k): exactly, or roughly to `tolerance`."""
        if columns.ndim == 1:
            return self.project(columns[:, None], tolerance).residuals[:, 0]
        return self.project(columns, tolerance).residuals

    def by_effect(self, coefficients: Floats) -> list[Floats]:
        """Cut all the coefficients (L,) into those of each of the `levels`."""
        return np.split(coefficients, self._first_levels[1:])[:-1]

    def coefficients(self, column: Floats, tolerance: float = 0.0) -> list[Floats]:
        """The coefficients of each of the `levels`, in a fit of `column` (n,)."""
        return self.by_effect(self.project(column[:, None], tolerance).coefficients[:, 0])

    def total(self, coefficients: Sequence[Floats], effects: slice = slice(None)) -> Floats:
        """(n,) The sum of some plain `effects` in each row, less its mean."""
        total = np.zeros(len(self.weights))
        for values, levels in zip(coefficients[effects], self.levels[effects], strict=True):
            total += values[levels]
        total -= total @ self.weights / self.weights.sum()
        return total

    def regress(self, outcome: Floats, columns: Floats) -> Floats:
        """Weighted least squares (k,) on columns (n, k); of many solutions, the shortest."""
        weighted = columns.T * self.weights
        gram = weighted @ columns
        norms = np.sqrt(np.diag(gram))
        norms[norms == 0] = 1.0
        inverse = np.linalg.pinv(gram / np.outer(norms, norms), _SINGULAR, hermitian=True)
        inverse /= np.outer(norms, norms)
        slopes = inverse @ (weighted @ outcome)
        # One step of refinement wins back the digits that the normal equations lose.
        return np.asarray(slopes + inverse @ (weighted @ (outcome - columns @ slopes)))
