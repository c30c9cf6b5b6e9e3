"""Keeps a SQLite database to one host where a cluster's nodes share its folder.

File locks cannot do that: NFS may be mounted without them, and Lustre with locks that each node keeps to itself. So
the first host to open a database writes its name beside it, and no other host opens it while that file is there.
"""

import hashlib
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from bootfit.schema.refusal import BootfitError

DATABASE = "bootfit.db"

_NETWORKED = re.compile(
    r"nfs\d*|lustre|gpfs|beegfs|ceph|cifs|smb\w*|afs|afpfs|webdav|panfs|wekafs|dvs|pvfs2|ocfs2|gfs2"
    r"|fuse(\.(?!gocryptfs|encfs|fuse-overlayfs|grpcfuse).*)?"
)
_BATCH_JOB_VARIABLES = ("SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID")
_OWN_DISK = "on its own disk"


def network_file_system(folder: Path) -> str | None:
    """Its type, such as nfs4, if other hosts may have this folder too."""
    folder = folder.resolve()
    above = [
        (len(point.parts), order, kind) for order, (point, kind) in enumerate(_mounts()) if folder.is_relative_to(point)
    ]
    kind = max(above)[2] if above else ""
    return kind if _NETWORKED.fullmatch(kind) else None


def host_file(database: Path) -> Path:
    return database.with_name(f"{database.name}.host")


def other_host_of(database: Path, *, claim: bool = True) -> str | None:
    """The host that the database belongs to, if that is not this one. One without a host becomes this one's."""
    own, is_local = socket.gethostname(), network_file_system(database.parent) is None
    if claim:
        with suppress(FileExistsError), host_file(database).open("x") as file:  # atomic, on NFS too
            file.write(f"{own}\n{_OWN_DISK if is_local else 'over the network'}\n")
    for _ in range(50):  # its maker may not have written it yet
        try:
            text = host_file(database).read_text(errors="replace")
        except FileNotFoundError:
            return None
        if text:
            host, _, how = text.strip().partition("\n")
            # A disk is local to one host alone, whatever that is called today. Laptops change their names.
            return None if host == own or (is_local and how == _OWN_DISK) else host
        time.sleep(0.02)
    return None if is_local else "another host"


def require_own_host(database: Path) -> None:
    if host := other_host_of(database):
        raise BootfitError(
            f"{database} belongs to {host}, and two hosts that share a SQLite database corrupt it. Run this there, or "
            f"use a folder on a local disk. If {host} no longer runs bootfit, delete {host_file(database)} to take over"
        )


def has_locks(folder: Path) -> bool:
    import fcntl  # which Windows lacks

    with tempfile.NamedTemporaryFile(dir=folder) as probe:
        try:
            fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:  # NFS makes one kind of lock from the other, so they clash
            return True
        except OSError:
            return False
    return True


def private_home(home: Path) -> Path:
    """Where this host's private service keeps its jobs: the home, unless that is another host's or lacks locks."""
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    if network_file_system(home) and not has_locks(home):
        digest = hashlib.sha256(bytes(home.resolve())).hexdigest()[:12]
        folder = Path(tempfile.gettempdir(), f"bootfit-home-{os.getuid()}-{digest}")
        folder.mkdir(mode=0o700, exist_ok=True)
        if (found := folder.lstat()).st_uid != os.getuid() or found.st_mode & 0o077:
            raise BootfitError(
                f"{home} has no file locks, and {folder} is not private; set BOOTFIT_HOME to a local disk"
            )
        return folder
    # A batch job's node is seldom seen again, so it leaves the home's own database to a login node.
    is_passing_through = network_file_system(home) and any(name in os.environ for name in _BATCH_JOB_VARIABLES)
    if not is_passing_through and not other_host_of(home / DATABASE):
        return home
    (folder := home / "hosts" / socket.gethostname()).mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def _mounts() -> list[tuple[Path, str]]:
    with suppress(OSError):
        if sys.platform == "linux":
            rows = [line.split() for line in os.fsdecode(Path("/proc/self/mounts").read_bytes()).splitlines()]
            return [(Path(re.sub(r"\\(\d{3})", lambda code: chr(int(code[1], 8)), row[1])), row[2]) for row in rows]
        listed = subprocess.run(["/sbin/mount"], capture_output=True, text=True, check=False).stdout
        return [(Path(point), kind) for point, kind in re.findall(r" on (/.*) \((\w+)", listed)]
    return []
