import re
import tomllib
from pathlib import Path

import pytest

from bootfit.schema.checks import check_spec
from bootfit.schema.table import Heading
from bootfit.spec_files import load_spec

PAGE = (Path(__file__).parents[2] / "docs/steps.md").read_text()
FIRST, *OTHERS = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
COLUMNS = [Heading(name=name) for name in ("config", "t", "C", "i", "j", "L", "T", "E", "m", "q", "bonds", "sweep")]


@pytest.mark.parametrize("text", OTHERS, ids=lambda text: re.findall(r'name = "(\w+)"', text)[-1])
def test_the_manuals_steps_are_valid(text):
    spec = load_spec(tomllib.loads(text if text.startswith("kind") else FIRST + text)).spec
    assert check_spec(spec, COLUMNS).columns
