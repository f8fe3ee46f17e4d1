"""Latent groups on the accessor."""

from groupedpanel.accessors.base import Base


class GroupMethods(Base):
    """Latent groups."""
