"""Covariances, hypotheses, truncated distributions and selective p-values, on arrays alone."""
