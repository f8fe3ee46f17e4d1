"""All the starts' descents, side by side, so that each pass over the chunks serves them all.

A start takes the steps that it would take in memory: Lloyd's until they stall, then a round of
single-entity moves, and so on until neither changes a label. So the groups are the same.
"""

import hashlib
from dataclasses import dataclass
from itertools import count, islice

import numpy as np

from groupedpanel.arrays import Ints
from groupedpanel.groups.design.moments.timed import TimedMoments
from groupedpanel.groups.finders.group_time.moves import RoundOfMoves, finish_rounds
from groupedpanel.groups.finders.group_time.rows import Centres
from groupedpanel.groups.finders.group_time.steps import take_steps
from groupedpanel.groups.finders.passes import Found
from groupedpanel.runtime import track

# As in memory, a start is discarded after as many steps as there are entities, within these limits.
_STEP_LIMITS = 300, 10_000
# The starts that run together may hold this share of the data's numbers, within these limits
# (32 MB and 1 GB). Any others wait for a place.
_SHARE_HELD = 1 / 16
_HELD_LIMITS = 2**22, 2**27
# A start's labels and slack, with the copies that joining the chunks makes, take this many numbers
# for each entity. Its sums are held by about this many chunks at a time.
_NUMBERS_PER_ENTITY = 2
_COPIES_OF_SUMS = 8


@dataclass(eq=False)
class _Start:
    """Where a start stands.

    Attributes
    ----------
    labels : (N,) its partition. At first only the entities that it drew have a label below G.
    centres : the fit of that partition, or None until a pass has summed it
    """

    number: int
    labels: Ints
    centres: Centres | None = None
    n_steps: int = 0


class _Descents:
    """The starts' progress. One that comes to a partition that another has seen shares its end."""

    def __init__(self, moments: TimedMoments, n_groups: int) -> None:
        self.moments = moments
        self.n_groups = n_groups
        self.most_steps = np.clip(moments.sample.n_entities, *_STEP_LIMITS)
        self.first_at: dict[bytes, int] = {}
        self.follows: dict[int, int] = {}
        self.ends: dict[int, Found] = {}

    def begin(self, number: int, drawn: Ints) -> _Start:
        """The start whose first centres come from the entities `drawn` (G, most), -1 aside."""
        dtype = np.min_scalar_type(self.n_groups)
        labels = np.full(self.moments.sample.n_entities, self.n_groups, dtype)
        for group, entities in enumerate(drawn):
            labels[entities[entities >= 0]] = group
        return _Start(number, labels)

    def step(self, running: list[_Start]) -> list[_Start]:
        """Make one pass for the `running` starts, and return those that go on."""
        fitted = [(start, start.centres) for start in running if start.centres is not None]
        unfitted = [start for start in running if start.centres is None]
        assignments, sums = take_steps(
            self.moments,
            self.n_groups,
            [centres for _, centres in fitted],
            [start.labels for start in unfitted],
        )
        to_fit = list(zip(unfitted, sums[len(fitted) :], strict=True))
        stalled = []
        for (start, centres), assignment, own in zip(fitted, assignments, sums, strict=False):
            if np.array_equal(assignment.labels, start.labels):
                moves = RoundOfMoves(centres, start.labels, assignment.slack)
                stalled.append((start, moves, assignment.loss))
            elif self._arrive(start, assignment.labels.copy()):
                to_fit.append((start, own))
        for start, own in to_fit:
            start.centres = own.solve(self.moments.n_own, starting=not start.n_steps)

        going_on = [start for start, _ in to_fit]
        finish_rounds(self.moments, [moves for _, moves, _ in stalled])
        for start, moves, loss in stalled:
            if np.array_equal(moves.labels, start.labels):
                if moves.outset.identified:
                    self.ends[start.number] = Found([start.number], start.labels, loss)
            elif self._arrive(start, moves.labels):
                going_on.append(start)
        return going_on

    def _arrive(self, start: _Start, labels: Ints) -> bool:
        """Bring a start to a new partition, and say whether it has to go on from there."""
        start.labels = labels
        start.centres = None
        start.n_steps += 1
        if start.n_steps >= self.most_steps:
            return False
        if not np.bincount(labels, minlength=self.n_groups).all():
            return False
        key = hashlib.blake2b(labels.tobytes()).digest()
        if key in self.first_at:
            self.follows[start.number] = self.first_at[key]
            return False
        self.first_at[key] = start.number
        return True

    def found(self) -> list[Found]:
        """The ends, each with all the starts that lead to it. Starts in a cycle have none."""
        followers: dict[int, list[int]] = {}
        for follower, leader in self.follows.items():
            followers.setdefault(leader, []).append(follower)
        for end in self.ends.values():
            for leader in end.starts:  # The list grows as it is read.
                end.starts.extend(followers.pop(leader, []))
        return list(self.ends.values())


def search_group_time_effects(
    moments: TimedMoments, starts: Ints, progress: bool | None
) -> list[Found]:
    """Run every start. Those that would be discarded in memory are left out of the result."""
    n_groups = starts.shape[1]
    descents = _Descents(moments, n_groups)
    waiting = (descents.begin(number, drawn) for number, drawn in enumerate(starts))
    n_places = _count_places(moments, n_groups)
    running: list[_Start] = []
    for _ in track(count(), 0, f"Passes in search of {n_groups} groups", progress):
        running += islice(waiting, n_places - len(running))
        if not running:
            break
        running = descents.step(running)
    return descents.found()


def _count_places(moments: TimedMoments, n_groups: int) -> int:
    """How many starts may run together."""
    sample = moments.sample
    n_series = len(moments.unwhiten) + 1
    room = np.clip(_SHARE_HELD * sample.n_rows * n_series, *_HELD_LIMITS)
    per_period = n_series + 1 + (sample.n_periods if moments.periods.levelled else 0)
    n_sums = n_groups * sample.n_periods * per_period
    return max(1, int(room / (_NUMBERS_PER_ENTITY * sample.n_entities + _COPIES_OF_SUMS * n_sums)))
