"""Logit and Poisson slopes by conditional likelihood, given each stratum's total outcome.

A stratum is all of an entity's rows, or a pair of consecutive ones. Its effect drops out.

Notes
-----
The pairwise likelihood adds up the log-likelihoods of all consecutive pairs, which overlap. Given
its total, a Poisson outcome is multinomial. The logit's conditional moments come from a recursion
over the periods. Time effects enter both likelihoods as dummies, and only the slopes are compared.

References
----------
Bartolucci, Belotti and Peracchi (2015).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core.glm.conditional import condition_on_ones
from groupedpanel.data.design import Design
from groupedpanel.data.memory import check_memory
from groupedpanel.errors import PanelError
from groupedpanel.hausman.differences.jackknife import JackknifeFit, solve_by_entity
from groupedpanel.runtime import interruptible

Law = Callable[[Floats, Floats, Floats, Ints], tuple[float, Floats, Floats]]

# An entity's conditional logit takes time and memory in proportion to its rows squared.
MOST_BINARY_ROWS = 1_000
# Each time effect is a column of its own.
MOST_TIME_EFFECTS = 200
# A fit holds about a dozen arrays of floats of the size of its columns.
_BYTES_PER_VALUE = 100.0
# With no more values in the columns than this, an evaluation ends before Ctrl-C is missed.
_QUICK_VALUES = 5_000
# Newton's method needs a few steps, or some dozens if a slope separates the outcome.
_MOST_STEPS = 100
# A step that has been halved so often is lost in the rounding of the coefficients.
_MOST_HALVINGS = 50
# Newton's method ends when the likelihood gains less than `_FLAT`. A slope that separates the
# outcome then has about that much information left, far below `_NO_INFORMATION`.
_FLAT = 1e-10
_NO_INFORMATION = 1e-7
# The relative rounding error of a sum over the rows, such as the likelihood.
_ROUNDING = 1e-12
# Newton's step leaves out only those directions whose information is zero to machine precision.
_SINGULAR = 1e-14


def condition_on_counts(
    outcome: Floats, index: Floats, columns: Floats, offsets: Ints
) -> tuple[float, Floats, Floats]:
    """Like `condition_on_ones`, for counts, which given their total are multinomial."""
    starts = offsets[:-1]
    sizes = np.diff(offsets)

    def stratum_sums(values: Floats) -> Floats:
        return np.repeat(np.add.reduceat(values, starts, axis=-1), sizes, axis=-1)

    index = index - np.repeat(np.maximum.reduceat(index, starts), sizes)
    log_shares = index - np.log(stratum_sums(np.exp(index)))
    shares = np.exp(log_shares)
    means = shares * stratum_sums(outcome)
    return float(outcome @ log_shares), means, means * (columns - stratum_sums(shares * columns))


def informative(outcome: Floats, strata: Ints, binary: bool) -> Bools:
    """Mark the rows of the strata whose total leaves their outcomes open."""
    sizes = np.bincount(strata)
    totals = np.bincount(strata, outcome)
    open_strata = (sizes > 1) & (totals > 0)
    if binary:
        open_strata &= totals < sizes
    return np.asarray(open_strata[strata])


def check_size(design: Design, binary: bool) -> None:
    """Refuse a panel whose conditional likelihood would take too long or too much memory."""
    rows = design.rows
    longest = np.diff(design.rows.offsets).max()
    if binary and longest > MOST_BINARY_ROWS:
        raise PanelError(
            f"An entity has {longest:,} rows, and the conditional logit's limit is "
            f"{MOST_BINARY_ROWS:,}. Use fewer periods, or hausman(family='logit')."
        )
    n_effects = len(rows.periods) if design.time_effects else 0
    if n_effects > MOST_TIME_EFFECTS:
        raise PanelError(
            f"The model has {n_effects:,} time effects, and the conditional likelihood's limit is "
            f"{MOST_TIME_EFFECTS}. Use fewer periods, or hausman()."
        )
    needed = _BYTES_PER_VALUE * len(rows) * (len(design.names) + n_effects)
    check_memory(needed, "The conditional likelihood", "Use a random sample of the entities.")


def _maximise(
    law: Law, outcome: Floats, columns: Floats, offsets: Ints
) -> tuple[Floats, Floats, Floats]:
    """Return the (Q,) coefficients, and the mean and the products that `law` gives at them."""

    def evaluate(params: Floats) -> tuple[float, Floats, Floats, Floats]:
        likelihood, means, products = law(outcome, params @ columns, columns, offsets)
        return likelihood, means, products, columns @ products.T

    evaluate = interruptible(evaluate, columns.size > _QUICK_VALUES)
    params = np.zeros(len(columns))
    likelihood, means, products, information = evaluate(params)
    for _ in range(_MOST_STEPS):
        score = columns @ (outcome - means)
        step = np.linalg.pinv(information, _SINGULAR, hermitian=True) @ score
        gain = score @ step
        floor = likelihood - _ROUNDING * (abs(likelihood) + 1)
        for _ in range(_MOST_HALVINGS):
            likelihood, means, products, information = evaluate(params + step)
            if likelihood > floor:
                break
            step /= 2
        else:
            break
        params += step
        if gain < _FLAT:
            return params, means, products
    raise PanelError(
        "The conditional likelihood did not converge. Look for extreme values of the outcome and "
        "the regressors, and for regressors that almost determine the outcome."
    )


def fit_conditional(
    design: Design, regressors: Floats, members: Ints, strata: Ints, binary: bool
) -> JackknifeFit:
    """Fit (P, n) `regressors` to the rows `members`, which lie in the rising `strata`.

    As in the linear test, the jackknife holds any time effects, and here takes one Newton step.
    """
    kept = informative(design.outcome[members], strata, binary)
    if not kept.any():
        raise PanelError(
            f"{design.outcome_name!r} never changes from one period to the next within an entity, "
            "so there is nothing to compare. If gaps do not matter, number the periods 1, 2, 3, ..."
        )
    members = members[kept]
    strata = strata[kept]
    offsets = np.append(np.flatnonzero(np.diff(strata, prepend=-1)), len(strata))
    outcome = design.outcome[members]
    outcome = outcome / np.median(outcome[outcome > 0])
    columns = regressors[:, members]
    n_terms = len(regressors)
    if design.time_effects:
        periods = design.rows.time[members]
        columns = np.vstack([columns, periods == np.unique(periods)[1:, None]])
    # In a pair with a single one, the logit and the Poisson model have the same conditional law.
    law = condition_on_ones if binary and np.diff(offsets).max() > 2 else condition_on_counts
    params, means, products = _maximise(law, outcome, np.ascontiguousarray(columns), offsets)

    dummies = columns[n_terms:]
    dummy_products = products[n_terms:]
    inverse = np.linalg.pinv(dummies @ dummy_products.T, _ROUNDING, hermitian=True)
    projection = columns[:n_terms] @ dummy_products.T @ inverse
    partialled = columns[:n_terms] - projection @ dummies
    partialled_products = products[:n_terms] - projection @ dummy_products
    table = np.vstack(
        [outcome - means + params[:n_terms] @ partialled_products, partialled_products]
    )
    entities = design.rows.entity[members]
    n_entities = len(design.rows.entities)
    fit = solve_by_entity(partialled, table, entities, n_entities, _NO_INFORMATION)
    return replace(fit, n_rows=len(np.unique(members)))
