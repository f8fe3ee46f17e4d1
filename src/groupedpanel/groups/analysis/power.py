"""`power`: what a fit's own procedure finds in panels with planted groups.

The simulation is this library's own, and docs/methods/study.md describes it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from groupedpanel.arrays import Bools, Ints
from groupedpanel.checks import check_count
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.errors import PanelError, collecting_warnings, warn
from groupedpanel.groups.analysis.levels import varying_column
from groupedpanel.groups.analysis.planting import Planter
from groupedpanel.groups.analysis.refit import pooled, with_groups
from groupedpanel.groups.covariance.options import CovarianceOptions
from groupedpanel.groups.fit import Fit, FitArguments
from groupedpanel.groups.options import TestOptions
from groupedpanel.groups.testing.hypotheses import homogeneity
from groupedpanel.groups.testing.kinds import run_tests
from groupedpanel.runtime import parallel_map

# The conventional significance level, of the simulated tests and of a study's verdict.
ALPHA = 0.05
# The conventional power at which a gap counts as detectable.
ENOUGH_POWER = 0.8
NOISE_NOTE = (
    "If the slopes truly differ, the simulated errors hold those differences as noise, and the "
    "power shown is too low."
)
# Planted groups are found from few starts, and every further one multiplies the wait.
_MOST_STARTS = 10
# The default gaps are these multiples of one that a few pilot draws find half of the time.
_MULTIPLES = (0.5, 1.0, 1.5, 2.25)
# The pilot only places the grid, so all its draws together cost about half of one gap's.
_PILOT_DRAWS = 8
# Doubling or halving this often reaches a hundred times the first guess, or a hundredth of it.
_PILOT_STEPS = 7
# The largest gap is doubled up to this many times, until it has enough power. Each costs a gap's
# draws, and a test that misses eight times the largest gap is unlikely to find any.
_MOST_DOUBLINGS = 3
# More fits than this take hours, and probably come from a slip in n_sim.
_MOST_DRAWS = 100_000
# A linear fit of fewer rows spends most of its time in Python, which threads cannot share.
_ROWS_WORTH_THREADS = 20_000
# A placebo warns if a binomial test finds its size above this, which is twice the nominal one.
_TOLERATED_SIZE = 0.1


class Trial(NamedTuple):
    """What one simulated panel gave. The fields are the columns of `power`, which averages them."""

    rejects: float
    chooses_groups: float
    labels_right: float


# A refused fit finds nothing, and its labels are as good as a coin's.
_NOTHING_FOUND = Trial(rejects=0.0, chooses_groups=0.0, labels_right=0.5)


@dataclass(frozen=True, eq=False)
class Experiment:
    """A planter, and the fit to run on its draws. `known` (N,) are the caller's own labels."""

    planter: Planter
    arguments: FitArguments
    known: Ints | None
    seed: int

    def run(self, task: tuple[float, int]) -> Trial | str:
        """Fit and test the panel of a gap and a draw's number. A refused fit gives its message.

        Every gap gets the same errors.
        """
        gap, draw = task
        generator = np.random.default_rng([self.seed, draw])
        members = self.planter.halves(generator) if self.known is None else self.known == 0
        sample = Sample.in_memory(self.planter.draw(members, gap, generator))
        with collecting_warnings():
            try:
                tested, chooses_groups = self._fit(replace(self.arguments, sample=sample))
                rejects = tested.n_groups > 1 and _homogeneity_pvalue(tested) < ALPHA
            except PanelError as error:
                return str(error)
        return Trial(float(rejects), chooses_groups, self._labels_right(tested, members))

    def _fit(self, arguments: FitArguments) -> tuple[Fit, float]:
        """The fit to test, and whether the criterion prefers several groups to one."""
        counts = arguments.options.candidates
        if self.known is not None:
            labels = pd.Series(self.known, self.planter.design.rows.entities)[self.known >= 0]
            options = replace(arguments.options, groups=labels, candidates=())
            return replace(arguments, options=options).fit(), np.nan
        if not counts:  # A penalty decides the number.
            chosen = arguments.fit()
            return chosen, float(chosen.n_groups > 1)
        several = tuple(count for count in counts if count > 1) or (2,)
        chosen = with_groups(arguments, 1, *several).fit()
        # A conditional test allows for the criterion only if the caller had one.
        tests_alike = 1 in counts or (len(several) == 1 and chosen.inference != "conditional")
        if chosen.n_groups > 1 and tests_alike:
            return chosen, 1.0
        tested = with_groups(arguments, *(several[:1] if 1 in counts else several)).fit()
        return tested, float(chosen.n_groups > 1)

    def _labels_right(self, fit: Fit, members: Bools) -> float:
        """Each group that was found stands for the planted group of most of its entities."""
        axes, labels = fit.parameters.members
        places = np.searchsorted(self.planter.design.rows.kept_entities, axes.kept_entities)
        counted = self.planter.responsive[places]
        cells = 2 * labels[counted] + members[places][counted]
        counts = np.bincount(cells, minlength=2 * fit.n_groups).reshape(-1, 2)
        return float(counts.max(axis=1).sum() / max(counts.sum(), 1))


def _homogeneity_pvalue(fit: Fit) -> float:
    (test,) = run_tests(fit, homogeneity(fit, None, by_term=False), TestOptions())
    return test.pvalue


def power_table(
    fit: Fit,
    term: Any = None,
    gaps: Any = None,
    n_sim: int = 100,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """The frame of `power`. It is remembered, since a plot or a study may ask again."""
    if need := refusal_of_power(fit):
        raise PanelError(f"power() plants a gap in a slope, and so needs {need}.")
    column = varying_column(fit, term)
    asked = _read_gaps(gaps)
    n_sim = check_count("n_sim", n_sim)
    seed = check_count("seed", seed, 0)
    if n_sim * len(asked or _MULTIPLES) > _MOST_DRAWS:
        raise PanelError(
            f"n_sim={n_sim:,} makes over {_MOST_DRAWS:,} fits. Lower it, or use fewer gaps."
        )
    key = ("power", column, asked, n_sim, seed)
    if key not in fit.remembered:
        map_tasks = partial(
            parallel_map,
            n_jobs=_jobs(fit) if n_jobs is None else n_jobs,
            progress=fit.progress if progress is None else progress,
        )
        fit.remembered[key] = _simulate(_experiment(fit, column, seed), map_tasks, asked, n_sim)
    table: pd.DataFrame
    table, refusals = fit.remembered[key]
    if refusals:
        warn(
            f"{len(refusals):,} of {n_sim * len(table):,} simulated panels could not be fitted, "
            f"and count as finding nothing. {refusals[0]}"
        )
    if _over_rejects(table, n_sim):
        warn(
            f"On this panel tests may over-reject: without any groups, {table['rejects'][0]:.0%} "
            f"of the placebos reject at {ALPHA:.0%}. Try inference='split', which assumes least of "
            "the errors, and check it with power() too. If the slopes truly differ and the "
            "regressors move together, the placebo inherits those differences and overstates this."
        )
    table = table.copy()
    table.attrs = {"term": fit.observed.sample.design.names[column], "note": NOISE_NOTE}
    return table


def _jobs(fit: Fit) -> int | None:
    """The fit's own `n_jobs`, but by default one thread where more would only wait for Python."""
    from joblib.parallel import get_active_backend

    if fit.n_jobs is None and fit.model.linear and fit.given.sample.n_rows < _ROWS_WORTH_THREADS:
        return int(get_active_backend()[1] or 1)
    return fit.n_jobs


def _over_rejects(table: pd.DataFrame, n_sim: int) -> bool:
    """Whether the placebo rejects clearly too often."""
    rejections = round(table["rejects"][0] * n_sim)
    if not rejections:
        return False
    chance_of_so_many = special.bdtrc(rejections - 1, n_sim, _TOLERATED_SIZE)
    return bool(chance_of_so_many < ALPHA)


def detectable_gap(table: pd.DataFrame) -> float | None:
    """The gap at which the power first reaches 80%, by interpolation; None if it does not."""
    enough = np.flatnonzero(table["rejects"] >= ENOUGH_POWER)
    if not len(enough) or not enough[0]:
        return None
    pair = table.iloc[enough[0] - 1 : enough[0] + 1]
    return float(np.interp(ENOUGH_POWER, pair["rejects"], pair["gap"]))


def refusal_of_power(fit: Fit) -> str | None:
    """What `power_table` would need that this fit lacks."""
    if fit.observed.rule.of_means or not fit.observed.terms.n_grouped:
        return "a regression with a slope that differs by group"
    if fit.partition.supplied and fit.n_groups == 1:
        return "more than one group"
    return None


def _read_gaps(gaps: Any) -> tuple[float, ...] | None:
    if gaps is None:
        return None
    try:
        values = np.atleast_1d(np.asarray(gaps, dtype=float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim != 1 or not len(values) or not (np.isfinite(values) & (values >= 0)).all():
        raise PanelError("gaps must be numbers of at least 0, in the term's own units.")
    return tuple(sorted({0.0, *values.tolist()}))


def _experiment(fit: Fit, column: int, seed: int) -> Experiment:
    """Plant around a plain fit of one group, and refit with the caller's own options."""
    given = fit.given
    plain = replace(pooled(given), covariance=CovarianceOptions("robust"), gls=False)
    with collecting_warnings():
        one_group = replace(plain, options=replace(plain.options, bias_correction=None)).fit()
    planter = Planter.of(one_group, column)
    options = replace(given.options, init=None, n_jobs=1, progress=False)
    if "n_init" in fit.estimator.finder.takes_options and not fit.partition.supplied:
        options = replace(options, n_init=min(options.n_init, _MOST_STARTS))
    known = None
    if fit.partition.supplied:
        axes, labels = fit.parameters.members
        by_input = np.full(len(axes.source.entities), -1)
        by_input[axes.kept_entities] = labels
        known = by_input[planter.design.rows.kept_entities[planter.order]]
    return Experiment(planter, replace(given, options=options), known, seed)


@dataclass
class _Simulation:
    """Runs an experiment's trials through `map_tasks`, and keeps the messages of refused fits."""

    experiment: Experiment
    map_tasks: Callable[..., Any]
    refusals: list[str] = field(default_factory=list)

    def averages(self, gaps: Sequence[float], draws: range, label: str) -> pd.DataFrame:
        """A row of the frame of `power` for each gap. `label` goes on the progress bar."""
        tasks = [(gap, draw) for gap in gaps for draw in draws]
        outcomes = self.map_tasks(self.experiment.run, tasks, label=label)
        refused = [outcome for outcome in outcomes if isinstance(outcome, str)]
        if len(refused) == len(tasks) and gaps[0] == 0:
            raise PanelError(f"No simulated panel could be fitted. {refused[0]}")
        self.refusals += refused
        trials = [_NOTHING_FOUND if isinstance(outcome, str) else outcome for outcome in outcomes]
        means = np.reshape(trials, (len(gaps), len(draws), -1)).mean(axis=1)
        return pd.DataFrame(np.column_stack([gaps, means]), columns=["gap", *Trial._fields])


def _simulate(
    experiment: Experiment,
    map_tasks: Callable[..., Any],
    asked: tuple[float, ...] | None,
    n_sim: int,
) -> tuple[pd.DataFrame, list[str]]:
    """The table, and the messages of the fits that were refused."""
    gaps = asked
    if gaps is None:
        pilot_draws = range(n_sim, n_sim + _PILOT_DRAWS)  # These are not used again.
        middle = _gap_of_half_power(_Simulation(experiment, map_tasks), pilot_draws)
        gaps = (0.0, *(float(f"{middle * multiple:.2g}") for multiple in _MULTIPLES))
    simulation = _Simulation(experiment, map_tasks)
    table = simulation.averages(gaps, range(n_sim), "Planted groups")
    for _ in range(_MOST_DOUBLINGS if asked is None else 0):
        largest = table.iloc[-1]
        if largest["rejects"] >= ENOUGH_POWER:
            break
        doubled = simulation.averages([2 * largest["gap"]], range(n_sim), "A larger gap")
        table = pd.concat([table, doubled], ignore_index=True)
    return table, simulation.refusals


def _gap_of_half_power(pilot: _Simulation, draws: range) -> float:
    """Roughly the gap that the test finds half of the time, by a search on the log scale."""
    gap = 2 * pilot.experiment.planter.typical_error
    if not 0 < gap < np.inf:
        raise PanelError("One group fits exactly, so there is no noise to plant groups in.")
    step = 2.0
    was_found = None
    for _ in range(_PILOT_STEPS):
        found = bool(pilot.averages([gap], draws, "Choosing gaps")["rejects"][0] > 0.5)
        if was_found is not None and found != was_found:
            step = np.sqrt(step)
        gap = gap / step if found else gap * step
        was_found = found
    return gap
