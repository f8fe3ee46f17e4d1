"""Find latent groups in panel data, and test them honestly.

Importing the package registers ``.grouped`` on ``pandas.DataFrame``, ``xarray.Dataset`` and
``xarray.DataArray``.
"""

from groupedpanel import accessors as accessors  # registers .grouped
from groupedpanel.data import Panel
from groupedpanel.errors import PanelError, PanelWarning

__version__ = "0.1.0"
__all__ = ["Panel", "PanelError", "PanelWarning"]
