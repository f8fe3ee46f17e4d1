"""The jackknife over entities, with a part for the shocks that entities share.

It is for groups that were not chosen on these rows, and asks nothing of the errors within an
entity. Each hypothesis gets its own degrees of freedom, so that a small group widens only the
intervals that rest on it.

Notes
-----
docs/methods/split.md has the formulas. The jackknife is CR3. The part for shared shocks, and the
division into parts for the degrees of freedom, are this library's own.

References
----------
MacKinnon, Nielsen and Webb (2023), for CR3; Satterthwaite (1946), for the degrees of freedom.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from groupedpanel.arrays import Floats, Ints
from groupedpanel.errors import CausedWarning, WarningCause
from groupedpanel.groups.covariance.covariance import (
    Covariance,
    CovarianceKind,
    warning_of_shrinkage,
)
from groupedpanel.groups.covariance.layouts import layout_of
from groupedpanel.groups.covariance.layouts.by_rows import DirectCovariance
from groupedpanel.groups.covariance.layouts.protocol import LeftOut
from groupedpanel.groups.covariance.options import CovarianceOptions
from groupedpanel.groups.covariance.shocks import SharedShocks, find_shared_shocks
from groupedpanel.groups.design.parameters import Parameters

# Below this, Student's 95% interval is over 1.6 times as wide as the normal one.
_FEWEST_DF_OF_SHOCKS = 3
# Shared shocks decide an interval's width once they multiply its variance by more than this.
_DECISIVE_INFLATION = 2


@dataclass(frozen=True, eq=False)
class EntityJackknife(DirectCovariance):
    """The covariance of the moments that leaving out one entity at a time gives.

    `shocks` is what is added for shocks that the entities share, if they seem to.
    """

    labels: Ints
    entities: LeftOut
    shocks: SharedShocks | None

    @property
    def description(self) -> str:
        """The covariance in words."""
        if self.shocks is None:
            return "jackknife over entities"
        return f"jackknife over entities, with shared shocks ({self.shocks.df:.2g} df)"

    @cached_property
    def matrix(self) -> Floats:  # type: ignore[override]
        return self.entities.matrix + (0.0 if self.shocks is None else self.shocks.matrix)

    def apply(self, weights: Floats) -> Floats:
        result = self.entities.apply(weights)
        return result if self.shocks is None else result + self.shocks.apply(weights)

    def degrees_of_freedom(self, matrix: Floats) -> float:
        """Those of the Wishart law that is nearest to the covariance of `matrix` (q, p).

        This is Satterthwaite's approximation, with a part for each group, each lone entity and the
        shared shocks. A small group's jackknife variance may be far too small by chance, so the
        groups' parts are also measured within entities, and the fewer degrees of freedom count.
        """
        # In uncorrelated combinations of equal variance, it cannot matter how they were written.
        if len(matrix) > 1:
            matrix = _uncorrelated(matrix, self.matrix)
        squared_weights, changes, within, lone = self.entities.parts(matrix)
        others = [part for part, _ in lone]
        group_dfs = _effective_entities(squared_weights, self.labels) - 1
        dfs = [*group_dfs, *(df for _, df in lone)]
        if self.shocks is not None:
            others.append(matrix @ self.shocks.matrix @ matrix.T)
            dfs.append(self.shocks.df)
        members = self.labels == np.arange(len(within))[:, None]
        between = [changes[member].T @ changes[member] for member in members]
        return min(_satterthwaite(np.array([*parts, *others]), dfs) for parts in (between, within))


def _uncorrelated(matrix: Floats, covariance: Floats) -> Floats:
    """Combinations (q, p) that span the same, and have the covariance I as far as they can."""
    variance = matrix @ covariance @ matrix.T
    scale = np.sqrt(np.diag(variance).clip(min=1e-300))
    eigenvalues, axes = np.linalg.eigh(variance / np.outer(scale, scale))
    whitening = (axes / np.sqrt(eigenvalues.clip(min=1e-12))).T
    return np.asarray(whitening @ (matrix / scale[:, None]))


def _satterthwaite(parts: Floats, dfs: list[float]) -> float:
    """The degrees of freedom, at least q, of a sum of Wishart matrices `parts` (k, q, q).

    They equate the total variance of the standardised sum's entries with ``q(q + 1)/ν``.
    """
    n_restrictions = parts.shape[1]
    scale = np.sqrt(np.maximum(np.einsum("gii->i", parts), 1e-300))
    scaled = parts / np.outer(scale, scale)
    shares = np.linalg.pinv(scaled.sum(axis=0), hermitian=True) @ scaled
    traces = np.einsum("gij,gji->g", shares, shares) + np.einsum("gii->g", shares) ** 2
    total_variance = np.sum(traces / np.maximum(dfs, 1))
    if not total_variance > 0:
        return np.inf
    return float(max(n_restrictions * (n_restrictions + 1) / total_variance, n_restrictions))


def _effective_entities(squared_weights: Floats, labels: Ints) -> Floats:
    """(G,) How many equally informative entities each group is worth: ``(Σ h)² / Σ h²``."""
    shares = squared_weights.sum(axis=1) / max(squared_weights.sum(), 1e-300)
    totals = np.bincount(labels, shares)
    return totals**2 / np.maximum(np.bincount(labels, shares**2), 1e-300)


def _warning_of_few_periods(jackknife: EntityJackknife, absorbs_periods: bool) -> str | None:
    """Say so if the allowance for shared shocks, on few degrees of freedom, decides the widths."""
    if jackknife.shocks is None or jackknife.shocks.df >= _FEWEST_DF_OF_SHOCKS:
        return None
    without_shocks = np.diag(jackknife.entities.matrix)
    if not (np.diag(jackknife.matrix) > _DECISIVE_INFLATION * without_shocks).any():
        return None
    advice = "Add periods" if absorbs_periods else "Add TimeEffects, which absorb most such shocks"
    message = (
        "The entities seem to share shocks, and the periods leave only "
        f"{jackknife.shocks.df:.1f} degrees of freedom to measure them, so the intervals are very "
        f"wide. {advice}. If you know that the entities are independent, pass cov_type='clustered'."
    )
    return CausedWarning(message, None if absorbs_periods else WarningCause.OMITTED_TIME_EFFECTS)


def _estimate(parameters: Parameters, options: CovarianceOptions) -> Covariance:
    return jackknife_covariance(parameters, options, find_shared_shocks(parameters))


def jackknife_covariance(
    parameters: Parameters, options: CovarianceOptions, shocks: SharedShocks | None
) -> Covariance:
    """Leave out each entity in turn. No fit is repeated: the estimates are linear in moments."""
    design = parameters.regression.sample.design
    entity_fits = parameters.regression.entity_fits
    # For lack of anything else, the periods of a lone entity are treated as independent.
    residual_df = np.maximum(entity_fits.counts - entity_fits.ranks - design.entity_effects, 1.0)
    left_out = layout_of(parameters).left_out(residual_df)
    jackknife = EntityJackknife(parameters.labels, left_out, shocks)
    return Covariance(
        options,
        jackknife,
        jackknife.matrix,
        df_of=jackknife.degrees_of_freedom,
        words=jackknife.description,
        warning=_warning_of_few_periods(jackknife, design.absorbs_periods),
    )


JACKKNIFE = CovarianceKind(
    "jackknife",
    "Jackknife by entity",
    _estimate,
    explanation="The jackknife covariance leaves out one entity at a time.",
    selective_warning=warning_of_shrinkage("jackknife"),
)
