"""The latent-group methods give finite, sensible results on every real panel."""

import numpy as np
import pytest
from real_panels import PANELS, open_panel

import groupedpanel  # noqa: F401

# Real data have missing values and entities without information, which rightly warn.


@pytest.mark.filterwarnings("ignore::groupedpanel.PanelWarning")  # Real panels draw many.
@pytest.mark.parametrize("name", PANELS)
def test_fits_and_tests(name, request):
    folder = None if callable(PANELS[name][0]) else request.getfixturevalue("shared_data")
    grouped, outcome, regressors = open_panel(name, folder)
    fits = [grouped.kmeans(outcome, range(2, 4), n_init=5)] + [
        grouped.fit(f"{outcome} ~ {regressors} + {effects}", 2, n_init=5)
        for effects in ("1", "EntityEffects + TimeEffects", "GroupTimeEffects")
    ]
    for fit in fits:
        table = fit.tidy()
        assert fit.test_homogeneity().pvalue.between(0, 1).all()
        assert np.isfinite(table[["estimate", "std_error", "pvalue"]]).all(axis=None)
        assert table.estimate.between(table.conf_low, table.conf_high).all()
