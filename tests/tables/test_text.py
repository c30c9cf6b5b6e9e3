import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bootfit import Refused
from bootfit.tables import ReadOptions, read_content


def read(content, **options):
    table = read_content(content if isinstance(content, bytes) else content.encode(), "f.dat", ReadOptions(**options))
    return {
        column.name: [column.labels[int(v)] for v in column.values] if column.labels else column.values.tolist()
        for column in table.columns
    }


@pytest.mark.parametrize(
    "content",
    [
        "x y\n1 2.5\n3 -4\n",
        "# x y\n1 2.5\n3 -4",
        "# a run at T = 2\n#\n# x, y\n# ----- -----\n\n  1\t2.5  # first\n\n# gap\n3 -4\n\n",
        "x,y\r\n1,2.5\r\n3,-4\r\n",
        '"x", "y"\r1, 2.5\r3, -4\r',
        "\ufeffx,y\n1,2.5\n3,-4\n",
        '"x" "y"\n1 2.5\n3 -4\n',
        "x y\n1.0D+00 .25d1\n+3. -4E0\n",
        b"# \xb5 in Latin-1\nx y\n1 2.5\n3 -4\n",
    ],
)
def test_plain_forms(content):
    assert read(content) == {"x": [1, 3], "y": [2.5, -4]}


def test_without_a_header_columns_are_numbered():
    assert read("# made by a program\n1 2\n3 4\n") == {"c1": [1, 3], "c2": [2, 4]}
    assert read("# 0 0\n1 2\n") == {"c1": [1], "c2": [2]}


def test_skip_and_columns():
    assert read("A title\n\n1 2 3\n", skip=1, columns=["y", "x"]) == {"y": [1], "x": [2], "c3": [3]}
    assert read("x y\n1 2\n", columns=["y"]) == {"y": [1], "c2": [2]}


def test_labels_and_missing_values():
    table = read('phase,e\nhot,1\n"cold, dense",\nhot,NA\n')
    assert table["phase"] == ["hot", "cold, dense", "hot"]
    assert np.array_equal(table["e"], [1, np.nan, np.nan], equal_nan=True)
    assert read("hot 1\ncold 2\n") == {"c1": ["hot", "cold"], "c2": [1, 2]}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no rows"),
        ("x y\n", "no rows"),
        ("x y\n1 2\n3\n5 6\n", "line 3 has 1 values"),
        ("x y z\n1 2\n3 4\n", "line 2 has 2 values, but line 1 has 3"),
        ("x y\n1 2\n3 ****\n5 6\n", "line 3 has '****'"),
        ("x y\n1 2\nx y\n3 4\n", "line 3 has 'x'"),
        ("1 2.x\n3 4\n5 6\n", "line 1 mixes"),
        ("1_000 2\n3 4\n", "line 1 mixes"),
        ("0,5 2,8\n1,0 4,1\n", "line 1 seems to have decimal commas"),
        ("0,5;2,8\n1,0;4,1\n", "line 1 seems to have decimal commas"),
        ("x\n0,5\n1,5\n", "line 2 has 2 values"),
        (b"x \xb5\n1 2\n", "line 1 is not UTF-8"),
        ("x y\n1 2\n".encode("utf-16"), "UTF-16"),
    ],
)
def test_what_is_not_plain_is_refused_with_its_line(content, words):
    with pytest.raises(Refused) as raised:
        read(content)
    assert raised.value.message.startswith("f.dat: ")
    assert words in raised.value.message


@given(
    st.lists(st.tuples(st.floats(allow_nan=False), st.floats(allow_nan=False)), min_size=1, max_size=6),
    st.sampled_from([" ", "\t", ",", ", "]),
    st.sampled_from(["\n", "\r\n"]),
    st.booleans(),
)
def test_numbers_come_back_to_the_bit(rows, separator, end, labelled):
    lines = [separator.join([*map(repr, row), *["word"] * labelled]) for row in rows]
    table = read(end.join(lines))
    assert list(zip(table["c1"], table["c2"], strict=True)) == rows


@given(st.binary(max_size=30) | st.text(alphabet='1.e-x ,;"#\n\r\t', max_size=30).map(str.encode))
def test_any_bytes_are_read_or_refused(content):
    try:
        table = read_content(content, None, ReadOptions())
    except Refused:
        return
    assert {len(column.values) for column in table.columns} == {table.rows}
