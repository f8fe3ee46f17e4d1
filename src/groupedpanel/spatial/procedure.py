"""Inference with learned clusters, from a formula to the tests.

Notes
-----
docs/methods/learned-clusters.md has the five steps, and the departures from the paper.

References
----------
Cao, Hansen, Kozbur and Villacorta (2022), algorithm 1 and appendix A. Their footnote 2 allows
given regions in the place of learned clusters.
"""

from dataclasses import replace

import numpy as np

from groupedpanel.arrays import Ints
from groupedpanel.data.design import Design
from groupedpanel.data.read.locations import Locations
from groupedpanel.errors import PanelError, warn
from groupedpanel.runtime import parallel_map
from groupedpanel.spatial.dependence.field import Field
from groupedpanel.spatial.dependence.fit import fit_dependence
from groupedpanel.spatial.geometry import Space
from groupedpanel.spatial.limits import (
    check_clusters,
    check_model,
    check_places,
    check_search,
    check_tuning,
)
from groupedpanel.spatial.model import fit_whole_sample
from groupedpanel.spatial.options import SEPARATE, Options
from groupedpanel.spatial.partitions import learn_partitions
from groupedpanel.spatial.regions import Regions, refuse_unidentified
from groupedpanel.spatial.regression import SpatialRegression
from groupedpanel.spatial.results import LearnedClusterResults
from groupedpanel.spatial.summary import IM_PROVED_LEVEL
from groupedpanel.spatial.sun_kim import sun_kim_rule
from groupedpanel.spatial.tuning.simulation import Simulator
from groupedpanel.spatial.tuning.tuner import (
    CandidatePartition,
    Tuner,
    cluster_scores,
    default_alternatives,
    untuned_tests,
)


def learned_clusters(
    design: Design,
    term: str,
    locations: Locations | None,
    regions: Regions | None,
    options: Options,
    drop_absorbed: bool,
) -> LearnedClusterResults:
    """Test the coefficient of `term` with each method's most powerful partition and threshold.

    With `regions` they are the one partition. Without `locations` nothing can be tuned.
    """
    space = None if locations is None else Space.of(locations)
    counts = (
        options.counts if regions is None else range(len(regions.names), len(regions.names) + 1)
    )
    _check(design, locations, regions, counts, options)
    regression, position = fit_whole_sample(design, term, drop_absorbed)
    rows = design.rows
    name = regression.design.names[position]

    order = dependence = None
    candidates: list[CandidatePartition] = []
    if space is not None:
        order = space.shuffle(options.seed)
        dependence = fit_dependence(regression, space, order)
        if options.clustered_methods:
            partitions = [regions.labels] if regions else learn_partitions(space, order, options)
            field = Field(dependence, rows, space, order, options.progress)
            candidates = _tune(regression, position, partitions, field, options)
    elif regions:
        candidates = untuned_tests(regression, position, regions.labels, options)
    if regions and SEPARATE & set(options.methods) - {c.method for c in candidates}:
        refuse_unidentified(regression, position, regions)

    rules = {"entity": cluster_scores(regression, rows.entity)}
    if locations and "sk" in options.methods:
        rules["sk"] = sun_kim_rule(regression, locations.values)
    own = np.arange(len(rows.entities))
    comparators = {
        m: CandidatePartition(m, own, rule, options.alpha) for m, rule in rules.items() if rule
    }
    available = [*candidates, *comparators.values()]
    return LearnedClusterResults(
        formula=design.formula,
        term=name,
        value=options.value,
        alpha=options.alpha,
        n_sim=0 if space is None else options.n_sim,
        _chosen=tuple(_choose(available, method, name, options) for method in options.methods),
        _candidates=tuple(candidates),
        _baseline=comparators.get("entity"),
        _counts=counts,
        _dependence=dependence.table(regression.design, position) if dependence else None,
        _scores=regression.scores,
        _rows=rows,
        _locations=locations,
        _region_names=regions.names if regions else None,
        _order=order,
        _entity_effects=design.entity_effects,
    )


def _check(
    design: Design,
    locations: Locations | None,
    regions: Regions | None,
    counts: range,
    options: Options,
) -> None:
    """Refuse options that do not go together, and work that is too large."""
    if regions and options.n_clusters not in (None, len(regions.names)):
        raise PanelError(
            f"clusters has {len(regions.names):,} regions, and n_clusters is {options.n_clusters}. "
            "Leave n_clusters out."
        )
    if "sk" in options.methods and (locations is None or len(locations.names) != 2):
        raise PanelError(
            "method='sk' lays the entities on a lattice, so it needs exactly two coordinates, as "
            "in coords=['lon', 'lat']."
        )
    check_model(design)
    if locations is None:
        if SEPARATE & set(options.methods):
            check_clusters(counts[-1])
        return
    learning = options.clustered_methods and not regions
    check_places(Space.of(locations), counts[-1] if learning else 2)
    if options.clustered_methods:
        check_tuning(design, counts, options)
    if learning and list(counts) != [len(design.rows.entities)]:
        check_search(len(design.rows.entities), options)


def _tune(
    regression: SpatialRegression, term: int, partitions: list[Ints], field: Field, options: Options
) -> list[CandidatePartition]:
    """Every method on every partition that it can use, with its threshold, size and power."""
    # Workers need the arrays alone, not the means to evaluate the formula again.
    portable = replace(regression, design=replace(regression.design, recipe=None))
    simulator = Simulator(portable, field, options.n_sim, options.seed)
    grid = default_alternatives(simulator) if options.alternatives is None else options.alternatives
    tuner = Tuner(simulator, term, options.clustered_methods, options.alpha, grid)
    tuned = parallel_map(
        tuner, partitions, n_jobs=options.n_jobs, progress=options.progress, label="Tuning"
    )
    return [c for method in options.methods for one in tuned for c in one if c.method == method]


def _choose(
    candidates: list[CandidatePartition], method: str, term: str, options: Options
) -> CandidatePartition:
    """The most powerful candidate of a method, with a warning if it is unreliable."""
    own = [candidate for candidate in candidates if candidate.method == method]
    if not own and method in SEPARATE:
        raise PanelError(
            f"{method.upper()} needs an estimate from each cluster, but in every partition tried "
            f"{term!r} is not identified within some cluster: it does not vary there, or there are "
            "too few entities for the controls. Use fewer clusters or controls, or method='cce'."
        )
    if not own:
        raise PanelError(
            f"The clustered standard error of {term!r} is zero for method={method!r}, because the "
            "coefficient rests on one cluster or on a few rows. No clustered test is possible."
        )
    able = [candidate for candidate in own if candidate.threshold > 0] or own
    best = max(able, key=lambda c: (-max(c.size, options.alpha), c.power, c.n_clusters))
    needed = int(np.ceil(1 - np.log2(options.alpha)))
    if method == "crs" and best.n_clusters < needed:
        warn(
            f"CRS cannot reject at level {options.alpha:g} with fewer than {needed} clusters, and "
            f"has {best.n_clusters}, so its interval is the whole line. Allow more clusters in "
            f"which {term!r} is identified, or use IM."
        )
    elif best.threshold == 0:
        warn(
            f"{method.upper()} cannot reject, so its interval is the whole line: under the fitted "
            "dependence even its smallest p-value occurs far too often. "
            "Use IM, or absorb shocks that all entities share with TimeEffects or controls."
        )
    elif best.size > options.alpha:
        warn(
            f"CRS has a simulated size of {best.size:.3f}, above the level {options.alpha:g}, even "
            "at its smallest p-value. Its interval may be too short: prefer IM here."
        )
    if method == "im" and best.threshold > IM_PROVED_LEVEL:
        warn(
            f"IM is proved only for levels up to {IM_PROVED_LEVEL}, and its threshold here is "
            f"{best.threshold:.3g}. Lower alpha, or use CRS."
        )
    return best
