"""What `Panel` hands to the methods: clean arrays on the rows in use."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data.effects import is_nested_in
from groupedpanel.data.formula.missing import Missing
from groupedpanel.data.offset import Offset
from groupedpanel.data.rows import Rows
from groupedpanel.data.source import as_names
from groupedpanel.errors import PanelError, suggest

# Makes the regressors again from new data, given the fitted rows and the caller's names.
Recipe = Callable[[Any, Rows, Mapping[str, Any]], tuple[Rows, Floats]]


@dataclass(frozen=True, eq=False)
class Design:
    """A formula evaluated on the complete rows. All values are finite; no effect is swept out.

    Attributes
    ----------
    outcome : (n,)
    regressors : (n, K) exogenous and then endogenous, named by `names`
    endogenous : (K,) which regressors stand left of the tilde in ``[x ~ z]``
    instruments : (n, L) the excluded instruments; L is 0 without brackets
    weights : (n,) positive with mean one, or None. In a chunk they keep the caller's scale.
    lagged_outcome : whether an exogenous regressor is a lag of the outcome
    terms : (K,) the term of the formula that each regressor comes from
    missing : the rows that were dropped for missing values
    differenced : whether first differences have taken the place of the entity effects
    other_effects, effect_names : (n, k) each row's level of any further effects, or None; and
        their names. `regressors` may end in columns without a name, which stand for them.
    offset, offset_source : (n,) the known part of the index, or None; and how it was given. In a
        linear model `outcome` is net of it.
    predetermined : the regressors and instruments that are lags of the outcome, or of an
        endogenous regressor
    weight_scale : `weights` times this are the caller's
    weights_name : the variable that holds the weights, if they were given by name
    """

    rows: Rows
    formula: str
    outcome: Floats
    outcome_name: str
    regressors: Floats
    names: tuple[str, ...]
    endogenous: Bools
    instruments: Floats
    weights: Floats | None
    entity_effects: bool
    time_effects: bool
    group_time_effects: bool
    instrument_names: tuple[str, ...] = ()
    lagged_outcome: bool = False
    terms: tuple[str, ...] = ()
    missing: Missing = field(default_factory=Missing)
    recipe: Recipe | None = None
    differenced: bool = False
    other_effects: Ints | None = None
    effect_names: tuple[str, ...] = ()
    offset: Floats | None = None
    offset_source: Offset | None = None
    predetermined: frozenset[str] = frozenset()
    weight_scale: float = 1.0
    weights_name: str | None = None

    @cached_property
    def remembered(self) -> dict[Any, Any]:
        """What every fit of these very rows needs, such as the errors' process, by any key."""
        return {}

    @property
    def observed_outcome(self) -> Floats:
        """(n,) The outcome with any offset in it."""
        if self.offset is None or self.offset_source is None or not self.offset_source.linear:
            return self.outcome
        return self.outcome + self.offset

    @property
    def n_unnamed(self) -> int:
        """How many of the `regressors` stand for the other effects."""
        return 0 if self.other_effects is None else self.regressors.shape[1] - len(self.names)

    @cached_property
    def absorbs_periods(self) -> bool:
        """Whether the effects take out whatever all entities share in a period."""
        others = () if self.other_effects is None else self.other_effects.T
        return self.has_time_effects or any(is_nested_in(codes, self.rows.time) for codes in others)

    @property
    def row_weights(self) -> Floats:
        """(n,) The `weights`, or ones without them."""
        return np.ones(len(self.rows)) if self.weights is None else self.weights

    @property
    def has_time_effects(self) -> bool:
        """Whether the model has effects by period, common or by group."""
        return self.time_effects or self.group_time_effects

    def locate(self, names: str | Iterable[str]) -> Ints:
        """Return the positions of the regressors that `names` mean, as columns or as terms."""
        found: list[int] = []
        for name in as_names(names):
            matches = (
                [j for j, known in enumerate(labels) if spell(known) == spell(name)]
                for spell in (str, _bare)
                for labels in (self.names, self.terms)
            )
            columns = next(filter(None, matches), None)
            if columns is None:
                raise PanelError(
                    f"{name!r} is not a regressor.{suggest(name, self.names + self.terms)} "
                    f"The terms are: {', '.join(dict.fromkeys(self.terms or self.names))}."
                )
            found += columns
        return np.array(list(dict.fromkeys(found)), dtype=np.int64)

    def take(self, row_mask: Bools) -> Design:
        """Keep the rows where `row_mask` is true."""
        rows = self.rows.take(row_mask)
        if rows is self.rows:
            return self
        weights = None if self.weights is None else self.weights[row_mask]
        weight_scale = self.weight_scale
        if weights is not None and len(rows) and rows.source.chunk_positions is None:
            weight_scale *= weights.mean()
            weights /= weights.mean()
        return replace(
            self,
            rows=rows,
            outcome=self.outcome[row_mask],
            regressors=self.regressors[row_mask],
            instruments=self.instruments[row_mask],
            weights=weights,
            weight_scale=weight_scale,
            offset=None if self.offset is None else self.offset[row_mask],
            other_effects=None if self.other_effects is None else self.other_effects[row_mask],
        )

    def evaluate(
        self, new_data: Any, context: Mapping[str, Any] | None = None
    ) -> tuple[Rows, Floats]:
        """Return the complete rows of `new_data`, and their (n, K) regressors.

        Categories, centres and knots are those of the original data. The outcome is not needed.
        `context` supplies names that the design could not keep, such as a lambda after pickling.
        """
        if self.recipe is None:
            raise PanelError("This design has no formula to evaluate on new data.")
        return self.recipe(new_data, self.rows, context or {})


@dataclass(frozen=True, eq=False)
class Columns:
    """Numeric columns on their complete rows: `values` is (n, P) and finite."""

    rows: Rows
    values: Floats
    names: tuple[str, ...]
    missing: Missing = field(default_factory=Missing)


def _bare(name: object) -> str:
    """Drop what may differ between two spellings of a term."""
    text = "".join(str(name).split()).replace("`", "").replace('"', "'")
    return "Intercept" if text == "1" else text


def design_of_means(columns: Columns) -> Design:
    """k-means as a regression of several outcomes, (n, P), on a constant."""
    n_rows = len(columns.rows)
    return Design(
        rows=columns.rows,
        formula="",
        outcome=columns.values,
        outcome_name=", ".join(columns.names),
        regressors=np.broadcast_to(1.0, (n_rows, 1)),
        names=columns.names,
        endogenous=np.zeros(1, bool),
        instruments=np.empty((n_rows, 0)),
        instrument_names=(),
        weights=None,
        entity_effects=False,
        time_effects=False,
        group_time_effects=False,
        lagged_outcome=False,
        terms=columns.names,
        missing=columns.missing,
    )
