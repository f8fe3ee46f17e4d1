"""Moran's test for dependence between the scores of neighbouring rows.

Notes
-----
With s the scores of the whole-sample estimate, and W a symmetric matrix of zeros and ones,

    I = s'Ws / (mean(s²) √(2 tr(W²)))

is standard normal for independent scores of equal variance. Spatial weights link two entities in a
period if either is among the other's nearest. Cao et al. do not say that their weights are
symmetric; these come closest to their figures. Intertemporal weights link the rows of one entity.
The allowance for entity effects is this library's own.

References
----------
Moran (1950); Cao, Hansen, Kozbur and Villacorta (2022), section 3.1.
"""

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.rows import Rows
from groupedpanel.inference.wald import t_pvalues
from groupedpanel.spatial.geometry import Space


def moran_table(
    scores: Floats, rows: Rows, space: Space, order: Ints, n_neighbors: int, entity_effects: bool
) -> pd.DataFrame:
    """Test each period's spatial weights, all of them together, and the intertemporal weights."""
    by_time = np.lexsort((np.argsort(order)[rows.entity], rows.time))
    in_period = np.split(by_time, np.bincount(rows.time).cumsum()[:-1])
    entities = np.empty(0, np.int64)
    links = np.empty((2, 0), np.int64)
    tests: list[tuple[str, object, float]] = []
    products = pairs = 0.0
    for period, members in zip(rows.periods, in_period, strict=True):
        if len(members) <= n_neighbors:
            continue
        if not np.array_equal(entities, rows.entity[members]):
            entities = rows.entity[members]
            links = _links(space, entities, n_neighbors)
        own = scores[members]
        product = 2 * float(own[links[0]] @ own[links[1]])
        count = 4.0 * links.shape[1]
        products = products + product
        pairs = pairs + count
        if len(in_period) > 1:
            tests.append(("spatial", period, _standardise(product, count, own)))
    sizes = np.bincount(rows.entity)
    if entity_effects:
        # Demeaning correlates an entity's scores by 1 / (T - 1)², so periods partly repeat.
        pairs *= 1 + 1 / (sizes[sizes > 1].mean() - 1) ** 3
    tests.append(("spatial", "all", _standardise(products, pairs, scores)))
    if not entity_effects:
        within = (np.bincount(rows.entity, scores) ** 2).sum() - scores @ scores
        count = 2.0 * float(sizes @ (sizes - 1))
        tests.append(("intertemporal", "all", _standardise(within, count, scores)))
    table = pd.DataFrame(tests, columns=["weights", "period", "statistic"])
    table = table.dropna(subset="statistic").reset_index(drop=True)
    table["pvalue"] = t_pvalues(table["statistic"])
    return table.assign(hypothesis=[f"no {kind} dependence" for kind in table["weights"]])


def _links(space: Space, entities: Ints, count: int) -> Ints:
    """(2, L) the pairs of places in `entities` where either is among the other's nearest."""
    near = space.nearest(entities, entities, count + 1)
    itself = near == np.arange(len(entities))[:, None]
    others = np.take_along_axis(near, np.argsort(itself, axis=1, kind="stable")[:, :count], axis=1)
    pairs = np.sort([np.repeat(np.arange(len(entities)), count), others.ravel()], axis=0)
    return np.array(np.divmod(np.unique(pairs[0] * len(entities) + pairs[1]), len(entities)))


def _standardise(product: float, pairs: float, scores: Floats) -> float:
    """``s'Ws`` over its standard deviation under independence; `pairs` is ``tr(WW + W'W)``."""
    std_dev = np.mean(scores**2) * np.sqrt(pairs)
    return product / std_dev if std_dev > 0 else np.nan
