"""A report as a PDF: the printed result, and then its plots."""

import io
import textwrap
from collections.abc import Iterator, Sequence

from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from bootfit.report.grid import printable
from bootfit.report.plots import pdf_pages
from bootfit.report.plots.canvas import Plot
from bootfit.report.plots.catalogue import MOST_IN_A_REPORT, foremost, plots_of
from bootfit.report.plots.drawing import UNDRAWABLE, add_page, drawing, undrawn_text
from bootfit.report.plots.paper import MARGIN, PAGE, page_of, paginated
from bootfit.report.plots.wording import Wording
from bootfit.report.provenance import facts_of, spec_text, title_of
from bootfit.report.text import diagnostics_text, quotes_text, tables_text
from bootfit.schema.results import Result

_CHARACTER, _LINE = 0.602, 1.4  # of the font's size
_NARROWEST, _WIDEST = 100, 170  # characters
_MOST_LINES = 3000


def report_pdf(result: Result, title: str | None, wording: Wording) -> bytes:
    plots = plots_of(result)
    shown = foremost(plots, MOST_IN_A_REPORT)
    parts = [printable(title or title_of(result)), diagnostics_text(result) or "No diagnostic was raised."]
    parts += [_at_most(tables_text(result, with_quotes=False)), _at_most(quotes_text(result))]
    if origin := result.provenance:
        facts = [*(f"{term}: {fact}" for term, fact in facts_of(origin).items()), *spec_text(origin.spec).split("\n")]
        parts.append("\n".join(textwrap.fill(printable(fact), _NARROWEST, subsequent_indent="    ") for fact in facts))
    if len(shown) < len(plots):
        parts.append(f"Of {len(plots):,} plots, {len(shown)} follow. `--plot all.pdf` writes them all.")
    written = io.BytesIO()
    with drawing(), PdfPages(written, metadata={"CreationDate": None}) as pages:
        for page in _text_pages("\n\n".join(filter(None, parts))):
            add_page(pages, page)
        if failed := _plot_pages(pages, shown, wording):
            add_page(pages, next(_text_pages(printable(undrawn_text(failed)))))
    return written.getvalue()


def _plot_pages(pages: PdfPages, plots: Sequence[Plot], wording: Wording) -> list[str]:
    """Gives the labels of those that could not be drawn. The others of their page then get a page each."""
    failed = []
    for rows in paginated(plots, wording):
        try:
            add_page(pages, page_of(rows, wording))
        except UNDRAWABLE:
            failed += pdf_pages(pages, [plot for row in rows for plot in row.plots], wording)
    return failed


def _at_most(text: str) -> str:
    lines = text.split("\n")
    rest = [f"({len(lines) - _MOST_LINES:,} more lines are left out)"] * (len(lines) > _MOST_LINES)
    return "\n".join(lines[:_MOST_LINES] + rest)


def _text_pages(text: str) -> Iterator[Figure]:
    """The type is made small enough for the widest table, as far as it stays legible."""
    lines = text.split("\n")
    columns = min(max(_NARROWEST, *map(len, lines)), _WIDEST)
    lines = [part for line in lines for part in textwrap.wrap(line, columns, subsequent_indent="    ") or [""]]
    size = (PAGE[0] - 2 * MARGIN) / (_CHARACTER * columns)  # inches
    at_once = int((PAGE[1] - 2 * MARGIN) / (_LINE * size))
    for first in range(0, len(lines), at_once):
        page = Figure(figsize=PAGE)
        for number, line in enumerate(lines[first : first + at_once], 1):
            place = MARGIN / PAGE[0], 1 - (MARGIN + number * _LINE * size) / PAGE[1]
            page.text(*place, line, family="DejaVu Sans Mono", size=72 * size, parse_math=False, usetex=False)
        yield page
