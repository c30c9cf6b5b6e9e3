"""Run the tutorial's code, and rewrite the outputs and pictures that it shows: python docs/run_tutorial.py"""

import argparse
import atexit
import contextlib
import io
import os
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

from PIL import Image

PAGE = Path(__file__).with_name("tutorial.md")
CODE_AND_OUTPUT = re.compile(r"```python\n(?P<code>.*?)```\n(?:\n```text\n.*?```\n)?", re.DOTALL)


def with_fresh_outputs(page: str) -> str:
    """The blocks run in order and share their variables. What one prints goes in a text block below it."""
    variables: dict[str, Any] = {}

    def run(block: re.Match[str]) -> str:
        lines_above = "\n" * page.count("\n", 0, block.start("code"))  # so that a traceback quotes the right line
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(lines_above + block["code"], PAGE, "exec"), variables)
        output = printed.getvalue()
        return f"```python\n{block['code']}```\n" + (f"\n```text\n{output}```\n" if output else "")

    return CODE_AND_OUTPUT.sub(run, page)


def shrink(picture: Path) -> None:
    """Twice the width at which it is shown is sharp on any screen, and a plot needs few colours."""
    with Image.open(picture) as whole:
        small = whole.convert("RGB")
    small.thumbnail((1040, 1040), Image.Resampling.BOX)
    small.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(picture, optimize=True)


def start_afresh() -> None:
    """The jobs go to a private service with an empty home, so that they are computed by this checkout's code."""
    for name in [name for name in os.environ if name.startswith("BOOTFIT_")]:
        del os.environ[name]
    os.environ["BOOTFIT_HOME"] = home = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, home, ignore_errors=True)  # after the service, which registers later, has stopped


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=PAGE.parent, help="write here in place of docs/")
    folder = parser.parse_args().folder.resolve()
    (pictures := folder / "tutorial").mkdir(parents=True, exist_ok=True)
    start_afresh()
    with contextlib.chdir(pictures):
        page = with_fresh_outputs(PAGE.read_text(encoding="utf-8"))
    (folder / PAGE.name).write_text(page, encoding="utf-8")
    for picture in pictures.glob("*.png"):
        shrink(picture)


if __name__ == "__main__":
    main()
