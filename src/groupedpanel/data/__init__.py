"""The one place that checks input, reads formulas, demeans, and maps results back to labels."""

from groupedpanel.data.panel import Panel
from groupedpanel.data.records import Columns, Design
from groupedpanel.data.rows import Labels, Rows

__all__ = ["Columns", "Design", "Labels", "Panel", "Rows"]
