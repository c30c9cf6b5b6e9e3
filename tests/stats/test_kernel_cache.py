"""The kernel cache, with tiny kernels of the tests' own in real processes."""

import os
import subprocess
import sys

import pytest

SOURCES = {
    "__init__": "",
    "constants": "FACTOR = 2.0\n",
    "scaling": "from tiny.constants import FACTOR\n@kernel('f8(f8)')\ndef scaled(x):\n    return FACTOR * x\n",
    "shifting": "@kernel('f8(f8)')\ndef shifted(x):\n    return x + 1\n",
}
PROGRAM = """
from bootfit_stats.kernels.cache import before_compiling
before_compiling.append(lambda name: print("announced", name))
from tiny.scaling import scaled
from tiny.shifting import shifted
print(scaled(10), shifted(10), *[one.__name__ for one in (scaled, shifted) if one.stats.cache_misses])
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "tiny").mkdir()
    for name, text in SOURCES.items():
        (tmp_path / "tiny" / f"{name}.py").write_text("from bootfit_stats.kernels.jit import kernel\n" + text)

    def started(**variables):
        own = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "TMPDIR": str(tmp_path)}
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.Popen(command, env=os.environ | own | variables, cwd=tmp_path, stdout=subprocess.PIPE)

    return started


def lines_of(process):
    return process.communicate()[0].decode().splitlines()


def test_a_kernel_is_compiled_once_and_again_only_when_its_code_could_differ(start, tmp_path):
    racing = [lines_of(process)[-1].split() for process in [start(), start()]]
    assert sorted(racing[0] + racing[1]) == ["11.0", "11.0", "20.0", "20.0", "scaled", "shifted"]

    (tmp_path / "tiny/constants.py").write_text("FACTOR = 3.0\n")
    with (tmp_path / "tiny/shifting.py").open("a") as source:
        source.write("# only a comment\n")
    assert lines_of(start()) == ["announced scaled", "30.0 11.0 scaled"]

    (stored,) = tmp_path.glob("cache/bootfit/shifted-*.kernel")
    stored.write_bytes(stored.read_bytes()[:-100])
    assert lines_of(start())[-1] == "30.0 11.0 shifted"
    assert lines_of(start(NUMBA_CPU_NAME="generic"))[-1] == "30.0 11.0 scaled shifted"


def test_where_the_usual_folder_cannot_be_written_a_private_one_serves(start, tmp_path):
    (tmp_path / "cache").write_text("a file is in the way, which stops root too")
    assert lines_of(start())[-1] == "20.0 11.0 scaled shifted"
    assert lines_of(start()) == ["20.0 11.0"]
    assert not list(tmp_path.glob("tiny/__pycache__"))
