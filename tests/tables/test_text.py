import bz2
import gzip
import io
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootfit import Refused
from bootfit.schema.table import SKIPPED_LINES
from bootfit.tables import ReadOptions, read_file
from bootfit.tables.cells import value_of

CLEAN = {"x": [1, 3, 4], "y": [2.5, -4, 0.125]}
ROWS = "1 2.5\n3 -4\n4 0.125\n"
CSV = "x,y\n1,2.5\n3,-4\n4,0.125\n"
LOG = """LAMMPS (2 Aug 2023)
Lattice spacing in x,y,z = 1.67 1.67 1.67
  1 by 1 by 1 MPI processor grid
Created 4000 atoms
Per MPI rank memory allocation (min/avg/max) = 3.7 | 3.7 | 3.7 Mbytes
   Step          Temp          E_pair
         0   3             -6.77
        50   1.68          -4.80
Loop time of 0.78 on 1 procs for 250 steps with 4000 atoms

Section |  min time  |  avg time  |  max time
---------------------------------------------
Pair    | 0.65       | 0.65       | 0.65
Neigh   | 0.10       | 0.10       | 0.10

Nlocal:           4000 ave        4000 max        4000 min
Histogram: 1 0 0 0 0 0 0 0 0 0
   Step          Temp          Press
        50   1.68          5.6
WARNING: Bond length > half of the box
       100   1.67          5.8
Total wall time: 0:00:01
"""


def table_of(content, **options):
    file = io.BytesIO(content if isinstance(content, bytes) else content.encode())
    return read_file(file, "f.dat", ReadOptions(**options))


def read(content, warns=None, **options):
    table = table_of(content, **options)
    others = [warning for warning in table.warnings if SKIPPED_LINES not in warning]  # see test_accounting.py
    assert warns in " ".join(others) if warns else not others
    return {
        one.name: [None if math.isnan(v) else one.labels[int(v)] if one.labels else v for v in one.values.tolist()]
        for one in table.columns
    }


@pytest.mark.parametrize(
    "content",
    [
        f"x y\n{ROWS}",
        f"# x y\n{ROWS}".rstrip(),
        f"#x\ty\n{ROWS}",
        f" ! x y\n{ROWS}",
        f"% x, y\n{ROWS}",
        f"#! FIELDS x y\n#! SET min 0\n{ROWS}",
        f"# 1:x 2:y\n{ROWS}",
        f"# Column 1: x\n# Column 2: y\n{ROWS}",
        f"# columns: x y\n{ROWS}",
        f'@ title "T"\n@ xaxis label "x"\n@TYPE xy\n@ s0 legend "y"\n{ROWS}&\n',
        f"x y  # what they are\n# first run\n{ROWS}",
        f"My data\n# x y\n{ROWS}",
        f"A run of 3 points\nL = 16\nT = 2.3\nseed: 12\n\nx y\n(s) (m/s)\n--- -----\n{ROWS}",
        f"x y\n{ROWS}3 rows written\n\nDone in 12.5 s\nMean: 1.2\n",
        f"Temperature 2.3\nSize 16\nSweeps 1000\nSeed 4\n\n# x y\n{ROWS}",
        f"x y\ns eV\n{ROWS}",
        f"3\n# x y\n{ROWS}",
        "# at T = 2\n# x, y\n# ----- -----\n\n  1\t2.5  # first\n\n# gap\n3 -4 ! second\n4 0.125 % third\n\n\n",
        "x y\n1 2.5\nx y\n3 -4\nx  y\n4 0.125\n",
        "Run of 2024-01-05\nx y\n1 2.5\nRun of 2024-01-06\nx y\n3 -4\nRestarting from a checkpoint\nx y\n4 0.125\n",
        "x y\n1 2.5\n\n\n3 -4\n\n\n4 0.125\n",
        '"x" "y"\n"1" 1 2.5\n"2" 3 -4\n"3" 4 0.125\n',
        "x y\n1.0D+00 .25d1\n+3. -4E0\n0.4Q+01 0.125+000\n",
        "x y\n1.000E+00 2.500E+00\n3.000E+00-4.000E+00\n4.000E+00 1.250E-01\n",
        "x y\n１ 2.5\n3\u00a0−4\n4 0.125\n",
        "x y\n1 2,5\n3 -4\n4 0,125\n",
        "x\t\ty\n1\t\t2.5\n3\t-4\n4\t0.125\t\n",
        "x\ty\n1\t2,5\n3\t-4\n4\t0,125\n",
        "| x | y |\n|---|---|\n| 1 | 2.5 |\n| 3 | -4 |\n| 4 | 0.125 |\n",
        "x,y\n-,-\n\x1b[32m1\x1b[0m,2.5\n3,-4\n4,0.125\n",
        "sep=;\nx;y\n1;2,5\n3;-4\n4;0,125\n;\n",
        "Messung vom 3. März\r\n\r\nx;y\r\n1;2,5\r\n3;-4\r\n4;1,25E-01\r\n".encode("cp1252"),
        "計測\nx y\n".encode("shift_jis") + ROWS.encode(),
        '"x","y"\r"1","2,5"\r"3","-4"\r"4","0,125"\r',
        "x, y\n1, 2.5  # a, b\n3, -4\n4, 0.125\n",
        "Exported by,Lab 3\nRows,3\n,\nx,y,\n1,2.5,\n,,\n3,-4,\n4,0.125,\n",
        '"","x","y"\n"1",1,2.5\n"2",3,-4\n"3",4,0.125\n',
        pd.DataFrame(CLEAN).to_csv(),
        pd.DataFrame(CLEAN).to_string() + "\n\n[3 rows x 2 columns]\n",
        CSV.replace("\n", "\r\r\n"),
        "\ufeff" + CSV + "\x1a",
        CSV + "\0" * 100,
        *(CSV.encode(encoding) for encoding in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        gzip.compress(CSV.encode("utf-16"), mtime=0),
        bz2.compress(CSV.encode()),
    ],
)
def test_an_ordinary_file_gives_what_a_clean_one_gives(content):
    assert read(content) == CLEAN


@pytest.mark.parametrize(
    ("content", "options", "columns"),
    [
        ("# made by a program\n1 2\n3 4\n", {}, {"c1": [1, 3], "c2": [2, 4]}),
        ("# ['fit.py', '../L8/']\n1 2\n", {}, {"c1": [1], "c2": [2]}),
        ("L = 16\nT = 2.3\nN = 5\n1 2 3\n4 5 6\n", {}, {"c1": [1, 4], "c2": [2, 5], "c3": [3, 6]}),
        ("1,2\n3,4\n", {}, {"c1": [1, 3], "c2": [2, 4]}),
        ("m\n0,05\n-1,5\n2\n", {}, {"m": [0.05, -1.5, 2]}),
        ("m\n1,5\n2,5\n", {"decimal": ","}, {"m": [1.5, 2.5]}),
        ('x,n\n1,"1,234.5"\n', {}, {"x": [1], "n": [1234.5]}),
        ("x;n\n1;1.234,5\n2;1\u00a0000,5\n", {}, {"x": [1, 2], "n": [1234.5, 1000.5]}),
        ("0,1,2\n0.5,1.5,2.5\n", {}, {"0": [0.5], "1": [1.5], "2": [2.5]}),
        ("cfg 1 2\n7 0.5 0.25\n8 1 2\n", {}, {"cfg": [7, 8], "1": [0.5, 1], "2": [0.25, 2]}),
        ("8 16\n1 2\n", {"header": True}, {"8": [1], "16": [2]}),
        (",x\n3,1\n7,2\n", {}, {"index": [3, 7], "x": [1, 2]}),
        ("t (s)  E (eV)\n1 2\n", {}, {"t (s)": [1], "E (eV)": [2]}),
        ("Time step\tError %\n1\t\n2\t3\n", {}, {"Time step": [1, 2], "Error %": [None, 3]}),
        ('"two\nlines",y\n1,2\n', {}, {"two lines": [1], "y": [2]}),
        ("µ y\n1 2\n".encode("cp1252"), {}, {"µ": [1], "y": [2]}),
        ("ж y\n1 2\n".encode("cp1251"), {"encoding": "cp1251"}, {"ж": [1], "y": [2]}),
        ("A title\n\n1 2 3\n", {"skip": 1, "columns": ["y", "x"]}, {"y": [1], "x": [2], "c3": [3]}),
        ("x y\n1 2\n", {"columns": ["y"]}, {"y": [1], "c2": [2]}),
        (
            'phase,e\nhot,1\n"cold, dense",\nhot,NA\n',
            {},
            {"phase": ["hot", "cold, dense", "hot"], "e": [1, None, None]},
        ),
        ("hot 1\ncold 2\n", {}, {"c1": ["hot", "cold"], "c2": [1, 2]}),
        ("x,y\n#N/A,1\n2,#DIV/0!\n3,4\n", {}, {"x": [None, 2, 3], "y": [1, None, 4]}),
        ("x y\n1 *****\n2 -nan(ind)\n3 1.#INF\n4 5\n", {}, {"x": [1, 2, 3, 4], "y": [None, None, None, 5]}),
        (
            "step= 1 E= 2.5\nstep= 2 E= 3.5\n",
            {},
            {"c1": ["step="] * 2, "step": [1, 2], "c3": ["E="] * 2, "E": [2.5, 3.5]},
        ),
        ("x y z\n1 2.5(1) 7\n2 3.25 (50) 8\n", {}, {"x": [1, 2], "y": [2.5, 3.25], "y_err": [0.1, 0.5], "z": [7, 8]}),
        ("x y dy\n1 2.5 +/- 0.1\n2 3±1\n", {}, {"x": [1, 2], "y": [2.5, 3], "dy": [0.1, 1]}),
        ("x,y\n1,2.5 +- 0.1\n2,3\n", {"columns": ["t", "C"]}, {"t": [1, 2], "C": [2.5, 3], "C_err": [0.1, None]}),
        ("1 2.5 +- 0.1\n", {}, {"c1": [1], "c2": [2.5], "c3": [0.1]}),
        ("x 1 2\ny 3 4\n", {"transposed": True}, {"x": [1, 2], "y": [3, 4]}),
        ("x y\n1 2\n3 4\n\n\n5 6\n7 8\n", {"block": 1}, {"x": [5, 7], "y": [6, 8]}),
        ("L = 8\nx\n1\n2\nL = 16\nx\n3\n4\n", {"block": "all"}, {"x": [1, 2, 3, 4], "block": [0, 0, 1, 1]}),
        (LOG, {"block": 0}, {"Step": [0, 50], "Temp": [3, 1.68], "E_pair": [-6.77, -4.8]}),
        (
            "cfg a b\n7 1 2\n8 3 4\n",
            {"wide": {"columns": "a:c3", "index": "t", "start": 1, "value": "C"}},
            {"cfg": [7, 7, 8, 8], "t": [1, 2, 1, 2], "C": [1, 2, 3, 4]},
        ),
    ],
)
def test_layouts(content, options, columns):
    assert read(content, **options) == columns


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1.234(56)", (1.234, 0.056)),
        ("-12.3(1.2)", (-12.3, 1.2)),
        ("1230(45)", (1230, 45)),
        ("1.23(4)e-3", (0.00123, 0.00004)),
        ("1.23E+02(4)", (123, 4)),
        ("(1.5 +- 0.25)e2", (150, 25)),
        ("1.5-105", 1.5e-105),
        ("1.2*^-6", 1.2e-6),
        ("-1/8", -0.125),
        ("(1.5-2e-3j)", 1.5 - 0.002j),
        ("(1+-2j)", 1 - 2j),
        ("1.5 + 2.0im", 1.5 + 2j),
        ("(1.5D0, -2)", 1.5 - 2j),
        ("1/0", None),
        ("01/02", None),
        ("1/2/2024", None),
        ("1_000", None),
        ("1.2(3)(4)", None),
        ("2²", None),
    ],
)
def test_cells(cell, value):
    assert value_of(cell) == value


@pytest.mark.parametrize(
    ("content", "options", "rows", "words"),
    [
        (f"x y\n{ROWS}5", {}, 3, "line 5, the last"),
        (f"x y\n{ROWS}5\n\n", {}, 3, "line 5, the last"),
        (f"x y\n{ROWS}5 1.2e-", {}, 3, "line 5, the last"),
        ("1.000e+00 2.500e-03\n" * 3 + "1.000e+00 2.50", {}, 3, "line 4, the last"),
        ("1.00 2.50\n" * 6 + "1.00 2.5", {}, 6, "line 7, the last"),
        (f"x y\n{ROWS}Total 7\n", {}, 3, "line 5 seems to sum"),
        ("run,m\na,1\na,2\nb,3\nTotal,6\n", {}, 3, "line 5 seems to sum"),
        (f"9 9\nx y\n{ROWS}", {}, 3, "line 1 stands apart"),
        (f"x y\n{ROWS}the end of it\n9 9\n", {}, 3, "line 6 stands apart"),
        ("a 1 2\nb 3 4\nc 5\n", {}, 2, "line 3 stands apart"),
        ("фаза y\n1 2\n".encode("cp1251"), {}, 1, "may be garbled"),
        (LOG, {"block": -1}, 2, "line 20 is a message"),
    ],
)
def test_nothing_is_left_out_or_guessed_in_silence(content, options, rows, words):
    assert {len(column) for column in read(content, words, **options).values()} == {rows}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no rows"),
        ("null", "no rows"),
        ("x y\n", "no rows"),
        ("x y\n1 2\n3\n5 6\n", "line 3 has 1 value, but line 2 has 2"),
        ("1 2\n3\n5 6\n", "line 2 has 1 value"),
        ("1 2\n3 4\n\n5\n\n6 7\n8 9\n", "line 4 has 1 value"),
        ("x y z\n1 2\n3 4 5\n6 7 8\n", "line 2 has 2 values"),
        ("x y\n1 2\n3 4\n5 6 7\n", "line 4 has 3 values"),
        ("x,y\n1,2\n3\n5,6\n", "line 3 has 1 value"),
        ("1,2\n3\n5,6\n", "line 2 has 1 value"),
        ("p x y\nhot 1 2\nhot 1 2\ncold 3\nhot 4 5\n", "line 4 has 2 values"),
        ("x y\n1 2\n3 4.5.6\n5 6\n", "line 3 has '4.5.6'"),
        ("x y\n1 oops\n3 4\n5 6\n", "line 2 has 'oops'"),
        ("x y\noops 2\n3 4\n5 6\n", "line 2 has 'oops'"),
        ("x\n1\n2\n3.x\n4\n", "line 4 has '3.x'"),
        ("x y\n1 2.5\n2 3.5-\n3 4.5-\n", "line 3 has '3.5-'"),
        ("1 2.x\n3 4\n5 6\n", "line 1 mixes"),
        ("1_000 2\n3 4\n", "line 1 mixes"),
        ("x;y\n1;2,5\n2;3,5\n3;1.234\n", "line 4 has '1.234'"),
        ("x\ty\n1\t1,234\n2\t5,678\n", "line 2 has '1,234', whose comma"),
        ("m\n1,5\n2,5\n", "one number or two"),
        ("0\n0.123456789012\n0.223456789012\n", "could be a header or a row"),
        ("a 1 2\nb 3 4\nc 5\nd 6 7\ne 8 9\n", "line 4 to line 5"),
        ("1 2\n3 4\n\n\n5 6\n7 8\n", "2 tables"),
        ("1 2\n3 4\nL = 16\n5 6\n7 8\n", "1: line 4 to line 5"),
        ("# x y\n1 2\n3 4\n# y x\n5 6\n7 8\n", "2 tables"),
        (LOG, "0: line 7 to line 8"),
        (b"1 2\n3 4\n\0\0\0\0 5\n6 7\n", "line 3 holds zero bytes"),
        (gzip.compress(CSV.encode(), mtime=0)[:-12], "cut short"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "old Excel"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_refused_with_its_line(content, words):
    with pytest.raises(Refused) as raised:
        table_of(content)
    assert raised.value.message.startswith("f.dat: ")
    assert words in raised.value.message


@pytest.mark.parametrize(
    ("form", "separator", "end"),
    [("%.18e", " ", "\n"), ("%r", ",", "\r\n"), ("%+14.6f", "\t", "\r"), ("%g", "; ", "\n"), ("%24.15E", "", "\n")],
)
def test_a_long_file_is_read_as_python_reads_its_numbers_and_its_faults_keep_their_lines(form, separator, end):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((20_000, 3)) * 10.0 ** rng.integers(-30, 30, (20_000, 3))
    values[7000, 1] = np.nan
    cells = [[form % value for value in row] for row in values.tolist()]
    lines = [separator.join(row) for row in cells]
    lines.insert(12_000, "# a comment")
    columns = [column.values for column in table_of(end.join([*lines, ""])).columns]
    assert np.array_equal(np.transpose(columns), [list(map(float, row)) for row in cells], equal_nan=True)
    # As many values as before, so only their lines are wrong.
    lines[17_000:17_002] = separator.join(cells[0][:2]), separator.join(cells[0] + cells[1][:1])
    with pytest.raises(Refused, match="line 17001 has 2 values"):
        table_of(end.join(lines))


def test_remarks_that_begin_late_are_labels():
    assert read("x,note\n" + "1,\n" * 100 + "2,odd\n")["note"][99:] == [None, "odd"]


@given(
    st.lists(st.tuples(st.floats(allow_nan=False), st.floats(allow_nan=False)), min_size=1, max_size=6),
    st.sampled_from([" ", "\t", ",", ", ", ";"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["", "a b c"]),
    st.booleans(),
)
def test_numbers_come_back_to_the_bit(rows, separator, end, header, labelled):
    lines = [separator.join([*map(repr, row), *["word"] * labelled]) for row in rows]
    columns = list(read(end.join([separator.join(header.split()[: 2 + labelled]), *lines, ""])).values())
    assert list(zip(*columns[:2], strict=True)) == rows


@given(
    st.binary(max_size=30)
    | st.lists(st.sampled_from([*'10.e-x ,;"#\n\n\r\t(|=', "+-", "(1)", "nan", "1 2\n"]), max_size=30).map("".join),
    st.sampled_from(
        [{}, {"transposed": True}, {"block": "all"}, {"skip": 2}, {"header": True}, {"separator": ",", "decimal": ","}]
    ),
)
def test_any_bytes_are_read_or_refused(content, options):
    try:
        table = table_of(content, **options)
    except Refused:
        return
    assert {len(column.values) for column in table.columns} == {table.rows}
