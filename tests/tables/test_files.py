import pytest

from bootfit import Refused
from bootfit.tables import ReadOptions, read_files


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "L8.dat").write_text("phase m\nhot 1\ncold 2\n")
    (tmp_path / "L16.dat").write_text("phase m\ncold 3\n")
    (tmp_path / "other[1].txt").write_text("phase e\nhot 1\n")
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
        (["L8.dat", "other[1].txt"], {}, r"other\[1\].txt has the columns phase \(text\), e"),
        (["L8.dat"], {"from_name": "T{T}.dat"}, "does not match"),
        (["L8.dat"], {"from_name": "L{m}.dat"}, "has one already"),
        (["L8.dat"], {"columns": ["a", "b", "c"]}, "only 2 columns"),
    ],
)
def test_refusals(folder, patterns, options, words):
    with pytest.raises(Refused, match=words):
        read_files(patterns, ReadOptions(**options), folder)
