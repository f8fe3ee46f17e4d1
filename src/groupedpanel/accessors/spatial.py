"""Learned clusters on the accessor."""

from groupedpanel.accessors.base import Base


class SpatialMethods(Base):
    """Learned clusters."""
