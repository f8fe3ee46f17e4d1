"""Regressors that vary for few entities, such as the far leads and lags of an event study.

The search keeps only partitions in which every group identifies all of its coefficients. Such a
regressor therefore rules out some partitions, or all of them.
"""

from __future__ import annotations

import numpy as np

from groupedpanel.arrays import Bools, Ints
from groupedpanel.data.read.labels import listed
from groupedpanel.errors import warn
from groupedpanel.groups.design.moments.normal_equations import sum_by_group
from groupedpanel.groups.design.regression import Regression

_FIX = (
    "Name such terms in common=, or in an event study pool the far leads and lags, as in "
    "C(event_time.clip(-3, 3))."
)
# In a smaller group it is no sign of trouble that one entity alone informs a coefficient.
_FEWEST_MEMBERS = 5
# A regressor that varies for no more than this share of the entities can leave one of two equal
# groups without any of them.
_RARE_SHARE = 0.5
# A message lists this many terms, since an event study may have dozens.
_MOST_NAMES = 4


def rare_terms_advice(regression: Regression) -> str:
    """Name the regressors, if any, that may be why no partition was found."""
    counts = _varies(regression).sum(axis=0)
    rarest_first = np.argsort(counts, kind="stable")
    rare = [at for at in rarest_first if counts[at] <= _RARE_SHARE * regression.n_labelled]
    if not rare:
        return ""
    return (
        f" Every group needs entities for which {_names(regression, np.array(rare))} vary, and the "
        f"first of these varies for only {counts[rare[0]]:,}. {_FIX}"
    )


def warn_of_lone_entities(regression: Regression, labels: Ints) -> None:
    """Warn if a group may hold an entity only because it needs that entity's regressor."""
    counts = sum_by_group(_varies(regression).astype(float), labels)
    large = np.bincount(labels[regression.labelled]) >= _FEWEST_MEMBERS
    lone = np.flatnonzero((counts[large] == 1).any(axis=0))
    if len(lone):
        warn(
            f"In some group a single entity informs {_names(regression, lone)}. It may be there "
            f"only because every group must estimate every coefficient. {_FIX}"
        )


def _varies(regression: Regression) -> Bools:
    """(N, k) Whether each entity informs each of the coefficients that belong to a group."""
    return np.asarray(
        regression.entity_fits.factors[:, :, : regression.terms.n_grouped].any(axis=1)
    )


def _names(regression: Regression, positions: Ints) -> str:
    names = regression.sample.design.names
    return listed([names[column] for column in regression.terms.grouped[positions]], _MOST_NAMES)
