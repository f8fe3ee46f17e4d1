"""The normal equations of time effects, with the entity effects partialled out.

They are diagonal without entity effects, and where every entity has every period at one weight.
Otherwise the larger of the two sets of effects is swept out, which leaves the Laplacian of a graph
on the smaller. That is factorised if it is small, and else solved by iteration.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data.memory import check_memory
from groupedpanel.runtime import interruptible

# A factorisation costs about as much as iterating on one right-hand side for this many nodes.
_NODES_PER_SIDE = 30
_FEWEST_TO_ITERATE = 400
# A well-connected panel needs a few dozen steps of conjugate gradients. A chain needs far more.
_MOST_STEPS = 150


@dataclass(frozen=True, eq=False)
class Laplacian:
    """A weighted graph on m nodes. The last node of each connected part is held at zero.

    Attributes
    ----------
    links : (n, m), dense or sparse, such that ``links' links`` holds the edges; or None
    given_edges : (m, m) the edges, where there are no links
    parts : (m,) each node's connected part
    """

    links: Any
    given_edges: Floats | None
    parts: Ints

    @cached_property
    def _free(self) -> Bools:
        return _last_of_part(self.parts) != np.arange(len(self.parts))

    @cached_property
    def _root(self) -> Floats:
        """The lower Cholesky factor of the free nodes' equations."""
        from scipy import linalg

        size = len(self.parts)
        check_memory(
            24.0 * size**2,
            f"Removing two-way effects from an unbalanced panel of at least {size:,} by {size:,}",
            "Use one effect, or fewer periods.",
        )
        edges = self.given_edges
        if edges is None:
            edges = interruptible(_edges_of, size > 1000)(self.links)
        system = -edges
        np.fill_diagonal(system, 0.0)
        # A diagonal made of the edges suffers no cancellation. The excess keeps pivots positive.
        np.fill_diagonal(system, -system.sum(axis=1) * (1 + 1e-15))
        factorise = interruptible(linalg.cholesky, size > 1000)
        return np.asarray(factorise(system[np.ix_(self._free, self._free)], True))

    def solve(self, right: Floats) -> Floats:
        """Solve for right-hand sides (m, q) that add up to zero in each part."""
        from scipy import linalg

        solution = np.zeros_like(right)
        size = len(right)
        sides = np.flatnonzero(right.any(axis=0))
        if not len(sides) or not self._free.any():
            return solution
        large = size >= max(_FEWEST_TO_ITERATE, _NODES_PER_SIDE * len(sides))
        if large and self.links is not None:
            solution[:, sides] = self._iterate(right[:, sides])
        else:
            solution[self._free] = linalg.cho_solve((self._root, True), right[self._free])
        return solution

    def _iterate(self, right: Floats) -> Floats:
        from scipy import sparse
        from scipy.sparse.linalg import LinearOperator, cg, splu

        links = self.links
        transposed = self.links.T
        free = self._free
        degrees = transposed @ links.sum(axis=1)
        shape = (len(free), len(free))
        system = LinearOperator(
            shape, lambda x: degrees * x - transposed @ (links @ x), dtype=float
        )
        # The nodes that are held at zero take no step.
        scaling = sparse.diags_array(np.divide(1, degrees, out=np.zeros(len(free)), where=free))
        held = LinearOperator(shape, lambda x: np.where(free, system @ x, 0.0), dtype=float)
        solution = np.zeros_like(right)
        for side, column in enumerate(right.T):
            wanted = np.where(free, column, 0.0)
            solution[:, side], failed = cg(held, wanted, rtol=1e-14, maxiter=_MOST_STEPS, M=scaling)
            if failed:
                # Iteration is slow on a graph like a chain, whose factors are sparse.
                rows = sparse.csr_array(links)
                matrix = (sparse.diags_array(degrees) - rows.T @ rows).tocsr()[free][:, free]
                solution[free] = interruptible(splu)(matrix.tocsc()).solve(right[free])
                break
        return solution

    def whiten(self, rows: Floats) -> Floats:
        """Turn rows (q, m) into rows whose inner products are those under the inverse."""
        from scipy import linalg

        free = rows[:, self._free]
        if not free.size:
            return free
        return np.asarray(linalg.solve_triangular(self._root, free.T, lower=True).T)


@dataclass(frozen=True, eq=False)
class TimeEquations:
    """``W = E'E``, where E holds the weighted time dummies with the entity effects swept out.

    Attributes
    ----------
    totals : (T,) each period's weight; 0 for a period without a row
    parts : (T,) the connected sets of periods
    laplacian : None if W acts as its diagonal; on the entities if there are `shares`
    shares : (N, T) or None: each entity's share of a period's weight
    """

    totals: Floats
    parts: Ints
    laplacian: Laplacian | None = None
    shares: Any = None

    @classmethod
    def diagonal(cls, totals: Floats) -> TimeEquations:
        """Without entity effects, or where each entity has all the periods at one weight."""
        return cls(totals, np.zeros(len(totals), np.int64))

    @classmethod
    def of_rows(cls, entity: Ints, time: Ints, weights: Floats, n_periods: int) -> TimeEquations:
        """Under entity effects, from rows that are sorted by `entity`."""
        from scipy import sparse

        edges = np.flatnonzero(np.diff(entity, prepend=-1, append=-1))
        counts = np.diff(edges)
        totals = np.bincount(time, weights, n_periods).astype(float)
        shape = (len(counts), n_periods)
        time = np.array(time)  # scipy wants its own indices.

        def table(values: Floats) -> Any:
            rows = sparse.csr_array((values, time, edges), shape)
            return rows.toarray() if shape[0] * shape[1] <= 4 * len(values) else rows

        parts = np.zeros(sum(shape), np.int64)
        if counts.max() < n_periods:  # An entity with every period would connect them all.
            starts = np.append(np.zeros(n_periods, np.int64), edges)
            parts = _parts(sparse.csr_array((weights, time, starts), (sum(shape), sum(shape))))
        if n_periods <= len(counts):
            links = table(weights / np.sqrt(np.add.reduceat(weights, edges[:-1])).repeat(counts))
            return cls(totals, parts[:n_periods], Laplacian(links, None, parts[:n_periods]))
        laplacian = Laplacian(table(weights / np.sqrt(totals)[time]).T, None, parts[n_periods:])
        return cls(totals, parts[:n_periods], laplacian, table(weights / totals[time]))

    @classmethod
    def of_edges(cls, totals: Floats, edges: Floats) -> TimeEquations:
        """Under entity effects, from the sum (T, T) over entities of ``w w' / Σw``."""
        parts = np.zeros(len(totals), np.int64) if edges.all() else _parts(edges > 0)
        return cls(totals, parts, Laplacian(None, edges, parts))

    @cached_property
    def _inverse(self) -> Floats:
        return np.divide(1, self.totals, out=np.zeros(len(self.totals)), where=self.totals > 0)

    def solve(self, right: Floats) -> Floats:
        """Time effects (T, q) for the sums by period (T, q) of series without entity effects."""
        if self.laplacian is None:
            return self._inverse[:, None] * right
        if self.shares is None:
            return self.laplacian.solve(right)
        levels = self.laplacian.solve(self.shares @ right)
        effects = self._inverse[:, None] * right + self.shares.T @ levels
        return np.asarray(effects - effects[_last_of_part(self.parts)])

    def whiten(self, sums: Floats) -> Floats:
        """Turn sums (q, T) into (q, P), whose inner products are ``sums @ solve(sums.T)``."""
        if self.laplacian is not None and self.shares is None:
            return self.laplacian.whiten(sums)
        scaled = sums * np.sqrt(self._inverse)
        if self.laplacian is None:
            return scaled
        return np.hstack([scaled, self.laplacian.whiten((self.shares @ sums.T).T)])


def _edges_of(links: Any) -> Floats:
    edges = links.T @ links
    return np.asarray(edges if isinstance(edges, np.ndarray) else edges.toarray())


def _parts(graph: Any) -> Ints:
    from scipy.sparse.csgraph import connected_components

    return np.asarray(connected_components(graph, directed=False)[1], np.int64)


def _last_of_part(parts: Ints) -> Ints:
    """(m,) The last node of each node's part."""
    last = np.zeros(parts.max() + 1, np.int64)
    np.maximum.at(last, parts, np.arange(len(parts)))
    return last[parts]
