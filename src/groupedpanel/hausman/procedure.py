"""The bootstrap Hausman test, from a design to its results.

Notes
-----
docs/methods/hausman.md has the statistic and the bootstrap, and says which parts are this
library's own.

References
----------
Pigini, Pionati and Valentini, section 3.2; Hausman (1978).
"""

import numbers
from collections.abc import Iterable

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.checks import check_choice, check_count
from groupedpanel.data.design import Design
from groupedpanel.errors import PanelError, warn
from groupedpanel.hausman import estimates, warnings
from groupedpanel.hausman.bootstrap import BOOTSTRAPS, Bootstrap
from groupedpanel.hausman.counts import read_rules
from groupedpanel.hausman.fitting import contrast
from groupedpanel.hausman.moments import ClusteringMoments
from groupedpanel.hausman.results import GroupingTest, HausmanResults
from groupedpanel.hausman.sample import ScaledDesign, scale_design
from groupedpanel.hausman.setting import Setting
from groupedpanel.inference.families import Family, get_family
from groupedpanel.runtime import count_threads

# If a larger share of the draws fails, those left out could fill the whole tail of a 5% test.
_MOST_FAILED = 0.05
# So many draws fix a p-value to three decimals. More are taken for a typing error.
_MOST_DRAWS = 1_000_000
# A draw this close to the statistic, relatively, equals it but for rounding.
_TIE = 1e-9
# Floats hold every whole number up to this one.
_LARGEST_COUNT = 2.0**53


def _choose_scheme(
    family: Family, clustering: str, bootstrap: str, conditional: bool | None
) -> tuple[str, bool]:
    """Settle which bootstrap makes the draws, and whether they are conditional."""
    if check_choice("bootstrap", bootstrap, BOOTSTRAPS) == "auto":
        bootstrap = "wild" if family.linear else "parametric"
    if conditional is None:
        conditional = family.linear and clustering == "ward"
    if not isinstance(conditional, numbers.Integral | np.bool_) or conditional not in (True, False):
        raise PanelError(f"conditional must be True, False or None, not {conditional!r}.")
    if not family.linear and (bootstrap == "wild" or conditional):
        option = "bootstrap='wild'" if bootstrap == "wild" else "conditional=True"
        raise PanelError(
            f"{option} is for linear models. Leave it out with family={family.name!r}."
        )
    return bootstrap, bool(conditional)


def _check_counts(sample: ScaledDesign, mean: Floats) -> None:
    """Refuse an outcome that Poisson draws cannot imitate."""
    outcome = sample.outcome
    name = sample.design.outcome_name
    if (outcome != np.rint(outcome)).any() or max(outcome.max(), mean.max()) > _LARGEST_COUNT:
        raise PanelError(
            f"The bootstrap draws Poisson counts, so {name!r} must hold whole numbers below 2**53. "
            "For amounts, test a linear model of their logarithm, or use "
            "first_difference_test(family='poisson')."
        )


def _warnings_of(comparison: GroupingTest, alpha: float) -> list[str]:
    found = []
    rule = comparison.rule
    n_boot = len(comparison.draws)
    if comparison.defect:
        found.append(f"The test says nothing at {rule.label}: {comparison.defect}")
    elif comparison.n_failed > _MOST_FAILED * n_boot:
        found.append(
            f"At {rule.label}, {comparison.n_failed} of {n_boot} draws could not be fitted and are "
            "left out, so the p-value is unreliable. Larger cells may help: "
            f"{rule.to_coarsen.lower()}."
        )
    elif np.isinf(comparison.critical_value(alpha)):
        found.append(f"{n_boot} draws are too few to reject at the level {alpha:g}. Raise n_boot.")
    return found


def hausman_test(
    design: Design,
    moments: ClusteringMoments | None,
    *,
    family: str,
    gamma: float | Iterable[float],
    n_entity_groups: int | None,
    n_time_groups: int | None,
    n_boot: int,
    clustering: str,
    bootstrap: str,
    conditional: bool | None,
    alpha: float,
    drop_absorbed: bool,
    seed: int,
    n_jobs: int | None,
    progress: bool | None,
) -> HausmanResults:
    """Test the fixed effects of `design` against two-way grouped effects."""
    rules = read_rules(gamma, n_entity_groups, n_time_groups)
    n_boot = check_count("n_boot", n_boot)
    if n_boot > _MOST_DRAWS:
        raise PanelError(f"n_boot is {n_boot:,}, and the limit is {_MOST_DRAWS:,}. Lower it.")
    check_choice("clustering", clustering, estimates.MOST_POINTS)
    bootstrap, conditional = _choose_scheme(get_family(family), clustering, bootstrap, conditional)
    count_threads(n_jobs)
    if moments and moments.from_outcome:
        raise PanelError(
            f"The moment {moments.from_outcome[0]!r} is made from the outcome, so it would have to "
            f"change with every draw. Use {design.outcome_name!r} itself, and variables that do "
            "not depend on it."
        )
    sample = scale_design(
        design, get_family(family), null=True, drop_absorbed=drop_absorbed, moments=moments
    )
    groupings = [estimates.discretise(sample, rule, clustering, seed) for rule in rules]

    wild = bootstrap == "wild"
    cov_type = "clustered" if wild else "robust"
    fixed_fit, fixed = estimates.estimate_fixed(sample, cov_type)
    mean = estimates.expected_outcome(sample, fixed_fit)
    overdispersion = None
    if family == "poisson":
        _check_counts(sample, mean)
        overdispersion = warnings.overdispersion(sample, mean, fixed.df_resid)
    messages = [overdispersion] if overdispersion else []
    # One draw in 2**N keeps every sign, and one flips them all.
    if wild and 2.0 ** (1 - len(sample.design.rows.entities)) > alpha:
        messages.append(
            f"The signs of {len(sample.design.rows.entities)} entities give the wild bootstrap too "
            f"few different draws for the level {alpha:g}. Add entities, or use "
            "bootstrap='parametric' if the errors are independent and of equal variance."
        )
    fits = [estimates.estimate_grouped(sample, grouping, cov_type) for grouping in groupings]
    draws, ranks = Bootstrap(
        model=sample.model,
        slopes=fixed_fit.slopes[0],
        mean=mean,
        residuals=sample.outcome - mean,
        df_resid=fixed.df_resid,
        wild=wild,
        conditional=conditional,
        clustering=clustering,
        labels=tuple((grouping.entity_labels, grouping.time_labels) for grouping in groupings),
        seed=seed,
    ).run(n_boot, n_jobs, progress)

    comparisons = []
    for column, (grouping, (fit, grouped)) in enumerate(zip(groupings, fits, strict=True)):
        statistics, observed_ranks = contrast(fixed_fit, fit)
        statistic = float(np.nan_to_num(statistics[0]))
        rank = int(observed_ranks[0])
        # Signs by entity can reproduce the data, and rounding must not break that tie.
        tied = np.isclose(draws[:, column], statistic, _TIE, 0)
        own = np.where(tied, statistic, draws[:, column])
        defect = warnings.grouping_warning(sample.model, grouping, fixed, grouped, rank)
        comparisons.append(
            GroupingTest(
                rule=grouping.rule,
                shape=grouping.shape,
                grouped=grouped,
                statistic=statistic,
                df=rank,
                draws=own,
                n_other_df=int(np.sum((ranks[:, column] != rank) & np.isfinite(own))),
                defect=defect or warnings.draws_warning(statistic, own),
            )
        )
    by_grouping = [message for one in comparisons for message in _warnings_of(one, alpha)]
    for message in dict.fromkeys(messages + by_grouping):
        warn(message)
    return HausmanResults(
        _setting=Setting.of(sample, moments),
        _fixed=fixed,
        _comparisons=tuple(comparisons),
        _single=isinstance(gamma, numbers.Real),
        _warnings=tuple(messages),
        _lack_of_power=warnings.lack_of_power(sample.model, overdispersion is not None),
        clustering=clustering,
        bootstrap=bootstrap,
        conditional=conditional,
        alpha=alpha,
    )
