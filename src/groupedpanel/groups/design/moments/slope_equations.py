"""A partition's normal equations under time effects, reduced to those of its slopes.

Notes
-----
With D the time dummies after the sweep of entity effects, and X the regressors interacted with the
groups, the slopes solve ``(X'X − X'D(D'D)⁻D'X) β = X'y − X'D(D'D)⁻D'y``. That is the
Frisch–Waugh–Lovell theorem. The time effects are ``(D'D)⁻D'(y − Xβ)``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core.search.algebra import RANK
from groupedpanel.data.time_equations import TimeEquations
from groupedpanel.groups.design.moments.normal_equations import solve_groups

# Time effects absorb a direction if they leave this share of it. It exceeds `RANK`, so that
# whatever the solver drops is caught.
_ABSORBED = 10 * RANK
# A slope takes part in such a direction from this share of the largest entry, far above rounding.
_INVOLVED = 1e-4


@dataclass(frozen=True, eq=False)
class SlopeEquations:
    """The equations of all J slopes: each group's own in turn, and then the common ones.

    There are H sets of time effects: one that is common, or one for each group.

    Attributes
    ----------
    places : (G, K) where each group's slopes stand among the J
    gram, reduced : (J, J) the regressors' cross products, before and after the time effects
    equations, time_effects : the H sets' own equations, and (H, T, J) the regressors' time effects
    """

    places: Ints
    gram: Floats
    reduced: Floats
    equations: Sequence[TimeEquations]
    time_effects: Floats

    @classmethod
    def of(
        cls, grams: Floats, sums: Floats, n_grouped: int, equations: Sequence[TimeEquations]
    ) -> SlopeEquations:
        """From the groups' cross products (G, K, K) and their sums by period (G, K, T)."""
        n_groups, size, n_periods = sums.shape
        places = np.arange(size) + n_grouped * np.arange(n_groups)[:, None]
        places[:, n_grouped:] = places[-1, n_grouped:]
        joint = size + (n_groups - 1) * n_grouped
        gram = np.zeros((joint, joint))
        cross = np.zeros((len(equations), n_periods, joint))
        for group, own in enumerate(places):
            gram[np.ix_(own, own)] += grams[group]
            cross[group % len(equations)][:, own] += sums[group].T
        time_effects = np.array(
            [one.solve(part) for one, part in zip(equations, cross, strict=True)]
        )
        reduced = gram - np.tensordot(cross, time_effects, ((0, 1), (0, 1)))
        return cls(places, gram, reduced, equations, time_effects)

    def solve(self, on_slopes: Floats, on_periods: Floats) -> tuple[Floats, Floats]:
        """Slopes (G, K, q) and time effects (H, T, q), for sides (G, K, q) and (G, T, q)."""
        if len(self.equations) == 1:
            on_periods = on_periods.sum(axis=0, keepdims=True)
        right = -np.tensordot(self.time_effects, on_periods, ((0, 1), (0, 1)))
        for own, part in zip(self.places, on_slopes, strict=True):
            right[own] += part
        slopes = self.solve_reduced(right)
        effects = [one.solve(part) for one, part in zip(self.equations, on_periods, strict=True)]
        return slopes[self.places], np.array(effects) - self.time_effects @ slopes

    def solve_reduced(self, right: Floats) -> Floats:
        """All the slopes (J, q), for right-hand sides from which the time effects are gone."""
        scales = np.diag(self.gram)[None]
        return solve_groups(self.reduced[None], right[None], len(right), scales)[0]

    def refit(self, slopes: Floats) -> Floats:
        """The slopes (G, K) that are fitted to outcomes made from `slopes` without noise."""
        joint = np.empty((len(self.gram), 1))
        joint[self.places, 0] = slopes
        return self.solve_reduced(self.reduced @ joint)[self.places, 0]

    @property
    def absorbed(self) -> Bools:
        """(G, K) The slopes that the regressors identify, but not beside the time effects."""
        norms = np.sqrt(np.diag(self.gram).clip(min=1e-300))
        values, vectors = np.linalg.eigh(self.gram / norms / norms[:, None])
        basis = vectors[:, values > RANK] / np.sqrt(values[values > RANK])
        shares_left, directions = np.linalg.eigh(
            basis.T @ (self.reduced / norms / norms[:, None]) @ basis
        )
        lost = np.abs(basis @ directions[:, shares_left <= _ABSORBED])
        return np.asarray((lost > _INVOLVED * lost.max(initial=0.0)).any(axis=1)[self.places])
