"""Each entity's regression by generalised least squares, under many error processes in turn."""

from collections.abc import Sequence

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.inference.errors.process import ErrorProcess, partial_out


class EntityRegressions:
    """The regressions of `ErrorProcess.regress`, prepared for a search over the process.

    Notes
    -----
    Let ρ and φ be the two partial autocorrelations. Where an entity's rows are consecutive, its
    standardised innovations are::

        z[0],
        (Δz[1] + (1 - ρ) z[0]) / √(1 - ρ²),
        (Δz[t] + φ Δz[t-1] + (1 - ρ)(1 - φ) z[t-1]) / √((1 - ρ²)(1 - φ²))   for t > 1.

    Their cross products are a weighted sum of ten matrices that do not depend on the process, so a
    further process costs nothing for each period. Entities with gaps go through the Kalman filter.

    References
    ----------
    Prais and Winsten (1954), whose transformation this is when φ is zero.
    """

    def __init__(self, columns: Floats, n_outcomes: int, steps_since_last: Ints) -> None:
        self.n_outcomes = n_outcomes
        self.size = columns.shape[1]
        # With more columns than periods, the ten matrices would outweigh the data.
        self.consecutive = (steps_since_last <= 1).all(axis=1) & (self.size <= columns.shape[2])
        self.filtered_columns = columns[~self.consecutive]
        self.filtered_steps = steps_since_last[~self.consecutive]
        consecutive_steps = steps_since_last[self.consecutive]
        self.products = _lagged_products(columns[self.consecutive], consecutive_steps)
        counts = (consecutive_steps >= 0).sum(axis=1)
        # (2, n) The rows whose innovations' variance has the factor 1 - ρ², and the factor 1 - φ².
        self.n_after = np.maximum(counts - np.array([[1], [2]]), 0)

    def regress(self, processes: Sequence[ErrorProcess]) -> tuple[Floats, Floats]:
        """`ErrorProcess.regress` for each of m processes, stacked: (m, n, P, P) and (m, n)."""
        if self.consecutive.all():
            return self._from_products(processes)
        shape = len(processes), len(self.consecutive)
        scatter = np.empty((*shape, self.n_outcomes, self.n_outcomes))
        log_determinants = np.empty(shape)
        if self.consecutive.any():
            found = self._from_products(processes)
            scatter[:, self.consecutive], log_determinants[:, self.consecutive] = found
        others = ~self.consecutive
        for index, process in enumerate(processes):
            found = process.regress(self.filtered_columns, self.n_outcomes, self.filtered_steps)
            scatter[index, others], log_determinants[index, others] = found
        return scatter, log_determinants

    def _from_products(self, processes: Sequence[ErrorProcess]) -> tuple[Floats, Floats]:
        weights = np.array([_weights(process) for process in processes])
        grams = (weights @ self.products).reshape(len(processes), -1, self.size, self.size)
        partials = np.array([(process.rho, process.phi2) for process in processes])
        log_determinants = np.log1p(-(partials**2)) @ self.n_after
        trend_at = self.size - self.n_outcomes - 1
        trend_scales = np.sqrt([process.trend for process in processes])[:, None, None]
        grams[:, :, trend_at, :] *= trend_scales
        grams[:, :, :, trend_at] *= trend_scales
        partial_out(grams.reshape(-1, self.size, self.size), trend_at, log_determinants.ravel())
        return grams[:, :, trend_at + 1 :, trend_at + 1 :], log_determinants


def restricted_deviances(scatter: Floats, log_determinants: Floats, residual_df: Ints) -> Floats:
    """Each entity's -2 log restricted likelihood, with its variance profiled out.

    Notes
    -----
    With V the errors' covariance up to a factor, X the entity's regressors and e its GLS residuals,
    that is ``df log(e'V⁻¹e) + log|V| + log|X'V⁻¹X|``. It is summed over the outcomes that the
    regressors do not fit exactly.

    References
    ----------
    Patterson and Thompson (1971).
    """
    squares = np.einsum("...pp->...p", scatter)
    informative = squares > 0
    of_fit = residual_df[:, None] * np.log(np.where(informative, squares, 1.0))
    return np.asarray(((of_fit + log_determinants[..., None]) * informative).sum(axis=-1))


def _lagged_products(columns: Floats, steps_since_last: Ints) -> Floats:
    """(10, n q q) The cross products that `_weights` combines, for entities without gaps."""
    n_entities, size, n_periods = columns.shape
    padded = np.zeros((n_entities, size, n_periods + 2))
    padded[:, :, 2:] = columns
    changes = np.diff(padded, axis=2)
    follows_a_row = steps_since_last == 1
    from_third = np.zeros_like(follows_a_row)
    from_third[:, 1:] = follows_a_row[:, 1:] & follows_a_row[:, :-1]
    second = follows_a_row & ~from_third
    change = changes[:, :, 1:]
    previous_change = changes[:, :, :-1]
    previous = padded[:, :, 1:-1]
    products = [
        *_pairs([_in_one_row(columns, steps_since_last == 0)]),
        *_pairs([_in_one_row(series, second) for series in (change, previous)]),
        *_pairs([series * from_third[:, None] for series in (change, previous_change, previous)]),
    ]
    return np.reshape(products, (len(products), n_entities * size * size))


def _in_one_row(series: Floats, chosen: Bools) -> Floats:
    """(n, q, 1) The values in each entity's one `chosen` period, or zeros if it has none."""
    entities = np.arange(len(series))
    periods = chosen.argmax(axis=1)
    return np.asarray(series[entities, :, periods] * chosen[entities, periods, None])[:, :, None]


def _pairs(series: list[Floats]) -> list[Floats]:
    """The symmetric cross products of each of some series with itself and each later one."""
    products: list[Floats] = []
    for index, left in enumerate(series):
        for right in series[index:]:
            product = left @ right.transpose(0, 2, 1)
            products.append(product if right is left else product + product.transpose(0, 2, 1))
    return products


def _weights(process: ErrorProcess) -> list[float]:
    """The weights of `_lagged_products`: the products of the innovations' coefficients."""
    weights = [1.0]
    variance = 1.0
    second_row = [1.0, 1 - process.rho]
    later_rows = [1.0, process.phi2, (1 - process.rho) * (1 - process.phi2)]
    for coefficients, partial in ((second_row, process.rho), (later_rows, process.phi2)):
        variance *= 1 - partial**2
        for index, left in enumerate(coefficients):
            weights.extend(left * right / variance for right in coefficients[index:])
    return weights
