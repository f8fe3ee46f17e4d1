"""The series for left-out residuals gives what solving each entity's equations gives."""

import numpy as np
import pandas as pd
import pytest

from groupedpanel.groups.covariance.layouts import row_jackknife, small_leverage


@pytest.mark.parametrize(("outlier", "expected"), [(1.0, True), (1e3, False)])
def test_the_series_serves_only_small_leverages_and_changes_nothing(outlier, expected, monkeypatch):
    generator = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(4000), range(8)])
    data = pd.DataFrame(generator.uniform(1, 2, (len(index), 4)), index, ["y", "x", "z", "w"])
    data["region"] = index.codes[0] % 2
    data.loc[(0, 0), "x"] *= outlier
    data = data[generator.random(len(data)) > 0.1]
    options = {"groups": "region", "common": "z", "weights": "w", "cov_type": "jackknife"}
    served = []

    def noted(*arguments):
        left_out = small_leverage.left_out_by_series(*arguments)
        served.append(left_out is not None)
        return left_out

    covariances = []
    for shortcut in noted, lambda *_: None:
        monkeypatch.setattr(row_jackknife, "left_out_by_series", shortcut)
        covariances.append(
            data.grouped.fit("y ~ x + z + EntityEffects + TimeEffects", **options).cov
        )
    assert set(served) == {expected}
    np.testing.assert_allclose(*covariances, rtol=1e-9)
