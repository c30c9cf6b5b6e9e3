import io
import re

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest

from bootfit import Refused
from bootfit.schema.limits import Limits
from bootfit.tables import ReadOptions, pack, read_file, read_files


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "L8.dat").write_text("phase m\nhot 1\ncold 2\n")
    (tmp_path / "L16.dat").write_text("phase m\ncold 3\n")
    (tmp_path / "other[1].txt").write_text("state e\nhot 1\n")
    return tmp_path


def test_a_glob_stacks_files_in_natural_order_as_chains(folder):
    table = read_files(["L*.dat"], ReadOptions(from_name="L{L}.dat"), folder)
    phase, m, size = table.columns
    assert (table.files, table.chains) == (("L8.dat", "L16.dat"), (2, 1))
    assert [phase.labels[int(code)] for code in phase.values] == ["hot", "cold", "cold"]
    assert (m.values.tolist(), size.name, size.values.tolist()) == ([1, 2, 3], "L", [8, 8, 16])


@pytest.mark.parametrize(
    ("patterns", "options", "words"),
    [
        (["absent.dat"], {}, "No such file"),
        (["absent*.dat"], {}, "no file matches"),
        (["."], {}, "cannot read"),
        (["L*.dat", "L8.dat"], {}, "named twice"),
        (["L8.dat", "other[1].txt"], {}, r"other\[1\].txt has the columns state, e"),
        (["L8.dat"], {"from_name": "T{T}.dat"}, "does not match"),
        (["L8.dat"], {"from_name": "L{m}.dat"}, "has one already"),
        (["L8.dat"], {"columns": ["a", "b", "c"]}, "only 2 columns"),
    ],
)
def test_refusals(folder, patterns, options, words):
    with pytest.raises(Refused, match=words):
        read_files(patterns, ReadOptions(**options), folder)


def test_stacked_files_go_by_their_columns_names(tmp_path):
    for name, text in (("a.dat", "x y\n1 2\n"), ("b.dat", "y x\n4 3\n"), ("c.dat", "5 6\n7 8\n9")):
        (tmp_path / name).write_text(text)
    table = read_files(["*.dat"], ReadOptions(), tmp_path)
    assert [column.values.tolist() for column in table.columns] == [[1, 3, 5, 7], [2, 4, 6, 8]]
    assert table.warnings == ("c.dat: line 3, the last, seems to be cut off, and was left out",)


def test_files_whose_columns_differ_have_missing_values_in_those_that_they_lack(tmp_path):
    for name, text in (("a.dat", "x y\n1 2\n"), ("b.dat", "note x y\nok 3 4\n"), ("c.dat", "y e\n6 7\n")):
        (tmp_path / name).write_text(text)
    table = read_files(["*.dat"], ReadOptions(), tmp_path)
    assert {column.name: repr(column.values.tolist()) for column in table.columns} == {
        "x": "[1.0, 3.0, nan]",
        "y": "[2.0, 4.0, 6.0]",
        "note": "[nan, 0.0, nan]",
        "e": "[nan, nan, 7.0]",
    }
    (tmp_path / "d.dat").write_text("1 2 3\n")
    with pytest.raises(Refused, match=r"b\.dat has the columns"):
        read_files(["*.dat"], ReadOptions(), tmp_path)


def test_the_index_of_wide_stays_marked_through_stacking_and_packing(tmp_path):
    (tmp_path / "a.dat").write_text("a b\n1 2\n")
    (tmp_path / "b.dat").write_text("a b cfg\n3 4 7\n")
    table = read_files(["*.dat"], ReadOptions(wide={"columns": "a:b", "index": "t"}), tmp_path)
    again = read_file(io.BytesIO(pack(table)), None, ReadOptions())
    assert [column.name for column in again.columns if column.wide_index] == ["t"]


def test_many_logs_share_one_count_of_their_other_lines(tmp_path):
    for number in range(9):
        (tmp_path / f"{number}.log").write_text("L = 16\nT = 2\nx y\n1 2\n3 4\n")
    warnings = read_files(["*.log"], ReadOptions(), tmp_path).warnings
    assert [re.search(r"(\d+) in all", warning)[1] for warning in warnings] == ["2", "2", "14"]


def test_parquet(tmp_path):
    pd.DataFrame({"phase": ["hot", None], "m": [0.5, 1.5]}).to_parquet(tmp_path / "run.bin")
    phase, m = read_files(["run.bin"], ReadOptions(), tmp_path).columns
    assert (phase.labels, np.isnan(phase.values[1]), m.name, m.values.tolist()) == (("hot",), True, "m", [0.5, 1.5])
    with pytest.raises(Refused, match="Parquet file cannot be read"):
        read_file(io.BytesIO((tmp_path / "run.bin").read_bytes()[:-20]), None, ReadOptions())
    with pytest.raises(Refused, match="unpacks to"):
        read_file(
            io.BytesIO(pd.DataFrame({"m": np.zeros(9000)}).to_parquet()),
            None,
            ReadOptions(),
            Limits(max_upload_bytes=5000),
        )


@pytest.mark.parametrize(
    ("name", "pattern", "values"),
    [("L8_T2.25.dat", "L{L}_T{T}.dat", [8, 2.25]), ("run_7/b1e-3.dat.gz", "run_{n}/b{b}.dat", [7, 0.001])],
)
def test_columns_from_a_name(tmp_path, name, pattern, values):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("1\n")
    assert [
        column.values[0] for column in read_files([name], ReadOptions(from_name=pattern), tmp_path).columns[1:]
    ] == values


def test_a_workbooks_sheets_are_read_as_text_tables_are(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["Results"],
        [],
        [None, "L", "phase", "m"],
        [None, 8, "hot, dense", 0.1 + 0.2],
        [None, 16, "cold", "#DIV/0!"],
    ):
        book.active.append(row)
    book.save(tmp_path / "one.xlsx")
    size, phase, m = read_files(["one.xlsx"], ReadOptions(), tmp_path).columns
    assert (size.values.tolist(), phase.labels, m.values[0], np.isnan(m.values[1])) == (
        [8, 16],
        ("hot, dense", "cold"),
        pytest.approx(0.3),
        True,
    )
    book.create_sheet("more").append([1, 2])
    book.save(tmp_path / "two.xlsx")
    with pytest.raises(Refused, match="1: sheet 'more'"):
        read_files(["two.xlsx"], ReadOptions(), tmp_path)
    assert read_files(["two.xlsx"], ReadOptions(block=1), tmp_path).rows == 1


def test_hdf5_groups_are_tables_and_no_other_file_is_read(tmp_path):
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file["run/m"], file["run/phase"], file["run/T"] = [1.5, 2.5], ["hot", "cold"], 2.3
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/")
    table = read_files(["run.h5"], ReadOptions(), tmp_path)
    assert {one.name: one.labels or one.values.tolist() for one in table.columns} == {
        "m": [1.5, 2.5],
        "phase": ("hot", "cold"),
        "T": [2.3, 2.3],
    }
    with h5py.File(tmp_path / "run.h5", "a") as file:
        file["grid"] = np.ones((3, 2))
    assert read_files(["run.h5"], ReadOptions(block=0, transposed=True), tmp_path).rows == 2
    with h5py.File(tmp_path / "run.h5", "a") as file:
        file.create_dataset("outside", (2,), "u1", external=[(str(tmp_path / "private"), 0, 2)])
    with pytest.raises(Refused, match="in another file"):
        read_files(["run.h5"], ReadOptions(block=0), tmp_path)
