"""The entities from which each start takes its first centres. They never depend on the outcome.

Notes
-----
A conditional test repeats the search on other outcomes from the same starts. Starts that looked at
the outcome would be one more selection to condition on. The rules for drawing them are this
library's own.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.errors import PanelError
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.finders.search import Search, search
from groupedpanel.groups.options import SearchOptions

# Two entities' keys differ by rounding alone below this share of their size.
_SAME_REGRESSORS = 1e-13
# Under group-time effects every other start gives a group this many entities, whose mean has half
# the noise of one entity's series.
_ENTITIES_PER_GROUP = 4
# The factors have length one, so a direction with a smaller singular value is all but unidentified.
_UNIDENTIFIED = 1e-5
# An entity is added only if it gives such a direction ten times as much, and so settles it.
_IDENTIFYING = 1e-4
# So many random entities nearly always hold one that helps. Otherwise all are tried.
_FIRST_CANDIDATES = 32


def entities_to_draw(regression: Regression, by_regressors: bool) -> Ints:
    """The entities that can begin a group, in the order in which random positions count them.

    That is the order of their names, or with `by_regressors` one that only the regressors decide,
    so that renaming the entities leaves the starts as they are.
    """
    members = np.flatnonzero(regression.labelled)
    if not by_regressors:
        return members
    terms = regression.terms
    n_slopes = 0 if regression.rule.of_means else len(terms.slopes) - terms.n_unnamed
    signatures = regression.entity_fits.signatures[members, :n_slopes]
    scales = np.linalg.norm(signatures, axis=0)
    # Each regressor counts alike, whatever its units and its place in the formula.
    keys = ((signatures / np.where(scales > 0, scales, 1.0)) ** 2).sum(axis=1)
    order = np.argsort(keys)
    if (np.diff(keys[order]) <= _SAME_REGRESSORS * keys[order][1:]).any():
        raise PanelError(
            "init='regressors' cannot put the entities in order, since some have the same "
            "regressors. Give the starts' entities in init=, or use inference='bias-aware', whose "
            "numbers depend on the groups and not on the starts."
        )
    return np.asarray(members[order])


def draw_starts(
    regression: Regression, n_groups: int, n_starts: int, seed: int, by_regressors: bool = False
) -> Ints:
    """Draw the entities (starts, G, most entities) that begin each group, padded with -1.

    Start j depends on (seed, G, j) alone.

    A group gets one entity, and further ones until its slopes are identified. Under group-time
    effects it gets one entity and four in turn: neither finds the optimum more often in every
    model, and what one entity cannot identify starts from the pooled fit.
    """
    members = entities_to_draw(regression, by_regressors)
    size = regression.terms.n_grouped
    n_entities = len(members)
    group_time_effects = regression.sample.design.group_time_effects
    rank_deficient = np.zeros(n_entities, bool)
    if not (regression.rule.of_means or regression.rule.own_estimates or group_time_effects):
        pivots = np.einsum("nkk->nk", regression.entity_fits.factors)[members, :size]
        rank_deficient = (pivots == 0).any(axis=1)
    if rank_deficient.any():
        factors = (
            regression.entity_fits.factors[members, :size, :size]
            @ regression.unwhiten[:size, :size]
        )
        factors /= np.maximum(np.linalg.norm(factors, axis=(1, 2), keepdims=True), 1e-300)
    several = min(_ENTITIES_PER_GROUP, n_entities // n_groups) if group_time_effects else 1
    starts = np.full((n_starts, n_groups, size if rank_deficient.any() else several), -1, np.int64)
    for start in range(n_starts):
        generator = np.random.default_rng([seed, n_groups, start])
        count = several if start % 2 else 1
        starts[start, :, :count] = generator.choice(n_entities, (n_groups, count), replace=False)
        for group in np.flatnonzero(rank_deficient[starts[start, :, 0]]):
            _complete(starts[start, group], factors, generator)
    drawn = starts[:, :, : (starts >= 0).sum(axis=2).max()]
    return np.where(drawn >= 0, members[drawn], -1)


def _complete(chosen: Ints, factors: Floats, generator: np.random.Generator) -> None:
    """Add random entities to `chosen`, each of which identifies a further direction."""
    pooled: Floats = np.empty((0, len(chosen)))
    for count in range(1, len(chosen)):
        # The triangle stays square, however many entities it stands for.
        pooled = np.asarray(np.linalg.qr(np.vstack([pooled, factors[chosen[count - 1]]]), mode="r"))
        _, values, directions = np.linalg.svd(pooled)
        unidentified = directions[values < _UNIDENTIFIED].T
        if not unidentified.size:
            return
        for n_candidates in (min(_FIRST_CANDIDATES, len(factors)), len(factors)):
            candidates = generator.choice(len(factors), n_candidates, replace=False)
            helps = np.linalg.norm(factors[candidates] @ unidentified, axis=(1, 2)) > _IDENTIFYING
            if helps.any():
                chosen[count] = candidates[np.argmax(helps)]
                break
        else:
            return


def read_starts(init: Any, n_groups: int, all_entities: Ints, regression: Regression) -> Ints:
    """Check explicit starts, given as positions among `all_entities`, and renumber them."""
    if isinstance(init, Mapping):
        if n_groups not in init:
            raise PanelError(f"init has no starts for {n_groups} groups. Add init[{n_groups}].")
        init = init[n_groups]
    try:
        positions = np.atleast_2d(np.asarray(init))
    except ValueError:
        positions = np.empty(0)
    if positions.dtype.kind not in "iu" or positions.shape[1:] != (n_groups,) or not positions.size:
        raise PanelError(
            f"init must hold whole numbers in the shape (starts, {n_groups}): one entity position "
            "for each group. For several numbers of groups, pass a dict of such arrays."
        )
    if positions.min() < 0 or positions.max() >= len(all_entities):
        raise PanelError(f"init must hold entity positions from 0 to {len(all_entities) - 1}.")
    if (np.diff(np.sort(positions, axis=1), axis=1) == 0).any():
        raise PanelError("A start in init names an entity twice. Give each group its own.")
    kept_entities = regression.sample.axes.kept_entities
    if not np.isin(all_entities[positions], kept_entities[regression.labelled]).all():
        raise PanelError("init names an entity that cannot tell the groups apart. Choose another.")
    return np.searchsorted(kept_entities, all_entities[positions]).astype(np.int64)[:, :, None]


def search_from_starts(
    options: SearchOptions, regression: Regression, n_groups: int
) -> Search | None:
    """Search a regression's moments from random starts, or from the caller's."""
    if n_groups > regression.n_labelled:
        return None
    if n_groups == 1:
        starts = np.flatnonzero(regression.labelled)[:1, None, None]
    elif options.init is None:
        starts = draw_starts(
            regression, n_groups, options.n_init, options.seed, options.starts_by_regressors
        )
    else:
        assert options.init_among is not None
        starts = read_starts(options.init, n_groups, options.init_among, regression)
    return search(regression.moments, starts, n_jobs=options.n_jobs, progress=options.progress)
