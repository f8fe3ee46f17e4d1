"""The entities' losses ``‖r_i − R_i θ‖²``, and what every part of a fit does with them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.core.search.problem import Packed
from groupedpanel.groups.design.moments.normal_equations import sum_by_group
from groupedpanel.groups.design.moments.packing import draw_tags


class Moments(ABC):
    """R_i is a diagonal matrix, a dense one, or under time effects the two side by side.

    Under time effects the three arrays have a row for every period, and are built only when they
    are first read. So ask `timed`, `own_centres` and `loss` where those will do.

    Attributes
    ----------
    targets : (N, M) r_i
    diagonal : (N, M), or (N, 1) for a multiple of the identity, or None
    dense : (N, M, K) or None
    n_grouped : how many of the D coefficients, counted from the first, belong to a group
    labelled : (N,) whether each entity can tell the groups apart
    """

    targets: Floats
    diagonal: Floats | None
    dense: Floats | None
    n_grouped: int
    labelled: Bools

    @property
    def timed(self) -> bool:
        """Whether there are time effects."""
        return self.period_at.stop > self.period_at.start

    @property
    def period_at(self) -> slice:
        """Where the time effects stand among the D coefficients."""
        return slice(0, 0)

    @property
    @abstractmethod
    def slope_at(self) -> Ints:
        """(K,) Where the slopes, or the means of k-means, stand."""

    @property
    def n_coefficients(self) -> int:
        """The number of coefficients in a centre, D."""
        return len(self.slope_at) + self.period_at.stop - self.period_at.start

    @cached_property
    def tags(self) -> Floats:
        """(N, 2) The whole numbers whose sums name a group."""
        return draw_tags(self.labelled)

    @property
    @abstractmethod
    def squares(self) -> float:
        """The sum of the squared targets."""

    def level(self, rows: Floats) -> Floats:
        """Sweep the entity effects, if the rows are periods, out of rows (N, M, q)."""
        return rows

    @abstractmethod
    def predict(self, coefficients: Floats, labels: Ints) -> Floats:
        """``R_i θ``, (N, M, q), for q sets of the groups' coefficients (G, D, q)."""

    @abstractmethod
    def scores(self, rows: Floats) -> Floats:
        """``R_i' r_i``, (N, D), for rows (N, M) that are free of entity effects."""

    @abstractmethod
    def solve(self, labels: Ints, right: Floats) -> Floats:
        """Solve the normal equations of a partition for right-hand sides (G, D, q)."""

    @abstractmethod
    def centred(self, labelled: Bools) -> tuple[Moments, Floats]:
        """Subtract the pooled fit, and return its coefficients (D,) too.

        What a group cannot identify is set to zero, which then means the pooled value. Entities
        that are not `labelled` (N,) get the same loss in every group.
        """

    @abstractmethod
    def packed(self, direction: Floats | None = None) -> Packed:
        """Pack centred moments for the core, on the line ``r_i + t * direction[i]`` if given."""

    def packed_centres(self, labels: Ints, rows: Floats) -> Floats:
        """`centres` of centred rows, in the coordinates of the core."""
        return self.centres(labels, rows)

    def centres(self, labels: Ints, rows: Floats) -> Floats:
        """The groups' coefficients (G, D) that best fit `rows` (N, M)."""
        right = sum_by_group(self.scores(rows), labels)
        return self.solve(labels, right[:, :, None])[:, :, 0]

    def residuals(self, labels: Ints, rows: Floats) -> tuple[Floats, Floats]:
        """Fit `rows` (N, M), and return what is left of them and the centres."""
        centres = self.centres(labels, rows)
        return rows - self.predict(centres[:, :, None], labels)[:, :, 0], centres

    def own_centres(self, labels: Ints) -> Floats:
        """The `centres` of the targets."""
        return self.centres(labels, self.targets)

    def refit(self, labels: Ints, slopes: Floats) -> Floats:
        """The slopes (G, K) that are fitted to outcomes made from `slopes` without noise."""
        return self.centres(labels, self.predict(slopes[:, :, None], labels)[:, :, 0])

    def loss(self, labels: Ints, only: Bools | None = None) -> float:
        """The sum of squares that a partition leaves of the targets, or of `only` (N,) some."""
        residuals = self.residuals(labels, self.targets)[0]
        residuals = residuals if only is None else residuals[only]
        return float(np.vdot(residuals, residuals))
