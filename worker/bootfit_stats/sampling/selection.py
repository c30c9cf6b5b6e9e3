"""Which rows an analysis uses: those that its conditions keep, and that have the values which it needs."""

from collections.abc import Sequence

import numpy as np

from bootfit.schema.formula import Formula
from bootfit.schema.refusal import Refused, listing
from bootfit.schema.table import GUESSED_ENCODING, SKIPPED_LINES, Table
from bootfit_stats.arrays import Flags
from bootfit_stats.diagnostics.findings import Findings
from bootfit_stats.sampling.rows import Rows


def repeat_warnings(table: Table, findings: Findings) -> None:
    """What the reader said of the files."""
    for text in table.warnings:
        code = "skipped_lines" if SKIPPED_LINES in text else "missing_values"
        findings.say("guessed_encoding" if text.endswith(GUESSED_ENCODING) else code, text)


def meeting(rows: Rows, conditions: Sequence[Formula]) -> Flags:
    """The rows that meet any of the conditions, or that cannot be tested and so count as missing."""
    wanted = np.full(len(rows), not conditions)
    for condition in conditions:
        wanted |= rows.satisfy(condition) | lacking(rows, rows.positions([condition]))
    return wanted


def where(rows: Rows, conditions: Sequence[Formula]) -> Rows:
    if not (wanted := meeting(rows, conditions)).any():
        raise Refused(f"none of the {len(rows):,} rows meets this condition", conditions[0].field)
    return rows.only(wanted)


def complete(rows: Rows, positions: Sequence[int], findings: Findings | None, *, part: str | None = None) -> Rows:
    """The rows with a value in each of these columns. A part's own columns may simply be shorter than others."""
    missing = lacking(rows, positions)
    if not missing.any():
        return rows
    gaps = [rows.headings[position].name for position in positions if lacking(rows, [position]).any()]
    cause = f"a missing or non-finite value in {listing(gaps)}"
    if missing.all():
        raise Refused(f"every row has {cause}", "data")
    is_shorter = part is not None and missing[np.argmax(missing) :].all()
    if findings is not None and not is_shorter:
        findings.say(
            "missing_values",
            f"{missing.sum():,} of {len(rows):,} rows were left out{f' of {part!r}' if part else ''} for {cause}, the "
            f"first in {rows.place(int(np.argmax(missing)))}. Check that their absence does not bias the result.",
        )
    return rows.only(~missing)


def lacking(rows: Rows, positions: Sequence[int]) -> Flags:
    missing = np.zeros(len(rows), dtype=np.bool_)
    for position in positions:
        missing |= ~np.isfinite(rows.column(position))
    return missing
