"""The tutorial shows what its code prints and draws."""

import re
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"
NUMBER = re.compile(r"\d+(?:\.\d+)?(?:e[-+]\d+)?")


def wording(line):
    """Without the numbers, and without the padding that depends on their widths."""
    return re.sub(r"-{2,}", "--", NUMBER.sub("#", line)).split()


def are_close(shown, printed):
    """Another processor may round the other way. Counts must be exact; they have no decimal point and no bracket."""
    if wording(shown) != wording(printed):
        return False
    for one, other in zip(NUMBER.finditer(shown), NUMBER.findall(printed), strict=True):
        is_rounded = "." in one[0] or shown[: one.start()].endswith("(")
        last_digit = Decimal(10) ** Decimal(one[0]).as_tuple().exponent
        if abs(Decimal(one[0]) - Decimal(other)) > last_digit * is_rounded:
            return False
    return True


def lines_of(page):
    return re.sub(r"\bjob [0-9a-f]{12}\b", "job", page.read_text(encoding="utf-8")).splitlines()


def test_the_tutorial_is_up_to_date(tmp_path):
    """If this fails after a change that you meant, run `python docs/run_tutorial.py`, and read the page again."""
    subprocess.run([sys.executable, DOCS / "run_tutorial.py", tmp_path], check=True)
    shown, printed = lines_of(DOCS / "tutorial.md"), lines_of(tmp_path / "tutorial.md")
    assert [pair for pair in zip(shown, printed, strict=False) if not are_close(*pair)] == []
    assert len(shown) == len(printed)

    pictures = set(re.findall(r'<img src="tutorial/([^"]+)"', "\n".join(shown)))
    for folder in DOCS, tmp_path:
        assert {path.name for path in (folder / "tutorial").glob("*.png")} == pictures


@pytest.mark.parametrize(
    ("printed", "agrees"),
    [
        ("k   0.816(14)   Q = 4.26e-52, 25 points", True),
        ("k 0.817(15) Q = 4.25e-52, 25 points", False),
        ("k 0.815(17) Q = 4.25e-52, 25 points", False),
        ("k -0.815(15) Q = 4.25e-52, 25 points", False),
        ("k 0.815(15) Q = 4.25e-51, 25 points", False),
        ("k 0.815(15) Q = 4.25e-52, 24 points", False),
        ("A 0.815(15) Q = 4.25e-52, 25 points", False),
    ],
)
def test_only_a_last_rounded_digit_may_differ(printed, agrees):
    assert are_close("k 0.815(15) Q = 4.25e-52, 25 points", printed) == agrees
