import json
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy import special
from statsmodels.stats.multitest import multipletests

from groupedpanel import PanelError
from groupedpanel.inference.merging import adjust_pvalues, merge_pvalues

MERGES = json.loads((Path(__file__).parents[1] / "reference" / "merges.json").read_text())


@pytest.mark.parametrize("case", MERGES["cases"], ids=lambda case: str(case["p_values"][:3]))
def test_merges_agree_with_the_authors_package(case):
    merged = merge_pvalues(case["p_values"], MERGES["merge_order"])
    np.testing.assert_allclose(merged, case["generalised_mean_v023"], rtol=1e-12)
    np.testing.assert_allclose(merge_pvalues(case["p_values"], -np.inf), case["bonferroni"], 1e-12)


@pytest.mark.parametrize("order", [-1.5, -20, -200])
def test_the_generalised_mean_survives_tiny_pvalues(order):
    pvalues, r = [1e-250, 3e-250, 0.5], mpmath.mpf(order)
    mean = sum(mpmath.mpf(p) ** r for p in pvalues) / 3
    expected = r / (r + 1) * 3 ** (1 + 1 / r) * mean ** (1 / r)
    np.testing.assert_allclose(merge_pvalues(pvalues, order), float(expected), rtol=1e-11)


def test_a_merge_is_valid_at_its_worst_dependence():
    # Five p-values that take turns at being small are the worst case for Bonferroni's rule.
    draws = (np.arange(2000) + 0.5) / 2000
    turns = (draws[:, None] + np.arange(5) / 5) % 1
    rate = np.mean([merge_pvalues(row) <= 0.05 for row in turns])
    assert 0.045 <= rate <= 0.05


@pytest.mark.parametrize("method", ["holm", "bonferroni", "fdr_by"])
def test_adjustments_agree_with_statsmodels(method):
    pvalues = special.ndtr(np.random.default_rng(0).normal(-1.5, size=12)).round(2)
    expected = multipletests(pvalues, method=method)[1]
    np.testing.assert_allclose(adjust_pvalues(pvalues, method), expected)


def test_no_adjustment_and_an_unknown_one():
    np.testing.assert_array_equal(adjust_pvalues([0.2, 0.01], None), [0.2, 0.01])
    with pytest.raises(PanelError, match="adjust='holmes' is unknown"):
        adjust_pvalues([0.2], "holmes")
