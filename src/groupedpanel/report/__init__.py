"""How results print: as text, as HTML and as LaTeX."""

from groupedpanel.report.summary import Immutable, Printable, Summary, format_value, pvalue_in_words

__all__ = ["Immutable", "Printable", "Summary", "format_value", "pvalue_in_words"]
