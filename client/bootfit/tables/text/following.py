"""The rows of a text that is still being written, as they come."""

import os
import select
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO

from bootfit.schema.table import Table
from bootfit.tables.arrays import named_columns
from bootfit.tables.options import ReadOptions
from bootfit.tables.text.block import Block
from bootfit.tables.text.decoding import decoded
from bootfit.tables.text.reader import without_asides
from bootfit.tables.text.scanner import Scanner

_PATIENCE = 0.5  # seconds to wait for the lines that would make the layout surer


def tables_as_they_come(
    descriptor: int, options: ReadOptions, warn: Callable[[str], None], copy: IO[bytes] | None = None
) -> Iterator[Table]:
    """The first table sets the columns. Later ones go on with it if they have the same."""
    scanner = Scanner(options, on_fault=lambda fault: warn(f"{fault}; it is left out"))
    follower = _Follower(scanner, options, warn)
    hurried = time.monotonic()
    for piece in decoded(_chunks(descriptor, copy), options.encoding):
        if hurry := time.monotonic() - hurried > _PATIENCE:
            hurried = time.monotonic()
        scanner.feed(piece, hurry=hurry)
        yield from follower.new_rows(final=False)
    scanner.finish()
    yield from follower.new_rows(final=True)


class _Follower:
    def __init__(self, scanner: Scanner, options: ReadOptions, warn: Callable[[str], None]) -> None:
        self._scanner, self._options, self._warn = scanner, options, warn
        self._first: Block | None = None
        self._names: list[str] = []
        self._next = 0  # the blocks before this are done with

    def new_rows(self, *, final: bool) -> Iterator[Table]:
        blocks = self._scanner.blocks
        if self._first is None:
            firm = without_asides(blocks) if final else [block for block in blocks if not block.is_slight]
            wanted = self._options.block if isinstance(self._options.block, int) else 0
            if not 0 <= wanted < len(firm):
                return
            self._first, self._next = firm[wanted], blocks.index(firm[wanted])
        for block in blocks[self._next :]:
            goes_on = self._goes_on(block)
            columns = block.take(self._options.columns if goes_on else ())
            self._names = self._names or [column.name for column in named_columns(columns)]
            if goes_on and len(columns) == len(self._names):
                yield Table(named_columns(columns, self._names), (len(columns[0].values),))
            elif columns and not (block.is_slight and block.labels):
                self._warn(f"the rows from line {block.first_line} on have other columns, and are left out")
            while block.warnings:
                self._warn(block.warnings.pop(0))
        self._next = len(blocks) - 1

    def _goes_on(self, block: Block) -> bool:
        first = self._first
        assert first
        named_alike = not (block.header and first.header) or block.header.names == first.header.names
        return named_alike and (block.width, block.labels.keys()) == (first.width, first.labels.keys())


def _chunks(descriptor: int, copy: IO[bytes] | None) -> Iterator[bytes]:
    """An empty one whenever nothing has come for a while. An interrupt ends the text, so that its rows are kept."""
    with suppress(KeyboardInterrupt):
        while True:
            if not select.select([descriptor], [], [], _PATIENCE)[0]:
                yield b""
                continue
            if not (chunk := os.read(descriptor, 1 << 17)):
                return
            if copy:
                with suppress(BrokenPipeError):
                    copy.write(chunk)
                    copy.flush()
            yield chunk
