"""The whole-sample fit, and the refusal of models whose coefficient cannot be tested."""

import numpy as np

from groupedpanel.data.design import Design
from groupedpanel.data.rank import without_collinear
from groupedpanel.data.read.labels import listed
from groupedpanel.errors import PanelError, warn
from groupedpanel.spatial.regression import SpatialRegression, regress

# Residuals below this share of the outcome's length are rounding errors.
_PERFECT = 1e-13
# An arbitrary outcome that leaves a shorter residual than this is fitted exactly.
_NO_FREEDOM = 1e-9


def fit_whole_sample(
    design: Design, term: str, drop_absorbed: bool
) -> tuple[SpatialRegression, int]:
    """Return the fit, and the position of `term` among the regressors that it keeps."""
    if design.group_time_effects:
        raise PanelError("GroupTimeEffects needs latent groups. Use TimeEffects here.")
    if not isinstance(term, str):
        raise PanelError(f"term must be the name of one regressor, not {term!r}.")
    found = design.locate(term)
    if len(found) > 1:
        raise PanelError(
            f"{term!r} has {len(found)} coefficients, and these tests take one. Choose among "
            f"{listed(design.names[j] for j in found)}."
        )
    name = design.names[found[0]]
    design = without_collinear(design, drop=drop_absorbed)
    if name not in design.names:
        raise PanelError(f"{name!r} cannot be tested: it is collinear or absorbed by the effects.")
    position = design.names.index(name)
    regression = regress(design, position)
    if regression is None:
        cause = "it hardly varies once the other regressors are removed. Centre it"
        if design.endogenous.any():
            cause = (
                f"the instruments ({listed(design.instrument_names)}) explain nothing beyond the "
                "controls and effects. Each endogenous regressor needs an instrument that does"
            )
        raise PanelError(f"{name!r} is not identified: {cause}.")
    if _saturated(regression):
        raise PanelError(
            f"Too few entities: {len(design.rows):,} rows leave no residual after the regressors "
            "and the effects. Use a smaller model."
        )
    if np.linalg.norm(regression.residuals) <= _PERFECT * np.linalg.norm(design.outcome):
        raise PanelError(
            f"The model fits {design.outcome_name!r} perfectly, so there is no error to test "
            "against. Check that the outcome varies and that no regressor is made from it."
        )
    if design.lagged_outcome and design.entity_effects:
        warn(
            "A lagged outcome with entity effects biases least squares in short panels, and "
            "clustering does not remove the bias. Instrument the lag in brackets, or leave it out."
        )
    return regression, position


def _saturated(regression: SpatialRegression) -> bool:
    """Whether the model would fit any outcome, which an arbitrary one reveals."""
    arbitrary = np.random.default_rng([0, 2, 7]).uniform(-1, 1, (len(regression.residuals), 1))
    columns = np.hstack([regression.regressors, regression.partial_out(arbitrary)])
    triangle = np.asarray(np.linalg.qr(columns, mode="r"))
    return len(triangle) < columns.shape[1] or bool(abs(triangle[-1, -1]) < _NO_FREEDOM)
