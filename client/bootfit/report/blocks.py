"""What is said of a result, as paragraphs and tables."""

from collections.abc import Sequence

from bootfit.report.cells import Block, Grid, Heading, Name, counted, shortened
from bootfit.report.fit_blocks import fit_blocks, fits_blocks, selection_blocks, selections_blocks
from bootfit.report.group_blocks import MOST_SIDE_BY_SIDE, by_group, by_quantity, reweighted_blocks
from bootfit.report.quotes import NO_DOUBT, Quote, quotes_of
from bootfit.report.settings import Keys, keys_of, roles_text
from bootfit.schema.results import Average, Fit, Result, Selection, Steps, StepTable
from bootfit.tables.result_rows import step_named

# In print, the steps on the way are only shown enough to be checked.
_MOST_ROWS_ON_THE_WAY, _MOST_ROWS_AT_THE_END = 12, 100
_MOST_QUOTES = 12


def blocks_of(result: Result, step: str | None = None) -> list[Block]:
    """Of all that the result holds, or of one step in full."""
    if step is not None:
        return step_blocks(result, step, is_detailed=True)
    if isinstance(result, Steps):
        return _all_steps(result)
    if isinstance(result, Average):
        return [by_quantity(result.groups)]
    keys = keys_of(result)
    blocks = fit_blocks(result, keys) if isinstance(result, Fit) else selection_blocks(result, keys)
    return _with_roles(blocks, keys)


def step_blocks(result: Result, step: str, *, is_detailed: bool) -> list[Block]:
    table, keys = step_named(result, step), keys_of(result, step)
    source = f" from {', '.join(keys['from'])}" if keys and not keys.get("rows") else ""
    count = sum(bool(group.quantities or group.reweighted or group.fit or group.selection) for group in table.groups)
    heading = Heading(f"{step}: {table.kind}{source}, {counted(count, 'row')}")
    if table.kind in ("fit", "select"):
        return [heading, *_with_roles(_fitted(table, keys, is_detailed), keys)]
    if table.kind == "reweight":
        return [heading, *reweighted_blocks(table, keys)]
    has_limits = any(one.limits() for group in table.groups for one in group.quantities.values())
    is_long = len(table.groups) == 1 or not 1 < len(table.names) <= MOST_SIDE_BY_SIDE
    if is_long or (is_detailed and has_limits):
        return [heading, by_quantity(table.groups)]
    return [heading, by_group(table.groups, table.names, with_bins=True)]


def _fitted(table: StepTable, keys: Keys, is_detailed: bool) -> list[Block]:
    first = table.groups[0] if len(table.groups) == 1 and not table.groups[0].key else None
    if first and (only := first.fit or first.selection):
        return selection_blocks(only, keys) if isinstance(only, Selection) else fit_blocks(only, keys)
    blocks = (fits_blocks if table.kind == "fit" else selections_blocks)(table, keys)
    if is_detailed and any(one.limits() for group in table.groups for one in group.quantities.values()):
        blocks.append(by_quantity(table.groups, with_bins=False))
    return blocks


def _all_steps(result: Steps) -> list[Block]:
    blocks: list[Block] = []
    for number, step in enumerate(result.steps, 1):
        is_last = number == len(result.steps)
        own = step_blocks(result, step, is_detailed=is_last)
        blocks += _at_most(own, _MOST_ROWS_AT_THE_END if is_last else _MOST_ROWS_ON_THE_WAY, step)
    return blocks


def _at_most(blocks: Sequence[Block], most: int, step: str) -> list[Block]:
    kept: list[Block] = [shortened(block, most) if isinstance(block, Grid) else block for block in blocks]
    if kept != blocks:
        kept.append(f"Some rows are left out; `--step {step}` or `result.to_text({step!r})` shows them all.")
    return kept


def few_quotes(result: Result, step: str | None = None) -> list[Block]:
    """Plain ones, or many, would only double the table above them."""
    quotes = quotes_of(result, step)
    if quotes and all(one.reason == NO_DOUBT and not one.warnings for one in quotes):
        return ["Quote the value with its error." if len(quotes) == 1 else "Quote each value with its error."]
    if len(quotes) <= _MOST_QUOTES:
        return [quotes_grid(quotes)]
    return [f"`--quote` or `result.quotes()` says what to quote for each of these {len(quotes):,} quantities."]


def quotes_grid(quotes: Sequence[Quote]) -> Grid:
    rows = [[Name(one.name), one.text or "nothing", one.reason, ", ".join(one.warnings)] for one in quotes]
    return Grid(["for", "quote", "why", "but first read"], rows)


def _with_roles(blocks: list[Block], keys: Keys) -> list[Block]:
    if not keys:
        return blocks
    *first, last = blocks
    return [*blocks, roles_text(keys)] if isinstance(last, Grid) else [*first, f"{last}\n{roles_text(keys)}"]
