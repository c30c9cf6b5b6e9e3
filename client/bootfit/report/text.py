"""A result as text tables."""

import textwrap

from bootfit.report.blocks import blocks_of
from bootfit.report.cells import Block, Grid, Heading
from bootfit.report.grid import grid, printable
from bootfit.schema.results import Result

_WIDTH = 100


def as_text(result: Result, step: str | None = None) -> str:
    return "\n\n".join(filter(None, [tables_text(result, step), diagnostics_text(result)]))


def tables_text(result: Result, step: str | None = None) -> str:
    blocks = [_written(block) for block in blocks_of(result, step)]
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
