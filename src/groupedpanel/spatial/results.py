"""What `learned_clusters` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from groupedpanel.arrays import Floats, Ints
from groupedpanel.checks import check_choice, check_count
from groupedpanel.data.read.labels import counted
from groupedpanel.data.read.locations import Locations
from groupedpanel.data.rows import Rows
from groupedpanel.errors import PanelError
from groupedpanel.report import Printable, Summary
from groupedpanel.report.labels import label_term
from groupedpanel.spatial.geometry import Space
from groupedpanel.spatial.moran import moran_table
from groupedpanel.spatial.options import CLUSTERED
from groupedpanel.spatial.summary import (
    describe_comparators,
    describe_methods,
    describe_tuning,
    for_print,
    shorten,
)
from groupedpanel.spatial.tuning.tuner import CandidatePartition

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEEDS_PLACES = "needs the entities' places. Pass coords= or distance= beside clusters="


@dataclass(frozen=True, eq=False, repr=False)
class LearnedClusterResults(Printable):
    """Tests of one coefficient with clusters learned from the entities' locations.

    A test rejects when its p-value is at most its `threshold`, which may lie below `alpha`.

    Attributes
    ----------
    formula, term : str
        The model and the regressor whose coefficient is tested.
    value : float
        The coefficient under the null hypothesis.
    alpha : float
        The level of the tests. Intervals have confidence ``1 - alpha``.
    n_sim : int
        The number of draws behind each simulated size and power, or 0 if nothing was tuned.
    """

    formula: str
    term: str
    value: float
    alpha: float
    n_sim: int
    _chosen: tuple[CandidatePartition, ...]
    _candidates: tuple[CandidatePartition, ...]
    _baseline: CandidatePartition | None
    _counts: range
    _dependence: pd.DataFrame | None
    _scores: Floats
    _rows: Rows
    _locations: Locations | None
    _region_names: pd.Index | None
    _order: Ints | None
    _entity_effects: bool

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._scores)

    @property
    def level(self) -> float:
        """The confidence of the intervals, ``1 - alpha``."""
        return 1 - self.alpha

    @property
    def hypothesis(self) -> str:
        """The null hypothesis in words, such as ``x = 0``."""
        return f"{self.term} = {self.value:g}"

    def tidy(self) -> pd.DataFrame:
        """A row per method.

        Returns
        -------
        DataFrame
            ``method, term, estimate, std_error, statistic, pvalue, threshold, reject, conf_low,
            conf_high, n_clusters, hypothesis``. Compare `pvalue` with `threshold`, not with
            `alpha`. IM and CRS estimate the mean of the clusters' coefficients, and CRS ranks its t
            statistic among changes of sign. CCE's standard error has no small-sample factor:
            ``√(k / (k - 1))`` enters its critical value. SK has no clusters.
        """
        return pd.DataFrame([self._row(chosen) for chosen in self._chosen])

    def conf_int(self, *, tuned: bool = True) -> pd.DataFrame:
        """The intervals by method. With ``tuned=False`` the threshold is `alpha` itself."""
        ends = [c.rule.intervals(c.threshold if tuned else self.alpha) for c in self._chosen]
        methods = pd.Index([chosen.method for chosen in self._chosen], name="method")
        return pd.DataFrame(np.array(ends)[:, :, 0], methods, ["lower", "upper"])

    @property
    def clusters(self) -> Any:
        """Each entity's cluster under each method, numbered from the largest cluster down.

        A DataFrame of entities by methods, or for xarray input a Dataset on the input's grid. Your
        own regions keep their names. SK has no clusters, and no column.
        """
        maps = {}
        for chosen in self._chosen:
            labels = chosen.labels.copy()
            if chosen.method in CLUSTERED and self._region_names is not None:
                labels = self._region_names.to_numpy()[labels]
            if chosen.method != "sk":
                maps[chosen.method] = self._rows.by_entity(labels, chosen.method)
        if all(isinstance(labels, pd.Series) for labels in maps.values()):
            return pd.DataFrame(maps)
        import xarray as xr

        return xr.Dataset(maps)

    @property
    def tradeoff(self) -> pd.DataFrame:
        """Simulated size and power, by method and number of clusters.

        ``size`` and ``power`` hold at ``threshold``, and ``untuned_size`` at `alpha`. ``chosen``
        marks the row that each method uses. Partitions that were passed over have no row.
        """
        columns = ["method", "n_clusters", "threshold", "size", "power", "untuned_size"]
        rows = [[getattr(c, name) for name in columns] for c in self._candidates]
        chosen = np.array([c in self._chosen for c in self._candidates], dtype=bool)
        return pd.DataFrame(rows, columns=columns).assign(chosen=chosen)

    @property
    def passed_over(self) -> dict[str, list[int]]:
        """By method, the numbers of clusters whose partition left the test undefined."""
        tried = {(c.method, c.n_clusters) for c in self._candidates}
        missing = {
            chosen.method: [k for k in self._counts if (chosen.method, k) not in tried]
            for chosen in self._chosen
            if chosen.method in CLUSTERED
        }
        return {method: counts for method, counts in missing.items() if counts}

    @property
    def dependence(self) -> pd.DataFrame:
        """The fitted model of the errors, with a row for the outcome and for each first stage.

        The correlation falls by a factor of e over ``space_range`` (in the units of the distances,
        kilometres under haversine) and over ``time_range`` periods. ``nugget`` is the share of the
        variance that entities at the same place do not have in common, and ``correlation`` is with
        the outcome's errors. A range far beyond the sample's extent means that the errors wander
        like a random walk, and ``std_dev`` is then large too. ``time_range`` is missing if the
        periods are too few to show it. Without locations the frame is empty.
        """
        if self._dependence is None:
            return pd.DataFrame()
        return self._dependence.copy()

    def moran(self, n_neighbors: int = 2) -> pd.DataFrame:
        """Moran's tests of dependence between the whole-sample estimator's scores.

        Parameters
        ----------
        n_neighbors : int
            Spatial weights link two rows of a period if either entity is among this many nearest
            of the other. Intertemporal weights link the rows of one entity.

        Returns
        -------
        DataFrame
            ``weights, period, statistic, pvalue, hypothesis``: spatial weights for each period and
            for ``"all"``, then intertemporal ones. The statistic is standard normal for
            independent scores of equal variance. Entity effects make an entity's scores dependent
            by construction, so a model with them has no intertemporal row.
        """
        if self._locations is None or self._order is None:
            raise PanelError(f"Moran's test {_NEEDS_PLACES}.")
        most = int(np.bincount(self._rows.time).max()) - 1
        if check_count("n_neighbors", n_neighbors) > most:
            raise PanelError(
                f"n_neighbors={n_neighbors} is too many: an entity has at most {most} others."
            )
        space = Space.of(self._locations)
        return moran_table(
            self._scores, self._rows, space, self._order, n_neighbors, self._entity_effects
        )

    @property
    def summary(self) -> Summary:
        """The result in tables and plain words. It exports to text, HTML and LaTeX."""
        rows = self._rows
        locations = self._locations
        given = self._region_names is not None
        facts = {
            "Formula": shorten(self.formula),
            "Null hypothesis": self.hypothesis,
            "Level": f"{self.alpha:g}, with {100 * self.level:g}% intervals",
            "Sample": f"{self.nobs:,} rows, {len(rows.entities):,} entities, "
            f"{counted(len(rows.periods), 'period')}",
        }
        if locations is not None:
            names = ", ".join(locations.names)
            facts["Distances"] = f"{locations.kind} on {names}" if names else "from a matrix"
        table = self.tidy()
        baseline = None if self._baseline is None else self._row(self._baseline)
        notes = [
            *describe_methods(list(table["method"]), given, self.alpha, self.n_sim),
            *describe_tuning(self.term, self.tradeoff, self.passed_over, self.alpha),
            *describe_comparators(self._chosen, baseline),
        ]
        title = f"Inference with {'given' if given else 'learned'} clusters"
        return Summary(title, facts, [for_print(table)], notes)

    def plot(self, kind: str = "map", *, method: str | None = None, ax: Axes | None = None) -> Axes:
        """Draw the result.

        Parameters
        ----------
        kind : {"map", "tradeoff", "intervals"}
            The learned clusters, simulated size and power by number of clusters, or the confidence
            intervals beside the one from clustering by entity. Locations without two coordinates
            are mapped by classical scaling of their distances.
        method : str, optional
            The one method to show. By default a map shows the first, and the other plots all.
        ax : matplotlib Axes, optional
        """
        from groupedpanel.plotting import spatial

        check_choice("kind", kind, ("map", "tradeoff", "intervals"))
        shown = list(self._chosen)
        if method is not None:
            check_choice("method", method, [chosen.method for chosen in shown])
            shown = [chosen for chosen in shown if chosen.method == method]
        if kind == "intervals":
            compared = [chosen for chosen in shown if chosen.method != "entity"]
            compared += [self._baseline] if self._baseline else []
            rows = pd.DataFrame([self._row(candidate) for candidate in compared])
            rows["term"] = label_term(self.term, self._rows.variable_labels)
            return spatial.draw_intervals(rows, self.value, self.alpha, ax)
        clustered = [chosen for chosen in shown if chosen.method in CLUSTERED]
        if not clustered:
            raise PanelError(f"{shown[0].method!r} learns no clusters. Use kind='intervals'.")
        if self._locations is None:
            raise PanelError(f"kind={kind!r} {_NEEDS_PLACES}, or use kind='intervals'.")
        if kind == "tradeoff":
            table = self.tradeoff
            table = table[table["method"].isin([chosen.method for chosen in clustered])]
            return spatial.draw_tradeoff(table, self.alpha, ax)
        labels, coords = self._places(clustered[0].labels, self._locations)
        return spatial.draw_clusters(
            labels, coords, clustered[0].method, self._region_names, ax, self._rows.variable_labels
        )

    def _places(self, labels: Ints, locations: Locations) -> tuple[Any, Any]:
        """Labels and coordinates for `draw_map`."""
        values = locations.values
        names = list(locations.names)
        if len(names) == 2:
            labelled = self._rows.by_entity(labels, "cluster")
            if not isinstance(labelled, pd.Series) and set(names) == set(labelled.dims):
                return labelled, None
            return pd.Series(labels), pd.DataFrame(values, columns=names)
        if len(names) == 1:
            return pd.Series(labels), pd.DataFrame({names[0]: values[:, 0], "cluster ": labels})
        axes = ["first principal coordinate", "second principal coordinate"]
        return pd.Series(labels), pd.DataFrame(Space.of(locations).flatten(), columns=axes)

    def _row(self, candidate: CandidatePartition) -> dict[str, Any]:
        rule = candidate.rule
        pvalue = float(rule.pvalues(self.value)[0])
        low, high = rule.intervals(candidate.threshold)
        return {
            "method": candidate.method,
            "term": self.term,
            "estimate": rule.estimates[0],
            "std_error": rule.std_errors[0],
            "statistic": (rule.estimates[0] - self.value) / rule.std_errors[0],
            "pvalue": pvalue,
            "threshold": candidate.threshold,
            "reject": candidate.threshold > 0 and pvalue <= candidate.threshold,
            "conf_low": low[0],
            "conf_high": high[0],
            "n_clusters": np.nan if candidate.method == "sk" else candidate.n_clusters,
            "hypothesis": self.hypothesis,
        }
