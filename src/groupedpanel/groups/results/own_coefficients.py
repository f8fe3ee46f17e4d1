"""Each entity's own coefficients, beside those of its group."""

import numpy as np

from groupedpanel.arrays import Floats
from groupedpanel.groups.design.parameters import Parameters

# With columns of length one, a singular value below this share of the largest is rounding.
_NEGLIGIBLE = 1e-10
# A coefficient is identified if the projection on the entity's row space keeps it, up to rounding.
_IDENTIFIED = 1 - 1e-9


def own_coefficients(parameters: Parameters) -> Floats:
    """(N, k) Each entity's own estimate of what differs by group; NaN if it is not identified.

    Notes
    -----
    In the notation of docs/methods/groups.md, it is the group's ``θ`` plus the least-squares step
    ``(R_i'R_i)⁺ R_i'(r_i − R_i θ)``. Common coefficients and time effects keep their fitted values.
    """
    regression = parameters.regression
    moments = regression.moments
    n_grouped = regression.terms.n_grouped
    residuals, centres = moments.residuals(parameters.labels, moments.targets)
    slopes, _ = regression.natural(centres)
    of_group = slopes.reshape(len(centres), -1)[parameters.labels, :n_grouped]
    if moments.dense is None:
        assert moments.diagonal is not None
        return of_group + residuals / moments.diagonal

    # The columns are scaled to length one, so that the rank does not depend on their units.
    roots = regression.entity_fits.factors[:, :n_grouped, :n_grouped]
    norms = np.linalg.norm(roots, axis=1)
    norms[norms == 0] = 1.0
    inverse_roots = np.linalg.pinv(roots / norms[:, None], rcond=_NEGLIGIBLE)
    identified = np.einsum("nkj,njk->nk", inverse_roots, roots) / norms > _IDENTIFIED

    scores = np.einsum("nmk,nm->nk", moments.dense[:, :, :n_grouped], residuals)
    scores = scores @ np.linalg.inv(regression.unwhiten[:n_grouped, :n_grouped]) / norms
    half_solved = np.einsum("nkj,nk->nj", inverse_roots, scores)
    steps = np.einsum("nkj,nj->nk", inverse_roots, half_solved) / norms
    return np.where(identified, of_group + steps, np.nan)
