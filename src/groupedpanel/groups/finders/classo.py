"""The classifier-lasso: each entity's slopes are pulled to one of G centres.

Notes
-----
docs/methods/penalties.md has the objective. The grid, the iteration, its rule for stopping and the
rule for labels follow the authors' program. The floor on a centre's length in that rule, and the
solver of each step (`core.penalised.classifier`), are this library's own.

References
----------
Su, L., Shi, Z. and Phillips, P. C. B. (2016). Identifying latent structures in panel data.
"""

import threading
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.core.penalised.classifier import OwnLosses, update_centres
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.finders.finder import Candidate, Finder
from groupedpanel.groups.finders.own_slopes import (
    NO_PENALTY,
    for_everyone,
    own_slopes,
    without_shared_part,
)
from groupedpanel.groups.models.base import Model
from groupedpanel.groups.options import SearchOptions
from groupedpanel.runtime import stoppable_map

# The authors' constants c in the penalty ``c * var(y) / T^(1/3)``, and their rule for stopping.
_CONSTANTS = np.geomspace(0.2, 2.0, 10)
_TOLERANCE = 1e-4
_MOST_ROUNDS = 80
# Added to the centres' size, which starts at zero, when their move is measured against it.
_LEAST_SIZE = 1e-3
# In the rule for labels, a centre counts as at least this share of the longest one's length.
# It is near one, the plain nearest centre, and gives the savings panel its published groups.
_SHORTEST_CENTRE = 0.9


def classify(model: Model, observed: Regression, options: SearchOptions) -> list[Candidate]:
    """Run the iteration for each number of groups and penalty."""
    regression = without_shared_part(observed)
    entity_fits = regression.entity_fits
    n_rows = regression.n_labelled_rows
    n_periods = n_rows / regression.n_labelled
    # Standardising divides each variable by its root mean square, after the effects are swept out.
    scales = np.sqrt((entity_fits.factors**2).sum(axis=(0, 1)) / n_rows)
    squares = np.sum(entity_fits.targets**2) + regression.labelled_remainder[0, 0]
    outcome_scale = np.sqrt(squares / n_rows) or 1.0
    if not options.standardized:
        scales = np.ones_like(scales)
        outcome_scale = 1.0
    grid = _CONSTANTS * squares / outcome_scale**2 / (n_rows - 1) / np.cbrt(n_periods)

    own = own_slopes(regression, np.diag(1 / scales), outcome_scale)
    eigenvalues, eigenvectors = np.linalg.eigh(own.grams / n_periods)
    losses = OwnLosses(own.slopes, eigenvalues.clip(0), eigenvectors.transpose(0, 2, 1).copy())
    counts = [count for count in options.candidates if count <= regression.n_labelled]
    found = stoppable_map(
        partial(_run, losses),
        list(product(counts, options.penalties or grid)),
        n_jobs=options.n_jobs,
        progress=options.progress,
        label="Classifier-lasso",
    )
    return [replace(one, labels=for_everyone(observed, one.labels)) for one in found if one]


def _run(own: OwnLosses, setting: tuple[int, float], stop: threading.Event) -> Candidate | None:
    """Iterate for one number of groups and penalty. Returns None if a group ends up empty.

    Each centre keeps its own copy of the slopes. The copies start at the own slopes, and the
    centres at zero. In a round, each centre in turn is fitted with its copy, while the other
    factors of the penalty's product are held fixed. The rounds stop when neither the centres nor
    the sum of those fits' minima change.
    """
    n_groups = setting[0]
    penalty = float(setting[1])
    n_entities, size = own.slopes.shape
    if n_groups == 1:
        return Candidate(np.zeros(n_entities, np.int64), penalty=penalty)
    centres = np.zeros((n_groups, size))
    distances = np.tile(np.linalg.norm(own.slopes, axis=1), (n_groups, 1))
    minima = np.inf
    converged = False
    for _ in range(_MOST_ROUNDS):
        earlier_centres = centres.copy()
        earlier_minima = minima
        minima = update_centres(own, penalty, centres, distances)
        earlier_size = np.abs(earlier_centres).sum() + _LEAST_SIZE
        move = np.abs(centres - earlier_centres).sum() / earlier_size
        converged = bool(move < _TOLERANCE and earlier_minima - minima < _TOLERANCE)
        if converged or stop.is_set():
            break
    labels = _nearest_centres(centres, distances)
    filled = len(np.unique(labels)) == n_groups
    return Candidate(labels, penalty=penalty, converged=converged) if filled else None


def _nearest_centres(centres: Floats, distances: Floats) -> Ints:
    """Each entity's group: the least ``‖β_i − α_g‖ / ‖α_g‖``, from that group's copy of β_i.

    Without a floor on ``‖α_g‖``, a centre near zero would lose most of its entities.
    """
    lengths = np.linalg.norm(centres, axis=1)
    lengths = np.maximum(lengths, _SHORTEST_CENTRE * lengths.max() + np.finfo(float).tiny)
    return np.argmin(distances / lengths[:, None], axis=0)


CLASSIFIER_LASSO = Finder(
    classify,
    takes_options=("n_groups", "penalty", "standardize"),
    default_criterion="ssp",
    failure=NO_PENALTY,
)
