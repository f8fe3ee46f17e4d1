"""hausman."""
