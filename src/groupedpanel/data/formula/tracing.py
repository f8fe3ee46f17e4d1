"""Following missing values through the code of a term, to the rows that they spoil."""

import ast
from collections.abc import Callable
from dataclasses import dataclass

from groupedpanel.arrays import Ints
from groupedpanel.data.formula.missing import GAP, MissingMask, merge
from groupedpanel.data.formula.syntax import SHIFTS, Code, called
from groupedpanel.data.gaps import IN_GAP, OUTSIDE

# Code that calls one of these deals with missing values itself.
_AWARE = {"fillna", "nan_to_num", "isna", "isnull", "isnan", "isfinite", "notna", "notnull"}
_AWARE |= {"ffill", "bfill", "interpolate", "combine_first"}
_COMPARISONS = {"isin", "between", "eq", "ne", "gt", "ge", "lt", "le", "digitize"}
_COMPARISONS |= {"startswith", "endswith", "contains"}


@dataclass(frozen=True, eq=False)
class Tracer:
    """Finds the rows whose value of `code` draws on a missing value.

    Attributes
    ----------
    missing : gives the missing masks of a name
    earlier : gives each row's earlier row, from the code for a lag's number of steps
    """

    code: Code
    missing: Callable[[str], MissingMask]
    earlier: Callable[[str, Code], Ints]

    def everywhere(self) -> MissingMask:
        """Trace every missing value."""
        return self._trace(self.code.tree, counted=True)

    def hidden(self, logical: bool) -> MissingMask:
        """Trace those that leave no NaN behind, because a comparison has made them False.

        `logical` says that the result itself is boolean.
        """
        if any(called(node, methods=True) in _AWARE for node in ast.walk(self.code.tree)):
            return {}
        return self._trace(self.code.tree, counted=logical)

    def _trace(self, node: ast.AST, counted: bool) -> MissingMask:
        if isinstance(node, ast.Name):
            return self.missing(self.code.names.get(node.id, "")) if counted else {}
        function = called(node, methods=True)
        compares = isinstance(node, ast.Compare) or function in _COMPARISONS
        arguments = node.args if isinstance(node, ast.Call) else []
        condition = arguments[:1] if function == "where" else []
        inner = merge(
            self._trace(child, counted or compares or child in condition)
            for child in ast.iter_child_nodes(node)
        )
        if not isinstance(node, ast.Call) or called(node) not in SHIFTS or not (counted or inner):
            return inner
        steps = [*node.args[1:], *(option.value for option in node.keywords if option.arg == "k")]
        earlier = self.earlier(ast.unparse(steps[0]) if steps else "1", self.code)
        shifted = {
            cause: mask[earlier.clip(min=0)] & (earlier >= 0) for cause, mask in inner.items()
        }
        lacking = {None: earlier == OUTSIDE, GAP: earlier == IN_GAP}
        return merge([shifted, lacking, inner if function == "diff" else {}])
