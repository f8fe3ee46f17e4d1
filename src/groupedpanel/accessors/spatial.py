"""Learned clusters on the accessor."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from groupedpanel.accessors.base import Base
from groupedpanel.checks import read_alpha
from groupedpanel.data.namespace import caller_namespace

if TYPE_CHECKING:
    from groupedpanel.spatial import LearnedClusterResults


class SpatialMethods(Base):
    """Inference for spatially dependent data."""

    def learned_clusters(
        self,
        formula: str,
        term: str,
        *,
        coords: str | Sequence[str] | None = None,
        distance: Any = None,
        metric: str = "euclidean",
        clusters: Any = None,
        method: str | Sequence[str] = ("im", "crs", "cce"),
        max_clusters: int = 8,
        n_clusters: int | None = None,
        alpha: float = 0.05,
        level: float | None = None,
        value: float = 0.0,
        n_sim: int = 10_000,
        alternatives: Any = None,
        n_init: int = 100,
        drop_absorbed: bool = False,
        seed: int = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> LearnedClusterResults:
        """Test one coefficient when nearby entities are dependent and no clusters are given.

        This is the procedure of Cao, Hansen, Kozbur and Villacorta (2022). k-medoids divides the
        entities into a few clusters by location. The number of clusters and the threshold for the
        p-value are those with the most power at a size of at most `alpha`, simulated from a fitted
        model of the dependence. The panel may be unbalanced, or a single cross-section.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ 1 + x + w"``, or ``"y ~ 1 + w + [x ~ z]"`` with instruments.
            ``EntityEffects`` and ``TimeEffects`` are swept out within each cluster. The formula is
            evaluated as Python code.
        term : str
            The regressor whose coefficient is tested.
        coords : name or list of names, optional
            Columns or coordinates that are constant within each entity. The default is a longitude
            and a latitude found by name, or else the two dimensions of an xarray grid.
        distance : DataFrame or DataArray, optional
            Instead of `coords`, symmetric dissimilarities labelled by entity on both axes.
        metric : {"euclidean", "haversine"}
            "haversine" measures along the Earth's surface, from degrees of longitude and latitude.
        clusters : name, Series, mapping or DataArray, optional
            Your own region for each entity, such as its province, in place of learned clusters.
            Alone, the regions are taken to be independent and nothing is tuned. With `coords`,
            `distance` or ``metric="haversine"`` the threshold is tuned for dependence across them.
        method : str or list of str
            - "im": a t test on the clusters' own estimates. It is proved for levels up to 0.083.
            - "crs": a test that changes those estimates' signs. At 5% it needs six clusters.
            - "cce": clustered standard errors for the whole-sample estimate. It has no proof with
              learned clusters, and can reject too often.
            - "entity": standard errors clustered by entity, untuned, for comparison.
            - "sk": Sun and Kim's spatial standard error, untuned, for comparison. It needs two
              coordinates, and rejects far too often if the dependence reaches far.

            Choose before you see the results, or report them all.
        max_clusters : int
            Every number of clusters from two to this one is tried.
        n_clusters : int, optional
            Fix the number of clusters, and tune the threshold alone.
        alpha : float
            The level of the tests. Intervals have confidence ``1 - alpha``.
        level : float, optional
            The confidence of the intervals, as another way to give `alpha`.
        value : float
            The coefficient under the null hypothesis.
        n_sim : int
            The number of draws for each simulated size and power.
        alternatives : array, optional
            Departures from `value` over which power is averaged. The default is ±0.5, ±1, ..., ±5
            times the estimator's simulated standard deviation. The paper uses ±1, ..., ±10 over
            ``√nobs``.
        n_init : int
            Random starts of k-medoids for each number of clusters.
        drop_absorbed : bool
            Drop collinear or absorbed controls with a warning, instead of refusing them. Controls
            that are collinear only within a cluster are always dropped there.
        seed : int
        n_jobs : int, optional
            Threads to use; by default all that joblib allows. The result does not depend on it.
        progress : bool, optional
            By default a bar appears during long work in a terminal or a notebook.

        Returns
        -------
        LearnedClusterResults

        Notes
        -----
        The manual's page on the method has the formulas, and the departures from the paper.

        References
        ----------
        Cao, Hansen, Kozbur and Villacorta (2022), "Inference for dependent data with learned
        clusters", algorithm 1.

        Examples
        --------
        The true coefficient is zero here. Clustering by entity rejects that, and IM does not.

        >>> from groupedpanel.simulate import spatial_panel
        >>> districts = spatial_panel(n_controls=2)
        >>> result = districts.grouped.learned_clusters(
        ...     "y ~ 1 + x + w1 + w2", "x", coords=["lon", "lat"], method=["im", "entity"]
        ... )
        >>> result.tidy()[["method", "n_clusters", "reject"]]
           method  n_clusters  reject
        0      im           8   False
        1  entity         205    True
        """
        from groupedpanel.data.read.locations import read_locations
        from groupedpanel.spatial.options import Options
        from groupedpanel.spatial.procedure import learned_clusters
        from groupedpanel.spatial.regions import read_regions

        options = Options(
            method=method,
            max_clusters=max_clusters,
            n_clusters=n_clusters,
            alpha=read_alpha(alpha, level),
            value=value,
            alternatives=alternatives,
            n_sim=n_sim,
            n_init=n_init,
            seed=seed,
            n_jobs=n_jobs,
            progress=progress,
        )
        design = self._panel(cross_section=True).design(formula, caller_namespace())
        regions = None if clusters is None else read_regions(design.rows, clusters)
        locations = None
        if regions is None or coords is not None or distance is not None or metric != "euclidean":
            locations = read_locations(design.rows, coords, distance, metric)
        return learned_clusters(design, term, locations, regions, options, drop_absorbed)
