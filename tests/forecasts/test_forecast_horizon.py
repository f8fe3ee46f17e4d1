"""Forecasts several periods ahead, and other persistent differentials."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

from groupedpanel import PanelWarning


def differentials(seed, n_periods, horizon=1, rho=0.0, common=0.0, n_entities=20):
    """Sums of `horizon` AR(1) shocks, of which the entities share a part."""
    shocks = np.random.default_rng(seed).normal(size=(n_entities + 1, n_periods + 60))
    series = signal.lfilter(np.ones(horizon), [1, -rho], shocks[1:] + common * shocks[0])[:, 60:]
    index = pd.MultiIndex.from_product(map(range, series.shape), names=["entity", "time"])
    return pd.DataFrame({"d": series.ravel()}, index)


def compare(data, **options):
    options = {"differential": "d", "n_groups": 2, "n_init": 2} | options
    return data.grouped.compare_forecasts(**options)


@pytest.mark.filterwarnings("ignore:The loss differentials are too persistent")
@pytest.mark.parametrize("design", [{"horizon": 12}, {"rho": 0.8, "common": 1.0}])
def test_the_default_keeps_its_size_where_plain_cosines_do_not(design):
    options = {"horizon": design.get("horizon", 1), "groups": np.arange(20) % 2}
    panels = [differentials(seed, 60, **design) for seed in range(80)]
    default, plain = (
        np.mean([compare(data, cov_type=name, **options).tidy().pvalue <= 0.05 for data in panels])
        for name in ("auto", "ewc")
    )
    assert default < 0.11
    assert plain > 0.2


def test_the_corrected_test_is_a_t_test_on_scaled_cosines():
    data = differentials(0, 80, horizon=6)
    result = compare(data, horizon=6, n_groups=1, split=None)
    shortfalls = result._comparison.fit.covariance.variance_inflation
    series, count = data.d.groupby("time").mean().to_numpy(), len(shortfalls)
    angles = np.pi * np.outer(np.arange(80) + 0.5, np.arange(1, count + 1)) / 80
    variance = np.mean(shortfalls * 2 / 80 * (series @ np.cos(angles)) ** 2)
    expected = 2 * stats.t.sf(abs(series.mean()) * np.sqrt(80 / variance), count)
    np.testing.assert_allclose(result.tidy().pvalue[0], expected)
    assert 3 < count < 18
    assert "corrected for persistence" in repr(result)


@pytest.mark.parametrize("options", [{"cov_type": "ewc"}, {"bandwidth": 15}])
def test_a_named_variance_ignores_the_horizon(options):
    data = differentials(0, 60, horizon=12)
    long, short = (compare(data, horizon=steps, split=None, **options) for steps in (12, 1))
    pd.testing.assert_frame_equal(long.tidy(), short.tidy())
    assert "ewc (15 cosines)" in repr(long)


def test_too_few_periods_draw_a_warning():
    with pytest.warns(PanelWarning, match="horizon=24.*at least 48 periods"):
        result = compare(differentials(0, 30, horizon=24), horizon=24, split=None)
    assert result.tidy().pvalue.between(0, 1).all()
    with pytest.warns(PanelWarning, match="too persistent for the 40 periods"):
        compare(differentials(0, 40, rho=1.0), split=None)


def test_persistence_lengthens_the_gap_of_the_split():
    def late_periods(**design):
        data = differentials(0, 150, n_entities=400, **design)
        return compare(data, inference="split").fit.nobs // 400

    # Thirty early periods, and the paper's gap of five.
    assert late_periods() == 115
    assert 90 < late_periods(rho=0.85) < 115
    with pytest.warns(PanelWarning, match="too persistent") as told:
        assert late_periods(rho=1.0) == 57
    assert "for any gap" in str(told[0].message)
    with pytest.warns(PanelWarning, match="too persistent"):
        tests = compare(differentials(0, 150, rho=1.0, n_entities=400)).tidy()
    assert tests.test[tests.pvalue.isna()].tolist() == ["split_sample"]


def test_chunks_give_the_same():
    data = differentials(0, 60, horizon=4).sample(frac=0.9, random_state=0)
    options = {"horizon": 4, "scale": True}
    with pytest.warns(PanelWarning, match="Dropped 120 rows"):
        chunked = compare(data.sort_index().to_xarray().chunk(entity=7), **options)
    pd.testing.assert_frame_equal(chunked.tidy(), compare(data, **options).tidy(), rtol=1e-6)
