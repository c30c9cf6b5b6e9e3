"""deploy/workers.sbatch under a real Slurm of one node, which has a network namespace to itself."""

import os
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from benchmarks.site import Part, Postgres, Site, environment, eventually
from tests.outside.network import Network
from tests.service.processes import DEPLOY, ONE_LONG_CHUNK, SMALL, chunks_of, program, raw_data

CONFIGURATION = """
ClusterName=bootfit
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
NodeName=node NodeAddr=127.0.0.1 NodeHostname={host} CPUs=1 RealMemory=2000
PartitionName=spare Nodes=node Default=YES PriorityTier=1
PartitionName=urgent Nodes=node PriorityTier=2 PreemptMode=OFF
"""


@pytest.fixture
def slurm(as_root):
    """Runs one of Slurm's commands, and gives its output."""
    munged, controller, node, _ = map(program, ("munged", "slurmctld", "slurmd", "sbatch"))
    with Network().built(), tempfile.TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        host = socket.gethostname().partition(".")[0]
        (folder / "slurm.conf").write_text(CONFIGURATION.format(folder=folder, host=host))
        variables = {"SLURM_CONF": str(folder / "slurm.conf")}

        def run(*words, **settings):
            own = environment(**settings) | variables
            return subprocess.run(words, env=own, cwd=folder, capture_output=True, text=True).stdout.strip()

        def start(*command):
            log = folder / f"{Path(command[0]).name}.log"
            stack.callback(Part(list(command), log, env=os.environ | variables, cwd=folder).kill)

        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
        start(munged, "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        eventually((folder / "munge.socket").exists, 60)
        start(controller, "-D")
        start(node, "-D", "-N", "node")
        eventually(lambda: "idle" in run("sinfo", "--noheader", "--format=%t").split(), 90)
        try:
            yield run
        finally:
            run("scancel", "--user=root")
            eventually(lambda: not run("squeue", "--noheader"), 90)


def test_a_preempted_node_hands_its_chunk_back_and_works_again_when_it_is_requeued(slurm, tmp_path):
    with Postgres() as postgres, Site(tmp_path, postgres.new_database(), (), chunk_seconds=1e4) as site:
        url = f"{site.database_url}?sslmode=disable&application_name=bootfit"
        (tmp_path / "env").write_text(f"BOOTFIT_DATABASE_URL={url}\nBOOTFIT_BROKER_URL={site.broker_url}\n")
        settings = {"env_file": tmp_path / "env", "command": program("bootfit"), "chunk_seconds": 1e4}
        long = site.client.submit(ONE_LONG_CHUNK, raw_data())
        lent = slurm("sbatch", "--parsable", "--cpus-per-task=1", str(DEPLOY / "workers.sbatch"), **settings)
        assert "TimeLimit=04:00:00" in slurm("scontrol", "show", "job", lent)

        def counts():
            (chunk,) = chunks_of(site, long)
            return chunk.state, chunk.attempt, chunk.losses, chunk.lapses

        eventually(lambda: counts()[0] == "running")
        urgent = slurm("sbatch", "--parsable", "--partition=urgent", "--wrap=sleep 600")
        eventually(lambda: slurm("squeue", "--noheader", "--format=%T", f"--jobs={urgent}") == "RUNNING")
        assert (counts(), site.client.workers().workers) == (("pending", 1, 0, 0), [])

        slurm("scancel", urgent)
        eventually(lambda: counts() == ("running", 2, 0, 0))
        assert "Restarts=1" in slurm("scontrol", "show", "job", lent)
        long.cancel()
        assert site.client.submit(*SMALL).result(timeout=180).groups[0].n == 3
        slurm("scancel", lent)
        eventually(lambda: not site.client.workers().workers)
