"""`profile`: who is in each group."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from groupedpanel.arrays import Floats, Ints
from groupedpanel.data import Rows
from groupedpanel.data.read.alignment import align_column
from groupedpanel.data.read.labels import listed
from groupedpanel.data.source import as_names
from groupedpanel.errors import PanelError, suggest, warn
from groupedpanel.groups.fit import Fit
from groupedpanel.inference.wald import t_margin, t_pvalues

# A variable with more levels than this is probably a name, and no kind of entity.
_MOST_LEVELS = 100
# The logit's intervals are descriptive, so they have the conventional level and no option.
_CONFIDENCE = 0.95


def profile_table(fit: Fit, variables: Any, data: Any, model: bool) -> pd.DataFrame:
    """The groups' means of the entities' means, or a multinomial logit of the labels on those."""
    names = list(dict.fromkeys(as_names(variables)))
    if not names:
        raise PanelError("variables is empty. Name at least one, such as ['income', 'region'].")
    axes, labels = fit.parameters.members
    # All of an entity's rows count, also those that a split or a lag left out of the fit.
    rows = Rows.of(axes.source)
    parts = []
    for name in names:
        means = _by_entity(rows, _column(rows, name, data), str(name), drop_base=model)
        parts.append(means.iloc[axes.kept_entities])
    entities = pd.concat(parts, axis=1).reset_index(drop=True)
    if len(unknown := entities.columns[entities.isna().all()]):
        raise PanelError(f"{unknown[0]!r} is missing for every entity that has a group.")
    if (missing := entities.isna().any(axis=1)).any():
        culprits = [
            name for name, part in zip(names, parts, strict=True) if part.isna().any(axis=None)
        ]
        warn(
            f"{missing.sum():,} of {len(missing):,} entities have no value of {listed(culprits)}, "
            f"and are left out of {'the logit' if model else 'those means'}."
        )
    if model:
        return _logit(fit, entities[~missing], labels[~missing])
    table = entities.groupby(labels).mean().T.set_axis(fit.group_names, axis=1)
    return table.rename_axis(index="variable", columns="group")


def _column(rows: Rows, name: Any, data: Any) -> pd.Series:
    """A variable by row, sorted by entity and period."""
    source = rows.source
    if data is None:
        column = source.column(name)
    elif not isinstance(data, pd.DataFrame | xr.Dataset):
        raise PanelError(f"data must be a DataFrame or a Dataset, not a {type(data).__name__}.")
    elif name not in data:
        raise PanelError(f"{name!r} is not in data.{suggest(name, list(data))}")
    else:
        entity, time = source.axes
        if isinstance(data, pd.DataFrame) and all(key in data for key in entity):
            data = data.set_index([*entity, *([time] if time in data else [])], drop=False)
        column = align_column(source, data[name], str(name))
    return pd.Series(rows.pick(column.array))


def _by_entity(rows: Rows, column: pd.Series, name: str, drop_base: bool) -> pd.DataFrame:
    """Each entity's mean of a number, or the share of its rows at each level of a category."""
    column = column.infer_objects()
    if pd.api.types.is_numeric_dtype(column.dtype):
        values = pd.DataFrame({name: column.to_numpy(float, na_value=np.nan)})
        if np.isinf(values[name]).any():
            raise PanelError(f"{name!r} has infinite values. Replace them with NaN.")
        return values.groupby(rows.entity).mean()
    levels = column.astype("category").cat.remove_unused_categories()
    if (count := len(levels.cat.categories)) > _MOST_LEVELS:
        raise PanelError(
            f"{name!r} has {count:,} levels, and the limit is {_MOST_LEVELS}. Merge some, or "
            "convert it to numbers."
        )
    if not count:
        raise PanelError(f"{name!r} is missing for every entity that has a group.")
    dummies = pd.get_dummies(levels, prefix=name, prefix_sep=": ", dtype=float)
    shares = dummies.mask(levels.isna()).groupby(rows.entity).mean()
    return shares.iloc[:, 1:] if drop_base else shares


def _logit(fit: Fit, entities: pd.DataFrame, labels: Ints) -> pd.DataFrame:
    """The log odds of each group against the first, with robust standard errors."""
    if fit.n_groups == 1 or len(np.unique(labels)) < fit.n_groups:
        raise PanelError("model=True needs entities in two or more groups. Leave it out.")
    # Newton's method converges more surely on standardised variables.
    means = entities.mean().to_numpy()
    scales = entities.std().to_numpy()
    scales = np.where(scales > 0, scales, 1.0)
    regressors = np.column_stack([np.ones(len(entities)), (entities - means) / scales])
    standardised, covariance = _fit_multinomial(labels, regressors)

    to_units = np.diag(np.append(1.0, 1 / scales))
    to_units[0, 1:] = -means / scales
    to_units = np.kron(np.eye(fit.n_groups - 1), to_units)
    estimates = to_units @ standardised
    std_errors = np.sqrt(np.diag(to_units @ covariance @ to_units.T))
    margins = t_margin(_CONFIDENCE) * std_errors
    terms = ["Intercept", *entities.columns]
    return pd.DataFrame(
        {
            "group": fit.group_names[1:].repeat(len(terms)),
            "term": terms * (fit.n_groups - 1),
            "estimate": estimates,
            "std_error": std_errors,
            "pvalue": t_pvalues(estimates / std_errors),
            "conf_low": estimates - margins,
            "conf_high": estimates + margins,
        }
    )


def _fit_multinomial(labels: Ints, regressors: Floats) -> tuple[Floats, Floats]:
    """The coefficients, group after group, and their robust (HC0) covariance."""
    from statsmodels.discrete.discrete_model import MNLogit

    if np.linalg.matrix_rank(regressors) < regressors.shape[1]:
        raise PanelError(
            "A variable is the same for all entities, or follows from the others. Leave it out."
        )
    with np.errstate(all="ignore"):
        try:
            logit = MNLogit(labels, regressors).fit(
                disp=False, cov_type="HC0", warn_convergence=False
            )
            converged = logit.mle_retvals["converged"] and np.isfinite(logit.bse).all()
        except np.linalg.LinAlgError:
            converged = False
    if not converged:
        raise PanelError(
            "The logit has no finite estimates: these variables tell some entities' groups for "
            "certain, as when a level is absent from a group. Read the means without model=True, "
            "or merge rare levels."
        )
    return logit.params.ravel(order="F"), logit.cov_params()
