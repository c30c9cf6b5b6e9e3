"""Run the examples, and write what they print into docs/examples.md."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
PAGE = FOLDER.parent / "docs/examples.md"
SHOWN = re.compile(r"(?P<before>\(\.\./examples/(?P<script>\w+\.py)\)[^#]*?```text\n)(?P<output>.*?)(?=```)", re.DOTALL)
FIRST_SHOWN = {
    "ising.py": "== crossings",
    "critical_point.py": "Tc = ",
    "effective_mass.py": "== mass",
    "continuum_limit.py": "== continuum",
    "disorder.py": "== disorder",
}
LEFT_OUT = ("job ", "x: ", "correlation ", "Some rows ", "for ", "correlated fit;", "uncorrelated fit;")


def abridged(output: str, first: str) -> str:
    paragraphs = output.rstrip().split("\n\n")
    start = next(index for index, one in enumerate(paragraphs) if one.startswith(first))
    text = "\n\n".join(
        ["..."] * (start > 0) + ["..." if one.startswith(LEFT_OUT) else one for one in paragraphs[start:]]
    )
    return re.sub(r"\n*^\.\.\.$(\n+\.\.\.$)*\n*", "\n...\n", text, flags=re.MULTILINE).strip() + "\n"


def refreshed(shown: re.Match[str]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        output = subprocess.check_output([sys.executable, FOLDER / shown["script"]], cwd=folder, text=True)
    return shown["before"] + abridged(output, FIRST_SHOWN.get(shown["script"], ""))


if __name__ == "__main__":
    PAGE.write_text(SHOWN.sub(refreshed, PAGE.read_text()))
