"""The forms in which simulation codes write their logs."""

import json
import os
import re

import pytest

from bootfit import Refused
from bootfit.tables import ReadOptions
from bootfit.tables.text.following import tables_as_they_come
from tests.tables.test_text import read, table_of

PROFILE = "# Chunk-averaged data\n# Timestep Number-of-chunks Total-count\n# Chunk Ncount temp\n"
TIMINGS = "\nSection | time | share\n-----\nPair | 0.65 | 0.65\nNeigh | 0.10 | 0.10\n\nTotal wall time: 0:00:01\n"
RUN = "Step Temp\n0 3\n50 1.5\nLoop time of 0.78 on 1 procs\n" + TIMINGS


def numbers(content, warns=None, **options):
    return {name: values for name, values in read(content, warns, **options).items() if not isinstance(values[0], str)}


@pytest.mark.parametrize(
    "content",
    [
        "step= 1 E= 2.5\nsaving\nstep= 2 E= -3.5\n",
        "step=1 E=2.5\nstep=2 E=-3.5\n",
        "step=1,E=2.5\nstep=2,E=-3.5\n",
        "step = 1, E = 2.5 eV\nstep = 2, E = -3.5 eV\n",
        "step= 1 E= 2.5\nstep= 2 E=-3.5\n",
        "step: 1 E: 2.5\nstep: 2 E: -3.5\n",
        "step:1\tE:2.5\nstep:2\tE:-3.5\n",
        "step=\t1\tE=\t2.5\nstep=\t2\tE=\t-3.5\n",
        "step= 1 E= 2.5 accepted\nstep= 2 E= -3.5\n",
        "step= 1 accepted E= 2.5\nstep= 2 rejected E= -3.5\n",
        "[12:00:01] INFO: step=1 E=2.5\n[12:00:02] INFO: step=2 E=-3.5\n",
        "step 1: E = 2.5\nstep 2: E = -3.5\n",
        "step 1 E 2.5\nwrote conf 1 to the disk\nstep 2 E -3.5\n",
        "L = 16\n\nstep = 1\nE = 2.5\n\nstep = 2\nE = -3.5\n",
        "E = 0\nRunning\n\nstep = 1\nE = 2.5\nstep = 2\nE = -3.5\n",
        "step 1\n  E = 2.5\nstep 2\n  E = -3.5\n",
        "Info: 20 ATOMS\nInfo: 19 BONDS\nTITLE: step E\n\nROW: 1 2.5\nTITLE: step E\nROW: 2 -3.5\n",
        "# step E\nMEAS: 1 2.5\nWARNING: 3 atoms lost\nMEAS: 2 -3.5\n",
        "       step   E\nDAV:   1    2.5\nRMM:   2   -3.5\n",
        '{"step": "1", "E": 2.5},\n{"step": "2", "E": -3.5},\n',
        '# run 7\n{"step": 1, "E": 2.5}\n\n{"E": -3.5, "step": 2}',
        '{"step": 1, "E": 2.5}\n{"step": 2, "E": -3.5}\n{"step": 3, "E"'.encode("utf-16"),
        "# column 1 --> step : The counter.\n# column 2 --> E{kelvin} : The energy.\n1 2.5\n2 -3.5\n",
        "# The first column is the step.\n# The second column is E, in eV.\n1 2.5\n2 -3.5\n",
        "# The columns are step and E.\n1 2.5\n2 -3.5\n",
        "step E\nsec counts\nsampleA cold\n1 2.5\n2 -3.5\n",
        "step E acc\n1 2.5 acc=0.5\nsaving\nT = 2\n2 -3.5 acc=0.6\n",
        "step\tE\ns\teV\nsample A\tcold\n1\t2.5\n2\t-3.5\n",
        "step E when\n1 2.5 2024-03-05 12:00:00\n2 -3.5 2024-03-05 12:01:00\n",
        "units lj\nmass 1 1.0\nmass 2 2.0\nmass 3 x y\nrun 500\nstep E\n1 2.5\n2 -3.5\n" + TIMINGS,
    ],
)
def test_a_log_gives_what_a_clean_table_gives(content):
    assert numbers(content) == {"step": [1, 2], "E": [2.5, -3.5]}


@pytest.mark.parametrize(
    ("content", "options", "columns"),
    [
        (
            "a: 1 2\nb: 3 4\nnote\na: 5 6\nb: 7 8\n",
            {},
            {"c1": ["a:", "b:"] * 2, "c2": [1, 3, 5, 7], "c3": [2, 4, 6, 8]},
        ),
        ("a: 1 2\nb: 3\na: 5 6\nb: 7\n", {"lines": "b:"}, {"c1": ["b:"] * 2, "b": [3, 7]}),
        ("!  E= 1\n   E= 5\n!  E= 2\n", {"lines": "! E"}, {"c1": ["!"] * 2, "c2": ["E="] * 2, "E": [1, 2]}),
        (
            "ACCEPT: dS = 1\nACCEPT: dS = 2\nREJECT: dS = 3\n",
            {},
            {"c1": ["ACCEPT:", "ACCEPT:", "REJECT:"], "c2": ["dS"] * 3, "c3": ["="] * 3, "dS": [1, 2, 3]},
        ),
        ("Total E: 1\nT: 2\nP: 9\nTotal E: 3\nT: 4\n", {"lines": ["Total", "T:"]}, {"Total E": [1, 3], "T": [2, 4]}),
        ("L = 8\n# run x y\na: 1 2\nb: 3 4\n", {}, {"run": ["a:", "b:"], "x": [1, 3], "y": [2, 4]}),
        ("L = 8\nT = 2\n1 2\n", {}, {"c1": [1], "c2": [2]}),
        (
            "".join(f"Trajectory no {n}\ndH = 0.5\nplaq = {n}.5\n\n" for n in range(3)),
            {},
            {"Trajectory no": [0, 1, 2], "dH": [0.5] * 3, "plaq": [0.5, 1.5, 2.5]},
        ),
        ("T = 2\nplaq: 0.5\nplaq: nan\nplaq: 0.7\n", {}, {"c1": ["plaq:"] * 3, "plaq": [0.5, None, 0.7]}),
        ("name E\nT=2.0 1.5\nT=2.5 3\n", {}, {"name": ["T=2.0", "T=2.5"], "E": [1.5, 3]}),
        ("t G n\n0 (1,0) 7\n1 (0.5, -2) 8\n", {}, {"t": [0, 1], "G_re": [1, 0.5], "n": [7, 8], "G_im": [0, -2]}),
        ("p E\n(0,1) 7\n(1,1) 8\n", {}, {"p": ["(0,1)", "(1,1)"], "E": [7, 8]}),
        ("x U\n0 -nan +- -nan\n1 2 +- 1\n", {}, {"x": [0, 1], "U": [None, 2], "U_err": [None, 1]}),
        (
            '{"a": {"b": 1}, "s": [2, 3]}\n{"ok": true}\n',
            {},
            {"a_b": [1, None], "s_0": [2, None], "s_1": [3, None], "ok": [None, 1]},
        ),
        ("t E\n0 5\n10 6\nsaved\n20 7\nstep 20 took 3 s\n30 8\n", {}, {"t": [0, 10, 20, 30], "E": [5, 6, 7, 8]}),
        ("t E\n0 5\n10 6\nsaved\n20 7\n30 8\n", {"block": 1}, {"c1": [20, 30], "c2": [7, 8]}),
        ("M 0 5\nM 1 6\nsaved\nM 2 7\nM 3 8\n", {}, {"c1": ["M"] * 4, "c2": [0, 1, 2, 3], "c3": [5, 6, 7, 8]}),
        (RUN + RUN.replace("1.5", "2.5"), {"block": -1}, {"Step": [0, 50], "Temp": [3, 2.5]}),
        (RUN + RUN.replace("1.5", "2.5"), {"block": 2}, {"Step": [0, 50], "Temp": [3, 2.5]}),
        (RUN + RUN, {"block": "all"}, {"Step": [0, 50] * 2, "Temp": [3, 1.5] * 2, "block": [0, 0, 1, 1]}),
        (
            "100 2\n1 0.5\n2 1.5\n200 2\n1 2.5\n2 3.5\n",
            {},
            {"c1": [1, 2] * 2, "c2": [0.5, 1.5, 2.5, 3.5], "c3": [100, 100, 200, 200], "c4": [2] * 4},
        ),
        ("0 2\n1 7\n2 9\n3 2\n4 1\n", {}, {"c1": [0, 1, 2, 3, 4], "c2": [2, 7, 9, 2, 1]}),
    ],
)
def test_layouts(content, options, columns):
    assert read(content, **options) == columns


def test_a_steps_own_line_gives_its_values_to_its_rows():
    sizes = [2, 9000, 0, 20, 1]
    steps = [
        f"{100 * n} {size} 40\n" + "".join(f"  {k + 1} 10 {n + k / 4}\n" for k in range(size))
        for n, size in enumerate(sizes)
    ]
    columns = read(PROFILE + "".join(steps[:3]) + PROFILE + "".join(steps[3:]))
    assert list(columns) == ["Chunk", "Ncount", "temp", "Timestep", "Number-of-chunks", "Total-count"]
    expected = [(100 * n, n + k / 4) for n, size in enumerate(sizes) for k in range(size)]
    assert list(zip(columns["Timestep"], columns["temp"], strict=True)) == expected


AMBER = "".join(
    f"{title}\n NSTEP = {step}  TEMP(K) = {value}\n 1-4 NB = 2.0  1-4 EEL = 3.0\n"
    for title, step, value in [
        *(("", n, 300) for n in range(3)),
        ("A V E R A G E S   O V E R   3 S T E P S", 2, 300),
        ("R M S  F L U C T U A T I O N S", 2, 5),
    ]
)


@pytest.mark.parametrize(
    ("content", "words", "column", "values"),
    [
        (AMBER, "averages or fluctuations at lines 11, 14", "TEMP(K)", [300] * 3),
        (AMBER, "sum up other rows", "1-4 EEL", [3] * 3),
        (
            "D: 1 -0.2E+01103000\nD: 2 0.1E+00 9\nD: 3 1.0 8 0.5\nD: 4 1.0 7 0.5\n",
            "one value fewer",
            "c4",
            [103000, 9, 8, 7],
        ),
        ("a: 1\na: 2\nt: 9\na: 3\na: 4\nt: 8\n", "different tags", "c2", [1, 2, 9, 3, 4, 8]),
        (PROFILE + "100 2 40\n1 10 5\n2 10 6\n200 2 40\n1 10 7\n", "last step lacks 1", "temp", [5, 6, 7]),
        ("".join(f"E= {n}.250\n" for n in range(6)) + "E= 6.2", "line 7, the last", "E", [n + 0.25 for n in range(6)]),
    ],
)
def test_doubts_are_said(content, words, column, values):
    assert read(content, words)[column] == values


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("Toy MD\nStartup took 0.003 seconds on this host\nENERGY: 0 1.5 2\n", {}, "`lines`"),
        ("x y\n1 2\n3 4\n" + "".join(f"E: {n} 2\n" for n in range(20)), {}, 'lines = "E:" (20 rows), or a table'),
        ("a: 1\na: 2\n", {"lines": "b:"}, "no line with numbers begins with 'b:'"),
        ("t E\n0 5\n10 6\nsecond run\n0 7\n10 8\n", {}, "2 tables"),
        ("T = 1\nt E\n0 5\n10 6\nT = 2\n20 7\n30 8\n", {}, "2 tables"),
        ("L = 8\nhot 1 2\ncold 3 4\nL = 16\nhot 5 6\ncold 7 8\n", {}, "2 tables"),
        (PROFILE + "100 2 40\n1 10 5\n200 2 40\n1 10 7\n2 10 8\n", {}, "line 6 should be row 2"),
        (json.dumps([{"T": 1.0, "L": 8}, {"T": 2.0, "L": 8}], indent=1), {}, "JSON"),
        (json.dumps([[1.0, 2], [3.0, 4]], indent=1), {}, "JSON"),
        ("\n" + json.dumps({"T": [1.0, 2.0, 3.0]}, indent=8), {}, "JSON"),
        ("Results\n" + json.dumps([{"T": 1.0}, {"T": 2.0}], indent=1), {}, "JSON"),
        ("p,L,E\nhot,8,(1.5)\ncold,9,(1.3)\nwarm,7,2.5\nhot,6,(1.2)\n", {}, "has '(1.5)' in a column of numbers"),
        ("[1, 2]", {"skip": 1}, "no rows"),
        ('{"E": 1}\n{"E": "high"}\n', {}, "line 2 has 'high'"),
    ],
)
def test_refusals(content, options, words):
    with pytest.raises(Refused, match=re.escape(words)):
        table_of(content, **options)


@pytest.mark.parametrize(
    "forms",
    [
        ("plaq: {} 0.5", "loop: {} 1 2"),
        ("{} F= 1 E0= 2", "DAV: {} 1 2"),
        ("Log : {} s : plaq [ 1 ] 2", "Log : {} s : loop 1 2 3"),
    ],
)
def test_each_choice_that_a_refusal_suggests_reads_one_kind_of_row(forms):
    content = "".join(form.format(step) + "\n" for step in range(5) for form in forms)
    with pytest.raises(Refused) as raised:
        table_of(content)
    choices = re.findall(r'lines = "(.*?)" \(5 rows\)', raised.value.message)
    tables = [read(content, lines=choice) for choice in choices]
    assert len(tables) == 2
    assert tables[0] != tables[1]
    assert all([0, 1, 2, 3, 4] in table.values() for table in tables)


@pytest.mark.parametrize(
    ("form", "options", "name"),
    [("n= {} E= 0.5\n", {}, "n"), ("n = {}\nE = 0.5 T = 1\n", {}, "n"), ("a: {} 0.5\nb: 1\n", {"lines": "a:"}, "c2")],
)
def test_a_log_can_be_followed_as_it_is_written(tmp_path, form, options, name):
    (tmp_path / "log").write_text("".join(form.format(n) + "took 2 s\n" * (n % 1000 == 0) for n in range(20_000)))
    warnings = []
    descriptor = os.open(tmp_path / "log", os.O_RDONLY)
    tables = list(tables_as_they_come(descriptor, ReadOptions(**options), warnings.append))
    os.close(descriptor)
    assert len(tables) > 1
    assert [v for table in tables for one in table.columns if one.name == name for v in one.values] == list(
        range(20_000)
    )
    assert warnings == ([] if options else ["lines with numbers were passed over, 20 in all"])
