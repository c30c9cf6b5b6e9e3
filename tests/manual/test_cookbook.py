"""Every recipe of the cookbook, as it is printed there, finds the answer that its data was made from."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from bootfit.lookup import entries_of
from bootfit.sources import as_table
from bootfit.spec_files import load_spec
from bootfit_stats.steps.job import analyse
from tests.manual.recipe_data import MAKERS, text_of

PAGE = (Path(__file__).parents[2] / "docs/cookbook.md").read_text(encoding="utf-8")
RECIPES = dict(re.findall(r"^### ([^\n]+).*?```toml\n(.*?)```", PAGE, re.DOTALL | re.MULTILINE))
EXPECTED_WARNINGS = {"Two states with priors": ["asymmetric"], "The gradient-flow scale": ["correlated_points"]}


def cooked(title, folder, seed=0):
    data, truths = MAKERS[title](np.random.default_rng(seed))
    are_files = all(isinstance(one, str) for one in data.values())
    files = data if are_files else {tomllib.loads(RECIPES[title])["data"]: text_of(data)}
    for name, text in (files | {"recipe.toml": RECIPES[title]}).items():
        (folder / name).write_text(text, encoding="utf-8")
    local = load_spec(folder / "recipe.toml")
    return analyse(local.spec, as_table(local.data, local.read, local.folder)), truths


def test_every_spec_on_the_page_has_data():
    assert RECIPES.keys() == MAKERS.keys()
    assert len(RECIPES) == PAGE.count("```toml")


@pytest.mark.parametrize("title", RECIPES)
def test_a_recipe_finds_the_known_answer_with_no_unexpected_warning(title, tmp_path):
    result, truths = cooked(title, tmp_path)
    estimates = {entry.address: entry.estimate for entry in entries_of(result)}
    for address, truth in truths.items():
        assert abs(estimates[address].value - truth) < 3 * estimates[address].error
        assert estimates[address].error < 0.15 * abs(truth)
    assert [one.code for one in result.diagnostics] == EXPECTED_WARNINGS.get(title, [])
