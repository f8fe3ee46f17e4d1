"""The memory that a search or a walk works in. The kernels themselves allocate nothing."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.references import by_reference
from groupedpanel.core.search.problem import CommonTerms, Packed, Problem

Records = NDArray[Any]


def _record(*fields: Any) -> np.dtype[Any]:
    """A type whose fields are attributes, in plain Python as well as in compiled code."""
    return np.dtype((np.record, np.dtype(list(fields), align=True)))


# A partition that some start has passed through. One more iteration leads to `following` for t
# between `since` and `until`. `loss` is (a, b, c) in a + 2bt + ct², `measured` that far from 0.
# `expired` says that `until` is only where its screen ends.
NODE = _record(
    ("key", "u8"),
    ("following", "i8"),
    ("screen", "i8"),
    ("since", "f8"),
    ("until", "f8"),
    ("loss", "f8", 3),
    ("name", "u8"),
    ("identified", "?"),
    ("expired", "?"),
    ("measured", "f8"),
)
# Where a start ends for t up to `until`. `name` names the partition, and is 0 if it is discarded.
OUTCOME = _record(("root", "i8"), ("until", "f8"), ("name", "u8"), ("loss", "f8", 3))
# A stretch of the line up to `end`, on which the partition `name` wins. `start` reaches it at the
# position `inside`.
PIECE = _record(("end", "f8"), ("name", "u8"), ("start", "i8"), ("inside", "f8"), ("loss", "f8", 3))
# A screen was made at `position`. `successor` served the next iteration when it was last used.
SCREEN = _record(("position", "f8"), ("radius", "f8"), ("n_members", "i8"), ("successor", "i8"))
# How far the common coefficients have `travelled` in all, and the `moves` in the running sums.
METER = _record(("travelled", "f8"), ("moves", "i8"))

# The slots of `Scratch.counters`.
WORK, N_NODES, N_SCREENS = range(3)

# The table and the screens each get about 32 MB, since every thread has its own.
_CACHE_BYTES = 2**25
# With fewer entities a plain pass is about one block, and a screen has little to save.
_FEWEST_TO_SCREEN = 256
# Up to this many periods, elimination takes less work than conjugate gradients.
_MOST_TO_FACTORISE = 96
# A block should fit the first-level cache, so wider records get fewer lanes. Each count is 8 short
# of a power of two, whose strides would collide there.
_LANES_BY_WIDTH = ((16, 248), (48, 120))
_LANES_OF_WIDE_RECORDS = 56
# On a line a screen lists this multiple of √N. A break moves the centres by O(1/N), so that order
# balances a screen's use against its making.
_LISTED_PER_ROOT = 3
# A walk follows many starts at once, and needs screens for them even beyond the memory above.
_FEWEST_SCREENS = 64
# In a plain search a screen lists one entity in this many, so that a pass over it is cheap.
_ENTITIES_PER_LISTED = 24
# A start may take an iteration for each entity. This floor keeps a small panel's slow starts.
_LOWEST_ITERATION_LIMIT = 300
# This ceiling ends a cycle among many entities, and bounds the size of the table.
_HIGHEST_ITERATION_LIMIT = 10_000
# Where the centres are short, this limit keeps the nodes' own records within a few megabytes.
_MOST_NODES = 2**16


@by_reference
class Scratch(NamedTuple):
    """Room for one iteration. Entities are handled in blocks of B, one to a vector lane.

    Attributes
    ----------
    block : (F + S M, B) the block's records, transposed
    lanes : (6, B) temporaries
    losses : (3, G, B) a, b and c of each loss, a + 2bu + cu² at u beyond the position
    everyone : (N,) 0, 1, ...
    labels, slack : (N,) in the order of the entities last assigned
    totals : (G, width of `Problem.sums`, and K P more with common time effects) sums by group
    system, scales : (G + 1, K, K + 2) and (G + 1, K), for `eliminate`
    counters : work done, and the numbers of nodes and screens made
    """

    block: Floats
    lanes: Floats
    losses: Floats
    everyone: Ints
    labels: Ints
    slack: Floats
    totals: Floats
    system: Floats
    scales: Floats
    counters: Ints


@by_reference
class CommonRoom(NamedTuple):
    """What a walker keeps for common time effects.

    Attributes
    ----------
    meter, last : (1,) of METER, and (P,) the latest τ
    stamps : (N,) how far τ had travelled when each entity's targets were last shifted
    shifted, held : (N,) the entities that were last shifted, and a copy of everyone's labels
    labels, running : (N,) the latest partition, and (G, K P) its sums of ``R_i' Z_i``
    system, scales, slopes : for `eliminate`, with all G K slopes as one group
    loss : a, b and c of the partition that was last solved
    """

    terms: CommonTerms
    meter: Records
    last: Floats
    stamps: Floats
    shifted: Ints
    held: Ints
    labels: Ints
    running: Floats
    system: Floats
    scales: Floats
    slopes: Floats
    loss: Floats


@by_reference
class GroupTimeRoom(NamedTuple):
    """Room for group-time effects.

    Attributes
    ----------
    spans : (N, 2) each entity's first period, and the one after its last
    members : (N,) one group's entities
    solutions : (G, K + S, 1, T) each regressor's and side's coefficients on the time dummies
    system, scales : for `eliminate`; empty where the time equations are not factorised
    lanes, parents : (4, T) and (T,) temporaries of the conjugate gradients
    moves : (5, G, D) temporaries of the single-entity moves
    """

    spans: Ints
    members: Ints
    solutions: Floats
    system: Floats
    scales: Floats
    lanes: Floats
    parents: Ints
    moves: Floats


@by_reference
class Screens(NamedTuple):
    """A pool of P screens, each of which lists the entities near a boundary between groups.

    Attributes
    ----------
    info : (P,) of SCREEN
    centres : (P, G, D) the centres at which each was made
    members : (P, most candidates)
    totals : (P, G, width) sums over the entities that are not listed
    """

    info: Records
    centres: Floats
    members: Ints
    totals: Floats


@by_reference
class Table(NamedTuple):
    """The partitions seen so far, so that starts which meet share the rest of their work.

    Attributes
    ----------
    nodes : (capacity,) of NODE
    centres : (capacity, 2, G, D) each node's centres at t = 0, and their rates
    slots : an open-addressing hash index into `nodes`
    most_steps : a start that needs more iterations is discarded
    """

    nodes: Records
    centres: Floats
    slots: NDArray[np.int32]
    most_steps: int


def _total_width(packed: Packed) -> int:
    n_products = 0 if packed.common is None else packed.common.design[0].size
    return int(packed.problem.sums.shape[1] + n_products)


def make_scratch(packed: Packed, n_groups: int) -> Scratch:
    """Allocate the room for one iteration."""
    n_entities, width = packed.problem.records.shape
    size = packed.problem.layout.n_slopes
    fitting = [lanes for widest, lanes in _LANES_BY_WIDTH if width <= widest]
    lanes = max(fitting, default=min(_LANES_OF_WIDE_RECORDS, n_entities))
    return Scratch(
        block=np.empty((width, lanes)),
        lanes=np.empty((6, lanes)),
        losses=np.zeros((3, n_groups, lanes)),
        everyone=np.arange(n_entities, dtype=np.int64),
        labels=np.zeros(n_entities, np.int64),
        slack=np.empty(n_entities),
        totals=np.zeros((n_groups, _total_width(packed))),
        system=np.empty((n_groups + 1, size, size + 2)),
        scales=np.empty((n_groups + 1, size)),
        counters=np.zeros(3, np.int64),
    )


def make_common_room(terms: CommonTerms, n_groups: int) -> CommonRoom:
    """Allocate the room for common time effects. The targets start unshifted, at τ = 0."""
    n_entities, size, n_common = terms.design.shape
    joint = n_groups * size
    return CommonRoom(
        terms=terms,
        meter=np.zeros(1, METER),
        last=np.zeros(n_common),
        stamps=np.zeros(n_entities),
        shifted=np.empty(n_entities, np.int64),
        held=np.empty(n_entities, np.int64),
        labels=np.full(n_entities, -1, np.int64),
        running=np.zeros((n_groups, size * n_common)),
        system=np.zeros((2, joint, joint + 2)),
        scales=np.zeros((2, joint)),
        slopes=np.empty((2, 1, joint)),
        loss=np.empty(3),
    )


def make_group_time_room(problem: Problem, n_groups: int) -> GroupTimeRoom:
    """Allocate the room for group-time effects."""
    layout = problem.layout
    n_periods = problem.layout.n_periods
    observed = problem.records[:, :n_periods] > 0
    n_series = layout.n_slopes + 1 + layout.moving
    side = n_periods if layout.levelled and n_periods <= _MOST_TO_FACTORISE else 0
    return GroupTimeRoom(
        spans=np.column_stack([observed.argmax(1), n_periods - observed[:, ::-1].argmax(1)]),
        members=np.empty(len(observed), np.int64),
        solutions=np.empty((n_groups, n_series, 1, n_periods)),
        system=np.zeros((2, side, side + n_series)),
        scales=np.zeros((2, side)),
        lanes=np.empty((4, n_periods)),
        parents=np.empty(n_periods, np.int64),
        moves=np.empty((5, n_groups, layout.n_slopes + n_periods)),
    )


def make_screens(packed: Packed, n_groups: int) -> Screens | None:
    """Allocate the pool of screens, unless screening would not pay."""
    layout = packed.problem.layout
    n_entities = len(packed.problem.sums)
    width = _total_width(packed)
    if layout.n_periods or n_entities < _FEWEST_TO_SCREEN:
        return None
    if n_groups == 1:  # The tiniest screen spares compiling the walk for none.
        n_members = 1
        n_screens = 1
    elif layout.moving:
        n_members = int(_LISTED_PER_ROOT * np.sqrt(n_entities))
        n_screens = max(_FEWEST_SCREENS, _CACHE_BYTES // (8 * (n_members + n_groups * width)))
    elif packed.common is not None:  # A screen needs exact targets, which the search leaves stale.
        return None
    else:
        n_members = n_entities // _ENTITIES_PER_LISTED
        n_screens = 1
    return Screens(
        info=np.zeros(n_screens, SCREEN),
        centres=np.empty((n_screens, n_groups, packed.n_coefficients)),
        members=np.empty((n_screens, 2 * n_members), np.int64),
        totals=np.empty((n_screens, n_groups, width)),
    )


def most_iterations(n_entities: int) -> int:
    """A start that needs more is discarded. Only one that cycles among tied partitions should."""
    return int(np.clip(n_entities, _LOWEST_ITERATION_LIMIT, _HIGHEST_ITERATION_LIMIT))


def make_table(packed: Packed, n_groups: int) -> Table:
    """Allocate the table, with room for at least two whole starts."""
    problem = packed.problem
    size = packed.n_coefficients
    most_steps = most_iterations(len(problem.sums))
    bytes_per_node = 16 * n_groups * size
    roomy = min(_CACHE_BYTES // bytes_per_node, _MOST_NODES) if problem.layout.moving else 0
    capacity = max(2 * most_steps + 8, roomy)
    return Table(
        nodes=np.empty(capacity, NODE),
        centres=np.empty((capacity, 2, n_groups, size)),
        slots=np.full(1 << (2 * capacity - 1).bit_length(), -1, np.int32),
        most_steps=most_steps,
    )
