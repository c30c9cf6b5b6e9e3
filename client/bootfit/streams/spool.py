"""Batches on disk, one to a file, until the server has them.

A file is deleted only once its batch is acknowledged, and the server counts a batch's key once. So any number of
processes may deliver at the same time, on any file system, with no lock.
"""

import hashlib
import itertools
import json
import os
import secrets
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bootfit.connection import Connection, Request, path_segment
from bootfit.errors import BootfitError, NotAllowed, Refused, ServerError, Unreachable
from bootfit.settings import home_folder

_SUFFIX = ".batch"
_ANSWER_WITHIN = 60.0


class Batch(NamedTuple):
    """`order` rises from each of a writer's batches to the next."""

    stream: str
    writer: str
    order: int
    key: str
    content: bytes

    def send(self, connection: Connection, patience: float | None) -> None:
        path, query = f"/streams/{path_segment(self.stream)}/batches", {"writer": self.writer, "batch": self.key}
        connection.fetch(Request("POST", path, query, self.content, patience=patience, answer_within=_ANSWER_WITHIN))


def spool_folder(url: str) -> Path:
    """Each server has its own."""
    return home_folder().absolute() / "spool" / _digest(url)


def waiting_spools() -> list[Path]:
    return sorted({batch.parent for batch in home_folder().glob(f"spool/*/*{_SUFFIX}")})


def prefix_of(stream: str, writer: str | None = None) -> str:
    """How the names of a stream's files begin, or those of one of its writers."""
    return f"{_digest(stream)}-" + ("" if writer is None else f"{_digest(writer)}-")


class Spool:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def names(self, prefix: str = "") -> list[str]:
        """Each writer's, in order; none if the folder cannot be listed."""
        try:
            return self._listed(prefix)
        except BootfitError:
            return []

    def next_order(self, stream: str, writer: str) -> int:
        """After what an earlier run left, even if its clock was ahead."""
        earlier = [int(name.split("-")[2]) + 1 for name in self.names(prefix_of(stream, writer))]
        return max(time.time_ns(), *earlier, 0)

    def put(self, batch: Batch) -> None:
        """All of the batch or none, also in a power cut."""
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = self.folder / f"{secrets.token_hex(8)}.draft"
        try:
            with draft.open("wb") as file:
                file.write(json.dumps(batch[:-1]).encode() + b"\n" + batch.content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(
                self.folder / f"{prefix_of(batch.stream, batch.writer)}{batch.order:020}-{batch.key}{_SUFFIX}"
            )
        finally:
            draft.unlink(missing_ok=True)
        with suppress(OSError):  # not every system can sync a folder
            descriptor = os.open(self.folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)

    def deliver(self, connection: Connection, prefix: str = "", patience: float | None = None) -> int:
        """A batch that is turned down holds up those of its writer alone. Its error is raised at the end."""
        # A listing can miss a file that arrives during it, and still show a later one. The second has both.
        seen = set(self._listed(prefix))
        sent, refusal = 0, None
        for _, names in itertools.groupby(self._listed(prefix), key=lambda name: name.split("-")[:2]):
            for name in itertools.takewhile(seen.__contains__, names):
                try:
                    sent += self._send(self.folder / name, connection, patience)
                except Unreachable:
                    raise
                except (BootfitError, OSError, ValueError, TypeError) as error:
                    kind = type(error) if isinstance(error, NotAllowed | Refused | ServerError) else BootfitError
                    refusal = kind(f"{self.folder / name} was not taken, and stays there: {error}")
                    break
        if refusal:
            raise refusal
        return sent

    def _listed(self, prefix: str) -> list[str]:
        try:
            found = [path.name for path in self.folder.iterdir()]
        except OSError as error:
            if not os.access(self.folder, os.X_OK) or not self.folder.is_dir():  # then nothing was put there
                return []
            raise BootfitError(f"batches may be waiting in a folder that cannot be listed: {error}") from None
        return sorted(name for name in found if name.startswith(prefix) and name.endswith(_SUFFIX))

    def _send(self, path: Path, connection: Connection, patience: float | None) -> bool:
        try:
            head, _, content = path.read_bytes().partition(b"\n")
        except FileNotFoundError:  # another process has delivered it
            return False
        stream, writer, order, key = json.loads(head)
        Batch(stream, writer, order, key, content).send(connection, patience)
        path.unlink(missing_ok=True)
        return True


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]
