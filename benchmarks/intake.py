"""How fast data gets in: from a long file, beside numpy.loadtxt, and from a simulation's loop."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import bootfit
from benchmarks.bench import bench
from benchmarks.site import free_port
from benchmarks.tables import header, row

_ROWS, _APPENDS = 10**7, 2 * 10**6

# In a process of its own, for its peak memory.
_TIMED = """
import sys, time, zlib, numpy
from bootfit.tables import ReadOptions, read_files
def peak(): return int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
path, before, began = sys.argv[1], peak(), time.perf_counter()
columns = {}
print(time.perf_counter() - began, (peak() - before) * 1024 / 1e6, zlib.crc32(b"".join(c.tobytes() for c in columns)))
"""


def files() -> None:
    values = np.column_stack([np.arange(_ROWS // 20), np.random.default_rng(0).standard_normal((_ROWS // 20, 2))])
    header("10^7 rows of three columns (240 MB as arrays)", "bootfit", "Its memory", "`numpy.loadtxt`", "Ratio")
    for title, form, delimiter in (
        ("`numpy.savetxt`", "%.18e %.18e %.18e", None),
        ("aligned columns", "%8d %12.6f %12.6f", None),
        ("CSV", "%d,%.6g,%.6g", ","),
        ("a sign on every number", "%+d %+.6e %+.6e", None),
    ):
        with tempfile.TemporaryDirectory() as folder:
            np.savetxt(path := Path(folder, "long.dat"), values, form)
            path.write_bytes(path.read_bytes() * 20)
            ours, megabytes, mine = _timed("[c.values for c in read_files([path], ReadOptions()).columns]", path)
            theirs, _, other = _timed(f"numpy.loadtxt(path, delimiter={delimiter!r}).T", path)
        if mine != other:
            sys.exit(f"the values differ for {title}")
        row(title, f"{ours:.1f} s", f"{megabytes:.0f} MB", f"{theirs:.1f} s", f"{theirs / ours:.1f}x")


def streams() -> None:
    header("`append(sweep=i, m=m, e=e)` in a tight loop", "Mean", "With the final flush", "Target")
    with bench(1) as service, tempfile.TemporaryDirectory() as spool:
        away = bootfit.Client(f"http://127.0.0.1:{free_port()}", "none", spool=spool)
        for title, client in (("to a server", service.client), ("with the server away", away)):
            with client.stream("benchmark") as stream:
                began = time.perf_counter()
                for sweep in range(_APPENDS):
                    stream.append(sweep=sweep, m=0.5, e=-1.4)
                looped = time.perf_counter() - began
            costs = (f"{1e6 * seconds / _APPENDS:.2f} us" for seconds in (looped, time.perf_counter() - began))
            row(title, *costs, "5 us")
        if service.client.stream_info("benchmark").rows != _APPENDS:
            sys.exit("rows were lost")


def _timed(expression: str, path: Path) -> list[float]:
    command = [sys.executable, "-c", _TIMED.format(expression), str(path)]
    return list(map(float, subprocess.run(command, capture_output=True, check=True).stdout.split()))
