"""The refusal, before any work starts, of what would not fit in memory or would take too long.

The costs are seconds on one core, as measured once. They are constants, so that every machine
refuses the same calls.
"""

import numpy as np

from groupedpanel.data.design import Design
from groupedpanel.data.memory import check_memory
from groupedpanel.data.read.labels import counted
from groupedpanel.data.read.values import refuse_extreme_scales
from groupedpanel.errors import PanelError
from groupedpanel.runtime import count_threads
from groupedpanel.spatial.dependence.field import NEIGHBOURS
from groupedpanel.spatial.geometry import Space
from groupedpanel.spatial.options import Options
from groupedpanel.spatial.partitions import SEARCHED
from groupedpanel.spatial.tuning.rules import count_sign_changes

# The model is estimated in every cluster, and the tests are meant for a few large ones.
MOST_CLUSTERS = 500
MOST_COLUMNS = 500
# A simulated data set is one sum for each cluster, instrument and equation. Their covariance is
# factorised, and all the draws are held at once.
_MOST_SUMS = 2000
_MOST_DRAWN = 40_000_000
# Work that options ask for is allowed less time than work that the data's size makes necessary.
_OPTION_SECONDS = 60
_DATA_SECONDS = 300
# The square of a coefficient must neither overflow nor vanish.
_LARGEST = 1e70

# The measured seconds of k-medoids: for a start, and in it for a pair of entities, and a medoid.
_PER_START = 2e-5
_PER_PAIR = 4e-9
_PER_PAIR_AND_MEDOID = 1.5e-10
# Of a draw: for a sum, a sign change and an alternative.
_PER_DRAWN_SUM = 1e-7
_PER_SIGN_CHANGE = 2e-8
_PER_ALTERNATIVE = 1e-8
# Of the sums' covariance: for a sum in one entity and period, and for a step of its factorisation.
_PER_CELL_AND_SUM = 2e-7
_PER_FACTORISING_STEP = 3e-10
# Of a product of two sums, and of a product of two regressors in one row.
_PER_PRODUCT = 1e-10
_PER_REGRESSOR_PRODUCT = 4e-10


def check_model(design: Design) -> None:
    """Refuse a model that is too wide to be estimated in every cluster, or absurdly scaled."""
    columns = len(design.names) + design.instruments.shape[1]
    if columns > MOST_COLUMNS:
        raise PanelError(
            f"The limit is {MOST_COLUMNS} regressors and instruments, not {columns:,}. Replace "
            "dummies with EntityEffects or TimeEffects, or merge the levels of a categorical."
        )
    check_memory(
        8.0 * 6 * len(design.rows) * columns,
        f"A regression of {len(design.rows):,} rows on {columns} columns",
        "Use fewer controls, or coarsen the data.",
    )
    names = [design.outcome_name, *design.names, *design.instrument_names]
    values = [design.outcome, *design.regressors.T, *design.instruments.T]
    refuse_extreme_scales(values, names, _LARGEST)


def check_clusters(count: int) -> None:
    """Refuse more clusters than the tests are meant for."""
    if count > MOST_CLUSTERS:
        raise PanelError(
            f"The limit is {MOST_CLUSTERS} clusters, not {count:,}. These tests are meant for a "
            "few large ones. For many small ones, use method='entity', or method='cce' with "
            "clusters= and no coords."
        )


def check_places(space: Space, count: int) -> None:
    """Refuse to divide the entities into more clusters than they have places."""
    places = space.count_places()
    if places < count:
        where = f" at {counted(places, 'distinct place')}" if places < len(space) else ""
        fix = f"Set max_clusters or n_clusters to {places} or less." if places > 1 else ""
        raise PanelError(
            f"Too few entities for {count} clusters: the data has {len(space):,}{where}. "
            f"{fix or 'Clusters need entities that lie apart.'}"
        )


def check_search(n_entities: int, options: Options) -> None:
    """Refuse a k-medoids search that would take too long."""
    pairs = min(n_entities, SEARCHED) ** 2
    per_start = sum(
        _PER_START + pairs * (_PER_PAIR + _PER_PAIR_AND_MEDOID * count) for count in options.counts
    )
    _check_time(
        options.n_init * per_start,
        _OPTION_SECONDS,
        f"k-medoids with {options.n_init:,} starts for up to {options.counts[-1]} clusters",
        "Lower max_clusters or n_init.",
    )


def check_tuning(design: Design, counts: range, options: Options) -> None:
    """Refuse a simulation for these numbers of clusters that is too large or too long."""
    rows = design.rows
    most = counts[-1]
    check_clusters(most)
    equations = 1 + int(design.endogenous.sum())
    sums = np.array(counts, dtype=float) * max(design.instruments.shape[1], 1) * equations
    per_thread = (len(rows) + options.n_sim + sums[-1]) * sums[-1] + design.regressors.size
    threads = min(count_threads(options.n_jobs), len(counts))
    check_memory(
        8.0 * (5 * threads * per_thread + len(rows.entities) * NEIGHBOURS * (3 + equations)),
        f"Tuning up to {most} clusters of {len(rows):,} rows on {threads} threads",
        "Lower n_jobs, max_clusters or n_sim, or coarsen the data.",
    )
    if sums[-1] > _MOST_SUMS:
        raise PanelError(
            f"The limit on clusters × instruments × equations is {_MOST_SUMS:,}, not "
            f"{sums[-1]:,.0f}. Use fewer clusters or instruments."
        )
    if options.n_sim * sums[-1] > _MOST_DRAWN:
        raise PanelError(
            f"With {most} clusters and this model the limit on n_sim is "
            f"{_MOST_DRAWN // sums[-1]:,.0f}, not {options.n_sim:,}. Lower n_sim."
        )

    per_draw = (_PER_DRAWN_SUM * sums + _PER_PRODUCT * sums**2).sum()
    if "crs" in options.methods:
        per_draw += _PER_SIGN_CHANGE * sum(
            count_sign_changes(count, options.alpha) for count in counts
        )
    if options.alternatives is not None:
        per_draw += _PER_ALTERNATIVE * len(options.alternatives) * len(counts)
    _check_time(
        options.n_sim * per_draw + _PER_FACTORISING_STEP * (sums**3).sum(),
        _OPTION_SECONDS,
        f"Simulating {options.n_sim:,} draws for up to {most} clusters",
        "Lower n_sim or max_clusters, or give fewer alternatives.",
    )

    # The simulation passes over every entity in every period, also where a row is missing.
    cells = len(rows.entities) * len(rows.periods)
    per_cell = (_PER_CELL_AND_SUM * sums + _PER_PRODUCT * sums**2).sum()
    per_row = _PER_REGRESSOR_PRODUCT * len(design.names) ** 2 * (1 + len(counts))
    _check_time(
        cells * per_cell + len(rows) * per_row,
        _DATA_SECONDS,
        f"Tuning up to {most} clusters of {len(rows.entities):,} entities in "
        f"{len(rows.periods):,} periods with {len(design.names)} regressors",
        "Fix n_clusters at a small number, use fewer controls, or coarsen the data.",
    )


def _check_time(seconds: float, limit: int, work: str, advice: str) -> None:
    if seconds > limit:
        raise PanelError(
            f"{work} would take about {seconds:,.0f} seconds on one core, and the limit is "
            f"{limit}. {advice}"
        )
