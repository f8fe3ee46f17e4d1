"""Find latent groups in panel data, and test them honestly.

Importing the package registers ``.grouped`` on ``pandas.DataFrame``, ``xarray.Dataset`` and
``xarray.DataArray``.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from groupedpanel import accessors as accessors  # registers .grouped
from groupedpanel import simulate
from groupedpanel.data import Panel
from groupedpanel.errors import PanelError, PanelWarning

if TYPE_CHECKING:
    from groupedpanel.forecasts.results import ForecastComparison
    from groupedpanel.groups.panel_ols import GroupedPanelOLS
    from groupedpanel.groups.results import GroupedResults
    from groupedpanel.groups.study import Study
    from groupedpanel.groups.tables import table
    from groupedpanel.hausman.differences import FirstDifferenceResults
    from groupedpanel.hausman.gfe import TwoWayGFEResults
    from groupedpanel.hausman.results import HausmanResults
    from groupedpanel.spatial.results import LearnedClusterResults

__version__ = "0.3.0"
__all__ = [
    "FirstDifferenceResults",
    "ForecastComparison",
    "GroupedPanelOLS",
    "GroupedResults",
    "HausmanResults",
    "LearnedClusterResults",
    "Panel",
    "PanelError",
    "PanelWarning",
    "Study",
    "TwoWayGFEResults",
    "simulate",
    "table",
]

# These load on first use, so that importing the package does not import numba.
_HOMES = {
    "FirstDifferenceResults": "hausman.differences",
    "ForecastComparison": "forecasts.results",
    "GroupedPanelOLS": "groups.panel_ols",
    "GroupedResults": "groups.results",
    "HausmanResults": "hausman.results",
    "LearnedClusterResults": "spatial.results",
    "Study": "groups.study",
    "TwoWayGFEResults": "hausman.gfe",
    "table": "groups.tables",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'groupedpanel' has no attribute {name!r}")
    return getattr(import_module(f"groupedpanel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
