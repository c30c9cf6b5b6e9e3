"""A cluster's nodes: two with one home, and one whose processor time is rationed."""

import json
import os
import secrets
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from benchmarks.site import COMMAND, Part, environment, eventually
from bootfit.file_systems import private_home
from tests.service.processes import program


@pytest.fixture
def shared(as_root, tmp_path):
    """A folder through FUSE, which bootfit treats as it does NFS or Lustre."""
    disk, mount = tmp_path / "disk", tmp_path / "mount"
    for folder in (disk, mount):
        folder.mkdir()
    server = Part([program("bindfs"), "-f", str(disk), str(mount)], tmp_path / "log")
    try:
        eventually(lambda: mount.is_mount() or server.process.poll() is not None)
        if not mount.is_mount():
            pytest.skip("FUSE cannot be mounted here")
        yield mount
    finally:
        subprocess.run(["umount", "--lazy", mount], capture_output=True)
        server.kill()


def on_node(name, home, *words):
    naming = "import os, socket, sys; socket.sethostname(sys.argv[1]); os.execv(sys.argv[2], sys.argv[2:])"
    command = [program("unshare"), "--uts", sys.executable, "-c", naming, name, *COMMAND, *map(str, words)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=environment(home=home), text=True, **pipes)


def test_two_nodes_fit_at_once_in_one_home_and_never_share_a_database(shared):
    (shared / "points.dat").write_text("1 2 0.1\n2 4 0.1\n3 6 0.1\n")
    home, nodes = shared / "home", {"node1", "node2"}
    for fit in [on_node(name, home, "fit", shared / "points.dat", "a*x", "--json") for name in nodes]:
        output, messages = fit.communicate(timeout=180)
        assert fit.returncode == 0, messages
        assert json.loads(output)["parameters"]["a"]["value"] == pytest.approx(2)

    owner = (home / "bootfit.db.host").read_text().split()[0]
    (other,) = nodes - {owner}
    for name, folder in ((owner, home), (other, home / "hosts" / other)):
        with closing(sqlite3.connect(folder / "bootfit.db")) as database:
            assert database.execute("SELECT host FROM chunks").fetchall() == [(name,)]
            assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            assert database.execute("PRAGMA journal_mode").fetchone() != ("wal",)
    assert f"belongs to {owner}" in on_node(other, home, "user", "list").communicate()[1]
    assert f"belongs to {owner}" in on_node(other, home, "doctor").communicate()[0]


def test_a_batch_job_does_not_take_the_homes_database_for_its_node(shared, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    assert private_home(shared).parent == shared / "hosts"
    monkeypatch.delenv("SLURM_JOB_ID")
    assert not (shared / "bootfit.db.host").exists()
    assert private_home(shared) == shared


def test_a_quota_of_one_core_means_one_worker(as_root, tmp_path):
    first_version = Path("/sys/fs/cgroup/cpu/cpu.cfs_quota_us").exists()
    own = dict(line.split(":", 2)[1:] for line in Path("/proc/self/cgroup").read_text().splitlines())
    controller = next((name for name in own if "cpu" in name.split(",")), "") if first_version else ""
    group = Path("/sys/fs/cgroup", controller, own[controller].lstrip("/"), f"bootfit-{secrets.token_hex(3)}")
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("there is only one core anyway")
    try:
        try:
            group.mkdir()
            (group / ("cpu.cfs_quota_us" if first_version else "cpu.max")).write_text("100000")
        except OSError:
            pytest.skip("no control group with a quota can be made here")
        command = ["sh", "-c", 'echo $$ > "$0" && exec "$@"', group / "cgroup.procs", *COMMAND, "serve", "--port=0"]
        with subprocess.Popen(command, env=environment(home=tmp_path), stdout=subprocess.PIPE, text=True) as process:
            announcement = process.stdout.readline()
            process.terminate()
        assert announcement.endswith(" with 1 worker.\n")
    finally:
        if group.exists():
            eventually(lambda: not (group / "cgroup.procs").read_text())
            group.rmdir()
