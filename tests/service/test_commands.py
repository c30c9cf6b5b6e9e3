import contextlib
import json
import os
import pty
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks.site import COMMAND, environment
from bootfit.cli import main
from bootfit.tables import ReadOptions, read_files
from tests.service.processes import ENDLESS, FIT, raw_data

POINTS = "0 1 0.5\n1 3 0.5\n2 4 0.5\n3 8 0.5\n"


@pytest.fixture
def bootfit(service, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "points.dat").write_text(POINTS)
    np.savez(tmp_path / "raw.npz", **raw_data())
    (tmp_path / "fit.json").write_text(json.dumps(FIT | {"data": "raw.npz"}))
    server = {"BOOTFIT_URL": service.url, "BOOTFIT_TOKEN": service.token, "BOOTFIT_HOME": str(tmp_path / "home")}

    def run(*words, status=0, typed=None, **variables):
        outcome = CliRunner().invoke(main, words, typed, server | variables, catch_exceptions=False)
        assert outcome.exit_code == status, outcome.output
        return outcome

    return run


def test_fit_prints_a_table_as_physicists_write_it(bootfit):
    lines = [line.split() for line in bootfit("fit", "points.dat", "a + b*x", "--profile").stdout.splitlines()]
    assert ["b", "2.20(22)", "+0.22", "-0.22", "+0.45", "-0.45"] in lines
    assert ["4", "points;", "chi2", "=", "7.2,", "ndof", "=", "2,", "Q", "=", "0.0273"] in lines


@pytest.mark.parametrize(
    ("header", "order", "words"),
    [
        ("# t E dE", [0, 1, 2], ["a + b*t"]),
        ("# t E dE", [0, 1, 2], ["a + b*x"]),
        ("sigma y x", [2, 1, 0], ["a + b*x"]),
        ("y x err", [1, 0, 2], ["-b*(-x) + a", "--start", "b=1"]),
        ("E t dE", [1, 0, 2], ["a + b*t", "--x", "t"]),
        ("dE E t", [2, 1, 0], ["a + b*x", "--x", "t", "--y", "E", "--sigma", "dE"]),
    ],
)
def test_fit_finds_its_columns(bootfit, tmp_path, header, order, words):
    np.savetxt(tmp_path / "named.dat", np.loadtxt(tmp_path / "points.dat")[:, order], header=header, comments="")
    slope = json.loads(bootfit("fit", "named.dat", *words, "--json").stdout)["parameters"]["b"]
    assert slope == pytest.approx({"value": 2.2, "error": 0.05**0.5})


def test_fit_says_which_columns_it_took_and_which_it_left(bootfit, tmp_path):
    (tmp_path / "four.dat").write_text("x y dx dy\n" + POINTS.replace(" 0.5", " 7 0.5"))
    outcome = bootfit("fit", "four.dat", "a + b*x")
    assert "2.20(22)" in outcome.stdout
    assert "x: x; y: y; sigma: dy" in outcome.stdout
    assert "dx seems to be the error of x, and is left out" in outcome.stderr
    constant = bootfit("fit", "four.dat", "a + b*x", "--sigma", "4")
    assert "sigma: the constant 4" in constant.stdout
    assert "for the column, write c4" in constant.stderr


def test_the_habits_of_other_programs_work(bootfit):
    fit = bootfit("fit", "points.dat", "a + b*u", "--x", "u=c1/2", "--start", "a=1,b=2")
    assert "4.40(45)" in fit.stdout
    assert "x: u = c1/2; y: c2; sigma: c3" in fit.stdout
    average = json.loads(bootfit("average", "points.dat", "g=mean(c2)", "--json").stdout)
    assert average["groups"][0]["quantities"]["g"]["value"] == 4


def json_of(outcome):
    return json.loads(outcome.stdout)


def test_fit_takes_errors_in_x_counts_and_definitions(bootfit, tmp_path):
    (tmp_path / "exact.dat").write_text("x y dx dy\n" + "".join(f"{x} {1 + 2 * x} 0.2 0.3\n" for x in range(4)))
    outcome = bootfit("fit", "exact.dat", "a + line", "--sigma-x", "dx", "--define", "line=b*x", "--json")
    # On an exact line, the errors of x and of y add up to sqrt(0.3^2 + (2 * 0.2)^2) = 0.5.
    assert json_of(outcome)["parameters"]["b"] == pytest.approx({"value": 2, "error": 0.5 / 5**0.5}, rel=1e-5)
    assert "left out" not in outcome.stderr
    for flags in (["--poisson"], ["--likelihood", "poisson"]):
        rate = json_of(bootfit("fit", "points.dat", "rate", *flags, "--json"))["parameters"]["rate"]
        assert rate == pytest.approx({"value": 4, "error": 1}, rel=1e-5)


def test_rows_of_one_sample_count_once(bootfit, tmp_path):
    values = np.random.default_rng(0).normal(size=(2, 50))
    rows = [f"{run} {config} {m}\n" * 3 for (run, config), m in np.ndenumerate(values)]
    (tmp_path / "thrice.dat").write_text("run config m\n" + "".join(rows))
    for flags in (["--sample", "run,config"], ["--sample", "run", "--sample", "config"]):
        result = json_of(bootfit("average", "thrice.dat", "m=mean(m)", *flags, "--bin", "1", "--json"))
        assert result["groups"][0]["quantities"]["m"]["error"] == pytest.approx(values.std(ddof=1) / 10)


def test_fit_runs_one_fit_for_each_group(bootfit, tmp_path):
    rows = [f"{size} {x} {size * x + 1 + noise} 0.5\n" for size in (8, 16) for x in range(4) for noise in (-0.5, 0.5)]
    (tmp_path / "sizes.dat").write_text("L t E dE\n" + "".join(rows))
    for flags in ([], ["--x", "t", "--y", "mean(E)", "--bin", "1", "--bootstrap", "50"]):
        groups = json_of(bootfit("fit", "sizes.dat", "a + b*t", "--group-by", "L", *flags, "--json"))["steps"]["fit"][
            "groups"
        ]
        slopes = {group["key"]["L"]: group["quantities"]["b"] for group in groups}
        assert {size: slope["value"] for size, slope in slopes.items()} == pytest.approx({8: 8, 16: 16})
        assert ("bootstrap" in slopes[8]) == bool(flags)


def test_a_steps_covariance_may_be_a_file(bootfit, tmp_path):
    np.savetxt(tmp_path / "cov.dat", np.eye(4))
    step = {"name": "line", "kind": "fit", "model": "a + b*c1", "x": "c1", "y": "c2", "covariance": "cov.dat"}
    (tmp_path / "steps.json").write_text(json.dumps({"kind": "steps", "data": "points.dat", "steps": [step]}))
    (group,) = json_of(bootfit("run", "steps.json", "--json"))["steps"]["line"]["groups"]
    assert group["quantities"]["b"]["error"] == pytest.approx(5**-0.5)


def test_average_names_the_columns_and_counts_the_lines_that_it_leaves_out(bootfit, tmp_path):
    (tmp_path / "a.csv").write_text("Run 1\nE,note,phase\n1,,hot\n2,,hot\n")
    (tmp_path / "b.csv").write_text("E,M\n3,7\n6,7\n")
    outcome = bootfit("average", "?.csv", "--json")
    assert {name: one["value"] for name, one in json_of(outcome)["groups"][0]["quantities"].items()} == {"E": 3}
    assert re.search(r"not averaged: note \(no values.*phase \(text\), M \(no values", outcome.stderr)
    assert "skipped_lines" in outcome.stderr


def test_labels_come_back_from_csv_and_never_steer_the_terminal(bootfit, tmp_path):
    (tmp_path / "irreps.csv").write_text("irrep,m\n" + "+A1,1\n+A1,2\n\x1b]0;\x9bB,3\n\x1b]0;\x9bB,5\n")
    printed = [bootfit("average", "irreps.csv", "--group-by", "irrep", form).stdout for form in ("--csv", "--json")]
    assert not re.search("[\x1b\x9b]", "".join(printed))
    (tmp_path / "means.csv").write_text(printed[0])
    assert "+A1" in read_files(["means.csv"], ReadOptions()).columns[0].labels


def test_average_of_every_column_or_of_formulas(bootfit):
    every = bootfit("average", "points.dat", "--json")
    assert {name: one["value"] for name, one in json.loads(every.stdout)["groups"][0]["quantities"].items()} == {
        "c1": 1.5,
        "c2": 4,
        "c3": 0.5,
    }
    assert "few_bins" in every.stderr
    table = bootfit("average", "raw.npz", "L * var(T)", "--group-by", "L", "--where", "L < 7", "--bin", "7").stdout
    assert [line.split()[0] for line in table.splitlines() if "2996 (+4 dropped)" in line] == ["4", "6"]


def test_run_prints_every_part_of_a_result(bootfit, tmp_path):
    keys = {"data": "absent", "predict": {"L": [512]}, "contours": [{"parameters": ["Tc", "w"]}]}
    (tmp_path / "more.json").write_text(json.dumps(FIT | keys))
    (tmp_path / "select.toml").write_text('kind = "select"\nx = { u = "1/L" }\ny = "mean(T)"\ndegrees = [1, 2]')
    np.savez(tmp_path / "large.npz", L=[128.0] * 30, T=np.linspace(0, 2, 30) ** 2 % 1 + 0.7)
    table = bootfit("run", "more.json", "--data", "raw.npz", "large.npz").stdout
    assert all(words in table for words in ("9 points", "20,000 refits", "bootstrap 95.4%", "L = 512", "2.296"))
    assert "by AIC: degree" in bootfit("run", "select.toml", "--data", "raw.npz").stdout


def test_no_cache_computes_anew(bootfit):
    runs = [bootfit("average", "points.dat", "var(c2)", "--json", *flags) for flags in ([], [], ["--no-cache"])]
    assert [json.loads(run.stdout)["provenance"]["cached"] for run in runs] == [False, True, False]


def test_submit_look_and_cancel(bootfit, tmp_path):
    (tmp_path / "endless.json").write_text(json.dumps(ENDLESS | {"data": "raw.npz"}))
    short, long = (bootfit("run", spec, "--no-wait").stdout.strip() for spec in ("fit.json", "endless.json"))
    assert json.loads(bootfit("show", short, "--wait", "--json").stdout)["provenance"]["job"] == short
    assert "running" in bootfit("show", long).stdout
    assert "cancelled" in bootfit("cancel", long).stdout
    assert "cancelled" in bootfit("show", long, status=1).stderr
    listed = [re.split("  +", line)[:4] for line in bootfit("jobs", "--limit", "2").stdout.splitlines()[2:]]
    assert listed == [[long, FIT["model"], "fit", "cancelled"], [short, FIT["model"], "fit", "done"]]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["run", "absent.toml"], "cannot read the spec"),
        (["run", "points.dat"], "not valid TOML"),
        (["fit", "absent.dat", "a*x"], "absent.dat"),
        (["fit", "points.dat", "a*x +"], "^"),
        (["fit", "points.dat", "a*x", "--sigma", "c1"], "sigma: an error bar must be positive"),
        (["fit", "points.dat", "a*x", "--start", "a"], "parameters.a.start"),
        (["average", "points.dat", "--bootsrap", "10"], "--bootsrap"),
        (["average", "points.dat", "raw.npz"], "quote the pattern"),
        (["show", "abc"], "no job"),
    ],
)
def test_refused_input_has_status_2(bootfit, words, said):
    outcome = bootfit(*words, status=2)
    assert (outcome.stdout, said in outcome.stderr) == ("", True)


def test_names_cannot_steer_the_terminal(bootfit, tmp_path):
    (tmp_path / "odd.csv").write_text("[bold]a\x1b[2Jb\n1\n2\n")
    outcome = bootfit("average", "odd.csv")
    assert "[bold]a\\x1b[2Jb" in outcome.stdout
    assert "[bold]a\\x1b[2Jb" in outcome.stderr


def test_login_keeps_a_checked_token(bootfit, service, tmp_path, finished):
    unset = {"BOOTFIT_URL": None, "BOOTFIT_TOKEN": None}
    assert "does not know" in bootfit("login", service.url, typed="bf_wrong\n", status=1, **unset).stderr
    assert "needs a server" in bootfit("run", "fit.json", "--no-wait", status=2, **unset).stderr
    bootfit("login", service.url, typed=service.token + "\n", **unset)
    assert (tmp_path / "home" / "login.json").stat().st_mode & 0o777 == 0o600
    assert finished.id in bootfit("show", finished.id, **unset).stdout


@pytest.mark.usefixtures("bootfit")
def test_a_terminal_gets_a_progress_bar(service):
    reading, terminal = pty.openpty()
    variables = environment(url=service.url, token=service.token) | {"TERM": "xterm"}
    with subprocess.Popen(
        [*COMMAND, "run", "fit.json", "--json", "--no-cache"], env=variables, stdout=subprocess.DEVNULL, stderr=terminal
    ):
        os.close(terminal)
        drawn = b""
        with contextlib.suppress(OSError):  # the terminal's other end has closed
            while piece := os.read(reading, 4096):
                drawn += piece
    os.close(reading)
    assert b"100%" in drawn


@pytest.mark.usefixtures("bootfit")
def test_two_commands_without_a_server_run_at_once(tmp_path):
    (tmp_path / "random.py").write_text("raise SystemExit('a file of the user was imported')")

    def run(_):
        command = [COMMAND[0], "-P", *COMMAND[1:], "run", "fit.json", "--json", "--no-cache"]
        done = subprocess.run(
            command, env=environment(home=tmp_path / "new"), capture_output=True, timeout=300, check=True
        )
        return json.loads(done.stdout)

    with ThreadPoolExecutor(2) as pool:
        one, two = pool.map(run, range(2))
    assert one["parameters"] == two["parameters"]
    assert one["provenance"]["job"] != two["provenance"]["job"]
    assert (tmp_path / "new" / "local.log").read_text() == ""


def test_peek_shows_how_a_file_is_read(tmp_path):
    (tmp_path / "f.csv").write_text("A title\nL;phase;m\n8;hot;0,5(1)\n16;cold;\n32")
    assert CliRunner().invoke(main, ["peek", str(tmp_path / "f.csv")]).output.replace(f"{tmp_path}/", "") == (
        "f.csv: 2 rows of 4 columns, from line 3 to line 4\n"
        "  cells parted by semicolons, decimal commas\n"
        "  names from line 2\n"
        "  not rows: line 1 to line 2, line 5\n"
        "warning: f.csv: line 5, the last, seems to be cut off, and was left out\n\n"
        "column   name    holds             first   last   missing\n"
        "------   -----   ---------------   -----   ----   -------\n"
        "c1       L       8 to 16           8       16\n"
        "c2       phase   text: hot, cold   hot     cold\n"
        "c3       m       0.5 to 0.5        0.5            1\n"
        "c4       m_err   0.1 to 0.1        0.1            1\n"
    )
