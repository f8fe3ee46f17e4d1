"""Loss differentials, and tests of equal predictive ability in groups of entities."""
