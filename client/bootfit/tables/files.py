"""Paths and globs to one stacked table."""

import glob
import io
import os
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from bootfit.schema.refusal import Refused
from bootfit.schema.table import Table, natural_order
from bootfit.tables.formats import examine_file
from bootfit.tables.found import Found
from bootfit.tables.options import ReadOptions
from bootfit.tables.stacking import stacked
from bootfit.tables.text.ledger import in_brief

Patterns = Sequence[str | os.PathLike[str]]


def read_files(patterns: Patterns, options: ReadOptions, folder: Path = Path()) -> Table:
    """Read and stack the files that paths or globs, relative to `folder`, name."""
    found = dict(examine_files(patterns, options, folder))
    if not found:
        raise Refused("no file is named", "data")
    table = stacked([one.table for one in found.values()], list(found), differing=True)
    return replace(table, warnings=in_brief(table.warnings))


def examine_files(patterns: Patterns, options: ReadOptions, folder: Path = Path()) -> Iterator[tuple[str, Found]]:
    """A `-` stands for standard input."""
    seen = set()
    for name in (name for pattern in patterns for name in _matches(os.fspath(pattern), folder)):
        path, shown = folder / name, name.encode(errors="replace").decode()
        if path.resolve() in seen:
            raise Refused(f"{shown} is named twice, which would count its rows twice", "data")
        seen.add(path.resolve())
        try:
            with io.BytesIO(sys.stdin.buffer.read()) if name == "-" else path.open("rb") as file:
                found = examine_file(file if file.seekable() else io.BytesIO(file.read()), shown, options)
        except OSError as error:
            raise Refused(f"cannot read {path}: {error.strerror or error}", "data") from None
        yield shown, found


def _matches(pattern: str, folder: Path) -> list[str]:
    pattern = os.path.expanduser(pattern)  # noqa: PTH111  (Path would rewrite the pattern)
    if not re.search(r"[*?[]", pattern) or (folder / pattern).exists():
        return [pattern]
    names = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207  (patterns may be absolute)
    if not names:
        raise Refused(f"no file matches {folder / pattern}", "data")
    return sorted(names, key=natural_order)
