"""The LaTeX that bootfit writes compiles without any package."""

import re
import shutil
import subprocess

import numpy as np
import pytest

from bootfit.report.latex_text import FALLBACK_DEFINITION, escaped
from tests.report.results import LINE, LINE_FIT, crossings, plateau, result_of
from tests.stats.analyses import shallow_power_law

pytestmark = pytest.mark.skipif(not shutil.which("pdflatex"), reason="there is no pdflatex")

TEXTS = [r"_ % & # $ ^ ~ \ { }", r"}\undefined{^^M", "[1]", "*", "Größe", "Wałęsa þ", "β ≤ 6 Å⁻¹", "Жук 温度", "é"]


def compiled(body, folder):
    """Gives the log, and fails at any error."""
    source = rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    (folder / "paper.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "-draftmode", "paper"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1500:]
    return (folder / "paper.log").read_text(errors="replace")


def test_each_kind_of_result(tmp_path):
    power_law = {"kind": "fit", "model": "Tc + A/x^w", "x": "x", "y": "y", "sigma": "err", "profile": True}
    held = {"a": {"min": 0.3}, "c": {"start": -1e-7, "fixed": True}}
    results = [
        result_of(power_law | {"contours": [{"parameters": ["Tc", "w"]}], "predict": {"x": [9]}}, shallow_power_law()),
        result_of(LINE_FIT | {"model": "a + b*x + c", "parameters": held, "profile": True}, LINE),
        result_of(LINE_FIT | {"model": "a + c + b*x", "simulate": 100}, LINE),
        result_of({"kind": "select", "x": "x", "y": "y", "sigma": 0.2, "degrees": [0, 1, 2]}, LINE),
        result_of({"kind": "average", "quantities": {"mean(y^2)": "mean(y^2)", "no": "log(-mean(y))"}}, LINE),
        crossings(),
        plateau(),
    ]
    assert "Missing character" not in compiled("\n".join(result.to_latex() for result in results), tmp_path)


def test_users_names_and_labels(tmp_path):
    data = {"x": LINE["x"] * len(TEXTS), "y": LINE["y"] * len(TEXTS), TEXTS[0]: np.repeat(TEXTS, 6)}
    specs = [
        {"kind": "average", "group_by": [TEXTS[0]], "quantities": dict.fromkeys(TEXTS, "mean(y)")},
        LINE_FIT | {"parameters": {"a": {"per": TEXTS[0]}}},
        {"kind": "steps", "steps": [LINE_FIT | {"name": "line", "group_by": [TEXTS[0]]}]},
        {"kind": "select", "x": "x", "y": "y", "candidates": [{"model": "a*x", "name": text} for text in TEXTS]},
    ]
    for spec in specs:
        assert "Missing character" not in compiled(result_of(spec, data).to_latex(), tmp_path)


def test_any_character(tmp_path):
    codes = [*range(0x2C00), *range(0x3000, 0x3100), *range(0xFB00, 0xFB07), 0xFEFF, 0x1F600]
    body = "\n\n".join(escaped(chr(code)) for code in codes)
    assert "Missing character" not in compiled(FALLBACK_DEFINITION + body, tmp_path)


def test_tables_stand_one_below_the_other_and_many_quantities_run_down_the_page(tmp_path):
    many = result_of({"kind": "average"}, {f"q{place}": LINE["y"] for place in range(30)})
    steps = result_of(
        {"kind": "steps", "steps": [{"name": name, "kind": "average", "from": "data"} for name in "abcd"]}, LINE
    )
    assert not re.search(r"Overfull \\hbox", compiled(many.to_latex() + "\n" + steps.to_latex(), tmp_path))


def test_signs_and_titles_are_mathematics_and_dashes_in_text_stay_apart():
    text = result_of({"kind": "average", "group_by": ["h", "run"]}, LINE | {"h": [-0.5] * 6, "run": ["a--b"] * 6})
    assert "$-0.5$ & a-{}-b & " in text.to_latex()
    assert r" & $\chi^2$ & ndof & $Q$ \\" in crossings().to_latex(step="binder")


def test_only_rows_with_limits_get_more_room():
    assert result_of(LINE_FIT | {"profile": True}, LINE).to_latex().count("arraystretch") == 1
