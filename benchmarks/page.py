"""Puts the tables that a benchmark prints into the manual's page, in place of those with the same titles."""

import io
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
_TABLE = re.compile(r"^(\|.*\n)(?:\|.*\n)+", re.MULTILINE)  # the group is its titles


class _Echo(io.StringIO):
    def __init__(self) -> None:
        super().__init__()
        self._screen = sys.stdout

    def write(self, text: str) -> int:
        print(text, end="", file=self._screen, flush=True)
        return super().write(text)


@contextmanager
def onto_the_page() -> Iterator[None]:
    with redirect_stdout(_Echo()) as printed:
        yield
    tables = {table[1]: table[0] for table in _TABLE.finditer(printed.getvalue())}
    PAGE.write_text(_TABLE.sub(lambda old: tables.pop(old[1], old[0]), PAGE.read_text()))
    for titles in tables:
        print(f"The page has no table {titles}", end="")
