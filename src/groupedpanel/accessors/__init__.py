"""accessors."""
