"""Results for people to read."""

from importlib.util import find_spec

from bootfit.report.text import as_text, diagnostics_text, quotes_text, tables_text
from bootfit.schema.refusal import BootfitError

__all__ = ["as_text", "diagnostics_text", "quotes_text", "require_plotting", "tables_text"]


def require_plotting() -> None:
    if find_spec("matplotlib") is None:
        raise BootfitError("plots need matplotlib; install bootfit with its `plot` extra")
