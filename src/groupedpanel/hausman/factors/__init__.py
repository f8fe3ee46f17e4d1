"""The max-type test of Castagnetti, Rossi and Trapani, that a common factor is constant."""

from groupedpanel.hausman.factors.procedure import factor_test
from groupedpanel.hausman.factors.results import FactorTestResults

__all__ = ["FactorTestResults", "factor_test"]
