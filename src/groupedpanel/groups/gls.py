"""``gls=True``: whitening a sample, before the search and the estimates.

Notes
-----
This is feasible generalised least squares. The errors' process is fitted to what each entity's own
regression leaves, so the groups leave no trace in it. docs/methods/study.md has the filters.
"""

from dataclasses import replace

import numpy as np

from groupedpanel.arrays import Bools, Floats
from groupedpanel.data import Design
from groupedpanel.data.effects import demean, is_nested_in
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.errors import PanelError, collecting_warnings
from groupedpanel.groups.design.absorber import Absorber
from groupedpanel.groups.design.entity_fits import irregular_series
from groupedpanel.groups.design.terms import Roles
from groupedpanel.groups.errors.entities import estimate_errors
from groupedpanel.groups.errors.filters import QuasiDifferences, WholeProcess
from groupedpanel.groups.estimator import Estimator
from groupedpanel.groups.models.instruments import find_lags
from groupedpanel.groups.models.least_squares import LEAST_SQUARES

# Filtered effects of order one are absorbed if no more than this, which is rounding, is left.
_ABSORBED = 1e-8


def refusal_of_gls(design: Design, estimator: Estimator, sigma: float | None) -> str | None:
    """Why the errors of this model cannot be whitened, and what to do; None if they can."""
    model = estimator.model
    if not model.linear or model.n_loadings or model.rule.of_means:
        return f"gls=True is for linear models without factors, unlike {model.call}. Leave it out."
    if design.group_time_effects:
        return "gls=True would filter the paths of GroupTimeEffects too. Leave it out."
    if sigma is not None:
        return "With sigma= the errors are independent, so gls=True has no work. Leave it out."
    has_lag = design.lagged_outcome or bool(design.predetermined)
    if len(design.outcome) and not has_lag:
        columns = np.hstack([design.regressors[:, : len(design.names)], design.instruments])
        has_lag = bool(find_lags(design, columns, design.names + design.instrument_names).any())
    if has_lag:
        return (
            "gls=True needs strictly exogenous regressors and instruments, and a lag of the "
            "outcome is not. Leave out gls: the lag takes up much of the errors' persistence."
        )
    return None


def whiten(sample: Sample, roles: Roles, *, backward: bool) -> tuple[Sample, str]:
    """The sample with its errors whitened, and how that was done. This loads chunked data.

    With `backward`, no row may depend on later ones, as a split requires.
    """
    design = sample.loaded().design
    with collecting_warnings():  # The fit itself gives them.
        plain = replace(Sample.in_memory(design), instrumented=False)
        observed = LEAST_SQUARES.reduce(plain, roles, searching=False)
        errors = estimate_errors(LEAST_SQUARES.pooled_fit(observed), before_search=True)
    if errors is None:
        raise PanelError(
            "gls=True needs the errors' serial correlation, and the entities have too few periods "
            "to show it. Leave it out."
        )
    whole = None
    if design.entity_effects and not backward:
        whole = WholeProcess.of(design.rows, errors.process)
    if whole is not None and _keeps_effects(design, whole):
        everything = np.ones(len(design.rows), bool)
        return Sample.in_memory(_filtered(design, whole, everything)), whole.description
    terms = observed.terms
    columns = terms.grouped if terms.n_grouped else terms.slopes
    quasi = QuasiDifferences.of(design, columns, errors.process)
    if quasi.share:
        design = _filtered(_with_lagged_effects(design, quasi.kept), quasi, quasi.kept)
    return Sample.in_memory(design), quasi.description


def _keeps_effects(design: Design, whole: WholeProcess) -> bool:
    """Whether filtered effects are effects again, as they are in a balanced panel."""
    absorber = Absorber.of(design)
    for levels in absorber.levels:
        # One arbitrary set of effects stands for them all.
        effects = irregular_series(levels.max() + 1)[levels, None]
        filtered = whole.apply(effects)[:, 0]
        if np.abs(absorber.residuals(filtered)).max() > _ABSORBED:
            return False
    return True


def _with_lagged_effects(design: Design, kept: Bools) -> Design:
    """Absorb also the previous row's level of each effect, where this row's does not imply it."""
    if design.other_effects is None:
        return design
    codes = list(design.other_effects.T)
    names = list(design.effect_names)
    for levels, name in zip(design.other_effects.T, design.effect_names, strict=True):
        lagged = np.roll(levels, 1)
        if not is_nested_in(levels[kept], lagged[kept]):
            codes.append(lagged)
            names.append(f"lag({name})")
    return replace(design, other_effects=np.column_stack(codes), effect_names=tuple(names))


def _filtered(design: Design, linear: WholeProcess | QuasiDifferences, kept: Bools) -> Design:
    """Filter the outcome, the regressors and the instruments, and keep the rows `kept` (n,)."""
    result = design.take(kept)

    def apply(columns: Floats) -> Floats:
        # Measured from an entity's first row, a constant is exactly zero, and so stays constant.
        first = columns[design.rows.offsets[:-1]][design.rows.entity]
        changes = columns - first
        filtered = linear.apply(changes)[kept]
        if design.entity_effects:  # The entities keep their means, which a constant reports.
            lost = changes[kept] - filtered
            filtered += lost - demean(
                lost, result.rows, entity=True, time=False, weights=result.weights
            )
        return np.asarray(first[kept] + filtered)

    return replace(
        result,
        outcome=apply(design.outcome[:, None])[:, 0],
        regressors=apply(design.regressors),
        instruments=apply(design.instruments),
    )
