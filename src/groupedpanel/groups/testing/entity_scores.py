"""Each entity's loss under every group, and the noise in the differences between those losses."""

from typing import Protocol

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.groups.errors.entities import EntityErrors


class EntityScores(Protocol):
    """Each entity's scores ``R_i' e_i``, its `information` (N,), and its `losses` (N, G).

    The losses are those at the `centres` (G, D).
    """

    centres: Floats
    information: Floats
    losses: Floats

    def cross(self, left: Floats, right: Floats) -> Floats:
        """The covariances (N, G, G) of the scores' products with two sets of vectors (G, D)."""

    def gram(self, vectors: Floats) -> Floats:
        """The inner products (N, G, G) of the fitted values that vectors (G, D) give."""


def entity_scores(parameters: Parameters, errors: EntityErrors) -> EntityScores:
    """The scores of a fit, whichever coefficients differ between its groups."""
    if parameters.regression.sample.design.group_time_effects:
        return _PathScores(parameters, errors)
    return _SlopeScores(parameters, errors)


class _SlopeScores:
    """Where groups differ in a few coefficients, each entity needs only their small matrices."""

    def __init__(self, parameters: Parameters, errors: EntityErrors) -> None:
        regression = parameters.regression
        self.factors, targets, self.covariances = errors.scores
        self.at = regression.slope_at[: regression.terms.n_grouped]
        self.information = errors.scores.information
        self.centres = parameters.centres
        fitted = self.factors @ parameters.centres[:, self.at].T
        self.losses = ((targets[:, :, None] - fitted) ** 2).sum(axis=1)

    def cross(self, left: Floats, right: Floats) -> Floats:
        products = np.einsum("gk,hl->klgh", left[:, self.at], right[:, self.at])
        covariances = self.covariances.reshape(len(self.losses), -1)
        flat = covariances @ products.reshape(len(self.at) ** 2, -1)
        return flat.reshape(-1, len(left), len(right))

    def gram(self, vectors: Floats) -> Floats:
        fitted = self.factors @ vectors[:, self.at].T
        return fitted.transpose(0, 2, 1) @ fitted


class _PathScores:
    """Under group-time effects the groups differ in every period, so the rows are needed."""

    def __init__(self, parameters: Parameters, errors: EntityErrors) -> None:
        regression, weights = parameters.regression, parameters.regression.entity_fits.weights
        self.moments, self.of_moments = regression.moments, errors.of_moments
        # Each whitened slope has a total information of one, so each period is given as much.
        periods = regression.sample.n_periods * weights / weights.sum()
        self.information = errors.scores.information + periods
        self.centres = self._completed(parameters)
        gaps = self.moments.targets[:, :, None] - self._rows(self.centres)
        self.losses = (gaps**2).sum(axis=1)

    def _completed(self, parameters: Parameters) -> Floats:
        """Where a group has no row, its effect is the one that best fits the other entities."""
        centres = parameters.centres.copy()
        places = np.arange(centres.shape[1])[self.moments.period_at]
        for centre, seen in zip(centres, parameters.periods_seen, strict=True):
            unseen = places[~seen]
            if len(unseen):
                dummies = self._rows(np.eye(len(centre))[unseen]).reshape(-1, len(unseen))
                gaps = self.moments.targets - self._rows(centre[None])[:, :, 0]
                centre[unseen] += np.linalg.lstsq(dummies, gaps.ravel(), rcond=None)[0]
        return centres

    def _rows(self, vectors: Floats) -> Floats:
        return self.moments.predict(vectors.T[None], np.zeros(len(self.information), np.int64))

    def cross(self, left: Floats, right: Floats) -> Floats:
        return self._rows(left).transpose(0, 2, 1) @ self.of_moments.apply(self._rows(right))

    def gram(self, vectors: Floats) -> Floats:
        fitted = self._rows(vectors)
        return fitted.transpose(0, 2, 1) @ fitted
