"""The parts of `models.likelihood`: its formulas, its solvers, and its passes over chunks."""
