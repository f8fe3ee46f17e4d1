"""The walk along a line: which start wins where. The search itself is a walk of one point.

Notes
-----
Every decision of the search compares two quadratics in the position t: an entity's losses in two
groups, or the total losses of two starts. The winning partition can change only at a root of such a
difference, so the walk goes from one root to the next. The pieces on which the observed partition
wins are the truncation set of docs/methods/groups.md, under "The test". The walk is this library's
own.
"""

import math

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.jit import compile_compactly, inner_kernel, lean_kernel
from groupedpanel.core.search.assign import first_root
from groupedpanel.core.search.iterate import follow
from groupedpanel.core.search.problem import TIE, Problem
from groupedpanel.core.search.workspace import (
    WORK,
    CommonRoom,
    GroupTimeRoom,
    Records,
    Scratch,
    Screens,
    Table,
)

# After a break the search is rerun this far on, relatively, so as to be clear of it.
_STEP = 1e-11
# A start beats the bar only by several times the width of a tie, so that no tie is decided early.
_CLEAR_LEAD = 4 * TIE
# In the count of work, comparing a start with the winner costs about one quadratic's root.
_WORK_PER_START = 12


@inner_kernel
def _lead(ahead: Floats, behind: Floats, favour: float, position: float) -> float:
    """How far beyond `position` ``favour * ahead`` stays lowest; negative if it is not now."""
    a = behind[0] - favour * ahead[0]
    b = behind[1] - favour * ahead[1]
    c = behind[2] - favour * ahead[2]
    a = a + position * (2 * b + position * c)
    b = b + position * c
    return first_root(a, b, c) if a >= 0.0 else -1.0


@lean_kernel
def walk(
    problem: Problem,
    table: Table,
    screens: Screens | None,
    scratch: Scratch,
    common: CommonRoom | None,
    group_time: GroupTimeRoom | None,
    initial_centres: Ints,
    outcomes: Records,
    bar: Records,
    edge: float,
    end: float,
    work_limit: int,
    pieces: Records,
) -> int:
    """Cut the line from `edge` to `end` into pieces with one winning partition each.

    Parameters
    ----------
    screens, common, group_time : None, and then not compiled, unless there are many entities,
        common time effects, or group-time effects
    outcomes : (starts,) of OUTCOME; each is recomputed once the walk passes its `until`
    bar : none or one of PIECE: the only partition of interest. Where a start beats it, the other
        starts need not be followed, and the piece is named 0.
    pieces : of PIECE, receives the result

    Returns
    -------
    The number of pieces. They stop short of `end` if the work limit or the room for them ran out.
    """
    compile_compactly()
    n_pieces = 0
    spoiler = 0
    while n_pieces < len(pieces):
        position = edge + (_STEP * (1.0 + abs(edge)) if edge < end else 0.0)
        winner = -1
        until = math.inf
        spoiled = False
        # The start that last beat the bar goes first, as it most likely still does.
        for turn in range(-len(bar), len(outcomes)):
            start = spoiler if turn < 0 else turn
            outcome = outcomes[start]
            if outcome.until < position and not follow(
                problem,
                table,
                screens,
                scratch,
                common,
                group_time,
                initial_centres,
                outcomes,
                start,
                position,
                work_limit,
            ):
                return n_pieces
            until = min(until, outcome.until)
            if outcome.name == 0:
                continue
            if len(bar) and outcome.name != bar[0].name:
                lead = _lead(outcome.loss, bar[0].loss, 1.0 + _CLEAR_LEAD, position)
                if lead > 0.0:
                    spoiler = start
                    spoiled = True
                    until = min(outcome.until, position + lead)
                    break
            if turn >= 0 and (
                winner < 0
                or (
                    outcome.name != outcomes[winner].name
                    and _lead(outcomes[winner].loss, outcome.loss, 1.0 - TIE, position) < 0.0
                )
            ):
                winner = start

        name = np.uint64(0) if spoiled or winner < 0 else outcomes[winner].name
        for start in range(len(outcomes) if name else 0):
            if outcomes[start].name != 0 and outcomes[start].name != name:
                # Ties go to the earlier start.
                favour = 1.0 - TIE if winner < start else 1.0 + TIE
                lead = _lead(outcomes[winner].loss, outcomes[start].loss, favour, position)
                if lead >= 0.0:
                    until = min(until, position + lead)
        scratch.counters[WORK] += _WORK_PER_START * len(outcomes)

        if n_pieces == 0 or pieces[n_pieces - 1].name != name:
            piece = pieces[n_pieces]
            piece.name = name
            piece.start = winner
            piece.inside = position
            n_pieces += 1
        # A loss that was expanded far out has lost digits, so a piece keeps the one nearest to 0.
        if position < 0.0 or pieces[n_pieces - 1].inside == position:
            for order in range(3):
                pieces[n_pieces - 1].loss[order] = outcomes[winner].loss[order]
        edge = pieces[n_pieces - 1].end = min(until, end)
        if edge >= end or scratch.counters[WORK] >= work_limit:
            break
    return n_pieces
