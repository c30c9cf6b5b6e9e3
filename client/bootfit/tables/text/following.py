"""The rows of a text that is still being written, as they come."""

import os
import queue
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO

from bootfit.schema.table import SKIPPED_LINES, Table
from bootfit.tables.arrays import named_columns
from bootfit.tables.options import ReadOptions
from bootfit.tables.text.block import Block
from bootfit.tables.text.choice import without_asides
from bootfit.tables.text.decoding import decoded
from bootfit.tables.text.dialect import SPACES, Dialect
from bootfit.tables.text.grouping import series_in
from bootfit.tables.text.scanner import Scanner
from bootfit.tables.text.series import Series

_ENOUGH_ROWS, _ENOUGH_CHOSEN = 100, 3  # to take lines with tags or keys for the data, while no table has come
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
        self._series: Series | None = None
        self._names: list[str] = []
        self._next = 0  # the blocks before this are done with
        self._settled = scanner.reported  # lines that are among the strays, and yet are rows or were warned of
        self._passed = 0

    def new_rows(self, *, final: bool) -> Iterator[Table]:
        scanner = self._scanner
        if not (self._first or self._series or self._found_rows(final)):
            return
        if self._series:
            block = self._series.take(scanner.strays.summaries, final=final)
            yield from self._rows_of(block, goes_on=True)
        for block in dict.fromkeys(filter(None, [self._first, *scanner.blocks[self._next :]])):  # it may go on later
            yield from self._rows_of(block, goes_on=self._first is not None and block.goes_on_from(self._first))
        self._next = max(len(scanner.blocks) - 1, 0)
        waiting = (
            {line.number for kind in self._series.kinds for line in kind.lines} if self._series and not final else ()
        )
        self._passed += sum(
            line.number not in self._settled and line.number not in waiting for line in scanner.strays.lines()
        )
        scanner.strays.discard(lambda number: number not in waiting)
        self._settled.clear()
        if final and scanner.cut_off:
            self._warn(f"line {scanner.cut_off}, the last, seems to be cut off, and was left out")
        if final and self._passed:
            self._warn(f"{SKIPPED_LINES}, {self._passed:,} in all")

    def _found_rows(self, final: bool) -> bool:
        scanner, options = self._scanner, self._options
        tables = [block for block in scanner.blocks if not block.is_slight]
        if not tables:
            found = series_in(scanner.strays.kinds, scanner.dialect or Dialect(SPACES), chosen=bool(options.lines))
            tables = without_asides(scanner.blocks) if final else []
            enough = (
                sum(block.rows for block in tables) + 1 if final else _ENOUGH_CHOSEN if options.lines else _ENOUGH_ROWS
            )
            if found and found[0].rows >= enough:
                self._series = found[0]
                if len(found) > 1:
                    self._warn(f"of several kinds of row, taking {found[0].choice(found)}; --lines chooses another")
                return True
        wanted = options.block if isinstance(options.block, int) else 0
        if not 0 <= wanted < len(tables):
            return False
        self._first, self._next = tables[wanted], scanner.blocks.index(tables[wanted])
        self._passed += sum(block.rows for block in scanner.blocks[: self._next] if not block.labels)
        return True

    def _rows_of(self, block: Block, *, goes_on: bool) -> Iterator[Table]:
        columns = block.take(self._options.columns if goes_on else ())
        self._names = self._names or [column.name for column in named_columns(columns)]
        if goes_on and columns and len(columns) == len(self._names):
            if block.labels and not self._series:
                self._settled.update(
                    line.number for line in self._scanner.strays.lines() if block.has_line(line.number)
                )
            if block.header:
                self._settled.add(block.header.line)
            yield Table(named_columns(columns, self._names), (len(columns[0].values),))
        elif columns and not (block.is_slight and block.labels):
            self._warn(f"the rows from line {block.first_line} on have other columns, and are left out")
        while block.warnings:
            self._warn(block.warnings.pop(0))


def _chunks(descriptor: int, copy: IO[bytes] | None) -> Iterator[bytes]:
    """An empty one whenever nothing has come for a while. An interrupt ends the text, so that its rows are kept."""
    arrived: queue.Queue[bytes | OSError] = queue.Queue(maxsize=2)
    stopping = threading.Event()
    # A thread, since Windows cannot wait on a pipe with a time limit.
    threading.Thread(target=_read_into, args=(arrived, descriptor, stopping), daemon=True).start()
    patience: float = _PATIENCE
    while True:
        try:
            chunk = arrived.get(timeout=patience)
            if isinstance(chunk, OSError):
                raise chunk
            if not chunk:
                return
            if copy:
                with suppress(BrokenPipeError):
                    copy.write(chunk)
                    copy.flush()
        except queue.Empty:
            if not patience:
                return
            chunk = b""
        except KeyboardInterrupt:
            if not patience:
                return
            stopping.set()
            patience, chunk = 0, b""
        yield chunk


def _read_into(arrived: "queue.Queue[bytes | OSError]", descriptor: int, stopping: threading.Event) -> None:
    try:
        while not stopping.is_set() and (chunk := os.read(descriptor, 1 << 17)):
            arrived.put(chunk)
        arrived.put(b"")
    except OSError as error:
        arrived.put(error)
