"""Information criteria for the number of groups, at the data and along a line.

Notes
-----
docs/methods/groups.md has every formula, under "The number of groups". Their sources are:

- ``"ssp"``: Su, Shi and Phillips (2016).
- ``"liu"``: after Liu, Shang, Zhang and Zhou (2020), with a constant from others' accounts.
- ``"mehrabani"``: Mehrabani (2023), with the constant of the R package PAGFL.
- ``"bic"`` for k-means: Akgün, Pirotte, Urga and Yang (2025).
- ``"bic"`` under group-time effects: Bonhomme and Manresa (2015).

``"noise"``, the penalty on the labels in any other ``"bic"``, and `likelihood_bic` are this
library's own.

References
----------
Akgün, Pirotte, Urga and Yang (2025). Testing clustered equal predictive ability with unknown
clusters.

Bonhomme and Manresa (2015). Grouped patterns of heterogeneity in panel data.

Liu, Shang, Zhang and Zhou (2020). Identification and estimation in panel models with overspecified
number of groups.

Mehrabani (2023). Estimation and identification of latent group structures in panel data.

Su, Shi and Phillips (2016). Identifying latent structures in panel data.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from groupedpanel.arrays import Floats, Ints
from groupedpanel.errors import PanelError
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.options import BIC_CONSTANT
from groupedpanel.inference.truncation import intervals

# Stands for the log of a scatter of zero, which a perfect fit has.
_LOG_OF_NOTHING = -1e6
# The weights of the penalties, from the sources above.
_SSP_CONSTANT = 2 / 3
_MEHRABANI_CONSTANT = 0.07
_LIU_DIVISOR = 5
_LIU_EXPONENT = 1 / 8
# A Chebyshev coefficient below this share of the criterion is rounding, and would add false roots.
_ROUNDING = 1e-15


@dataclass(frozen=True, eq=False)
class Criterion:
    """A criterion as a function of each candidate's residual cross products.

    A candidate's *scatter* is (3, P, P): those cross products are ``a + 2bt + ct²`` on a line.
    Only entities with a label count, since the noise of many controls would hide any group.

    The criterion ``"noise"`` is ``loss + 2 noise log G``, per row. Splitting pure noise in two
    lowers the loss by about 0.64 `noise`, and raises the penalty by 1.39 `noise`.
    """

    name: str
    regression: Regression
    noise: float = 0.0
    bic_constant: float = BIC_CONSTANT

    @property
    def by_determinant(self) -> bool:
        """Whether this is the BIC of Akgün, Pirotte, Urga and Yang, rather than one of the SSR."""
        return self.name == "bic" and self.regression.rule.of_means

    @property
    def in_logs(self) -> bool:
        """Whether the criterion is a log of the scatter plus a penalty."""
        return self.name in ("ssp", "liu", "mehrabani") or self.by_determinant

    @property
    def needs_labels(self) -> bool:
        """Whether the scatter is more than the search's own loss."""
        if self.name == "noise":
            return False
        regression = self.regression
        several_outcomes = self.by_determinant and len(regression.remainder) > 1
        return regression.rule.own_estimates or several_outcomes or not regression.labelled.all()

    def scatter_of_loss(self, loss: Floats) -> Floats:
        """Scatters (..., 3, 1, 1), from a, b and c (..., 3) of the search's loss."""
        remainder = 0.0 if self.name == "noise" else np.trace(self.regression.labelled_remainder)
        return (loss + np.array([remainder, 0.0, 0.0]))[..., None, None]

    def scatter_of_labels(self, labels: Ints, direction: Floats | None = None) -> Floats:
        """The scatter of a partition, where the loss does not give it."""
        regression = self.regression
        moments = self.regression.moments
        if moments.timed and direction is None:  # This need not lay out the rows.
            return np.array([moments.loss(labels, regression.labelled), 0.0, 0.0])[:, None, None]
        residuals = moments.residuals(labels, moments.targets)[0]
        rates = np.zeros_like(residuals)
        if direction is not None:
            rates = moments.residuals(labels, direction)[0]
        if regression.rule.own_estimates:
            factors = regression.entity_fits.factors
            residuals = (factors @ residuals[:, :, None])[:, :, 0]
            rates = (factors @ rates[:, :, None])[:, :, 0]
        remainder = regression.labelled_remainder
        residuals = residuals[regression.labelled].reshape(-1, len(remainder))
        rates = rates[regression.labelled].reshape(-1, len(remainder))
        cross = residuals.T @ rates
        squares = residuals.T @ residuals + remainder
        return np.array([squares, (cross + cross.T) / 2, rates.T @ rates])

    def values(self, scatters: Mapping[int, Floats], at: Floats) -> Floats:
        """The criterion (candidates, n, m) for scatters (n, 3, P, P) at the positions (n, m)."""
        n_rows = self.regression.n_labelled_rows
        powers = np.array([np.ones_like(at), 2 * at, at * at])
        matrices = np.einsum("gnkpq,knm->gnmpq", _stacked(scatters), powers) / n_rows
        counts = np.array(list(scatters))[:, None, None]
        if self.name == "noise":
            return matrices[..., 0, 0] + 2 * self.noise * np.log(counts) / n_rows
        if not self.in_logs:
            return self._bonhomme_manresa(matrices[..., 0, 0], counts)
        with np.errstate(divide="ignore"):
            log_determinants = np.linalg.slogdet(matrices)[1]
            return np.asarray(log_determinants + _PENALTIES[self.name](self, counts))

    def _bonhomme_manresa(self, squares: Floats, counts: Ints) -> Floats:
        """Bonhomme and Manresa's BIC, with the error variance of the largest candidate."""
        regression = self.regression
        design = self.regression.sample.design
        n_rows = regression.n_labelled_rows
        n_entities = regression.n_labelled
        n_parameters = (
            (counts - 1) * regression.moments.n_grouped
            + regression.moments.n_coefficients
            + n_entities
        )
        residual_df = n_rows - n_parameters.max() - (n_entities if design.entity_effects else 0)
        if residual_df <= 0 and len(counts) > 1:
            raise PanelError(
                f"criterion='bic' has no degrees of freedom left at {counts.max()} groups. "
                "Try fewer groups, or criterion='ssp'."
            )
        penalty = n_parameters * np.log(n_rows)
        if not design.group_time_effects:
            # Splitting a group gains in proportion to N, which a few slopes cannot offset.
            # So the labels are penalised as well, as in a classification likelihood.
            penalty = penalty + 2 * n_entities * np.log(counts)
        return np.asarray(squares + squares[-1] * penalty / max(residual_df, 1))

    def where_chosen(self, chosen: int, scatters: Mapping[int, Floats], spans: Floats) -> Floats:
        """Where within `spans` (n, 2) the criterion picks `chosen`, given scatters (n, 3, P, P).

        Two candidates tie at the roots of a polynomial of degree 2P. It is interpolated on cells
        over which the scatters change by a modest factor, so that its roots are well conditioned.
        """
        index = list(scatters).index(chosen)
        traces = np.einsum("gnkpp->kgn", _stacked(scatters))
        width = np.sqrt(abs(traces[0, index].min())) / np.sqrt(max(traces[2].max(), 1e-300))
        marks = intervals.chop(np.array([[0.0, np.abs(spans).max()]]), max(width, 1e-300))[:, 1]
        cells, owner = _cut(spans, np.concatenate([marks, -marks]))

        nodes = chebyshev.chebpts1(2 * scatters[chosen].shape[-1] + 1)
        middles = cells.mean(axis=1)
        halves = (cells[:, 1] - cells[:, 0]) / 2
        at = middles[:, None] + halves[:, None] * nodes
        values = self.values({count: value[owner] for count, value in scatters.items()}, at)
        if self.in_logs:
            values = np.maximum(values, _LOG_OF_NOTHING)
            values = np.exp(values - values.max(axis=(0, 2), keepdims=True))
        differences = np.delete(values - values[index], index, axis=0)
        series = differences @ np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1)).T
        # A Chebyshev series has no root where its constant outweighs all the other terms.
        may_tie = np.abs(series[..., 0]) <= np.abs(series[..., 1:]).sum(axis=2)
        ties = [np.empty(0)]
        for rival, cell in np.argwhere(may_tie):
            rounding = _ROUNDING * np.abs(values[:, cell]).max()
            roots = chebyshev.chebroots(chebyshev.chebtrim(series[rival, cell], rounding))
            ties.append(middles[cell] + halves[cell] * roots.real[np.abs(roots) <= 1])

        cells, owner = _cut(spans, np.concatenate(ties))
        at = cells.mean(axis=1, keepdims=True)
        values = self.values({count: value[owner] for count, value in scatters.items()}, at)
        return intervals.union(cells[values[:, :, 0].argmin(axis=0) == index])


def likelihood_bic(observed: Regression, n_groups: int, deviance: float, n_others: int) -> float:
    """The BIC of a likelihood or of factors, per row, with a penalty on the labels too.

    Notes
    -----
    It is ``(deviance + G k log n + 2 N log G)/n``, for n rows and N entities with a label. k counts
    a group's slopes and its `n_others` further parameters. The `deviance` comes divided by the
    dispersion.
    """
    n_rows = observed.sample.n_rows
    for_parameters = n_groups * (observed.terms.n_grouped + n_others) * np.log(n_rows)
    return float(deviance + for_parameters + 2 * observed.n_labelled * np.log(n_groups)) / n_rows


def _akgun_penalty(criterion: Criterion, counts: Ints) -> Floats:
    regression = criterion.regression
    n_rows = criterion.regression.n_labelled_rows
    n_parameters = counts * regression.moments.n_grouped + regression.n_labelled
    return np.asarray(criterion.bic_constant * n_parameters * np.log(n_rows) / n_rows)


def _liu_penalty(criterion: Criterion, counts: Ints) -> Floats:
    n_periods = criterion.regression.n_labelled_rows / criterion.regression.n_labelled
    if n_periods <= 1:
        raise PanelError("criterion='liu' needs more than one period. Use 'bic'.")
    return np.asarray(counts * (1 / (_LIU_DIVISOR * np.log(n_periods) * n_periods**_LIU_EXPONENT)))


def _mehrabani_penalty(criterion: Criterion, counts: Ints) -> Floats:
    per_group = criterion.regression.moments.n_grouped
    n_rows = criterion.regression.n_labelled_rows
    return np.asarray(_MEHRABANI_CONSTANT * np.log(n_rows) * per_group * counts / np.sqrt(n_rows))


def _ssp_penalty(criterion: Criterion, counts: Ints) -> Floats:
    per_group = criterion.regression.moments.n_grouped
    n_rows = criterion.regression.n_labelled_rows
    return np.asarray(_SSP_CONSTANT * per_group * counts / np.sqrt(n_rows))


# What each criterion in logs adds for so many groups.
_PENALTIES = {
    "bic": _akgun_penalty,
    "liu": _liu_penalty,
    "mehrabani": _mehrabani_penalty,
    "ssp": _ssp_penalty,
}


def _stacked(scatters: Mapping[int, Floats]) -> Floats:
    return np.array(list(scatters.values()))


def _cut(spans: Floats, marks: Floats) -> tuple[Floats, Ints]:
    """Cut sorted spans at `marks`, and give the span that each cell came from."""
    edges = np.unique(np.append(spans, marks))
    cells = np.column_stack([edges[:-1], edges[1:]])
    owner = np.searchsorted(spans[:, 0], cells[:, 0], side="right") - 1
    inside = (owner >= 0) & (cells[:, 1] <= spans[owner, 1])
    return cells[inside], owner[inside]
