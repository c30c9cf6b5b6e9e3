"""A result as LaTeX tables that need no package."""

from collections.abc import Sequence

from bootfit.report.blocks import blocks_of, step_blocks
from bootfit.report.cells import Block, Figures, Grid, Name
from bootfit.report.grid import filled_columns, printable
from bootfit.report.group_blocks import MOST_SIDE_BY_SIDE, Groups, by_group, by_quantity
from bootfit.report.latex_text import FALLBACK, FALLBACK_DEFINITION, escaped
from bootfit.report.typesetting import number_tex, tex_of
from bootfit.schema.results import Average, Result, Steps
from bootfit.tables.result_rows import step_named

_TITLES = {
    "chi2": r"$\chi^2$",
    "Delta chi2": r"$\Delta\chi^2$",
    "Q": "$Q$",
    "tau_int": r"$\tau_\mathrm{int}$",
    "sum of pulls^2": "sum of pulls$^2$",
}


def as_latex(result: Result, step: str | None = None) -> str:
    """The diagnostics come first, as comments."""
    notes = [f"bootfit job {result.provenance.job}"] if result.provenance else []
    notes += [f"warning ({one.code}): {one.message}" for one in result.diagnostics]
    parts: list[str] = []
    gap = ""
    for block in _blocks(result, step):
        if not isinstance(block, Grid):
            parts.append(_comment(block))
        elif block.rows:
            parts.append(gap + _tabular(block))
            gap = "\n\\medskip\n"  # without which tables would stand side by side
    definitions = [FALLBACK_DEFINITION] * any(FALLBACK in part for part in parts)
    return "\n".join([*map(_comment, notes), *definitions, *parts]) + "\n"


def _blocks(result: Result, step: str | None) -> list[Block]:
    if step is None and isinstance(result, Steps):
        return [block for name in result.steps for block in _blocks(result, name)]
    if step is None:
        return [_quantities(result.groups, result.names)] if isinstance(result, Average) else blocks_of(result)
    heading, *blocks = step_blocks(result, step, is_detailed=False)
    table = step_named(result, step)
    is_plain = len(table.groups) > 1 and table.kind not in ("fit", "select", "reweight")
    return [heading, _quantities(table.groups, table.names)] if is_plain else [heading, *blocks]


def _quantities(groups: Groups, names: Sequence[str]) -> Grid:
    return by_group(groups, names) if len(names) <= MOST_SIDE_BY_SIDE else by_quantity(groups, with_bins=False)


def _comment(text: str) -> str:
    # TeX reads ^^M as a line end, even in a comment.
    return "\n".join(f"% {line}" for line in printable(text).replace("^^", "^ ^").split("\n"))


def _tabular(grid: Grid) -> str:
    columns = filled_columns(*grid)
    cells = [(_title(title), *map(_cell, column)) for title, *column in columns]
    header, *rows = (" & ".join(row) + r" \\" for row in zip(*cells, strict=True))
    opening = rf"\begin{{tabular}}{{{'l' * len(columns)}}}"
    table = "\n".join([opening, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"])
    # Limits that stand above each other would touch those of the next row.
    return f"{{\\renewcommand{{\\arraystretch}}{{1.4}}%\n{table}}}" if "}_{-" in table else table


def _title(text: str) -> str:
    return _TITLES[text] if text in _TITLES and not isinstance(text, Name) else _cell(text)


def _cell(text: str) -> str:
    stem, bracket, rest = text.partition("[")
    if isinstance(text, Name) and (tex := tex_of(stem)):
        return f"${tex}$" + _cell(bracket + rest)
    if not isinstance(text, Figures):
        return escaped(text)
    if text.endswith(" (fixed)"):
        return f"${number_tex(text.removesuffix(' (fixed)'))}$ (fixed)"
    text = number_tex(text)
    text = (
        text.replace("open", r"\infty")
        .replace(" (bound)", r"\,\mathrm{(bound)}")
        .replace("undefined", r"\mathrm{undefined}")
    )
    above, _, below = text.partition(" ")
    return f"${{}}^{{{above}}}_{{{below}}}$" if below else f"${text}$" if text else ""
