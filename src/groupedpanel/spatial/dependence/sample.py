"""The rows on which the dependence is fitted: all of them, or a sample that is quick to fit."""

from typing import NamedTuple

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.design import Design
from groupedpanel.data.rows import Rows
from groupedpanel.spatial.dependence.likelihood import KroneckerFactor
from groupedpanel.spatial.geometry import Space
from groupedpanel.spatial.regression import span

# These limits keep an evaluation of the likelihood to a fraction of a second. A balanced panel
# needs only an N × N and a T × T matrix, and its cells are its rows times the regressors.
_ENTITIES = 600
_PERIODS = 200
_CELLS = 400_000
# An unbalanced panel needs a matrix over all rows.
_ROWS = 1000
# Fewer periods or entities than these would hardly show how the correlation decays.
_FEWEST_PERIODS = 5
_FEWEST_ENTITIES = 8
# A sampled entity comes with its three nearest neighbours, which show the short distances.
_NEIGHBOURHOOD = 4
# Entities this much closer than is typical share a place.
_COINCIDENT = 1e-4


class Subsample(NamedTuple):
    """Rows laid out for the likelihood.

    Attributes
    ----------
    rows : (a, b) positions in the design, in the shape of the two factors
    distances : (m, m) between the sampled entities
    """

    rows: Ints
    factors: tuple[KroneckerFactor, KroneckerFactor]
    distances: Floats


def draw_sample(design: Design, space: Space, order: Ints) -> Subsample:
    """Choose consecutive periods and some entities, which keep their sequence in `order`."""
    rows = design.rows
    if rows.balanced:
        entities = _choose_entities(space, order, _ENTITIES)
        affordable = _CELLS // (len(entities) * len(design.names))
        width = min(len(rows.periods), _PERIODS, max(affordable, _FEWEST_PERIODS))
        periods = np.arange(width) + (len(rows.periods) - width) // 2
        distances = space.between(entities, entities)
        across = KroneckerFactor(_spatial(distances), _constant(len(entities), design.time_effects))
        lags = _temporal(rows.steps[periods])
        along = KroneckerFactor(lags, _constant(width, design.entity_effects))
        return Subsample(rows.offsets[entities, None] + periods, (across, along), distances)

    window = _choose_window(rows, design.entity_effects)
    counts = np.bincount(rows.entity[window], minlength=len(order))
    present = order[counts[order] > 0]
    entities = _choose_entities(
        space, present, max(_ROWS * len(present) // len(window), _FEWEST_ENTITIES)
    )
    place = np.full(len(order), -1)
    place[entities] = np.arange(len(entities))
    chosen = window[place[rows.entity[window]] >= 0]
    chosen = chosen[np.lexsort((place[rows.entity[chosen]], rows.time[chosen]))][: 2 * _ROWS]
    owner = place[rows.entity[chosen]]
    time = rows.time[chosen]
    distances = space.between(entities, entities)
    by_row = {name: d[np.ix_(owner, owner)] for name, d in _spatial(distances).items()}
    dummies: list[Floats] = [np.empty((len(chosen), 0))]
    dummies += [_dummies(owner)] if design.entity_effects else []
    dummies += [_dummies(time)] if design.time_effects else []
    whole = KroneckerFactor(by_row | _temporal(rows.steps[time]), span(np.hstack(dummies)))
    return Subsample(chosen[:, None], (whole, KroneckerFactor({}, _constant(1, False))), distances)


def _choose_entities(space: Space, order: Ints, count: int) -> Ints:
    """Random entities with their nearest neighbours, which show both long and short ranges."""
    if len(order) <= count:
        return order
    return order[np.unique(space.nearest(order[: count // _NEIGHBOURHOOD], order, _NEIGHBOURHOOD))]


def _choose_window(rows: Rows, entity_effects: bool) -> Ints:
    """The rows of the fullest short run of periods that leaves enough to learn from."""
    cumulative = np.concatenate([[0], np.bincount(rows.time).cumsum()])
    width = _FEWEST_PERIODS
    while width < len(rows.periods):
        start = np.argmax(cumulative[width:] - cumulative[:-width])
        window = np.flatnonzero((rows.time >= start) & (rows.time < start + width))
        n_effects = len(np.unique(rows.entity[window])) if entity_effects else 0
        if len(window) - n_effects >= _ROWS:
            return window
        width *= 2
    return np.arange(len(rows.time))


def _spatial(distances: Floats) -> dict[str, Floats]:
    """Distances for the spatial rates. Entities that share a place need a nugget to differ."""
    apart = ~np.eye(len(distances), dtype=bool)
    if distances[apart].min() > _COINCIDENT * distances.mean():
        return {"space": distances}
    return {"space": distances, "nugget": apart.astype(float)}


def _temporal(steps: Ints) -> dict[str, Floats]:
    return {"time": np.abs(steps[:, None] - steps).astype(float)} if np.ptp(steps) else {}


def _constant(size: int, present: bool) -> Floats:
    return np.full((size, int(present)), size**-0.5)


def _dummies(codes: Ints) -> Floats:
    levels, counts = np.unique(codes, return_counts=True)
    return (codes[:, None] == levels) / np.sqrt(counts)
