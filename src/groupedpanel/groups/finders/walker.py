"""Driving the compiled walk for one set of starts, in slices short enough to interrupt."""

import threading

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.search import workspace
from groupedpanel.core.search.assign import assign
from groupedpanel.core.search.moves import move_entities
from groupedpanel.core.search.problem import Packed
from groupedpanel.core.search.walk import walk
from groupedpanel.core.search.workspace import OUTCOME, PIECE, WORK, Records

NO_BAR: Records = np.empty(0, PIECE)

# Work between two returns to Python: about a fifth of a second.
_SLICE = 200_000_000
# The walk returns when it has this many pieces and is called again, so any small number serves.
_PIECES_PER_SLICE = 64


class Walker:
    """The starts `initial_centres` on one problem, with the memory of what they have computed.

    The walk ends early once `stop` is set.
    """

    def __init__(self, packed: Packed, initial_centres: Ints, stop: threading.Event) -> None:
        self.packed = packed
        self.initial_centres = initial_centres
        self.stop = stop
        self.problem = packed.problem
        n_groups = initial_centres.shape[1]
        self.common = None
        self.group_time = None
        if packed.common is not None:
            # The walk writes to the targets.
            self.problem = self.problem._replace(records=self.problem.records.copy())
            self.common = workspace.make_common_room(packed.common, n_groups)
        if self.problem.layout.n_periods:
            self.group_time = workspace.make_group_time_room(self.problem, n_groups)
        self.scratch = workspace.make_scratch(packed, n_groups)
        self.table = workspace.make_table(packed, n_groups)
        self.screens = workspace.make_screens(packed, n_groups)
        self.outcomes = np.zeros(len(initial_centres), OUTCOME)
        self.outcomes["root"] = -1

    @property
    def work(self) -> int:
        """The work done so far, roughly in arithmetic operations."""
        return int(self.scratch.counters[WORK])

    def pieces(
        self, low: float, high: float, *, bar: Records = NO_BAR, allowance: float = np.inf
    ) -> Records:
        """Walk from `low` toward `high`, for as long as the `allowance` of work lasts."""
        self.outcomes["until"] = -np.inf
        limit = self.work + allowance
        found = [NO_BAR]
        while self.work < limit and not self.stop.is_set():
            room = np.empty(_PIECES_PER_SLICE, PIECE)
            pause = int(min(limit + 1, self.work + _SLICE))
            count = walk(
                self.problem,
                self.table,
                self.screens,
                self.scratch,
                self.common,
                self.group_time,
                self.initial_centres,
                self.outcomes,
                bar,
                float(low),
                float(high),
                pause,
                room,
            )
            found.append(room[:count])
            if count and (low := room[count - 1]["end"]) >= high:
                break
        return np.concatenate(found)

    def trajectory(self, start: int, position: float) -> Floats:
        """The centres (iterations, 2, G, D) through which a start passes at `position`."""
        if self._chain(start, position) is None:
            alone = Walker(self.packed, self.initial_centres[start : start + 1], threading.Event())
            alone.pieces(position, position)
            return alone.table.centres[alone._chain(0, position)]
        return self.table.centres[self._chain(start, position)]

    def _chain(self, start: int, position: float) -> list[int] | None:
        """A start's nodes, if the table still has them all for this position."""
        nodes = self.table.nodes
        chain = [int(self.outcomes["root"][start])]
        since = nodes["since"]
        until = nodes["until"]
        following = nodes["following"]
        while (index := chain[-1]) >= 0 and since[index] <= position <= until[index]:
            if following[index] == index:
                return chain
            chain.append(int(following[index]))
        return None

    def labels(self, centres: Floats, position: float = 0.0) -> tuple[Ints, Floats]:
        """The labels under `centres` (2, G, D), and a, b, c of their total loss at `position`.

        With common time effects that loss is right only if the centres fit those labels.
        """
        scratch = self.scratch
        self._shift_targets(centres)
        loss = np.array(
            assign(self.problem, scratch.everyone, centres, position, scratch, True)[1:]
        )
        labels = scratch.labels.copy()
        if self.common is not None:
            loss = self._left_by(centres[:, labels], self.common.terms.squares, position)
        return labels, loss

    def _left_by(self, centres: Floats, squares: Floats, position: float) -> Floats:
        """What the entities' `centres` (2, N, D) leave of the whole sum of `squares`."""
        layout = self.problem.layout
        explained = np.zeros((2, 2))
        n_sides = 1 + layout.moving
        size = layout.n_slopes
        scores = self.problem.sums[:, -n_sides * size :].reshape(-1, n_sides, size)
        explained[:, :n_sides] = np.einsum("snk,nrk->sr", centres[:, :, :size], scores)
        a, b, c = squares - explained[np.triu_indices(2)]
        return np.array([max(a + position * (2 * b + position * c), 0.0), b + position * c, c])

    def comparisons(self, centres: Floats, *, moves: bool) -> tuple[Ints, Floats]:
        """The labels after a step from `centres` at t = 0, and the quadratics (3, G, N) compared.

        The step is a pass of single-entity moves if `moves`, and otherwise an assignment.
        """
        scratch = self.scratch
        labels = np.empty_like(scratch.labels)
        _, n_groups, lanes = scratch.losses.shape
        losses = np.empty((3, n_groups, len(labels)))
        self._shift_targets(centres)
        for first in range(0, len(labels), lanes):
            members = scratch.everyone[first : first + lanes]
            assign(self.problem, members, centres, 0.0, scratch, True)
            labels[members] = scratch.labels[: len(members)]
            losses[:, :, first : first + lanes] = scratch.losses[:, :, : len(members)]
        if moves and self.group_time is not None:
            scratch.labels[:] = labels
            move_entities(self.problem, scratch, self.group_time, centres, 0.0, losses)
            labels[:] = scratch.labels
        return labels, losses

    def _shift_targets(self, centres: Floats) -> None:
        """Bring every entity's targets up to date with the common terms in `centres`."""
        layout = self.problem.layout
        if self.common is not None:
            terms = self.common.terms
            common = centres[: 1 + layout.moving, 0, layout.n_slopes :]
            shifts = np.hstack([np.tensordot(terms.design, side, 1) for side in common])
            self.problem.records[:, layout.n_factors :] = terms.targets - shifts
            self.common.last[:] = common[0]
            self.common.stamps[:] = self.common.meter["travelled"]
