"""Forecast comparison on the accessor."""

from groupedpanel.accessors.base import Base


class ForecastMethods(Base):
    """Forecast comparison."""
