"""The two-way grouped fixed-effects estimator of Bonhomme, Lamadon and Manresa."""

from groupedpanel.hausman.gfe.procedure import two_way_gfe
from groupedpanel.hausman.gfe.results import TwoWayGFEResults

__all__ = ["TwoWayGFEResults", "two_way_gfe"]
