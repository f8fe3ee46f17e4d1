"""Smooth functions of the parameters, written as text: their values and their gradients.

The gradients serve the delta method, and are taken by a complex step.
"""

import ast
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.errors import PanelError
from groupedpanel.inference.hypotheses import replace_names, unreadable

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt}
_CALLABLE = (*_FUNCTIONS, "mean")
# The imaginary part of f(θ + ih) is h f'(θ), with no error of rounding however small h is.
_STEP = 1e-100


class Linearised(NamedTuple):
    """A function's `value` and `gradient` (p,) at the estimates."""

    value: float
    gradient: Floats


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """What an expression may name.

    Attributes
    ----------
    names, values : (p,) the parameters
    terms : for each term that differs by group, the place of each group's parameter (G,), or -1
    sizes : (G,) the groups' weights in ``mean``
    """

    names: Sequence[str]
    values: Floats
    terms: Mapping[str, Ints]
    sizes: Ints

    def linearise(self, text: str) -> tuple[Linearised, list[Linearised]]:
        """The function that `text` describes, and each denominator in it."""
        plain = replace_names(text, [*self.names, *self.terms], _CALLABLE)
        evaluation = _Evaluation(self, text)
        try:
            with np.errstate(all="ignore"):
                result = _linearised(evaluation.of(ast.parse(plain, mode="eval").body, None))
        except (SyntaxError, RecursionError, OverflowError):
            raise unreadable(text, self.names, _CALLABLE) from None
        if not np.isfinite([result.value, *result.gradient]).all():
            raise PanelError(f"The expression {text!r} has no finite value at the estimates.")
        if not result.gradient.any():
            raise PanelError(f"The expression {text!r} does not depend on any parameter.")
        return result, [_linearised(denominator) for denominator in evaluation.denominators]


def _place(alias: str) -> int:
    """Where the name that `replace_names` gave this alias stands; -1 for any other word."""
    return int(alias[1:-1]) if re.fullmatch(r"p\d+_", alias) else -1


def _linearised(values: Any) -> Linearised:
    """The first entry is at the estimates, and must be real. The others have a step each."""
    value = values[0].real if values[0].imag == 0 else np.nan
    return Linearised(float(value), values[1:].imag / _STEP)


@dataclass
class _Evaluation:
    """Evaluates a syntax tree at the estimates, and at an imaginary step in each parameter."""

    vocabulary: Vocabulary
    text: str
    denominators: list[Any] = field(default_factory=list)

    def of(self, node: ast.expr, group: int | None) -> Any:
        """(1 + p,) The values of `node`. Inside ``mean``, a bare term is that of `group`."""
        match node:
            case ast.Constant(int() | float() as number):
                return np.full(1 + len(self.vocabulary.values), float(number), complex)
            case ast.Name(name) if (place := _place(name)) >= 0:
                return self._parameter(place, group)
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](self.of(operand, group))
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                second = self.of(right, group)
                if isinstance(sign, ast.Div):
                    self.denominators.append(second)
                return _OPERATORS[type(sign)](self.of(left, group), second)
            case ast.Call(ast.Name("mean"), [argument], []):
                return self._mean(argument)
            case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
                return _FUNCTIONS[name](self.of(argument, group))
        raise unreadable(self.text, self.vocabulary.names, _CALLABLE)

    def _parameter(self, place: int, group: int | None) -> Any:
        vocabulary = self.vocabulary
        if place >= len(vocabulary.names):
            term, places = list(vocabulary.terms.items())[place - len(vocabulary.names)]
            if group is None:
                raise PanelError(
                    f"{term!r} differs by group. Name one group's, as in "
                    f"{vocabulary.names[places.max()]!r}, or their average, 'mean({term})'."
                )
            place = places[group]
        result = np.full(1 + len(vocabulary.values), vocabulary.values[place], complex)
        result[1 + place] += _STEP * 1j
        return result

    def _mean(self, node: ast.expr) -> Any:
        """The average over the entities of those groups that have all of its terms."""
        places = list(self.vocabulary.terms.values())
        sizes = self.vocabulary.sizes
        usable = np.ones(len(sizes), bool)
        for part in ast.walk(node):
            if isinstance(part, ast.Name) and _place(part.id) >= len(self.vocabulary.names):
                usable &= places[_place(part.id) - len(self.vocabulary.names)] >= 0
        if not usable.any():
            raise PanelError(f"No group has all the terms of {self.text!r}. Average them singly.")
        values = [self.of(node, group) for group in np.flatnonzero(usable).tolist()]
        return sizes[usable] @ np.array(values) / sizes[usable].sum()
