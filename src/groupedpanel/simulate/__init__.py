"""The papers' simulation designs, as functions that return panels indexed by (entity, time)."""

from groupedpanel.simulate.forecasts import forecast_panel
from groupedpanel.simulate.groups import akgun_okui, wan
from groupedpanel.simulate.hausman import unobserved_effects
from groupedpanel.simulate.spatial import spatial_panel

__all__ = ["akgun_okui", "forecast_panel", "spatial_panel", "unobserved_effects", "wan"]
