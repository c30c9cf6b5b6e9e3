"""Results for people to read."""

from bootfit.report.text import as_text, diagnostics_text, tables_text

__all__ = ["as_text", "diagnostics_text", "tables_text"]
