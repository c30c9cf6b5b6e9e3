"""Compiled kernels on disk: the only files that the statistics touch.

numba's own cache misses a change in an imported file, and its index can pair one processor with another's code when
hosts share a folder. Here a kernel is one file, named by a hash of all that its code depends on, and it appears whole
or not at all. Any number of hosts, versions and homes can therefore share the folder.
"""

import ast
import fcntl
import hashlib
import os
import pickle
import secrets
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.serialize import dumps

_DIGEST_BYTES = 32
_KEPT_UNUSED = 60 * 86_400  # seconds
_LONGEST_WAIT = 120.0  # seconds, for another process that is compiling the same kernel
_HARMLESS_VARIABLES = ("NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS")

# Each is told the name of a kernel that is about to be compiled, so that a program can explain the wait.
before_compiling: list[Callable[[str], None]] = []


class KernelCache(NullCache):  # type: ignore[misc]
    """Stands in for the cache of one numba dispatcher."""

    def __init__(self, function: Callable[..., Any], signature: str) -> None:
        self._name = function.__name__
        captured = [cell.cell_contents for cell in function.__closure__ or ()]
        parts = (function.__module__, function.__qualname__, signature, dumps(captured) if captured else None)
        sources = sorted(_syntax_of(module)[0] for module in _own_imports(function.__module__))
        key = hashlib.sha256(repr((parts, sources, _toolchain())).encode()).hexdigest()
        self._file = f"{self._name}-{key[:32]}.kernel"

    @contextmanager
    def exclusively(self) -> Iterator[None]:
        """Let one process compile while the others wait. Without locks each compiles, which is slower and as right."""
        if self._stored() is not None:
            yield
            return
        for tell in before_compiling:
            tell(self._name)
        with ExitStack() as stack:
            with suppress(OSError):
                if folder := writable_folder():
                    _lock(stack.enter_context((folder / f"{self._file}.lock").open("w")).fileno())
            yield

    def load_overload(self, _signature: object, context: Any) -> Any:
        context.refresh()
        payload = self._stored()
        return None if payload is None else CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, _signature: object, compiled: Any) -> None:
        folder = writable_folder()
        if folder is None or compiled.library.has_dynamic_globals:  # such code holds this process's addresses
            return
        payload = dumps(compiled._reduce())
        draft = folder / f"{secrets.token_hex(8)}.kernel.draft"
        with suppress(OSError):  # a full disk costs only the next start's time
            try:
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(folder / self._file)
            finally:
                draft.unlink(missing_ok=True)
            for path in folder.glob("*.kernel*"):
                if path.stat().st_mtime < time.time() - _KEPT_UNUSED:
                    path.unlink()

    def _stored(self) -> bytes | None:
        """A damaged file counts as absent."""
        for folder in _folders():
            with suppress(OSError):
                content = (folder / self._file).read_bytes()
                digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
                if hashlib.sha256(payload).digest() == digest:
                    with suppress(OSError):
                        os.utime(folder / self._file)
                    return payload
        return None


def usual_folder() -> Path:
    if named := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(named, "bootfit")
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "bootfit/kernels")  # noqa: PTH111


def writable_folder() -> Path | None:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.NamedTemporaryFile(dir=folder).close()
            return folder
    return None


def _folders() -> Iterator[Path]:
    """The second is for a home that cannot be written. Its files are run as code, so it must be this user's alone."""
    if (usual := usual_folder()).parts[0] != "~":  # which is left when a container's user has no home
        yield usual
    with suppress(OSError):
        spare = Path(tempfile.gettempdir(), f"bootfit-kernels-{os.getuid()}")
        spare.mkdir(mode=0o700, exist_ok=True)
        if (found := spare.lstat()).st_uid == os.getuid() and not found.st_mode & 0o077:
            yield spare


def _lock(descriptor: int) -> None:
    deadline = time.monotonic() + _LONGEST_WAIT  # the holder may be frozen
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(0.1)
    return None


@cache
def _toolchain() -> object:
    processor = cpu_target.target_context.codegen().magic_tuple()  # its kind, name and features
    options = sorted(one for one in os.environ.items() if one[0].startswith("NUMBA_"))
    libraries = [library.__version__ for library in (np, numba, llvmlite)]
    return processor, sys.version, libraries, [one for one in options if one[0] not in _HARMLESS_VARIABLES]


def _own_imports(module: str) -> set[str]:
    """The module, and all of the same package that it imports, directly or not."""
    found, waiting = {module}, [module]
    while waiting:
        for name in _syntax_of(waiting.pop())[1] - found - {__name__}:
            if name.partition(".")[0] == module.partition(".")[0] and getattr(sys.modules.get(name), "__file__", None):
                found.add(name)
                waiting.append(name)
    return found


@cache
def _syntax_of(module: str) -> tuple[str, set[str]]:
    """A hash of a loaded module's code, without its comments and layout; and the modules that it may import."""
    tree = ast.parse(Path(str(sys.modules[module].__file__)).read_bytes())
    imported = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = ".".join(filter(None, [*module.split(".")[: -node.level], node.module]))
            imported |= {source, *(f"{source}.{alias.name}" for alias in node.names)}
        elif isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node):
            del node.body[0]
    return hashlib.sha256(ast.dump(tree).encode()).hexdigest(), imported
