"""Rewriting a term's code, so that it means the same on every type of column and on new rows."""

import ast
import copy
import numbers
from datetime import date, timedelta
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from groupedpanel.data.formula.syntax import Code, called

_QUANTILES = {"quantile", "percentile", "nanquantile", "nanpercentile"}
_SCALARS = (numbers.Number, np.generic, str, date, timedelta, pd.Period)
_OWN_SCOPE = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


class NotLogicalError(TypeError):
    """A logical sign was used on numbers. The message says what to write."""


def widened(values: Any) -> Any:
    """Give small and unsigned integers 64 bits and a sign, so that arithmetic cannot wrap round."""
    dtype = getattr(values, "dtype", None)
    if dtype is None or dtype.kind not in "iu" or dtype == np.int64:
        return values
    if dtype.kind == "u" and dtype.itemsize == 8 and (values >= 2**63).any():
        return values.astype(np.float64)
    if isinstance(values, pd.Series) and values.hasnans:
        return values.astype("Int64")
    return values.astype(np.int64)


@lru_cache(maxsize=1024)
def rewritten(code: Code) -> str:
    """Return the text of `code` with calls to the functions of `helpers` put in."""
    return ast.unparse(_Rewriter().visit(copy.deepcopy(code.tree)))


def helpers(statistics: dict[int, Any], learning: bool) -> dict[str, Any]:
    """Return the functions that rewritten code calls.

    While `learning`, each statistic of the sample, such as ``x.mean()``, is stored in
    `statistics`. Afterwards the stored value takes the place of that of the new rows.
    """

    def statistic(place: int, value: Any, several: bool) -> Any:
        if learning and (several or isinstance(value, _SCALARS)):
            statistics[place] = value
        return statistics.get(place, value)

    return {"_statistic": statistic, "_widened": widened, "_counted": _counted, "_flag": _flag}


def _is_logical(values: Any) -> bool:
    return isinstance(values, bool) or pd.api.types.is_bool_dtype(getattr(values, "dtype", float))


def _counted(values: Any) -> Any:
    """In a sum True counts as one. NumPy would take the sum of two conditions for their union."""
    if isinstance(values, bool) or not _is_logical(values):
        return widened(values)
    return values.astype("Int64" if getattr(values, "hasnans", False) else np.int64)


def _flag(values: Any, sign: str) -> Any:
    if _is_logical(values):
        return values
    if sign == "^":
        raise NotLogicalError("^ is not a power in Python. Write ** in its place, as in I(x**2).")
    raise NotLogicalError("~ negates only True and False. For a dummy of 0 and 1, write I(1 - x).")


class _Rewriter(ast.NodeTransformer):
    """Wraps operands, and whatever may be a statistic of the sample."""

    def __init__(self) -> None:
        self.places = 0

    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, _OWN_SCOPE):  # The helpers' names are not visible in there.
            return node
        self.generic_visit(node)
        if isinstance(node, ast.BinOp):
            node.left = _operand(node.left, node.op)
            node.right = _operand(node.right, node.op)
        elif isinstance(node, ast.UnaryOp):
            node.operand = _operand(node.operand, node.op)
        elif _may_be_statistic(node):
            self.places += 1
            several = called(node, methods=True) in _QUANTILES
            return _call("_statistic", ast.Constant(self.places), node, ast.Constant(several))
        return node


def _may_be_statistic(node: ast.AST) -> bool:
    """The number of rows is none: code such as ``np.ones(len(x))`` needs that of the new data."""
    if isinstance(node, ast.Subscript):
        return getattr(node.value, "attr", "") != "shape"
    return isinstance(node, ast.Call) and called(node) != "len"


def _operand(node: ast.expr, operator: ast.AST) -> ast.expr:
    if isinstance(operator, ast.BitXor | ast.Invert):
        return _call("_flag", node, ast.Constant("^" if isinstance(operator, ast.BitXor) else "~"))
    if isinstance(node, ast.Constant):
        return node
    return _call(
        "_counted" if isinstance(operator, ast.Add | ast.Sub | ast.USub) else "_widened", node
    )


def _call(function: str, *arguments: Any) -> ast.Call:
    return ast.Call(ast.Name(function, ast.Load()), list(arguments), [])
