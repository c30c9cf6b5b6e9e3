import io
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

from bootfit import Refused
from bootfit.schema.limits import Limits
from bootfit.sources import as_table
from bootfit.tables import ReadOptions, from_arrays, pack, read_file


def contents(table):
    return [(column.name, repr(column.values.tolist()), column.labels) for column in table.columns]


def saved(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


def read(content, most_bytes=None):
    return read_file(io.BytesIO(content), None, ReadOptions(), most_bytes and Limits(max_upload_bytes=most_bytes))


@pytest.mark.parametrize(
    "data",
    [
        {"L": [4, 4], "m": np.array([0.5, np.nan], dtype=np.float32)},
        {"L": 4, "m": [0.5, None]},
        {"L": 4, "m": np.ma.array([0.5, 7], mask=[0, 1])},
        np.array([(4, 0.5), (4, np.nan)], dtype=[("L", int), ("m", float)]),
        pd.DataFrame({"L": [4, 4], "m": pd.array([0.5, None], dtype="Float64")}, index=[7, 3]),
        np.ma.array([(4, 0.5), (4, 7)], mask=[(0, 0), (0, 1)], dtype=[("L", int), ("m", float)]),
        pl.DataFrame({"L": [4, 4], "m": [0.5, None]}),
        pl.DataFrame({"L": [4, 4], "m": [0.5, None]}).lazy(),
        pa.table({"L": [4, 4], "m": [0.5, None]}),
        pa.record_batch({"L": [4, 4], "m": [0.5, None]}),
        xr.DataArray([4, 4], coords={"m": [0.5, np.nan]}, name="L"),
        (pd.Series([4, 4], name="L"), pl.Series("m", [0.5, None])),
    ],
)
def test_kinds_of_array(data):
    assert contents(from_arrays(data)) == [("L", "[4.0, 4.0]", ()), ("m", "[0.5, nan]", ())]


def values_of(data):
    return {column.name: column.values.tolist() for column in as_table(data, ReadOptions()).columns}


def test_a_tuple_holds_columns_and_a_list_holds_rows():
    assert (
        values_of((np.arange(3), [4, 5, 6])) == values_of(((0, 1, 2), (4, 5, 6))) == {"c1": [0, 1, 2], "c2": [4, 5, 6]}
    )
    assert (
        values_of([[0, 4], [1, 5], [2, 6]]) == values_of(((0, 4), (1, 5), (2, 6))) == {"c1": [0, 1, 2], "c2": [4, 5, 6]}
    )
    turned = as_table((np.arange(3), [4, 5, 6]), ReadOptions(transposed=True))
    assert [column.values.tolist() for column in turned.columns] == [[0, 1, 2], [4, 5, 6]]


def test_xarray_gives_a_row_for_each_point_of_its_grid():
    grid = xr.DataArray([[1, 2, 3], [4, 5, 6]], dims=("config", "t"), coords={"t": [10, 20, 30], "beta": 6.0})
    for data in (grid.rename("C"), xr.Dataset({"C": grid.T, "D": grid})):
        found = values_of(data)
        rows = sorted(zip(found["C"], found["config"], found["t"], found["beta"], strict=True))
        assert rows == [(1 + 3 * config + k, config, 10 * k + 10, 6) for config in (0, 1) for k in range(3)]
    assert found["C"] == found["D"]


def test_missing_labels_and_complex_numbers():
    for labels in (
        np.ma.array(["hot", "cold"], mask=[0, 1]),
        pa.array(["hot", None]).dictionary_encode(),
        pl.Series(["hot", None], dtype=pl.Categorical),
    ):
        assert contents(from_arrays({"phase": labels})) == [("phase", "[0.0, nan]", ("hot",))]
    assert values_of({"G": [1 + 2j], "t": [3]}) == {"G_re": [1], "t": [3], "G_im": [2]}


def test_plain_arrays_and_labels():
    assert contents(from_arrays(np.array([[1, 2]]))) == [("c1", "[1.0]", ()), ("c2", "[2.0]", ())]
    assert contents(from_arrays(pd.Series([1], name="m"))) == [("m", "[1.0]", ())]
    frame = pd.DataFrame({"phase": ["hot", None, "cold", "hot"]})
    assert contents(from_arrays(frame)) == [("phase", "[0.0, nan, 1.0, 0.0]", ("hot", "cold"))]


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"a": [1, 2], "b": [1]}, "a has 2, b has 1"),
        ({"a": np.ones((2, 2))}, "shape"),
        ({"a": [[1], [1, 2]]}, "differ in length"),
        ({"a": [1j]}, "complex"),
        ({"a": []}, "no rows"),
        (3, "not a table"),
    ],
)
def test_what_is_no_table_is_refused(data, words):
    with pytest.raises(Refused, match=words):
        from_arrays(data)


def test_a_packed_table_comes_back_whole():
    table = from_arrays({"file": [1.5, np.inf], "a/b": ["x", ""], "ω": -0.0})
    assert contents(read(pack(table))) == contents(table)


def test_numpys_own_files():
    assert contents(read(saved(np.savez_compressed, m=[1.0], L=4))) == [("m", "[1.0]", ()), ("L", "[4.0]", ())]
    assert read(saved(np.savez, np.ones((3, 2)))).rows == read(saved(np.save, np.ones((3, 2)))).rows == 3


def test_a_pickle_is_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    for save in (np.save, np.savez):
        with pytest.raises(Refused, match="plain arrays"):
            read(saved(save, np.array([Trap()])))
    assert not (tmp_path / "sprung").exists()


def test_damaged_and_oversized_archives_are_refused():
    whole = pack(from_arrays({"m": np.zeros(1000)}))
    manifest = np.load(io.BytesIO(whole))["__bootfit__"]
    spreadsheet = io.BytesIO()
    with zipfile.ZipFile(spreadsheet, "w") as archive:
        archive.writestr("sheet1.xml", "<a/>")
    with pytest.raises(Refused, match=r"not a NumPy file|cut short"):
        read(whole[:-30])
    with pytest.raises(Refused, match="does not match"):
        read(saved(np.savez, **{"0": np.zeros(3), "__bootfit__": manifest}))
    with pytest.raises(Refused, match="the limit is 5,000"):
        read(saved(np.savez_compressed, m=np.zeros(1000)), most_bytes=5000)
    with pytest.raises(Refused, match="unpack it first"):
        read(spreadsheet.getvalue())


@pytest.mark.parametrize("dtype", ["<f8", ">f4", "u2"])
@pytest.mark.parametrize("most_bytes", [None, 10**6])
def test_a_short_array_is_read_whole_or_refused(dtype, most_bytes):
    content = saved(np.save, np.arange(3, dtype=dtype))
    assert read(content, most_bytes).columns[0].values.tolist() == [0, 1, 2]
    with pytest.raises(Refused, match="EOF: reading array data"):
        read(content[:-2], most_bytes)
