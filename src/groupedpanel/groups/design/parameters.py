"""The reported parameters of a partition, as linear functions of the entities' moments.

Notes
-----
Given the labels, the centres θ solve the normal equations ``A θ = Σ_i R_i' r_i``. A parameter is a
combination ``c'θ``, and so equals ``Σ_i W_i' r_i`` with the weights ``W_i = R_i A⁻¹ c``. Every
covariance is then ``Σ_ij W_i' Cov(r_i, r_j) W_j``, and the kinds differ only in ``Cov(r_i, r_j)``.

Where effects absorb a constant, it is reported as PanelOLS reports it: the grand mean of the
outcome, less that of the fitted slopes' part.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from groupedpanel.arrays import Bools, Floats, Ints
from groupedpanel.data import PanelAxes
from groupedpanel.data.read.labels import listed
from groupedpanel.errors import PanelError
from groupedpanel.groups.design.moments.normal_equations import sum_by_group
from groupedpanel.groups.design.moments.timed import TimedMoments
from groupedpanel.groups.design.regression import Regression
from groupedpanel.groups.design.terms import Terms
from groupedpanel.inference.moment_covariance import MomentCovariance

# The covariance is built from at most this many weights at a time, which take 64 MB.
_CELLS_AT_ONCE = 2**23


@dataclass(frozen=True, eq=False)
class Parameters:
    """The p parameters, term by term and within a term group by group.

    Attributes
    ----------
    regression : the least-squares problem of which they are the solution
    observed : the data as they came, where that is a working regression; otherwise the same
    columns, groups : (p,) each one's column of the observed design, and its group or -1
    values : (p,) the estimates
    centres : (G, D) in the search's coordinates
    influence : (G, D, p) such that the parameters are ``Σ_i (R_i influence[g_i])' r_i``
    on_slopes : (G, K, p) each parameter as weights on the groups' slopes
    on_mean : (p,) and this much of the outcome's grand mean, where effects absorb a constant
    """

    regression: Regression
    observed: Regression
    labels: Ints
    names: tuple[str, ...]
    columns: Ints
    groups: Ints
    values: Floats
    centres: Floats
    influence: Floats
    on_slopes: Floats
    on_mean: Floats

    @property
    def labelled(self) -> Bools:
        """(N,) Whether each entity has a group. With one group all have."""
        return _labelled(self.observed, len(self.centres))

    @property
    def sizes(self) -> Ints:
        """(G,) The number of entities in each group."""
        return np.bincount(self.labels[self.labelled])

    @property
    def members(self) -> tuple[PanelAxes, Ints]:
        """The axes of the entities that have a group, and their labels."""
        axes = self.observed.sample.axes
        labelled = self.labelled
        members = PanelAxes(axes.source, axes.kept_entities[labelled], axes.kept_periods)
        return members, self.labels[labelled]

    @property
    def periods_seen(self) -> Bools:
        """(G, T) Whether a group has a row in a period, in a model with group-time effects."""
        if self.regression.sample.chunks:
            moments = self.regression.moments
            assert isinstance(moments, TimedMoments) and moments.by_group
            by_group = moments.equations(self.labels)[0].equations
            return np.array([equations.totals > 0 for equations in by_group])
        rows = self.regression.sample.design.rows
        seen = np.zeros((len(self.centres), len(rows.kept_periods)), bool)
        seen[self.labels[rows.entity], rows.time] = True
        return seen

    @property
    def entity_table(self) -> Floats:
        """(N, columns of the design) each entity's row of `table`.

        An entity without a group has only the common coefficients. Its entity effect takes up a
        regressor that never changes for it, such as the treatment of the always treated.
        """
        table = self.table[self.labels]
        table[np.ix_(~self.labelled, self.observed.terms.members_only)] = 0.0
        return table

    @property
    def table(self) -> Floats:
        """(G, columns of the design) Each group's coefficients, with zeros for a dropped column."""
        table = np.zeros((len(self.centres), len(self.observed.sample.design.names)))
        for column, group, value in zip(self.columns, self.groups, self.values, strict=True):
            table[slice(None) if group < 0 else group, column] = value
        return table

    @property
    def is_interacted(self) -> bool:
        """Whether `regression` has a column for each parameter, and so knows nothing of groups."""
        return self.regression.is_pooled

    def fitted_part(self, regressors: Floats, entities: Ints) -> Floats:
        """(n, P) Each row's `regressors` times its entity's coefficients, or its group's means."""
        coefficients = self.entity_table[entities]
        if self.observed.rule.of_means:
            return coefficients
        named = regressors[:, : coefficients.shape[1]]
        return np.einsum("nk,nk->n", named, coefficients)[:, None]

    def by_group_and_term(self, values: Floats) -> Floats:
        """Lay values (p,) out as (G, reported terms), with NaN where a group lacks the term."""
        table = np.full((len(self.centres), len(self.observed.sample.design.names)), np.nan)
        for column, group, value in zip(self.columns, self.groups, values, strict=True):
            table[slice(None) if group < 0 else group, column] = value
        return table[:, self.observed.terms.reported]

    def weights(self, contrasts: Floats) -> Floats:
        """(N, M, q) weights on the moments that give the combinations `contrasts` (q, p).

        Where effects absorb a constant, and the rows are not the periods, there is one more row:
        the entity's own mean.
        """
        regression = self.regression
        moments = self.regression.moments
        weights = moments.predict(self.influence @ contrasts.T, self.labels)
        if regression.terms.constant is None:
            return weights
        totals = regression.entity_fits.weights
        on_mean = contrasts @ self.on_mean / totals.sum()
        if moments.timed and moments.diagonal is not None:
            return weights + moments.diagonal[:, :, None] * on_mean
        return np.concatenate([weights, np.sqrt(totals)[:, None, None] * on_mean], axis=1)

    def covariance(self, of_moments: MomentCovariance) -> Floats:
        """(p, p) The parameters' covariance, given that of the moments."""
        moments = self.regression.moments
        size = len(self.values)
        n_entities, n_rows = moments.targets.shape
        result = np.empty((size, size))
        identity = np.eye(size)
        step = max(1, _CELLS_AT_ONCE // max(n_entities * n_rows, 1))
        parts = [slice(first, first + step) for first in range(0, size, step)]
        for index, right in enumerate(parts):
            weights = self.weights(identity[right])
            product = of_moments.apply(weights).reshape(-1, weights.shape[2])
            for left in parts[: index + 1]:
                other = weights if left is right else self.weights(identity[left])
                result[left, right] = other.reshape(len(product), -1).T @ product
                result[right, left] = result[left, right].T.copy()
        return (result + result.T) / 2


def list_parameters(terms: Terms, n_groups: int) -> tuple[Ints, Ints]:
    """Each parameter's column (p,), and its group or -1 if it is common."""
    grouped = set(terms.grouped)
    pairs = [
        (column, group)
        for column in terms.reported
        for group in (range(n_groups) if column in grouped or n_groups == 1 else [-1])
    ]
    columns, groups = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
    return columns, groups


def name_parameters(
    terms: Sequence[str], columns: Ints, groups: Ints, group_names: Sequence[Any]
) -> tuple[str, ...]:
    """``x[0]``, ``x[1]``, ... by group, and plain ``x`` if it is common or there is one group."""
    several = len(group_names) > 1
    return tuple(
        f"{terms[column]}[{group_names[group]}]" if several and group >= 0 else terms[column]
        for column, group in zip(columns, groups, strict=True)
    )


def estimate(regression: Regression, labels: Ints) -> Parameters:
    """Fit the groups `labels`."""
    moments = regression.moments
    terms = regression.terms
    n_groups = int(labels.max()) + 1
    columns, groups = list_parameters(terms, n_groups)
    # Each parameter as weights on the groups' slopes. A common slope is read from group 0.
    in_group = groups.clip(0) == np.arange(n_groups)[:, None, None]
    in_column = columns == terms.slopes[:, None]
    readout = in_group & in_column
    on_slopes = readout.astype(float)
    grand_mean = 0.0
    on_mean: Floats = np.zeros(len(columns))
    if terms.constant is not None:
        sums = regression.entity_fits.sums.copy()
        members_only_at = np.flatnonzero(np.isin(terms.slopes, terms.members_only))
        sums[np.ix_(~_labelled(regression, n_groups), members_only_at)] = 0.0
        means = sum_by_group(sums, labels) / regression.entity_fits.weights.sum()
        on_mean = terms.constant[columns]
        grand_mean = means[:, -1].sum()
        on_slopes -= means[:, :-1, None] * on_mean

    right = np.zeros((n_groups, moments.n_coefficients, len(columns)))
    right[:, regression.slope_at] = regression.unwhiten.T @ on_slopes
    centres = moments.own_centres(labels)
    values = np.tensordot(centres + regression.pooled, right, 2) + on_mean * grand_mean
    names = name_parameters(regression.sample.design.names, columns, groups, range(n_groups))
    influence = moments.solve(labels, right)
    if n_groups > 1 and terms.n_grouped and regression.sample.design.time_effects:
        _check_beside_time_effects(regression, labels)
    return Parameters(
        regression,
        regression,
        labels,
        names,
        columns,
        groups,
        values,
        centres,
        influence,
        on_slopes,
        on_mean,
    )


def _labelled(regression: Regression, n_groups: int) -> Bools:
    return regression.labelled | (n_groups == 1)


def _check_beside_time_effects(regression: Regression, labels: Ints) -> None:
    """Refuse groups whose slopes the time effects absorb, as when each is one cohort."""
    assert isinstance(regression.moments, TimedMoments)
    lost = regression.moments.equations(labels)[0].absorbed
    absorbed = lost[:, : regression.terms.n_grouped].any(axis=0)
    if absorbed.any():
        names = [
            regression.sample.design.names[column] for column in regression.terms.grouped[absorbed]
        ]
        raise PanelError(
            f"With these groups, the coefficients of {listed(names)} cannot be told apart from the "
            "time effects, as when each group is one cohort of an event study. Add entities that "
            "are never treated, use fewer groups, or name some of these terms in common=."
        )
