import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from benchmarks.site import environment
from bootfit.schema.checks import check_spec
from bootfit.schema.table import Heading
from bootfit.spec_files import load_spec

ROOT = Path(__file__).parent.parent


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def output_of(example, home):
    command = [sys.executable, ROOT / "examples" / example]
    return subprocess.run(command, env=environment(home=home), capture_output=True, text=True, check=True).stdout


def test_the_readmes_example_prints_what_the_readme_shows(tmp_path):
    assert blocks("README.md", "python") == [(ROOT / "examples/binder.py").read_text()]
    assert output_of("binder.py", tmp_path).startswith(blocks("README.md", "text")[0])


def test_the_demo_finds_the_exact_exponent(tmp_path):
    value, error = re.search(r"gamma/nu = (1\.\d{4})\((\d+)\)", output_of("ising.py", tmp_path)).groups()
    assert abs(float(value) - 7 / 4) < 3e-4 * int(error)


@pytest.mark.parametrize("text", blocks("docs/specs.md", "toml"))
def test_the_manuals_specs_are_valid(text):
    columns = [Heading(name=name) for name in ("L", "m", "Tstar", "err", "t", "C", "config")]
    assert check_spec(load_spec(tomllib.loads(text)).spec, columns).columns


def test_the_manual_lists_the_diagnostics_that_exist():
    source = "".join(path.read_text() for path in (ROOT / "worker/bootfit_stats").rglob("*.py"))
    raised = set(re.findall(r'(?:add\(|Diagnostic\(code=)\s*"(\w+)"', source))
    table = (ROOT / "docs/results.md").read_text().partition("| Code |")[2]
    assert {code for line in table.splitlines() for code in re.findall(r"`(\w+)`", line.partition(" | ")[0])} == raised
