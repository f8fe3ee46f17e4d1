"""Signs in a formula that look like arithmetic, but combine terms."""

from collections.abc import Callable, Iterator
from typing import Any

from groupedpanel.errors import PanelError, warn

_SIGNS = set("*:/^-")


def refuse_arithmetic_in_outcome(text: str) -> None:
    """Refuse a left side such as ``y - z`` or ``y * y``, of which only ``y`` would remain."""
    for sign, sides in _operations(text):
        is_product = sign == ":" and not _factors(sides[0]) & _factors(sides[1])
        if not is_product:
            expression = text.strip().replace("^", "**")
            raise PanelError(
                f"The outcome {text.strip()!r} is not read as arithmetic. Write I({expression})."
            )


def warn_of_arithmetic(text: str, is_number: Callable[[str], bool]) -> None:
    """Warn of each sign among the regressors `text` that does not do what it seems to."""
    for sign, sides in _operations(text):
        left = sides[0] if len(sides) > 1 else []
        right = sides[-1]
        if sign in ("**", "^") and len(left) == 1:
            warn(
                f"In a formula, {sign} does not raise {left[0]} to a power, and has no effect "
                f"here. For a square, write I({left[0]}**2)."
            )
        elif sign in ("*", ":") and (repeated := _factors(left) & _factors(right)):
            name = min(repeated)
            warn(
                f"In a formula, {name}{sign}{name} is just {name}, and not its square. For a "
                f"square, write I({name}**2)."
            )
        elif sign == "/" and all(map(is_number, _factors(left) | _factors(right))):
            warn(
                f"In a formula, {left[0]}/{right[0]} means {left[0]} + {left[0]}:{right[0]}, and "
                f"not a ratio. For a ratio, write I({left[0]} / {right[0]})."
            )
        elif sign == "-" and not any(term in left or str(term) == "1" for term in right):
            warn(
                f"In a formula, '- {right[0]}' removes a term, and there is no such term before "
                f"it. For a difference, write I(a - {right[0]})."
            )


def _operations(text: str) -> Iterator[tuple[str, list[list[Any]]]]:
    """Yield each sign but ``+``, with the terms on either side of it."""
    from formulaic.parser import DefaultFormulaParser
    from formulaic.parser.types import ASTNode

    if not _SIGNS & set(text):
        return
    pending = [DefaultFormulaParser(include_intercept=False).get_ast(text)]
    while pending:
        node = pending.pop()
        if isinstance(node, ASTNode):
            pending += node.args
            if node.operator.symbol != "+":
                sides = [list(side.to_terms()) for side in node.args]
                if sides[-1] and (sides[0] or node.operator.symbol == "-"):
                    yield node.operator.symbol, sides


def _factors(terms: list[Any]) -> set[str]:
    factors = [factor for term in terms for factor in term.factors]
    return {factor.expr for factor in factors if factor.eval_method.value != "literal"}
