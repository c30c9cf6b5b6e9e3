"""A result as HTML, for a notebook or a page. The pictures are drawn elsewhere."""

import base64
import re
from collections.abc import Callable, Iterable, Sequence
from html import escape
from importlib.resources import files

from bootfit.report.blocks import blocks_of, few_quotes, quotes_grid, step_blocks
from bootfit.report.cells import Block, Grid, Heading, Name
from bootfit.report.grid import filled_columns
from bootfit.report.methods import methods_text
from bootfit.report.provenance import facts_of, spec_text
from bootfit.report.quotes import quotes_of
from bootfit.report.typesetting import symbol_of
from bootfit.schema.results import Provenance, Result, Steps

_MOST_ROWS = 2000
_LONG = 16  # rows, beyond which a table scrolls


def stylesheet() -> str:
    return (files("bootfit.report") / "report.css").read_text()


def summary_html(result: Result) -> str:
    """The diagnostics, then the tables."""
    return _warnings(result) + "".join(map(_block, [*blocks_of(result), *few_quotes(result)]))


def report_body(result: Result, plots: Callable[[str | None], str]) -> str:
    """`plots` gives the HTML of a step's plots or, for None, of all."""
    parts = [_warnings(result) or '<p class="clear">No diagnostic was raised.</p>']
    if isinstance(result, Steps):
        parts += _for_a_paper(result)  # the answer comes before the way to it
        for number, step in enumerate(result.steps, 1):
            parts += [*map(_block, step_blocks(result, step, is_detailed=number == len(result.steps))), plots(step)]
    else:
        parts += [*map(_block, blocks_of(result)), *_for_a_paper(result)]
        parts += ["<h2>Plots</h2>", drawn] if (drawn := plots(None)) else []
    if result.provenance:
        parts += ["<h2>Provenance</h2>", _provenance(result.provenance)]
    return "\n".join(parts)


def plots_html(pictures: Iterable[str]) -> str:
    return f'<div class="plots">{joined}</div>' if (joined := "".join(pictures)) else ""


def image_html(label: str, svg: bytes) -> str:
    """An image, in which no script runs."""
    return f'<img alt="{escape(label)}" src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'


def figure_html(image: str, label: str, links: str = "", *, is_main: bool) -> str:
    kind = ' class="main"' * is_main
    return f"<figure{kind}>{image}<figcaption>{escape(label)} {links}</figcaption></figure>"


def _for_a_paper(result: Result) -> list[str]:
    quotes, methods = _block(quotes_grid(quotes_of(result))), methods_text(result)
    return [
        f"<h2>What to quote</h2>{quotes}" * bool(quotes),
        f'<h2>Methods</h2><p class="methods">{escape(methods)}</p>' * bool(methods),
    ]


def _warnings(result: Result) -> str:
    return "".join(
        f'<p class="diagnostic"><strong>{escape(one.code)}</strong> {_with_code(escape(one.message))}</p>'
        for one in result.diagnostics
    )


def _block(block: Block) -> str:
    if isinstance(block, Heading):
        return f"<h2>{escape(block)}</h2>"
    if not isinstance(block, Grid):
        return "<p>" + escape(block).replace("\n", "<br>") + "</p>"
    if not block.rows:
        return ""
    header, *rows = zip(*filled_columns(block.header, block.rows[:_MOST_ROWS]), strict=True)
    body = "".join(_row("td", row) for row in rows)
    rest = f"<p>These are the first {_MOST_ROWS:,} of {len(block.rows):,} rows.</p>" * (len(block.rows) > _MOST_ROWS)
    rest = rest or f"<p><small>Scroll the table for all {len(rows):,} rows.</small></p>" * (len(rows) > _LONG)
    kind = '"wide long" tabindex="0"' if len(rows) > _LONG else '"wide"'
    return f"<div class={kind}><table><thead>{_row('th', header)}</thead><tbody>{body}</tbody></table></div>{rest}"


def _with_code(text: str) -> str:
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", text)


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_cell(cell)}</{tag}>" for cell in cells) + "</tr>"


def _cell(text: str) -> str:
    """A typeset name shows its spelling under the pointer."""
    stem, bracket, rest = text.partition("[")
    if not (isinstance(text, Name) and (symbol := symbol_of(stem))):
        return escape(text)
    subscript = f"<sub>{escape(symbol.subscript)}</sub>" * bool(symbol.subscript)
    return f'<span title="{escape(text)}"><var>{escape(symbol.letter)}</var>{subscript}{escape(bracket + rest)}</span>'


def _provenance(origin: Provenance) -> str:
    listed = "".join(f"<dt>{term}</dt><dd>{escape(fact)}</dd>" for term, fact in facts_of(origin).items())
    return f"<dl>{listed}<dt>spec</dt><dd><pre>{escape(spec_text(origin.spec))}</pre></dd></dl>"
