"""Plots of results, from arrays and frames. matplotlib is imported on first use."""
