"""The two halves of every entity's periods, and the slopes that a partition has in each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data import Design
from groupedpanel.data.lazy.sample import Sample
from groupedpanel.errors import PanelError
from groupedpanel.groups.design.identification import unidentified_slopes
from groupedpanel.groups.design.regression import Regression

NEEDS_BOTH_HALVES = (
    "bias_correction='jackknife' fits each half of every entity's periods on its own, but "
)
# Data count as demeaned if the entities' means have less than this share of the sum of squares.
# It leaves room for values that were stored in single precision.
_DEMEANED = 1e-10


class _LevelsMissingError(Exception):
    """A half lacks some levels of an effect that has a column for each."""


class HalfPanel(NamedTuple):
    """The model of one half, and (n,) the places of its entities in the whole sample."""

    regression: Regression
    members: Ints


@dataclass(frozen=True)
class HalfPanels:
    """An entity's first ⌊T_i/2⌋ rows and its other rows, each with effects of their own.

    Notes
    -----
    The half-panel jackknife is ``2 β̂ − (β̂₁ + β̂₂) / 2``, with β̂₁ and β̂₂ from the halves. Halving
    each entity's own rows, and keeping the labels of the whole, are the library's choices.

    References
    ----------
    Dhaene and Jochmans (2015).
    """

    halves: tuple[HalfPanel, ...]

    @classmethod
    def of(cls, regression: Regression, screen: Callable[[Sample], Sample] | None = None) -> Self:
        """Halve a model. Entity means that were removed beforehand are removed afresh, too.

        `screen` leaves out the entities that a half cannot use.
        """
        try:
            return cls(tuple(_half_panel(regression, screen, first) for first in (True, False)))
        except _LevelsMissingError:
            return cls.of(_absorbing(regression), screen)

    def unidentified(self, labels: Ints) -> Bools:
        """(G, K) the slopes that one of the halves cannot estimate."""
        lacking = np.zeros((labels.max() + 1, len(self.halves[0].regression.terms.slopes)), bool)
        for regression, members in self.halves:
            absent = np.bincount(labels[members], minlength=len(lacking)) == 0
            if absent.any():
                lacking[absent] = True
            elif not regression.is_pooled:
                lacking |= unidentified_slopes(regression, labels[members])
        return lacking

    def correction(self, slopes: Floats, labels: Ints) -> Floats:
        """What the jackknife adds to the whole sample's `slopes` (G, K)."""
        first, second = (
            _slopes(regression, labels[members]) for regression, members in self.halves
        )
        return slopes - (first + second) / 2


def _half_panel(
    regression: Regression, screen: Callable[[Sample], Sample] | None, first: bool
) -> HalfPanel:
    whole = regression.sample
    if _arrived_demeaned(regression):
        whole = whole.loaded()
        whole = replace(whole, design=replace(whole.design, entity_effects=True))
    if regression.entity_fits.counts.max() < 2 * (1 + whole.design.entity_effects):
        raise PanelError(
            f"{NEEDS_BOTH_HALVES}no entity has more than {regression.entity_fits.counts.max()} "
            "period(s). Leave bias_correction out."
        )
    sample = whole.keep_rows(partial(_in_half, first))
    if screen is not None:
        sample = screen(sample)
    sample = replace(sample, instrumented=whole.instrumented)
    members = np.searchsorted(whole.axes.kept_entities, sample.axes.kept_entities)
    half = regression.on_rows(sample, regression.labelled[members])
    lacking = half.entity_fits.collinear
    if lacking.any():
        if sample.columns[np.argmax(lacking)] >= len(sample.design.names):
            raise _LevelsMissingError
        raise PanelError(
            f"{NEEDS_BOTH_HALVES}{sample.design.names[sample.columns[np.argmax(lacking)]]!r} is "
            f"constant or collinear in the {'first' if first else 'second'} half. Leave out that "
            "term, or bias_correction."
        )
    return HalfPanel(half, members)


def _absorbing(regression: Regression) -> Regression:
    """The same model, with its other effects absorbed and no columns for their levels."""
    design = regression.sample.design
    terms = regression.terms
    n_named = len(design.names)
    sample = regression.sample.with_design(
        regressors=design.regressors[:, :n_named], endogenous=design.endogenous[:n_named]
    )
    slopes = terms.slopes[terms.slopes < n_named]
    constant = None if terms.constant is None else terms.constant[:n_named]
    terms = replace(terms, slopes=slopes, constant=constant, n_unnamed=0)
    return replace(regression.on_rows(replace(sample, columns=slopes)), terms=terms)


def _arrived_demeaned(regression: Regression) -> bool:
    """Whether every variable has a mean of zero in every entity, without entity effects."""
    if regression.sample.design.entity_effects or regression.rule.instrumented:
        return False
    own = regression.entity_fits
    between = (own.sums**2 / own.weights[:, None]).sum(axis=0)
    outcome = (own.targets**2).sum() + own.remainder[0, 0]
    squares = np.append((own.factors**2).sum(axis=(0, 1)), outcome)
    return bool((between <= _DEMEANED * squares).all())


def _in_half(first: bool, design: Design) -> Bools:
    rows = design.rows
    position = np.arange(len(rows)) - rows.offsets[rows.entity]
    early = position < np.diff(rows.offsets)[rows.entity] // 2
    return early if first else ~early


def _slopes(regression: Regression, labels: Ints) -> Floats:
    return regression.natural(regression.moments.own_centres(labels))[0][:, 0]
