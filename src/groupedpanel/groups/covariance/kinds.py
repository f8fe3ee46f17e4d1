"""The table from which ``cov_type=`` chooses."""

import copy
import inspect
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from groupedpanel.checks import check_between, check_choice, check_count
from groupedpanel.errors import PanelError, suggest
from groupedpanel.groups.covariance.classic import (
    AUTOCORRELATED,
    CLUSTERED,
    KERNEL,
    ROBUST,
    UNADJUSTED,
)
from groupedpanel.groups.covariance.covariance import Covariance
from groupedpanel.groups.covariance.envelope import ENVELOPE
from groupedpanel.groups.covariance.ewc import EWC
from groupedpanel.groups.covariance.fixed_t import FIXED_T
from groupedpanel.groups.covariance.jackknife import JACKKNIFE
from groupedpanel.groups.covariance.mean_group import MEAN_GROUP
from groupedpanel.groups.covariance.options import CovarianceOptions
from groupedpanel.groups.covariance.unit_ar1 import UNIT_AR1
from groupedpanel.groups.design.parameters import Parameters
from groupedpanel.groups.options import SearchOptions

_TABLE = (
    ENVELOPE,
    EWC,
    UNIT_AR1,
    MEAN_GROUP,
    JACKKNIFE,
    FIXED_T,
    UNADJUSTED,
    ROBUST,
    CLUSTERED,
    KERNEL,
    AUTOCORRELATED,
)
COVARIANCES = {kind.name: kind for kind in _TABLE}


def estimate_covariance(parameters: Parameters, options: CovarianceOptions) -> Covariance:
    """Estimate the covariance that `options` ask for."""
    kind = ENVELOPE if options.kind == "auto" else COVARIANCES[options.kind]
    covariance = kind.estimate(parameters, options)
    selective_warning = covariance.selective_warning or kind.selective_warning
    return replace(covariance, record=kind, selective_warning=selective_warning)


def read_cov_type(cov_type: Any, settings: Mapping[str, Any]) -> CovarianceOptions:
    """Check what the caller passed. A setting of None counts as not given."""
    takes = {"auto": ("bandwidth",)} | {name: kind.settings for name, kind in COVARIANCES.items()}
    aliases = {alias: name for name, kind in COVARIANCES.items() for alias in kind.aliases}
    known = {key for keys in takes.values() for key in keys}
    if unknown := sorted(settings.keys() - known):
        arguments = [
            *known,
            *(inspect.signature(SearchOptions.read).parameters.keys() - {"needs_count"}),
            *("cov_type", "inference", "split", "gap", "family", "factors"),
            *("varying", "offset", "exposure", "gls"),
            "weights",
        ]
        raise PanelError(f"{unknown[0]}= is not an option.{suggest(unknown[0], arguments)}")
    given = {key: value for key, value in settings.items() if value is not None}
    name = cov_type.lower() if isinstance(cov_type, str) else cov_type
    kind = check_choice("cov_type", aliases.get(str(name), name), takes)
    if "sigma" in given:
        given["sigma"] = check_between("sigma", given["sigma"], 0, np.inf)
        kind = "unadjusted" if kind == "auto" else kind
    if misplaced := sorted(given.keys() - set(takes[kind])):
        key = misplaced[0]
        takers = " or ".join(repr(other) for other, keys in takes.items() if key in keys)
        raise PanelError(
            f"{key}= does not apply to cov_type={kind!r}. Leave it out, or use {takers}."
        )
    if "bandwidth" in given and kind in ("auto", "ewc"):
        kind = "ewc"
        given["bandwidth"] = check_count("bandwidth", given["bandwidth"])
    elif not (isinstance(width := given.get("bandwidth", 0), numbers.Real) and float(width) >= 0):
        raise PanelError(f"bandwidth must be a number of at least 0, not {width!r}.")
    return CovarianceOptions(kind, **copy.deepcopy(given))  # the caller may change `clusters` later
