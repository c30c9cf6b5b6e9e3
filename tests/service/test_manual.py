"""The Python in the manual runs, and gives the numbers that the other tools give."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.python.servers import use_server

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(autouse=True)
def _server_is_set_up(service, monkeypatch, tmp_path):
    use_server(service, monkeypatch)
    monkeypatch.chdir(tmp_path)  # the examples write files


def names_after(page, *headings):
    """Run the page's examples: those before its first heading, and those under these; with none, all."""
    first, *sections = (DOCS / page).read_text().split("\n## ")
    text = first + "".join(section for section in sections if section.startswith(headings or ""))
    names = {}
    for example in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(example, names)
    return names


def test_the_guide(tmp_path):
    names = names_after("usage.md")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["all.pdf", "decay.svg"]
    assert names["result"]["k"].value == pytest.approx(0.7, abs=3 * names["result"]["k"].error)
    assert names["both"]["A[hot]"].value == pytest.approx(2 * names["both"]["A[cold]"].value)


def test_curve_fit():
    names = names_after("switching.md", "scipy")
    assert [one.value for one in names["result"].parameters.values()] == pytest.approx(names["popt"], rel=1e-6)
    np.testing.assert_allclose(names["result"].covariance, names["pcov"], rtol=1e-4)


def test_lmfit():
    names = names_after("switching.md", "lmfit")
    for name, theirs in names["theirs"].params.items():
        ours = names["result"][name]
        assert (ours.value, ours.error) == pytest.approx((theirs.value, theirs.stderr), rel=1e-4)


def test_iminuit():
    names = names_after("switching.md", "iminuit")
    value, minos = names["minuit"].values["k"], names["minuit"].merrors["k"]
    limits = [names["one_sigma"].lower, names["one_sigma"].upper]
    assert limits == pytest.approx([value + minos.lower, value + minos.upper], abs=0.02 * minos.upper)


def test_pyerrors():
    names = names_after("switching.md", "pyerrors")
    assert names["M"].value == pytest.approx(names["plateau"].value, abs=1e-3 * names["M"].error)
    assert names["M"].error == pytest.approx(names["plateau"].dvalue, rel=1e-3)
