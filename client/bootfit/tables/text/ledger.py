"""The account of the lines with numbers that did not become rows."""

import re
from collections.abc import Sequence

from bootfit.schema.refusal import listing
from bootfit.schema.table import SKIPPED_LINES
from bootfit.tables.text.block import Block
from bootfit.tables.text.kinds import Kind

_MOST_SPANS, _MOST_QUOTED = 6, 60


def passed_over(kinds: Sequence[Kind], others: set[int], tables: Sequence[Block], cut_off: int | None) -> list[str]:
    """One message for all strays and these other lines, but for those that other warnings name."""
    told = {cut_off, *(number for table in tables for number in table.named_lines())}
    strays = {kind: lines for kind in kinds if (lines := [line for line in kind.lines if line.number not in told])}
    numbers = others | {line.number for lines in strays.values() for line in lines}
    if not numbers:
        return []
    message = f"{SKIPPED_LINES}, {len(numbers):,} in all: {spans_of(sorted(numbers))}"
    if not strays:
        return [message]
    # What stands among the rows matters most: it may be rows itself, or change their meaning.
    first, last = min(table.first_line for table in tables), max(table.last_line for table in tables)
    kind = max(
        strays,
        key=lambda one: (
            one.is_dense and one.recurs,
            one.lines[-1].number > first and one.lines[0].number < last,
            len(one.lines),
        ),
    )
    line = next((line for line in strays[kind] if line.number > first), strays[kind][0])
    text = " ".join(line.text.split())
    message += f"; line {line.number} is {text[:_MOST_QUOTED] + '...' * (len(text) > _MOST_QUOTED)!r}"
    if kind.recurs and kind.is_dense and not all(kind.numeric):
        rivals = [one for one in kinds if one.recurs]
        message += f', one of {len(strays[kind]):,} that lines = "{kind.beginning(rivals)}" in [read] would take'
    return [message]


def spans_of(numbers: Sequence[int]) -> str:
    spans: list[list[int]] = []
    for number in numbers:
        if spans and spans[-1][1] == number - 1:
            spans[-1][1] = number
        else:
            spans.append([number, number])
    shown = [f"{first}" if first == last else f"{first} to {last}" for first, last in spans[:_MOST_SPANS]]
    return f"line{'s' * (len(numbers) > 1)} {', '.join(shown)}" + ", ..." * (len(spans) > _MOST_SPANS)


def in_brief(warnings: Sequence[str]) -> tuple[str, ...]:
    """A hundred logs of one program need not have a message each."""
    counts = {text: found[1] for text in warnings if (found := re.search(rf"{SKIPPED_LINES}, ([0-9,]+)", text))}
    rest = list(counts)[2:]
    if len(rest) < 2:
        return tuple(warnings)
    total = sum(int(counts[text].replace(",", "")) for text in rest)
    files = listing((text.partition(f": {SKIPPED_LINES}")[0] for text in rest), 3)
    brief = f"{files}: {SKIPPED_LINES}, {total:,} in all; `bootfit peek` says which"
    return (*(text for text in warnings if text not in rest), brief)
