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
from bootfit.tables.cells import value_of
from bootfit_store.settings import Settings
from examples.refresh_manual import PAGE, SHOWN

ROOT = Path(__file__).parent.parent


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def output_of(example, home, *options):
    command = [sys.executable, *options, ROOT / "examples" / example]
    return subprocess.run(
        command, env=environment(home=home), cwd=home, capture_output=True, text=True, check=True
    ).stdout


def test_the_readmes_example_prints_what_the_readme_shows(tmp_path):
    assert blocks("README.md", "python") == [(ROOT / "examples/first_fit.py").read_text()]
    assert output_of("first_fit.py", tmp_path).startswith(blocks("README.md", "text")[0])
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("shown", list(SHOWN.finditer(PAGE.read_text())), ids=lambda shown: shown["script"])
@pytest.mark.slow
def test_a_worked_example_prints_what_the_manual_shows_and_finds_the_exact_value(tmp_path, shown):
    output = output_of(shown["script"], tmp_path)
    assert shown["output"].strip(".\n")
    assert all(part in output for part in shown["output"].split("...\n"))
    for estimate, exact in re.findall(r"= (\S+); exact: (\S+)", output):
        value, error = value_of(estimate)
        assert abs(value - float(exact)) < 3 * error


HASTY = """
import itertools, pathlib, runpy, sys, bootfit
calls = itertools.count(1)
bootfit.Stream.reached = lambda *_, **__: next(calls) % 3000 == 0
sys.path.append(str(pathlib.Path(sys.argv[1]).parent))
runpy.run_path(sys.argv[1])
"""


@pytest.mark.parametrize("options", [(), ("-c", HASTY)], ids=["as written", "told too early that it may stop"])
@pytest.mark.slow
def test_the_simulation_stops_itself_at_the_known_binder_ratio(tmp_path, options):
    output = output_of("ising_stream.py", tmp_path, *options)
    value, error = value_of(re.search(r"binder +(\S+)", output)[1])
    assert "warning" not in output
    assert error <= round(0.005 * value, 4)  # as it is printed
    assert abs(value - 1.168) < 4 * error  # the ratio of the infinite torus


def test_the_manuals_links_lead_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(), flags=re.DOTALL)
        for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", prose):
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert not anchor or anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-").lower() for one in headings]


def test_the_manual_lists_every_setting():
    table = (ROOT / "docs/operations.md").read_text().partition("| Variable |")[2].partition("\n\n")[0]
    assert set(re.findall(r"`([A-Z_]+)`", table)) == {name.upper() for name in Settings.model_fields}


@pytest.mark.parametrize("text", blocks("docs/specs.md", "toml"))
def test_the_manuals_specs_are_valid(text):
    columns = [Heading(name=name) for name in ("L", "m", "Tstar", "err", "t", "C", "config")]
    assert check_spec(load_spec(tomllib.loads(text)).spec, columns).columns


def test_the_manual_lists_the_diagnostics_that_exist():
    source = "".join(path.read_text() for path in (ROOT / "worker/bootfit_stats").rglob("*.py"))
    raised = set(re.findall(r'(?:findings\S*\.(?:add|say)\(|code ?= ?)\s*"(\w+)"', source))
    table = (ROOT / "docs/results.md").read_text().partition("| Code |")[2]
    assert {code for line in table.splitlines() for code in re.findall(r"`(\w+)`", line.partition(" | ")[0])} == raised
