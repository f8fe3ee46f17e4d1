"""polars frames have the accessor, whichever package is imported first."""

import datetime
import pickle
import subprocess
import sys

import expects
import numpy as np
import pandas as pd
import pytest

from groupedpanel import PanelError, simulate

pl = pytest.importorskip("polars")


STATIC = "y ~ x1 + x2 + EntityEffects"
AXES = {"entity": "entity", "time": "time"}


def frames():
    """The same shuffled rows in pandas and in polars, with types that pandas would change."""
    data = simulate.wan(24, 12, delta=2).reset_index().sample(frac=1, random_state=0)
    data = data.assign(east=data.entity * 1.0, w=1.0 + data.entity % 3).reset_index(drop=True)
    frame = pl.from_pandas(data).with_columns(
        day=datetime.date(2000, 1, 1),
        code=pl.when(pl.col("time") > 3).then(pl.col("time")).cast(pl.UInt8),
        notes=pl.concat_list(pl.lit("private")),
    )
    return data, frame


@expects.ONE_START
@pytest.mark.parametrize(
    "call",
    [
        lambda panel: panel.fit(STATIC, 2, n_init=3, inference="bias-aware").tidy(),
        lambda panel: panel.kmeans(["x1", "y"], n_groups=2, n_init=3).coefficients,
        lambda panel: panel.hausman(STATIC, n_boot=19, n_jobs=1).tidy(),
        lambda panel: panel.compare_forecasts("y", ["x1", "x2"], groups="true_group").tidy(),
        lambda panel: panel.learned_clusters(
            STATIC, "x1", coords="east", method="im", n_sim=100, n_init=1
        ).tidy(),
    ],
)
def test_the_numbers_are_those_of_pandas(call):
    data, frame = frames()
    pd.testing.assert_frame_equal(call(frame.grouped(**AXES)), call(data.grouped(**AXES)))


def test_lazy_frames_series_new_data_and_the_callers_names():
    data, frame = frames()
    formula, scale = "y ~ I(scale * x1) + EntityEffects", 2  # noqa: F841
    expected = data.grouped(**AXES).fit(formula, groups="true_group", weights="w")
    options = {"groups": frame["true_group"], "weights": frame["w"]}
    fit = frame.lazy().pipe(lambda lazy: lazy.grouped(**AXES).fit(formula, **options))
    pd.testing.assert_series_equal(fit.params, expected.params)
    predicted = fit.predict(data=frame.lazy().head(40))
    pd.testing.assert_frame_equal(predicted, expected.predict(data=data.head(40)))


def test_the_callers_rows_come_back_as_polars_with_their_types():
    data, frame = frames()
    before = frame.clone()
    fit = frame.grouped(**AXES).fit(STATIC, groups="true_group")
    within = frame.grouped(**AXES).within("y")
    assert frame.equals(before) and "grouped" not in vars(frame)
    frame.drop_in_place("day")
    joined = pickle.loads(pickle.dumps(fit)).assign()
    assert joined.drop("group").equals(before) and joined.drop("group").schema == before.schema
    assert joined["group"].to_list() == before["true_group"].to_list()
    assert within.columns == ["entity", "time", "y"]
    np.testing.assert_allclose(within["y"], data.y - data.groupby("entity").y.transform("mean"))
    small = fit.remove_data()
    assert "notes" not in small.assign().columns and b"private" not in pickle.dumps(small)


@pytest.mark.filterwarnings("ignore:Dropped .* rows")
def test_dates_text_nulls_and_empty_rows():
    _, frame = frames()
    frame = frame.select(
        entity=pl.col("entity").cast(pl.String).cast(pl.Categorical),
        time=pl.date(2000 + pl.col("time"), 1, 1),
        y=pl.when(pl.col("entity") > 0).then(pl.col("y")),
        x1="x1",
        kind=pl.when(pl.col("entity") < 12).then(pl.lit("low")).otherwise(pl.lit("high")),
    )
    padded = pl.concat([frame.clear(1), frame])
    joined = padded.grouped(**AXES).fit("y ~ lag(x1) + EntityEffects", groups="kind").assign()
    assert joined.drop("group").equals(frame)
    assert joined["group"].null_count() == 12
    assert (joined["group"] == joined["kind"]).all()


def test_the_axes_must_be_named():
    with pytest.raises(PanelError, match="Name the axes"):
        frames()[1].grouped.describe()


@pytest.mark.parametrize(
    "imports",
    [
        "import polars, groupedpanel",
        "import groupedpanel; assert find_spec('polars') and 'polars' not in sys.modules; "
        "import polars",
    ],
)
def test_either_order_of_imports(imports):
    script = (
        f"import sys; from importlib.util import find_spec; {imports}; "
        "assert type(polars.__spec__.loader).__name__ == 'SourceFileLoader'; "
        "frame = polars.DataFrame({'i': [1, 1, 2, 2], 't': [1, 2, 1, 2]}); "
        "assert frame.grouped(entity='i', time='t').describe()['entities'] == 2"
    )
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", script], check=True)


def test_without_polars_the_package_imports_and_polars_does_not():
    script = (
        "import sys; sys.modules['polars'] = None; import groupedpanel\n"
        "try: import polars\nexcept ImportError: sys.exit(0)\nsys.exit(1)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
