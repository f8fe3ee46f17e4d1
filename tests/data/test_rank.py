import numpy as np
import pytest
from data.panels import clean, read

from groupedpanel import PanelError, PanelWarning
from groupedpanel.data.effects import demean
from groupedpanel.data.rank import independent_columns, independent_from_factor, triangular_factor


def kept(terms, entity=True, time=False, **options):
    design = read(clean(40).sample(frac=0.8, random_state=0), f"y ~ {terms}")
    swept = demean(design.regressors, design.rows, entity=entity, time=time)
    return independent_columns(swept, design.regressors, design.names, **options).tolist()


def test_scales_and_large_means_are_no_fault():
    assert kept("I(x * 1e9) + I(z * 1e-9) + year + I(year**2) + I(x * z + 1e9)") == [0, 1, 2, 3, 4]
    assert kept("1 + year + I(year**2) + I(x * 1e-12)", entity=False) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("terms", "time", "message"),
    [
        ("x + I(firm * 1e9 / 7)", False, "7\\)' is absorbed"),
        ("x + I(firm * 1e-9 / 7)", False, "7\\)' is absorbed"),
        ("x + I(year - firm / 7)", True, "is absorbed"),
        ("x + year + z + I(1e9 * (x - z))", False, r"collinear with 'x', 'z'\."),
        ("I(x + 1e11) + x", False, "'x' is collinear"),
        ("x + I(0 * z)", False, "zero in every row"),
    ],
)
def test_faults_are_named_and_can_be_dropped(terms, time, message):
    with pytest.raises(PanelError, match=f"{message}.*drop_absorbed=True"):
        kept(terms, time=time)
    with pytest.warns(PanelWarning, match=message):
        assert kept(terms, time=time, drop=True) == list(
            range(terms.count(" + ") - terms.count("+ 1e11"))
        )


def test_nothing_left_is_an_error_even_when_dropping():
    with pytest.raises(PanelError, match="No regressor"):
        kept("firm", drop=True)


def test_blocks_of_rows_give_the_same_answer():
    values = np.random.default_rng(0).normal(size=(10_000, 4))
    values[:, 2] = values[:, 0] - values[:, 1]
    factor = np.vstack([triangular_factor(block) for block in np.split(values, [2, 9000])])
    np.testing.assert_allclose(factor.T @ factor, values.T @ values, atol=1e-8)
    with pytest.warns(PanelWarning, match="'c' is collinear with 'a', 'b'"):
        assert independent_from_factor(
            factor, np.linalg.norm(values, axis=0), "abcd", drop=True
        ).tolist() == [0, 1, 3]
