"""Designs beyond the papers' own, for the latent-group tests."""

import numpy as np
import pandas as pd


def awkward_panel(seed, n_periods, *, gap=0.0, paths=0.0, factor=0.0, holes=None, n_entities=120):
    """Two slopes, entity effects, AR(1) regressors and errors, and unequal error variances.

    The entities' standard deviations are uniform on (0.5, 2). Half of the entities have a first
    slope that is `gap` larger, and a sine wave of height `paths` over time. A common factor with
    normal loadings of size `factor` enters each regressor, and another the errors. `holes` is None,
    "random" (a quarter of the rows) or "spells" (each entity has one stretch of random length).
    """
    generator = np.random.default_rng([seed, n_periods])
    shocks = generator.normal(size=(3, n_entities, n_periods))
    for period in range(1, n_periods):
        shocks[..., period] = 0.5 * shocks[..., period - 1] + np.sqrt(0.75) * shocks[..., period]
    loadings = generator.normal(0, factor, (n_entities, 1))
    x1, x2, errors = shocks + loadings * generator.normal(size=(3, 1, n_periods))
    groups = (np.arange(n_entities) % 2)[:, None]
    y = (1 + gap * groups) * x1 + x2 + generator.normal(size=(n_entities, 1))
    y += paths * groups * np.sin(2 * np.pi * np.arange(n_periods) / n_periods)
    y += errors * generator.uniform(0.5, 2, (n_entities, 1))

    kept = np.ones(y.shape, bool)
    if holes == "random":
        kept = generator.random(y.shape) > 0.25
    elif holes == "spells":
        lengths = generator.integers(5, n_periods + 1, (n_entities, 1))
        firsts = generator.integers(0, n_periods - lengths + 1)
        kept = (np.arange(n_periods) >= firsts) & (np.arange(n_periods) < firsts + lengths)
    index = pd.MultiIndex.from_product(map(range, y.shape), names=["entity", "time"])
    frame = pd.DataFrame({"y": y.ravel(), "x1": x1.ravel(), "x2": x2.ravel()}, index)
    return frame[kept.ravel()]
