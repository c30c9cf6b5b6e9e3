"""A result as HTML: for a notebook, for a job's page, and as a report that stands alone."""

import base64
import json
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files

from bootfit.report.blocks import blocks_of
from bootfit.report.cells import Block, Grid, Heading
from bootfit.report.grid import filled_columns
from bootfit.schema.refusal import listing
from bootfit.schema.results import Provenance, Result

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_ROWS = 2000


def stylesheet() -> str:
    return (files("bootfit.report") / "report.css").read_text()


def summary_html(result: Result) -> str:
    """The diagnostics, then the tables."""
    warnings = "".join(
        f'<p class="diagnostic"><strong>{escape(one.code)}</strong> {_with_code(escape(one.message))}</p>'
        for one in result.diagnostics
    )
    return warnings + "".join(map(_block, blocks_of(result)))


def pictures_html(pictures: Sequence[tuple[str, bytes]]) -> str:
    """As images, in which no script runs."""
    images = (
        f'<img alt="{escape(name)}" src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'
        for name, svg in pictures
    )
    return f'<div class="plots">{"".join(images)}</div>'


def report_body(result: Result) -> str:
    from bootfit.report.plots import MOST_FIGURES, pictures_of

    drawn, failed, has_more = pictures_of(result)
    parts = [
        "" if result.diagnostics else '<p class="clear">No diagnostic was raised.</p>',
        summary_html(result),
        "<h2>Plots</h2>" + pictures_html(drawn) if drawn or failed else "",
        f"<p>Not drawn, as their numbers do not fit on an axis: {escape(listing(failed))}.</p>" * bool(failed),
        f"<p>These are the first {MOST_FIGURES} plots. In Python, <code>result.plot()</code> gives all.</p>" * has_more,
        "<h2>Provenance</h2>" + _provenance(result.provenance) if result.provenance else "",
    ]
    return "\n".join(parts)


def report_page(result: Result, title: str | None = None) -> str:
    title = escape(title or f"bootfit {result.kind} {result.provenance.job if result.provenance else ''}")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{title}</title><style>{stylesheet()}</style></head>\n"
        f"<body><main><h1>{title}</h1>\n{report_body(result)}\n</main></body></html>\n"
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
    return f'<div class="wide"><table><thead>{_row("th", header)}</thead><tbody>{body}</tbody></table></div>{rest}'


def _with_code(text: str) -> str:
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", text)


def _row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _provenance(origin: Provenance) -> str:
    hosts: dict[str, float] = defaultdict(float)
    for chunk in origin.chunks:
        hosts[chunk.host] += chunk.seconds
    stream = origin.stream
    facts = {
        "job": origin.job + f", with the stored result of {origin.cached_from}" * origin.cached,
        "submitted": f"{origin.submitted_at:%Y-%m-%d %H:%M:%S} UTC, by {origin.user}",
        "data": f"@{stream.name}, when it had {stream.rows:,} rows" if stream else listing(origin.files) or "arrays",
        "SHA-256": origin.sha256,
        "seed": str(origin.seed),
        "versions": ", ".join(f"{package} {version}" for package, version in origin.versions.items()),
        "work": f"{len(origin.chunks):,} chunk{'s' * (len(origin.chunks) > 1)}; "
        + listing(f"{seconds:.3g} s on {host}" for host, seconds in hosts.items()),
    }
    listed = "".join(f"<dt>{term}</dt><dd>{escape(fact)}</dd>" for term, fact in facts.items())
    return f"<dl>{listed}<dt>spec</dt><dd><pre>{escape(spec_text(origin.spec))}</pre></dd></dl>"


def spec_text(spec: Mapping[str, object]) -> str:
    given = {key: value for key, value in spec.items() if value not in (None, [], {})}
    return "\n".join(f"{key}: {json.dumps(value, ensure_ascii=False):.2000}" for key, value in given.items())
