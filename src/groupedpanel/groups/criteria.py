"""Information criteria for the number of groups, at the data and along a line."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from groupedpanel.arrays import Floats, Ints
from groupedpanel.errors import PanelError
from groupedpanel.groups.model import Model
from groupedpanel.inference import intervals

CRITERIA = ("bic", "ssp", "cv")

_APUY_CONSTANT = 1.5


@dataclass(frozen=True, eq=False)
class Criterion:
    """``"bic"`` or ``"ssp"``, as a function of each candidate's residual cross products.

    A candidate's *scatter* is (3, P, P): those cross products are ``a + 2bt + ct²`` on a line.
    """

    name: str
    model: Model

    @property
    def by_determinant(self) -> bool:
        """Whether this is the BIC of Akgün, Pirotte, Urga and Yang, rather than one of the SSR."""
        return self.name == "bic" and self.model.method == "kmeans"

    @property
    def needs_labels(self) -> bool:
        """Whether the scatter is more than the search's own loss."""
        return self.model.method == "tsk" or (self.by_determinant and len(self.model.remainder) > 1)

    def scatter_of_loss(self, loss: Floats) -> Floats:
        """The scatter, from a, b and c of the search's loss."""
        return (loss + np.array([np.trace(self.model.remainder), 0.0, 0.0]))[:, None, None]

    def scatter_of_labels(self, labels: Ints, tilts: Floats | None = None) -> Floats:
        """The scatter of a partition, where the loss does not give it."""
        model, moments = self.model, self.model.moments
        gaps = moments.residuals(labels, moments.targets)[0]
        rates = np.zeros_like(gaps) if tilts is None else moments.residuals(labels, tilts)[0]
        if model.method == "tsk":
            factors = model.regressions.factors
            gaps, rates = ((factors @ side[:, :, None]).reshape(-1, 1) for side in (gaps, rates))
        cross = gaps.T @ rates
        return np.array([gaps.T @ gaps + model.remainder, (cross + cross.T) / 2, rates.T @ rates])

    def values(self, scatters: Mapping[int, Floats], at: Floats) -> Floats:
        """The criterion (candidates, positions)."""
        model, n_rows = self.model, self.model.sample.n_rows
        powers = np.array([np.ones_like(at), 2 * at, at * at])
        matrices = np.einsum("gkpq,kt->gtpq", np.array(list(scatters.values())), powers) / n_rows
        counts = np.array(list(scatters))[:, None]
        per_group, n_entities = model.moments.n_grouped, model.sample.n_entities
        if self.name == "bic" and not self.by_determinant:
            # Bonhomme and Manresa's, with the error variance of the largest candidate.
            used = (counts - 1) * per_group + model.moments.n_coefficients + n_entities
            spare = n_rows - used[-1, 0] - model.sample.design.entity_effects * n_entities
            if spare <= 0 and len(scatters) > 1:
                raise PanelError(
                    f"criterion='bic' has no degrees of freedom left at {counts[-1, 0]} groups. "
                    "Try fewer groups, or criterion='ssp'."
                )
            squares = matrices[:, :, 0, 0]
            penalty = used * np.log(n_rows)
            if not model.sample.design.group_time_effects:
                # Splitting a group gains in proportion to N, which a few slopes cannot offset.
                # So the labels are charged for as well, as in a classification likelihood.
                penalty = penalty + 2 * n_entities * np.log(counts)
            return squares + squares[-1] * penalty / max(spare, 1)
        with np.errstate(divide="ignore"):
            logs = np.linalg.slogdet(matrices)[1]
        if self.by_determinant:
            used = counts * per_group + n_entities
            return logs + _APUY_CONSTANT * used * np.log(n_rows) / n_rows
        return logs + 2 / 3 * per_group * counts / np.sqrt(n_rows)

    def where_chosen(
        self, chosen: int, scatters: Mapping[int, Floats], low: float, high: float
    ) -> Floats:
        """Where between `low` and `high` the criterion picks `chosen`.

        Two candidates tie at the roots of a polynomial of degree 2P. It is interpolated on cells
        over which the scatters change by a modest factor, so that its roots are well conditioned.
        """
        index, own = list(scatters).index(chosen), scatters[chosen]
        rate = max(np.trace(scatter[2]) for scatter in scatters.values())
        width = np.sqrt(np.trace(own[0]) / rate) if rate > 0 else high - low
        upward = intervals.chop(intervals.clip(np.array([[low, high]]), 0.0, np.inf), width)
        downward = -intervals.chop(intervals.clip(np.array([[-high, -low]]), 0.0, np.inf), width)
        nodes = chebyshev.chebpts1(2 * own.shape[1] + 1)
        fit = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
        cuts = [low, high]
        for first, second in np.concatenate([upward, downward]):
            middle, half = (first + second) / 2, abs(second - first) / 2
            values = self.values(scatters, middle + half * nodes)
            if self.name == "ssp" or self.by_determinant:
                values = np.exp(values - values.max())
            for series in np.delete(values - values[index], index, axis=0) @ fit.T:
                if np.abs(series[0]) <= np.abs(series[1:]).sum():
                    roots = chebyshev.chebroots(chebyshev.chebtrim(series, 1e-15 * values.max()))
                    cuts += list(middle + half * roots.real[np.abs(roots) <= 1])
        edges = np.unique(np.clip(cuts, low, high))
        wins = self.values(scatters, (edges[:-1] + edges[1:]) / 2).argmin(axis=0) == index
        return intervals.union(np.column_stack([edges[:-1], edges[1:]])[wins])
