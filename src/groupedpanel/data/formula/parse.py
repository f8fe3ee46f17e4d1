"""Splitting a formula into its outcome, regressors, instruments and effects."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from groupedpanel.data.formula.bars import split_at_bars
from groupedpanel.data.formula.operators import refuse_arithmetic_in_outcome
from groupedpanel.data.source import Source, as_names, not_found
from groupedpanel.errors import PanelError

EFFECTS = ("EntityEffects", "FixedEffects", "TimeEffects", "GroupTimeEffects")
_EXAMPLE = 'as in "y ~ x1 + x2 + EntityEffects"'


@dataclass(frozen=True)
class TermFactor:
    """A variable's name, or with `is_code` a Python expression."""

    text: str
    is_code: bool = False


@dataclass(frozen=True)
class Term:
    """A product of `factors` and a number. The intercept has no factor."""

    factors: tuple[TermFactor, ...]
    scale: float = 1.0

    @property
    def name(self) -> str:
        """The name that formulaic gives the term's column."""
        return ":".join(factor.text for factor in self.factors) or "Intercept"


@dataclass(frozen=True)
class Formula:
    """A parsed formula. The terms are in the order in which linearmodels has them.

    `sums` holds the text of the regressors, the endogenous ones and the instruments. `absorbed`
    are the effects after a bar, other than those that have a name among `effects`.
    """

    outcome: Term
    exogenous: tuple[Term, ...]
    endogenous: tuple[Term, ...]
    instruments: tuple[Term, ...]
    effects: frozenset[str]
    sums: tuple[str, ...]
    absorbed: tuple[Term, ...] = ()

    @property
    def entity_effects(self) -> bool:
        """Whether there are entity effects, under either name."""
        return bool(self.effects & {"EntityEffects", "FixedEffects"})

    @property
    def terms(self) -> tuple[Term, ...]:
        """Every term that is a number, whatever its role."""
        return (self.outcome, *self.exogenous, *self.endogenous, *self.instruments)

    def on_axes(self, entity: Iterable[Hashable], time: Hashable) -> "Formula":
        """Read the names of the panel's axes, among the absorbed effects, as their effects."""
        axes = {frozenset(map(str, entity)): "EntityEffects", frozenset([str(time)]): "TimeEffects"}
        effects = set(self.effects)
        others = []
        for term in self.absorbed:
            names = frozenset(factor.text for factor in term.factors)
            if names in axes:
                effects.add(axes[names])
            else:
                others.append(term)
        return replace(self, effects=frozenset(effects), absorbed=tuple(others))


def factors_of(terms: Iterable[Term]) -> list[TermFactor]:
    """Return the distinct factors of `terms`."""
    return list(dict.fromkeys(factor for term in terms for factor in term.factors))


def named_terms(source: Source, names: Any) -> tuple[Term, ...]:
    """Read each of `names` as a variable, or else as an expression."""
    terms = []
    for name in as_names(names):
        text = str(name)
        is_code = text not in source.variables and not text.isidentifier()
        if is_code and not (isinstance(name, str) and set(text) & set("(`+-*/<>=[^~")):
            raise not_found(name, source.variables, "a variable of the data")
        terms.append(Term((TermFactor(text, is_code),)))
    return tuple(terms)


def parse_formula(formula: str) -> Formula:
    """Parse `formula`, or say what is wrong with it."""
    if not isinstance(formula, str):
        raise PanelError(f"The formula must be text, {_EXAMPLE}, not {type(formula).__name__}.")
    try:
        return _parse(formula)
    except PanelError:
        raise
    except Exception as error:  # formulaic lets errors of many kinds through
        reason = str(error).partition("\n")[0].rstrip(".") or "it is malformed"
        raise PanelError(
            f"Cannot read the formula {formula!r}: {reason}. Put names with spaces or signs in "
            "backticks, and arithmetic in I()."
        ) from None


@lru_cache(maxsize=256)
def _parse(formula: str) -> Formula:
    from formulaic.parser.algos.tokenize import tokenize

    formula, after_bar = split_at_bars(formula)
    tokens = list(tokenize(formula))
    if any(token.token == "." for token in tokens):
        raise PanelError(f"A dot does not stand for all the columns. Name them, {_EXAMPLE}.")
    marks = [(t.token, t.source_start) for t in tokens if t.kind.value in ("operator", "context")]
    # Neighbouring operators arrive as one token, as in "y ~ -1 + x".
    tildes = [formula.index("~", start) for text, start in marks for _ in range(text.count("~"))]
    opening = [start for text, start in marks if text == "["]
    closing = [start for text, start in marks if text == "]"]
    if not tildes or not formula[: tildes[0]].strip():
        raise PanelError(f"The formula {formula!r} needs an outcome and a tilde, {_EXAMPLE}.")
    right = formula[tildes[0] + 1 :]
    endogenous = ""
    instruments = ""
    if len(tildes) > 1 or opening or closing:
        places = [tildes[0], *opening, *tildes[1:], *closing]
        if (len(opening), len(tildes), len(closing)) != (1, 2, 1) or places != sorted(places):
            raise PanelError(
                f"Cannot read the formula {formula!r}. Instruments go in one pair of brackets, "
                'as in "y ~ w + [x1 + x2 ~ z1 + z2]".'
            )
        tilde, start, middle, end = places
        endogenous = formula[start + 1 : middle]
        instruments = formula[middle + 1 : end]
        before = formula[tilde + 1 : start].strip()
        after = formula[end + 1 :].strip()
        if before[-1:] not in ("", "+") or after[:1] not in ("", "+", "-"):
            raise PanelError(f"In {formula!r}, join the brackets to the other terms with +.")
        right = f"{before.removesuffix('+')} {after}"
        if not _terms(endogenous) or not _terms(instruments):
            raise PanelError(f"In {formula!r}, the brackets need terms on both sides of the tilde.")

    outcome = _terms(formula[: tildes[0]])
    terms = _terms(right)
    if len(outcome) != 1 or not outcome[0].factors:
        raise PanelError(
            f"The formula {formula!r} needs exactly one outcome. For arithmetic write I(a - b)."
        )
    refuse_arithmetic_in_outcome(formula[: tildes[0]])
    absorbed = tuple(term for term in _terms(after_bar) if term.factors)
    effects = frozenset(term.name for term in terms + absorbed if term.name in EFFECTS)
    absorbed = tuple(term for term in absorbed if term.name not in EFFECTS)
    if {"EntityEffects", "FixedEffects"} <= effects:
        raise PanelError("FixedEffects is another name for EntityEffects. Use only one of them.")
    exogenous = tuple(term for term in terms if term.name not in EFFECTS)
    sums = (right, endogenous, instruments)
    parsed = Formula(
        outcome[0], exogenous, _terms(endogenous), _terms(instruments), effects, sums, absorbed
    )
    _check_roles(parsed)
    return parsed


def _check_roles(formula: Formula) -> None:
    for factor in factors_of(formula.terms + formula.absorbed):
        if factor.text in EFFECTS:
            raise PanelError(f"{factor.text} must stand by itself on the right, {_EXAMPLE}.")
    for term in formula.endogenous:
        if term in formula.exogenous:
            raise PanelError(
                f"{term.name!r} stands both inside and outside the brackets. A regressor is "
                "either endogenous or exogenous."
            )
    if formula.outcome in formula.exogenous + formula.endogenous:
        raise PanelError(
            f"The outcome {formula.outcome.name!r} is also a regressor. For its earlier value "
            "use lag()."
        )
    if formula.outcome in formula.instruments:
        raise PanelError(
            f"The outcome {formula.outcome.name!r} holds the error, so it is no instrument. For "
            "its earlier value use lag()."
        )


def _terms(text: str) -> tuple[Term, ...]:
    import formulaic

    if not text.strip():
        return ()
    parsed = formulaic.Formula(f"0 + {text.strip().removeprefix('+')}")
    return tuple(_term(term) for term in parsed)


def _term(term: Any) -> Term:
    factors = []
    scale = 1.0
    for factor in term.factors:
        if factor.eval_method.value == "literal":
            scale *= float(factor.expr)
        else:
            factors.append(TermFactor(factor.expr, factor.eval_method.value == "python"))
    return Term(tuple(factors), scale)
