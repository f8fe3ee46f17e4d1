"""Evaluating a formula, or a list of columns, on the complete rows of a source."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data.design import Columns, Design
from groupedpanel.data.formula.absorbed import Effects, evaluate_effect, sort_effects
from groupedpanel.data.formula.coding import (
    Coding,
    FactorFacts,
    warn_of_unused_levels,
    with_implied_terms,
)
from groupedpanel.data.formula.evaluate import Evaluator, Value, evaluate_terms
from groupedpanel.data.formula.matrices import Matrix, build_matrix, numeric_column, stack
from groupedpanel.data.formula.missing import (
    GAP,
    Missing,
    complete_rows,
    merge,
    missing_in,
)
from groupedpanel.data.formula.parse import (
    Formula,
    Term,
    TermFactor,
    factors_of,
    named_terms,
    parse_formula,
)
from groupedpanel.data.formula.recipe import FormulaRecipe
from groupedpanel.data.formula.syntax import shifts_any
from groupedpanel.data.formula.transforms import Borrowed
from groupedpanel.data.gaps import IN_GAP, earlier_rows
from groupedpanel.data.offset import Offset
from groupedpanel.data.read import values as checks
from groupedpanel.data.read.alignment import align_weights
from groupedpanel.data.read.labels import listed
from groupedpanel.data.rows import Rows
from groupedpanel.data.source import Source
from groupedpanel.errors import PanelError


class EvaluatedFormula(NamedTuple):
    """A formula's factors over the input's rows, before any category has become dummies.

    Attributes
    ----------
    outcome, weights, offset : over the input's rows, like the factors' `values`
    rows, missing : the rows in use, and what was dropped
    levels : the rows on which the regressors are encoded: `rows`, and any that differences need
    pairs : under first differences, the places among `levels` of the later and the earlier rows
    """

    formula: Formula
    evaluator: Evaluator
    values: dict[TermFactor, Value]
    outcome: Floats
    weights: Value | None
    offset: Value | None
    effects: Effects
    rows: Rows
    missing: Missing
    levels: Rows
    pairs: tuple[Ints, Ints] | None


def evaluate_formula(
    source: Source,
    formula: str,
    context: Mapping[str, Any],
    weights: Any,
    differences: bool,
    offset: Offset | None,
) -> EvaluatedFormula:
    """Evaluate each factor of `formula`, and find the rows in use."""
    parsed = parse_formula(formula).on_axes(*source.axes)
    evaluator, values = evaluate_terms(source, parsed.terms, context, {})
    weighting = read_weights(source, weights)
    outcome = numeric_column(parsed.outcome, values, evaluator.rows)
    absorbed = {
        term.name.replace(":", "^"): evaluate_effect(term, evaluator) for term in parsed.absorbed
    }
    evaluated = (*values.values(), *absorbed.values(), weighting)
    missing_mask = merge(value.missing_mask for value in evaluated if value is not None)
    known_part = None if offset is None else offset.evaluate(source, context, missing_mask)
    if known_part is not None:
        missing_mask = merge([missing_mask, known_part.missing_mask])
    effects = Effects(parsed.entity_effects, "TimeEffects" in parsed.effects, None, ())
    if absorbed:
        rows, _ = complete_rows(evaluator.rows, missing_mask, quiet=True)
        others = {name: rows.pick(value.data) for name, value in absorbed.items()}
        effects = sort_effects(rows, effects.entity, effects.time, others)
    if differences and effects.names:
        raise PanelError(
            f"method='gmm' fits a first stage for each entity, and cannot absorb "
            f"{listed(effects.names)}. Use method='2sls'."
        )
    differenced = differences and effects.entity
    if differenced:
        after_gap = np.empty(source.n_rows, dtype=bool)
        after_gap[evaluator.rows.positions] = earlier_rows(evaluator.rows, 1) == IN_GAP
        missing_mask = merge([missing_mask, {GAP: after_gap}])
    rows, missing = complete_rows(evaluator.rows, missing_mask)

    terms = parsed.exogenous + parsed.endogenous
    levels = rows
    pairs = None
    if differenced:
        if any(not term.factors for term in terms):
            raise PanelError("First differences remove a constant. Leave '1 +' out of the formula.")
        # The earlier row of a difference needs no instruments.
        needed = merge(
            values[factor].missing_mask for factor in factors_of((parsed.outcome, *terms))
        )
        if known_part is not None:
            needed = merge([needed, known_part.missing_mask])
        levels, _ = complete_rows(evaluator.rows, needed, quiet=True)
        rows, later, earlier = pair_rows(rows, levels)
        pairs = later, earlier
    return EvaluatedFormula(
        formula=parsed,
        evaluator=evaluator,
        values=values,
        outcome=outcome,
        weights=weighting,
        offset=known_part,
        effects=effects,
        rows=rows,
        missing=missing,
        levels=levels,
        pairs=pairs,
    )


def _encode(
    evaluated: EvaluatedFormula,
    terms: tuple[Term, ...],
    rows: Rows,
    coding: Coding,
    facts: FactorFacts | None,
) -> tuple[tuple[Term, ...], Matrix]:
    """The `terms` with those that the effects imply, and the matrix of them all."""
    values = evaluated.values
    encoded = with_implied_terms(
        terms, evaluated.formula, evaluated.effects, values, rows, coding, facts
    )
    categories = None if facts is None else facts.categories
    matrix = build_matrix(encoded, values, rows, any_width=coding.any_width, categories=categories)
    return encoded, matrix


def build_design(
    source: Source,
    formula: str,
    context: Mapping[str, Any],
    weights: Any,
    differences: bool,
    coding: Coding,
    offset: Offset | None = None,
    facts: tuple[FactorFacts, FactorFacts] | None = None,
) -> Design:
    """Evaluate `formula` with its `weights` and `offset`. See `Panel.design`.

    A chunk with categorical terms needs the `facts` of the regressors and of the instruments.
    """
    evaluated = evaluate_formula(source, formula, context, weights, differences, offset)
    parsed = evaluated.formula
    evaluator = evaluated.evaluator
    effects = evaluated.effects
    rows = evaluated.rows
    levels = evaluated.levels
    of_regressors, of_instruments = facts or (None, None)

    terms = parsed.exogenous + parsed.endogenous
    encoded, regressors = _encode(evaluated, terms, levels, coding, of_regressors)
    regressors = regressors.only(terms)
    if source.chunk_positions is None:
        warn_of_unused_levels(terms, regressors)
    main = [stack([evaluated.outcome], (parsed.outcome.name,), levels)[:, 0], regressors.values]
    if evaluated.offset is not None:
        main.append(stack([evaluated.offset.data], ("offset",), levels)[:, 0])
    differenced = evaluated.pairs is not None
    if evaluated.pairs is not None:
        later, earlier = evaluated.pairs
        main = [array[later] - array[earlier] for array in main]
    # Encoded after the exogenous terms, categorical instruments lose the level that those span.
    excluded = tuple(term for term in parsed.instruments if term not in parsed.exogenous)
    are_plain = all(evaluated.values[factor].plain for factor in factors_of(excluded))
    spanning = () if are_plain else parsed.exogenous
    narrow = replace(coding, any_width=False)
    _, instruments = _encode(evaluated, spanning + excluded, rows, narrow, of_instruments)
    instruments = instruments.only(excluded)
    endogenous = {term.name for term in parsed.endogenous}
    variables = set(source.variables)
    lags = {term.name for term in parsed.exogenous if shifts_any(term, [parsed.outcome], variables)}
    sources = (parsed.outcome, *parsed.endogenous)
    predetermined = {term.name for term in terms + excluded if shifts_any(term, sources, variables)}
    named = zip(
        regressors.names + instruments.names, regressors.terms + instruments.terms, strict=True
    )
    scaled_weights, weight_scale = scale_weights(evaluated.weights, rows)
    return Design(
        rows=rows,
        formula=formula,
        outcome=main[0] - main[2] if offset is not None and offset.linear else main[0],
        outcome_name=parsed.outcome.name,
        regressors=main[1],
        names=regressors.names,
        endogenous=np.array([term in endogenous for term in regressors.terms], dtype=bool),
        instruments=instruments.values,
        instrument_names=instruments.names,
        weights=scaled_weights,
        entity_effects=effects.entity and not differenced,
        time_effects=effects.time,
        group_time_effects="GroupTimeEffects" in parsed.effects,
        lagged_outcome=bool(lags),
        terms=regressors.terms,
        missing=evaluated.missing,
        recipe=FormulaRecipe(
            terms, encoded, regressors.spec, evaluator.state, Borrowed(evaluator.borrowed)
        ),
        differenced=differenced,
        other_effects=effects.levels,
        effect_names=effects.names,
        offset=None if offset is None else main[2],
        offset_source=None if offset is None else offset.without_values(),
        predetermined=frozenset(name for name, term in named if term in predetermined),
        weight_scale=weight_scale,
        weights_name=name_of_weights(weights),
    )


def pair_rows(rows: Rows, levels: Rows) -> tuple[Rows, Ints, Ints]:
    """Keep the `rows` that follow one of `levels`, and give the places of both among `levels`."""
    later = np.flatnonzero(np.isin(levels.positions, rows.positions))
    earlier = levels.previous()[later]
    paired = earlier >= 0
    if not paired.any() and rows.source.chunk_positions is None:
        raise PanelError("First differences need an entity with two consecutive complete periods.")
    return rows.take(paired), later[paired], earlier[paired]


def build_columns(source: Source, names: Any, context: Mapping[str, Any]) -> Columns:
    """Evaluate numeric columns or expressions; with `names` None, every numeric variable."""
    terms = named_terms(source, numeric_names(source) if names is None else names)
    if not terms:
        raise PanelError("There is no numeric column to use. Name at least one.")
    evaluator, values = evaluate_terms(source, terms, context, {})
    rows, missing = complete_rows(evaluator.rows, merge(v.missing_mask for v in values.values()))
    labels = tuple(term.name for term in terms)
    columns = [numeric_column(term, values, rows) for term in terms]
    return Columns(rows, stack(columns, labels, rows), labels, missing)


def numeric_names(source: Source) -> list[str]:
    """Name the numeric variables. Numbers held as text are refused rather than passed over."""
    names = []
    for name in source.measurements():
        if source.is_numeric(name):
            names.append(name)
        elif not source.on_grid:
            checks.refuse_numbers_as_text(source.peek(name), name)
    return names


def name_of_weights(weights: Any) -> str | None:
    """The variable that the caller named as `weights`, or None if they gave values."""
    # A chunk finds the caller's values under the stand-in that `chunks.row_variable` gave them.
    return weights if isinstance(weights, str) and weights != "(weights)" else None


def read_weights(source: Source, weights: Any) -> Value | None:
    """Bring `weights` to the input's rows."""
    if weights is None:
        return None
    name = weights if isinstance(weights, str) else "weights"
    floats = checks.as_floats(align_weights(source, weights), name)
    return Value(floats, missing_in({name: floats}))


def scale_weights(weights: Value | None, rows: Rows) -> tuple[Floats | None, float]:
    """Positive weights on the rows in use, with mean one unless these are a chunk; and the factor
    that gives back the caller's.
    """
    if weights is None:
        return None, 1.0
    picked = stack([weights.data], ("weights",), rows)[:, 0]
    if count := int((picked <= 0).sum()):
        raise PanelError(
            f"weights must be positive, but {count:,} are zero or negative. Drop those rows."
        )
    scale = 1.0 if rows.source.chunk_positions is not None else float(picked.mean())
    return picked / scale, scale
