"""Latent-group models: moments for each estimator, the search, the choice of G, and results."""
