"""How much the entities' series move together."""

import numpy as np
from scipy import sparse

from groupedpanel.arrays import Floats
from groupedpanel.data import Design
from groupedpanel.data.effects import demean


def share_of_periods(design: Design, columns: Floats) -> Floats:
    """(k,) The share of the variation of `columns` (n, k) that time effects would absorb."""

    def variation(time_effects: bool) -> Floats:
        demeaned = demean(columns, design.rows, entity=design.entity_effects, time=time_effects)
        return np.asarray(np.sum(demeaned**2, axis=0))

    return np.asarray(1 - variation(True) / np.maximum(variation(False), 1e-300))


def dependence(design: Design, residuals: Floats) -> float:
    """The squared correlations between entities' `residuals` (n,), over what chance would give.

    Notes
    -----
    With each entity's residuals u scaled to length one, the ratio is::

        Σ_{i≠j} (Σ_t u_it u_jt)² / Σ_{i≠j} Σ_t u_it² u_jt².

    Squared correlations also see shocks that move entities opposite ways. The denominator, which
    is the numerator's expectation under random signs, is this library's own.

    References
    ----------
    Breusch and Pagan (1980), whose test sums the same squared correlations.
    """
    rows = design.rows
    residuals = demean(residuals, rows, entity=design.entity_effects, time=False)
    lengths = np.sqrt(np.bincount(rows.entity, residuals**2))
    scaled = residuals / np.maximum(lengths, 1e-150)[rows.entity]
    table = sparse.csr_array((scaled, (rows.entity, rows.time)))
    # Both products have the same sum of squares, so the smaller serves.
    products = table.T @ table if table.shape[1] < table.shape[0] else table @ table.T
    observed = np.sum(products.data**2) - np.count_nonzero(lengths)
    by_chance = np.sum(np.bincount(rows.time, scaled**2) ** 2) - np.sum(scaled**4)
    return float(observed / by_chance) if by_chance > 0 else 0.0
