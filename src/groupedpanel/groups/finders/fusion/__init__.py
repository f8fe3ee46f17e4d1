"""The fused lasso's convex problem and its solvers, and the rule for small groups."""
