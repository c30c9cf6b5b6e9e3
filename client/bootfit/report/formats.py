"""The kinds of file that plots and reports are written as, told by their names."""

from pathlib import Path

from bootfit.schema.refusal import Refused

PLOT_TYPES = {"pdf": "application/pdf", "svg": "image/svg+xml", "png": "image/png"}

_NO_REPORTS = ("svg", "png", "jpg", "jpeg", "eps", "ps", "tex", "doc", "docx", "csv", "json")


def plot_format(path: Path) -> str:
    if (form := _suffix(path)) not in PLOT_TYPES:
        raise Refused(f"the name {path} should end in .pdf, .svg or .png", "plot")
    return form


def report_format(path: Path) -> str:
    if (form := _suffix(path)) in _NO_REPORTS:
        hint = "; for the plots alone, use --plot or save_plots()" if form in PLOT_TYPES else ""
        raise Refused(f"a report is HTML or PDF, so the name {path} should end in .html or .pdf{hint}", "report")
    return "pdf" if form == "pdf" else "html"


def _suffix(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")
