"""`ScoreLayout`: what a covariance may ask of a fit's scores, however they are held.

Notes
-----
With W_i the weights of `Parameters.weights`, each covariance is ``Σ_ij W_i' Cov(r_i, r_j) W_j``.
Write ``ψ_it`` for row t's part of the parameters' error: its weight times its residual. Up to a
scale for degrees of freedom, the covariances are:

- `heteroskedastic`: ``Σ_it ψ_it ψ_it'``, of White (1980).
- `by_entity`: ``Σ_i (Σ_t ψ_it)(Σ_t ψ_it)'``.
- `kernel`: ``Σ_ts k(|t − s|) (Σ_i ψ_it)(Σ_i ψ_is)'``, of Driscoll and Kraay (1998).
- `autocorrelated`: ``Σ_i Σ_ts k(|t − s|) ψ_it ψ_is'``, of Newey and West (1987).
- `cosines`: that of Lazarus, Lewis, Stock and Watson (2018).
- `modelled`: this library's own.
- `left_out`: the jackknife of moment_jackknife.py.

docs/methods/groups.md gives the cosines and the model of the errors, under "Covariances".

References
----------
docs/bibliography.md has the full entry of each paper that is named above.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from groupedpanel.arrays import Floats
from groupedpanel.inference.cosines import CosineBasis
from groupedpanel.inference.moment_covariance import MomentCovariance

# Given a block, its residuals (n, 1, T), weights (n, q, T), and its rows of further arrays.
WeightedPass = Callable[..., Any]


class JackknifeParts(NamedTuple):
    """What the degrees of freedom of q combinations of the parameters rest on.

    Attributes
    ----------
    squares, changes : (N, q) each entity's squared weights, and what leaving it out changes
    within : (G, q, q) each group's part of the covariance, if the periods were independent
    lone : the part (q, q) and the degrees of freedom of each entity that cannot be left out
    """

    squares: Floats
    changes: Floats
    within: Floats
    lone: list[tuple[Floats, float]]


class LeftOut(MomentCovariance, Protocol):
    """What leaving out each entity in turn gives."""

    @property
    def matrix(self) -> Floats:
        """(p, p) The parameters' covariance."""

    def parts(self, matrix: Floats) -> JackknifeParts:
        """Those of the combinations `matrix` (q, p)."""


class ScoreLayout(Protocol):
    """A fit's scores. Without time effects an entity has a few moments, and with them its rows."""

    def matrix(self, of_moments: MomentCovariance) -> Floats:
        """(p, p) The parameters' covariance."""

    def heteroskedastic(self, scale: float) -> MomentCovariance:
        """Independent rows, each with its squared residual times `scale`."""

    def by_entity(self, scale: float) -> MomentCovariance:
        """Clusters by entity."""

    def kernel(self, lags: Floats) -> MomentCovariance:
        """Driscoll and Kraay's covariance, with these weights on the lags."""

    def autocorrelated(self, lags: Floats) -> MomentCovariance:
        """Newey and West's covariance within each entity."""

    def cosines(self, basis: CosineBasis) -> MomentCovariance:
        """The equal-weighted cosine covariance."""

    def cosine_sums(self, basis: CosineBasis) -> tuple[MomentCovariance, Floats, Floats]:
        """That covariance; the entities' contributions summed, (p, B); and their squares (p,)."""

    def entity_sums(self) -> tuple[MomentCovariance, Floats, Floats]:
        """Clusters by entity, and (N, p) each entity's weighted residuals and squared weights."""

    def modelled(
        self, variances: Floats, shapes: Floats, multiply: WeightedPass
    ) -> MomentCovariance:
        """Independent entities with `variances` (N, P, P), under a model of their correlations.

        `shapes` (N, M, M) is what that model gives the moments, and `multiply` applies it to rows.
        """

    def left_out(self, residual_df: Floats) -> LeftOut:
        """The jackknife over entities, whose own residuals have `residual_df` (N,)."""
