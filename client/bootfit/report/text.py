"""A result as text tables."""

import textwrap

from bootfit.report.blocks import blocks_of, few_quotes, quotes_grid
from bootfit.report.cells import Block, Grid, Heading
from bootfit.report.grid import grid, printable
from bootfit.report.methods import methods_text
from bootfit.report.quotes import quotes_of
from bootfit.schema.results import Result

_WIDTH = 100


def as_text(result: Result, step: str | None = None) -> str:
    return "\n\n".join(filter(None, [tables_text(result, step), diagnostics_text(result)]))


def quotes_text(result: Result, step: str | None = None) -> str:
    """What to quote for every quantity, and the methods paragraph."""
    methods = textwrap.fill(printable(methods_text(result)), _WIDTH, break_long_words=False, break_on_hyphens=False)
    return "\n\n".join(filter(None, [_written(quotes_grid(quotes_of(result, step))), methods]))


def tables_text(result: Result, step: str | None = None, *, with_quotes: bool = True) -> str:
    blocks = [
        _written(block) for block in [*blocks_of(result, step), *(few_quotes(result, step) if with_quotes else [])]
    ]
    notes = [f"job {result.provenance.job}"] if result.provenance else []
    if result.provenance and result.provenance.cached:
        notes.append(f"the stored result of {result.provenance.cached_from}")
    if result.diagnostics:
        notes.append("flagged " + ", ".join(dict.fromkeys(diagnostic.code for diagnostic in result.diagnostics)))
    return "\n\n".join(filter(None, [*blocks, "; ".join(notes)]))


def _written(block: Block) -> str:
    if isinstance(block, Grid):
        return grid(*block) if block.rows else ""
    return f"== {printable(block)} ==" if isinstance(block, Heading) else printable(block)


def diagnostics_text(result: Result) -> str:
    return "\n".join(
        textwrap.fill(printable(f"warning ({diagnostic.code}): {diagnostic.message}"), _WIDTH, subsequent_indent="    ")
        for diagnostic in result.diagnostics
    )
