"""Inference with learned clusters, for spatially dependent data."""

from groupedpanel.spatial.results import LearnedClusterResults

__all__ = ["LearnedClusterResults"]
