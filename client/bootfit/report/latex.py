"""A result as LaTeX tables that need no package."""

from bootfit.report.blocks import blocks_of, step_blocks
from bootfit.report.cells import Block, Figures, Grid, Name
from bootfit.report.grid import filled_columns, printable
from bootfit.report.group_blocks import by_group
from bootfit.report.typesetting import GREEK_NAMES, number_tex, tex_of
from bootfit.schema.results import Average, Result, Steps
from bootfit.tables.result_rows import step_named

_SPELT_OUT = {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"${mark}$" for mark in "<>|"},
    **{mark: f"{{{mark}}}" for mark in "[*"},  # which the \\ of the row before would take as its own
}


def as_latex(result: Result, step: str | None = None) -> str:
    """The diagnostics come first, as comments."""
    notes = [f"bootfit job {result.provenance.job}"] if result.provenance else []
    notes += [f"warning ({one.code}): {one.message}" for one in result.diagnostics]
    parts = [_comment(note) for note in notes]
    for block in _blocks(result, step):
        if not isinstance(block, Grid):
            parts.append(_comment(block))
        elif block.rows:
            parts.append(_tabular(block))
    return "\n".join(parts) + "\n"


def _blocks(result: Result, step: str | None) -> list[Block]:
    if step is None and isinstance(result, Steps):
        return [block for name in result.steps for block in _blocks(result, name)]
    if step is None:
        return [by_group(result.groups, result.names)] if isinstance(result, Average) else blocks_of(result)
    heading, *blocks = step_blocks(result, step, is_detailed=False)
    table = step_named(result, step)
    is_plain = len(table.groups) > 1 and table.kind not in ("fit", "select", "reweight")
    return [heading, by_group(table.groups, table.names)] if is_plain else [heading, *blocks]


def _comment(text: str) -> str:
    # TeX reads ^^M as a line end, even in a comment.
    return "\n".join(f"% {line}" for line in printable(text).replace("^^", "^ ^").split("\n"))


def _tabular(grid: Grid) -> str:
    columns = filled_columns(*grid)
    header, *rows = (" & ".join(map(_cell, row)) + r" \\" for row in zip(*columns, strict=True))
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{'l' * len(columns)}}}",
            r"\hline",
            header,
            r"\hline",
            *rows,
            r"\hline",
            r"\end{tabular}",
        ]
    )


def _cell(text: str) -> str:
    stem, bracket, rest = text.partition("[")
    if isinstance(text, Name) and (tex := tex_of(stem)):
        return f"${tex}$" + _cell(bracket + rest)
    if not isinstance(text, Figures):
        return "".join(map(_character, printable(text).replace("\n", " ")))
    text = number_tex(text)
    text = (
        text.replace("open", r"\infty")
        .replace(" (bound)", r"\,\mathrm{(bound)}")
        .replace("undefined", r"\mathrm{undefined}")
    )
    above, _, below = text.partition(" ")
    return f"${{}}^{{{above}}}_{{{below}}}$" if below else f"${text}$" if text else ""


def _character(character: str) -> str:
    return f"$\\{GREEK_NAMES[character]}$" if character in GREEK_NAMES else _SPELT_OUT.get(character, character)
