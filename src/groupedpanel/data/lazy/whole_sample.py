"""Refusing terms that would mean something else in each chunk of a lazy panel."""

import ast
import builtins
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from groupedpanel.data.formula.parse import TermFactor
from groupedpanel.data.formula.syntax import SHIFTS, Code, called, read_code
from groupedpanel.data.formula.transforms import standard_names
from groupedpanel.data.source import not_found
from groupedpanel.errors import PanelError

_ROW_METHODS = {"abs", "astype", "between", "clip", "fillna", "isin", "isna", "notna", "pow"}
_ROW_METHODS |= {"mask", "round", "where"}
_ROW_FUNCTIONS = (abs, float, int, range, np.where, np.clip, np.round, np.nan_to_num, np.isin)
_ROW_TRANSFORMS = ("I", "exp10", "Treatment", "Sum", "Helmert", "Diff", "Poly")
_WHOLE_ATTRIBUTES = {"size", "shape", "index", "iloc", "loc", "iat", "at"}


def refuse_whole_sample_terms(
    source: Any, factors: Iterable[TermFactor], context: Mapping[str, Any]
) -> None:
    """Allow only code that is known to work row by row, or within an entity."""
    for factor in factors:
        code = read_code(factor)
        # A chunk holds only the variables in use, so it could not suggest the name that was meant.
        for name in code.names.values():
            scopes = (source.variables, context, standard_names(), vars(builtins))
            if not any(name in scope for scope in scopes):
                raise not_found(name, source.variables, "a variable of the data")
        if culprit := _find_culprit(code, source.variables, context):
            raise PanelError(
                f"The term {factor.text!r} cannot be evaluated chunk by chunk, because {culprit} "
                "may depend on the whole sample. Compute it as a variable of the Dataset, which "
                "stays lazy, or call .compute()."
            )


def _find_culprit(code: Code, variables: Iterable[str], context: Mapping[str, Any]) -> str | None:
    data = set(variables)
    for name in set(code.names.values()) - data:
        value = context.get(name)
        if isinstance(value, xr.DataArray | pd.Series | pd.DataFrame) and value.ndim:
            return f"the caller's {name!r}"
    for node in ast.walk(code.tree):
        if not code.names_in(node) & data:
            continue
        if isinstance(node, ast.Subscript) or getattr(node, "attr", "") in _WHOLE_ATTRIBUTES:
            return "indexing"
        if isinstance(node, ast.MatMult) or isinstance(getattr(node, "op", 0), ast.MatMult):
            return "the product @"
        if isinstance(node, ast.Call) and not _works_by_row(node, code, data, context):
            return f"{called(node, methods=True)}()"
    return None


def _works_by_row(call: ast.Call, code: Code, data: set[str], context: Mapping[str, Any]) -> bool:
    if called(call) in (*SHIFTS, "C"):  # A survey of the chunks finds the categories.
        return True
    if isinstance(call.func, ast.Attribute) and code.names_in(call.func.value) & data:
        return call.func.attr in _ROW_METHODS
    standard = standard_names()
    used = {node.id for node in ast.walk(call.func) if isinstance(node, ast.Name)} - {"np"}
    borrowed = {name: context[name] for name in used if name in context}
    if called(call) and not callable(borrowed.get(str(called(call)))):
        borrowed = {}
    try:
        function = eval(ast.unparse(call.func), standard | borrowed)
    except (NameError, AttributeError):
        return True  # Evaluation reports the unknown name.
    allowed = (*_ROW_FUNCTIONS, *(standard[name] for name in _ROW_TRANSFORMS))
    return isinstance(function, np.ufunc) or any(function is known for known in allowed)
