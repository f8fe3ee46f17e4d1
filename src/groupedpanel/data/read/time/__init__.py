"""The time axis: periods written as text, their order, and their spacing."""
