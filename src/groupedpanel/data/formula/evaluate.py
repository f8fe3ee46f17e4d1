"""Evaluating the factors of a formula over all the rows of the input, in the input's order."""

import ast
import builtins
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from groupedpanel.arrays import Bools, Ints
from groupedpanel.data.formula.arithmetic import NotLogicalError, helpers, rewritten, widened
from groupedpanel.data.formula.missing import MissingMask, merge, missing_in
from groupedpanel.data.formula.parse import EFFECTS, Term, TermFactor, factors_of
from groupedpanel.data.formula.syntax import SHIFTS, Code, called, read_code
from groupedpanel.data.formula.tracing import Tracer
from groupedpanel.data.formula.transforms import standard_names
from groupedpanel.data.gaps import earlier_rows
from groupedpanel.data.read import values as checks
from groupedpanel.data.read.alignment import align
from groupedpanel.data.read.time.calendar import UNORDERED
from groupedpanel.data.read.time.spacing import IRREGULAR
from groupedpanel.data.rows import Rows
from groupedpanel.data.source import not_found
from groupedpanel.errors import PanelError, suggest, warn

# Functions that other programs' formulas have, and what takes their place.
_OF_OTHER_PROGRAMS = {
    "offset": " Leave it out, and pass its argument as offset=.",
    "i": " For dummies write C(), as in C(year) or C(year):treated.",
}


@dataclass(frozen=True, eq=False)
class Value:
    """An evaluated factor.

    Attributes
    ----------
    data : floats, (n,) or (n, k); a dict of them; or a Series of categories
    metadata : formulaic's instructions for encoding it, if a transform left any
    """

    data: Any
    missing_mask: MissingMask
    metadata: Any = None

    @property
    def plain(self) -> bool:
        """Whether it is a single numeric column."""
        return isinstance(self.data, np.ndarray) and self.data.ndim == 1


class Evaluator:
    """Evaluates factors on all `rows` of a source.

    Attributes
    ----------
    state : what transforms such as ``center`` have learnt, by factor
    borrowed : the names that were taken from `context`
    """

    def __init__(self, rows: Rows, context: Mapping[str, Any], state: dict[str, Any]) -> None:
        self.rows = rows
        self.source = rows.source
        self.context = context
        self.state = state
        self.borrowed: dict[str, Any] = {}
        self._columns: dict[str, pd.Series] = {}
        self._earlier: dict[int, Ints] = {}

    def evaluate(self, factor: TermFactor) -> Value:
        """Evaluate `factor`, and find the rows on which it is missing and why."""
        code = read_code(factor)
        if factor.is_code:
            result = self._run(factor, code)
        elif factor.text in self.source.variables:
            data = checks.as_regressor(self._column(factor.text), factor.text)
            return Value(data, missing_in({factor.text: data}))
        else:
            result = self._resolve(factor.text)
        metadata = getattr(result, "__formulaic_metadata__", None)
        result = result if metadata is None else result.__wrapped__
        data = self._convert(result, factor.text, metadata)
        absent = _absent(data)
        logical = pd.api.types.is_bool_dtype(getattr(result, "dtype", float))
        tracer = Tracer(code, self._missing, self._steps_back)
        missing_mask = tracer.hidden(logical)
        if absent.any():
            missing_mask = merge(
                [missing_mask, {c: mask & absent for c, mask in tracer.everywhere().items()}]
            )
        for mask in missing_mask.values():
            absent = absent & ~mask
        missing_mask = merge([missing_mask, {factor.text: absent}])
        return Value(
            data, {cause: mask for cause, mask in missing_mask.items() if mask.any()}, metadata
        )

    def on_subset(self, factor: TermFactor, positions: Ints) -> Any:
        """Run the code of `factor` on some rows alone, with every lag and difference left out."""
        result = self._run(factor, read_code(factor), positions)
        return getattr(result, "__wrapped__", result)

    @cached_property
    def _index(self) -> pd.Index:
        return self.source.index

    def _column(self, name: str) -> pd.Series:
        if name not in self._columns:
            self._columns[name] = self.source.column(name)
        return self._columns[name]

    def _resolve(self, name: str, function: bool = False) -> Any:
        """Look up a name that is not a variable of the data."""
        if function and name in SHIFTS:
            return getattr(self, f"_{name}")
        standard = standard_names()
        if name != "np" and name in self.context:
            value = self.context[name]
            if callable(value) or not function:
                return self._borrow(name, value)
        if name in standard or hasattr(builtins, name):
            return standard[name] if name in standard else getattr(builtins, name)
        if function:
            advice = _OF_OTHER_PROGRAMS.get(name) or suggest(name, [*standard, *SHIFTS])
            for variable in self.source.variables:
                if variable.startswith(name) and "(" in variable:
                    advice = f" Did you mean {variable!r}? In a formula it goes in backticks."
            raise PanelError(f"The function {name!r} in the formula is not defined.{advice}")
        raise self._unknown(name)

    def _borrow(self, name: str, value: Any) -> Any:
        """Use one of the caller's objects. Those with a value per row are no use on new data."""
        table = isinstance(value, np.ndarray | pd.Series | pd.DataFrame)
        by_row = table and value.shape[:1] == (self.source.n_rows,)
        if (isinstance(value, xr.DataArray) and value.ndim) or (by_row and self.source.on_grid):
            return align(self.source, value, repr(name)).set_axis(self._index)
        if not by_row:
            self.borrowed[name] = value
        return value

    def _unknown(self, name: str) -> PanelError:
        if "effect" in name.lower() and (effect := suggest(name, EFFECTS)):
            return PanelError(f"{name!r} is not a variable of the data.{effect}")
        return not_found(name, self.source.variables, "a variable of the data")

    def _run(self, factor: TermFactor, code: Code, subset: Ints | None = None) -> Any:
        """Run code on floats, so that small integers cannot overflow, or else on raw columns."""
        names = {name: self._resolve(name, function=True) for name in code.functions}
        raw = {}
        floats = {}
        for identifier, name in code.names.items():
            if name in self.source.variables and name != "np":
                raw[identifier] = widened(self._column(name)).set_axis(self._index)
                if (numeric := checks.try_floats(raw[identifier])) is not None:
                    floats[identifier] = pd.Series(numeric, self._index, name=name, copy=False)
            elif identifier not in names:
                names[identifier] = self._resolve(name)
        operations = [node for node in ast.walk(code.tree) if isinstance(node, ast.BinOp)]
        operands = {getattr(side, "id", "") for op in operations for side in (op.left, op.right)}
        if called(code.tree) != "C":  # Python would repeat or join the text, without complaint.
            for identifier in operands & (raw.keys() - floats.keys()):
                checks.refuse_numbers_as_text(raw[identifier], code.names[identifier])
        if subset is not None:
            names |= {name: lambda x, k=1: x for name in code.functions & set(SHIFTS)}
            raw, floats = ({k: v.iloc[subset] for k, v in part.items()} for part in (raw, floats))
        learning = factor.text not in self.state
        state = self.state.setdefault(factor.text, {})
        for columns in [raw] if called(code.tree) == "C" else [raw | floats, raw]:
            try:
                return _execute(code, names | columns, state, learning)
            except (PanelError, MemoryError):
                raise
            except Exception as error:
                failure = error
        for identifier in raw.keys() - floats.keys():
            checks.refuse_numbers_as_text(raw[identifier], code.names[identifier])
        kind = "" if isinstance(failure, NotLogicalError) else f"{type(failure).__name__}: "
        raise PanelError(f"Cannot evaluate {factor.text!r}: {kind}{failure}") from failure

    def _convert(self, result: Any, name: str, metadata: Any) -> Any:
        if isinstance(result, dict) and metadata is not None:
            return {key: np.asarray(part, dtype=np.float64) for key, part in result.items()}
        if not pd.api.types.is_list_like(result) or isinstance(result, dict | set):
            if name.isidentifier():
                raise self._unknown(name)
            raise PanelError(f"{name!r} must give a value for each row, not a single value.")
        labelled = isinstance(result, pd.Series | pd.DataFrame)
        table = self._on_rows(result, name)
        if not table.size:
            raise PanelError(f"{name!r} gives no column. Check its arguments.")
        if table.ndim == 2:
            parts = {key: checks.as_floats(table[key], name) for key in table}
            return parts if labelled else np.column_stack(list(parts.values()))
        if metadata is not None and metadata.kind.value == "categorical":
            checks.refuse_nested(table, name)
            return table
        return checks.as_regressor(table, name)

    def _on_rows(self, result: Any, name: str) -> Any:
        if isinstance(result, pd.Series | pd.DataFrame):
            if result.index is self._index or result.index.equals(self._index):
                return result
            return align(self.source, result, repr(name))
        if np.ndim(result) not in (1, 2) or len(result) != self.source.n_rows:
            raise PanelError(
                f"{name!r} is not a variable of the data, and has the shape {np.shape(result)} "
                f"where the data has {self.source.n_rows:,} rows."
                + suggest(name, self.source.variables)
            )
        return pd.Series(result) if np.ndim(result) == 1 else pd.DataFrame(result)

    def _previous(self, k: Any) -> Ints:
        """Each input row's position `k` steps earlier; see `earlier_rows`."""
        if isinstance(k, bool) or not isinstance(k, numbers.Real) or not float(k).is_integer():
            raise PanelError(f"lag and diff take a whole number of steps, not {k!r}.")
        if self.source.calendar.step == UNORDERED:
            raise PanelError("lag and diff need a time axis, and these labels are not times.")
        steps = int(float(k))
        if steps not in self._earlier:
            irregular = self.source.calendar.step == IRREGULAR
            if irregular and not self._earlier and self.source.chunk_positions is None:
                warn(
                    "The periods follow no regular calendar, so lag and diff go back to the "
                    "panel's preceding period, however far that is. Number the periods to confirm."
                )
            earlier = earlier_rows(self.rows, steps)
            order = self.rows.selection
            if order is not None:
                earlier[order] = np.where(earlier < 0, earlier, order[earlier.clip(min=0)])
            self._earlier[steps] = earlier
        return self._earlier[steps]

    def _series(self, x: Any) -> pd.Series:
        if hasattr(x, "__formulaic_metadata__") or np.ndim(x) != 1:
            raise PanelError("lag and diff take one column. Write C(lag(x)), not lag(C(x)).")
        column = self._on_rows(x, "the argument of lag or diff")
        floats = checks.try_floats(column)
        return column.set_axis(self._index) if floats is None else pd.Series(floats, self._index)

    def _lag(self, x: Any, k: Any = 1) -> pd.Series:
        shifted = self._series(x).array.take(self._previous(k).clip(min=-1), allow_fill=True)
        return pd.Series(shifted, self._index)

    def _diff(self, x: Any, k: Any = 1) -> pd.Series:
        return self._series(x) - self._lag(x, k)

    def _missing(self, name: str) -> MissingMask:
        if name not in self.source.variables:
            return {}
        return missing_in({name: self._column(name)})

    def _steps_back(self, argument: str, code: Code) -> Ints:
        borrowed = {key: self.borrowed[n] for key, n in code.names.items() if n in self.borrowed}
        try:
            steps = eval(argument, standard_names() | self.borrowed | borrowed)
        except Exception:
            raise PanelError(
                f"lag and diff take a fixed whole number of steps, not {argument!r}."
            ) from None
        return self._previous(steps)


def evaluate_terms(
    source: Any, terms: Sequence[Term], context: Mapping[str, Any], state: dict[str, Any]
) -> tuple[Evaluator, dict[TermFactor, Value]]:
    """Evaluate each factor of `terms` on all the rows of `source`."""
    factors = factors_of(terms)
    if source.on_grid and source.chunk_positions is None:
        source.check_fits(len(factors))
    evaluator = Evaluator(Rows.of(source), context, state)
    return evaluator, {factor: evaluator.evaluate(factor) for factor in factors}


def _execute(code: Code, names: dict[str, Any], state: dict[str, Any], learning: bool) -> Any:
    from formulaic.utils.stateful_transforms import stateful_eval

    names = names | helpers(state.setdefault("statistics", {}), learning)
    with np.errstate(all="ignore"):
        return stateful_eval(rewritten(code), names, None, state, None)


def _absent(data: Any) -> Bools:
    if isinstance(data, dict):
        return np.logical_or.reduce([np.isnan(part) for part in data.values()])
    if isinstance(data, pd.Series):
        return data.isna().to_numpy()
    return np.isnan(data) if data.ndim == 1 else np.isnan(data).any(axis=1)
