import csv
import re

import numpy as np
import pytest

from bootfit import Refused
from bootfit.report.provenance import spec_text
from tests.report.results import LINE, LINE_FIT, crossings, plateau, result_of


def test_a_fit_says_how_it_was_weighted_its_window_and_its_correlations():
    text = str(result_of(LINE_FIT | {"where": "x >= 2"}, LINE))
    assert "uncorrelated fit (points weighted as independent); x from 2 to 6, window: x >= 2 (1 point cut)" in text
    assert re.search(rf"\nb +{-4 / np.sqrt(18):+.3f} +\+1.000", text)  # -<x> / sqrt(<x^2>)
    matrix = (0.03 * np.eye(6) + 0.01).tolist()
    assert "\ncorrelated fit" in str(result_of(LINE_FIT | {"sigma": None, "covariance": matrix}, LINE))


def test_fits_by_group_share_one_table():
    result = crossings()
    lines = [line.split() for line in result.to_text("binder").splitlines()]
    first = lines.index(["L", "a", "b", "points", "chi2", "ndof", "Q"]) + 2
    for line, group in zip(lines[first : first + 3], result.steps["binder"].groups, strict=True):
        assert line[1:] == [
            *map(str, group.quantities.values()),
            "5",
            f"{group.fit.chi2:.4g}",
            "3",
            f"{group.fit.q:.3g}",
        ]
    assert "x: T; y: U; sigma: the constant 0.001" in str(result)
    assert "x: L; y: Tx; sigma: from the errors of y" in str(result)


def test_long_steps_are_shortened_in_print_and_nowhere_else():
    result = plateau()
    middle = str(result["means"]["P"][15])
    assert middle not in str(result)
    assert "`--step means`" in str(result)
    assert middle in result.to_text("means")
    assert result.to_latex(step="means").count(r"\\") == 31
    assert result.to_latex().count(r"\begin{tabular}") == 3


def test_rows_go_by_step_and_are_the_last_steps_unless_one_is_named():
    result = plateau()
    frame = result.to_frame("mass")
    assert frame["m"][:29].tolist() == [one.value for one in result["mass"]["m"].values()]
    assert frame["m_err"].isna().tolist() == [False] * 29 + [True]  # the last row has no neighbour
    (row,) = csv.DictReader(result.to_csv().splitlines())
    assert (float(row["M"]), row["ndof"]) == (result["plateau"]["M"].value, "12")
    with pytest.raises(Refused, match="did you mean 'mass'"):
        result.rows("mas")
    with pytest.raises(Refused, match="only a job of steps"):
        result_of(LINE_FIT, LINE).rows("mass")


def test_names_are_typeset_in_latex_and_html():
    assert r"$T_{\mathrm{c}}$ & $" in crossings().to_latex(step="limit")
    assert "<var>T</var><sub>c</sub>" in crossings()._repr_html_()


def test_a_fit_without_its_matrices_is_shown():
    result = result_of(LINE_FIT | {"model": "a + b*x + c*x^2"}, LINE)
    bare = result.model_copy(update={"covariance": [], "correlation": []}).in_order(["c", "b", "a"])
    assert (bare.names, bare.correlation) == (["c", "b", "a"], [])
    assert "correlation" not in str(bare)
    assert [figure.get_label() for figure in bare.plot()] == ["fit"]


def test_the_spec_in_a_report_leaves_out_the_settings_that_were_not_given():
    spec = result_of(LINE_FIT | {"parameters": {"a": {"min": 0}}}, LINE).provenance.spec
    assert 'parameters: {"a": {"min": 0.0, "fixed": false}}' in spec_text(spec)
