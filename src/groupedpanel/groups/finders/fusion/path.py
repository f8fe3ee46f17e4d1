"""The fused lasso at one penalty after another, on cells of entities that have fused.

Notes
-----
Entities that were fused at the last penalty are merged into a *cell*, with one vector of slopes.
That leaves a smaller `FusionProblem`, whose Gram matrices, scores and bounds are sums over the
cells. Its solution solves the whole problem if, within each cell, multipliers within their bounds
can balance the forces on the entities. Fused sets can come apart as the penalty rises, so this is
checked, and a cell that fails is split. Within a penalty cells are only ever split, so the search
ends, at worst with every entity on its own. The scheme is this library's own.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist, pdist

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.penalised.fusion import sum_between_cells
from groupedpanel.groups.finders.fusion.newton import solve_by_newton
from groupedpanel.groups.finders.fusion.primal_dual import (
    direction_of_descent,
    solve_by_primal_dual,
)
from groupedpanel.groups.finders.fusion.problem import (
    FusionProblem,
    FusionSolution,
    least_curvatures,
    row_ranges,
)
from groupedpanel.groups.finders.own_slopes import OwnSlopes

# Up to this many unknowns, solving for every entity is quicker than merging and checking.
_MERGE_ABOVE = 150
# Up to this many unknowns Newton's method is the quicker one.
_NEWTON_FIRST = 600
# Beyond that, it takes over once the first-order method has spent about what it would cost itself.
_TRIAL_ITERATIONS = 500
# It is not used beyond these sizes, where it holds about 300 MB, and a step keeps Ctrl-C waiting
# for most of a second.
_NEWTON_MOST_UNITS = 1_500
_NEWTON_MOST_UNKNOWNS = 4_000
# Newton's method usually takes about ten steps, and the first-order method some hundreds.
_MOST_STEPS = 100
_MOST_ITERATIONS = 10_000
# Slopes within this multiple of the tolerance are merged. A wrong merger costs only a split.
_MERGED = 10.0
# Own slopes count as at least this share of the tolerance apart, so that every weight is finite.
_CLOSEST = 1e-3


class FusedSlopes(NamedTuple):
    """The entities' penalised slopes (N, K), and whether the solver converged."""

    slopes: Floats
    converged: bool


def solve_penalty(own: OwnSlopes, weight: float, start: Floats, tolerance: float) -> FusedSlopes:
    """Minimise ``½ Σ_i (β_i − b_i)'G_i(β_i − b_i) + weight Σ_{i<j} ‖β_i − β_j‖ / ‖b_i − b_j‖²``.

    The slopes `start`, usually those of the last penalty, affect only the time that this takes.
    """
    # Only differences of slopes matter, and near zero they are rounded least.
    origin = np.median(own.slopes, axis=0)
    centred = OwnSlopes(own.slopes - origin, own.grams)
    slopes: Floats = start - origin
    cells = np.arange(len(start))
    if start.size > _MERGE_ABOVE:
        cells = link(start, _MERGED * tolerance)
    while True:
        merged = _Cells(centred, cells, weight, tolerance)
        solution = _solve(merged.problem(), merged.means(slopes), tolerance)
        slopes = solution.slopes[cells]
        if not solution.converged:
            return FusedSlopes(origin + slopes, False)
        refined = merged.split_where_not_optimal(solution)
        if refined.max() == cells.max():
            return FusedSlopes(origin + slopes, True)
        cells = refined
        del solution  # It holds a vector for each pair, and so will the next.


def bytes_needed(n_entities: int, size: int) -> float:
    """The memory that the pairs take before any have fused: a bound and a multiplier each."""
    return 8.0 * (size + 1) * n_entities * (n_entities - 1) / 2


def link(points: Floats, radius: float) -> Ints:
    """Label the chains of points that lie within `radius`, in the order of their first point."""
    distinct, first, inverse = np.unique(points, return_index=True, return_inverse=True, axis=0)
    labels = np.empty(len(distinct), np.int64)
    unlabelled = np.argsort(first)
    label = 0
    while len(unlabelled):
        reached = [unlabelled[0]]
        unlabelled = unlabelled[1:]
        for point in reached:
            labels[point] = label
            near = cdist(distinct[point, None], distinct.take(unlabelled, axis=0))[0] < radius
            reached.extend(unlabelled[near])
            unlabelled = unlabelled[~near]
        label += 1
    return labels[inverse.ravel()]


def _solve(problem: FusionProblem, start: Floats, tolerance: float) -> FusionSolution:
    """Use the method that suits the problem's size, and the other one if that does not converge."""
    n_units, size = start.shape
    if n_units == 1:
        pooled = np.linalg.solve(problem.grams[0], problem.scores[0])
        return FusionSolution(pooled[None], np.empty((size, 0)), True)
    if n_units <= _NEWTON_MOST_UNITS and start.size <= _NEWTON_MOST_UNKNOWNS:
        if start.size > _NEWTON_FIRST:
            solution = solve_by_primal_dual(problem, start, tolerance, _TRIAL_ITERATIONS)
            if solution.converged:
                return solution
            start = solution.slopes
        solution = solve_by_newton(problem, start, tolerance, _MOST_STEPS)
        if solution.converged:
            return solution
    return solve_by_primal_dual(problem, start, tolerance, _MOST_ITERATIONS)


class _Cells:
    """The problem at one penalty, with the entities sorted by their cell."""

    def __init__(self, own: OwnSlopes, cells: Ints, weight: float, tolerance: float) -> None:
        self.order = np.argsort(cells, kind="stable")
        self.cells = cells[self.order]
        self.own = OwnSlopes(own.slopes[self.order], own.grams[self.order])
        self.sizes = np.bincount(cells)
        self.firsts = np.cumsum(self.sizes) - self.sizes
        self.weight = weight
        self.tolerance = tolerance
        self.floor = (_CLOSEST * tolerance) ** 2

    def means(self, slopes: Floats) -> Floats:
        """Each cell's mean of `slopes`, which are in the entities' first order."""
        return np.add.reduceat(slopes[self.order], self.firsts) / self.sizes[:, None]

    def problem(self) -> FusionProblem:
        """The problem in which each cell has one vector of slopes."""
        n_cells = len(self.sizes)
        bounds = np.zeros(n_cells * (n_cells - 1) // 2)
        self._sum_between(bounds, subgradients=np.empty((0, 0)), pulls=np.empty((0, 0)))
        bounds *= self.weight
        grams = np.add.reduceat(self.own.grams, self.firsts)
        return FusionProblem(grams, np.add.reduceat(self.own.scores, self.firsts), bounds)

    def split_where_not_optimal(self, solution: FusionSolution) -> Ints:
        """The entities' cells, with new ones for the parts of each that cannot hold together."""
        cells = self.cells.copy()
        forces = self._forces(solution)
        allowed = self.tolerance * least_curvatures(self.own.grams)
        for cell in np.flatnonzero(self.sizes > 1):
            members = slice(self.firsts[cell], self.firsts[cell] + self.sizes[cell])
            parts = self._parts(self.own.slopes[members], forces[members], allowed[members])
            cells[members] = np.where(parts == 0, cell, cells.max() + parts)
        return cells[np.argsort(self.order)]

    def _forces(self, solution: FusionSolution) -> Floats:
        """The negative gradient, for each entity, of all but the pairs within its cell.

        Every pair of entities in two cells takes the subgradient of that pair of cells.
        """
        pulls = np.zeros_like(self.own.slopes)
        self._sum_between(np.empty(0), solution.subgradients, pulls)
        deviations = self.own.slopes - solution.slopes[self.cells]
        return np.einsum("njk,nk->nj", self.own.grams, deviations) - self.weight * pulls

    def _parts(self, own_slopes: Floats, forces: Floats, allowed: Floats) -> Ints:
        """Label the parts into which a cell comes apart: all zero if it is optimal as it is."""
        n_entities = len(forces)
        whole = np.zeros(n_entities, np.int64)
        # The sum of the forces is what the solver left of the cell's own stationarity.
        forces = forces - np.outer(allowed / allowed.sum(), forces.sum(axis=0))
        bounds = pdist(own_slopes, "sqeuclidean")
        bounds += self.floor
        np.divide(self.weight, bounds, out=bounds)
        # The multipliers (f_i − f_j)/n balance any forces f, and are often within their bounds.
        if 2 * np.linalg.norm(forces, axis=1).max() <= n_entities * bounds.min():
            return whole
        direction = direction_of_descent(forces, bounds, allowed)
        if direction is None:
            return whole
        # No chain of n points with links this short spans their range, so the cell does split.
        return link(direction, np.ptp(direction, axis=0).max() / n_entities)

    def _sum_between(self, weights: Floats, subgradients: Floats, pulls: Floats) -> None:
        for rows in row_ranges(*self.own.slopes.shape):
            sum_between_cells(
                self.own.slopes, self.cells, len(self.sizes), self.floor,
                weights, subgradients, pulls, *rows,
            )  # fmt: skip
