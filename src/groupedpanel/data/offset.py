"""An offset or an exposure: the part of the linear index whose coefficient is known to be one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from groupedpanel.data.formula.evaluate import Value, evaluate_terms
from groupedpanel.data.formula.matrices import numeric_column
from groupedpanel.data.formula.missing import MissingMask, merge, missing_in
from groupedpanel.data.formula.parse import Term, named_terms
from groupedpanel.data.read import values as checks
from groupedpanel.data.read.alignment import align_weights
from groupedpanel.data.source import Source
from groupedpanel.errors import PanelError


@dataclass(frozen=True, eq=False)
class Offset:
    """What the caller gave as ``offset=`` and ``exposure=``, by those two names.

    Each is a variable's name, an expression, or values by row. In a `linear` model the offset is
    subtracted from the outcome at once.
    """

    given: Mapping[str, Any]
    linear: bool = True

    @classmethod
    def read(cls, offset: Any, exposure: Any, linear: bool) -> "Offset | None":
        """None if the caller gave neither."""
        both = {"offset": offset, "exposure": exposure}
        given = {name: value for name, value in both.items() if value is not None}
        return cls(given, linear) if given else None

    def terms(self, source: Source) -> tuple[Term, ...]:
        """Those that are given as text."""
        return named_terms(source, [text for text in self.given.values() if isinstance(text, str)])

    def without_values(self) -> "Offset":
        """Keep only what can be evaluated on new data; values by row become None."""
        texts = {name: v if isinstance(v, str) else None for name, v in self.given.items()}
        return Offset(texts, self.linear)

    def evaluate(
        self, source: Source, context: Mapping[str, Any], dropped: MissingMask | None = None
    ) -> Value:
        """The offset plus the log of the exposure, over all the input's rows.

        The exposure need not be positive in rows that are `dropped` anyway.
        """
        total = np.zeros(source.n_rows)
        used = np.ones(source.n_rows, bool)
        for mask in (dropped or {}).values():
            used &= ~mask
        masks = []
        for name, given in self.given.items():
            value = _evaluate(source, name, given, context)
            if name == "exposure" and (count := int((value.data[used] <= 0).sum())):
                raise PanelError(
                    f"exposure must be positive, but {count:,} values are zero or negative. Drop "
                    "those rows. If it is a logarithm already, pass it as offset=."
                )
            total += np.log(np.where(used, value.data, 1.0)) if name == "exposure" else value.data
            masks.append(value.missing_mask)
        return Value(total, merge(masks))


def _evaluate(source: Source, name: str, given: Any, context: Mapping[str, Any]) -> Value:
    if not isinstance(given, str):
        floats = checks.as_floats(align_weights(source, given, name), name)
        return Value(floats, missing_in({name: floats}))
    (term,) = named_terms(source, given)
    evaluator, values = evaluate_terms(source, [term], context, {})
    column = numeric_column(term, values, evaluator.rows)
    return Value(column, merge(value.missing_mask for value in values.values()))
