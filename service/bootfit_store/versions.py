"""Which code this is: whatever could change a result's bits, read without loading any of it."""

import hashlib
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

LIBRARIES = ("numpy", "scipy", "numba", "llvmlite")


@cache
def numerics_version() -> str:
    """A hash of the source, not a number that someone must remember to raise."""
    digest = hashlib.sha256(" ".join(map(version, LIBRARIES)).encode())
    for package in ("bootfit_stats", "bootfit.schema"):
        found = find_spec(package)
        assert found
        assert found.origin
        for path in sorted(Path(found.origin).parent.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def own_version() -> str:
    """Only processes for which this is equal work on one job, or reuse each other's results."""
    return f"{version('bootfit')}+{numerics_version()}"
